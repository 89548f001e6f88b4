//! Keeping copies of zones current (RFC 5936, RFC 1995, RFC 1996 and RFC 9103).

mod config;
mod exchange;
mod followed;
mod link;
mod reader;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::net::IpAddr;

use dso_core::client::Cause;
use dso_core::{Name, Time};

pub use self::config::Follow;
use self::exchange::{Answer, Ask, Asker, Kind};
use self::followed::Followed;
use self::link::{Fate, Link};
pub use crate::primary::{Primary, TransferError};
use crate::{Forward, Key, Notification, Reply, Revision};
use dso_core::internal::Random;

/// UPDATEs that wait for a primary.
const MAX_FORWARDS: usize = 1024;

/// Follows any number of zones, and does no I/O.
///
/// Its host carries out its [`Action`]s, tells it what the connections did, and calls
/// [`handle_timeout`](Self::handle_timeout) at its [`deadline`](Self::deadline). A transfer becomes a [`Revision`] only
/// once it is whole and its signatures hold.
pub struct Secondary {
    context: Context,
    /// One moment on both clocks.
    epoch: (Time, u64),
    zones: Vec<Followed>,
    by_origin: BTreeMap<Name, usize>,
    deadlines: BTreeSet<(Time, usize)>,
    links: BTreeMap<Route, Link>,
    /// Each with its zone, and the place of the primary that is being tried.
    forwards: BTreeMap<Ticket, (Forward, usize, usize)>,
    /// For links and tickets alike.
    last_number: u64,
}

/// What a [`Secondary`] needs its host to do, in the order given.
#[derive(Clone, Debug)]
pub enum Action {
    /// Open a connection. Call [`Secondary::handle_connected`] or [`Secondary::handle_closed`] with the outcome.
    Connect(Connect),
    /// Send these bytes.
    Send(LinkId, Vec<u8>),
    /// End the connection, also if it is still being made. The secondary has forgotten it.
    Close(LinkId),
    /// Store and [commit](crate::Catalog::commit) this, then call [`Secondary::handle_committed`].
    Commit(Revision),
    /// A primary has confirmed that this zone is current. If it had expired, it is good again.
    Confirm(Name),
    /// No primary has done so for too long: [expire](crate::Catalog::set_expired) it.
    Expire(Name),
    /// Send the reply to a forwarded UPDATE.
    Reply(Ticket, Reply),
    /// Log a failure. It will be tried again.
    #[allow(missing_docs)]
    Report { origin: Name, primary: Primary, error: TransferError },
}

/// A connection to open. Over TLS it must have version 1.3 and the ALPN name `dot`, and the server must be authenticated.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Connect {
    /// What to call it from now on.
    pub link: LinkId,
    /// Where to.
    pub primary: Primary,
    /// The zone that it is for. Others share it, unless this one [is apart](Follow::is_apart).
    pub origin: Name,
    /// Whether it carries others' UPDATEs. It must then present no certificate, which would lend them its rights.
    pub is_for_updates: bool,
}

/// Names one connection of a [`Secondary`], and never a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(u64);

/// Names one forwarded UPDATE.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(u64);

/// Requests with the same route share a connection.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Route {
    primary: Primary,
    only_for: Option<usize>,
    is_for_updates: bool,
}

/// What the zones share.
struct Context {
    now: Time,
    random: Random,
    asks: VecDeque<Ask>,
    actions: VecDeque<Action>,
}

/// What the server does.
impl Secondary {
    /// A secondary with no zones, at a moment that is `unix_time` in seconds. The seed must be unguessable.
    pub fn new(now: Time, unix_time: u64, seed: [u8; 32]) -> Self {
        let (asks, actions, zones, by_origin, deadlines, links, forwards, last_number) = Default::default();
        let context = Context { now, random: Random::new(seed), asks, actions };
        Self { context, epoch: (now, unix_time), zones, by_origin, deadlines, links, forwards, last_number }
    }

    /// Starts following a zone, unless it does already. Says whether the stored copy has expired.
    pub fn follow(&mut self, now: Time, follow: Follow) -> bool {
        let place = *self.by_origin.entry(follow.origin.clone()).or_insert(self.zones.len());
        if place == self.zones.len() {
            self.zones.push(Followed::new(place, follow, now));
            self.run(now, |secondary| secondary.with_zone(place, Followed::handle_timeout));
        }
        self.zones[place].is_expired()
    }

    /// Replaces each zone's key with the one of the same name.
    pub fn set_keys(&mut self, keys: &[Key]) {
        for key in self.zones.iter_mut().filter_map(|zone| zone.follow.key.as_mut()) {
            *key = keys.iter().find(|new| new.name() == key.name()).unwrap_or(key).clone();
        }
    }

    /// Refreshes the zone if the NOTIFY is from the address of one of its primaries, or is signed with its key.
    pub fn notify(&mut self, now: Time, notification: &Notification) -> Reply {
        let is_from_primary = |&place: &usize| {
            let zone = &self.zones[place];
            zone.knows(notification.sender)
                || zone.follow.key.as_ref().is_some_and(|key| Some(key.name()) == notification.key())
        };
        let place = self.by_origin.get(&notification.origin).copied().filter(is_from_primary);
        self.run(now, |secondary| place.into_iter().for_each(|place| secondary.with_zone(place, Followed::refresh)));
        notification.reply(place.is_some())
    }

    /// Passes an UPDATE to the first primary that can be reached. An [`Action::Reply`] follows in any case.
    pub fn forward(&mut self, now: Time, forward: Forward) -> Ticket {
        let ticket = Ticket(self.next_number());
        match self.by_origin.get(&forward.origin).filter(|_| self.forwards.len() < MAX_FORWARDS) {
            Some(&place) => self.run(now, |secondary| secondary.try_forward(ticket, forward, place, 0)),
            None => self.context.actions.push_back(Action::Reply(ticket, forward.fail())),
        }
        ticket
    }

    /// Takes the outcome of an [`Action::Commit`]. After a failure the zone is transferred again later.
    pub fn handle_committed(&mut self, now: Time, origin: &Name, is_committed: bool) {
        let Some(&place) = self.by_origin.get(origin) else { return };
        self.run(now, |secondary| {
            secondary.with_zone(place, |zone, context| zone.handle_committed(context, is_committed))
        });
    }
}

/// What the host does.
impl Secondary {
    /// The next thing for the host to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.context.actions.pop_front()
    }

    /// Takes the news that a connection is ready, with all the addresses of the primary, from which NOTIFY may come.
    pub fn handle_connected(&mut self, now: Time, link: LinkId, addresses: &[IpAddr]) {
        let Some((route, _)) = self.links.iter().find(|(_, other)| other.id == link) else { return };
        for zone in self.zones.iter_mut().filter(|_| route.primary.address().is_none()) {
            let primary = zone.follow.primaries.iter().position(|primary| *primary == route.primary);
            primary.into_iter().for_each(|primary| zone.learn(primary, addresses));
        }
        self.with_link(now, link, |link, now, _| link.handle_connected(now));
    }

    /// Takes the next bytes of a connection, after decryption, cut anywhere.
    pub fn handle_input(&mut self, now: Time, link: LinkId, bytes: &[u8]) {
        self.with_link(now, link, |link, now, unix_time| link.handle_input(now, unix_time, bytes));
    }

    /// Takes the news that a connection is gone, or could not be made.
    pub fn handle_closed(&mut self, now: Time, link: LinkId, cause: Cause) {
        self.with_link(now, link, |link, _, _| link.fault = Some(TransferError::Connection(cause)));
    }

    /// Takes a new reading of the wall clock, which signatures go by. Call it whenever that may have been set.
    pub fn handle_unix_time(&mut self, now: Time, unix_time: u64) {
        self.epoch = (now, unix_time);
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Time> {
        self.links.values().map(Link::deadline).chain(self.deadlines.first().map(|&(due, _)| due)).min()
    }

    /// Acts on the timers that have run out. Calling it early, late or again is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        self.run(now, |_| ());
        let now = self.context.now;
        while self.deadline().is_some_and(|deadline| deadline <= now) {
            self.run(now, |secondary| {
                secondary.links.values_mut().for_each(|link| link.handle_timeout(now));
                while let Some(&(_, place)) = secondary.deadlines.first().filter(|(due, _)| *due <= now) {
                    secondary.with_zone(place, Followed::handle_timeout);
                }
            });
        }
    }
}

impl Secondary {
    /// Runs `call`, then all that follows from it.
    fn run(&mut self, now: Time, call: impl FnOnce(&mut Self)) {
        self.context.now = self.context.now.max(now);
        call(self);
        loop {
            let outcomes: Vec<_> = self.links.values_mut().flat_map(|link| link.outcomes.drain(..)).collect();
            outcomes.into_iter().for_each(|(ask, outcome)| self.deliver(ask.asker, outcome));
            let faulty: Vec<_> = self.links.extract_if(.., |_, link| link.fault.is_some()).collect();
            faulty.into_iter().for_each(|(_, link)| self.close(link));
            if self.context.asks.is_empty() {
                break;
            }
            std::mem::take(&mut self.context.asks).into_iter().for_each(|ask| self.dispatch(ask));
        }
        let (now, unix_time) = (self.context.now, self.unix_time());
        for link in self.links.values_mut() {
            link.advance(now, unix_time);
            if !link.output.is_empty() {
                self.context.actions.push_back(Action::Send(link.id, std::mem::take(&mut link.output)));
            }
        }
    }

    fn with_link(&mut self, now: Time, id: LinkId, change: impl FnOnce(&mut Link, Time, u64)) {
        self.run(now, |secondary| {
            let (now, unix_time) = (secondary.context.now, secondary.unix_time());
            if let Some(link) = secondary.links.values_mut().find(|link| link.id == id) {
                change(link, now, unix_time);
            }
        });
    }

    fn with_zone(&mut self, place: usize, change: impl FnOnce(&mut Followed, &mut Context)) {
        let zone = &mut self.zones[place];
        zone.deadline().into_iter().for_each(|deadline| _ = self.deadlines.remove(&(deadline, place)));
        change(zone, &mut self.context);
        zone.advance(&mut self.context);
        self.deadlines.extend(zone.deadline().map(|deadline| (deadline, place)));
    }

    /// Hands a request to the connection for its route.
    fn dispatch(&mut self, ask: Ask) {
        let (place, primary, is_for_updates) = match ask.asker {
            Asker::Serial(place, primary) | Asker::Transfer(place, primary) => (place, primary, false),
            Asker::Forward(ticket) => match self.forwards.get(&ticket) {
                Some(&(_, place, primary)) => (place, primary, true),
                None => return,
            },
        };
        let (id, follow) = (LinkId(self.next_number()), &self.zones[place].follow);
        let (primary, context) = (follow.primaries[primary].clone(), &mut self.context);
        let route = Route { primary: primary.clone(), only_for: follow.is_apart.then_some(place), is_for_updates };
        let open = || {
            let link = Link::new(id, primary.transport(), context.random.u16(), context.now);
            context.actions.push_back(Action::Connect(Connect {
                link: id,
                primary,
                origin: follow.origin.clone(),
                is_for_updates,
            }));
            link
        };
        self.links.entry(route).or_insert_with(open).ask(ask);
    }

    fn close(&mut self, mut link: Link) {
        let Some(fault) = link.fault.take() else { return };
        if !matches!(fault, TransferError::Connection(_)) {
            self.context.actions.push_back(Action::Close(link.id));
        }
        for (ask, fate) in link.into_leftovers() {
            match (fate, ask.asker) {
                (Fate::Unlucky, _) => self.context.asks.push_back(ask),
                // RFC 2136 section 6.5. One that has left may have been carried out, and is not sent twice.
                (Fate::Unsent, Asker::Forward(ticket)) if self.has_further_primary(ticket) => {
                    if let Some((forward, place, primary)) = self.forwards.remove(&ticket) {
                        self.try_forward(ticket, forward, place, primary + 1);
                    }
                }
                (_, asker) => self.deliver(asker, Err(fault.clone())),
            }
        }
    }

    fn has_further_primary(&self, ticket: Ticket) -> bool {
        self.forwards
            .get(&ticket)
            .is_some_and(|&(_, place, primary)| primary + 1 < self.zones[place].follow.primaries.len())
    }

    fn try_forward(&mut self, ticket: Ticket, forward: Forward, place: usize, primary: usize) {
        if primary >= self.zones[place].follow.primaries.len() {
            return self.context.actions.push_back(Action::Reply(ticket, forward.fail()));
        }
        self.context.asks.push_back(Ask {
            asker: Asker::Forward(ticket),
            key: None,
            has_edns: false,
            id: forward.signed_id(),
            kind: Kind::Update(forward.wire.clone()),
        });
        self.forwards.insert(ticket, (forward, place, primary));
    }

    fn deliver(&mut self, asker: Asker, outcome: Result<Answer, TransferError>) {
        let (place, primary) = match asker {
            Asker::Serial(place, primary) | Asker::Transfer(place, primary) => (place, primary),
            Asker::Forward(ticket) => {
                let Some((forward, place, primary)) = self.forwards.remove(&ticket) else { return };
                let Ok(Answer::Update(response)) = outcome else {
                    let primary = &self.zones[place].follow.primaries[primary];
                    let reply = outcome.err().map_or_else(|| forward.fail(), |error| forward.fail_at(primary, error));
                    return self.context.actions.push_back(Action::Reply(ticket, reply));
                };
                self.context.actions.push_back(Action::Reply(ticket, forward.relay(response)));
                // The sender will look for its change here, and a NOTIFY may take seconds.
                return self.with_zone(place, Followed::refresh);
            }
        };
        self.with_zone(place, |zone, context| match outcome {
            Ok(Answer::Serial(serial)) => zone.handle_serial(context, primary, Ok(serial)),
            Ok(Answer::Transfer(revision)) => zone.handle_transfer(context, primary, Ok(revision)),
            Err(error) if matches!(asker, Asker::Serial(..)) => zone.handle_serial(context, primary, Err(error)),
            Err(error) => zone.handle_transfer(context, primary, Err(error)),
            Ok(Answer::Update(_)) => {}
        });
    }

    fn unix_time(&self) -> u64 {
        self.epoch.1.saturating_add((self.context.now - self.epoch.0).as_secs())
    }

    fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }
}

impl fmt::Debug for Secondary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secondary").field("zones", &self.by_origin.keys()).field("links", &self.links.len()).finish()
    }
}
