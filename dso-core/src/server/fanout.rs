//! From one change to the bytes that each subscriber gets (RFC 8765 section 6.3.1).

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec;
use alloc::vec::Vec;

use super::Server;
use super::index::is_data;
use crate::delta::Delta;
use crate::push::{Notification, Push};
use crate::session::Encoded;
use crate::util::Key;
use crate::{Change, Question, Record, RecordSet, View};

/// The subscribers that have the same ones among the changed topics.
struct Group {
    /// The group that has all of those topics but the last.
    parent: usize,
    /// The last of them, as a place in the list of changed topics.
    topic: usize,
    /// The latest group that was split off this one.
    child: usize,
    encoded: Option<Encoded>,
}

impl Server {
    pub(super) fn apply_change(&mut self, change: &Change, view: Option<View>) {
        let mut deltas = BTreeMap::new();
        self.edit(&mut deltas, change, view, None);
        self.fan_out(deltas.into_iter().collect());
    }

    pub(super) fn apply_parts(&mut self, parts: &[(Question, Change)]) {
        let mut deltas = BTreeMap::new();
        parts.iter().for_each(|(question, change)| self.edit(&mut deltas, change, None, Some(question)));
        self.fan_out(deltas.into_iter().collect());
    }

    /// Changes the sets of the topics, or of those in one view or with one question, and notes what that did.
    fn edit(
        &mut self,
        deltas: &mut BTreeMap<Key, Delta>,
        change: &Change,
        view: Option<View>,
        only: Option<&Question>,
    ) {
        type Edit = fn(&mut Delta, &mut RecordSet, &Record);
        for (records, edit) in [(&change.removed, Delta::remove as Edit), (&change.added, Delta::add)] {
            for record in records {
                for key in self.index.matching(record, view) {
                    let topic =
                        self.index.topics.get_mut(key).filter(|it| only.is_none_or(|only| *only == it.question));
                    // A topic that has no answer yet will get one that includes this change.
                    if let Some(set) = topic.and_then(|topic| topic.records.as_mut()) {
                        edit(deltas.entry(key).or_default(), set, record);
                    }
                }
            }
        }
    }

    /// Gives a topic its first set, or a whole new one.
    pub(super) fn set_records(&mut self, key: Key, records: impl Iterator<Item = Record>) {
        let Some(topic) = self.index.topics.get_mut(key) else { return };
        let records = records.filter(|record| is_data(record) && topic.question.matches(record)).collect();
        if let Some(set) = &mut topic.records {
            let mut delta = Delta::default();
            delta.replace(set, &records);
            self.fan_out(vec![(key, delta)]);
        } else {
            topic.records = Some(records);
            self.index.set_deadline(key, None);
            self.accept_waiting(key);
        }
    }

    fn fan_out(&mut self, mut changed: Vec<(Key, Delta)>) {
        changed.retain(|(key, delta)| {
            let sendable = delta.added().all(|record| Push::can_hold(&record));
            if !sendable {
                self.end_for_size(*key);
            }
            sendable && !delta.is_empty()
        });
        for (key, delta) in &changed {
            self.index.forget_initial(*key);
            self.notify_llqs(*key, delta);
        }
        match &changed[..] {
            [] => {}
            [(key, _)] if self.index.topics.get(*key).is_none_or(|topic| topic.subscribers.is_empty()) => {}
            [only] => self.add_to_burst(only.0, self.encode(&[only])),
            several => self.fan_out_to_groups(several),
        }
    }

    /// Splits the subscribers by each topic in turn, then encodes once for each group that is left.
    fn fan_out_to_groups(&mut self, changed: &[(Key, Delta)]) {
        self.end_burst();
        // The first group is everyone who has none of the topics.
        let mut groups = vec![Group { parent: 0, topic: usize::MAX, child: 0, encoded: None }];
        let mut reached = core::mem::take(&mut self.scratch);
        for (place, (key, _)) in changed.iter().enumerate() {
            for &key in self.index.topics.get(*key).iter().flat_map(|topic| &topic.subscribers) {
                let Some(connection) = self.connections.all.get_mut(key) else { continue };
                let parent = connection.group as usize;
                if parent == 0 {
                    reached.push(key);
                }
                if groups[groups[parent].child].topic != place {
                    groups[parent].child = groups.len();
                    groups.push(Group { parent, topic: place, child: 0, encoded: None });
                }
                connection.group = groups[parent].child as u32;
            }
        }
        for key in reached.drain(..) {
            let Some(connection) = self.connections.all.get_mut(key) else { continue };
            let group = core::mem::take(&mut connection.group) as usize;
            let encoded = groups[group].encoded.take().unwrap_or_else(|| {
                let line = core::iter::successors(Some(group), |&group| Some(groups[group].parent));
                self.encode(&line.map_while(|group| changed.get(groups[group].topic)).collect::<Vec<_>>())
            });
            self.connections.deliver(self.now, key, groups[group].encoded.insert(encoded));
        }
        self.scratch = reached;
    }

    /// Collective removes, then adds, then single removes, so that a replaced set is never empty on the way. A record
    /// that is in two topics goes once.
    fn encode(&self, changed: &[&(Key, Delta)]) -> Encoded {
        let (mut emptied, mut added, mut removed) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        for (key, delta) in changed {
            added.extend(delta.added());
            removed.extend(delta.removed());
            let records = self.index.topics.get(*key).and_then(|topic| topic.records.as_ref());
            if let Some(records) = records.filter(|_| self.config.collective_removes) {
                let rrsets: BTreeSet<_> = delta.removed().map(|record| rrset_of(&record)).collect();
                let has_survivor = |rrset: &Question| {
                    records
                        .of_type(&rrset.name, rrset.rtype)
                        .any(|one| one.class() == rrset.class && !delta.touches(one))
                };
                emptied.extend(rrsets.into_iter().filter(|rrset| !has_survivor(rrset)));
            }
        }
        removed.retain(|record| emptied.is_empty() || !emptied.contains(&rrset_of(record)));
        let notifications: Vec<_> = (emptied.into_iter().map(Notification::RemoveAll))
            .chain(added.into_iter().map(Notification::Add))
            .chain(removed.into_iter().map(Notification::Remove))
            .collect();
        // Each of these records was found to fit when it was added.
        Push::encode_all(&notifications).unwrap_or_default()
    }
}

fn rrset_of(record: &Record) -> Question {
    Question { name: record.name().clone(), rtype: record.rtype(), class: record.class() }
}
