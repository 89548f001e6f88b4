//! Records in one ordered table, with one small allocation each.
//!
//! A record's key is its owner's path, its type and its RDATA. So a subtree, a name and an RRset are each a range,
//! an empty non-terminal needs no entry, and changing one record touches no other. Copies of the table share all that
//! they have in common, so a version of a zone can be kept at no cost.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::{Bound, Range};
use std::sync::Arc;

use dso_core::{Name, Record, Type};
use imbl::OrdSet;
use smallvec::SmallVec;

use super::Diff;
use super::path::{Path, name_of};

type Key = SmallVec<[u8; 48]>;

/// The records at and below `origin`. Every name passed in must be within it.
#[derive(Clone)]
pub(crate) struct Store {
    origin: Name,
    entries: OrdSet<Entry>,
    size: u64,
}

impl Store {
    pub(crate) fn new(origin: Name) -> Self {
        Self { origin, entries: OrdSet::new(), size: 0 }
    }

    pub(crate) fn origin(&self) -> &Name {
        &self.origin
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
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
        match self.entries.insert(Entry::new(record, &self.origin)) {
            Some(held) => self.entries.insert(held).is_none(),
            None => {
                self.size += Self::size_of(record);
                true
            }
        }
    }

    /// Says whether `record` was here.
    pub(crate) fn remove(&mut self, record: &Record) -> bool {
        let was_here = self.entries.remove(&Entry::new(record, &self.origin)).is_some();
        self.size -= if was_here { Self::size_of(record) } else { 0 };
        was_here
    }

    /// The store's own copy of `record`, whose TTL and letter case may differ.
    pub(crate) fn get(&self, record: &Record) -> Option<Record> {
        self.entries.get(&Entry::new(record, &self.origin))?.record(record.name())
    }

    /// Every record of this version, whatever becomes of the store.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Record> + use<> {
        let (store, mut after) = (self.clone(), Bound::Unbounded);
        let batches = std::iter::from_fn(move || {
            let batch: Vec<_> = store.entries.range((after.clone(), Bound::Unbounded)).take(256).collect();
            after = Bound::Excluded(Entry::clone(batch.last()?));
            Some(batch.into_iter().filter_map(|entry| entry.whole(&store.origin)).collect::<Vec<_>>())
        });
        batches.flatten()
    }

    /// What turns this store into `other`. Letter case alone is no difference.
    pub(crate) fn diff(&self, other: &Self) -> Diff {
        let (mut old, mut new) = (self.entries.iter().peekable(), other.entries.iter().peekable());
        let mut diff = Diff::new();
        loop {
            let (removed, added) = match (old.peek(), new.peek()) {
                (None, None) => return diff,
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
        self.starting_with(self.prefix(name, rtype)).filter_map(|entry| entry.record(name))
    }

    /// Whether [`Self::records`] would find any.
    pub(crate) fn has(&self, name: &Name, rtype: Type) -> bool {
        self.ttl(name, rtype).is_some()
    }

    /// The TTL of an RRset.
    pub(crate) fn ttl(&self, name: &Name, rtype: Type) -> Option<u32> {
        self.starting_with(self.prefix(name, rtype)).next().map(|entry| entry.ttl)
    }

    /// Whether `name` or a descendant owns a record (RFC 4592 section 2.2.3).
    pub(crate) fn exists(&self, name: &Name) -> bool {
        self.starting_with(Path::new(name, &self.origin).0).next().is_some()
    }

    /// The type and TTL of each RRset that `name` owns. It jumps from one to the next, however large they are.
    pub(crate) fn rrsets(&self, name: &Name) -> impl Iterator<Item = (Type, u32)> + use<'_> {
        let owner = self.prefix(name, Type::ANY);
        let mut next = Some(0_u16);
        std::iter::from_fn(move || {
            let mut start = owner.clone();
            start.extend(next?.to_be_bytes());
            let entry = self.seek(&start).next().filter(|entry| entry.key().starts_with(&owner))?;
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

    fn starting_with(&self, prefix: Key) -> impl Iterator<Item = &Entry> {
        self.seek(&prefix).take_while(move |entry| entry.key().starts_with(&prefix))
    }

    fn seek(&self, start: &[u8]) -> impl Iterator<Item = &Entry> + use<'_> {
        self.entries.range::<_, [u8]>((Bound::Included(start), Bound::Unbounded))
    }
}

/// One record.
#[derive(Clone)]
struct Entry {
    /// The key, with its names in lower case. If that changed any letter, one bit for each byte of the key follows,
    /// and says whether it was a capital.
    bytes: Arc<[u8]>,
    path_length: u16,
    data_length: u16,
    ttl: u32,
}

impl Entry {
    fn new(record: &Record, origin: &Name) -> Self {
        let mut bytes = Path::spelled(record.name(), origin).closed();
        let path_length = bytes.len();
        bytes.extend(record.rtype().0.to_be_bytes());
        let names = names_span(record, bytes.len());
        bytes.extend_from_slice(record.data());

        let key_length = bytes.len();
        for at in (0..path_length).chain(names) {
            if bytes[at].is_ascii_uppercase() {
                bytes[at].make_ascii_lowercase();
                bytes.resize(key_length + key_length.div_ceil(8), 0);
                bytes[key_length + at / 8] |= 1 << (at % 8);
            }
        }
        // A path is at most twice as long as a name, and a record's RDATA fits its length field.
        let (path_length, data_length) = (path_length as u16, record.data().len() as u16);
        Self { bytes: bytes.as_slice().into(), path_length, data_length, ttl: record.ttl() }
    }

    fn data(&self) -> Range<usize> {
        let start = usize::from(self.path_length) + 2;
        start..start + usize::from(self.data_length)
    }

    fn key(&self) -> &[u8] {
        &self.bytes[..self.data().end]
    }

    fn rtype(&self) -> Type {
        let at = usize::from(self.path_length);
        Type(u16::from_be_bytes([self.bytes[at], self.bytes[at + 1]]))
    }

    /// With its owner as it was spelled.
    fn whole(&self, origin: &Name) -> Option<Record> {
        self.record(&name_of(&self.spelled(0..self.path_length.into()), origin)?)
    }

    fn record(&self, owner: &Name) -> Option<Record> {
        Record::new(owner.clone(), self.rtype(), self.ttl, self.spelled(self.data())).ok()
    }

    /// Part of the key, with its capitals back.
    fn spelled(&self, part: Range<usize>) -> Vec<u8> {
        let mut bytes = self.bytes[part.clone()].to_vec();
        let capitals = &self.bytes[self.data().end..];
        if !capitals.is_empty() {
            for (_, byte) in part.zip(&mut bytes).filter(|(at, _)| capitals[at / 8] & 1 << (at % 8) != 0) {
                byte.make_ascii_uppercase();
            }
        }
        bytes
    }
}

/// Where the names are in RDATA that begins at `offset`. They are always side by side, and last in most types.
fn names_span(record: &Record, offset: usize) -> Range<usize> {
    let length: usize = record.names().map(|name| name.as_wire().len()).sum();
    let start = match record.rtype() {
        Type::SOA | Type::NSEC | Type::NXT => 0,
        Type::SIG | Type::RRSIG => 18,
        _ => record.data().len() - length,
    };
    offset + start..offset + start + length
}

impl Borrow<[u8]> for Entry {
    fn borrow(&self) -> &[u8] {
        self.key()
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Entry {}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(other.key())
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
