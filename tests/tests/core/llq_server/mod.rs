//! The server's side of RFC 8764.

mod events;
mod handshake;

use std::collections::BTreeSet;
use std::net::SocketAddr;

use dso_core::server::{Config, Limit};
use dso_core::wire::Message;
use dso_core::{Change, Class, Peer, Rcode, Record, Refusal, Transport, Type};
use dso_tests::llq::*;
use dso_tests::rig::Rig;
use dso_tests::wire::{hex, name, question, rr, subscribe};
use dso_tests::{HOUR, MS, SECOND};

const WWW: &str = "www A 192.0.2.1";

/// A server, and the datagrams of its clients, each of which is a number.
struct Desk {
    rig: Rig,
}

fn client(number: u8) -> SocketAddr {
    SocketAddr::from(([198, 51, 100, number], 1))
}

fn setup(id: u16, asked: &str) -> Llq {
    Llq::request(id, &[(asked, option(SETUP, 0, 3600))])
}

fn echo(challenge: &Llq) -> Llq {
    Llq { id: challenge.id + 1, is_response: false, ..challenge.clone() }
}

fn printers(count: usize) -> impl Iterator<Item = Record> {
    (0..count).map(|number| rr(&format!("p PTR printer-number-{number:04}.p.example.com")))
}

impl Desk {
    fn new(records: &[&str]) -> Self {
        Self { rig: Rig::new(records) }
    }

    fn with(configure: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::default();
        configure(&mut config);
        Self { rig: Rig::with(config, &[WWW]) }
    }

    fn post(&mut self, from: SocketAddr, wire: &[u8]) -> Vec<Llq> {
        let local = SocketAddr::from(([192, 0, 2, 53], 5352));
        self.rig.server.handle_datagram(self.rig.now, Peer::new(from, Transport::Udp), local, wire);
        self.rig.serve();
        let sent: Vec<_> = std::iter::from_fn(|| self.rig.server.poll_datagram()).collect();
        assert!(sent.iter().all(|datagram| (datagram.local, datagram.remote) == (local, from)));
        sent.iter().map(|datagram| Llq::read(&datagram.bytes)).collect()
    }

    fn ask(&mut self, number: u8, request: &Llq) -> Llq {
        let [reply] = self.post(client(number), &request.wire()).try_into().unwrap();
        assert!(reply.is_response && reply.id == request.id);
        reply
    }

    fn sent(&mut self) -> Vec<Llq> {
        std::iter::from_fn(|| self.rig.server.poll_datagram()).map(|datagram| Llq::read(&datagram.bytes)).collect()
    }

    /// Returns the LLQ's ID.
    fn establish(&mut self, number: u8, asked: &str) -> u64 {
        let challenge = self.ask(number, &setup(1, asked));
        let ack = self.ask(number, &echo(&challenge));
        assert_eq!(ack.options[0].error, 0);
        ack.options[0].id
    }

    fn refresh(&mut self, number: u8, id: u64, lease: u32) -> LlqOption {
        let reply = self.ask(number, &Llq::request(9, &[("www A", option(REFRESH, id, lease))]));
        assert_eq!((reply.rcode, &reply.answers[..], reply.options[0].id), (Rcode::NOERROR, &[][..], id));
        reply.options[0]
    }

    fn acknowledge(&mut self, number: u8, event: &Llq) -> Vec<Llq> {
        self.post(client(number), &Llq { answers: Vec::new(), ..event.clone() }.wire())
    }

    /// Acknowledges the last of these and each event that follows, and returns them all.
    fn drain(&mut self, number: u8, mut messages: Vec<Llq>) -> Vec<Llq> {
        while let [next] = &self.acknowledge(number, messages.last().unwrap())[..] {
            messages.push(next.clone());
        }
        messages
    }
}
