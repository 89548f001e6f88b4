//! A TCP connection, with or without TLS.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::{Domain, SockRef, TcpKeepalive};

use crate::runtime::{Runtime, Socket};

/// With these, a dead path is noticed within 45 s, whatever keepalive interval the server granted.
const KEEPALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(20)).with_interval(Duration::from_secs(5)).with_retries(4);

pub(crate) struct Stream<R: Runtime> {
    socket: R::Stream,
    layer: Layer,
    connecting: bool,
}

enum Layer {
    /// With what the socket has not taken yet.
    Plain(VecDeque<u8>),
    Tls(Box<rustls::Connection>),
}

impl<R: Runtime> Stream<R> {
    /// Starts connecting. [`poll_open`](Self::poll_open) finishes.
    pub(crate) fn connect(address: SocketAddr, tls: Option<rustls::Connection>) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(address), socket2::Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        socket.set_tcp_keepalive(&KEEPALIVE)?;
        // Keepalive probes stop while data is unacknowledged.
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(Duration::from_secs(40)))?;
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(nix::libc::EINPROGRESS) => Err(error),
            _ => Ok(Self { connecting: true, ..Self::new(socket.into(), tls)? }),
        }
    }

    /// Takes over a socket in non-blocking mode.
    pub(crate) fn new(socket: TcpStream, tls: Option<rustls::Connection>) -> io::Result<Self> {
        // All that is queued leaves in one write, so Nagle's algorithm could only delay it.
        socket.set_nodelay(true)?;
        let layer = tls.map_or(Layer::Plain(VecDeque::new()), |mut tls| {
            tls.set_buffer_limit(None);
            Layer::Tls(Box::new(tls))
        });
        Ok(Self { socket: socket.try_into()?, layer, connecting: false })
    }

    #[cfg(all(feature = "link", feature = "zone"))]
    pub(crate) fn socket(&self) -> &R::Stream {
        &self.socket
    }

    pub(crate) fn tls(&self) -> Option<&rustls::Connection> {
        if let Layer::Tls(tls) = &self.layer { Some(tls) } else { None }
    }

    /// Whether it is fit for a zone transfer over TLS (RFC 9103 sections 7.1 and 7.2).
    pub(crate) fn is_xot(&self) -> bool {
        let is_recent = |tls: &rustls::Connection| tls.protocol_version() == Some(rustls::ProtocolVersion::TLSv1_3);
        self.tls().is_some_and(|tls| is_recent(tls) && tls.alpn_protocol().is_some())
    }

    /// Finishes connecting, and any TLS handshake.
    pub(crate) fn poll_open(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.connecting {
            let socket = SockRef::from(&self.socket);
            ready!(self.socket.poll_write(context, || match socket.take_error()? {
                Some(error) => Err(error),
                None => socket.peer_addr().map_err(|_| ErrorKind::WouldBlock.into()),
            }))?;
            self.connecting = false;
        }
        while self.tls().is_some_and(|tls| tls.is_handshaking()) {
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
        loop {
            let Layer::Tls(tls) = &mut self.layer else {
                return self.socket.poll_read(context, || (&*SockRef::from(&self.socket)).read(buffer));
            };
            match tls.reader().read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => _ = ready!(self.poll_records(context))?,
                // Each message has its length, so a missing close alert cannot hide that one was cut short.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Poll::Ready(Ok(0)),
                result => return Poll::Ready(result),
            }
        }
    }

    /// Takes plaintext, however much. [`poll_flush`](Self::poll_flush) sends it.
    pub(crate) fn queue(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.layer {
            Layer::Plain(unsent) => unsent.write_all(bytes),
            Layer::Tls(tls) => tls.writer().write_all(bytes),
        }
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
        if let Layer::Tls(tls) = &mut self.layer {
            tls.send_close_notify();
        }
        ready!(self.poll_flush(context))?;
        Poll::Ready(SockRef::from(&self.socket).shutdown(Shutdown::Write))
    }

    /// Resets the connection (RFC 8490 section 5.3).
    pub(crate) fn abort(self) {
        // It fails only on a socket that is gone already.
        _ = SockRef::from(&self.socket).set_linger(Some(Duration::ZERO));
    }

    /// Reads once from the socket, and lets TLS work on it. A [`rustls::Error`] comes wrapped in the error.
    fn poll_records(&mut self, context: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let Layer::Tls(tls) = &mut self.layer else { return Poll::Ready(Ok(0)) };
        let socket = SockRef::from(&self.socket);
        let count = ready!(self.socket.poll_read(context, || tls.read_tls(&mut &*socket)))?;
        Poll::Ready(tls.process_new_packets().map(|_| count).map_err(|error| {
            // The alert that says why.
            _ = tls.write_tls(&mut &*socket);
            io::Error::new(ErrorKind::InvalidData, error)
        }))
    }
}

impl Layer {
    fn has_unsent(&self) -> bool {
        match self {
            Self::Plain(unsent) => !unsent.is_empty(),
            Self::Tls(tls) => tls.wants_write(),
        }
    }

    fn write_to(&mut self, mut socket: &socket2::Socket) -> io::Result<()> {
        match self {
            Self::Tls(tls) => _ = tls.write_tls(&mut socket)?,
            Self::Plain(unsent) => {
                unsent.drain(..socket.write(unsent.as_slices().0)?);
                if unsent.is_empty() {
                    *unsent = VecDeque::new();
                }
            }
        }
        Ok(())
    }
}
