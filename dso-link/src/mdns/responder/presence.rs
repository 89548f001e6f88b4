//! One advert on one link: its records, and how far it has got with probing and announcing (RFC 6762 section 8).

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use dso_core::internal::earliest;
use dso_core::{Name, Question, Record, Time, Type};

use crate::mdns::Shared;
use crate::mdns::advert::Claim;
use crate::mdns::packet::{Packer, Section};

const PROBES: u8 = 3;
const PROBE_INTERVAL: Duration = Duration::from_millis(250);
const ANNOUNCEMENTS: u8 = 3;
/// Between the first two announcements, and the least between any two multicasts of a record (section 6).
pub(super) const REST: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Presence {
    /// In order.
    pub(super) records: Vec<Own>,
    stage: Stage,
}

#[derive(Clone, Copy, Debug, Default)]
enum Stage {
    Probing {
        sent: u8,
        next: Time,
    },
    Announcing {
        sent: u8,
        next: Time,
    },
    #[default]
    Quiet,
}

#[derive(Debug)]
pub(super) struct Own {
    pub(super) record: Record,
    pub(super) is_unique: bool,
    pub(super) last_multicast: Option<Time>,
    pub(super) due: Option<Due>,
}

/// A multicast that is planned.
#[derive(Clone, Copy, Debug)]
pub(super) struct Due {
    pub(super) time: Time,
    /// The one host that waits for it, whose further known answers may call it off.
    pub(super) asker: Option<IpAddr>,
}

impl Presence {
    pub(super) fn is_probing(&self) -> bool {
        matches!(self.stage, Stage::Probing { .. })
    }

    /// What comes before the first probe may be stale, and does not count.
    pub(super) fn has_probed(&self) -> bool {
        matches!(self.stage, Stage::Probing { sent: 1.., .. })
    }

    pub(super) fn has(&self, record: &Record) -> bool {
        self.records.binary_search_by(|own| own.record.cmp(record)).is_ok()
    }

    /// The records by which it claims `name`.
    pub(super) fn unique<'a>(&'a self, name: &'a Name) -> impl Iterator<Item = &'a Record> + Clone {
        let from = &self.records[self.records.partition_point(|own| own.record.name() < name)..];
        from.iter().take_while(move |own| own.record.name() == name).filter(|own| own.is_claim()).map(|own| &own.record)
    }

    /// Probes from `start` if a name is new, and else announces a difference. Gives the records to say goodbye to.
    pub(super) fn set_records(&mut self, claims: Vec<Claim>, now: Time, start: Time) -> Vec<Record> {
        let has_new_name = claims.iter().any(|(it, is_unique)| *is_unique && self.unique(it.name()).next().is_none());
        let differs = !claims.iter().map(|(record, _)| record).eq(self.records.iter().map(|own| &own.record));
        let mut old = std::mem::take(&mut self.records);
        let carry_over = |(record, is_unique): Claim| {
            let earlier = old.binary_search_by(|own| own.record.cmp(&record)).ok().map(|place| &old[place]);
            let (last_multicast, due) = earlier.map_or((None, None), |own| (own.last_multicast, own.due));
            Own { record, is_unique, last_multicast, due }
        };
        self.records = claims.into_iter().map(carry_over).collect();
        if has_new_name {
            self.probe_from(start);
        } else if differs && !self.is_probing() {
            self.stage = Stage::Announcing { sent: 0, next: now };
        }
        // Section 8.4: the new records of a unique RRset flush the old.
        let is_flushed =
            |gone: &Own| gone.is_unique && self.unique(gone.record.name()).any(|it| it.rtype() == gone.record.rtype());
        old.retain(|own| own.last_multicast.is_some() && !self.has(&own.record) && !is_flushed(own));
        old.into_iter().map(|own| own.record).collect()
    }

    /// Drops the records that have or point to these names, with no goodbye.
    pub(super) fn forget(&mut self, names: &BTreeSet<&Name>) {
        let is_lost = |it: &Record| names.contains(it.name()) || it.as_ptr().is_some_and(|it| names.contains(&it));
        self.records.retain(|own| !is_lost(&own.record));
    }

    pub(super) fn probe_from(&mut self, next: Time) {
        let has_claims = self.records.iter().any(Own::is_claim);
        self.stage = if has_claims { Stage::Probing { sent: 0, next } } else { Stage::Announcing { sent: 0, next } };
        self.records.iter_mut().for_each(|own| own.due = None);
    }

    /// Whether another host's probe, with these records, has the later data for one of our names (section 8.2).
    pub(super) fn loses_tie(&self, proposed: &[&Record]) -> bool {
        fn ordered<'a>(records: impl Iterator<Item = &'a Record>) -> BTreeSet<(Type, &'a [u8])> {
            records.map(|record| (record.rtype(), &record.data()[..])).collect()
        }
        let loses = |name: &Name| {
            let ours = ordered(self.proposal(name).1.into_iter());
            ours < ordered(proposed.iter().copied().filter(|record| record.name() == name))
        };
        let claimed = proposed.iter().map(|record| record.name()).filter(|name| self.unique(name).next().is_some());
        self.has_probed() && BTreeSet::from_iter(claimed).into_iter().any(loses)
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let next = match self.stage {
            Stage::Probing { next, .. } | Stage::Announcing { next, .. } => Some(next),
            Stage::Quiet => None,
        };
        earliest(self.records.iter().map(|own| own.due.map(|due| due.time)).chain([next]))
    }

    pub(super) fn handle_timeout(&mut self, shared: &mut Shared, index: u32) {
        let now = shared.now;
        self.stage = match self.stage {
            Stage::Probing { next, .. } | Stage::Announcing { next, .. } if next > now => return,
            Stage::Probing { sent: sent @ ..PROBES, .. } => {
                self.probe(shared, index);
                Stage::Probing { sent: sent + 1, next: now + PROBE_INTERVAL }
            }
            Stage::Probing { .. } => self.announce(now, 0),
            Stage::Announcing { sent, .. } => self.announce(now, sent),
            Stage::Quiet => return,
        };
    }

    fn announce(&mut self, now: Time, sent: u8) -> Stage {
        let announced = self.records.iter_mut().filter(|own| own.record.rtype() != Type::NSEC);
        announced.for_each(|own| own.plan(own.rested(REST).max(now), None));
        match sent + 1 {
            ANNOUNCEMENTS => Stage::Quiet,
            count => Stage::Announcing { sent: count, next: now + REST * (1 << sent) },
        }
    }

    /// A packet for each name, since the records that break a tie must be with their question.
    fn probe(&self, shared: &mut Shared, index: u32) {
        let names = BTreeSet::from_iter(self.records.iter().filter(|own| own.is_claim()).map(|own| own.record.name()));
        names.into_iter().for_each(|name| shared.multicast(index, &self.proposal(name).0.finish(false)));
    }

    /// The probe for a name, and the records that fit it. Only those break a tie, since the other host sees no more.
    fn proposal<'a>(&'a self, name: &'a Name) -> (Packer, Vec<&'a Record>) {
        let mut packer = Packer::query();
        packer.question(&Question::new(name.clone(), Type::ANY));
        let records = self.unique(name).filter(|record| packer.record(Section::Authority, record, false)).collect();
        (packer, records)
    }
}

impl Own {
    /// When it will not have been multicast for this long.
    pub(super) fn rested(&self, rest: Duration) -> Time {
        self.last_multicast.map_or(Time::ZERO, |last| last + rest)
    }

    pub(super) fn plan(&mut self, time: Time, asker: Option<IpAddr>) {
        self.due = Some(match self.due {
            Some(due) => Due { time: due.time.min(time), asker: asker.filter(|_| asker == due.asker) },
            None => Due { time, asker },
        });
    }

    fn is_claim(&self) -> bool {
        self.is_unique && self.record.rtype() != Type::NSEC
    }
}
