//! Sets of records, and changes to them.

use alloc::collections::{BTreeSet, btree_set};
use alloc::vec::Vec;
use core::fmt;
use core::ops::Bound;

use crate::{Name, Question, Record, Type};

/// One atomic change: subscribers see all of it or none.
///
/// The removals take effect first, so a record in both lists stays. Adding a record that is already there gives it
/// the new TTL, and removing one that is absent does nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// The records that go. Their TTLs are ignored.
    pub removed: Vec<Record>,
    /// The records that come, or that get a new TTL.
    pub added: Vec<Record>,
}

impl Change {
    /// A change that does nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `records` as well.
    #[must_use]
    pub fn adding(mut self, records: impl IntoIterator<Item = Record>) -> Self {
        self.added.extend(records);
        self
    }

    /// Removes `records` as well.
    #[must_use]
    pub fn removing(mut self, records: impl IntoIterator<Item = Record>) -> Self {
        self.removed.extend(records);
        self
    }

    /// Whether it names no record.
    pub fn is_empty(&self) -> bool {
        self.added.is_empty() && self.removed.is_empty()
    }
}

/// Distinct records, in canonical order.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct RecordSet {
    records: BTreeSet<Record>,
}

impl RecordSet {
    /// An empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of records.
    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// Whether there is no record.
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// The set's own copy of `record`, whose TTL and letter case may differ.
    pub fn get(&self, record: &Record) -> Option<&Record> {
        self.records.get(record)
    }

    /// Whether `record` is here, with any TTL.
    pub fn contains(&self, record: &Record) -> bool {
        self.records.contains(record)
    }

    /// Every record.
    pub fn iter(&self) -> btree_set::Iter<'_, Record> {
        self.records.iter()
    }

    /// The records that sort after `last`, or all of them.
    pub(crate) fn after<'a>(&'a self, last: Option<&Record>) -> btree_set::Range<'a, Record> {
        self.records.range::<Record, _>((last.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded))
    }

    /// The records that `name` owns.
    pub fn at<'a>(&'a self, name: &'a Name) -> impl Iterator<Item = &'a Record> {
        self.records.range(Record::first_of(name.clone(), Type(0))..).take_while(move |record| record.name() == name)
    }

    /// The records of one type that `name` owns, in any class.
    pub fn of_type<'a>(&'a self, name: &'a Name, rtype: Type) -> impl Iterator<Item = &'a Record> {
        let from = self.records.range(Record::first_of(name.clone(), rtype)..);
        from.take_while(move |record| record.rtype() == rtype && record.name() == name)
    }

    /// The records that a subscription to `question` holds.
    pub fn matching<'a>(&'a self, question: &'a Question) -> impl Iterator<Item = &'a Record> {
        self.at(&question.name).filter(|record| question.matches(record))
    }

    /// Adds `record`, and returns the TTL that it had if it was here already.
    ///
    /// A record that is already here takes the new TTL and keeps its letter case, because some clients match a
    /// removal against the very bytes that were added.
    pub fn insert(&mut self, record: Record) -> Option<u32> {
        let Some(held) = self.records.get(&record) else {
            self.records.insert(record);
            return None;
        };
        let ttl = held.ttl();
        if ttl != record.ttl() {
            self.records.replace(held.clone().with_ttl(record.ttl()));
        }
        Some(ttl)
    }

    /// Takes out the set's own copy of `record`.
    pub fn remove(&mut self, record: &Record) -> Option<Record> {
        self.records.take(record)
    }

    /// Makes a change, as a server does to its subscribers' sets.
    pub fn apply(&mut self, change: &Change) {
        change.removed.iter().for_each(|record| _ = self.remove(record));
        self.extend(change.added.iter().cloned());
    }
}

impl fmt::Debug for RecordSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.records.fmt(f)
    }
}

impl Extend<Record> for RecordSet {
    fn extend<I: IntoIterator<Item = Record>>(&mut self, records: I) {
        records.into_iter().for_each(|record| _ = self.insert(record));
    }
}

impl FromIterator<Record> for RecordSet {
    fn from_iter<I: IntoIterator<Item = Record>>(records: I) -> Self {
        Self { records: records.into_iter().collect() }
    }
}

impl IntoIterator for RecordSet {
    type Item = Record;
    type IntoIter = btree_set::IntoIter<Record>;

    fn into_iter(self) -> Self::IntoIter {
        self.records.into_iter()
    }
}

impl<'a> IntoIterator for &'a RecordSet {
    type Item = &'a Record;
    type IntoIter = btree_set::Iter<'a, Record>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
