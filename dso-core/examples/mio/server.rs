//! A Push server on a plain mio loop. It serves two SRV records, and replaces the older one every second.
//!
//!     cargo run -p dso-core --example mio_server ADDRESS:PORT CERTIFICATE.pem KEY.pem

mod link;

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dso_core::server::{Config, ConnectionId, Event};
use dso_core::wire::Srv;
use dso_core::{Change, Name, Peer, Rcode, Record, Refusal, Server, Time, Transport};
use mio::net::TcpListener;
use mio::{Events, Interest, Poll, Token};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};

use self::link::Link;

const LISTENER: Token = Token(usize::MAX);

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, address, certificate, key] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: mio_server ADDRESS:PORT CERTIFICATE.pem KEY.pem".into());
    };
    let (chain, key) = (vec![CertificateDer::from_pem_file(certificate)?], PrivateKeyDer::from_pem_file(key)?);
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let tls = rustls::ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let tls = Arc::new(tls.with_no_client_auth().with_single_cert(chain, key)?);
    let mut seed = [0; 32];
    tls.crypto_provider().secure_random.fill(&mut seed).map_err(rustls::Error::from)?;

    let (mut poll, mut events, origin) = (Poll::new()?, Events::with_capacity(256), Instant::now());
    let mut listener = TcpListener::bind(address.parse()?)?;
    poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
    let mut links = HashMap::<Token, (ConnectionId, Link)>::new();
    let mut server = Server::new(Config::default(), seed);

    let (name, target): (Name, Name) = ("_http._tcp.example.com".parse()?, "web.example.com".parse()?);
    let backend = |port| Record::srv(name.clone(), 60, &Srv { priority: 0, weight: 1, port, target: target.clone() });
    let (mut ports, mut next_change) = ([8000, 8001], Time::ZERO + Duration::from_secs(1));
    println!("try: cargo run -p dso-core --example mio_client {name} {} {certificate}", listener.local_addr()?);

    loop {
        // The host puts in what has happened.
        let now = Time::ZERO + origin.elapsed();
        while let Ok((socket, address)) = listener.accept() {
            let Ok(id) = server.accept(now, Peer::new(address, Transport::Tls)) else { continue };
            match Link::new(&poll, token(id), socket, rustls::ServerConnection::new(tls.clone())?.into()) {
                Ok(link) => _ = links.insert(token(id), (id, link)),
                Err(_) => server.handle_closed(now, id),
            }
        }
        let mut woken = Vec::new();
        for event in &events {
            let Some((id, link)) = links.get_mut(&event.token()) else { continue };
            if receive(&mut server, now, *id, link).is_ok() {
                woken.push(*id);
            } else {
                server.handle_closed(now, *id);
                links.remove(&event.token());
            }
        }
        server.handle_timeout(now);

        // The source answers, and tells of its changes.
        while let Some(event) = server.poll_event() {
            match event {
                Event::Watch(watch) if watch.question().name == name => server.answer(now, &watch, ports.map(backend)),
                Event::Watch(watch) => server.refuse(now, &watch, Refusal::NotAuthoritative),
                Event::Request(request) => server.respond(now, &request, request.error_response(Rcode::REFUSED)),
                _ => {}
            }
        }
        if now >= next_change {
            let [old, kept] = ports;
            (ports, next_change) = ([kept, 8000 + (kept + 1) % 1000], now + Duration::from_secs(1));
            server.apply(now, &Change::new().removing([backend(old)]).adding([backend(ports[1])]));
        }

        // The host writes where a socket may have room again, and where there is something new.
        while let Some(id) = woken.pop().or_else(|| server.poll_ready()) {
            let Some((_, link)) = links.get_mut(&token(id)) else { continue };
            if transmit(&mut server, id, link).is_err() {
                server.handle_closed(now, id);
                links.remove(&token(id));
            } else if let Some(closed) = server.poll_close(id) {
                links.remove(&token(id)).into_iter().for_each(|(_, link)| link.close(closed.how));
            }
        }

        let deadline = server.deadline().map_or(next_change, |deadline| deadline.min(next_change));
        link::wait(&mut poll, &mut events, Some(deadline - now))?;
    }
}

fn receive(server: &mut Server, now: Time, id: ConnectionId, link: &mut Link) -> io::Result<()> {
    while let Some(bytes) = link.read()? {
        server.handle_input(now, id, &bytes);
    }
    Ok(())
}

/// Takes bytes only while the socket does, so that a slow reader's backlog stays where the server can bound it.
fn transmit(server: &mut Server, id: ConnectionId, link: &mut Link) -> io::Result<()> {
    let mut has_room = link.flush()?;
    while has_room && let Some(bytes) = server.poll_transmit(id) {
        has_room = link.send(&bytes)?;
    }
    Ok(())
}

fn token(id: ConnectionId) -> Token {
    Token(id.index())
}
