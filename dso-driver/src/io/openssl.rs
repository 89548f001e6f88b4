//! An OpenSSL connection that works on buffers, as one of rustls does.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};

use openssl::ssl::{self, ErrorCode, Ssl, SslRef, SslStream};

use super::Layer;

pub(crate) struct OpenSsl {
    stream: SslStream<Buffers>,
    is_handshaking: bool,
    is_closed: bool,
}

#[derive(Default)]
struct Buffers {
    received: VecDeque<u8>,
    has_ended: bool,
    unsent: VecDeque<u8>,
}

impl OpenSsl {
    /// `ssl` must know already which side it is.
    pub(crate) fn start(ssl: Ssl) -> io::Result<Layer> {
        let mut tls = Self { stream: SslStream::new(ssl, Buffers::default())?, is_handshaking: true, is_closed: false };
        tls.shake_hands()?;
        Ok(Layer::OpenSsl(Box::new(tls)))
    }

    pub(super) fn ssl(&self) -> &SslRef {
        self.stream.ssl()
    }

    pub(super) fn is_handshaking(&self) -> bool {
        self.is_handshaking
    }

    pub(super) fn read_from(&mut self, mut socket: impl Read) -> io::Result<usize> {
        let (buffers, mut bytes) = (self.stream.get_mut(), [0; 4096]);
        let count = socket.read(&mut bytes)?;
        buffers.received.extend(&bytes[..count]);
        buffers.has_ended |= count == 0;
        Ok(count)
    }

    pub(super) fn shake_hands(&mut self) -> io::Result<()> {
        match self.is_handshaking.then(|| self.stream.do_handshake()) {
            Some(Err(error)) if error.code() != ErrorCode::WANT_READ => return Err(explain(&error)),
            Some(Ok(())) => self.is_handshaking = false,
            _ => {}
        }
        Ok(())
    }

    pub(super) fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.ssl_read(buffer).or_else(|error| match error.code() {
            ErrorCode::ZERO_RETURN => Ok(0),
            ErrorCode::WANT_READ if self.stream.get_ref().has_ended => Err(ErrorKind::UnexpectedEof.into()),
            ErrorCode::WANT_READ => Err(ErrorKind::WouldBlock.into()),
            _ => Err(explain(&error)),
        })
    }

    pub(super) fn queue(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.write_all(bytes)
    }

    pub(super) fn close(&mut self) {
        if !std::mem::replace(&mut self.is_closed, true) {
            // It fails only on a connection that has failed already.
            _ = self.stream.shutdown();
        }
    }

    pub(super) fn unsent(&mut self) -> &mut VecDeque<u8> {
        &mut self.stream.get_mut().unsent
    }
}

/// OpenSSL never learns of the end, which it would take for an error.
impl Read for Buffers {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.received.is_empty() { Err(ErrorKind::WouldBlock.into()) } else { self.received.read(buffer) }
    }
}

impl Write for Buffers {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.unsent.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The whole text of an error has the paths of OpenSSL's source in it.
fn explain(error: &ssl::Error) -> io::Error {
    let reason = error.ssl_error().and_then(|stack| stack.errors().first()?.reason());
    let text = match reason.unwrap_or("the peer broke the protocol") {
        "binder does not verify" | "decryption failed or bad record mac" => {
            "its key is wrong, as for a device that is not paired any more, or whose clock is off".into()
        }
        reason => format!("TLS failed: {reason}"),
    };
    io::Error::new(ErrorKind::InvalidData, text)
}
