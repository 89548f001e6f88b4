//! TLS on a mio socket, for both examples. It knows nothing of DNS.

use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;

use dso_core::session::Close;
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};

pub(crate) struct Link {
    socket: TcpStream,
    pub(crate) tls: rustls::Connection,
}

impl Link {
    pub(crate) fn new(
        poll: &Poll,
        token: Token,
        mut socket: TcpStream,
        mut tls: rustls::Connection,
    ) -> io::Result<Self> {
        socket.set_nodelay(true)?;
        poll.registry().register(&mut socket, token, Interest::READABLE | Interest::WRITABLE)?;
        // What the core hands over must be taken whole.
        tls.set_buffer_limit(None);
        Ok(Self { socket, tls })
    }

    /// The next plaintext, which may be empty, or `None` once the socket has no more for now.
    pub(crate) fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
        match self.tls.read_tls(&mut self.socket) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            Ok(0) => return Err(io::Error::other("the peer closed the connection")),
            result => result?,
        };
        let mut bytes = vec![0; self.tls.process_new_packets().map_err(io::Error::other)?.plaintext_bytes_to_read()];
        self.tls.reader().read_exact(&mut bytes).map(|()| Some(bytes))
    }

    pub(crate) fn send(&mut self, bytes: &[u8]) -> io::Result<bool> {
        self.tls.writer().write_all(bytes).and_then(|()| self.flush())
    }

    /// Says whether the socket took everything.
    pub(crate) fn flush(&mut self) -> io::Result<bool> {
        while self.tls.wants_write() {
            match self.tls.write_tls(&mut self.socket) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
                result => result?,
            };
        }
        Ok(true)
    }

    pub(crate) fn close(mut self, how: Close) {
        match how {
            Close::Abort => _ = socket2::SockRef::from(&self.socket).set_linger(Some(Duration::ZERO)),
            Close::Graceful => {
                self.tls.send_close_notify();
                _ = self.flush();
            }
        }
    }
}

/// Waits for the sockets. A signal only ends the wait early, which the core does not mind.
pub(crate) fn wait(poll: &mut Poll, events: &mut Events, timeout: Option<Duration>) -> io::Result<()> {
    poll.poll(events, timeout).or_else(|error| if error.kind() == ErrorKind::Interrupted { Ok(()) } else { Err(error) })
}
