//! Records in one ordered table.
//!
//! A record's key is its owner's path, its type and its RDATA. So a subtree, a name and an RRset are each a range,
//! an empty non-terminal needs no entry, and changing one record touches no other. Copies of the table share all that
//! they have in common, so a version of a zone can be kept at no cost.
//!
//! NSEC3 records and their signatures are in a second table, which no search by name sees.

use dso_core::{Name, Record, Type};

use super::Diff;
use super::entry::{Entry, Packed};
use super::path::{Key, Path, close};
use super::tree::Tree;

/// The records at and below `origin`. Every name passed in must be within it.
#[derive(Clone)]
pub(crate) struct Store {
    origin: Name,
    entries: Tree,
    /// The records that are [hashed](is_hashed).
    hashed: Tree,
    /// The NSEC3 records among those, each with its [`chain`] in front of its key.
    links: Tree,
    size: u64,
    /// The number of RRSIG records, which spares an unsigned zone any search for them.
    signatures: usize,
    /// The same for DNAME records, and NS records below the apex.
    detours: usize,
}

impl Store {
    pub(crate) fn new(origin: Name) -> Self {
        let (entries, hashed, links, size, signatures, detours) = Default::default();
        Self { origin, entries, hashed, links, size, signatures, detours }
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

    /// Whether any name is delegated or redirected.
    pub(crate) fn has_detours(&self) -> bool {
        self.detours > 0
    }

    /// The sum of [`Self::size_of`] over the records.
    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    /// What `record` takes in a message without compression.
    pub(crate) fn size_of(record: &Record) -> u64 {
        record.size() as u64
    }

    /// Adds `record` unless it is here already, and says whether it did.
    pub(crate) fn insert(&mut self, record: &Record) -> bool {
        let packed = Packed::new(record, &self.origin);
        let (key, value) = packed.item();
        if !self.table_mut(record).insert((key, value)) {
            return false;
        }
        if let Some(link) = link_key(record, key) {
            self.links.insert((&link, value));
        }
        self.size += Self::size_of(record);
        self.signatures += usize::from(record.rtype() == Type::RRSIG);
        self.detours += usize::from(self.is_detour(record));
        true
    }

    /// Says whether `record` was here.
    pub(crate) fn remove(&mut self, record: &Record) -> bool {
        let packed = Packed::new(record, &self.origin);
        let (key, _) = packed.item();
        if !self.table_mut(record).remove(key) {
            return false;
        }
        if let Some(link) = link_key(record, key) {
            self.links.remove(&link);
        }
        self.size -= Self::size_of(record);
        self.signatures -= usize::from(record.rtype() == Type::RRSIG);
        self.detours -= usize::from(self.is_detour(record));
        true
    }

    /// The store's own copy of `record`, whose TTL and letter case may differ.
    pub(crate) fn get(&self, record: &Record) -> Option<Record> {
        let table = if is_hashed(record) { &self.hashed } else { &self.entries };
        Entry::new(table.get(Packed::new(record, &self.origin).item().0)?).record(record.name().clone())
    }

    /// Every record of this version, whatever becomes of the store. The hashed ones come last.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Record> + use<> {
        let batches = |table: &Tree| {
            let (table, origin, mut start) = (table.clone(), self.origin.clone(), Some(Vec::new()));
            std::iter::from_fn(move || {
                let mut rest = seek(&table, &start.take()?);
                let batch: Vec<_> = rest.by_ref().take(64).filter_map(|entry| entry.whole(&origin)).collect();
                start = rest.next().map(|entry| entry.key.to_vec());
                Some(batch)
            })
        };
        batches(&self.entries).chain(batches(&self.hashed)).flatten()
    }

    /// A store of just these records. It shares with this one those that come in the order of [`Self::iter`].
    pub(crate) fn with_only(&self, records: impl Iterator<Item = Record>) -> Self {
        let mut store = self.clone();
        let discard = |store: &mut Self, held: Entry<'_>| _ = held.whole(&self.origin).map(|it| store.remove(&it));
        let mut unseen = [&self.entries, &self.hashed].map(|table| seek(table, &[]).peekable());
        'records: for record in records {
            let packed = Packed::new(&record, &self.origin);
            let (entry, unseen) = (Entry::new(packed.item()), &mut unseen[usize::from(is_hashed(&record))]);
            while let Some(held) = unseen.next_if(|held| held.key <= entry.key) {
                if held == entry {
                    continue 'records;
                }
                discard(&mut store, held);
            }
            store.insert(&record);
        }
        unseen.into_iter().flatten().for_each(|held| discard(&mut store, held));
        store
    }

    /// What turns this store into `other`. Letter case alone is no difference.
    pub(crate) fn diff(&self, other: &Self) -> Diff {
        let mut diff = Diff::new();
        self.compare(&self.entries, &other.entries, &mut diff);
        self.compare(&self.hashed, &other.hashed, &mut diff);
        diff
    }

    fn compare(&self, old: &Tree, new: &Tree, diff: &mut Diff) {
        let (mut old, mut new) = (seek(old, &[]).peekable(), seek(new, &[]).peekable());
        loop {
            let (removed, added) = match (old.peek(), new.peek()) {
                (None, None) => return,
                (Some(one), Some(two)) if one.key == two.key => (old.next(), new.next()),
                (Some(one), two) if two.is_none_or(|two| one.key < two.key) => (old.next(), None),
                _ => (None, new.next()),
            };
            if removed.map(Entry::ttl) == added.map(Entry::ttl) {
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
        self.records_as(name, rtype, name)
    }

    /// The same under another owner, as a wildcard gives them.
    pub(crate) fn records_as<'a>(
        &'a self,
        name: &Name,
        rtype: Type,
        owner: &'a Name,
    ) -> impl Iterator<Item = Record> + use<'a> {
        starting_with(&self.entries, self.prefix(name, rtype)).filter_map(|entry| entry.record(owner.clone()))
    }

    /// As [`Self::records`], for the hashed ones.
    pub(crate) fn hashed<'a>(&'a self, name: &'a Name, rtype: Type) -> impl Iterator<Item = Record> + use<'a> {
        starting_with(&self.hashed, self.prefix(name, rtype)).filter_map(|entry| entry.record(name.clone()))
    }

    /// The RRSIG records of one RRset.
    pub(crate) fn signatures<'a>(&'a self, name: &'a Name, covered: Type) -> impl Iterator<Item = Record> + use<'a> {
        let mut prefix = self.prefix(name, Type::RRSIG);
        prefix.extend_from_slice(&covered.0.to_be_bytes());
        let table = if covered == Type::NSEC3 { &self.hashed } else { &self.entries };
        starting_with(table, prefix).filter_map(|entry| entry.record(name.clone()))
    }

    /// The last name before `name`, in canonical order, that owns a record.
    pub(crate) fn owner_before(&self, name: &Name) -> Option<Name> {
        Entry::new(self.entries.before(&Path::new(name, &self.origin).0)?).owner(&self.origin)
    }

    /// The NSEC3 record that matches or covers the owner `hash`, in the chain that an NSEC3PARAM record's data names.
    pub(crate) fn link(&self, hash: &Name, parameters: &[u8]) -> Option<Record> {
        let chain = chain(parameters)?;
        let last_up_to = |owner: &Name| {
            // A bound after all NSEC3 records of its owner, because of its type.
            let (key, value) = self.links.before(&[&chain[..], &self.prefix(owner, Type::NSEC3PARAM)].concat())?;
            Some(Entry::new((key.strip_prefix(&chain[..])?, value)))
        };
        // The last link covers what comes before the first. No digit of a hash is above `v`.
        last_up_to(hash).or_else(|| last_up_to(&self.origin.child("w").ok()?))?.whole(&self.origin)
    }

    /// Whether [`Self::records`] would find any.
    pub(crate) fn has(&self, name: &Name, rtype: Type) -> bool {
        self.ttl(name, rtype).is_some()
    }

    /// The TTL of an RRset.
    pub(crate) fn ttl(&self, name: &Name, rtype: Type) -> Option<u32> {
        starting_with(&self.entries, self.prefix(name, rtype)).next().map(Entry::ttl)
    }

    /// Whether `name` or a descendant owns a record (RFC 4592 section 2.2.3).
    pub(crate) fn exists(&self, name: &Name) -> bool {
        starting_with(&self.entries, Path::new(name, &self.origin).0).next().is_some()
    }

    /// The type and TTL of each RRset that `name` owns. It jumps from one to the next, however large they are.
    pub(crate) fn rrsets(&self, name: &Name) -> impl Iterator<Item = (Type, u32)> + use<'_> {
        let owner = self.prefix(name, Type::ANY);
        let (mut rest, mut last) = (seek(&self.entries, &owner), None);
        std::iter::from_fn(move || {
            let is_own = |entry: &Entry<'_>| entry.key.starts_with(&owner);
            let mut entry = rest.next().filter(is_own)?;
            if last == Some(entry.rtype()) {
                let mut start = owner.clone();
                start.extend_from_slice(&entry.rtype().0.checked_add(1)?.to_be_bytes());
                rest = seek(&self.entries, &start);
                entry = rest.next().filter(is_own)?;
            }
            last = Some(entry.rtype());
            Some((entry.rtype(), entry.ttl()))
        })
    }

    fn prefix(&self, name: &Name, rtype: Type) -> Key {
        let Path(mut prefix) = Path::new(name, &self.origin);
        close(&mut prefix);
        if rtype != Type::ANY {
            prefix.extend_from_slice(&rtype.0.to_be_bytes());
        }
        prefix
    }

    fn is_detour(&self, record: &Record) -> bool {
        record.rtype() == Type::DNAME || record.rtype() == Type::NS && *record.name() != self.origin
    }

    fn table_mut(&mut self, record: &Record) -> &mut Tree {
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

/// The hash algorithm, the iterations and the salt in the data of an NSEC3 or NSEC3PARAM record. The flags among them
/// vary within a chain. A zone has two chains while one replaces the other.
fn chain(data: &[u8]) -> Option<Vec<u8>> {
    Some([data.get(..1)?, data.get(2..5 + usize::from(*data.get(4)?))?].concat())
}

fn link_key(record: &Record, key: &[u8]) -> Option<Vec<u8>> {
    let data = Some(record.data()).filter(|_| record.rtype() == Type::NSEC3)?;
    Some([&chain(data)?, key].concat())
}

fn starting_with(table: &Tree, prefix: Key) -> impl Iterator<Item = Entry<'_>> {
    seek(table, &prefix).take_while(move |entry| entry.key.starts_with(&prefix))
}

fn seek<'a>(table: &'a Tree, start: &[u8]) -> impl Iterator<Item = Entry<'a>> + use<'a> {
    table.seek(start).map(Entry::new)
}
