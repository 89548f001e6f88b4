//! The floor: what is left of a Push server when only epoll, rustls and the sockets remain.
//!
//! It grants whatever is asked and keeps no records. Whoever comes over TLS is a subscriber, and gets all the UPDATEs of
//! one turn in one write.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use dso_tests::wire::{PUSH, REMOVE_ALL, dso, empty, framed, record_bytes, response};
use dso_tokio::Rcode;
use dso_tokio::dso_core::wire::{Deframer, Message};
use mio::net::TcpListener;
use mio::{Events, Interest, Poll, Token};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection};

use crate::link::{Link, provider};
use crate::protocol::TOPIC;

const LISTENERS: Token = Token(usize::MAX);
/// A compression pointer to the first name of a PUSH.
const SAME_NAME: [u8; 2] = [0xC0, 16];

struct Client {
    link: Link,
    messages: Deframer,
    subscriber: bool,
}

/// Runs in a site's folder, until it is killed.
pub(crate) fn serve(plain: SocketAddr, tls: SocketAddr) -> ! {
    let (mut poll, mut events) = (Poll::new().unwrap(), Events::with_capacity(1024));
    let listeners = [(plain, None), (tls, Some(tls_config()))].map(|(address, config)| {
        let mut listener = TcpListener::bind(address).unwrap();
        poll.registry().register(&mut listener, LISTENERS, Interest::READABLE).unwrap();
        (listener, config)
    });
    eprintln!("listening");

    let (mut clients, mut input, mut pushes) = (Vec::<Option<Client>>::new(), Vec::new(), Vec::new());
    loop {
        _ = poll.poll(&mut events, None);
        for token in events.iter().map(|event| event.token()) {
            if token != LISTENERS {
                clients[token.0].take_if(|client| client.answer(&mut input, &mut pushes).is_err());
                continue;
            }
            for (listener, config) in &listeners {
                while let Ok((socket, _)) = listener.accept() {
                    let tls = config.clone().map(|config| ServerConnection::new(config).unwrap().into());
                    let link = Link::new(&poll, clients.len(), socket, tls).unwrap();
                    clients.push(Some(Client { link, messages: Deframer::new(), subscriber: config.is_some() }));
                }
            }
        }
        if !pushes.is_empty() {
            for client in &mut clients {
                client.take_if(|client| client.subscriber && client.link.send(&pushes).is_err());
            }
            pushes.clear();
        }
    }
}

impl Client {
    fn answer(&mut self, input: &mut Vec<u8>, pushes: &mut Vec<u8>) -> io::Result<()> {
        input.clear();
        self.link.receive(input)?;
        self.messages.push(input);
        let mut responses = Vec::new();
        while let Some(request) = self.messages.pop() {
            if self.subscriber {
                responses.extend(framed(&response(u16::from_be_bytes([request[0], request[1]]), Rcode::NOERROR, &[])));
            } else {
                let update = Message::decode(&request).map_err(io::Error::other)?;
                pushes.extend(framed(&push(&update)));
                responses.extend(framed(&update.response(Rcode::NOERROR).encode().map_err(io::Error::other)?));
            }
        }
        self.link.send(&responses)
    }
}

/// The shortest PUSH that replaces the RRset with the last record of `update`.
fn push(update: &Message) -> Vec<u8> {
    let record = update.authorities.last().expect("an UPDATE from the benchmark");
    let remove = record_bytes(&empty(TOPIC, record.rtype(), REMOVE_ALL));
    let add = &record_bytes(record)[record.name().as_wire().len()..];
    dso(0, &[(PUSH, [&remove[..], &SAME_NAME, add].concat())])
}

fn tls_config() -> Arc<ServerConfig> {
    let certificate = CertificateDer::from_pem_file("server.pem").unwrap();
    let key = PrivateKeyDer::from_pem_file("server.key").unwrap();
    let builder = ServerConfig::builder_with_provider(provider()).with_protocol_versions(&[&rustls::version::TLS13]);
    let mut config = builder.unwrap().with_no_client_auth().with_single_cert(vec![certificate], key).unwrap();
    // No client resumes, so a ticket would be work for nothing.
    config.send_tls13_tickets = 0;
    // The library gathers entropy on first use, which is no cost of a connection.
    provider().secure_random.fill(&mut [0]).unwrap();
    config.into()
}
