//! Records in one ordered table.
//!
//! A record's key is its owner's path, its type and its RDATA. So a subtree, a name and an RRset are each a range,
//! an empty non-terminal needs no entry, and changing one record touches no other. Copies of the table share all that
//! they have in common, so a version of a zone can be kept at no cost.
//!
//! NSEC3 records and their signatures are in a second table, which no search by name sees.

use std::ops::Bound;

use dso_core::{Name, Record, Type};
use imbl::OrdSet;
use smallvec::SmallVec;

use super::Diff;
use super::entry::{Entry, Link};
use super::path::Path;

type Key = SmallVec<[u8; 48]>;
type Table = OrdSet<Entry>;

/// The records at and below `origin`. Every name passed in must be within it.
#[derive(Clone)]
pub(crate) struct Store {
    origin: Name,
    entries: Table,
    /// The records that are [hashed](is_hashed).
    hashed: Table,
    /// The NSEC3 records among those.
    links: OrdSet<Link>,
    size: u64,
    /// The number of RRSIG records, which spares an unsigned zone any search for them.
    signatures: usize,
}

impl Store {
    pub(crate) fn new(origin: Name) -> Self {
        Self { origin, entries: Table::new(), hashed: Table::new(), links: OrdSet::new(), size: 0, signatures: 0 }
    }

    pub(crate) fn origin(&self) -> &Name {
        &self.origin
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len() + self.hashed.len()
    }

    /// Whether the apex has a signature.
    pub(crate) fn is_signed(&self) -> bool {
        self.signatures > 0 && self.has(&self.origin, Type::RRSIG)
    }

    /// The sum of [`Self::size_of`] over the records.
    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    /// What `record` takes in a message without compression.
    pub(crate) fn size_of(record: &Record) -> u64 {
        (record.name().as_wire().len() + 10 + record.data().len()) as u64
    }

    /// Adds `record` unless it is here already, and says whether it did.
    pub(crate) fn insert(&mut self, record: &Record) -> bool {
        let entry = Entry::new(record, &self.origin);
        let link = (record.rtype() == Type::NSEC3).then(|| Link(entry.clone()));
        let table = self.table_mut(record);
        if let Some(held) = table.insert(entry) {
            table.insert(held);
            return false;
        }
        self.links.extend(link);
        self.size += Self::size_of(record);
        self.signatures += usize::from(record.rtype() == Type::RRSIG);
        true
    }

    /// Says whether `record` was here.
    pub(crate) fn remove(&mut self, record: &Record) -> bool {
        let entry = Entry::new(record, &self.origin);
        if self.table_mut(record).remove(&entry).is_none() {
            return false;
        }
        if record.rtype() == Type::NSEC3 {
            self.links.remove(&Link(entry));
        }
        self.size -= Self::size_of(record);
        self.signatures -= usize::from(record.rtype() == Type::RRSIG);
        true
    }

    /// The store's own copy of `record`, whose TTL and letter case may differ.
    pub(crate) fn get(&self, record: &Record) -> Option<Record> {
        let table = if is_hashed(record) { &self.hashed } else { &self.entries };
        table.get(&Entry::new(record, &self.origin))?.record(record.name())
    }

    /// Every record of this version, whatever becomes of the store. The hashed ones come last.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Record> + use<> {
        let batches = |table: &Table| {
            let (table, origin, mut after) = (table.clone(), self.origin.clone(), Bound::Unbounded);
            std::iter::from_fn(move || {
                let batch: Vec<_> = table.range((after.clone(), Bound::Unbounded)).take(256).collect();
                after = Bound::Excluded(Entry::clone(batch.last()?));
                Some(batch.into_iter().filter_map(|entry| entry.whole(&origin)).collect::<Vec<_>>())
            })
        };
        batches(&self.entries).chain(batches(&self.hashed)).flatten()
    }

    /// What turns this store into `other`. Letter case alone is no difference.
    pub(crate) fn diff(&self, other: &Self) -> Diff {
        let mut diff = Diff::new();
        self.compare(&self.entries, &other.entries, &mut diff);
        self.compare(&self.hashed, &other.hashed, &mut diff);
        diff
    }

    fn compare(&self, old: &Table, new: &Table, diff: &mut Diff) {
        let (mut old, mut new) = (old.iter().peekable(), new.iter().peekable());
        loop {
            let (removed, added) = match (old.peek(), new.peek()) {
                (None, None) => return,
                (Some(one), Some(two)) if one == two => (old.next(), new.next()),
                (Some(one), two) if two.is_none_or(|two| one < two) => (old.next(), None),
                _ => (None, new.next()),
            };
            if removed.map(|entry| entry.ttl) == added.map(|entry| entry.ttl) {
                continue;
            }
            if let Some(record) = removed.and_then(|entry| entry.whole(&self.origin)) {
                diff.entry(record.name().clone()).or_default().removed.push(record);
            }
            if let Some(record) = added.and_then(|entry| entry.whole(&self.origin)) {
                diff.entry(record.name().clone()).or_default().added.push(record);
            }
        }
    }

    /// One RRset, or with [`Type::ANY`] all that `name` owns. The owner is spelled as `name` is.
    pub(crate) fn records<'a>(&'a self, name: &'a Name, rtype: Type) -> impl Iterator<Item = Record> + use<'a> {
        starting_with(&self.entries, self.prefix(name, rtype)).filter_map(|entry| entry.record(name))
    }

    /// As [`Self::records`], for the hashed ones.
    pub(crate) fn hashed<'a>(&'a self, name: &'a Name, rtype: Type) -> impl Iterator<Item = Record> + use<'a> {
        starting_with(&self.hashed, self.prefix(name, rtype)).filter_map(|entry| entry.record(name))
    }

    /// The RRSIG records of one RRset.
    pub(crate) fn signatures<'a>(&'a self, name: &'a Name, covered: Type) -> impl Iterator<Item = Record> + use<'a> {
        let mut prefix = self.prefix(name, Type::RRSIG);
        prefix.extend(covered.0.to_be_bytes());
        let table = if covered == Type::NSEC3 { &self.hashed } else { &self.entries };
        starting_with(table, prefix).filter_map(|entry| entry.record(name))
    }

    /// The last name before `name`, in canonical order, that owns a record.
    pub(crate) fn owner_before(&self, name: &Name) -> Option<Name> {
        let end = Path::new(name, &self.origin).0;
        self.entries.range::<_, [u8]>((Bound::Unbounded, Bound::Excluded(&end[..]))).next_back()?.owner(&self.origin)
    }

    /// The NSEC3 record that matches or covers the owner `hash`, in the chain that an NSEC3PARAM record's data names.
    pub(crate) fn link(&self, hash: &Name, parameters: &[u8]) -> Option<Record> {
        // A bound after all NSEC3 records of its owner, because of its type.
        let bound = |owner: &Name| {
            let record = Record::new(owner.clone(), Type::NSEC3PARAM, 0, parameters.to_vec()).ok()?;
            Some(Link(Entry::new(&record, &self.origin)))
        };
        let last_up_to = |bound: Link| self.links.get_prev(&bound).filter(|link| link.chain() == bound.chain());
        // The last link covers what comes before the first. No digit of a hash is above `v`.
        let link = last_up_to(bound(hash)?).or_else(|| last_up_to(bound(&self.origin.child("w").ok()?)?))?;
        link.0.whole(&self.origin)
    }

    /// Whether [`Self::records`] would find any.
    pub(crate) fn has(&self, name: &Name, rtype: Type) -> bool {
        self.ttl(name, rtype).is_some()
    }

    /// The TTL of an RRset.
    pub(crate) fn ttl(&self, name: &Name, rtype: Type) -> Option<u32> {
        starting_with(&self.entries, self.prefix(name, rtype)).next().map(|entry| entry.ttl)
    }

    /// Whether `name` or a descendant owns a record (RFC 4592 section 2.2.3).
    pub(crate) fn exists(&self, name: &Name) -> bool {
        starting_with(&self.entries, Path::new(name, &self.origin).0).next().is_some()
    }

    /// The type and TTL of each RRset that `name` owns. It jumps from one to the next, however large they are.
    pub(crate) fn rrsets(&self, name: &Name) -> impl Iterator<Item = (Type, u32)> + use<'_> {
        let owner = self.prefix(name, Type::ANY);
        let mut next = Some(0_u16);
        std::iter::from_fn(move || {
            let mut start = owner.clone();
            start.extend(next?.to_be_bytes());
            let entry = seek(&self.entries, &start).next().filter(|entry| entry.key().starts_with(&owner))?;
            next = entry.rtype().0.checked_add(1);
            Some((entry.rtype(), entry.ttl))
        })
    }

    fn prefix(&self, name: &Name, rtype: Type) -> Key {
        let mut prefix = Path::new(name, &self.origin).closed();
        if rtype != Type::ANY {
            prefix.extend(rtype.0.to_be_bytes());
        }
        prefix
    }

    fn table_mut(&mut self, record: &Record) -> &mut Table {
        if is_hashed(record) { &mut self.hashed } else { &mut self.entries }
    }
}

/// Whether `record` is an NSEC3 record or signs one. Its owner does not exist on that account (RFC 5155 section 7.2.8).
pub(crate) fn is_hashed(record: &Record) -> bool {
    match record.rtype() {
        Type::RRSIG => record.data().starts_with(&Type::NSEC3.0.to_be_bytes()),
        rtype => rtype == Type::NSEC3,
    }
}

fn starting_with(table: &Table, prefix: Key) -> impl Iterator<Item = &Entry> {
    seek(table, &prefix).take_while(move |entry| entry.key().starts_with(&prefix))
}

fn seek<'a>(table: &'a Table, start: &[u8]) -> impl Iterator<Item = &'a Entry> + use<'a> {
    table.range::<_, [u8]>((Bound::Included(start), Bound::Unbounded))
}
