//! The client's side of Push on one session (RFC 8765 sections 6.2 to 6.5).

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use smallvec::SmallVec;

use super::holds::Holds;
use super::{Context, Interest, Report, Source};
use crate::client::Cause;
use crate::push::{self, Notification, Push, Subscribe, Unsubscribe};
use crate::session::{CloseReason, DsoMessage, MessageId, Session};
use crate::util::{Key, earliest};
use crate::{Class, Name, Rcode, Time};

/// SUBSCRIBEs that may await their responses at once. It keeps both ends' queues short.
const WINDOW: usize = 256;
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(15);
/// What may be pushed ahead of the responses, in bytes of memory.
const MAX_EARLY: usize = 32 << 20;
/// A PUSH above this size may be one part of a change; deployed servers split at about 1,400 bytes.
const LARGE_PUSH: usize = 1000;
/// The quiet that ends such a change, and the longest wait for it.
const QUIET: Duration = Duration::from_millis(200);
const LONGEST_BURST: Duration = Duration::from_secs(1);

/// The subscriptions of one session, from before it is established.
///
/// Nothing marks the end of a subscription's first records, or of a change that takes several messages. But a server
/// acts on messages in order, so the answer to a Keepalive, a *barrier*, comes after all that it had to send by then.
#[derive(Debug)]
pub(super) struct Subscriber {
    source: Source,
    entries: BTreeMap<Key, Entry>,
    queued: BTreeSet<Key>,
    by_id: BTreeMap<MessageId, Key>,
    by_name: BTreeMap<Name, SmallVec<[Key; 2]>>,
    unanswered: BTreeSet<(Time, Key)>,
    early_bytes: usize,
    /// What waits for the barrier that is on its way, and what for the next.
    barrier: Option<(MessageId, Waiting)>,
    waiting: Waiting,
    burst: Option<Burst>,
}

#[derive(Debug)]
struct Entry {
    interest: Interest,
    /// The SUBSCRIBE's ID, and when its response is overdue.
    sent: Option<(MessageId, Time)>,
    accepted: bool,
    /// What came before the response, as it does from some servers.
    early: Vec<Notification>,
}

#[derive(Debug, Default)]
struct Waiting {
    lookups: BTreeSet<Key>,
    /// Names that were unsubscribed, and for which changes may still be on their way.
    left: BTreeSet<Name>,
}

/// A run of messages that began with a large one.
#[derive(Debug)]
struct Burst {
    began: Time,
    ends: Time,
    lookups: BTreeSet<Key>,
}

/// A subscription that the server would not have.
pub(super) struct Refused {
    pub(super) interest: Interest,
    pub(super) cause: Cause,
    pub(super) delay: Duration,
}

impl Subscriber {
    pub(super) fn new(source: Source) -> Self {
        let (entries, queued, by_id, by_name, unanswered, early_bytes, barrier, waiting, burst) = Default::default();
        Self { source, entries, queued, by_id, by_name, unanswered, early_bytes, barrier, waiting, burst }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn lookups(&self) -> impl Iterator<Item = Key> {
        self.entries.keys().copied()
    }

    pub(super) fn add(&mut self, interest: Interest) {
        if self.entries.contains_key(&interest.lookup) {
            return;
        }
        self.queued.insert(interest.lookup);
        self.entries.insert(interest.lookup, Entry { interest, sent: None, accepted: false, early: Vec::new() });
    }

    pub(super) fn remove(&mut self, now: Time, session: Option<&mut Session>, lookup: Key) -> Option<Interest> {
        let entry = self.forget(lookup)?;
        if let (Some((id, _)), Some(session)) = (entry.sent, session) {
            _ = session.notify(now, &Unsubscribe::Id(id));
            session.finish(now, id);
            self.waiting.left.insert(entry.interest.question.name.clone());
        }
        Some(entry.interest)
    }

    /// Sends what is due on an established session.
    pub(super) fn send(&mut self, context: &mut Context, session: &mut Session, holds: &Holds<Name>) {
        let now = context.now;
        while self.unanswered.len() < WINDOW
            && let Some(&lookup) = self.queued.first()
            && let Some(entry) = self.entries.get_mut(&lookup)
        {
            // A refusal that came while it was queued applies to it too (RFC 8765 section 6.2.2).
            if let Err(setback) = holds.check(now, &entry.interest.zone) {
                self.forget(lookup);
                context.reports.push_back(Report::Failed { lookup, source: self.source, setback });
                continue;
            }
            let Ok(id) = session.request(now, &Subscribe(entry.interest.question.clone())) else { break };
            self.queued.remove(&lookup);
            entry.sent = Some((id, now + RESPONSE_TIMEOUT));
            self.unanswered.insert((now + RESPONSE_TIMEOUT, lookup));
            self.by_id.insert(id, lookup);
            self.by_name.entry(entry.interest.question.name.clone()).or_default().push(lookup);
        }
        let needed = !self.waiting.lookups.is_empty() || !self.waiting.left.is_empty();
        if needed && self.barrier.is_none() {
            self.barrier = session.keepalive(now).ok().map(|id| (id, core::mem::take(&mut self.waiting)));
        }
    }

    /// Takes a response, or the second one by which a server ends a subscription.
    pub(super) fn handle_response(
        &mut self,
        context: &mut Context,
        server: SocketAddr,
        response: &DsoMessage,
    ) -> Option<Refused> {
        let source = self.source;
        if let Some((_, waiting)) = self.barrier.take_if(|(id, _)| *id == response.id()) {
            for lookup in waiting.lookups {
                self.burst.iter_mut().for_each(|burst| _ = burst.lookups.remove(&lookup));
                context.reports.push_back(Report::Synced { lookup, source });
            }
            return None;
        }
        let lookup = *self.by_id.get(&response.id())?;
        if response.rcode() != Rcode::NOERROR {
            let (cause, delay) = (Cause::Refused(response.rcode()), push::retry_delay(response));
            return Some(Refused { interest: self.forget(lookup)?.interest, cause, delay });
        }
        let entry = self.entries.get_mut(&lookup)?;
        entry.accepted = true;
        self.unanswered.remove(&(entry.sent?.1, lookup));
        self.waiting.lookups.insert(lookup);
        context.reports.push_back(Report::Accepted { lookup, source, server });
        if !entry.early.is_empty() {
            let changes = alloc::vec![(lookup, core::mem::take(&mut entry.early))];
            context.reports.push_back(Report::Changes { source, changes, partial: true });
        }
        if self.unanswered.is_empty() {
            self.early_bytes = 0;
        }
        None
    }

    /// Sorts a PUSH by subscription. What matches none is ignored (RFC 8765 section 6.3.1).
    pub(super) fn handle_push(&mut self, context: &mut Context, message: &DsoMessage) -> Result<(), CloseReason> {
        let mut changes = BTreeMap::<Key, Vec<Notification>>::new();
        for change in Push::read(message).transpose()?.into_iter().flat_map(|push| push.0) {
            let concerns = |entry: &&Entry| match &change {
                Notification::Add(record) | Notification::Remove(record) => entry.interest.question.matches(record),
                Notification::RemoveAll(scope) => {
                    let class = entry.interest.question.class;
                    scope.class == class || scope.class == Class::ANY || class == Class::ANY
                }
            };
            let at_name = self.by_name.get(change.name()).into_iter().flatten();
            let concerned: SmallVec<[(Key, bool); 2]> = (at_name.filter_map(|lookup| self.entries.get(lookup)))
                .filter(concerns)
                .map(|entry| (entry.interest.lookup, entry.accepted))
                .collect();
            // An add that was meant for another subscription may be outdated, unseen, before this one begins.
            let for_another = matches!(change, Notification::Add(_))
                && (concerned.iter().any(|&(_, accepted)| accepted) || self.has_left(change.name()));
            for (lookup, accepted) in concerned {
                if accepted {
                    changes.entry(lookup).or_default().push(change.clone());
                } else if let Some(entry) = self.entries.get_mut(&lookup).filter(|_| !for_another) {
                    entry.early.push(change.clone());
                    self.early_bytes += footprint(&change);
                }
            }
        }
        if self.early_bytes > MAX_EARLY {
            return Err(CloseReason::Backlog);
        }

        let now = context.now;
        if message.size() > LARGE_PUSH && self.burst.is_none() {
            self.burst = Some(Burst { began: now, ends: now, lookups: BTreeSet::new() });
        }
        if let Some(burst) = &mut self.burst {
            burst.ends = (now + QUIET).min(burst.began + LONGEST_BURST);
            burst.lookups.extend(changes.keys());
        }
        let (changes, partial) = (changes.into_iter().collect(), self.burst.is_some());
        context.reports.push_back(Report::Changes { source: self.source, changes, partial });
        Ok(())
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        earliest([self.unanswered.first().map(|&(overdue, _)| overdue), self.burst.as_ref().map(|burst| burst.ends)])
    }

    /// Returns the subscriptions that the server never answered.
    pub(super) fn handle_timeout(&mut self, now: Time, session: &mut Session) -> Vec<Refused> {
        if let Some(burst) = self.burst.take_if(|burst| burst.ends <= now) {
            self.waiting.lookups.extend(burst.lookups);
        }
        let overdue: Vec<_> = self.unanswered.iter().take_while(|(overdue, _)| *overdue <= now).copied().collect();
        let interests = overdue.into_iter().filter_map(|(_, lookup)| self.remove(now, Some(session), lookup));
        interests.map(|interest| Refused { interest, cause: Cause::Timeout, delay: Duration::ZERO }).collect()
    }

    fn has_left(&self, name: &Name) -> bool {
        self.waiting.left.contains(name)
            || self.barrier.as_ref().is_some_and(|(_, waiting)| waiting.left.contains(name))
    }

    fn forget(&mut self, lookup: Key) -> Option<Entry> {
        let entry = self.entries.remove(&lookup)?;
        self.queued.remove(&lookup);
        self.waiting.lookups.remove(&lookup);
        self.barrier.iter_mut().for_each(|(_, waiting)| _ = waiting.lookups.remove(&lookup));
        self.burst.iter_mut().for_each(|burst| _ = burst.lookups.remove(&lookup));
        if let Some((id, overdue)) = entry.sent {
            self.by_id.remove(&id);
            self.unanswered.remove(&(overdue, lookup));
            let name = &entry.interest.question.name;
            let mut others = self.by_name.remove(name).unwrap_or_default();
            others.retain(|other| *other != lookup);
            if !others.is_empty() {
                self.by_name.insert(name.clone(), others);
            }
        }
        Some(entry)
    }
}

/// With its names expanded, a notification can take fifty times its room in a message.
fn footprint(change: &Notification) -> usize {
    let held = match change {
        Notification::Add(record) | Notification::Remove(record) => record.payload(),
        Notification::RemoveAll(scope) => scope.name.as_wire().len(),
    };
    size_of::<Notification>() + held
}
