//! A connection on edge-triggered epoll, for both the subscribers and the floor.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;

use mio::net::TcpStream;
use mio::{Interest, Poll, Token};
use rustls::client::Resumption;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, Connection, RootCertStore};

use crate::support::Site;

/// The clients offer nothing else, so no server can pick cheaper or dearer cryptography than another.
pub(crate) fn provider() -> Arc<CryptoProvider> {
    let mut provider = aws_lc_rs::default_provider();
    provider.cipher_suites = vec![aws_lc_rs::cipher_suite::TLS13_AES_128_GCM_SHA256];
    provider.kx_groups = vec![aws_lc_rs::kx_group::X25519];
    provider.into()
}

/// Makes clients that trust the site's authority, and never resume a session.
pub(crate) struct Connector(Arc<ClientConfig>);

impl Connector {
    pub(crate) fn new(site: &Site) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(site.folder.path().join("ca.pem")).unwrap()).unwrap();
        let builder =
            ClientConfig::builder_with_provider(provider()).with_protocol_versions(&[&rustls::version::TLS13]);
        let mut config = builder.unwrap().with_root_certificates(roots).with_no_client_auth();
        config.resumption = Resumption::disabled();
        Self(config.into())
    }

    pub(crate) fn client(&self) -> Connection {
        ClientConnection::new(self.0.clone(), "127.0.0.1".try_into().unwrap()).unwrap().into()
    }
}

pub(crate) struct Link {
    socket: TcpStream,
    tls: Option<Connection>,
}

impl Link {
    /// Its events will carry `token`.
    pub(crate) fn new(poll: &Poll, token: usize, mut socket: TcpStream, tls: Option<Connection>) -> io::Result<Self> {
        socket.set_nodelay(true)?;
        poll.registry().register(&mut socket, Token(token), Interest::READABLE | Interest::WRITABLE)?;
        Ok(Self { socket, tls })
    }

    /// Without TLS nothing is queued, so it is an error if the socket cannot take it all.
    pub(crate) fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.tls {
            Some(tls) => tls.writer().write_all(bytes).and_then(|()| self.flush()),
            None => self.socket.write_all(bytes),
        }
    }

    /// Handles an event, and appends what has come to `input`. The end of the stream is an error.
    pub(crate) fn receive(&mut self, input: &mut Vec<u8>) -> io::Result<()> {
        let end = match &mut self.tls {
            Some(tls) => decrypt(tls, &mut self.socket, input),
            None => self.socket.read_to_end(input).map(drop),
        };
        match end {
            Ok(()) => Err(io::Error::new(ErrorKind::UnexpectedEof, "the connection was closed")),
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.flush(),
            Err(error) => Err(error),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        while let Some(tls) = self.tls.as_mut().filter(|tls| tls.wants_write()) {
            match tls.write_tls(&mut self.socket) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                written => _ = written?,
            }
        }
        Ok(())
    }
}

/// Like [`Read::read_to_end`].
fn decrypt(tls: &mut Connection, socket: &mut TcpStream, input: &mut Vec<u8>) -> io::Result<()> {
    while tls.read_tls(socket)? > 0 {
        let length = tls.process_new_packets().map_err(io::Error::other)?.plaintext_bytes_to_read();
        tls.reader().take(length as u64).read_to_end(input)?;
    }
    Ok(())
}
