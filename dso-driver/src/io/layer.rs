//! What is between a connection's plaintext and its socket.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};

use socket2::Socket;

#[cfg(feature = "private")]
use super::OpenSsl;

pub(crate) enum Layer {
    /// With what the socket has not taken yet.
    Plain(VecDeque<u8>),
    Rustls(Box<rustls::Connection>),
    #[cfg(feature = "private")]
    OpenSsl(Box<OpenSsl>),
}

impl Layer {
    pub(crate) const PLAIN: Self = Self::Plain(VecDeque::new());

    pub(crate) fn new(connection: impl Into<rustls::Connection>) -> Self {
        let mut connection = connection.into();
        connection.set_buffer_limit(None);
        Self::Rustls(Box::new(connection))
    }

    pub(crate) fn is_plain(&self) -> bool {
        matches!(self, Self::Plain(_))
    }

    pub(crate) fn rustls(&self) -> Option<&rustls::Connection> {
        if let Self::Rustls(tls) = self { Some(tls) } else { None }
    }

    #[cfg(feature = "private")]
    pub(crate) fn openssl(&self) -> Option<&openssl::ssl::SslRef> {
        if let Self::OpenSsl(tls) = self { Some(tls.ssl()) } else { None }
    }

    /// Whether it is fit for a zone transfer over TLS (RFC 9103 sections 7.1 and 7.2).
    pub(crate) fn is_xot(&self) -> bool {
        let is_recent = |tls: &rustls::Connection| tls.protocol_version() == Some(rustls::ProtocolVersion::TLSv1_3);
        self.rustls().is_some_and(|tls| is_recent(tls) && tls.alpn_protocol().is_some())
    }
}

/// For the stream.
impl Layer {
    pub(super) fn is_handshaking(&self) -> bool {
        match self {
            Self::Plain(_) => false,
            Self::Rustls(tls) => tls.is_handshaking(),
            #[cfg(feature = "private")]
            Self::OpenSsl(tls) => tls.is_handshaking(),
        }
    }

    /// Takes TLS records, for [`process`](Self::process) to work on.
    pub(super) fn read_from(&mut self, mut socket: &Socket) -> io::Result<usize> {
        match self {
            Self::Plain(_) => Ok(0),
            Self::Rustls(tls) => tls.read_tls(&mut socket),
            #[cfg(feature = "private")]
            Self::OpenSsl(tls) => tls.read_from(socket),
        }
    }

    /// A [`rustls::Error`] comes wrapped in the error.
    pub(super) fn process(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(_) => Ok(()),
            Self::Rustls(tls) => {
                tls.process_new_packets().map(drop).map_err(|error| io::Error::new(ErrorKind::InvalidData, error))
            }
            #[cfg(feature = "private")]
            Self::OpenSsl(tls) => tls.shake_hands(),
        }
    }

    /// Gives the plaintext of the records that it has taken.
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(_) => Ok(0),
            Self::Rustls(tls) => tls.reader().read(buffer),
            #[cfg(feature = "private")]
            Self::OpenSsl(tls) => tls.read(buffer),
        }
    }

    pub(super) fn queue(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Plain(unsent) => unsent.write_all(bytes),
            Self::Rustls(tls) => tls.writer().write_all(bytes),
            #[cfg(feature = "private")]
            Self::OpenSsl(tls) => tls.queue(bytes),
        }
    }

    /// Queues the close alert.
    pub(super) fn close(&mut self) {
        match self {
            Self::Plain(_) => {}
            Self::Rustls(tls) => tls.send_close_notify(),
            #[cfg(feature = "private")]
            Self::OpenSsl(tls) => tls.close(),
        }
    }

    pub(super) fn has_unsent(&mut self) -> bool {
        match self {
            Self::Plain(unsent) => !unsent.is_empty(),
            Self::Rustls(tls) => tls.wants_write(),
            #[cfg(feature = "private")]
            Self::OpenSsl(tls) => !tls.unsent().is_empty(),
        }
    }

    pub(super) fn write_to(&mut self, mut socket: &Socket) -> io::Result<()> {
        let unsent = match self {
            Self::Plain(unsent) => unsent,
            Self::Rustls(tls) => return tls.write_tls(&mut socket).map(drop),
            #[cfg(feature = "private")]
            Self::OpenSsl(tls) => tls.unsent(),
        };
        unsent.drain(..socket.write(unsent.as_slices().0)?);
        if unsent.is_empty() {
            *unsent = VecDeque::new();
        }
        Ok(())
    }
}
