//! A real server, with its host and a source that may lag behind the truth.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use dso_core::server::{self, Config, ConnectionId, Ledger, Limit, Request, Resource, Tally, Watch};
use dso_core::session::{Close, CloseReason, Keepalive};
use dso_core::{Change, Peer, RecordSet, Refusal, Server, Time, Transport};

use super::faults::Fault;
use super::network::{Event, Health, Machine, Network, Read};
use super::{Tallies, assert_forgotten};
use crate::wire::rr;
use crate::{HOUR, MINUTE, SECOND};

/// What can be queued at once, since the limits on unsent bytes are checked before each change.
const LARGEST_CHANGE: usize = 70_000;
const RESOURCES: [Resource; 4] = [Resource::Connection, Resource::Subscription, Resource::Llq, Resource::LlqSetup];

pub(super) struct ServerHost {
    machine: Machine,
    config: Config,
    /// `None` while it is down.
    server: Option<Server>,
    ledger: Shared,
    places: BTreeMap<ConnectionId, usize>,
    alarm: Option<Time>,
    is_stopping: bool,
    /// The records as the source has them, and the changes that have yet to reach it.
    records: Rc<RecordSet>,
    changes: VecDeque<(Time, Change, Rc<RecordSet>)>,
    chores: Vec<(Time, Chore)>,
    watches: Vec<Watch>,
    pub(super) tallies: Tallies,
}

enum Chore {
    Watch(Watch),
    Request(Request),
}

#[derive(Clone, Debug)]
struct Shared(Arc<Mutex<Tally>>);

impl ServerHost {
    pub(super) fn new(machine: Machine, network: &mut Network) -> Self {
        let (mut config, is_tight) = (Config::default(), network.faults.has(Fault::LowLimits));
        let dice = &mut network.dice;
        config.keepalive = Keepalive::new(dice.pick(&[SECOND, 15 * SECOND]), dice.pick(&[MINUTE, 10 * MINUTE, HOUR]));
        config.collective_removes = dice.one_in(2);
        config.max_lease = dice.pick(&[MINUTE, 2 * HOUR]);
        if is_tight {
            // Each is enough for the clients, but not for their ghosts as well.
            let limits = &mut config.limits;
            (limits.connections_per_address, limits.subscriptions_per_address) = (dice.pick(&[2, 9]), 12);
            (limits.llqs_per_address, limits.llq_setups) = (12, 12);
            (limits.backlog_per_llq, limits.backlog_per_connection, limits.backlog) =
                (100, 300, dice.pick(&[300, 9000]));
        }
        let ledger = Shared(Arc::new(Mutex::new(Tally::new(config.limits.clone(), [0; 32]))));
        let (server, places, alarm, is_stopping, records, changes, chores, watches, tallies) = Default::default();
        let mut host = Self {
            machine,
            config,
            server,
            ledger,
            places,
            alarm,
            is_stopping,
            records,
            changes,
            chores,
            watches,
            tallies,
        };
        host.handle(network, Event::Start);
        host
    }

    pub(super) fn publish(&mut self, network: &mut Network, change: Change, records: Rc<RecordSet>) {
        let due = network.now + network.delay(Fault::LateSource, 3, 10 * SECOND);
        let due = self.changes.back().map_or(due, |(before, ..)| due.max(*before));
        self.changes.push_back((due, change, records));
        network.schedule(due, self.machine, Event::Source);
    }

    pub(super) fn restart(&mut self, network: &mut Network) {
        match &mut self.server {
            None => {}
            Some(server) if network.dice.one_in(2) => {
                self.is_stopping = true;
                server.shut_down(network.now);
                self.pump(network);
            }
            Some(_) => self.go_down(network),
        }
    }

    /// The source ends one watch or all, or gives one its whole set again.
    pub(super) fn upset_source(&mut self, network: &mut Network) {
        let Some(server) = self.server.as_mut().filter(|_| !self.watches.is_empty()) else { return };
        let watch = network.dice.pick(&self.watches);
        match network.dice.below(3) {
            0 => server.end_all(network.now, Refusal::Unavailable),
            1 => server.end(network.now, watch.question(), draw_refusal(network)),
            _ => self.chores.push((network.now, Chore::Watch(watch))),
        }
        self.pump(network);
    }

    pub(super) fn handle(&mut self, network: &mut Network, event: Event) {
        let (now, machine) = (network.now, self.machine);
        let client = |network: &Network, place: usize| Machine::Client(network.sockets[place].client);
        match (&mut self.server, event) {
            (None, Event::Start) => {
                *self.ledger.0.lock().unwrap() = Tally::new(self.config.limits.clone(), network.dice.seed());
                self.server = Some(Server::with_ledger(self.config.clone(), network.dice.seed(), self.ledger.clone()));
            }
            (server, Event::Connect(place)) => {
                let socket = &mut network.sockets[place];
                let peer = Peer::new(socket.local, socket.transport);
                let server = server.as_mut().filter(|_| !self.is_stopping && socket.id.is_some());
                socket.connection = server.and_then(|server| server.accept(now, peer).ok());
                self.places.extend(socket.connection.map(|connection| (connection, place)));
                let outcome = if socket.connection.is_some() { Event::Connect(place) } else { Event::Reset(place) };
                network.send(client(network, place), outcome);
            }
            (Some(server), Event::Timer) => {
                self.alarm.take_if(|alarm| *alarm <= now);
                server.handle_timeout(now);
                assert!(server.deadline().is_none_or(|deadline| deadline > now), "the server would spin");
            }
            (Some(server), Event::Datagram(place, bytes)) => {
                let socket = &network.sockets[place];
                server.handle_datagram(now, Peer::new(socket.local, Transport::Udp), socket.remote, &bytes);
            }
            (Some(server), Event::Readable(place)) => {
                match (network.sockets[place].connection, network.read(place, machine)) {
                    (Some(connection), Read::Bytes(bytes)) => server.handle_input(now, connection, &bytes),
                    (Some(_), Read::End) => self.lose(network, place),
                    _ => {}
                }
            }
            (Some(_), Event::Reset(place)) => self.lose(network, place),
            (Some(_), Event::Writable(place)) => {
                network.sockets[place].connection.into_iter().for_each(|connection| self.flush(network, connection));
            }
            _ => {}
        }
        self.pump(network);
    }

    /// Whether it is up, and has nothing left to do.
    pub(super) fn is_at_rest(&self) -> bool {
        self.server.as_ref().is_some_and(|server| server.deadline().is_none()) && self.chores.is_empty()
    }

    pub(super) fn assert_empty(&self) {
        let server = self.server.as_ref().unwrap();
        assert_eq!([server.connections(), server.llqs(), server.watches(), server.backlog()], [0; 4]);
        assert_eq!(RESOURCES.map(|resource| self.ledger.0.lock().unwrap().total(resource)), [0; 4]);
        assert_eq!(self.watches, []);
        assert_forgotten(server);
    }

    fn go_down(&mut self, network: &mut Network) {
        (self.server, self.alarm, self.is_stopping, self.chores, self.watches) = Default::default();
        let lost_power = network.dice.one_in(2);
        for place in std::mem::take(&mut self.places).into_values() {
            let socket = &mut network.sockets[place];
            socket.connection = None;
            socket.health = if lost_power { Health::Forgotten } else { socket.health };
            network.abort(place, Machine::Client(network.sockets[place].client));
        }
        let back = network.now + network.dice.up_to(MINUTE);
        network.schedule(back, self.machine, Event::Start);
    }

    fn lose(&mut self, network: &mut Network, place: usize) {
        if let (Some(server), Some(connection)) = (&mut self.server, network.sockets[place].connection.take()) {
            self.places.remove(&connection);
            server.handle_closed(network.now, connection);
        }
    }

    /// Does all that has become due, and checks the limits.
    fn pump(&mut self, network: &mut Network) {
        self.run_source(network);
        while let Some(connection) = self.server.as_mut().and_then(Server::poll_ready) {
            self.flush(network, connection);
        }
        self.run_source(network);
        let Some(server) = &mut self.server else { return };
        while let Some(datagram) = server.poll_datagram() {
            assert!(datagram.bytes.len() <= 1232);
            let place = usize::from(datagram.remote.port());
            network.send_datagram(place, Machine::Client(network.sockets[place].client), &datagram.bytes);
        }
        network.set_alarm(self.machine, &mut self.alarm, server.deadline());

        let (limits, clients) = (&self.config.limits, super::MAX_CLIENTS);
        assert!(server.backlog() <= limits.backlog + server.connections() * LARGEST_CHANGE);
        assert!(server.connections() <= clients * limits.connections_per_address);
        assert!(server.llqs() <= clients * limits.llqs_per_address + limits.llq_setups);
        assert_eq!((server.connections(), server.watches()), (self.places.len(), self.watches.len()));
        if self.is_stopping && server.connections() == 0 {
            self.go_down(network);
        }
    }

    fn run_source(&mut self, network: &mut Network) {
        let now = network.now;
        while let Some((_, change, records)) = self.changes.pop_front_if(|(due, ..)| *due <= now) {
            self.records = records;
            self.server.iter_mut().for_each(|server| server.apply(now, &change));
        }
        let Some(server) = &mut self.server else { return };
        loop {
            while let Some(event) = server.poll_event() {
                let chore = match event {
                    server::Event::Watch(watch) => {
                        self.watches.push(watch.clone());
                        Chore::Watch(watch)
                    }
                    server::Event::Request(request) => Chore::Request(request),
                    server::Event::Unwatch(watch) => {
                        let place = self.watches.iter().position(|other| *other == watch);
                        self.watches.swap_remove(place.expect("a watch ends once"));
                        continue;
                    }
                    server::Event::LimitReached { limit, .. } => {
                        self.tallies.count(format_args!("reached {limit}"));
                        continue;
                    }
                    _ => continue,
                };
                let due = now + network.delay(Fault::LateSource, 2, 10 * SECOND);
                if due > now {
                    network.schedule(due, self.machine, Event::Source);
                }
                self.chores.push((due, chore));
            }
            let Some(place) = self.chores.iter().position(|(due, _)| *due <= now) else { return };
            match self.chores.remove(place).1 {
                Chore::Watch(watch) if network.strikes(Fault::Refusal, 8) => {
                    server.refuse(now, &watch, draw_refusal(network));
                }
                Chore::Watch(watch) => server.answer(now, &watch, self.records.matching(watch.question()).cloned()),
                Chore::Request(request) => {
                    let question = request.question().expect("a query");
                    let soa = rr("@ 60 SOA ns.example.com h.example.com 1 2 3 4 60");
                    let response = request.answer_response(self.records.matching(&question).cloned(), Some(soa));
                    server.respond(now, &request, response);
                }
            }
        }
    }

    fn flush(&mut self, network: &mut Network, connection: ConnectionId) {
        let (Some(server), Some(&place)) = (&mut self.server, self.places.get(&connection)) else { return };
        let client = Machine::Client(network.sockets[place].client);
        while network.has_room(place)
            && let Some(bytes) = server.poll_transmit(connection)
        {
            network.write(place, client, &bytes);
        }
        let Some(closed) = server.poll_close(connection) else { return };
        assert!(!matches!(closed.reason, CloseReason::Violation(_)), "the server aborted: {}", closed.reason);
        self.places.remove(&connection);
        network.sockets[place].connection = None;
        if closed.how == Close::Abort {
            self.tallies.count(format_args!("the server aborted: {}", closed.reason));
            network.abort(place, client);
        } else {
            network.close(place, client);
        }
    }
}

pub(super) fn address(server: usize, port: u16) -> SocketAddr {
    SocketAddr::new(crate::world::host(server as u8 + 1), port)
}

fn draw_refusal(network: &mut Network) -> Refusal {
    network.dice.pick(&[Refusal::Unavailable, Refusal::Overloaded, Refusal::NotAuthoritative, Refusal::Forbidden])
}

impl Ledger for Shared {
    fn take(&mut self, resource: Resource, address: IpAddr) -> Result<(), Limit> {
        self.0.lock().unwrap().take(resource, address)
    }

    fn give_back(&mut self, resource: Resource, address: IpAddr) {
        let mut tally = self.0.lock().unwrap();
        assert!(tally.total(resource) > 0, "more was given back than was taken");
        tally.give_back(resource, address);
    }

    fn take_response(&mut self, now: Time, address: IpAddr) -> Result<(), Limit> {
        self.0.lock().unwrap().take_response(now, address)
    }
}
