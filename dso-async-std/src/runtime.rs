//! The driver's runtime, in async-std's terms.
//!
//! async-std's own sockets and timers cannot be polled for readiness or reset, so these are those of `async-io`, the
//! reactor underneath it.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use async_io::Async;
use async_std::task;
use dso_driver::runtime;

/// The async-std runtime.
#[derive(Debug)]
pub enum AsyncStd {}

impl runtime::Runtime for AsyncStd {
    type Stream = Socket<TcpStream>;
    type Datagrams = Socket<UdpSocket>;
    type Listener = Socket<TcpListener>;
    type Timer = Timer;

    fn spawn(task: impl Future<Output = ()> + Send + 'static) -> io::Result<()> {
        task::Builder::new().spawn(task).map(drop)
    }

    fn block_on(task: impl Future<Output = ()> + Send + 'static) -> io::Result<()> {
        task::block_on(task);
        Ok(())
    }
}

#[derive(Debug)]
pub struct Socket<S>(Async<S>);

// One generic implementation would overlap with the standard library's.
macro_rules! try_from {
    ($($inner:ty),*) => {$(
        impl TryFrom<$inner> for Socket<$inner> {
            type Error = io::Error;

            fn try_from(socket: $inner) -> io::Result<Self> {
                Async::new_nonblocking(socket).map(Self)
            }
        }
    )*};
}

try_from!(TcpStream, UdpSocket, TcpListener);

impl<S: AsFd> AsFd for Socket<S> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl<S: AsFd + Send + Sync + 'static> runtime::Socket for Socket<S> {
    fn poll_read<T>(&self, context: &mut Context<'_>, read: impl FnMut() -> io::Result<T>) -> Polled<T> {
        until_done(read, || self.0.poll_readable(context))
    }

    fn poll_write<T>(&self, context: &mut Context<'_>, write: impl FnMut() -> io::Result<T>) -> Polled<T> {
        until_done(write, || self.0.poll_writable(context))
    }
}

impl runtime::Listener for Socket<TcpListener> {
    fn poll_accept(&self, context: &mut Context<'_>) -> Polled<(TcpStream, SocketAddr)> {
        until_done(|| self.0.get_ref().accept(), || self.0.poll_readable(context))
    }
}

type Polled<T> = Poll<io::Result<T>>;

/// The attempt comes first, because the reactor reports each event once, and does not remember that a socket is ready.
fn until_done<T>(mut attempt: impl FnMut() -> io::Result<T>, mut ready: impl FnMut() -> Polled<()>) -> Polled<T> {
    loop {
        match attempt() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => ready!(ready())?,
            result => return Poll::Ready(result),
        }
    }
}

#[derive(Debug)]
pub struct Timer {
    /// The inner timer is ready only once, and this one stays so.
    expired: bool,
    inner: async_io::Timer,
}

impl runtime::Timer for Timer {
    fn new(deadline: Instant) -> Self {
        Self { expired: false, inner: async_io::Timer::at(deadline) }
    }

    fn reset(&mut self, deadline: Instant) {
        self.expired = false;
        self.inner.set_at(deadline);
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if !self.expired {
            ready!(Pin::new(&mut self.inner).poll(context));
            self.expired = true;
        }
        Poll::Ready(())
    }
}
