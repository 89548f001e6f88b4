//! A zone's next version, and the steps that lead to it.

use std::collections::BTreeSet;
use std::sync::Arc;

use dso_core::{Change, Record, Type};

use super::{Diff, Draft, Zone, ZoneError, check, serial};

/// A zone after some atomic steps. It is worked out apart from the zone that is being served, so that it can be stored
/// before a [`Catalog`](crate::Catalog) commits it, or be dropped.
#[derive(Clone, Debug)]
pub struct Revision {
    pub(crate) zone: Zone,
    /// Each is exact, like a [`Diff`], and goes into the journal as it is.
    pub(crate) steps: Vec<Arc<Change>>,
}

impl Revision {
    /// `zone` as it is, with no step yet.
    pub fn of(zone: Zone) -> Self {
        Self { zone, steps: Vec::new() }
    }

    /// The zone after all the steps.
    pub fn zone(&self) -> &Zone {
        &self.zone
    }

    /// What each step does, oldest first. A record with a new TTL is in both lists, and an SOA record leads its list.
    pub fn steps(&self) -> impl ExactSizeIterator<Item = &Change> {
        self.steps.iter().map(Arc::as_ref)
    }

    /// Takes one more step, as [`steps`](Self::steps) or an IXFR gives it.
    ///
    /// # Errors
    ///
    /// If it removes a record that is not there, or leaves no legal zone. Nothing is changed then.
    pub fn apply(&mut self, step: &Change) -> Result<(), ZoneError> {
        let mut store = self.zone.store.clone();
        let mut diff = Diff::new();
        for record in &step.removed {
            check::placed(record, store.origin())?;
            // Some servers list a record twice.
            let held = self
                .zone
                .store
                .get(record)
                .ok_or_else(|| ZoneError::Absent { name: record.name().clone(), rtype: record.rtype() })?;
            if store.remove(&held) {
                diff.entry(held.name().clone()).or_default().removed.push(held);
            }
        }
        for record in &step.added {
            let record = check::admit(record.clone(), store.origin())?;
            let change = diff.entry(record.name().clone()).or_default();
            if store.insert(&record) {
                change.added.push(record);
            }
        }
        let zone = Zone { store, limits: self.zone.limits };
        check::whole(&zone, diff.keys())?;
        self.zone = zone;
        self.note(diff);
        Ok(())
    }

    /// Takes one step to the records of `zone`, unless it has the same. The result shares memory with the zone before.
    ///
    /// # Errors
    ///
    /// If `zone` has another origin.
    pub fn replace(&mut self, zone: &Zone) -> Result<(), ZoneError> {
        if zone.origin() != self.zone.origin() {
            return Err(ZoneError::OtherOrigin(zone.origin().clone()));
        }
        let diff = self.zone.store.diff(&zone.store);
        self.take(diff);
        Ok(())
    }

    /// Makes the edits here that `file` has made to an earlier content of the same zone, and raises the serial. So a
    /// zone file can be edited without undoing the updates since.
    ///
    /// A signed zone becomes just what its file is, serial included, since its signatures hold for nothing else.
    ///
    /// # Errors
    ///
    /// If that leaves no legal zone. Nothing is changed then.
    pub fn merge(&mut self, file: &Self) -> Result<(), ZoneError> {
        if file.zone.is_signed() || file.zone.origin() != self.zone.origin() {
            return self.replace(&file.zone);
        }
        let mut draft = Draft::new(&self.zone.store);
        for change in file.steps().flat_map(|step| by_owner(step).into_values()) {
            self.draft_edit(&mut draft, &change);
        }
        let mut diff = draft.finish();
        serial::raise(&self.zone, &mut diff);
        let zone = self.zone.with(&diff);
        check::whole(&zone, diff.keys())?;
        self.zone = zone;
        self.note(diff);
        Ok(())
    }

    /// For a step that is known to be exact and legal.
    pub(crate) fn take(&mut self, diff: Diff) {
        self.zone.change(&diff);
        self.note(diff);
    }

    fn note(&mut self, diff: Diff) {
        self.steps.extend(Some(flatten(diff)).filter(|step| !step.is_empty()).map(Arc::new));
    }

    fn draft_edit(&self, draft: &mut Draft<'_>, change: &Change) {
        let removed: BTreeSet<_> = change.removed.iter().collect();
        let old_soa = change.removed.iter().find(|record| record.rtype() == Type::SOA);
        change.removed.iter().filter(|record| record.rtype() != Type::SOA).for_each(|it| draft.remove(it.clone()));
        for record in &change.added {
            match record.as_soa() {
                Some(soa) if serial::is_later(soa.serial, self.zone.serial()) || differs(record, old_soa) => {
                    draft.clear(record.name(), Type::SOA);
                    draft.add(record.clone());
                }
                Some(_) => {}
                // A new TTL does not bring back what an update has deleted.
                None if removed.contains(record) && self.zone.store.get(record).is_none() => {}
                None => draft.add(record.clone()),
            }
        }
    }
}

/// Whether two SOA records differ in more than their serials.
fn differs(new: &Record, old: Option<&Record>) -> bool {
    let rest = |record: &Record| {
        let mut soa = record.as_soa()?;
        soa.serial = 0;
        Some((soa, record.ttl()))
    };
    rest(new) != old.and_then(rest)
}

fn flatten(diff: Diff) -> Change {
    let mut step = Change::new();
    step.removed.reserve_exact(diff.values().map(|change| change.removed.len()).sum());
    step.added.reserve_exact(diff.values().map(|change| change.added.len()).sum());
    for change in diff.into_values() {
        step.removed.extend(change.removed);
        step.added.extend(change.added);
    }
    for records in [&mut step.removed, &mut step.added] {
        if let Some(soa) = records.iter().position(|record| record.rtype() == Type::SOA) {
            records[..=soa].rotate_right(1);
        }
    }
    step
}

/// Undoes [`flatten`]. Each list is in order already, so this takes linear time.
pub(crate) fn by_owner(step: &Change) -> Diff {
    let removed = step.removed.iter().map(|record| (record, false));
    let mut records: Vec<_> = removed.chain(step.added.iter().map(|record| (record, true))).collect();
    records.sort_by_key(|(record, _)| record.name());
    let owners = records.chunk_by(|(one, _), (next, _)| one.name() == next.name()).map(|own| {
        let list = |side| own.iter().filter(move |(_, is_added)| *is_added == side).map(|&(record, _)| record.clone());
        (own[0].0.name().clone(), Change::new().removing(list(false)).adding(list(true)))
    });
    owners.collect()
}
