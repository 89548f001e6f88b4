//! Ordinary queries: answered at once from the cache, on the first response, or with no data (RFC 8766 section 5.6).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dso_core::server::{Limit, Request};
use dso_core::wire::{Message, Opcode};
use dso_core::{Bytes, Name, Question, Rcode, Record, Time, Type};

use super::zone::TTL;
use super::{Action, Proxy, Route};
use crate::reach::{Reach, addresses, cached, has_told_all, host_of, instance_of};
use crate::{Mdns, nsec};

const PATIENCE: Duration = Duration::from_secs(6);
/// The cache may have only some of a name's types, or of what a list goes by. The link gets this long for the rest.
const FOR_THE_REST: Duration = Duration::from_secs(1);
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
    distance: Reach,
}

/// How far the cache answers a question.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Knowledge {
    None,
    Part,
    Enough,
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

    fn is_ripe(&self, now: Time, knowledge: Knowledge) -> bool {
        match knowledge {
            Knowledge::Enough if !self.is_for_types() => true,
            Knowledge::Enough | Knowledge::Part => now >= self.came + FOR_THE_REST,
            Knowledge::None => now >= self.came + PATIENCE,
        }
    }
}

impl<W, R> Proxy<W, R> {
    pub(super) fn ask(&mut self, now: Time, mdns: &mut Mdns, request: Request, ticket: R) {
        let routed = request.question().and_then(|asked| Some((self.route(&asked).ok()?, asked)));
        let Some(((zone, route), asked)) = routed else {
            let response = request.error_response(refusal(&request));
            return self.actions.push_back(Action::Respond(ticket, response));
        };
        let distance = Reach::of_client(request.peer().address, &self.config, mdns);
        let query = Query { request, asked, zone, came: now, timer: now + FOR_THE_REST, distance };
        let response = match route {
            Route::Own(records) if query.is_for_types() => self.types_response(&query, records.iter()),
            Route::Own(records) => {
                self.response(&query, records.into_iter().filter(|it| query.asked.matches(it)).collect(), Vec::new())
            }
            Route::Link(question) if query.is_ripe(now, self.knowledge(mdns, &question, distance)) => {
                self.answer(mdns, &query, &question)
            }
            Route::Link(_) if self.queries.waiting.len() >= self.config.limits.queries => {
                self.actions.push_back(Action::LimitReached(Limit::ProxyQueries));
                query.request.error_response(Rcode::SERVFAIL)
            }
            Route::Link(question) => {
                self.demand.acquire(now, mdns, &question);
                self.queries.last_number += 1;
                return self.queries.insert((question, self.queries.last_number), query, ticket);
            }
        };
        self.actions.push_back(Action::Respond(ticket, response));
    }

    /// Looks again at the queries whose time has come, and at those for names that there is news of.
    pub(super) fn review_queries(&mut self, now: Time, mdns: &mut Mdns, names: BTreeSet<Name>) {
        let due = self.queries.timers.iter().take_while(|(time, ..)| *time <= now);
        let due = due.map(|(_, question, number)| (question.clone(), *number));
        let mut known = BTreeMap::new();
        for key in BTreeSet::from_iter(due.chain(names.iter().flat_map(|name| self.queries.at(name)))) {
            let Some((mut query, ticket)) = self.queries.remove(&key) else { continue };
            let knowledge = known.entry((key.0.clone(), query.distance));
            if query.is_ripe(now, *knowledge.or_insert_with(|| self.knowledge(mdns, &key.0, query.distance))) {
                let response = self.answer(mdns, &query, &key.0);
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

    fn knowledge(&self, mdns: &Mdns, question: &Question, distance: Reach) -> Knowledge {
        let is_decided = |record: Record| host_of(&record).is_none_or(|host| has_told_all(&host, mdns));
        match self.usable(mdns, mdns.records(question), distance).next() {
            Some(_) if mdns.records(question).any(|it| self.demand.is_unresolved(&it, mdns)) => Knowledge::Part,
            Some(_) => Knowledge::Enough,
            None if mdns.is_denied(question) => Knowledge::Enough,
            // Another device may yet add an instance that is of use.
            None if question.rtype == Type::PTR => Knowledge::None,
            None if mdns.records(question).map(is_decided).min() == Some(true) => Knowledge::Enough,
            None => Knowledge::None,
        }
    }

    fn answer(&self, mdns: &Mdns, query: &Query, question: &Question) -> Bytes {
        let (zone, distance) = (&self.zones[query.zone], query.distance);
        let room = query.request.response_limit() / SMALLEST_RECORD;
        let found = Vec::from_iter(self.usable(mdns, mdns.records(question), distance).take(room));
        if query.is_for_types() {
            return self.types_response(query, found.iter());
        }
        let more = if found.len() > MAX_RESOLVED { BTreeSet::new() } else { additional(&found, mdns) };
        let more = self.usable(mdns, more.into_iter(), distance).filter_map(|record| {
            let home = self.config.hosts.as_ref().filter(|_| record.as_address().is_some());
            self.zones.iter().find(|zone| Some(&zone.origin) == home).unwrap_or(zone).translate(&record)
        });
        let answers =
            found.iter().filter_map(|record| Some(zone.translate(record)?.with_name(query.asked.name.clone())));
        self.response(query, answers.collect(), more.collect())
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
