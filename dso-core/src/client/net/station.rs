//! LLQ servers: one socket for each, and how long to stay away after a failure (RFC 8764 sections 5.1 and 5.2.3).

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use super::dial::Dial;
use super::holds::Holds;
use super::querier::{Querier, Trouble};
use super::resolver::Resolver;
use super::{Answer, Backoff, Context, Interest, Owner, Report, Setback, SocketEvent, Source};
use crate::client::{Cause, Endpoint, Failure, SocketId, Via};
use crate::session::Close;
use crate::util::{Arena, Key, earliest};
use crate::{Question, Time, Transport};

/// For a server that left three attempts unanswered.
const DOWN: Duration = Duration::from_secs(3600);
/// The most that SERV-FULL is obeyed for, since one datagram in cleartext could otherwise end LLQ for good.
const LONGEST_FULL: Duration = Duration::from_secs(86_400);
/// For one that would not grant an LLQ.
const DECLINED: Duration = Duration::from_secs(900);

#[derive(Debug, Default)]
pub(super) struct Stations {
    stations: Arena<Station>,
    by_server: BTreeMap<Endpoint, Key>,
}

#[derive(Debug)]
struct Station {
    source: Source,
    server: Endpoint,
    state: State,
    querier: Querier,
    holds: Holds<Question>,
    last_address: Option<SocketAddr>,
    deadline: Option<Time>,
}

#[derive(Debug)]
enum State {
    Idle,
    /// Requests go to each of the server's addresses, on these sockets, until one of them answers.
    Dialing(Box<Dial>, Vec<SocketId>),
    Open(SocketId, SocketAddr),
}

impl Stations {
    pub(super) fn is_in_use(&self, server: &Endpoint) -> bool {
        let station = self.by_server.get(server).and_then(|&key| self.stations.get(key));
        station.is_some_and(|station| !matches!(station.state, State::Idle))
    }

    pub(super) fn attach(
        &mut self,
        context: &mut Context,
        resolver: &mut Resolver,
        server: &Endpoint,
        interest: Interest,
    ) -> Result<Key, Setback> {
        let new = |key| {
            let source = Source { via: Via::Llq, key };
            let (state, querier, holds) = (State::Idle, Querier::new(source), Holds::new(context.now));
            Station { source, server: server.clone(), state, querier, holds, last_address: None, deadline: None }
        };
        let key = *self.by_server.entry(server.clone()).or_insert_with(|| self.stations.insert_with(new));
        self.with(context, resolver, key, |station, context, resolver| {
            station.holds.check(context.now, &interest.question)?;
            station.querier.add(interest);
            if let State::Idle = station.state {
                let (owner, last) = (Owner::Station(key), station.last_address);
                let dial = Dial::start(context, resolver, owner, server, Transport::Udp, last);
                station.state = State::Dialing(Box::new(dial), Vec::new());
            }
            Ok(())
        })
        .transpose()?;
        Ok(key)
    }

    pub(super) fn detach(&mut self, context: &mut Context, resolver: &mut Resolver, key: Key, lookup: Key) {
        self.with(context, resolver, key, |station, _, _| station.querier.cancel(lookup));
    }

    pub(super) fn handle_socket(
        &mut self,
        context: &mut Context,
        resolver: &mut Resolver,
        key: Key,
        socket: SocketId,
        event: SocketEvent<'_>,
    ) {
        self.with(context, resolver, key, |station, context, resolver| match (&mut station.state, event) {
            (State::Dialing(_, sockets), SocketEvent::Connected) if !sockets.contains(&socket) => {
                sockets.push(socket);
                station.querier.unanswered().for_each(|request| context.send(socket, request));
            }
            (State::Dialing(dial, sockets), SocketEvent::Closed(cause)) => {
                sockets.retain(|&other| other != socket);
                dial.handle_closed(context.now, socket, cause);
            }
            (State::Dialing(dial, _), SocketEvent::Input(bytes)) if station.querier.expects(bytes) => {
                let Some(address) = dial.handle_connected(socket) else { return };
                dial.stop(context, resolver);
                (station.state, station.last_address) = (State::Open(socket, address), Some(address));
                station.querier.receive(context, address, bytes);
            }
            (State::Open(_, address), SocketEvent::Input(bytes)) => station.querier.receive(context, *address, bytes),
            // An error from the network says less than silence, and anyone can forge one, so it costs no hour.
            (State::Open(..), SocketEvent::Closed(cause)) => {
                station.fail(context, resolver, Failure::at(station.server.clone(), cause));
            }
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
        self.with(context, resolver, key, |station, _, _| {
            if let State::Dialing(dial, _) = &mut station.state {
                dial.locate.handle_answer(question, answer);
            }
        });
    }

    pub(super) fn handle_timeout(&mut self, context: &mut Context, resolver: &mut Resolver, key: Key) {
        self.with(context, resolver, key, |station, context, _| station.querier.handle_timeout(context));
    }

    /// Drops every LLQ with no word to its lookup. A graceful end cancels them.
    pub(super) fn reset(&mut self, context: &mut Context, resolver: &mut Resolver, how: Close) {
        for key in self.stations.keys() {
            self.with(context, resolver, key, |station, context, resolver| {
                if how == Close::Graceful {
                    station.querier.lookups().into_iter().for_each(|lookup| station.querier.cancel(lookup));
                    station.advance(context, resolver);
                }
                station.hang_up(context, resolver);
                station.holds.forgive(context.now, |failure| matches!(failure.cause, Cause::Declined(_)));
                station.last_address = None;
            });
        }
    }

    /// Lets `change` work on a station, then does whatever has become due.
    fn with<T>(
        &mut self,
        context: &mut Context,
        resolver: &mut Resolver,
        key: Key,
        change: impl FnOnce(&mut Station, &mut Context, &mut Resolver) -> T,
    ) -> Option<T> {
        let station = self.stations.get_mut(key)?;
        let result = change(station, context, resolver);
        station.advance(context, resolver);
        let deadline = match &station.state {
            State::Idle => station.holds.forget_at(context.now),
            State::Dialing(dial, _) => earliest([dial.deadline(), station.querier.deadline()]),
            State::Open(..) => station.querier.deadline(),
        };
        context.deadlines.set(Owner::Station(key), &mut station.deadline, deadline);
        if matches!(station.state, State::Idle) && deadline.is_none() {
            self.by_server.remove(&station.server);
            self.stations.remove(key);
        }
        Some(result)
    }
}

impl Station {
    fn advance(&mut self, context: &mut Context, resolver: &mut Resolver) {
        while let Some((interest, trouble)) = self.querier.poll_trouble() {
            self.give_up(context, interest, trouble);
        }
        let sockets = match &mut self.state {
            State::Idle => return,
            State::Dialing(dial, sockets) => match dial.advance(context) {
                Ok(()) => sockets.clone(),
                Err(failure) => return self.fail(context, resolver, failure),
            },
            State::Open(socket, _) => alloc::vec![*socket],
        };
        while !sockets.is_empty()
            && let Some(datagram) = self.querier.poll_datagram(context)
        {
            sockets.iter().for_each(|&socket| context.send(socket, datagram.clone()));
        }
        if self.querier.take_renewed() {
            self.holds.backoff = Backoff::default();
        }
        if self.querier.is_empty() {
            self.hang_up(context, resolver);
        }
    }

    fn give_up(&mut self, context: &mut Context, Interest { lookup, question, .. }: Interest, trouble: Trouble) {
        let failure = |cause| Failure::at(self.server.clone(), cause);
        let setback = match trouble {
            // The server may have restarted, or a NAT forgotten the client. A new setup shows which.
            Trouble::Lost => Setback { failure: failure(Cause::Lapsed), retry_at: context.now, brief: true },
            Trouble::Forgotten => self.holds.hold(context, Some(question), failure(Cause::Lapsed), Duration::ZERO),
            Trouble::Silence => self.holds.hold(context, None, failure(Cause::Timeout), DOWN),
            Trouble::Full(wait) => {
                self.holds.hold(context, None, failure(Cause::Declined("is full")), wait.min(LONGEST_FULL))
            }
            Trouble::Static => self.holds.hold(context, Some(question), failure(Cause::Static), DECLINED),
            Trouble::Declined(cause) => self.holds.hold(context, Some(question), failure(cause), DECLINED),
            Trouble::Unsupported(why) => self.holds.hold(context, None, failure(Cause::Declined(why)), DECLINED),
        };
        context.reports.push_back(Report::Failed { lookup, source: self.source, setback });
    }

    fn fail(&mut self, context: &mut Context, resolver: &mut Resolver, failure: Failure) {
        let brief = matches!(self.state, State::Open(..)) && self.holds.backoff.is_fresh();
        let mut setback = self.holds.hold(context, None, failure, Duration::ZERO);
        if brief {
            self.holds.make_brief(&mut setback);
        }
        for lookup in self.hang_up(context, resolver) {
            context.reports.push_back(Report::Failed { lookup, source: self.source, setback: setback.clone() });
        }
    }

    /// Returns the lookups that were attached.
    fn hang_up(&mut self, context: &mut Context, resolver: &mut Resolver) -> Vec<Key> {
        match core::mem::replace(&mut self.state, State::Idle) {
            State::Idle => {}
            State::Dialing(mut dial, _) => dial.stop(context, resolver),
            State::Open(socket, _) => context.close(socket, Close::Graceful),
        }
        core::mem::replace(&mut self.querier, Querier::new(self.source)).lookups()
    }
}
