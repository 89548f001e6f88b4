//! The questions that are watched, with their records and their subscribers.

use alloc::sync::{Arc, Weak};
use alloc::vec::Vec;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::Watch;
use crate::push::{Notification, Push};
use crate::session::Encoded;
use crate::util::{Arena, Deadlines, Key, KeyedMap, Random, SmallMap};
use crate::wire::WireError;
use crate::{Class, Name, Question, Record, RecordSet, Time, Type, View};

#[derive(Debug)]
pub(super) struct Index {
    pub(super) topics: Arena<Topic>,
    by_name: KeyedMap<Name, SmallMap<(Type, Class, View), Key>>,
    /// When the source's time to answer runs out.
    pub(super) deadlines: Deadlines<Key>,
    /// The bytes of outdated initial sets that some connection has yet to send.
    outdated: Arc<AtomicUsize>,
}

/// One question in one view.
#[derive(Debug)]
pub(super) struct Topic {
    pub(super) question: Question,
    pub(super) view: View,
    /// Whether the source has been told of it.
    pub(super) announced: bool,
    /// `None` until the source has answered.
    pub(super) records: Option<RecordSet>,
    /// The connections that subscribe, each of which knows its place here.
    pub(super) subscribers: Vec<Key>,
    /// Likewise the LLQs.
    pub(super) llqs: Vec<Key>,
    /// The PUSH messages for the whole set, which all who subscribe before the next change share.
    initial: Option<(Encoded, Weak<Charge>)>,
    deadline: Option<Time>,
}

/// What an initial set adds to the total of those that are outdated. It goes with the last queue that has the set.
#[derive(Debug)]
struct Charge {
    bytes: AtomicUsize,
    total: Arc<AtomicUsize>,
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.total.fetch_sub(*self.bytes.get_mut(), Relaxed);
    }
}

impl Index {
    pub(super) fn new(random: &mut Random) -> Self {
        let (topics, deadlines, outdated) = Default::default();
        Self { topics, by_name: random.map(), deadlines, outdated }
    }

    pub(super) fn find(&self, question: &Question, view: View) -> Option<Key> {
        self.by_name.get(&question.name)?.get((question.rtype, question.class, view))
    }

    /// The topics of this question in every view.
    pub(super) fn find_all(&self, question: &Question) -> SmallVec<[Key; 2]> {
        let topics = self.by_name.get(&question.name).into_iter();
        let from = topics.flat_map(|topics| topics.from((question.rtype, question.class, View(0))));
        from.take_while(|((rtype, class, _), _)| (*rtype, *class) == (question.rtype, question.class))
            .map(|(_, key)| key)
            .collect()
    }

    /// The topics that `record` belongs to, in one view or in all.
    pub(super) fn matching(&self, record: &Record, view: Option<View>) -> SmallVec<[Key; 2]> {
        let Some(topics) = self.by_name.get(record.name()).filter(|_| is_data(record)) else { return SmallVec::new() };
        let of_type = |rtype| topics.from((rtype, Class(0), View(0))).take_while(move |(key, _)| key.0 == rtype);
        let wanted = |((_, class, theirs), key): ((Type, Class, View), Key)| {
            ([record.class(), Class::ANY].contains(&class) && view.is_none_or(|view| view == theirs)).then_some(key)
        };
        match record.rtype() {
            Type::CNAME => topics.iter().filter_map(wanted).collect(),
            rtype => of_type(rtype).chain(of_type(Type::ANY)).filter_map(wanted).collect(),
        }
    }

    /// Adds a topic that waits for the source until `deadline`.
    pub(super) fn insert(&mut self, question: Question, view: View, deadline: Time) -> Watch {
        let (announced, records, subscribers, llqs, initial) = Default::default();
        let topic =
            Topic { question: question.clone(), view, announced, records, subscribers, llqs, initial, deadline: None };
        let key = self.topics.insert(topic);
        self.by_name.entry(question.name.clone()).or_default().insert((question.rtype, question.class, view), key);
        self.set_deadline(key, Some(deadline));
        Watch { topic: key, question, view }
    }

    /// Gives the watch that ends with the topic, if the source knows of it.
    pub(super) fn remove(&mut self, key: Key) -> Option<Watch> {
        self.set_deadline(key, None);
        self.forget_initial(key);
        let Topic { question, view, announced, .. } = self.topics.remove(key)?;
        let topics = self.by_name.get_mut(&question.name)?;
        topics.remove((question.rtype, question.class, view));
        if topics.is_empty() {
            self.by_name.remove(&question.name);
        }
        announced.then_some(Watch { topic: key, question, view })
    }

    pub(super) fn set_deadline(&mut self, key: Key, deadline: Option<Time>) {
        if let Some(topic) = self.topics.get_mut(key) {
            self.deadlines.set(key, &mut topic.deadline, deadline);
        }
    }

    /// The messages that give a new subscriber the whole set, or `None` if the source has not answered.
    pub(super) fn initial(&mut self, key: Key) -> Option<Result<Encoded, WireError>> {
        let topic = self.topics.get_mut(key)?;
        if let Some((encoded, _)) = &topic.initial {
            return Some(Ok(encoded.clone()));
        }
        let adds: Vec<_> = topic.records.as_ref()?.iter().cloned().map(Notification::Add).collect();
        Some(Push::encode_all(&adds).map(|encoded| {
            let token = Arc::new(Charge { bytes: AtomicUsize::new(0), total: self.outdated.clone() });
            let alive = Arc::downgrade(&token);
            topic.initial.insert((encoded.holding(token), alive)).0.clone()
        }))
    }

    /// Drops the encoded set, which counts as backlog from now until the last connection has sent it.
    pub(super) fn forget_initial(&mut self, key: Key) {
        let Some((encoded, alive)) = self.topics.get_mut(key).and_then(|topic| topic.initial.take()) else { return };
        if let Some(charge) = alive.upgrade() {
            charge.bytes.store(encoded.size(), Relaxed);
            self.outdated.fetch_add(encoded.size(), Relaxed);
        }
    }

    pub(super) fn outdated_bytes(&self) -> usize {
        self.outdated.load(Relaxed)
    }
}

/// Whether a subscriber could hold `record`. Pushing any other would be a fatal error.
pub(super) fn is_data(record: &Record) -> bool {
    record.rtype().is_data() && record.class() != Class::ANY
}
