//! Making a revision of the records of an AXFR or IXFR response (RFC 5936 section 2.2, RFC 1995 section 4).

use std::mem;

use dso_core::{Change, Name, Record, Type};

use super::TransferError;
use crate::zone::{Assembly, Store, serial};
use crate::{Limits, Revision, Zone, ZoneError};

/// Each step of an IXFR is held until its end. Beyond this many, the whole zone is the shorter way.
const MAX_STEPS: usize = 100_000;

/// What a transfer starts from.
#[derive(Clone, Debug)]
pub(super) struct Start {
    pub(super) origin: Name,
    pub(super) limits: Limits,
    pub(super) zone: Option<Zone>,
    /// Whether the primary's version is wanted even if it is no later.
    pub(super) takes_any: bool,
    pub(super) is_incremental: bool,
}

/// It does not care how the records are cut into messages.
pub(super) struct Reader {
    start: Start,
    state: State,
    /// All that has come, repeats included, so that no transfer is endless.
    records: u64,
    bytes: u64,
}

enum State {
    Fresh,
    /// Only the first SOA record has come. The next record tells the two kinds of response apart.
    Opened(Record),
    Whole(Record, Assembly),
    Steps(Box<Steps>),
    /// With nothing, the zone is current.
    Done(Option<Revision>),
}

struct Steps {
    last_serial: u32,
    revision: Revision,
    /// The step that is arriving. Its second SOA record begins the additions.
    step: Change,
}

impl Reader {
    pub(super) fn new(start: Start) -> Self {
        Self { start, state: State::Fresh, records: 0, bytes: 0 }
    }

    pub(super) fn read(&mut self, record: Record) -> Result<(), TransferError> {
        let limits = self.start.limits;
        (self.records, self.bytes) = (self.records + 1, self.bytes + Store::size_of(&record));
        // An IXFR may replace every record. The zone itself is held to its limits as it grows.
        if self.records > limits.records.saturating_mul(2) || self.bytes > limits.bytes.saturating_mul(2) {
            return Err(ZoneError::TooLarge(limits).into());
        }
        let serial = record.as_soa().filter(|_| *record.name() == self.start.origin).map(|soa| soa.serial);
        self.state = match (mem::replace(&mut self.state, State::Fresh), serial) {
            (State::Fresh, Some(serial)) if self.is_news(serial) => State::Opened(record),
            (State::Fresh, Some(_)) => State::Done(None),
            (State::Fresh, None) => return Err(TransferError::Disordered("does not begin with the zone's SOA record")),
            (State::Opened(first), Some(_)) if self.start.is_incremental => self.begin_steps(&first, record)?,
            (State::Opened(first), _) => {
                let mut assembly = Assembly::new(self.start.origin.clone(), limits);
                assembly.add(first.clone())?;
                self.read_whole(first, assembly, record)?
            }
            (State::Whole(first, assembly), _) => self.read_whole(first, assembly, record)?,
            (State::Steps(steps), serial) => steps.read(record, serial)?,
            // A server that has no IXFR sends the whole zone even to one who has it.
            (State::Done(None), _) => State::Done(None),
            (State::Done(Some(_)), _) => return Err(TransferError::Disordered("goes on after its last SOA record")),
        };
        Ok(())
    }

    /// Whether all that has come is a later SOA record, which from some servers means that they have no IXFR to give.
    pub(super) fn has_lone_soa(&self) -> bool {
        self.start.is_incremental && matches!(self.state, State::Opened(_))
    }

    /// Once the transfer is over, its revision, or nothing if the zone is current.
    pub(super) fn take_outcome(&mut self) -> Option<Option<Revision>> {
        if let State::Done(revision) = &mut self.state { Some(revision.take()) } else { None }
    }

    fn is_news(&self, serial: u32) -> bool {
        self.start.takes_any || self.start.zone.as_ref().is_none_or(|zone| serial::is_later(serial, zone.serial()))
    }

    fn begin_steps(&self, first: &Record, second: Record) -> Result<State, TransferError> {
        let follows = |zone: &Zone| second.as_soa().is_some_and(|soa| soa.serial == zone.serial());
        let (zone, last) = self.start.zone.clone().filter(follows).zip(first.as_soa()).ok_or(GAP)?;
        let step = Change::new().removing(zone.soa());
        Ok(State::Steps(Box::new(Steps { last_serial: last.serial, revision: Revision::of(zone), step })))
    }

    fn read_whole(&self, first: Record, mut assembly: Assembly, record: Record) -> Result<State, TransferError> {
        if record.rtype() != Type::SOA || *record.name() != self.start.origin {
            assembly.add(record)?;
            return Ok(State::Whole(first, assembly));
        }
        if record != first {
            return Err(TransferError::Disordered("ends with another SOA record than it began with"));
        }
        let zone = assembly.finish()?;
        let Some(mut revision) = self.start.zone.clone().map(Revision::of) else {
            return Ok(State::Done(Some(Revision::of(zone))));
        };
        revision.replace(&zone)?;
        Ok(State::Done(Some(revision)))
    }
}

const GAP: TransferError = TransferError::Disordered("has a step that does not follow from the version before it");

impl Steps {
    fn read(mut self: Box<Self>, record: Record, serial: Option<u32>) -> Result<State, TransferError> {
        match serial {
            None if self.step.added.is_empty() => self.step.removed.push(record),
            None => self.step.added.push(record),
            Some(serial) if self.step.added.is_empty() => {
                serial::is_later(serial, self.revision.zone().serial()).then_some(()).ok_or(GAP)?;
                self.step.added.push(record);
            }
            Some(serial) => {
                self.revision.apply(&mem::take(&mut self.step))?;
                if serial != self.revision.zone().serial() {
                    return Err(GAP);
                }
                if serial == self.last_serial {
                    return Ok(State::Done(Some(self.revision)));
                }
                if self.revision.steps.len() >= MAX_STEPS {
                    return Err(TransferError::Disordered("has too many steps"));
                }
                self.step.removed.extend(self.revision.zone().soa());
            }
        }
        Ok(State::Steps(self))
    }
}
