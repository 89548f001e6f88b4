//! A source for records that the program itself publishes.

use std::sync::{Arc, Mutex};

use dso_core::{Change, Name, Rcode, Record, RecordSet, Refusal, Type};

use super::{Feed, Request, Source, Watch};
use crate::lock;

/// Records in memory, served to subscribers and to ordinary queries. Clones share them.
///
/// Each name has just the records that were put there: there are no wildcards, delegations or UPDATE.
#[derive(Clone, Debug)]
pub struct Records {
    zone: Name,
    records: Arc<Mutex<RecordSet>>,
    feed: Feed,
}

/// A record whose owner is outside the zone of a [`Records`]. Nothing was changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{name} is outside the zone {zone}")]
pub struct OutsideZone {
    name: Name,
    zone: Name,
}

impl Records {
    /// No records yet, for the names in `zone`. Other names are refused.
    pub fn new(zone: Name) -> Self {
        Self { zone, records: Arc::default(), feed: Feed::new() }
    }

    /// Adds a record, or gives it a new TTL.
    pub fn add(&self, record: Record) -> Result<(), OutsideZone> {
        self.apply(Change::new().adding([record]))
    }

    /// Removes a record, if it is there.
    pub fn remove(&self, record: &Record) {
        self.commit(&mut lock(&self.records), Change::new().removing([record.clone()]));
    }

    /// In one step, removes the records of this name and type, and adds `records`.
    pub fn replace(
        &self,
        name: &Name,
        rtype: Type,
        records: impl IntoIterator<Item = Record>,
    ) -> Result<(), OutsideZone> {
        let change = self.check(Change::new().adding(records))?;
        let mut held = lock(&self.records);
        let change = change.removing(held.at(name).filter(|old| [old.rtype(), Type::ANY].contains(&rtype)).cloned());
        self.commit(&mut held, change);
        Ok(())
    }

    /// Makes any change in one step.
    pub fn apply(&self, change: Change) -> Result<(), OutsideZone> {
        self.check(change).map(|change| self.commit(&mut lock(&self.records), change))
    }

    fn check(&self, change: Change) -> Result<Change, OutsideZone> {
        match change.added.iter().find(|record| !record.name().is_within(&self.zone)) {
            Some(record) => Err(OutsideZone { name: record.name().clone(), zone: self.zone.clone() }),
            None => Ok(change),
        }
    }

    fn commit(&self, held: &mut RecordSet, change: Change) {
        held.apply(&change);
        self.feed.publish(change);
    }
}

impl Source for Records {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn watch(&self, watch: Watch) {
        let held = lock(&self.records);
        match watch.question() {
            question if question.name.is_within(&self.zone) => watch.answer(held.matching(question).cloned()),
            _ => watch.refuse(Refusal::NotAuthoritative),
        }
    }

    fn request(&self, request: Request) {
        let Some(question) = request.question().filter(|question| question.name.is_within(&self.zone)) else {
            return request.fail(Rcode::REFUSED);
        };
        let held = lock(&self.records);
        request.answer(held.matching(&question).cloned(), held.of_type(&self.zone, Type::SOA).next().cloned());
    }
}
