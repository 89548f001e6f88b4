//! Blocking peers that do just what they are told, and so can misbehave. The benchmarks use them too.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::Arc;

use dso_tests::llq::{Llq, LlqOption, SETUP, option};
use dso_tests::wire::{Dso, dso, framed, name, question, subscribe, timers};
use dso_tokio::Rcode;
use dso_tokio::dso_core::wire::Message;
use dso_tokio::zone::Update;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, ServerConfig, ServerConnection, StreamOwned};
use socket2::{Domain, Socket, Type};

use crate::support::{PATIENCE, Served, Site};

/// Linux has all of 127.0.0.0/8 on loopback. The host 1 is 127.0.0.1.
pub(crate) fn source(host: u16) -> SocketAddr {
    (Ipv4Addr::from_bits(0x7F00_0000 + u32::from(host)), 0).into()
}

pub(crate) fn changes() -> Update {
    Update::new(name("@"))
}

pub(crate) fn query(text: &str) -> Vec<u8> {
    Message::query(1, question(text)).encode().unwrap()
}

pub(crate) fn rcode(response: &[u8]) -> Rcode {
    Message::decode(response).unwrap().header.rcode
}

impl Site {
    /// Serves the zone, open to updates from 127.0.0.1, through a `wrapper` such as `prlimit`.
    pub(crate) fn serve_under(&self, wrapper: &str, flags: &str) -> Served {
        let listen = "--listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 --cert server.pem --key server.key";
        let open = "--allow-update 127.0.0.1 --in-memory --inactivity-timeout 600";
        Served::once_ready(self.start(&format!("{wrapper} dso serve example.com.zone {listen} {open} {flags}")))
    }

    fn certificate(&self, file: &str) -> CertificateDer<'static> {
        CertificateDer::from_pem_file(self.folder.path().join(file)).unwrap()
    }

    pub(crate) fn tls_client(&self) -> ClientConnection {
        let mut roots = RootCertStore::empty();
        roots.add(self.certificate("ca.pem")).unwrap();
        let config = ClientConfig::builder_with_provider(default_provider().into());
        let config =
            config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots).with_no_client_auth();
        ClientConnection::new(Arc::new(config), "127.0.0.1".try_into().unwrap()).unwrap()
    }
}

/// A connection, with or without TLS.
pub(crate) struct Stream {
    layer: Box<dyn Layer>,
}

trait Layer: Read + Write + Send {
    fn socket(&self) -> &TcpStream;
}

impl Layer for TcpStream {
    fn socket(&self) -> &TcpStream {
        self
    }
}

impl<C> Layer for StreamOwned<C, TcpStream>
where
    Self: Read + Write + Send,
{
    fn socket(&self) -> &TcpStream {
        &self.sock
    }
}

impl Stream {
    pub(crate) fn plain(server: SocketAddr, host: u16) -> io::Result<Self> {
        connect(server, host).map(Self::over)
    }

    /// An established DSO session.
    pub(crate) fn session(site: &Site, server: &Served, host: u16) -> Self {
        let mut stream = Self::over(StreamOwned::new(site.tls_client(), connect(server.tls, host).unwrap()));
        let response = stream.exchange(&dso(1, &[timers(600_000, 600_000)])).unwrap();
        assert_eq!(Dso::read(&response).rcode, Rcode::NOERROR);
        stream
    }

    /// The server's end of a TLS connection, if a client is waiting.
    pub(crate) fn accept(site: &Site, listener: &TcpListener) -> Option<Self> {
        listener.set_nonblocking(true).unwrap();
        let (socket, _) = listener.accept().ok()?;
        let key = PrivateKeyDer::from_pem_file(site.folder.path().join("server.key")).unwrap();
        let config = ServerConfig::builder_with_provider(default_provider().into());
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = config.with_single_cert(vec![site.certificate("server.pem")], key).unwrap();
        Some(Self::over(StreamOwned::new(ServerConnection::new(Arc::new(config)).unwrap(), socket)))
    }

    fn over(layer: impl Layer + 'static) -> Self {
        let socket = layer.socket();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).and(socket.set_write_timeout(Some(PATIENCE))).unwrap();
        Self { layer: Box::new(layer) }
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.layer.write_all(bytes).and_then(|()| self.layer.flush())
    }

    /// Sends messages in one write.
    pub(crate) fn send(&mut self, messages: impl IntoIterator<Item = Vec<u8>>) -> io::Result<()> {
        self.write(&messages.into_iter().map(|message| framed(&message)).collect::<Vec<_>>().concat())
    }

    /// The error is the end of the connection. Silence fails the test.
    pub(crate) fn receive(&mut self) -> io::Result<Vec<u8>> {
        let mut length = [0; 2];
        let message = self.layer.read_exact(&mut length).and_then(|()| {
            let mut message = vec![0; u16::from_be_bytes(length).into()];
            self.layer.read_exact(&mut message).map(|()| message)
        });
        message.inspect_err(|error| assert_ne!(error.kind(), ErrorKind::WouldBlock, "the peer is silent"))
    }

    pub(crate) fn exchange(&mut self, request: &[u8]) -> io::Result<Vec<u8>> {
        self.send([request.into()]).and_then(|()| self.receive())
    }

    /// Skips to the next DSO response.
    pub(crate) fn response(&mut self) -> Dso {
        std::iter::repeat_with(|| Dso::read(&self.receive().unwrap())).find(|message| message.is_response).unwrap()
    }

    pub(crate) fn subscribe(&mut self, id: u16, text: &str) -> Dso {
        self.send([subscribe(id, text)]).unwrap();
        self.response()
    }

    /// Reads PUSH messages with just `count` notifications in all.
    pub(crate) fn take_changes(&mut self, mut count: usize) {
        while count > 0 {
            let notifications = Dso::read(&self.receive().unwrap()).notifications();
            count = count.checked_sub(notifications.len()).expect("no more changes than were made");
        }
    }

    /// Whether the peer has aborted the connection. It reads nothing, and says so once.
    pub(crate) fn was_reset(&self) -> bool {
        self.layer.socket().take_error().unwrap().is_some()
    }
}

fn connect(server: SocketAddr, host: u16) -> io::Result<TcpStream> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    // A fixed size, so that the system does not take megabytes on behalf of a test that is not reading.
    socket.set_recv_buffer_size(128 << 10).unwrap();
    socket.bind(&source(host).into()).unwrap();
    socket.connect(&server.into()).map(|()| socket.into())
}

/// A UDP socket. Each request waits for its response, so that no buffer fills and nothing is lost.
pub(crate) struct Datagrams(UdpSocket);

impl Datagrams {
    pub(crate) fn new(server: &Served, host: u16) -> Self {
        let socket = UdpSocket::bind(source(host)).unwrap();
        socket.connect(server.dns).and(socket.set_read_timeout(Some(PATIENCE))).unwrap();
        Self(socket)
    }

    pub(crate) fn exchange(&self, request: &[u8]) -> Vec<u8> {
        self.0.send(request).unwrap();
        // An event that is repeated may come first.
        std::iter::repeat_with(|| self.receive()).find(|response| response[..2] == request[..2]).unwrap()
    }

    pub(crate) fn update(&self, update: Update) -> Rcode {
        rcode(&self.exchange(update.request(1, None, 0).unwrap().wire()))
    }

    /// One step of an LLQ's handshake, or a refresh.
    pub(crate) fn llq(&self, text: &str, option: LlqOption) -> LlqOption {
        Llq::read(&self.exchange(&Llq::request(1, &[(text, option)]).wire())).options[0]
    }

    /// The whole handshake, as far as it goes.
    pub(crate) fn establish(&self, text: &str) -> LlqOption {
        let challenge = self.llq(text, option(SETUP, 0, 600));
        if challenge.error == 0 { self.llq(text, challenge) } else { challenge }
    }

    /// The next event, which it acknowledges.
    pub(crate) fn event(&self) -> Llq {
        let event = Llq::read(&self.receive());
        self.0.send(&event.reply(&event.options, &[]).wire()).unwrap();
        event
    }

    fn receive(&self) -> Vec<u8> {
        let mut buffer = vec![0; 1 << 16];
        let length = self.0.recv(&mut buffer).unwrap();
        buffer[..length].into()
    }
}
