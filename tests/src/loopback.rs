//! The simulated network's resolver, on real sockets.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;

use dso_core::{Time, Transport};

use crate::wire::framed;
use crate::world::Resolver;

/// It answers over UDP and TCP until the process ends, and at first says that it has validated everything.
#[derive(Clone)]
pub struct LoopbackResolver {
    pub address: SocketAddr,
    resolver: Arc<Mutex<Resolver>>,
}

impl LoopbackResolver {
    /// From lines such as `+www A 192.0.2.2`.
    pub fn start(lines: &[&str]) -> Self {
        let bind = |_| {
            let streams = TcpListener::bind("127.0.0.1:0").ok()?;
            Some((UdpSocket::bind(streams.local_addr().ok()?).ok()?, streams))
        };
        let (datagrams, streams) = (0..100).find_map(bind).expect("a port that is free for both");
        let mut resolver = Resolver { validates: |_| true, ..Resolver::default() };
        resolver.change(lines);
        let this = Self { address: streams.local_addr().unwrap(), resolver: Arc::new(Mutex::new(resolver)) };
        let (one, two) = (this.clone(), this.clone());
        thread::spawn(move || one.serve_datagrams(&datagrams));
        thread::spawn(move || streams.incoming().flatten().for_each(|stream| _ = two.serve_stream(stream)));
        this
    }

    pub fn lock(&self) -> MutexGuard<'_, Resolver> {
        self.resolver.lock().unwrap()
    }

    fn serve_datagrams(&self, socket: &UdpSocket) -> io::Result<()> {
        let mut query = [0; 512];
        loop {
            let (length, client) = socket.recv_from(&mut query)?;
            socket.send_to(&self.lock().respond(Time::ZERO, &query[..length], Transport::Udp), client)?;
        }
    }

    fn serve_stream(&self, mut stream: TcpStream) -> io::Result<()> {
        loop {
            let mut length = [0; 2];
            stream.read_exact(&mut length)?;
            let mut query = vec![0; u16::from_be_bytes(length).into()];
            stream.read_exact(&mut query)?;
            stream.write_all(&framed(&self.lock().respond(Time::ZERO, &query, Transport::Tcp)))?;
        }
    }
}
