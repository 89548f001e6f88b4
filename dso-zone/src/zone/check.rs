//! Checking records that come from a transfer or from storage, where there is no line to blame.
//!
//! It is less strict than a zone file is, because a secondary serves what its primary does wherever it can.

use dso_core::{Class, Name, Record, Type};

use super::{Limits, Store, Zone, rules};

/// Why some records make no zone.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ZoneError {
    /// A record's owner is outside the zone.
    #[error("{0} is outside the zone")]
    Outside(Name),
    /// A zone with this origin was given for one with another.
    #[error("the zone has become another one, {0}")]
    OtherOrigin(Name),
    /// A record is of a type or class that no zone holds, or is an SOA record below the apex.
    #[error("{name} cannot have a record of the type {rtype} in the class {class}")]
    #[allow(missing_docs)]
    Misplaced { name: Name, rtype: Type, class: Class },
    /// The apex has no record of this type.
    #[error("the zone would have no {0} record at its origin")]
    Missing(Type),
    /// A name has two types that exclude each other, or two records of a type that allows one.
    #[error("{name} would have a {one} record beside {} {other} record", if one == other { "another" } else { "its" })]
    #[allow(missing_docs)]
    Conflict { name: Name, one: Type, other: Type },
    /// A record that is to be removed is not there.
    #[error("it removes one of the {rtype} records of {name} that the zone does not have")]
    #[allow(missing_docs)]
    Absent { name: Name, rtype: Type },
    /// The zone is above its [`Limits`].
    #[error("the zone is above its limit of {} records or {} bytes", .0.records, .0.bytes)]
    TooLarge(Limits),
}

/// A zone that is put together from its records, in any order.
pub(crate) struct Assembly {
    zone: Zone,
    /// The owners of records that suffer no rival. There is no conflict without one.
    exclusive: Vec<Name>,
}

impl Assembly {
    pub(crate) fn new(origin: Name, limits: Limits) -> Self {
        Self { zone: Zone { store: Store::new(origin), limits }, exclusive: Vec::new() }
    }

    /// A repeated record is ignored (RFC 5936 section 2.2).
    pub(crate) fn add(&mut self, record: Record) -> Result<(), ZoneError> {
        let record = admit(record, self.zone.origin())?;
        if self.zone.store.insert(&record) && rules::is_singleton(record.rtype()) {
            self.exclusive.push(record.name().clone());
        }
        size(&self.zone)
    }

    pub(crate) fn finish(self) -> Result<Zone, ZoneError> {
        whole(&self.zone, &self.exclusive).map(|()| self.zone)
    }
}

pub(super) fn with_only(zone: &Zone, records: impl Iterator<Item = Record>) -> Result<Zone, ZoneError> {
    let (mut exclusive, mut outcome) = (Vec::new(), Ok(()));
    let admitted = records.map_while(|record| admit(record, zone.origin()).map_err(|error| outcome = Err(error)).ok());
    let note = |record: &Record| exclusive.extend(rules::is_singleton(record.rtype()).then(|| record.name().clone()));
    let zone = Zone { store: zone.store.with_only(admitted.inspect(note)), limits: zone.limits };
    outcome.and_then(|()| whole(&zone, &exclusive)).map(|()| zone)
}

pub(super) fn placed(record: &Record, origin: &Name) -> Result<(), ZoneError> {
    let (name, rtype, class) = (record.name(), record.rtype(), record.class());
    if !name.is_within(origin) {
        Err(ZoneError::Outside(name.clone()))
    } else if class != Class::IN
        || !rtype.is_data()
        || rtype == Type::SOA && (name != origin || record.as_soa().is_none())
    {
        Err(ZoneError::Misplaced { name: name.clone(), rtype, class })
    } else {
        Ok(())
    }
}

pub(super) fn admit(record: Record, origin: &Name) -> Result<Record, ZoneError> {
    placed(&record, origin).map(|()| rules::with_legal_ttl(record))
}

/// Checks a zone that was legal but for what is at `names`.
pub(super) fn whole<'a>(zone: &Zone, names: impl IntoIterator<Item = &'a Name>) -> Result<(), ZoneError> {
    let (store, origin) = (&zone.store, zone.origin());
    if let Some(missing) = [Type::SOA, Type::NS].into_iter().find(|&rtype| !store.has(origin, rtype)) {
        return Err(ZoneError::Missing(missing));
    }
    for name in names {
        let types = || store.rrsets(name).map(|(rtype, _)| rtype);
        for one in types().take_while(|&rtype| rtype <= Type::DNAME).filter(|&rtype| rules::is_singleton(rtype)) {
            let twin = store.records(name, one).nth(1).map(|_| one);
            if let Some(other) = twin.or_else(|| types().find(|&other| rules::conflict(one, other, name == origin))) {
                return Err(ZoneError::Conflict { name: name.clone(), one, other });
            }
        }
    }
    size(zone)
}

fn size(zone: &Zone) -> Result<(), ZoneError> {
    let fits = zone.store.len() as u64 <= zone.limits.records && zone.store.size() <= zone.limits.bytes;
    if fits { Ok(()) } else { Err(ZoneError::TooLarge(zone.limits)) }
}
