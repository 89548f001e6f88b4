//! A server's host, which checks all that the server gives it.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};

use dso_core::push::Notification;
use dso_core::server::{Config, ConnectionId, Datagram, Event, Ledger, Limit, Limits, Request, Resource, Tally, Watch};
use dso_core::wire::Deframer;
use dso_core::{Change, Class, Peer, Server, Time, Type};
use dso_tests::llq::Llq;
use dso_tests::wire::PUSH;

use crate::check::Sent;
use crate::clock::Clock;

pub const LOCAL: SocketAddr = SocketAddr::new(IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 53)), 5352);

pub struct Host {
    pub server: Server,
    pub clock: Clock,
    /// Every connection, watch and request that there has been, so that stale ones get used too.
    pub connections: Vec<Connection>,
    pub watches: Vec<Watch>,
    pub requests: Vec<Request>,
    watched: HashSet<Watch>,
    limits: Limits,
    tally: SharedTally,
}

pub struct Connection {
    pub id: ConnectionId,
    is_open: bool,
    /// Whether `poll_ready` has named it since it last had nothing to send.
    is_named: bool,
    output: Deframer,
}

/// A ledger that the host can look into.
#[derive(Clone, Debug)]
struct SharedTally(Arc<Mutex<Tally>>);

impl Ledger for SharedTally {
    fn take(&mut self, resource: Resource, address: IpAddr) -> Result<(), Limit> {
        self.0.lock().unwrap().take(resource, address)
    }

    fn give_back(&mut self, resource: Resource, address: IpAddr) {
        assert!(self.total(resource) > 0, "a {resource:?} was given back twice");
        self.0.lock().unwrap().give_back(resource, address);
    }

    fn take_response(&mut self, now: Time, address: IpAddr) -> Result<(), Limit> {
        self.0.lock().unwrap().take_response(now, address)
    }
}

impl SharedTally {
    fn total(&self, resource: Resource) -> usize {
        self.0.lock().unwrap().total(resource)
    }
}

impl Host {
    pub fn new(config: Config) -> Self {
        let limits = config.limits.clone();
        let tally = SharedTally(Arc::new(Mutex::new(Tally::new(limits.clone(), [1; 32]))));
        let server = Server::with_ledger(config, [2; 32], tally.clone());
        let (clock, connections, watches, requests, watched) = Default::default();
        Self { server, clock, connections, watches, requests, watched, limits, tally }
    }

    pub fn accept(&mut self, peer: Peer) {
        if let Ok(id) = self.server.accept(self.clock.now, peer) {
            assert!(self.connections.iter().all(|earlier| earlier.id != id));
            self.connections.push(Connection { id, is_open: true, is_named: false, output: Deframer::new() });
        }
    }

    pub fn hang_up(&mut self, place: usize) {
        self.connections[place].is_open = false;
        self.server.handle_closed(self.clock.now, self.connections[place].id);
    }

    /// Takes at most `most` pieces of a connection's output, and closes it if that is due.
    pub fn read(&mut self, place: usize, most: usize) {
        while let Some(ready) = self.server.poll_ready() {
            self.connections.iter_mut().find(|connection| connection.id == ready).unwrap().is_named = true;
        }
        let connection = &mut self.connections[place];
        let was_named = connection.is_named;
        for _ in 0..most {
            let Some(bytes) = self.server.poll_transmit(connection.id) else {
                connection.is_named = false;
                break;
            };
            assert!(connection.is_open && was_named, "output that no host would have looked for");
            connection.output.push(&bytes);
        }
        std::iter::from_fn(|| connection.output.pop()).for_each(|wire| check_message(&wire));
        if self.server.poll_close(connection.id).is_some() {
            assert!(connection.is_open && was_named, "a close that no host would have looked for");
            connection.is_open = false;
        }
    }

    pub fn take_datagram(&mut self) -> Option<(Datagram, Llq)> {
        let datagram = self.server.poll_datagram()?;
        let message = Llq::read(&datagram.bytes);
        assert!(datagram.bytes.len() <= self.limits.udp_answer, "{message:?}");
        assert!(message.is_response && datagram.local == LOCAL);
        Some((datagram, message))
    }

    /// Takes the events, and returns the watches that have begun.
    pub fn take_events(&mut self) -> Vec<Watch> {
        let known = self.watches.len();
        while let Some(event) = self.server.poll_event() {
            match event {
                Event::Watch(watch) => {
                    assert!(!self.watches.contains(&watch));
                    self.watched.insert(watch.clone());
                    self.watches.push(watch);
                }
                Event::Unwatch(watch) => assert!(self.watched.remove(&watch), "an Unwatch without its Watch"),
                Event::Request(request) => self.requests.push(request),
                _ => {}
            }
        }
        assert_eq!(self.server.watches(), self.watched.len());
        self.watches[known..].into()
    }

    pub fn handle_timeout(&mut self) {
        self.server.handle_timeout(self.clock.now);
        self.clock.check(self.server.deadline());
    }

    pub fn check_limits(&self) {
        let (limits, held) = (&self.limits, |resource| self.tally.total(resource));
        assert_eq!(self.server.connections(), self.connections.iter().filter(|it| it.is_open).count());
        assert_eq!(self.server.connections(), held(Resource::Connection));
        assert_eq!(self.server.llqs(), held(Resource::Llq) + held(Resource::LlqSetup));
        assert!(held(Resource::Connection) <= limits.connections);
        assert!(held(Resource::Subscription) <= limits.subscriptions);
        assert!(held(Resource::Subscription) <= limits.subscriptions_per_connection * self.server.connections());
        assert!(held(Resource::Llq) <= limits.llqs && held(Resource::LlqSetup) <= limits.llq_setups);
        assert!(self.server.watches() <= held(Resource::Subscription) + self.server.llqs(), "a watch for no one");
    }

    /// Closes every connection, lets the LLQs lapse, and checks that nothing is left.
    pub fn finish(mut self) {
        // The limit on all unsent bytes is enforced before each delivery. It takes several if a first set is shared.
        self.connections.iter().for_each(|_| self.server.apply(self.clock.now, &Change::new()));
        assert!(self.server.backlog() <= self.limits.backlog);
        for place in 0..self.connections.len() {
            self.read(place, usize::MAX);
            self.hang_up(place);
        }
        while self.take_datagram().is_some() {}
        if self.clock.leap() {
            self.handle_timeout();
            self.take_events();
            self.check_limits();
            let server = &self.server;
            assert_eq!((server.llqs(), server.watches(), server.backlog(), server.deadline()), (0, 0, 0, None));
        }
    }
}

fn check_message(wire: &[u8]) {
    match Sent::read(wire) {
        Sent::Dns(message) => assert!(message.header.is_response()),
        Sent::Dso(message) if message.types().contains(&PUSH) => {
            let changes = message.notifications();
            assert!(!changes.is_empty());
            for change in changes {
                if let Notification::Add(record) | Notification::Remove(record) = change {
                    assert!(record.rtype() != Type::ANY && record.class() != Class::ANY, "{record:?}");
                }
            }
        }
        // A server answers requests, and sends none.
        Sent::Dso(message) => assert_eq!(message.is_response, message.id != 0),
    }
}
