//! A real client on a simulated network and clock, with real servers, a resolver, and peers that a test plays itself.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use dso_core::client::{Action, Cause, Config, Connect, Delivery, SocketId, Status, SubscriptionId, Update};
use dso_core::server::ConnectionId;
use dso_core::session::Close;
use dso_core::wire::{Flags, Message};
use dso_core::{Bytes, Client, Peer, Question, Rcode, Record, RecordSet, Time, Transport, Type};

use crate::rig::Rig;
use crate::wire::{Dso, framed, question, rr, show, unframed};

pub const RESOLVER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 53)), 53);
/// The same resolver, where a client may believe that it validates.
pub const LOCAL_RESOLVER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 53);

/// A server's address. A [`Rig`] there takes every port and transport.
pub const fn host(number: u8) -> IpAddr {
    IpAddr::V4(Ipv4Addr::new(192, 0, 2, number))
}

/// What is at an address. With nothing there, connections are refused.
pub enum Node {
    Server(Box<Rig>),
    /// It takes connections, and the test does the rest.
    Scripted,
    /// Packets vanish.
    Silent,
    BadCertificate,
}

/// One socket that the client has opened, at any time.
pub struct Socket {
    pub connect: Connect,
    pub opened: Time,
    /// How the client closed it, if it did.
    pub closed: Option<Close>,
    /// What the client sent and no one has taken, message by message.
    pub sent: Vec<Vec<u8>>,
    connection: Option<ConnectionId>,
    open: bool,
}

/// A recursive resolver that knows these records.
pub struct Resolver {
    pub records: RecordSet,
    pub rcode: Rcode,
    pub soa_in_authority: bool,
    /// Whether a connection to its port 853 hangs, where it would be refused.
    pub drops_tls: bool,
    /// Which answers it has validated.
    pub validates: fn(&Question) -> bool,
    /// A type for which it answers SERVFAIL.
    pub bogus: Option<Type>,
    pub queries: Vec<(Time, Question, Transport)>,
}

pub struct World {
    pub client: Client,
    pub now: Time,
    /// A node at the resolver's address replaces it.
    pub nodes: BTreeMap<IpAddr, Node>,
    /// Each server's key, which matches the pins that end in this byte.
    pub keys: BTreeMap<IpAddr, u8>,
    pub resolver: Resolver,
    pub sockets: Vec<Socket>,
    places: BTreeMap<SocketId, usize>,
}

impl World {
    pub fn new(config: Config) -> Self {
        Self::seeded(config, 1)
    }

    pub fn seeded(config: Config, seed: u8) -> Self {
        let (now, nodes, keys, resolver, sockets, places) = Default::default();
        Self { client: Client::new(config, [seed; 32]), now, nodes, keys, resolver, sockets, places }
    }

    pub fn add_server(&mut self, address: IpAddr, records: &[&str]) {
        self.add_rig(address, Rig::new(records));
    }

    pub fn add_rig(&mut self, address: IpAddr, rig: Rig) {
        self.nodes.insert(address, Node::Server(Box::new(Rig { now: self.now, ..rig })));
    }

    pub fn rig(&mut self, address: IpAddr) -> &mut Rig {
        let Some(Node::Server(rig)) = self.nodes.get_mut(&address) else { panic!("no server at {address}") };
        rig
    }

    /// Changes a server's records, and lets the news travel.
    pub fn change(&mut self, address: IpAddr, lines: &[&str]) {
        self.rig(address).change(lines);
        self.settle();
    }

    /// Takes a node away, and resets its connections.
    pub fn kill(&mut self, address: IpAddr) {
        self.nodes.remove(&address);
        for place in 0..self.sockets.len() {
            let Connect { address: to, transport, .. } = self.sockets[place].connect;
            if to.ip() == address && transport != Transport::Udp {
                self.lose(place, Cause::Network("the connection was reset".into()));
            }
        }
        self.settle();
    }

    /// Subscribes to every message's effect.
    pub fn follow(&mut self, text: &str) -> SubscriptionId {
        self.subscribe(text, Delivery::Each)
    }

    /// Subscribes to whole sets.
    pub fn watch(&mut self, text: &str) -> SubscriptionId {
        self.subscribe(text, Delivery::Settled)
    }

    fn subscribe(&mut self, text: &str, delivery: Delivery) -> SubscriptionId {
        let subscription = self.client.subscribe_with(self.now, question(text), delivery);
        self.settle();
        subscription
    }

    pub fn unsubscribe(&mut self, subscription: SubscriptionId) {
        self.client.unsubscribe(self.now, subscription);
        self.settle();
    }

    pub fn updates(&mut self) -> Vec<Update> {
        std::iter::from_fn(|| self.client.poll_update()).collect()
    }

    /// Each update as its status and its changes, such as `push +www A 192.0.2.1` or `stale`.
    pub fn news(&mut self) -> Vec<String> {
        let describe = |update: &Update| {
            let status = match update.status() {
                Status::Live { via, .. } => via.to_string(),
                Status::Stale { .. } => "stale".into(),
                _ => "connecting".into(),
            };
            [status].into_iter().chain(changes_in(update)).collect::<Vec<_>>().join(" ")
        };
        self.updates().iter().map(describe).collect()
    }

    /// The changes of all updates, such as `+www A 192.0.2.1`.
    pub fn changes(&mut self) -> Vec<String> {
        self.updates().iter().flat_map(changes_in).collect()
    }

    /// Why the latest update is stale.
    pub fn cause(&mut self) -> Cause {
        self.updates().last().expect("an update").status().failure().expect("a stale status").cause.clone()
    }

    /// The sockets that went to this address, oldest first.
    pub fn sockets_to(&self, address: IpAddr) -> Vec<&Socket> {
        self.sockets.iter().filter(|socket| socket.connect.address.ip() == address).collect()
    }

    /// Takes what the client has sent on its latest socket to a scripted node.
    pub fn take(&mut self, address: IpAddr) -> Vec<Vec<u8>> {
        let place = self.latest(address);
        std::mem::take(&mut self.sockets[place].sent)
    }

    pub fn take_dso(&mut self, address: IpAddr) -> Vec<Dso> {
        self.take(address).iter().map(|wire| Dso::read(wire)).collect()
    }

    /// Sends the client a message on its latest socket to this address.
    pub fn say(&mut self, address: IpAddr, message: &[u8]) {
        self.deliver(self.latest(address), message);
        self.settle();
    }

    /// Lets time pass, and stops at each deadline on the way.
    pub fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        loop {
            self.settle();
            let servers = self.rigs().map(|(_, rig)| rig.server.deadline()).collect::<Vec<_>>();
            let next = servers.into_iter().chain([self.client.deadline(), Some(end)]).flatten().min().unwrap();
            let now = self.now.max(next);
            self.now = now;
            self.rigs().for_each(|(_, rig)| rig.wait(now - rig.now));
            self.client.handle_timeout(now);
            assert!(self.client.deadline().is_none_or(|next| next > now), "the client would spin");
            if now == end {
                return self.settle();
            }
        }
    }

    /// Carries every message to its end, in no time.
    pub fn settle(&mut self) {
        loop {
            while let Some(action) = self.client.poll_action() {
                self.act(action);
            }
            if !self.carry_from_servers() {
                return;
            }
        }
    }

    fn rigs(&mut self) -> impl Iterator<Item = (IpAddr, &mut Rig)> {
        self.nodes
            .iter_mut()
            .filter_map(|(&at, node)| if let Node::Server(rig) = node { Some((at, &mut **rig)) } else { None })
    }

    fn latest(&self, address: IpAddr) -> usize {
        self.sockets
            .iter()
            .rposition(|socket| socket.connect.address.ip() == address)
            .expect("a socket to that address")
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Connect(connect) => self.connect(connect),
            Action::Send(socket, bytes) => self.send(self.places[&socket], bytes),
            Action::Close(socket, how) => {
                let socket = &mut self.sockets[self.places[&socket]];
                (socket.closed, socket.open) = (Some(how), false);
                if let (Some(Node::Server(rig)), Some(connection)) =
                    (self.nodes.get_mut(&socket.connect.address.ip()), socket.connection)
                {
                    rig.server.handle_closed(self.now, connection);
                    rig.serve();
                }
            }
        }
    }

    fn connect(&mut self, connect: Connect) {
        let (place, Connect { socket, address, transport, .. }) = (self.sockets.len(), connect.clone());
        let key = self.keys.get(&address.ip());
        let passes = connect.pins.is_empty() || connect.pins.iter().any(|pin| pin.data().last() == key);
        self.places.insert(socket, place);
        self.sockets.push(Socket {
            connect,
            opened: self.now,
            closed: None,
            sent: Vec::new(),
            connection: None,
            open: true,
        });
        match self.nodes.get_mut(&address.ip()) {
            _ if transport == Transport::Udp => {}
            Some(Node::Server(_)) if !passes => return self.lose(place, Cause::Certificate("another key".into())),
            Some(Node::Server(rig)) => self.sockets[place].connection = rig.connect_as(peer(place, transport)).ok(),
            Some(Node::Scripted) => {}
            Some(Node::Silent) => return,
            Some(Node::BadCertificate) => return self.lose(place, Cause::Certificate("a bad certificate".into())),
            None if [RESOLVER, LOCAL_RESOLVER].contains(&address) => {}
            None if address.ip() == RESOLVER.ip() && self.resolver.drops_tls => return,
            None => return self.lose(place, Cause::Network("the connection was refused".into())),
        }
        self.client.handle_connected(self.now, socket);
    }

    fn send(&mut self, place: usize, bytes: Bytes) {
        let Socket { connect: Connect { address, transport, .. }, connection, open: true, .. } = self.sockets[place]
        else {
            return;
        };
        let messages = if transport == Transport::Udp { vec![bytes.to_vec()] } else { unframed(&bytes) };
        self.sockets[place].sent.extend(messages.clone());
        match (self.nodes.get_mut(&address.ip()), connection) {
            (Some(Node::Server(rig)), Some(connection)) => {
                rig.server.handle_input(self.now, connection, &bytes);
                rig.serve();
            }
            (Some(Node::Server(rig)), None) => {
                rig.server.handle_datagram(self.now, peer(place, transport), address, &bytes);
                rig.serve();
            }
            (None, _) if [RESOLVER, LOCAL_RESOLVER].contains(&address) => {
                let response = self.resolver.respond(self.now, &messages[0], transport);
                self.deliver(place, &response);
            }
            _ => {}
        }
    }

    fn carry_from_servers(&mut self) -> bool {
        let (mut input, mut lost) = (Vec::new(), Vec::new());
        for (&at, node) in &mut self.nodes {
            let Node::Server(rig) = node else { continue };
            while let Some(datagram) = rig.server.poll_datagram() {
                input.push((usize::from(datagram.remote.port()) - 1, datagram.bytes));
            }
            while let Some(connection) = rig.server.poll_ready() {
                let ours = |socket: &Socket| (socket.connect.address.ip(), socket.connection) == (at, Some(connection));
                let Some(place) = self.sockets.iter().rposition(ours) else { continue };
                input.extend(std::iter::from_fn(|| rig.server.poll_transmit(connection)).map(|bytes| (place, bytes)));
                lost.extend(rig.closed(connection).map(|_| place));
            }
        }
        let moved = !input.is_empty() || !lost.is_empty();
        for (place, bytes) in input {
            self.client.handle_input(self.now, self.sockets[place].connect.socket, &bytes);
        }
        lost.into_iter().for_each(|place| self.lose(place, Cause::Network("the server hung up".into())));
        moved
    }

    fn deliver(&mut self, place: usize, message: &[u8]) {
        let Connect { socket, transport, .. } = self.sockets[place].connect;
        let bytes = if transport == Transport::Udp { message.to_vec() } else { framed(message) };
        self.client.handle_input(self.now, socket, &bytes);
    }

    fn lose(&mut self, place: usize, cause: Cause) {
        if std::mem::take(&mut self.sockets[place].open) {
            self.client.handle_closed(self.now, self.sockets[place].connect.socket, cause);
        }
    }
}

impl Default for Resolver {
    fn default() -> Self {
        let records = [rr("@ 60 SOA ns.example.com h.example.com 1 2 3 4 60")].into_iter().collect();
        Self {
            records,
            rcode: Rcode::NOERROR,
            soa_in_authority: true,
            drops_tls: false,
            validates: |_| false,
            bogus: None,
            queries: Vec::new(),
        }
    }
}

impl Resolver {
    /// From lines such as `+www A 192.0.2.2` and `-www A 192.0.2.1`.
    pub fn change(&mut self, lines: &[&str]) {
        for (sign, text) in lines.iter().map(|line| line.split_at(1)) {
            if sign == "+" { _ = self.records.insert(rr(text)) } else { _ = self.records.remove(&rr(text)) }
        }
    }

    /// When it was asked this question.
    pub fn asked(&self, text: &str) -> Vec<Time> {
        self.queries.iter().filter(|(_, asked, _)| *asked == question(text)).map(|(time, ..)| *time).collect()
    }

    pub fn respond(&mut self, now: Time, wire: &[u8], transport: Transport) -> Vec<u8> {
        let query = Message::decode(wire).unwrap();
        let mut asked = query.questions[0].clone();
        self.queries.push((now, asked.clone(), transport));
        let rcode = if self.bogus == Some(asked.rtype) { Rcode::SERVFAIL } else { self.rcode };
        let mut response = query.response(rcode);
        response.header.flags |= Flags::RA;
        if (self.validates)(&asked) {
            response.header.flags |= query.header.flags & Flags::AD;
        }
        while rcode == Rcode::NOERROR && response.answers.len() < 1000 {
            let mut found: Vec<Record> = self.records.matching(&asked).cloned().collect();
            // As resolvers do, it gives the records in another order each time.
            let turn = self.queries.len() % found.len().max(1);
            found.rotate_left(turn);
            response.answers.extend(found.clone());
            match found.first().map(Record::as_cname) {
                Some(Some(target)) if !matches!(asked.rtype, Type::CNAME | Type::ANY) => asked.name = target,
                Some(_) => break,
                None => {
                    let soas =
                        self.records.iter().filter(|soa| soa.rtype() == Type::SOA && asked.name.is_within(soa.name()));
                    response.authorities.extend(soas.last().cloned().filter(|_| self.soa_in_authority));
                    if !self.records.iter().any(|record| record.name().is_within(&asked.name)) {
                        response.header.rcode = Rcode::NXDOMAIN;
                    }
                    break;
                }
            }
        }
        response.encode_truncated(if transport == Transport::Udp { query.datagram_limit() } else { usize::MAX })
    }
}

fn peer(place: usize, transport: Transport) -> Peer {
    Peer::new(SocketAddr::from(([198, 51, 100, 1], place as u16 + 1)), transport)
}

fn changes_in(update: &Update) -> Vec<String> {
    let signed = |sign, records: &[Record]| records.iter().map(|record| format!("{sign}{}", show(record))).collect();
    let (added, removed): (Vec<_>, Vec<_>) = (signed('+', update.added()), signed('-', update.removed()));
    [added, removed].concat()
}
