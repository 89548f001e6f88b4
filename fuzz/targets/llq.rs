//! Any bytes as datagrams, to a server and a client that have LLQs with each other.
//!
//! The input is datagrams with `====` between them. Each starts with one more byte, the seconds to wait after it. No
//! fuzzer could guess an ID, so `LLQ-ID-0` and its like stand for those of the LLQs, and a message ID of `??` for that
//! of the last message which the receiver sent.

#![no_main]

use std::net::SocketAddr;

use dso_core::client::{self, Delivery, Via};
use dso_core::{Change, Peer, Record, Transport};
use dso_fuzz::server::LOCAL;
use dso_tests::SECOND;
use dso_tests::wire::{name, question};

struct Pair {
    client: dso_fuzz::client::Host,
    server: dso_fuzz::server::Host,
    llq_ids: Vec<u64>,
    last_from_client: Vec<u8>,
    last_from_server: Vec<u8>,
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut pair = Pair::new();
    let mut rest = input;
    while let Some(&seconds) = rest.split_off_first() {
        let end = rest.windows(4).position(|window| window == b"====").unwrap_or(rest.len());
        pair.inject(&rest[..end]);
        rest = rest.get(end + 4..).unwrap_or_default();
        pair.wait(seconds);
    }
    while pair.exchange(true) {}
    pair.client.finish();
    pair.server.finish();
});

impl Pair {
    /// Two LLQs are established, of which one has an event in flight, and a third is half open.
    fn new() -> Self {
        let mut config = client::Config::for_server(LOCAL);
        config.transports = vec![Via::Llq];
        let (client, server) = (dso_fuzz::client::Host::new(config), dso_fuzz::server::Host::new(Default::default()));
        let (llq_ids, last_from_client, last_from_server) = Default::default();
        let mut pair = Self { client, server, llq_ids, last_from_client, last_from_server };
        pair.client.subscribe(question("www A"), Delivery::Each);
        pair.client.subscribe(question("www TXT"), Delivery::Settled);
        while pair.exchange(true) {}
        pair.client.subscribe(question("ns A"), Delivery::Settled);
        pair.exchange(false);
        let change = Change::new().adding([Record::address(name("www"), 60, [192, 0, 2, 2])]);
        pair.server.server.apply(pair.server.clock.now, &change);
        pair.exchange(false);
        assert_eq!((pair.server.server.llqs(), pair.llq_ids.len()), (3, 3));
        pair
    }

    fn inject(&mut self, datagram: &[u8]) {
        let mut datagram = datagram.to_vec();
        for at in 0..datagram.len().saturating_sub(7) {
            if datagram[at..].starts_with(b"LLQ-ID-") {
                let id = self.llq_ids[usize::from(datagram[at + 7]) % self.llq_ids.len()];
                datagram[at..at + 8].copy_from_slice(&id.to_be_bytes());
            }
        }
        let after = |last: &[u8]| datagram.strip_prefix(b"??").map_or(datagram.clone(), |it| [&last[..2], it].concat());
        self.tell_server(&after(&self.last_from_server));
        self.client.deliver(self.client.sockets.len() - 1, &after(&self.last_from_client));
        self.exchange(false);
    }

    fn wait(&mut self, seconds: u8) {
        let now = self.client.clock.now + SECOND * seconds.into();
        self.client.clock.set(now);
        self.server.clock.set(now);
        self.client.handle_timeout();
        self.server.handle_timeout();
        self.exchange(false);
    }

    fn tell_server(&mut self, datagram: &[u8]) {
        let (now, peer) = (self.server.clock.now, Peer::new(SocketAddr::from(([198, 51, 100, 1], 1)), Transport::Udp));
        self.server.server.handle_datagram(now, peer, LOCAL, datagram);
        for watch in self.server.take_events() {
            self.server.server.answer(now, &watch, [Record::address(name("www"), 60, [192, 0, 2, 1])]);
        }
        self.server.check_limits();
    }

    /// Carries the client's datagrams to the server, and perhaps the server's back. It says whether there were any.
    fn exchange(&mut self, both_ways: bool) -> bool {
        self.client.take_actions();
        let socket = self.client.sockets.len() - 1;
        self.client.connected(socket);
        self.client.take_actions();
        let sent = std::mem::take(&mut self.client.sockets[socket].unanswered);
        let mut busy = !sent.is_empty();
        for datagram in sent {
            self.tell_server(&datagram);
            self.last_from_client = datagram.into();
        }
        while let Some((datagram, message)) = self.server.take_datagram() {
            for option in message.options {
                if option.id != 0 && !self.llq_ids.contains(&option.id) {
                    self.llq_ids.push(option.id);
                }
            }
            if both_ways {
                self.client.deliver(socket, &datagram.bytes);
            }
            (self.last_from_server, busy) = (datagram.bytes.into(), true);
        }
        self.client.take_updates();
        busy
    }
}
