//! One zone's records, and where a name falls among them.

mod check;
mod draft;
mod entry;
mod path;
mod revision;
pub(crate) mod rules;
pub(crate) mod serial;
mod store;
mod tree;

use std::fmt;

use dso_core::{Name, Record, Type};

pub(crate) use check::Assembly;
pub use check::ZoneError;
pub(crate) use draft::{Diff, Draft};
pub(crate) use path::Path;
pub use revision::Revision;
pub(crate) use revision::by_owner;
pub(crate) use store::{Store, is_hashed};

/// The records of one zone, in the class IN. It always has an SOA record and NS records at its apex.
///
/// A [`ZoneFile`](crate::ZoneFile) makes one, and a [`Catalog`](crate::Catalog) serves it. A clone costs nothing, and
/// stays as it is while the zone goes on changing.
#[derive(Clone)]
pub struct Zone {
    pub(crate) store: Store,
    pub(crate) limits: Limits,
}

/// How large a zone may grow, from its file, by UPDATE or by transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The number of records. The default is 20,000,000.
    pub records: u64,
    /// Their size in a message without compression. The default is 4 GiB.
    pub bytes: u64,
    /// How deep `$INCLUDE` may nest. The default is 16.
    pub include_depth: u8,
    /// The size of the latest changes that are kept for IXFR. The default is 4 MiB.
    pub journal: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { records: 20_000_000, bytes: 4 << 30, include_depth: 16, journal: 4 << 20 }
    }
}

/// Where the search for a name ends (RFC 6672 section 3.2, step 3).
pub(crate) enum Place {
    /// The name exists, though perhaps only as the ancestor of others.
    Exists,
    /// This wildcard stands in for it.
    Wildcard(Name),
    /// It does not exist.
    Absent,
    /// It lies below this DNAME record.
    Redirected(Record),
    /// It is this delegation point, or lies below it.
    Delegated(Name),
}

impl Zone {
    /// The zone `origin` with these records, in any order.
    pub fn new(origin: Name, records: impl IntoIterator<Item = Record>, limits: Limits) -> Result<Self, ZoneError> {
        let mut assembly = Assembly::new(origin, limits);
        records.into_iter().try_for_each(|record| assembly.add(record))?;
        assembly.finish()
    }

    /// As [`new`](Self::new), with this zone's origin and limits. The records that the two have in common take no more
    /// memory, and little time, if they come in the order of [`records`](Self::records).
    pub fn with_only(&self, records: impl IntoIterator<Item = Record>) -> Result<Self, ZoneError> {
        check::with_only(self, records.into_iter())
    }

    /// The name at the apex.
    pub fn origin(&self) -> &Name {
        self.store.origin()
    }

    /// The serial in the SOA record.
    pub fn serial(&self) -> u32 {
        self.soa().and_then(|record| record.as_soa()).map_or(0, |soa| soa.serial)
    }

    /// The number of records.
    pub fn record_count(&self) -> usize {
        self.store.len()
    }

    /// Every record, glue included: the SOA first, then the others in canonical order, and any NSEC3 chain last.
    pub fn records(&self) -> impl Iterator<Item = Record> + Send + use<> {
        self.soa().into_iter().chain(self.store.iter().filter(|record| record.rtype() != Type::SOA))
    }

    /// The records of one name and type that the zone itself holds, with no regard to wildcards and delegations.
    pub fn rrset(&self, name: &Name, rtype: Type) -> Vec<Record> {
        if !name.is_within(self.origin()) {
            return Vec::new();
        }
        self.store.records(name, rtype).chain(self.store.hashed(name, rtype)).collect()
    }

    /// How large it may grow.
    pub fn limits(&self) -> Limits {
        self.limits
    }

    pub(crate) fn soa(&self) -> Option<Record> {
        self.store.records(self.origin(), Type::SOA).next()
    }

    pub(crate) fn is_signed(&self) -> bool {
        self.store.is_signed()
    }

    /// The names from `name` up to the apex, which is left out.
    pub(crate) fn lineage(&self, name: &Name) -> impl Iterator<Item = Name> {
        let apex = self.origin().as_wire().len();
        std::iter::successors(Some(name.clone()), Name::parent).take_while(move |name| name.as_wire().len() > apex)
    }

    /// Walks down from the apex to `name`, which is within the zone.
    pub(crate) fn locate(&self, name: &Name) -> Place {
        let has_detours = self.store.has_detours();
        if !has_detours && self.store.exists(name) {
            return Place::Exists;
        }
        let lineage: smallvec::SmallVec<[Name; 4]> = self.lineage(name).collect();
        let mut encloser = self.origin();
        for next in lineage.iter().rev() {
            if has_detours && let Some(dname) = self.store.records(encloser, Type::DNAME).next() {
                return Place::Redirected(dname);
            }
            if !self.store.exists(next) {
                // RFC 4592 section 3.3.1: only the closest encloser's wildcard counts.
                let wildcard = encloser.child("*").ok().filter(|wildcard| self.store.exists(wildcard));
                return wildcard.map_or(Place::Absent, Place::Wildcard);
            }
            if has_detours && self.store.has(next, Type::NS) {
                return Place::Delegated(next.clone());
            }
            encloser = next;
        }
        Place::Exists
    }

    /// Whether the zone hands exactly `name` to a child, and so holds its DS records.
    pub(crate) fn delegates(&self, name: &Name) -> bool {
        matches!(self.locate(name), Place::Delegated(cut) if cut == *name)
    }

    /// Whether it is within its limits after an exact change.
    pub(crate) fn has_room_for(&self, diff: &Diff) -> bool {
        let total = |before: u64, measure: fn(&Record) -> u64| {
            let added: u64 = diff.values().flat_map(|change| &change.added).map(measure).sum();
            let removed: u64 = diff.values().flat_map(|change| &change.removed).map(measure).sum();
            (before + added).saturating_sub(removed)
        };
        total(self.store.len() as u64, |_| 1) <= self.limits.records
            && total(self.store.size(), Store::size_of) <= self.limits.bytes
    }

    /// The zone after an exact change.
    pub(crate) fn with(&self, diff: &Diff) -> Self {
        let mut zone = self.clone();
        zone.change(diff);
        zone
    }

    fn change(&mut self, diff: &Diff) {
        for change in diff.values() {
            change.removed.iter().for_each(|record| _ = self.store.remove(record));
            change.added.iter().for_each(|record| _ = self.store.insert(record));
        }
    }
}

impl fmt::Debug for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Zone")
            .field("origin", self.origin())
            .field("serial", &self.serial())
            .field("records", &self.record_count())
            .finish_non_exhaustive()
    }
}

/// The CNAME record that `dname` gives `name`, unless its target would be too long (RFC 6672 section 3.1).
pub(crate) fn synthesize(dname: &Record, name: &Name) -> Option<Record> {
    let kept = name.labels().count().checked_sub(dname.name().labels().count())?;
    let target = Name::from_labels(name.labels().take(kept).chain(dname.names().next()?.labels())).ok()?;
    Some(Record::cname(name.clone(), dname.ttl(), &target))
}

pub(crate) fn is_wildcard(name: &Name) -> bool {
    name.labels().next() == Some(b"*")
}
