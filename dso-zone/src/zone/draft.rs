//! Edits laid over a zone, which stays as it is until their net effect is known.

use std::collections::{BTreeMap, BTreeSet};

use dso_core::{Change, Name, Record, Type};

use super::{Store, rules};

/// What one step changes at each owner.
///
/// It is exact, so it could be undone: every removed record was there, with that TTL, and no added one is there
/// after the removals. A record whose TTL changes is in both lists.
pub(crate) type Diff = BTreeMap<Name, Change>;

/// A store as it would be after some edits.
pub(crate) struct Draft<'a> {
    store: &'a Store,
    edits: BTreeMap<Name, BTreeMap<Type, Edit>>,
}

/// The edits to one RRset.
#[derive(Default)]
struct Edit {
    /// Whether all stored records go.
    cleared: bool,
    /// The stored records that go, unless `added` brings them back.
    removed: BTreeSet<Record>,
    added: BTreeSet<Record>,
    /// The TTL of the last record added, which the whole RRset takes.
    ttl: Option<u32>,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(store: &'a Store) -> Self {
        Self { store, edits: BTreeMap::new() }
    }

    pub(crate) fn add(&mut self, record: Record) {
        let edit = self.edit(record.name(), record.rtype());
        edit.ttl = rules::shares_ttl(record.rtype()).then_some(record.ttl());
        edit.added.replace(record);
    }

    pub(crate) fn remove(&mut self, record: Record) {
        let edit = self.edit(record.name(), record.rtype());
        edit.added.remove(&record);
        edit.removed.insert(record);
    }

    pub(crate) fn clear(&mut self, name: &Name, rtype: Type) {
        *self.edit(name, rtype) = Edit { cleared: true, ..Edit::default() };
    }

    /// One RRset. A record that was stored and is added again may come twice.
    pub(crate) fn records<'b>(&'b self, name: &'b Name, rtype: Type) -> impl Iterator<Item = Record> {
        let edit = self.edits.get(name).and_then(|edits| edits.get(&rtype));
        let stored = edit.is_none_or(|edit| !edit.cleared).then(|| self.store.records(name, rtype));
        let kept =
            stored.into_iter().flatten().filter(move |record| edit.is_none_or(|it| !it.removed.contains(record)));
        edit.into_iter().flat_map(|edit| edit.added.iter().cloned()).chain(kept)
    }

    /// The types up to `last` that `name` had or was given. Some of their RRsets may be empty by now.
    pub(crate) fn types(&self, name: &Name, last: Type) -> impl Iterator<Item = Type> {
        let edited = self.edits.get(name).into_iter().flat_map(move |edits| edits.range(..=last));
        let stored = self.store.rrsets(name).map(|(rtype, _)| rtype).take_while(move |&rtype| rtype <= last);
        stored.chain(edited.map(|(&rtype, _)| rtype))
    }

    /// The net effect.
    pub(crate) fn finish(self) -> Diff {
        let mut diff = Diff::new();
        for (name, edits) in self.edits {
            let mut change = Change::new();
            for (rtype, edit) in edits {
                edit.resolve(self.store, &name, rtype, &mut change);
            }
            if !change.is_empty() {
                diff.insert(name, change);
            }
        }
        diff
    }

    fn edit(&mut self, name: &Name, rtype: Type) -> &mut Edit {
        self.edits.entry(name.clone()).or_default().entry(rtype).or_default()
    }
}

impl Edit {
    fn resolve(mut self, store: &Store, name: &Name, rtype: Type, change: &mut Change) {
        // The RRset is walked only if every record in it is affected.
        let retimed = self.ttl.zip(store.ttl(name, rtype)).is_some_and(|(new, old)| new != old);
        let affected: Vec<Record> = if self.cleared || retimed {
            store.records(name, rtype).collect()
        } else {
            self.removed.union(&self.added).filter_map(|record| store.get(record)).collect()
        };
        for stored in affected {
            let again = self.added.take(&stored);
            let stays = again.is_some() || !(self.cleared || self.removed.contains(&stored));
            let ttl = self.ttl.or(again.map(|record| record.ttl())).unwrap_or(stored.ttl());
            if stays && ttl == stored.ttl() {
                continue;
            }
            change.added.extend(stays.then(|| stored.clone().with_ttl(ttl)));
            change.removed.push(stored);
        }
        change.added.extend(self.added.into_iter().map(|record| {
            let ttl = self.ttl.unwrap_or(record.ttl());
            record.with_ttl(ttl)
        }));
    }
}
