//! The ordinary queries that a relay forwards.
//!
//! Equal queries share one upstream, and a failure is remembered for longer than a query may take. So a query that
//! comes back round a ring of relays waits for itself, fails in time, and starts no other.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;
use core::time::Duration;

use super::{Action, Actions};
use crate::client::{Cause, Failure, Query};
use crate::server::{Limit, Request};
use crate::util::{Arena, Deadlines, Key};
use crate::wire::{Flags, MAX_DATAGRAM, Message, Opcode};
use crate::{Client, Question, Rcode, Record, Time, Type};

/// Less than the five seconds that stub resolvers commonly wait.
const TIMEOUT: Duration = Duration::from_secs(4);
const FAILURE_MEMORY: Duration = Duration::from_secs(5);
const MAX_FAILURES: usize = 16_384;

#[derive(Debug)]
pub(super) struct Queries<R> {
    limit: usize,
    flights: Arena<Flight<R>>,
    by_query: BTreeMap<Query, Key>,
    deadlines: Deadlines<Key>,
    /// The requests of all flights.
    waiting: usize,
    failures: BTreeMap<Query, Rcode>,
    /// When each of those is forgotten, oldest first.
    failure_ends: VecDeque<(Time, Query)>,
}

#[derive(Debug)]
struct Flight<R> {
    query: Query,
    requests: Vec<(Request, R)>,
    deadline: Option<Time>,
}

/// What to ask upstream, or the code with which to turn the request down. Nothing else of it leaves the relay.
pub(super) fn read(request: &Request, serves: impl Fn(&Question) -> bool) -> Result<Query, Rcode> {
    let message = Message::decode(request.message()).map_err(|_| Rcode::FORMERR)?;
    // A relay can neither check a signature, nor sign the response.
    let is_signed = message.additionals.iter().any(|record| matches!(record.rtype(), Type::TSIG | Type::SIG));
    match (message.header.opcode, &message.questions[..]) {
        _ if message.edns.as_ref().is_some_and(|edns| edns.version > 0) => Err(Rcode::BADVERS),
        (Opcode::QUERY, [question]) if serves(question) && !is_signed && request.message().len() <= MAX_DATAGRAM => {
            Ok(Query {
                question: question.clone(),
                dnssec_ok: message.edns.as_ref().is_some_and(|edns| edns.dnssec_ok),
                checking_disabled: message.header.flags.contains(Flags::CD),
            })
        }
        (Opcode::QUERY, [_]) | (Opcode::UPDATE | Opcode::NOTIFY, _) => Err(Rcode::REFUSED),
        (Opcode::QUERY, _) => Err(Rcode::FORMERR),
        _ => Err(Rcode::NOTIMP),
    }
}

impl<R> Queries<R> {
    pub(super) fn new(limit: usize) -> Self {
        let (flights, by_query, deadlines, waiting, failures, failure_ends) = Default::default();
        Self { limit, flights, by_query, deadlines, waiting, failures, failure_ends }
    }

    pub(super) fn ask<W>(
        &mut self,
        now: Time,
        client: &mut Client,
        query: Query,
        request: (Request, R),
        actions: &mut Actions<W, R>,
    ) {
        self.forget_failures(now);
        if let Some(&rcode) = self.failures.get(&query) {
            return actions.push_back(respond(request, Err(rcode)));
        }
        if self.waiting >= self.limit {
            return actions.extend([Action::LimitReached(Limit::RelayQueries), respond(request, Err(Rcode::SERVFAIL))]);
        }
        let key = *self.by_query.entry(query).or_insert_with_key(|query| {
            self.flights.insert_with(|key| {
                let mut flight = Flight { query: query.clone(), requests: Vec::new(), deadline: None };
                self.deadlines.set(key, &mut flight.deadline, Some(now + TIMEOUT));
                client.forward(now, key, query.clone());
                flight
            })
        });
        if let Some(flight) = self.flights.get_mut(key) {
            flight.requests.push(request);
            self.waiting += 1;
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.deadlines.next()
    }

    pub(super) fn advance<W>(&mut self, now: Time, client: &mut Client, actions: &mut Actions<W, R>) {
        loop {
            if let Some((key, response)) = client.poll_forwarded() {
                self.finish(now, key, response, actions);
            } else if let Some(key) = self.deadlines.first_due(now) {
                client.abandon(now, key);
                self.finish(now, key, Err(Cause::Timeout.into()), actions);
            } else {
                return;
            }
        }
    }

    pub(super) fn close<W>(&mut self, now: Time, client: &mut Client, actions: &mut Actions<W, R>) {
        for key in self.flights.keys() {
            client.abandon(now, key);
            let requests = self.remove(key).into_iter().flat_map(|flight| flight.requests);
            actions.extend(requests.map(|request| respond(request, Err(Rcode::SERVFAIL))));
        }
    }

    fn finish<W>(&mut self, now: Time, key: Key, response: Result<Message, Failure>, actions: &mut Actions<W, R>) {
        let Some(Flight { query, requests, .. }) = self.remove(key) else { return };
        let outcome = match response {
            Ok(response) if matches!(response.header.rcode, Rcode::NOERROR | Rcode::NXDOMAIN) => Ok(response),
            Ok(Message { header, .. }) => Err(passed_on(header.rcode)),
            Err(Failure { cause: Cause::Query(rcode), .. }) => Err(passed_on(rcode)),
            Err(failure) => {
                actions.push_back(Action::Report(query.question.clone(), failure));
                Err(Rcode::SERVFAIL)
            }
        };
        actions.extend(requests.into_iter().map(|request| respond(request, outcome.as_ref().map_err(|&rcode| rcode))));
        if let Err(rcode) = outcome {
            self.failures.insert(query.clone(), rcode);
            self.failure_ends.push_back((now + FAILURE_MEMORY, query));
            self.forget_failures(now);
        }
    }

    fn remove(&mut self, key: Key) -> Option<Flight<R>> {
        let mut flight = self.flights.remove(key)?;
        self.by_query.remove(&flight.query);
        self.deadlines.set(key, &mut flight.deadline, None);
        self.waiting -= flight.requests.len();
        Some(flight)
    }

    fn forget_failures(&mut self, now: Time) {
        while let Some((_, query)) =
            self.failure_ends.pop_front_if(|(ends, _)| *ends <= now || self.failures.len() > MAX_FAILURES)
        {
            self.failures.remove(&query);
        }
    }
}

/// Any other error is about the relay's own query, and would mislead the client about its.
fn passed_on(rcode: Rcode) -> Rcode {
    if matches!(rcode, Rcode::REFUSED | Rcode::NOTAUTH | Rcode::YXDOMAIN) { rcode } else { Rcode::SERVFAIL }
}

/// The response has neither AA nor AD, since the relay is no authority and validates nothing.
fn respond<W, R>((request, ticket): (Request, R), upstream: Result<&Message, Rcode>) -> Action<W, R> {
    let Ok(query) = Message::decode(request.message()) else {
        return Action::Respond(ticket, request.error_response(Rcode::FORMERR));
    };
    let mut response = query.response(upstream.map_or_else(|rcode| rcode, |upstream| upstream.header.rcode));
    if let Ok(upstream) = upstream {
        let data = |records: &[Record]| records.iter().filter(|record| record.rtype().is_data()).cloned().collect();
        [response.answers, response.authorities, response.additionals] =
            [&upstream.answers[..], &upstream.authorities, &upstream.additionals].map(data);
        response.header.flags |= upstream.header.flags & Flags::TC;
    }
    // With RA, a referral would pass for the news that there are no such records.
    if !upstream.is_ok_and(is_referral) {
        response.header.flags |= Flags::RA;
    }
    let limit = if request.connection().is_some() { usize::MAX } else { query.datagram_limit() };
    Action::Respond(ticket, response.encode_truncated(limit.min(request.response_limit())).into())
}

fn is_referral(response: &Message) -> bool {
    response.header.rcode == Rcode::NOERROR
        && response.answers.is_empty()
        && response.header.flags & (Flags::AA | Flags::RA) == Flags::NONE
        && !response.authorities.iter().any(|record| record.rtype() == Type::SOA)
}
