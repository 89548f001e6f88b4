//! Push servers: one session with each, and how long to stay away after a failure (RFC 8490 section 6.6.3).

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use super::dial::Dial;
use super::holds::Holds;
use super::resolver::Resolver;
use super::subscriber::{Refused, Subscriber};
use super::{Answer, Backoff, Context, Interest, Owner, Report, Setback, SocketEvent, Source};
use crate::client::{Cause, Config, Endpoint, Failure, SocketId, Via};
use crate::push::{self, Reconfirm};
use crate::session::{self, Close, CloseReason, Event, Role, Session};
use crate::util::{Arena, Key, earliest};
use crate::{Name, Question, Rcode, Record, Time, Transport};

/// A session of this age has lasted, and its server's earlier failures are forgiven.
const LASTING: Duration = Duration::from_secs(10);
/// For a server that has no DSO, or that broke the protocol (RFC 8490 section 6.6.3.3).
const SHUNNED: Duration = Duration::from_secs(3600);
/// The longest that a session is kept with no subscription, whatever its server allows (RFC 8490 section 6.4.1).
const UNUSED: Duration = Duration::from_secs(3600);
/// A Retry Delay up to this is waited out, with no falling back meanwhile.
const BRIEF: Duration = Duration::from_secs(10);
/// How soon a subscription for which there was no room is tried again.
const NO_ROOM: Duration = Duration::from_secs(120);
/// It leaves message IDs for Keepalives, and for those that rest after an UNSUBSCRIBE.
const MAX_SUBSCRIPTIONS: usize = 50_000;
/// A host that leaves this many bytes untaken gets no more from a server that keeps asking for responses.
const MAX_UNSENT: usize = 16 << 20;

#[derive(Debug)]
pub(super) struct Links {
    sessions: Arc<session::Config>,
    links: Arena<Link>,
    /// A session serves only those who ask for the very pins that it was checked by, and DS records name their zone.
    by_server: BTreeMap<(Endpoint, Vec<Record>), Key>,
}

#[derive(Debug)]
struct Link {
    source: Source,
    server: Endpoint,
    pins: Vec<Record>,
    state: State,
    subscriber: Subscriber,
    /// A refusal may hold for the names of one zone alone.
    holds: Holds<Name>,
    last_address: Option<SocketAddr>,
    deadline: Option<Time>,
}

#[derive(Debug)]
enum State {
    Idle,
    Dialing(Box<Dial>),
    Open(Box<Open>),
}

#[derive(Debug)]
struct Open {
    socket: SocketId,
    address: SocketAddr,
    session: Session,
    opened: Time,
    established: bool,
    /// When to close it, while it has no subscription.
    unused_until: Option<Time>,
}

impl Links {
    pub(super) fn new(config: &Config) -> Self {
        let mut sessions = push::enable(session::Config::default());
        (sessions.keepalive, sessions.pad_requests) = (config.keepalive, config.pad_requests);
        Self { sessions: Arc::new(sessions), links: Arena::default(), by_server: BTreeMap::new() }
    }

    pub(super) fn is_in_use(&self, server: &Endpoint) -> bool {
        let keys = self.by_server.range((server.clone(), Vec::new())..).take_while(|((other, _), _)| other == server);
        keys.filter_map(|(_, &key)| self.links.get(key)).any(|link| !matches!(link.state, State::Idle))
    }

    pub(super) fn attach(
        &mut self,
        context: &mut Context,
        resolver: &mut Resolver,
        server: &Endpoint,
        pins: &[Record],
        interest: Interest,
    ) -> Result<Key, Setback> {
        let new = |key| Link::new(Source { via: Via::Push, key }, server.clone(), pins.to_vec(), context.now);
        let key = *self.by_server.entry((server.clone(), pins.to_vec())).or_insert_with(|| self.links.insert_with(new));
        self.with(context, resolver, key, |link, context, resolver| {
            link.check_holds(context.now, &interest.zone)?;
            link.subscriber.add(interest);
            if let State::Idle = link.state {
                let mut dial =
                    Dial::start(context, resolver, Owner::Link(key), server, Transport::Tls, link.last_address);
                dial.pins = pins.to_vec();
                link.state = State::Dialing(Box::new(dial));
            }
            Ok(())
        })
        .transpose()?;
        Ok(key)
    }

    pub(super) fn detach(&mut self, context: &mut Context, resolver: &mut Resolver, key: Key, lookup: Key) {
        self.with(context, resolver, key, |link, context, _| {
            let session = if let State::Open(open) = &mut link.state { Some(&mut open.session) } else { None };
            link.subscriber.remove(context.now, session, lookup);
        });
    }

    pub(super) fn reconfirm(&mut self, context: &mut Context, resolver: &mut Resolver, key: Key, record: Record) {
        self.with(context, resolver, key, |link, context, _| {
            // Deployed proxies answer a RECONFIRM, with an ID of zero.
            if let State::Open(open) = &mut link.state
                && open.session.notify(context.now, &Reconfirm(record)).is_ok()
            {
                open.session.excuse_response();
            }
        });
    }

    pub(super) fn handle_socket(
        &mut self,
        context: &mut Context,
        resolver: &mut Resolver,
        key: Key,
        socket: SocketId,
        event: SocketEvent<'_>,
    ) {
        let sessions = self.sessions.clone();
        self.with(context, resolver, key, |link, context, resolver| match (&mut link.state, event) {
            (State::Dialing(dial), SocketEvent::Connected) => {
                let Some(address) = dial.handle_connected(socket) else { return };
                dial.stop(context, resolver);
                let mut session = Session::new(context.now, Role::Client, Transport::Tls, sessions);
                _ = session.keepalive(context.now);
                link.last_address = Some(address);
                let open =
                    Open { socket, address, session, opened: context.now, established: false, unused_until: None };
                link.state = State::Open(Box::new(open));
            }
            (State::Dialing(dial), SocketEvent::Closed(cause)) => dial.handle_closed(context.now, socket, cause),
            (State::Open(open), SocketEvent::Input(bytes)) => {
                open.session.handle_input(context.now, bytes);
                link.receive(context, resolver);
            }
            (State::Open(_), SocketEvent::Closed(cause)) => link.fail(context, resolver, cause),
            _ => {}
        });
    }

    pub(super) fn handle_answer(
        &mut self,
        context: &mut Context,
        resolver: &mut Resolver,
        key: Key,
        question: &Question,
        answer: Result<Arc<Answer>, Failure>,
    ) {
        self.with(context, resolver, key, |link, _, _| {
            if let State::Dialing(dial) = &mut link.state {
                dial.locate.handle_answer(question, answer);
            }
        });
    }

    pub(super) fn handle_timeout(&mut self, context: &mut Context, resolver: &mut Resolver, key: Key) {
        self.with(context, resolver, key, |link, context, _| {
            let State::Open(open) = &mut link.state else { return };
            open.session.handle_timeout(context.now);
            if open.session.closing().is_none() {
                let refused = link.subscriber.handle_timeout(context.now, &mut open.session);
                refused.into_iter().for_each(|refused| link.refuse(context, refused));
            }
        });
    }

    /// Ends every session with no word to its lookups, and forgets every failure but the delays that servers asked for.
    pub(super) fn reset(&mut self, context: &mut Context, resolver: &mut Resolver, how: Close) {
        for key in self.links.keys() {
            self.with(context, resolver, key, |link, context, resolver| {
                link.hang_up(context, resolver, how);
                link.holds.forgive(context.now, |failure| {
                    matches!(failure.cause, Cause::Refused(_) | Cause::Session(CloseReason::RetryDelay { .. }))
                });
                link.last_address = None;
            });
        }
    }

    /// Lets `change` work on a link, then does whatever has become due.
    fn with<T>(
        &mut self,
        context: &mut Context,
        resolver: &mut Resolver,
        key: Key,
        change: impl FnOnce(&mut Link, &mut Context, &mut Resolver) -> T,
    ) -> Option<T> {
        let link = self.links.get_mut(key)?;
        let result = change(link, context, resolver);
        link.advance(context, resolver);
        let deadline = match &link.state {
            State::Idle => link.holds.forget_at(context.now),
            State::Dialing(dial) => earliest([dial.deadline(), (link.subscriber.len() == 0).then_some(dial.slow_at)]),
            State::Open(open) => earliest([open.session.deadline(), link.subscriber.deadline(), open.unused_until]),
        };
        context.deadlines.set(Owner::Link(key), &mut link.deadline, deadline);
        if matches!(link.state, State::Idle) && deadline.is_none() {
            self.by_server.remove(&(link.server.clone(), link.pins.clone()));
            self.links.remove(key);
        }
        Some(result)
    }
}

impl Link {
    fn new(source: Source, server: Endpoint, pins: Vec<Record>, now: Time) -> Self {
        let (state, subscriber, holds) = (State::Idle, Subscriber::new(source), Holds::new(now));
        Self { source, server, pins, state, subscriber, holds, last_address: None, deadline: None }
    }

    fn check_holds(&self, now: Time, zone: &Name) -> Result<(), Setback> {
        if self.subscriber.len() >= MAX_SUBSCRIPTIONS {
            let failure = Failure::at(self.server.clone(), Cause::TooLarge);
            return Err(Setback { failure, retry_at: now + NO_ROOM, brief: false });
        }
        self.holds.check(now, zone)
    }

    fn receive(&mut self, context: &mut Context, resolver: &mut Resolver) {
        while let State::Open(open) = &mut self.state
            && let Some(event) = open.session.poll_event()
        {
            match event {
                Event::Response(response) if open.session.state() != session::State::Established => {
                    open.session.close(context.now);
                    self.fail(context, resolver, Cause::NoDso(response.rcode()));
                }
                Event::Response(response) | Event::Cancelled(response) => {
                    open.established = true;
                    if let Some(refused) = self.subscriber.handle_response(context, open.address, &response) {
                        self.refuse(context, refused);
                    }
                }
                Event::Notification(push) => {
                    if let Err(reason) = self.subscriber.handle_push(context, &push) {
                        open.session.abort(reason);
                    }
                }
                // The session lets no request from a server through, and no query was sent.
                Event::Request(_) | Event::Dns(_) => {}
            }
        }
    }

    fn advance(&mut self, context: &mut Context, resolver: &mut Resolver) {
        match &mut self.state {
            State::Idle => {}
            State::Dialing(dial) if self.subscriber.len() == 0 && dial.slow_at <= context.now => {
                self.fail(context, resolver, Cause::Timeout);
            }
            State::Dialing(dial) => {
                if let Err(failure) = dial.advance(context) {
                    self.fail_with(context, resolver, failure);
                }
            }
            State::Open(open) => {
                if open.established {
                    self.subscriber.send(context, &mut open.session, &self.holds);
                }
                let until = open.unused_until.unwrap_or(context.now + UNUSED);
                open.unused_until = (self.subscriber.len() == 0).then_some(until);
                if open.unused_until.is_some_and(|until| until <= context.now) {
                    open.session.close(context.now);
                }
                if context.unsent > MAX_UNSENT && open.session.unsent() > 0 {
                    open.session.abort(CloseReason::Backlog);
                }
                let output: Vec<_> = core::iter::from_fn(|| open.session.poll_transmit()).collect();
                if !output.is_empty() {
                    context.send(open.socket, output.concat());
                }
                if let Some(closed) = open.session.closing() {
                    self.fail(context, resolver, closed.reason.into());
                }
            }
        }
    }

    /// One subscription has failed, and the session goes on (RFC 8765 section 6.2.2).
    fn refuse(&mut self, context: &mut Context, Refused { interest, cause, delay }: Refused) {
        let zone = Some(interest.zone).filter(|_| cause == Cause::Refused(Rcode::NOTAUTH) || context.is_relay);
        let setback = self.holds.hold(context, zone, Failure::at(self.server.clone(), cause), delay);
        context.reports.push_back(Report::Failed { lookup: interest.lookup, source: self.source, setback });
    }

    fn fail(&mut self, context: &mut Context, resolver: &mut Resolver, cause: Cause) {
        self.fail_with(context, resolver, Failure::at(self.server.clone(), cause));
    }

    /// The connection is over, or could not be made.
    fn fail_with(&mut self, context: &mut Context, resolver: &mut Resolver, failure: Failure) {
        let now = context.now;
        let (how, age) = match &self.state {
            State::Open(open) => {
                (open.session.closing().map(|closed| closed.how), open.established.then(|| now - open.opened))
            }
            _ => (None, None),
        };
        let lookups = self.hang_up(context, resolver, how.unwrap_or(Close::Abort));
        if age.is_some_and(|age| age >= LASTING) {
            self.holds.backoff = Backoff::default();
        }
        let asked = match failure.cause {
            Cause::Session(CloseReason::Inactive | CloseReason::Local) if lookups.is_empty() => return,
            Cause::Session(CloseReason::RetryDelay { delay, .. }) => delay,
            Cause::Session(CloseReason::Violation(_)) | Cause::NoDso(_) => SHUNNED,
            _ => Duration::ZERO,
        };
        let brief = age.is_some() && self.holds.backoff.is_fresh() && asked <= BRIEF;
        let mut setback = self.holds.hold(context, None, failure, asked);
        if brief {
            self.holds.make_brief(&mut setback);
        }
        for lookup in lookups {
            context.reports.push_back(Report::Failed { lookup, source: self.source, setback: setback.clone() });
        }
    }

    /// Returns the lookups that were attached.
    fn hang_up(&mut self, context: &mut Context, resolver: &mut Resolver, how: Close) -> Vec<Key> {
        match core::mem::replace(&mut self.state, State::Idle) {
            State::Idle => {}
            State::Dialing(mut dial) => dial.stop(context, resolver),
            State::Open(open) => context.close(open.socket, how),
        }
        core::mem::replace(&mut self.subscriber, Subscriber::new(self.source)).lookups().collect()
    }
}
