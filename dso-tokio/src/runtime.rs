//! The driver's runtime, in tokio's terms.

use std::io;
use std::net::{self, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use dso_driver::runtime;
use tokio::io::Interest;
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::runtime::{Builder, Handle};
use tokio::task::unconstrained;
use tokio::time::{Sleep, sleep_until};

/// The tokio runtime.
#[derive(Debug)]
pub enum Tokio {}

// The driver's tasks are `unconstrained`, because each serves many sockets and yields by a budget of its own.
impl runtime::Runtime for Tokio {
    type Stream = Stream;
    type Datagrams = Datagrams;
    type Listener = Listener;
    type Timer = Timer;

    fn spawn(task: impl Future<Output = ()> + Send + 'static) -> io::Result<()> {
        Handle::try_current().map_err(io::Error::other)?.spawn(unconstrained(task));
        Ok(())
    }

    fn block_on(task: impl Future<Output = ()> + Send + 'static) -> io::Result<()> {
        // Looking for I/O often keeps a busy socket from hiding the others. After every turn, it would look twice before
        // each sleep.
        let runtime = Builder::new_current_thread().enable_all().event_interval(2).build()?;
        runtime.block_on(runtime.spawn(unconstrained(task))).map_err(io::Error::other)
    }
}

macro_rules! socket {
    ($name:ident($inner:ident), $read_ready:ident, $write_ready:ident) => {
        #[derive(Debug)]
        pub struct $name($inner);

        impl TryFrom<net::$inner> for $name {
            type Error = io::Error;

            fn try_from(socket: net::$inner) -> io::Result<Self> {
                $inner::from_std(socket).map(Self)
            }
        }

        impl AsFd for $name {
            fn as_fd(&self) -> BorrowedFd<'_> {
                self.0.as_fd()
            }
        }

        impl runtime::Socket for $name {
            fn poll_read<T>(&self, cx: &mut Context<'_>, mut read: impl FnMut() -> io::Result<T>) -> Polled<T> {
                when_ready(|| self.0.$read_ready(cx), || self.0.try_io(Interest::READABLE, &mut read))
            }

            fn poll_write<T>(&self, cx: &mut Context<'_>, mut write: impl FnMut() -> io::Result<T>) -> Polled<T> {
                when_ready(|| self.0.$write_ready(cx), || self.0.try_io(Interest::WRITABLE, &mut write))
            }
        }
    };
}

socket!(Stream(TcpStream), poll_read_ready, poll_write_ready);
socket!(Datagrams(UdpSocket), poll_recv_ready, poll_send_ready);

type Polled<T> = Poll<io::Result<T>>;

fn when_ready<T>(mut ready: impl FnMut() -> Polled<()>, mut attempt: impl FnMut() -> io::Result<T>) -> Polled<T> {
    loop {
        ready!(ready())?;
        match attempt() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            result => return Poll::Ready(result),
        }
    }
}

#[derive(Debug)]
pub struct Listener(TcpListener);

impl TryFrom<net::TcpListener> for Listener {
    type Error = io::Error;

    fn try_from(listener: net::TcpListener) -> io::Result<Self> {
        TcpListener::from_std(listener).map(Self)
    }
}

impl runtime::Listener for Listener {
    fn poll_accept(&self, context: &mut Context<'_>) -> Polled<(net::TcpStream, SocketAddr)> {
        let (stream, address) = ready!(self.0.poll_accept(context))?;
        Poll::Ready(Ok((stream.into_std()?, address)))
    }
}

#[derive(Debug)]
pub struct Timer(Pin<Box<Sleep>>);

impl runtime::Timer for Timer {
    fn new(deadline: Instant) -> Self {
        Self(Box::pin(sleep_until(deadline.into())))
    }

    fn reset(&mut self, deadline: Instant) {
        self.0.as_mut().reset(deadline.into());
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<()> {
        self.0.as_mut().poll(context)
    }
}
