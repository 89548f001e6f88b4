//! The questions that a relay subscribes to upstream.
//!
//! Two rules keep a ring of relays from feeding on itself. A subscription is dropped at its first failure, so only a
//! subscriber can cause another try. And a set is served only for as long as it comes from the server that first gave
//! it, which had it earlier; so no set can depend on itself.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::time::Duration;

use super::{Action, Actions};
use crate::client::{Cause, Status, SubscriptionId};
use crate::server::Limit;
use crate::{Change, Client, Question, Rcode, Record, Refusal, Time};

/// How long a subscription outlasts its watches. An LLQ's handshake watches twice, and a subscriber whose server
/// would not wait for a slow upstream is back within seconds.
const LINGER: Duration = Duration::from_secs(15);
/// Forged LLQ requests can leave subscriptions behind, so the oldest of those without a watch gives way.
const MAX_LINGERING: usize = 4096;
/// In each such period a record is reconfirmed once, and only so many are.
const RECONFIRM_PERIOD: Duration = Duration::from_secs(1);
const MAX_RECONFIRMS: usize = 256;

#[derive(Debug)]
pub(super) struct Topics<W> {
    limit: usize,
    all: BTreeMap<Question, Topic<W>>,
    /// Those that have no watch, by when they end.
    lingering: BTreeSet<(Time, Question)>,
    reconfirmed: BTreeSet<Record>,
    period_ends: Time,
}

#[derive(Debug)]
struct Topic<W> {
    subscription: SubscriptionId,
    /// One for each of the server's threads and views, at most.
    watches: Vec<W>,
    /// Where the set comes from, once it is whole.
    origin: Option<Status>,
    ends: Option<Time>,
}

impl<W: Clone + PartialEq> Topics<W> {
    pub(super) fn new(limit: usize) -> Self {
        let (all, lingering, reconfirmed, period_ends) = Default::default();
        Self { limit, all, lingering, reconfirmed, period_ends }
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn watch<R>(
        &mut self,
        now: Time,
        client: &mut Client,
        question: &Question,
        watch: W,
        actions: &mut Actions<W, R>,
    ) {
        if self.all.len() >= self.limit && !self.all.contains_key(question) && !self.drop_oldest(now, client) {
            return actions
                .extend([Action::LimitReached(Limit::RelayQuestions), Action::Refuse(watch, Refusal::Overloaded)]);
        }
        let topic = self.all.entry(question.clone()).or_insert_with(|| {
            let subscription = client.subscribe(now, question.clone());
            Topic { subscription, watches: Vec::new(), origin: None, ends: None }
        });
        if let Some(ends) = topic.ends.take() {
            self.lingering.remove(&(ends, question.clone()));
        }
        if let Some(records) = client.records_of(topic.subscription).filter(|_| topic.origin.is_some()) {
            actions.push_back(Action::Answer(watch.clone(), records.iter().cloned().collect()));
        }
        topic.watches.push(watch);
    }

    pub(super) fn unwatch(&mut self, now: Time, question: &Question, watch: &W) {
        let Some(topic) = self.all.get_mut(question) else { return };
        topic.watches.retain(|other| other != watch);
        if topic.watches.is_empty() && topic.ends.is_none() {
            self.lingering.insert((*topic.ends.insert(now + LINGER), question.clone()));
        }
    }

    pub(super) fn reconfirm(&mut self, now: Time, client: &mut Client, record: &Record) {
        if now >= self.period_ends {
            (self.reconfirmed, self.period_ends) = (BTreeSet::new(), now + RECONFIRM_PERIOD);
        }
        if self.reconfirmed.len() < MAX_RECONFIRMS && self.reconfirmed.insert(record.clone()) {
            client.reconfirm(now, record);
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.lingering.first().map(|&(ends, _)| ends)
    }

    pub(super) fn advance<R>(&mut self, now: Time, client: &mut Client, actions: &mut Actions<W, R>) {
        while self.lingering.len() > MAX_LINGERING || self.deadline().is_some_and(|ends| ends <= now) {
            self.drop_oldest(now, client);
        }
        // What one message did to several questions stays one change.
        let mut changes = Vec::new();
        while let Some(update) = client.poll_update() {
            let (question, status) = (update.question(), update.status());
            let Some(topic) = self.all.get_mut(question) else { continue };
            match (status, &topic.origin) {
                (Status::Connecting, _) => {}
                (Status::Stale { failure: reason, .. }, _) => {
                    actions.push_back(Action::Report(question.clone(), reason.clone()));
                    self.end(now, client, question, refusal_for(&reason.cause), actions);
                }
                (Status::Live { .. }, None) => {
                    topic.origin = Some(status.clone());
                    let answer = |watch: &W| Action::Answer(watch.clone(), update.records().iter().cloned().collect());
                    actions.extend(topic.watches.iter().map(answer));
                }
                (Status::Live { .. }, Some(origin)) if origin == status => {
                    let change = Change::new().adding(update.added().to_vec()).removing(update.removed().to_vec());
                    changes.push((question.clone(), change));
                }
                // The better server that the client has found may be this relay, or one that it feeds.
                (Status::Live { .. }, Some(_)) => self.end(now, client, question, Refusal::Unavailable, actions),
            }
        }
        if !changes.is_empty() {
            actions.push_back(Action::Publish(changes));
        }
    }

    pub(super) fn close<R>(&mut self, now: Time, client: &mut Client, actions: &mut Actions<W, R>) {
        while let Some(question) = self.all.keys().next().cloned() {
            self.end(now, client, &question, Refusal::Unavailable, actions);
        }
    }

    fn end<R>(
        &mut self,
        now: Time,
        client: &mut Client,
        question: &Question,
        refusal: Refusal,
        actions: &mut Actions<W, R>,
    ) {
        let Some(Topic { subscription, watches, ends, .. }) = self.all.remove(question) else { return };
        client.unsubscribe(now, subscription);
        ends.into_iter().for_each(|ends| _ = self.lingering.remove(&(ends, question.clone())));
        actions.extend(watches.into_iter().map(|watch| Action::Refuse(watch, refusal)));
    }

    /// Says whether there was a subscription without a watch.
    fn drop_oldest(&mut self, now: Time, client: &mut Client) -> bool {
        let oldest = self.lingering.pop_first().and_then(|(_, question)| self.all.remove(&question));
        oldest.map(|topic| client.unsubscribe(now, topic.subscription)).is_some()
    }
}

fn refusal_for(cause: &Cause) -> Refusal {
    match cause {
        Cause::Refused(Rcode::NOTAUTH) | Cause::Query(Rcode::NOTAUTH) => Refusal::NotAuthoritative,
        Cause::Refused(Rcode::REFUSED) | Cause::Query(Rcode::REFUSED) => Refusal::Forbidden,
        Cause::TooLarge => Refusal::Overloaded,
        _ => Refusal::Unavailable,
    }
}
