//! A Push client on a plain mio loop, which prints the SRV records of a name as they come and go.
//!
//!     cargo run -p dso-core --example mio_client NAME ADDRESS:PORT CERTIFICATE.pem

mod link;

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use dso_core::client::{Action, Cause, Config, Connect, SocketId};
use dso_core::{Client, Question, Record, Time, Type};
use mio::net::TcpStream;
use mio::{Events, Poll, Token};
use rustls::pki_types::{CertificateDer, pem::PemObject};

use self::link::Link;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, name, server, certificate] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: mio_client NAME ADDRESS:PORT CERTIFICATE.pem".into());
    };
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(certificate)?)?;
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let tls = rustls::ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let tls = Arc::new(tls.with_root_certificates(roots).with_no_client_auth());
    let mut seed = [0; 32];
    tls.crypto_provider().secure_random.fill(&mut seed).map_err(rustls::Error::from)?;

    let (mut poll, mut events, origin) = (Poll::new()?, Events::with_capacity(16), Instant::now());
    let mut links = HashMap::<Token, (SocketId, Link)>::new();
    let mut client = Client::new(Config::for_server(server.parse::<SocketAddr>()?), seed);
    client.subscribe(Time::ZERO, Question::new(name.parse()?, Type::SRV));

    loop {
        // Put in what has happened.
        let now = Time::ZERO + origin.elapsed();
        for event in &events {
            let Some((id, link)) = links.get_mut(&event.token()) else { continue };
            if let Err(error) = receive(&mut client, now, *id, link) {
                client.handle_closed(now, *id, cause(&error));
                links.remove(&event.token());
            }
        }
        client.handle_timeout(now);

        // Carry out what follows from it.
        while let Some(action) = client.poll_action() {
            match action {
                Action::Connect(to) => match connect(&poll, &tls, &to) {
                    Ok(link) => _ = links.insert(token(to.socket), (to.socket, link)),
                    Err(error) => client.handle_closed(now, to.socket, cause(&error)),
                },
                Action::Send(id, bytes) => {
                    if let Some(Err(error)) = links.get_mut(&token(id)).map(|(_, link)| link.send(&bytes)) {
                        client.handle_closed(now, id, cause(&error));
                        links.remove(&token(id));
                    }
                }
                Action::Close(id, how) => links.remove(&token(id)).into_iter().for_each(|(_, link)| link.close(how)),
            }
        }
        while let Some(update) = client.poll_update() {
            update.status().failure().inspect(|failure| println!("stale: {failure}"));
            for (sign, records) in [('-', update.removed()), ('+', update.added())] {
                records
                    .iter()
                    .filter_map(Record::as_srv)
                    .for_each(|srv| println!("{sign} {}:{}", srv.target, srv.port));
            }
        }

        link::wait(&mut poll, &mut events, client.deadline().map(|deadline| deadline - now))?;
    }
}

/// A client of one Push server at a known address asks for nothing but TLS.
fn connect(poll: &Poll, config: &Arc<rustls::ClientConfig>, to: &Connect) -> io::Result<Link> {
    let tls = rustls::ClientConnection::new(config.clone(), to.address.ip().into()).map_err(io::Error::other)?;
    Link::new(poll, token(to.socket), TcpStream::connect(to.address)?, tls.into())
}

fn receive(client: &mut Client, now: Time, id: SocketId, link: &mut Link) -> io::Result<()> {
    let mut handshaking = link.tls.is_handshaking();
    while let Some(bytes) = link.read()? {
        if handshaking && !link.tls.is_handshaking() {
            handshaking = false;
            client.handle_connected(now, id);
        }
        client.handle_input(now, id, &bytes);
    }
    link.flush().map(drop)
}

fn cause(error: &io::Error) -> Cause {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(_)) => Cause::Certificate(error.to_string()),
        _ => Cause::Network(error.to_string()),
    }
}

fn token(id: SocketId) -> Token {
    Token(id.index())
}
