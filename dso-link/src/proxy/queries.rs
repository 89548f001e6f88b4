//! Ordinary queries: answered at once from the cache, on the first response, or with no data (RFC 8766 section 5.6).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dso_core::server::{Limit, Request};
use dso_core::wire::{Message, Opcode};
use dso_core::{Bytes, Name, Question, Rcode, Record, Time, Type};

use super::reach::{Reach, addresses, cached, host_of, instance_of};
use super::zone::TTL;
use super::{Action, Proxy, Route};
use crate::{Mdns, nsec};

const PATIENCE: Duration = Duration::from_secs(6);
/// The cache may have only some of a name's types, so the link gets this long to tell them all.
const FOR_ALL_TYPES: Duration = Duration::from_secs(1);
/// The least that a record takes of a response.
const SMALLEST_RECORD: usize = 12;
/// A list that is longer than this comes with no additional records.
const MAX_RESOLVED: usize = 32;

/// The queries that wait for the link, by their questions there and the order of their coming.
#[derive(Debug)]
pub(super) struct Queries<R> {
    waiting: BTreeMap<(Question, u64), (Query, R)>,
    timers: BTreeSet<(Time, Question, u64)>,
    last_number: u64,
}

#[derive(Debug)]
struct Query {
    request: Request,
    asked: Question,
    zone: usize,
    came: Time,
    timer: Time,
}

impl<R> Queries<R> {
    pub(super) fn new() -> Self {
        Self { waiting: BTreeMap::new(), timers: BTreeSet::new(), last_number: 0 }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.timers.first().map(|(time, ..)| *time)
    }

    fn at(&self, name: &Name) -> impl Iterator<Item = (Question, u64)> {
        let from = self.waiting.range((Question::new(name.clone(), Type(0)), 0)..).map(|(key, _)| key);
        from.take_while(move |(question, _)| question.name == *name).cloned()
    }

    fn insert(&mut self, key: (Question, u64), query: Query, ticket: R) {
        self.timers.insert((query.timer, key.0.clone(), key.1));
        self.waiting.insert(key, (query, ticket));
    }

    fn remove(&mut self, key: &(Question, u64)) -> Option<(Query, R)> {
        let (query, ticket) = self.waiting.remove(key)?;
        self.timers.remove(&(query.timer, key.0.clone(), key.1));
        Some((query, ticket))
    }
}

impl Query {
    fn is_for_types(&self) -> bool {
        matches!(self.asked.rtype, Type::NSEC | Type::NSEC3)
    }
}

impl<W, R> Proxy<W, R> {
    pub(super) fn ask(&mut self, now: Time, mdns: &mut Mdns, request: Request, ticket: R) {
        let routed = request.question().and_then(|asked| Some((self.route(&asked).ok()?, asked)));
        let Some(((zone, route), asked)) = routed else {
            let response = request.error_response(refusal(&request));
            return self.actions.push_back(Action::Respond(ticket, response));
        };
        let mut query = Query { request, asked, zone, came: now, timer: now + PATIENCE };
        let response = match route {
            Route::Own(records) if query.is_for_types() => self.types_response(&query, records.iter()),
            Route::Own(records) => {
                self.response(&query, records.into_iter().filter(|it| query.asked.matches(it)).collect(), Vec::new())
            }
            Route::Link(question) => match self.try_answer(now, mdns, &query, &question) {
                Some(response) => response,
                None if self.queries.waiting.len() >= self.config.limits.queries => {
                    self.actions.push_back(Action::LimitReached(Limit::ProxyQueries));
                    query.request.error_response(Rcode::SERVFAIL)
                }
                None => {
                    query.timer = if query.is_for_types() { now + FOR_ALL_TYPES } else { query.timer };
                    self.demand.acquire(now, mdns, &question);
                    self.queries.last_number += 1;
                    return self.queries.insert((question, self.queries.last_number), query, ticket);
                }
            },
        };
        self.actions.push_back(Action::Respond(ticket, response));
    }

    /// Looks again at the queries whose time has come, and at those for names that there is news of.
    pub(super) fn review_queries(&mut self, now: Time, mdns: &mut Mdns, names: BTreeSet<Name>) {
        let due = self.queries.timers.iter().take_while(|(time, ..)| *time <= now);
        let due = due.map(|(_, question, number)| (question.clone(), *number));
        for key in BTreeSet::from_iter(due.chain(names.iter().flat_map(|name| self.queries.at(name)))) {
            let Some((mut query, ticket)) = self.queries.remove(&key) else { continue };
            if let Some(response) = self.try_answer(now, mdns, &query, &key.0) {
                self.demand.release(now, mdns, &key.0);
                self.actions.push_back(Action::Respond(ticket, response));
            } else {
                query.timer = if query.timer <= now { query.came + PATIENCE } else { query.timer };
                self.queries.insert(key, query, ticket);
            }
        }
    }

    pub(super) fn fail_queries(&mut self, now: Time, mdns: &mut Mdns) {
        for ((question, _), (query, ticket)) in std::mem::replace(&mut self.queries, Queries::new()).waiting {
            self.demand.release(now, mdns, &question);
            self.actions.push_back(Action::Respond(ticket, query.request.error_response(Rcode::SERVFAIL)));
        }
    }

    fn try_answer(&self, now: Time, mdns: &Mdns, query: &Query, question: &Question) -> Option<Bytes> {
        let (zone, distance) =
            (&self.zones[query.zone], Reach::of_client(query.request.peer().address, &self.config, mdns));
        let room = query.request.response_limit() / SMALLEST_RECORD;
        let found = Vec::from_iter(self.usable(mdns, mdns.records(question), distance).take(room));
        let all_unusable =
            || mdns.records(question).map(|record| self.demand.is_decided(&record, mdns)).min() == Some(true);
        // Another device may yet add an instance that is of use.
        let is_known = !found.is_empty() || question.rtype != Type::PTR && all_unusable() || mdns.is_denied(question);
        if now < query.came + PATIENCE && (!is_known || query.is_for_types() && now < query.came + FOR_ALL_TYPES) {
            return None;
        }
        if query.is_for_types() {
            return Some(self.types_response(query, found.iter()));
        }
        let more = if found.len() > MAX_RESOLVED { BTreeSet::new() } else { additional(&found, mdns) };
        let more = self.usable(mdns, more.into_iter(), distance).filter_map(|record| {
            let home = self.config.hosts.as_ref().filter(|_| record.as_address().is_some());
            self.zones.iter().find(|zone| Some(&zone.origin) == home).unwrap_or(zone).translate(&record)
        });
        let answers =
            found.iter().filter_map(|record| Some(zone.translate(record)?.with_name(query.asked.name.clone())));
        Some(self.response(query, answers.collect(), more.collect()))
    }

    fn response(&self, query: &Query, mut answers: Vec<Record>, mut additionals: Vec<Record>) -> Bytes {
        // The members of an RRset come from different devices, and must have one TTL (RFC 2181 section 5.2).
        let ttl = answers.iter().chain(&additionals).map(Record::ttl).fold(TTL, u32::min);
        answers.iter_mut().chain(&mut additionals).for_each(|record| *record = record.clone().with_ttl(ttl));
        let soa = answers.is_empty().then(|| self.zones[query.zone].soa(&self.config));
        query.request.authoritative_response([answers, soa.into_iter().collect(), additionals])
    }

    /// Section 5.5.3. An NSEC3 record could not have the name that was asked, so NSEC tells the same beside no data.
    fn types_response<'a>(&self, query: &Query, records: impl Iterator<Item = &'a Record>) -> Bytes {
        let (name, types) = (&query.asked.name, BTreeSet::from_iter(records.map(Record::rtype)));
        let next = name.child([0]).unwrap_or_else(|_| name.clone());
        let listing =
            nsec::listing(name, &next, TTL, types.iter().copied().chain([Type::NSEC])).filter(|_| !types.is_empty());
        match listing {
            Some(listing) if query.asked.rtype == Type::NSEC3 => {
                let authorities = vec![self.zones[query.zone].soa(&self.config), listing];
                query.request.authoritative_response([Vec::new(), authorities, Vec::new()])
            }
            listing => self.response(query, listing.into_iter().collect(), Vec::new()),
        }
    }
}

fn refusal(request: &Request) -> Rcode {
    match Message::decode(request.message()).map(|message| (message.header.opcode, message.questions.len())) {
        Ok((Opcode::QUERY | Opcode::UPDATE | Opcode::NOTIFY, 1)) => Rcode::REFUSED,
        Ok((Opcode::QUERY | Opcode::UPDATE | Opcode::NOTIFY, _)) | Err(_) => Rcode::FORMERR,
        Ok(_) => Rcode::NOTIMP,
    }
}

/// What the asker will want next, as far as it is cached (RFC 6763 section 12).
fn additional(answers: &[Record], mdns: &Mdns) -> BTreeSet<Record> {
    let describe = |instance: Name| cached(&instance, Type::SRV, mdns).chain(cached(&instance, Type::TXT, mdns));
    let mut more = BTreeSet::from_iter(answers.iter().filter_map(instance_of).flat_map(describe));
    let hosts = Vec::from_iter(answers.iter().chain(&more).filter_map(host_of));
    more.extend(hosts.iter().flat_map(|host| addresses(host, mdns)));
    more
}
