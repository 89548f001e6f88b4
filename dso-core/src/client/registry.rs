//! Subscriptions, the lookups that they share, and the chains of aliases that join the two.

use alloc::collections::{BTreeMap, BTreeSet};

use smallvec::SmallVec;

use super::lookup::Lookup;
use super::net::Net;
use super::subscription::Subscription;
use super::{Delivery, Status};
use crate::util::{Arena, Key};
use crate::{Question, Record, Type};

/// The most CNAME records that are followed from one name.
const MAX_ALIASES: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Registry {
    pub(super) subscriptions: Arena<Subscription>,
    pub(super) lookups: Arena<Lookup>,
    by_question: BTreeMap<Question, Key>,
    /// The subscriptions whose lookups have changed.
    dirty: BTreeSet<Key>,
    /// The subscriptions that have an update.
    pub(super) ready: BTreeSet<Key>,
    /// Those of them that were not named to the application since they got it.
    pub(super) unannounced: BTreeSet<Key>,
}

impl Registry {
    pub(super) fn subscribe(&mut self, question: Question, delivery: Delivery) -> Key {
        let key = self.subscriptions.insert(Subscription::new(question, delivery));
        self.dirty.insert(key);
        key
    }

    pub(super) fn unsubscribe(&mut self, net: &mut Net, key: Key) {
        self.ready.remove(&key);
        self.unannounced.remove(&key);
        for lookup in self.subscriptions.remove(key).into_iter().flat_map(|subscription| subscription.chain) {
            self.release(net, lookup, key);
        }
    }

    pub(super) fn lookup_of(&self, question: &Question) -> Option<Key> {
        self.by_question.get(question).copied()
    }

    /// The lookups that hold `record`.
    pub(super) fn holders<'a>(&'a self, record: &'a Record) -> impl Iterator<Item = &'a Lookup> {
        let first = Question { name: record.name().clone(), rtype: Type(0), class: crate::Class(0) };
        let at_name = self.by_question.range(first..).take_while(|(question, _)| question.name == *record.name());
        at_name.filter_map(|(_, &key)| self.lookups.get(key)).filter(|lookup| lookup.question.matches(record))
    }

    /// Lets `change` work on a lookup, and passes on to its subscriptions what that did.
    pub(super) fn update(&mut self, net: &mut Net, key: Key, change: impl FnOnce(&mut Lookup, &mut Net)) {
        let Some(lookup) = self.lookups.get_mut(key) else { return };
        change(lookup, net);
        lookup.advance(net);
        let delta = core::mem::take(&mut lookup.holding.delta);
        for &user in &lookup.users {
            self.subscriptions.get_mut(user).into_iter().for_each(|subscription| subscription.open.extend(&delta));
            self.dirty.insert(user);
        }
    }

    /// Queues the updates that are due. A message that concerns several lookups is applied to all of them before this.
    pub(super) fn publish(&mut self, net: &mut Net) {
        while let Some(key) = self.dirty.pop_first() {
            self.follow_aliases(net, key);
            let Some(subscription) = self.subscriptions.get_mut(key) else { continue };
            let mut chain = subscription.chain.iter().filter_map(|&lookup| self.lookups.get(lookup));
            let settled = chain.clone().all(|lookup| lookup.holding.is_settled());
            // The weakest link decides: a stale one, or else the one with the worst transport.
            let weakness = |lookup: &&Lookup| match lookup.status {
                Status::Connecting => (false, None),
                Status::Live { via, .. } => (false, Some(via)),
                Status::Stale { .. } => (true, None),
            };
            let first = chain.next();
            let weakest =
                chain.fold(first, |weakest, next| weakest.filter(|w| weakness(w) >= weakness(&next)).or(Some(next)));
            subscription.commit(weakest.map_or(Status::Connecting, |lookup| lookup.status.clone()), settled);
            if !subscription.has_update() {
                self.ready.remove(&key);
                self.unannounced.remove(&key);
            } else if self.ready.insert(key) {
                self.unannounced.insert(key);
            }
        }
    }

    /// Makes the subscription's chain match the CNAME records as they are now.
    fn follow_aliases(&mut self, net: &mut Net, key: Key) {
        let Some(subscription) = self.subscriptions.get(key) else { return };
        let (old, mut chain) = (subscription.chain.clone(), SmallVec::<[Key; 2]>::new());
        let aliases = if net.context.is_relay { 0 } else { MAX_ALIASES };
        let mut next = Some(subscription.question.clone());
        while let Some(question) = next.take() {
            let lookup = self.acquire(net, question, key);
            if chain.contains(&lookup) {
                break;
            }
            chain.push(lookup);
            next = self.lookups.get(lookup).and_then(target_of).filter(|_| chain.len() <= aliases);
        }
        if chain == old {
            return;
        }
        let Some(subscription) = self.subscriptions.get_mut(key) else { return };
        for (these, those, came) in [(&old, &chain, false), (&chain, &old, true)] {
            for lookup in these.iter().filter(|lookup| !those.contains(lookup)).filter_map(|&key| self.lookups.get(key))
            {
                subscription.open.note_all(lookup.holding.records(), came);
            }
        }
        subscription.chain.clone_from(&chain);
        old.into_iter().filter(|lookup| !chain.contains(lookup)).for_each(|lookup| self.release(net, lookup, key));
    }

    fn acquire(&mut self, net: &mut Net, question: Question, user: Key) -> Key {
        let key = *self.by_question.entry(question).or_insert_with_key(|question| {
            self.lookups.insert_with(|key| {
                let mut lookup = Lookup::new(key, question.clone(), net.context.now);
                lookup.advance(net);
                lookup
            })
        });
        self.lookups.get_mut(key).into_iter().for_each(|lookup| _ = lookup.users.insert(user));
        key
    }

    fn release(&mut self, net: &mut Net, key: Key, user: Key) {
        let Some(lookup) = self.lookups.get_mut(key) else { return };
        lookup.users.remove(&user);
        if lookup.users.is_empty() {
            lookup.stop(net);
            self.by_question.remove(&lookup.question);
            self.lookups.remove(key);
        }
    }
}

/// The question that the lookup's CNAME record leads to. As in a query, the types CNAME and ANY stop at the alias.
fn target_of(lookup: &Lookup) -> Option<Question> {
    let Question { name, rtype, .. } = &lookup.question;
    if matches!(*rtype, Type::CNAME | Type::ANY) {
        return None;
    }
    let aliases = || lookup.holding.records().of_type(name, Type::CNAME);
    // While an old alias waits to be confirmed or dropped, a new one outranks it.
    let alias = aliases().find(|alias| lookup.holding.is_confirmed(alias)).or_else(|| aliases().next())?;
    Some(Question { name: alias.as_cname()?, ..lookup.question.clone() })
}
