//! The client's ways of talking to servers. They know nothing of record sets, and tell the layer above in [`Report`]s.

mod backoff;
mod cache;
mod dial;
mod holds;
mod lease;
mod link;
mod locate;
mod querier;
mod query;
mod resolver;
mod servers;
mod station;
mod subscriber;
mod tunnel;

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::hash::BuildHasher;
use core::net::SocketAddr;

use bytes::Bytes;

pub(super) use self::backoff::Backoff;
pub(super) use self::cache::Answer;
use self::link::Links;
pub(super) use self::locate::Locate;
pub(crate) use self::query::Query;
use self::resolver::Resolver;
pub(super) use self::servers::Servers;
use self::station::Stations;
use self::tunnel::Tunnel;
use super::{Action, Cause, Config, Connect, DsPins, Endpoint, Failure, SocketId, Via};
use crate::push::Notification;
use crate::session::Close;
use crate::util::{Arena, Deadlines, Key, KeyedHasher, Random};
use crate::wire::Message;
use crate::{Name, Question, Record, Time, Transport};

#[derive(Debug)]
pub(super) struct Net {
    pub(super) context: Context,
    pub(super) resolver: Resolver,
    links: Links,
    stations: Stations,
    /// One for each set of pins.
    tunnels: Vec<Tunnel>,
}

/// What every part of the client shares.
#[derive(Debug)]
pub(super) struct Context {
    pub(super) config: Config,
    /// See [`Client::become_relay`](super::Client::become_relay).
    pub(super) is_relay: bool,
    /// Whether the host has taken over the names on the link, and what it has yet to be told of them.
    pub(super) has_mdns: bool,
    pub(super) local_questions: BTreeMap<Question, bool>,
    pub(super) local_doubts: BTreeSet<Record>,
    pub(super) now: Time,
    pub(super) random: Random,
    pub(super) deadlines: Deadlines<Owner>,
    pub(super) reports: VecDeque<Report>,
    hasher: KeyedHasher,
    sockets: Arena<Owner>,
    actions: VecDeque<Action>,
    /// The bytes in those actions.
    unsent: usize,
}

/// Whose socket, timer or query something is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Owner {
    Lookup(Key),
    Link(Key),
    Station(Key),
    Query(Key),
    Tunnel(usize),
    /// A relay's query.
    Forward(Key),
}

/// A server that a lookup is attached to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Source {
    pub(super) via: Via,
    key: Key,
}

/// What a lookup asks of a server.
#[derive(Clone, Debug)]
pub(super) struct Interest {
    pub(super) lookup: Key,
    pub(super) question: Question,
    /// The question's zone, or its name where the zone is not known.
    pub(super) zone: Name,
}

#[derive(Debug)]
pub(super) enum Report {
    /// The server has accepted the lookup, and its records follow.
    Accepted { lookup: Key, source: Source, server: SocketAddr },
    /// One message, by the lookups that it concerns. If it is `partial`, each of them is `Synced` later.
    Changes { source: Source, changes: Vec<(Key, Vec<Notification>)>, partial: bool },
    /// The lookup has all that the server had when it accepted it, and no half of a change.
    Synced { lookup: Key, source: Source },
    /// The lookup is no longer attached.
    Failed { lookup: Key, source: Source, setback: Setback },
    /// The outcome of a query.
    Answer { owner: Owner, question: Question, answer: Result<Arc<Answer>, Failure> },
    /// The outcome of a relay's query.
    Forwarded { key: Key, response: Result<Message, Failure> },
}

/// Why a server cannot be used just now.
#[derive(Clone, Debug)]
pub(super) struct Setback {
    pub(super) failure: Failure,
    pub(super) retry_at: Time,
    /// The server worked until a moment ago, and no attempt has failed since, so it is worth waiting for.
    pub(super) brief: bool,
}

/// What the host tells of a socket.
#[derive(Debug)]
pub(super) enum SocketEvent<'a> {
    Connected,
    Input(&'a [u8]),
    Closed(Cause),
}

impl Net {
    pub(super) fn new(config: Config, seed: [u8; 32]) -> Self {
        let (is_relay, now, deadlines, reports, sockets, actions, unsent) = Default::default();
        let links = Links::new(&config);
        let mut random = Random::new(seed);
        let context = Context {
            config,
            is_relay,
            has_mdns: false,
            local_questions: BTreeMap::new(),
            local_doubts: BTreeSet::new(),
            now,
            hasher: random.hasher(),
            random,
            deadlines,
            reports,
            sockets,
            actions,
            unsent,
        };
        Self { context, resolver: Resolver::default(), links, stations: Stations::default(), tunnels: Vec::new() }
    }

    /// Asks a server for an interest's records. The outcome comes as a report, unless it is known already. Only Push can
    /// have pins.
    pub(super) fn attach(
        &mut self,
        via: Via,
        server: &Endpoint,
        pins: &[Record],
        interest: Interest,
    ) -> Result<Source, Setback> {
        let Self { context, resolver, links, stations, .. } = self;
        let key = match via {
            Via::Push => links.attach(context, resolver, server, pins, interest),
            _ => stations.attach(context, resolver, server, interest),
        };
        key.map(|key| Source { via, key })
    }

    pub(super) fn detach(&mut self, source: Source, lookup: Key) {
        let Self { context, resolver, links, stations, .. } = self;
        match source.via {
            Via::Push => links.detach(context, resolver, source.key, lookup),
            _ => stations.detach(context, resolver, source.key, lookup),
        }
    }

    pub(super) fn is_in_use(&self, via: Via, server: &Endpoint) -> bool {
        if via == Via::Push { self.links.is_in_use(server) } else { self.stations.is_in_use(server) }
    }

    /// For a source that is a Push server.
    pub(super) fn reconfirm(&mut self, source: Source, record: Record) {
        self.links.reconfirm(&mut self.context, &mut self.resolver, source.key, record);
    }

    pub(super) fn forward(&mut self, key: Key, query: Query) {
        let Self { context, resolver, tunnels, .. } = self;
        let (ds_pins, name) = (&context.config.ds_pins, &query.question.name);
        let pins = match (&context.config.server, ds_pins, ds_pins.zone_of(name)) {
            // The resolver that would vouch for a server's pins can as well vouch for the answer.
            (None, ..) | (_, DsPins::LookedUp { .. }, _) => return resolver.forward(context, key, query),
            (_, DsPins::Off, _) => Vec::new(),
            (_, DsPins::Given(_), Some(zone)) => ds_pins.of_zone(zone, &[]),
            (_, DsPins::Given(_), None) => {
                let response = Err(Cause::NoPin(name.clone()).into());
                return context.reports.push_back(Report::Forwarded { key, response });
            }
        };
        let place = tunnels.iter().position(|tunnel| tunnel.pins == pins).unwrap_or(tunnels.len());
        if place == tunnels.len() {
            tunnels.push(Tunnel::new(place, pins));
        }
        tunnels[place].ask(context, resolver, key, query);
    }

    pub(super) fn abandon(&mut self, key: Key) {
        let Self { context, resolver, tunnels, .. } = self;
        tunnels.iter_mut().for_each(|tunnel| tunnel.abandon(context, resolver, key));
        resolver.cancel(context, Owner::Forward(key));
    }

    pub(super) fn handle_socket(&mut self, socket: SocketId, event: SocketEvent<'_>) {
        let Self { context, resolver, links, stations, .. } = self;
        let owner = match event {
            SocketEvent::Closed(_) => context.sockets.remove(socket.0),
            _ => context.sockets.get(socket.0).copied(),
        };
        match owner {
            Some(Owner::Link(key)) => links.handle_socket(context, resolver, key, socket, event),
            Some(Owner::Station(key)) => stations.handle_socket(context, resolver, key, socket, event),
            Some(Owner::Query(key)) => resolver.handle_socket(context, key, event),
            Some(Owner::Tunnel(place)) => self.tunnels[place].handle_socket(context, resolver, socket, event),
            Some(Owner::Lookup(_) | Owner::Forward(_)) | None => {}
        }
    }

    pub(super) fn handle_timeout(&mut self, owner: Owner) {
        let Self { context, resolver, links, stations, .. } = self;
        match owner {
            Owner::Link(key) => links.handle_timeout(context, resolver, key),
            Owner::Station(key) => stations.handle_timeout(context, resolver, key),
            Owner::Query(key) => resolver.handle_timeout(context, key),
            Owner::Tunnel(place) => self.tunnels[place].handle_timeout(context, resolver),
            Owner::Lookup(_) | Owner::Forward(_) => {}
        }
    }

    pub(super) fn handle_answer(&mut self, owner: Owner, question: &Question, answer: Result<Arc<Answer>, Failure>) {
        let Self { context, resolver, links, stations, .. } = self;
        match owner {
            Owner::Link(key) => links.handle_answer(context, resolver, key, question, answer),
            Owner::Station(key) => stations.handle_answer(context, resolver, key, question, answer),
            Owner::Tunnel(place) => self.tunnels[place].handle_answer(context, resolver, question, answer),
            Owner::Query(_) | Owner::Lookup(_) | Owner::Forward(_) => {}
        }
    }

    /// Ends all sessions and LLQs, with no word to their lookups, and forgets what was learnt of the network.
    pub(super) fn reset(&mut self, how: Close) {
        self.links.reset(&mut self.context, &mut self.resolver, how);
        self.stations.reset(&mut self.context, &mut self.resolver, how);
        self.tunnels.iter_mut().for_each(|tunnel| tunnel.reset(&mut self.context, &mut self.resolver, how));
        self.resolver.forget_answers();
    }
}

impl Context {
    pub(super) fn poll_action(&mut self) -> Option<Action> {
        let action = self.actions.pop_front()?;
        if let Action::Send(_, bytes) = &action {
            self.unsent -= bytes.len();
        }
        Some(action)
    }

    /// One that a peer cannot make two messages share.
    fn digest(&self, bytes: &[u8]) -> u64 {
        self.hasher.hash_one(bytes)
    }

    fn connect(
        &mut self,
        owner: Owner,
        address: SocketAddr,
        transport: Transport,
        server: Endpoint,
        pins: Vec<Record>,
    ) -> SocketId {
        let socket = SocketId(self.sockets.insert(owner));
        self.actions.push_back(Action::Connect(Connect { socket, address, transport, server, pins }));
        socket
    }

    fn send(&mut self, socket: SocketId, bytes: impl Into<Bytes>) {
        let bytes = bytes.into();
        self.unsent += bytes.len();
        self.actions.push_back(Action::Send(socket, bytes));
    }

    /// Does nothing for a socket that the host has reported closed.
    fn close(&mut self, socket: SocketId, how: Close) {
        if self.sockets.remove(socket.0).is_some() {
            self.actions.push_back(Action::Close(socket, how));
        }
    }
}
