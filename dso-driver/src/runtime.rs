//! What the driver needs of an async runtime.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsFd;
use std::task::{Context, Poll};
use std::time::Instant;

/// An async runtime: tasks, timers, and word of when a socket is ready.
///
/// The driver runs each client and each server worker as one task, which shares out its time and yields by itself.
/// The sockets that it converts are in non-blocking mode, and are converted inside such a task.
pub trait Runtime: 'static {
    /// Its TCP connection.
    type Stream: Socket + TryFrom<TcpStream, Error = io::Error>;
    /// Its UDP socket.
    type Datagrams: Socket + TryFrom<UdpSocket, Error = io::Error>;
    /// Its TCP listener.
    type Listener: Listener + TryFrom<TcpListener, Error = io::Error>;
    /// Its timer.
    type Timer: Timer;

    /// Runs `task` in the background, on the runtime that the caller is in.
    fn spawn(task: impl Future<Output = ()> + Send + 'static) -> io::Result<()>;

    /// Runs `task` to its end on this thread, which has nothing else to do and is in no runtime.
    fn block_on(task: impl Future<Output = ()> + Send + 'static) -> io::Result<()>;
}

/// A socket whose readiness a [`Runtime`] watches.
pub trait Socket: AsFd + Send + Sync + 'static {
    /// Runs `read` when the socket may be readable. If that would block, the context's waker is woken once it may not.
    fn poll_read<T>(&self, context: &mut Context<'_>, read: impl FnMut() -> io::Result<T>) -> Poll<io::Result<T>>;

    /// The same for writing.
    fn poll_write<T>(&self, context: &mut Context<'_>, write: impl FnMut() -> io::Result<T>) -> Poll<io::Result<T>>;
}

/// A TCP listener of a [`Runtime`].
pub trait Listener: Send + Sync + 'static {
    /// The next connection, which no runtime watches yet.
    fn poll_accept(&self, context: &mut Context<'_>) -> Poll<io::Result<(TcpStream, SocketAddr)>>;
}

/// A timer of a [`Runtime`].
pub trait Timer: Send + 'static {
    /// A timer that runs out at `deadline`.
    fn new(deadline: Instant) -> Self;

    /// Makes it run out at `deadline` instead, whether or not it has already.
    fn reset(&mut self, deadline: Instant);

    /// Whether it has run out. If not, the context's waker is woken when it does.
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<()>;
}
