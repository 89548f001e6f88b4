//! The net effect of any number of edits to a set.

use alloc::collections::BTreeMap;
use alloc::collections::btree_map::Entry;

use crate::{Record, RecordSet};

/// Each record that differs between two states of a set. It is never larger than the two together.
#[derive(Clone, Debug, Default)]
pub(crate) struct Delta {
    edits: BTreeMap<Record, Edit>,
}

/// A record's TTL in each state, where it is present.
#[derive(Clone, Copy, Debug)]
struct Edit {
    before: Option<u32>,
    after: Option<u32>,
}

impl Delta {
    /// Adds `record` to `set`, and notes what that did.
    pub(crate) fn add(&mut self, set: &mut RecordSet, record: &Record) {
        // The record keeps the letter case in which it was first seen, also if it was removed a moment ago.
        let known = set.get(record).or_else(|| self.edits.get_key_value(record).map(|(known, _)| known));
        let record = known.unwrap_or(record).clone().with_ttl(record.ttl());
        let edit = Edit { before: set.insert(record.clone()), after: Some(record.ttl()) };
        self.note(record, edit);
    }

    /// Removes `record` from `set`, and notes what that did.
    pub(crate) fn remove(&mut self, set: &mut RecordSet, record: &Record) {
        if let Some(held) = set.remove(record) {
            let edit = Edit { before: Some(held.ttl()), after: None };
            self.note(held, edit);
        }
    }

    /// Makes `set` equal to `wanted`, and notes what that did.
    pub(crate) fn replace(&mut self, set: &mut RecordSet, wanted: &RecordSet) {
        let gone: alloc::vec::Vec<_> = set.iter().filter(|record| !wanted.contains(record)).cloned().collect();
        gone.iter().for_each(|record| self.remove(set, record));
        wanted.iter().for_each(|record| self.add(set, record));
    }

    /// Notes that all of `set` came into view, or went out of it.
    pub(crate) fn note_all(&mut self, set: &RecordSet, came: bool) {
        for record in set {
            let (before, after) = if came { (None, Some(record.ttl())) } else { (Some(record.ttl()), None) };
            self.note(record.clone(), Edit { before, after });
        }
    }

    /// Folds in the edits that came next.
    pub(crate) fn extend(&mut self, later: &Self) {
        later.edits.iter().for_each(|(record, &edit)| self.note(record.clone(), edit));
    }

    /// Takes `set` from the first state to the second.
    pub(crate) fn replay(&self, set: &mut RecordSet) {
        self.removed().for_each(|record| _ = set.remove(&record));
        self.added().for_each(|record| _ = set.insert(record));
    }

    /// The records that came, or that have a new TTL.
    pub(crate) fn added(&self) -> impl Iterator<Item = Record> {
        self.edits.iter().filter_map(|(record, edit)| Some(record.clone().with_ttl(edit.after?)))
    }

    pub(crate) fn removed(&self) -> impl Iterator<Item = Record> {
        let gone = self.edits.iter().filter(|(_, edit)| edit.after.is_none());
        gone.filter_map(|(record, edit)| Some(record.clone().with_ttl(edit.before?)))
    }

    pub(crate) fn touches(&self, record: &Record) -> bool {
        self.edits.contains_key(record)
    }

    pub(crate) fn len(&self) -> usize {
        self.edits.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.edits.is_empty()
    }

    fn note(&mut self, record: Record, edit: Edit) {
        match self.edits.entry(record) {
            Entry::Vacant(_) if edit.before == edit.after => {}
            Entry::Vacant(entry) => _ = entry.insert(edit),
            Entry::Occupied(entry) if entry.get().before == edit.after => _ = entry.remove(),
            Entry::Occupied(mut entry) => entry.get_mut().after = edit.after,
        }
    }
}
