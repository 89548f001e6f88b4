//! One TLS connection to the named server, for the ordinary queries that a relay forwards.
//!
//! It is apart from the Push session, so that a flood of queries neither holds changes up nor ends subscriptions.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use super::dial::Dial;
use super::resolver::Resolver;
use super::{Answer, Context, Owner, Report, SocketEvent};
use crate::client::{Cause, Failure, Query, SocketId};
use crate::session::Close;
use crate::util::Key;
use crate::wire::{Deframer, Message, Opcode, frame};
use crate::{Question, Record, Time, Transport};

/// Less than the fifteen seconds after which servers commonly hang up.
const IDLE: Duration = Duration::from_secs(10);
/// After a failure, queries fail at once for this long, and cost no connection.
const REST: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Tunnel {
    /// Its place in the list of tunnels.
    place: usize,
    pub(super) pins: Vec<Record>,
    state: State,
    pending: BTreeMap<u16, Pending>,
    ids: BTreeMap<Key, u16>,
    last_id: u16,
    /// Counts the responses.
    heard: u64,
    deadline: Option<Time>,
}

#[derive(Debug, Default)]
enum State {
    #[default]
    Closed,
    Resting(Time, Failure),
    Dialing(Box<Dial>),
    Open {
        socket: SocketId,
        input: Deframer,
        has_answered: bool,
    },
}

#[derive(Debug)]
struct Pending {
    key: Key,
    query: Query,
    /// The count of responses when it was asked.
    heard: u64,
}

impl Tunnel {
    pub(super) fn new(place: usize, pins: Vec<Record>) -> Self {
        Self { place, pins, ..Self::default() }
    }

    pub(super) fn ask(&mut self, context: &mut Context, resolver: &mut Resolver, key: Key, query: Query) {
        let mut ids = (1..=u16::MAX).map(|step| self.last_id.wrapping_add(step));
        match (&self.state, ids.find(|id| !self.pending.contains_key(id))) {
            (State::Resting(until, failure), _) if context.now < *until => report(context, key, Err(failure.clone())),
            (_, None) => report(context, key, Err(Cause::TooLarge.into())),
            (state, Some(id)) => {
                if let State::Open { socket, .. } = state {
                    send(context, *socket, id, &query);
                }
                self.last_id = id;
                self.ids.insert(key, id);
                self.pending.insert(id, Pending { key, query, heard: self.heard });
                self.advance(context, resolver);
            }
        }
    }

    /// Gives up on a query that is overdue, and on the connection too if it has been silent ever since.
    pub(super) fn abandon(&mut self, context: &mut Context, resolver: &mut Resolver, key: Key) {
        let Some(pending) = self.ids.remove(&key).and_then(|id| self.pending.remove(&id)) else { return };
        if pending.heard == self.heard && matches!(self.state, State::Open { .. }) {
            // Those that were asked in the same silence must not end the next connection too.
            self.heard += 1;
            self.hang_up(context, resolver, Close::Abort);
        }
        self.advance(context, resolver);
    }

    pub(super) fn handle_socket(
        &mut self,
        context: &mut Context,
        resolver: &mut Resolver,
        socket: SocketId,
        event: SocketEvent<'_>,
    ) {
        match (&mut self.state, event) {
            (State::Dialing(dial), SocketEvent::Connected) => {
                let Some(_) = dial.handle_connected(socket) else { return };
                dial.stop(context, resolver);
                self.state = State::Open { socket, input: Deframer::new(), has_answered: false };
                self.pending.iter().for_each(|(&id, pending)| send(context, socket, id, &pending.query));
            }
            (State::Dialing(dial), SocketEvent::Closed(cause)) => dial.handle_closed(context.now, socket, cause),
            (State::Open { input, has_answered, .. }, SocketEvent::Input(bytes)) => {
                input.push(bytes);
                while let Some(wire) = input.pop() {
                    let Ok(response) = Message::decode(&wire) else { continue };
                    let id = response.header.id;
                    let Some(key) = self.pending.get(&id).filter(|it| it.takes(&response)).map(|it| it.key) else {
                        continue;
                    };
                    self.pending.remove(&id);
                    self.ids.remove(&key);
                    (*has_answered, self.heard) = (true, self.heard + 1);
                    report(context, key, Ok(response));
                }
            }
            // A server may hang up on an idle connection just as a query leaves, so the rest are asked again.
            (State::Open { has_answered: true, .. }, SocketEvent::Closed(_)) => self.state = State::Closed,
            (State::Open { .. }, SocketEvent::Closed(cause)) => {
                self.fail(context, resolver, Failure { server: context.config.server.clone(), cause });
            }
            _ => {}
        }
        self.advance(context, resolver);
    }

    pub(super) fn handle_answer(
        &mut self,
        context: &mut Context,
        resolver: &mut Resolver,
        question: &Question,
        answer: Result<Arc<Answer>, Failure>,
    ) {
        if let State::Dialing(dial) = &mut self.state {
            dial.locate.handle_answer(question, answer);
            self.advance(context, resolver);
        }
    }

    pub(super) fn handle_timeout(&mut self, context: &mut Context, resolver: &mut Resolver) {
        if let State::Open { .. } = self.state {
            self.hang_up(context, resolver, Close::Graceful);
        }
        self.advance(context, resolver);
    }

    /// Ends the connection, and fails the queries.
    pub(super) fn reset(&mut self, context: &mut Context, resolver: &mut Resolver, how: Close) {
        self.hang_up(context, resolver, how);
        self.fail(context, resolver, Cause::NetworkChanged.into());
        self.advance(context, resolver);
    }

    fn advance(&mut self, context: &mut Context, resolver: &mut Resolver) {
        if matches!(self.state, State::Closed | State::Resting(..))
            && !self.pending.is_empty()
            && let Some(server) = context.config.server.clone()
        {
            let mut dial = Dial::start(context, resolver, Owner::Tunnel(self.place), &server, Transport::Tls, None);
            dial.pins.clone_from(&self.pins);
            self.state = State::Dialing(Box::new(dial));
        }
        if let State::Dialing(dial) = &mut self.state
            && let Err(failure) = dial.advance(context)
        {
            self.fail(context, resolver, failure);
        }
        let deadline = match &self.state {
            State::Dialing(dial) => dial.deadline(),
            State::Open { .. } if self.pending.is_empty() => Some(context.now + IDLE),
            _ => None,
        };
        context.deadlines.set(Owner::Tunnel(self.place), &mut self.deadline, deadline);
    }

    fn fail(&mut self, context: &mut Context, resolver: &mut Resolver, failure: Failure) {
        self.hang_up(context, resolver, Close::Abort);
        self.pending.clear();
        core::mem::take(&mut self.ids).into_keys().for_each(|key| report(context, key, Err(failure.clone())));
        self.state = State::Resting(context.now + REST, failure);
    }

    fn hang_up(&mut self, context: &mut Context, resolver: &mut Resolver, how: Close) {
        match core::mem::take(&mut self.state) {
            State::Closed | State::Resting(..) => {}
            State::Dialing(mut dial) => dial.stop(context, resolver),
            State::Open { socket, .. } => context.close(socket, how),
        }
    }
}

impl Pending {
    /// A late response to a query that was abandoned may have the ID of a later one.
    fn takes(&self, response: &Message) -> bool {
        response.header.is_response()
            && response.header.opcode == Opcode::QUERY
            && response.questions == core::slice::from_ref(&self.query.question)
    }
}

fn send(context: &mut Context, socket: SocketId, id: u16, query: &Query) {
    context.send(socket, frame(&query.message(id).encode_truncated(512)).unwrap_or_default());
}

fn report(context: &mut Context, key: Key, response: Result<Message, Failure>) {
    context.reports.push_back(Report::Forwarded { key, response });
}
