//! The resolver through which clients discover the servers, and which they poll.

use std::collections::BTreeMap;

use dso_core::wire::Deframer;
use dso_core::{Bytes, Change, Transport};

use super::network::{Event, Machine, Network, Read};
use super::server;
use crate::wire::{framed, rr};
use crate::world::Resolver;

pub(super) struct ResolverHost {
    resolver: Resolver,
    streams: BTreeMap<usize, Deframer>,
}

impl ResolverHost {
    /// Each server is advertised for Push, for LLQ, for both or for neither.
    pub(super) fn new(servers: usize, network: &mut Network) -> Self {
        let mut resolver = Resolver::default();
        for number in 0..servers {
            resolver.records.insert(rr(&format!("ns{number} A {}", server::address(number, 0).ip())));
            for (service, port) in [("_dns-push-tls._tcp", 853), ("_dns-llq._udp", 53)] {
                if !network.dice.one_in(3) {
                    let priority = network.dice.below(2);
                    resolver.records.insert(rr(&format!("{service} SRV {priority} 0 {port} ns{number}.example.com")));
                }
            }
        }
        Self { resolver, streams: BTreeMap::new() }
    }

    pub(super) fn publish(&mut self, change: &Change) {
        change.removed.iter().for_each(|record| _ = self.resolver.records.remove(record));
        change.added.iter().for_each(|record| _ = self.resolver.records.insert(record.clone()));
    }

    pub(super) fn handle(&mut self, network: &mut Network, event: Event) {
        let client = |network: &Network, place: usize| Machine::Client(network.sockets[place].client);
        match event {
            Event::Connect(place) => {
                let has_service = network.sockets[place].transport == Transport::Tcp;
                network.send(client(network, place), if has_service { event } else { Event::Reset(place) });
            }
            Event::Datagram(place, query) => {
                let response = Bytes::from(self.resolver.respond(network.now, &query, Transport::Udp));
                network.send_datagram(place, client(network, place), &response);
            }
            Event::Readable(place) => {
                let Read::Bytes(bytes) = network.read(place, Machine::Resolver) else { return };
                let stream = self.streams.entry(place).or_default();
                stream.push(&bytes);
                while let Some(query) = stream.pop() {
                    let response = self.resolver.respond(network.now, &query, Transport::Tcp);
                    network.write(place, client(network, place), &framed(&response));
                }
            }
            _ => {}
        }
    }
}
