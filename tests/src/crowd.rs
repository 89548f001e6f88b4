//! Many subscribers on a server with no sockets, for counting what each costs.

use std::net::{Ipv4Addr, SocketAddr};

use dso_core::server::Config;
use dso_core::{Change, Peer, Record, Transport};

use crate::rig::Rig;
use crate::wire::{name, subscribe};

/// Each session comes from an address of its own, and watches the A records of names that have one each.
pub struct Crowd {
    pub rig: Rig,
    version: u32,
}

impl Crowd {
    /// `size` sessions that each watch all of `owners`, and have read their first records.
    pub fn new(size: u32, owners: &[&str]) -> Self {
        let mut config = Config::default();
        config.limits.connections = usize::MAX;
        let mut crowd = Self { rig: Rig::with(config, &[]), version: 0 };
        crowd.rig.apply(Change::new().adding(owners.iter().map(|owner| record(owner, 0))));
        (0..size).for_each(|_| crowd.join(owners));
        crowd
    }

    /// Adds a session.
    pub fn join(&mut self, owners: &[&str]) {
        let address = Ipv4Addr::from_bits((10 << 24) + self.rig.server.connections() as u32);
        let connection = self.rig.connect_as(Peer::new(SocketAddr::from((address, 40_000)), Transport::Tls)).unwrap();
        for (id, owner) in (1..).zip(owners) {
            self.rig.send(connection, &subscribe(id, &format!("{owner} A")));
        }
        self.drain();
    }

    /// The next change, which gives each of `owners` a new address.
    pub fn change(&mut self, owners: &[&str]) -> Change {
        self.version += 1;
        let records = |version| owners.iter().map(move |owner| record(owner, version));
        Change::new().removing(records(self.version - 1)).adding(records(self.version))
    }

    /// Takes all output as a host would, and returns how many connections had some and how many bytes it was.
    pub fn drain(&mut self) -> (usize, usize) {
        let (server, mut connections, mut bytes) = (&mut self.rig.server, 0, 0);
        while let Some(connection) = server.poll_ready() {
            connections += 1;
            bytes += std::iter::from_fn(|| server.poll_transmit(connection)).map(|piece| piece.len()).sum::<usize>();
            assert_eq!(server.poll_close(connection), None);
        }
        (connections, bytes)
    }

    /// Applies `changes` back to back, and drains.
    pub fn deliver(&mut self, changes: &[Change]) -> (usize, usize) {
        changes.iter().for_each(|change| self.rig.server.apply(self.rig.now, change));
        self.drain()
    }
}

fn record(owner: &str, version: u32) -> Record {
    Record::address(name(owner), 300, version.to_be_bytes())
}
