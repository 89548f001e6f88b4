//! The other ways in which a zone changes, as they bear on its holdings: ordinary UPDATE, and edits to its file.

use std::collections::{BTreeMap, BTreeSet};

use dso_core::wire::Message;
use dso_core::{Class, Name, Record, Type};

use super::book::{Book, Swap};
use super::holding::{Holder, Holding, duration, end_of};
use crate::srp::Lease;
use crate::zone::Diff;
use crate::{Denial, Revision, ZoneError};

/// How far to look into an RRset for signposts and reverse mappings. They are never in a large one.
const FEW: usize = 16;

impl Book {
    /// Takes the step of an ordinary UPDATE, and gives what it adds the lease that was granted (RFC 9664 section 4).
    pub(super) fn update(
        &mut self,
        message: &Message,
        diff: Diff,
        lease: Option<Lease>,
        now: u64,
    ) -> Result<(), Denial> {
        if self.ledger.is_empty() && lease.is_none() {
            self.take(diff);
            return Ok(());
        }
        let mut added = BTreeSet::from_iter(message.authorities.iter().filter(|it| it.class() == Class::IN).cloned());
        let mut removed = BTreeSet::from_iter(diff.values().flat_map(|change| &change.removed).cloned());
        // What only gets a new TTL is in both lists.
        diff.values().flat_map(|change| &change.added).for_each(|record| _ = removed.remove(record));
        // RFC 9665 section 6.2.
        let is_registered = |record: &&Record| {
            let holding = self.ledger.named(record.name()).or_else(|| self.ledger.holding(record));
            holding.is_some_and(|(_, holding)| holding.is_registered())
        };
        if let Some(record) = added.iter().chain(&removed).find(is_registered) {
            return Err(Denial::Registered(record.name().clone()));
        }
        self.take(diff);
        added.retain(|record| self.zone().store.get(record).is_some());
        self.give_way(&added, &removed);
        self.unlist(&removed);

        let Some(lease) = lease else { return Ok(()) };
        let origin = self.zone().origin().clone();
        // No zone can be without these.
        added.retain(|record| *record.name() != origin || !matches!(record.rtype(), Type::SOA | Type::NS));
        for record in added {
            let end = end_of(duration(lease, record.rtype()), now);
            self.ledger.insert(Holding::single(Holder::Update, record, end));
        }
        Ok(())
    }

    /// Makes the edits to the zone's file, whose new records displace whoever has their names. Says whether the zone
    /// has changed.
    pub(super) fn edit(&mut self, file: &Revision) -> Result<bool, ZoneError> {
        let (before, mark) = (self.revision.clone(), self.ledger.mark());
        let mut removed = BTreeSet::new();
        if file.zone().is_signed() {
            self.ledger.clear();
        } else if !self.ledger.is_empty() {
            let mut added = BTreeSet::from_iter(file.steps().flat_map(|step| &step.added).cloned());
            removed.extend(file.steps().flat_map(|step| &step.removed).cloned());
            // What only gets a new TTL is in both lists.
            added.retain(|record| !removed.remove(record));
            let held = removed.iter().filter(|record| self.ledger.holding(record).is_some()).cloned().collect();
            self.give_way(&added, &held);
        }
        self.is_unsettled = true;
        if let Err(error) = self.revision.merge(file) {
            self.ledger.roll_back(mark);
            self.revision = before;
            return Err(error);
        }
        self.unlist(&removed);
        Ok(self.revision.steps().len() > before.steps().len())
    }

    /// Takes from the holdings the records that someone with more right adds or removes, and the names where that is.
    fn give_way(&mut self, added: &BTreeSet<Record>, removed: &BTreeSet<Record>) {
        let touched = || added.iter().chain(removed);
        let names = BTreeSet::from_iter(touched().map(Record::name));
        let hosts = names.iter().filter_map(|name| self.ledger.named(name));
        let mut swap = Swap { ceded: added.clone(), ..Swap::default() };
        for (slot, held) in BTreeMap::from_iter(hosts.chain(touched().filter_map(|it| self.ledger.holding(it)))) {
            let is_lost = |name: &Name| !held.has_names() || names.contains(name) && self.ledger.named(name).is_some();
            let is_touched = |record: &Record| added.contains(record) || removed.contains(record);
            swap.replace(slot, held.without(is_lost).and_then(|rest| rest.keeping(|it| !is_touched(&it.record))));
        }
        // These stand in only where the zone has no record of its own.
        for record in added {
            let is_rival = |rtype: &Type| [*rtype, Type::CNAME].contains(&record.rtype());
            let rivals = [Type::PTR, Type::SRV].into_iter().filter(is_rival);
            let held = rivals.flat_map(|rtype| self.zone().store.records(record.name(), rtype).take(FEW));
            let held = held.filter_map(|it| self.ledger.holding(&it));
            swap.old
                .extend(held.filter(|(_, it)| matches!(it.holder, Holder::Reverse | Holder::Signpost)).map(|it| it.0));
        }
        self.shrink(swap);
    }
}
