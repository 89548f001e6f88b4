//! Answers to ordinary queries, and keeping them for their TTL.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use super::Context;
use crate::wire::{Flags, Message};
use crate::{Name, Question, Record, Time, Type};

const MAX_ENTRIES: usize = 16_384;
/// Discovery's answers are small. A large one is used, but not kept.
const MAX_ENTRY_BYTES: usize = 4096;
const MAX_TTL: u32 = 86_400;
/// For a negative answer that came without an SOA record.
const DEFAULT_TTL: u32 = 30;
const MAX_ALIASES: usize = 8;

/// A response that says what the records are, or that there are none.
#[derive(Debug)]
pub(in crate::client) struct Answer {
    pub(in crate::client) server: SocketAddr,
    pub(in crate::client) records: Vec<Record>,
    /// The SOA record of the authority section.
    pub(in crate::client) soa: Option<Record>,
    pub(in crate::client) received: Time,
    /// Whether it answers a poll, and not a look-up.
    pub(in crate::client) is_polled: bool,
    /// Whether a resolver that can vouch for it has set the AD bit.
    pub(in crate::client) is_validated: bool,
}

impl Answer {
    pub(super) fn new(context: &Context, server: SocketAddr, response: Message, is_polled: bool) -> Self {
        let can_vouch = !is_polled && context.config.local_resolvers().any(|&local| local == server);
        let is_validated = can_vouch && response.header.flags.contains(Flags::AD);
        let soa = response.authorities.into_iter().find(|record| record.rtype() == Type::SOA);
        Self { server, records: response.answers, soa, received: context.now, is_polled, is_validated }
    }

    /// The records that `question` asks for, behind any aliases.
    pub(in crate::client) fn resolve<'a>(&'a self, question: &'a Question) -> impl Iterator<Item = &'a Record> {
        let aliases = core::iter::successors(Some(question.name.clone()), |name| self.alias_of(name));
        let owner = aliases.take(MAX_ALIASES + 1).last();
        self.records
            .iter()
            .filter(move |record| record.rtype() == question.rtype && Some(record.name()) == owner.as_ref())
    }

    pub(in crate::client) fn alias_of(&self, name: &Name) -> Option<Name> {
        self.records.iter().filter(|record| record.name() == name).find_map(Record::as_cname)
    }

    /// How long `records`, which are some of this answer's, hold. None at all hold as RFC 2308 section 5 says.
    pub(in crate::client) fn ttl_of<'a>(&self, records: impl Iterator<Item = &'a Record>) -> Duration {
        let negative = || self.soa.as_ref().and_then(|soa| Some(soa.ttl().min(soa.as_soa()?.minimum)));
        let ttl = records.map(Record::ttl).min().or_else(negative).unwrap_or(DEFAULT_TTL);
        // RFC 2181 section 8.
        Duration::from_secs(if ttl > i32::MAX as u32 { 0 } else { ttl.min(MAX_TTL).into() })
    }

    /// How long the whole answer to `question` holds.
    pub(in crate::client) fn ttl(&self, question: &Question) -> Duration {
        self.ttl_of(self.records.iter()).min(self.ttl_of(self.resolve(question)))
    }
}

#[derive(Debug, Default)]
pub(super) struct Cache {
    answers: BTreeMap<Question, (Time, Arc<Answer>)>,
    by_expiry: BTreeSet<(Time, Question)>,
}

impl Cache {
    pub(super) fn get(&self, now: Time, question: &Question) -> Option<Arc<Answer>> {
        self.answers.get(question).filter(|(expiry, _)| *expiry > now).map(|(_, answer)| answer.clone())
    }

    pub(super) fn insert(&mut self, now: Time, question: &Question, answer: &Arc<Answer>) {
        let size = |record: &Record| size_of::<Record>() + record.payload();
        if answer.records.iter().map(size).sum::<usize>() > MAX_ENTRY_BYTES {
            return;
        }
        let expiry = now + answer.ttl(question);
        if let Some((old, _)) = self.answers.insert(question.clone(), (expiry, answer.clone())) {
            self.by_expiry.remove(&(old, question.clone()));
        }
        self.by_expiry.insert((expiry, question.clone()));
        while self.by_expiry.first().is_some_and(|(expiry, _)| *expiry <= now || self.answers.len() > MAX_ENTRIES) {
            self.by_expiry.pop_first().and_then(|(_, question)| self.answers.remove(&question));
        }
    }
}
