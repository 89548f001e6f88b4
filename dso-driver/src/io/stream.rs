//! A TCP connection, with or without TLS.

use std::io::{self, ErrorKind, Read};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::{Domain, SockRef, TcpKeepalive};

use super::Layer;
use crate::runtime::{Runtime, Socket};

/// With these, a dead path is noticed within 45 s, whatever keepalive interval the server granted.
const KEEPALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(20)).with_interval(Duration::from_secs(5)).with_retries(4);

pub(crate) struct Stream<R: Runtime> {
    socket: R::Stream,
    layer: Layer,
    connecting: bool,
}

impl<R: Runtime> Stream<R> {
    /// Starts connecting. [`poll_open`](Self::poll_open) finishes.
    pub(crate) fn connect(address: SocketAddr, layer: Layer) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(address), socket2::Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        socket.set_tcp_keepalive(&KEEPALIVE)?;
        // Keepalive probes stop while data is unacknowledged.
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(Duration::from_secs(40)))?;
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(nix::libc::EINPROGRESS) => Err(error),
            _ => Ok(Self { connecting: true, ..Self::new(socket.into(), layer)? }),
        }
    }

    /// Takes over a socket in non-blocking mode.
    pub(crate) fn new(socket: TcpStream, layer: Layer) -> io::Result<Self> {
        // All that is queued leaves in one write, so Nagle's algorithm could only delay it.
        socket.set_nodelay(true)?;
        Ok(Self { socket: socket.try_into()?, layer, connecting: false })
    }

    #[cfg(all(feature = "link", feature = "zone"))]
    pub(crate) fn socket(&self) -> &R::Stream {
        &self.socket
    }

    pub(crate) fn layer(&self) -> &Layer {
        &self.layer
    }

    /// Finishes connecting.
    pub(crate) fn poll_connect(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.connecting {
            let socket = SockRef::from(&self.socket);
            ready!(self.socket.poll_write(context, || match socket.take_error()? {
                Some(error) => Err(error),
                None => socket.peer_addr().map_err(|_| ErrorKind::WouldBlock.into()),
            }))?;
            self.connecting = false;
        }
        Poll::Ready(Ok(()))
    }

    /// Finishes connecting, and any TLS handshake.
    pub(crate) fn poll_open(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_connect(context))?;
        while self.layer.is_handshaking() {
            ready!(self.poll_flush(context))?;
            if ready!(self.poll_records(context))? == 0 {
                let closed = "the peer closed the connection during the TLS handshake";
                return Poll::Ready(Err(io::Error::new(ErrorKind::UnexpectedEof, closed)));
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Reads plaintext. Zero bytes mean that the peer has closed.
    pub(crate) fn poll_read(&mut self, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        if self.layer.is_plain() {
            return self.socket.poll_read(context, || (&*SockRef::from(&self.socket)).read(buffer));
        }
        loop {
            match self.layer.read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => _ = ready!(self.poll_records(context))?,
                // Each message has its length, so a missing close alert cannot hide that one was cut short.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Poll::Ready(Ok(0)),
                result => return Poll::Ready(result),
            }
        }
    }

    /// Takes plaintext, however much. [`poll_flush`](Self::poll_flush) sends it.
    pub(crate) fn queue(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.layer.queue(bytes)
    }

    pub(crate) fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let socket = SockRef::from(&self.socket);
        while self.layer.has_unsent() {
            // A socket nearly always has room, so the runtime is asked only when it has none.
            match self.layer.write_to(&socket) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    ready!(self.socket.poll_write(context, || self.layer.write_to(&socket)))?;
                }
                result => result?,
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Sends what is queued, the close alert and FIN.
    pub(crate) fn poll_shutdown(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.layer.close();
        ready!(self.poll_flush(context))?;
        Poll::Ready(SockRef::from(&self.socket).shutdown(Shutdown::Write))
    }

    /// Resets the connection (RFC 8490 section 5.3).
    pub(crate) fn abort(self) {
        // It fails only on a socket that is gone already.
        _ = SockRef::from(&self.socket).set_linger(Some(Duration::ZERO));
    }

    /// Reads once from the socket, and lets TLS work on it.
    fn poll_records(&mut self, context: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let socket = SockRef::from(&self.socket);
        let count = ready!(self.socket.poll_read(context, || self.layer.read_from(&socket)))?;
        // The alert says why it has failed.
        Poll::Ready(self.layer.process().map(|()| count).inspect_err(|_| _ = self.layer.write_to(&socket)))
    }
}
