//! A simulated link, with real engines on it, and perhaps a Discovery Proxy with its server, or a client.

pub mod packets;
mod proxy;

use std::net::SocketAddr;
use std::time::Duration;

use dso_core::internal::earliest;
use dso_core::wire::Message;
use dso_core::{Client, Interface, Time};
use dso_link::mdns::{Arrival, Limits, Transmit};
use dso_link::private::{Finder, Publisher};
use dso_link::{LocalNames, Mdns};

pub use self::proxy::ProxyHost;

/// The index of every node's interface.
pub const INDEX: u32 = 2;
/// Where the packets come from that a test makes up.
pub const STRANGER: &str = "192.0.2.200:5353";

#[derive(Default)]
pub struct Lan {
    pub now: Time,
    pub nodes: Vec<Node>,
    /// All that the nodes have sent since the test last took it.
    pub sent: Vec<Sent>,
    /// Says how often a packet arrives at one node. By default it is once.
    pub copies: Option<Box<dyn FnMut() -> usize>>,
}

pub struct Node {
    pub mdns: Mdns,
    pub interface: Interface,
    /// Whether it hears and is heard. It does not know.
    pub is_plugged: bool,
    pub proxy: Option<ProxyHost>,
    pub client: Option<(Client, LocalNames)>,
    pub publisher: Option<Publisher>,
    pub finder: Option<Finder>,
    /// What its calendar shows at the start.
    pub epoch: u64,
}

#[derive(Clone, Debug)]
pub struct Sent {
    pub time: Time,
    pub node: usize,
    pub to: SocketAddr,
    pub size: usize,
    pub message: Message,
}

pub fn interface(addresses: &[&str]) -> Interface {
    Interface::new(INDEX, "eth0", addresses.iter().map(|text| text.parse().unwrap()))
}

impl Lan {
    /// A link with this many nodes, which have the addresses from 192.0.2.1 on.
    pub fn with(nodes: usize) -> Self {
        let mut lan = Self::default();
        (1..=nodes)
            .for_each(|number| _ = lan.join(Limits::default(), &[&format!("192.0.2.{number}/24")], [number as u8; 32]));
        lan
    }

    pub fn join(&mut self, limits: Limits, addresses: &[&str], seed: [u8; 32]) -> usize {
        let (mut mdns, interface) = (Mdns::new(limits, seed), interface(addresses));
        mdns.handle_interfaces(self.now, [interface.clone()]);
        let (proxy, client, publisher, finder, epoch) = Default::default();
        self.nodes.push(Node { mdns, interface, is_plugged: true, proxy, client, publisher, finder, epoch });
        self.nodes.len() - 1
    }

    /// Calls a node's engine, and runs all that follows at once.
    pub fn on<T>(&mut self, node: usize, call: impl FnOnce(&mut Mdns, Time) -> T) -> T {
        let result = call(&mut self.nodes[node].mdns, self.now);
        self.settle();
        result
    }

    pub fn inject(&mut self, message: &Message) {
        self.inject_bytes(Arrival::multicast(INDEX, STRANGER.parse().unwrap()), &message.encode().unwrap());
    }

    pub fn inject_bytes(&mut self, arrival: Arrival, bytes: &[u8]) {
        self.nodes.iter_mut().for_each(|node| node.mdns.handle_datagram(self.now, arrival, bytes));
        self.settle();
    }

    pub fn take(&mut self) -> Vec<Sent> {
        std::mem::take(&mut self.sent)
    }

    /// Lets time pass, and stops at each deadline on the way.
    pub fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        self.settle();
        while let Some(deadline) = earliest(self.nodes.iter().map(Node::deadline)).filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.settle();
        }
        self.now = end;
    }

    /// Runs everything that is due now. Packets take no time.
    pub fn settle(&mut self) {
        for _ in 0..1000 {
            let mut packets = Vec::new();
            for (place, node) in self.nodes.iter_mut().enumerate() {
                node.run(self.now);
                packets.extend(std::iter::from_fn(|| node.mdns.poll_transmit()).map(|packet| (place, packet)));
            }
            if packets.is_empty() && self.nodes.iter().all(|node| node.deadline().is_none_or(|next| next > self.now)) {
                return;
            }
            packets.into_iter().for_each(|(place, packet)| self.carry(place, packet));
        }
        panic!("the link never comes to rest");
    }

    fn carry(&mut self, from: usize, Transmit { destination: to, bytes, .. }: Transmit) {
        let message = Message::decode(&bytes).expect("an engine's packets are well formed");
        self.sent.push(Sent { time: self.now, node: from, to, size: bytes.len(), message });
        let mut addresses = self.nodes[from].interface.addresses.iter().map(|subnet| subnet.address());
        let Some(source) = addresses.find(|address| address.is_ipv4() == to.is_ipv4()) else { return };
        let (arrival, is_out) = (Arrival::multicast(INDEX, (source, 5353).into()), self.nodes[from].is_plugged);
        for (place, node) in self.nodes.iter_mut().enumerate().filter(|_| to.ip().is_multicast()) {
            let has_family = node.interface.addresses.iter().any(|subnet| subnet.address().is_ipv4() == to.is_ipv4());
            let copies = match () {
                // A host hears itself.
                () if place == from => 1,
                () if is_out && node.is_plugged && has_family => self.copies.as_mut().map_or(1, |copies| copies()),
                () => 0,
            };
            (0..copies).for_each(|_| node.mdns.handle_datagram(self.now, arrival, &bytes));
        }
    }
}

impl Node {
    fn deadline(&self) -> Option<Time> {
        let client = self.client.as_ref().and_then(|(client, _)| client.deadline());
        let proxy = self.proxy.as_ref().and_then(|host| host.proxy.deadline());
        let (publisher, finder) = (self.publisher.as_ref(), self.finder.as_ref());
        earliest([
            self.mdns.deadline(),
            proxy,
            client,
            publisher.and_then(Publisher::deadline),
            finder.and_then(Finder::deadline),
        ])
    }

    fn run(&mut self, now: Time) {
        self.mdns.handle_timeout(now);
        assert!(self.mdns.deadline().is_none_or(|next| next > now), "the engine would spin");
        self.proxy.iter_mut().for_each(|host| host.run(now, &mut self.mdns));
        let unix_time = self.epoch + (now - Time::ZERO).as_secs();
        self.publisher.iter_mut().for_each(|publisher| publisher.advance(now, unix_time, &mut self.mdns));
        self.finder.iter_mut().for_each(|finder| finder.advance(now, unix_time, &mut self.mdns));
        if let Some((client, names)) = &mut self.client {
            client.handle_timeout(now);
            names.advance(now, client, &mut self.mdns);
        }
    }
}
