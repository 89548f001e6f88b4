//! A [`Client`] as the source of a [`Server`](crate::Server): many subscribers for one subscription upstream.

mod queries;
mod topics;

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use bytes::Bytes;

use self::queries::Queries;
use self::topics::Topics;
use crate::client::Failure;
use crate::server::{Limit, Request};
use crate::util::earliest;
use crate::{Change, Client, Name, Question, Record, Refusal, Time};

/// Serves watches by subscribing upstream, once for each question, and ordinary queries by forwarding them.
///
/// It works through a client of its own, which every call is given and whose host runs it as any other. `W` and `R`
/// are whatever the caller knows a watch and a request by.
#[derive(Debug)]
pub struct Relay<W, R> {
    zones: Vec<Name>,
    topics: Topics<W>,
    queries: Queries<R>,
    actions: Actions<W, R>,
}

type Actions<W, R> = VecDeque<Action<W, R>>;

/// The most that a relay takes on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Questions that are subscribed to upstream; 50,000 by default.
    pub questions: usize,
    /// Ordinary queries that wait for their answers; 2,048 by default.
    pub queries: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { questions: 50_000, queries: 2048 }
    }
}

/// Something that a relay's server must be told, in the order given.
#[derive(Debug)]
pub enum Action<W, R> {
    /// Give this watch its whole set.
    Answer(W, Vec<Record>),
    /// Turn this watch down, or end it.
    Refuse(W, Refusal),
    /// Give this to [`Server::apply_by_question`](crate::Server::apply_by_question).
    Publish(Vec<(Question, Change)>),
    /// Send this response.
    Respond(R, Bytes),
    /// For the log: upstream has failed this question, in a subscription or a query.
    Report(Question, Failure),
    /// For the log: someone was turned away at this limit.
    LimitReached(Limit),
}

impl<W: Clone + PartialEq, R> Relay<W, R> {
    /// A relay for the names in `zones`. It takes `client` over, which must have no subscriptions and no other use.
    pub fn new(client: &mut Client, zones: impl IntoIterator<Item = Name>, limits: Limits) -> Self {
        client.become_relay();
        let (topics, queries) = (Topics::new(limits.questions), Queries::new(limits.queries));
        Self { zones: zones.into_iter().collect(), topics, queries, actions: VecDeque::new() }
    }

    /// Takes a server's watch. It is answered once a whole set is known, and refused as soon as upstream is lost.
    pub fn watch(&mut self, now: Time, client: &mut Client, question: &Question, watch: W) {
        match serves(&self.zones, question) {
            Ok(()) => self.topics.watch(now, client, question, watch, &mut self.actions),
            Err(refusal) => self.actions.push_back(Action::Refuse(watch, refusal)),
        }
    }

    /// Takes the end of a watch.
    pub fn unwatch(&mut self, now: Time, question: &Question, watch: &W) {
        self.topics.unwatch(now, question, watch);
    }

    /// Takes a server's request, which gets exactly one response, within four seconds. Only queries are forwarded.
    pub fn request(&mut self, now: Time, client: &mut Client, request: Request, ticket: R) {
        match queries::read(&request, |question| serves(&self.zones, question).is_ok()) {
            Ok(query) => self.queries.ask(now, client, query, (request, ticket), &mut self.actions),
            Err(rcode) => self.actions.push_back(Action::Respond(ticket, request.error_response(rcode))),
        }
    }

    /// Passes a subscriber's RECONFIRM on, if the record came by Push and was not passed on a moment ago.
    pub fn reconfirm(&mut self, now: Time, client: &mut Client, record: &Record) {
        self.topics.reconfirm(now, client, record);
    }

    /// When to call [`advance`](Self::advance) at the latest.
    pub fn deadline(&self) -> Option<Time> {
        earliest([self.topics.deadline(), self.queries.deadline()])
    }

    /// Takes the client's news, and acts on the timers that have run out. Call it after any other call to either.
    pub fn advance(&mut self, now: Time, client: &mut Client) {
        self.topics.advance(now, client, &mut self.actions);
        self.queries.advance(now, client, &mut self.actions);
    }

    /// The next thing to tell the server.
    pub fn poll_action(&mut self) -> Option<Action<W, R>> {
        self.actions.pop_front()
    }

    /// Refuses every watch and fails every query, as is due when the client is closed.
    pub fn close(&mut self, now: Time, client: &mut Client) {
        self.topics.close(now, client, &mut self.actions);
        self.queries.close(now, client, &mut self.actions);
    }

    /// The number of questions that are subscribed to upstream.
    pub fn questions(&self) -> usize {
        self.topics.len()
    }
}

fn serves(zones: &[Name], question: &Question) -> Result<(), Refusal> {
    if !zones.iter().any(|zone| question.name.is_within(zone)) {
        return Err(Refusal::NotAuthoritative);
    }
    // A transfer, for one, is no question for records.
    if question.rtype.is_data() || question.rtype == crate::Type::ANY { Ok(()) } else { Err(Refusal::Forbidden) }
}
