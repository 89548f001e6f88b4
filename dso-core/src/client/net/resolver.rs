//! A stub resolver: ordinary queries over UDP, over TCP when the answer is truncated, and over TLS for pins.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use super::cache::{Answer, Cache};
use super::{Context, Owner, Report, Servers, SocketEvent};
use crate::client::{self, Cause, Endpoint, Failure, SocketId};
use crate::session::Close;
use crate::util::{Arena, Key};
use crate::wire::{Deframer, Flags, Header, Message, Opcode, Reader, frame};
use crate::{Question, Rcode, Time, Transport, Type};

/// Each query has a socket of its own, for the sake of a random port, so only this many run at once.
const MAX_RUNNING: usize = 64;
const MAX_RUNNING_FOR_RELAY: usize = 512;
/// The wait for each server, in each round of them.
const WAITS: [Duration; 3] = [Duration::from_secs(1), Duration::from_secs(2), Duration::from_secs(4)];
const TCP_WAIT: Duration = Duration::from_secs(5);
/// Pins that are in doubt are asked for again once they are this old.
const DOUBTED_AGE: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub(in crate::client) struct Resolver {
    queries: Arena<Query>,
    by_purpose: BTreeMap<Purpose, Key>,
    by_owner: BTreeMap<Owner, Vec<Key>>,
    /// The queries that wait for their turn, by ticket.
    queue: BTreeMap<u64, Key>,
    tickets: u64,
    cache: Cache,
    /// The last server to answer, which is asked first.
    favourite: Option<SocketAddr>,
}

/// Those who ask the same share one query.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Purpose {
    asked: client::Query,
    servers: Servers,
    cached: bool,
}

#[derive(Debug)]
struct Query {
    purpose: Purpose,
    owners: BTreeSet<Owner>,
    ticket: u64,
    /// The attempts that are left.
    plan: VecDeque<Step>,
    attempt: Option<Attempt>,
    /// The latest last.
    failures: Vec<Failure>,
    deadline: Option<Time>,
}

#[derive(Clone, Copy, Debug)]
struct Step {
    server: SocketAddr,
    wait: Duration,
    transport: Transport,
    edns: bool,
}

#[derive(Debug)]
struct Attempt {
    step: Step,
    socket: SocketId,
    id: u16,
    stream: Deframer,
}

/// What a response means for its query.
enum Verdict {
    Answer(Message),
    /// This server can answer, but must be asked in another way.
    Again(Step),
    /// This server will not answer.
    Useless(Cause),
}

impl Resolver {
    /// Asks the resolvers, unless the answer is in the cache.
    pub(in crate::client) fn look_up(&mut self, context: &mut Context, owner: Owner, question: Question) {
        match self.cache.get(context.now, &question) {
            Some(answer) => context.reports.push_back(Report::Answer { owner, question, answer: Ok(answer) }),
            None => {
                let servers = Servers::plain(&context.config.resolvers);
                self.ask(context, owner, Purpose { asked: question.into(), servers, cached: true });
            }
        }
    }

    /// Asks the resolvers that can vouch for an answer, unless it is in the cache and there is no reason to doubt it.
    pub(in crate::client) fn look_up_pins(
        &mut self,
        context: &mut Context,
        owner: Owner,
        question: Question,
        is_in_doubt: bool,
    ) {
        let will_do = |answer: &Arc<Answer>| !is_in_doubt || context.now < answer.received + DOUBTED_AGE;
        match self.cache.get(context.now, &question).filter(will_do) {
            Some(answer) => context.reports.push_back(Report::Answer { owner, question, answer: Ok(answer) }),
            None => {
                let servers = Servers::plain(context.config.local_resolvers());
                self.ask(context, owner, Purpose { asked: question.into(), servers, cached: true });
            }
        }
    }

    /// Asks these servers afresh.
    pub(in crate::client) fn poll(
        &mut self,
        context: &mut Context,
        owner: Owner,
        question: Question,
        servers: Servers,
    ) {
        self.ask(context, owner, Purpose { asked: question.into(), servers, cached: false });
    }

    /// Asks the resolvers afresh, for their whole response.
    pub(super) fn forward(&mut self, context: &mut Context, key: Key, asked: client::Query) {
        let servers = Servers::plain(&context.config.resolvers);
        self.ask(context, Owner::Forward(key), Purpose { asked, servers, cached: false });
    }

    /// Drops the owner's interest in its queries, and those that no one else waits for.
    pub(in crate::client) fn cancel(&mut self, context: &mut Context, owner: Owner) {
        for key in self.by_owner.remove(&owner).unwrap_or_default() {
            let Some(query) = self.queries.get_mut(key) else { continue };
            query.owners.remove(&owner);
            if query.owners.is_empty() {
                self.remove(context, key);
            }
        }
        self.start_queued(context);
    }

    pub(super) fn forget_answers(&mut self) {
        (self.cache, self.favourite) = Default::default();
    }

    pub(super) fn handle_socket(&mut self, context: &mut Context, key: Key, event: SocketEvent<'_>) {
        let Some(query) = self.queries.get_mut(key) else { return };
        let Some(attempt) = &mut query.attempt else { return };
        let (asked, server) = (&query.purpose.asked, attempt.step.server);
        let verdict = match event {
            SocketEvent::Connected => return attempt.send(context, asked),
            SocketEvent::Input(bytes) => attempt.receive(&asked.question, bytes),
            SocketEvent::Closed(cause) => Some(Verdict::Useless(cause)),
        };
        match verdict {
            None => return,
            Some(Verdict::Answer(response)) => {
                if query.purpose.servers.pins.is_none() {
                    self.favourite = Some(server);
                }
                self.finish(context, key, Ok((server, response)));
            }
            Some(Verdict::Again(step)) => {
                query.plan.push_front(step);
                self.try_next(context, key);
            }
            Some(Verdict::Useless(cause)) => {
                query.plan.retain(|step| step.server != server);
                query.failures.push(Failure::at(query.purpose.servers.at(server), cause));
                self.try_next(context, key);
            }
        }
        self.start_queued(context);
    }

    pub(super) fn handle_timeout(&mut self, context: &mut Context, key: Key) {
        let Some(query) = self.queries.get_mut(key) else { return };
        if let Some(attempt) = &query.attempt {
            query.failures.push(Failure::at(query.purpose.servers.at(attempt.step.server), Cause::Timeout));
        }
        self.try_next(context, key);
        self.start_queued(context);
    }

    fn ask(&mut self, context: &mut Context, owner: Owner, purpose: Purpose) {
        let key = *self.by_purpose.entry(purpose.clone()).or_insert_with(|| {
            let mut servers: Vec<_> = purpose.servers.addresses.iter().map(|&(address, _)| address).collect();
            servers.sort_by_key(|&server| Some(server) != self.favourite);
            let (transport, waits) = match purpose.servers.pins {
                Some(_) => (Transport::Tls, &[TCP_WAIT][..]),
                None => (Transport::Udp, &WAITS[..]),
            };
            let round = |&wait| servers.iter().map(move |&server| Step { server, wait, transport, edns: true });
            let plan = waits.iter().flat_map(round).collect();
            self.tickets += 1;
            let (owners, attempt, failures, deadline) = Default::default();
            let key =
                self.queries.insert(Query { purpose, owners, ticket: self.tickets, plan, attempt, failures, deadline });
            self.queue.insert(self.tickets, key);
            key
        });
        if self.queries.get_mut(key).is_some_and(|query| query.owners.insert(owner)) {
            self.by_owner.entry(owner).or_default().push(key);
        }
        self.start_queued(context);
    }

    fn start_queued(&mut self, context: &mut Context) {
        let most = if context.is_relay { MAX_RUNNING_FOR_RELAY } else { MAX_RUNNING };
        while self.queries.len() - self.queue.len() < most
            && let Some((_, key)) = self.queue.pop_first()
        {
            self.try_next(context, key);
        }
    }

    fn try_next(&mut self, context: &mut Context, key: Key) {
        let Some(query) = self.queries.get_mut(key) else { return };
        let Some(step) = query.plan.pop_front() else {
            let failure = query.failure();
            return self.finish(context, key, Err(failure));
        };
        let (server, pins) = (query.purpose.servers.at(step.server), query.purpose.servers.pins.clone());
        let socket = context.connect(Owner::Query(key), step.server, step.transport, server, pins.unwrap_or_default());
        let attempt = Attempt { step, socket, id: context.random.u16(), stream: Deframer::new() };
        if let Some(old) = query.attempt.replace(attempt) {
            context.close(old.socket, Close::Abort);
        }
        context.deadlines.set(Owner::Query(key), &mut query.deadline, Some(context.now + step.wait));
    }

    fn finish(&mut self, context: &mut Context, key: Key, outcome: Result<(SocketAddr, Message), Failure>) {
        let Some(Query { purpose, owners, .. }) = self.remove(context, key) else { return };
        let answer =
            outcome.clone().map(|(server, response)| Arc::new(Answer::new(context, server, response, !purpose.cached)));
        if let (Ok(answer), true) = (&answer, purpose.cached) {
            self.cache.insert(context.now, &purpose.asked.question, answer);
        }
        for owner in owners {
            let mut keys = self.by_owner.remove(&owner).unwrap_or_default();
            keys.retain(|&other| other != key);
            if !keys.is_empty() {
                self.by_owner.insert(owner, keys);
            }
            context.reports.push_back(match owner {
                Owner::Forward(key) => Report::Forwarded { key, response: outcome.clone().map(|(_, it)| it) },
                _ => Report::Answer { owner, question: purpose.asked.question.clone(), answer: answer.clone() },
            });
        }
    }

    fn remove(&mut self, context: &mut Context, key: Key) -> Option<Query> {
        let mut query = self.queries.remove(key)?;
        self.by_purpose.remove(&query.purpose);
        self.queue.remove(&query.ticket);
        context.deadlines.set(Owner::Query(key), &mut query.deadline, None);
        if let Some(attempt) = query.attempt.take() {
            context.close(attempt.socket, Close::Graceful);
        }
        Some(query)
    }
}

impl Query {
    /// The latest failure, but a certificate only if every server had a bad one, at any of its addresses.
    fn failure(&self) -> Failure {
        let certificates = || self.failures.iter().filter(|failure| matches!(failure.cause, Cause::Certificate(_)));
        let is_rejected = |server: &Option<Endpoint>| certificates().any(|failure| failure.server == *server);
        let other = self.failures.iter().rfind(|failure| !is_rejected(&failure.server));
        other.or(certificates().next()).cloned().unwrap_or_else(|| Cause::NoResolver.into())
    }
}

impl Attempt {
    fn send(&self, context: &mut Context, asked: &client::Query) {
        let mut query = asked.message(self.id);
        query.edns.take_if(|_| !self.step.edns);
        // Only a query that has the bit is told whether its answer was validated.
        if context.config.tlsa || context.config.looks_up_ds() {
            query.header.flags |= Flags::AD;
        }
        let wire = query.encode_truncated(512);
        let wire = if self.step.transport == Transport::Udp { wire } else { frame(&wire).unwrap_or_default() };
        context.send(self.socket, wire);
    }

    fn receive(&mut self, question: &Question, bytes: &[u8]) -> Option<Verdict> {
        if self.step.transport == Transport::Udp {
            return self.judge(question, bytes);
        }
        self.stream.push(bytes);
        while let Some(wire) = self.stream.pop() {
            if let Some(verdict) = self.judge(question, &wire) {
                return Some(verdict);
            }
        }
        None
    }

    /// Whatever is not the response to this very query is passed over, so that a forgery cannot even end the wait.
    fn judge(&self, question: &Question, wire: &[u8]) -> Option<Verdict> {
        let mut reader = Reader::new(wire);
        let (header, [questions, ..]) = Header::read(&mut reader).ok()?;
        if !header.is_response() || (header.id, header.opcode) != (self.id, Opcode::QUERY) {
            return None;
        }
        // RFC 6891 section 7. A server that cannot read a query may not be able to repeat its question.
        let predates_edns = header.rcode == Rcode::FORMERR && self.step.edns;
        if !(predates_edns && questions == 0 || questions == 1 && reader.question().ok()? == *question) {
            return None;
        }
        if predates_edns {
            return Some(Verdict::Again(Step { edns: false, ..self.step }));
        }
        if header.flags.contains(Flags::TC) {
            let again = Step { transport: Transport::Tcp, wait: TCP_WAIT, ..self.step };
            return (self.step.transport == Transport::Udp).then_some(Verdict::Again(again));
        }
        let response = Message::decode(wire).ok()?;
        let in_authority = |rtype| response.authorities.iter().any(|record| record.rtype() == rtype);
        let vouched = header.flags.contains(Flags::AA) || header.flags.contains(Flags::RA) || in_authority(Type::SOA);
        Some(match response.header.rcode {
            Rcode::NOERROR if response.answers.is_empty() && !vouched => Verdict::Useless(Cause::Referral),
            Rcode::NOERROR | Rcode::NXDOMAIN => Verdict::Answer(response),
            rcode => Verdict::Useless(Cause::Query(rcode)),
        })
    }
}
