//! One zone and its ledger, which change together.

use std::collections::BTreeSet;

use dso_core::{Name, Record, Type};

use super::holding::{Holder, Holding, NEVER};
use super::imports::Link;
use super::ledger::{Ledger, Slot};
use crate::admission::Role;
use crate::zone::{Diff, Draft, Place, serial};
use crate::{Denial, Revision, Zone};

#[derive(Debug)]
pub(super) struct Book {
    /// The zone as it was at the last commit, and the steps since.
    committed: Zone,
    pub(super) revision: Revision,
    pub(super) ledger: Ledger,
    pub(super) links: Vec<Link>,
    /// The signposts that belong here. Until the server listens that is not known, and the stored ones stay.
    pub(super) signposts: Option<Vec<Record>>,
    /// Whether the imports and the signposts must be held against the zone anew.
    pub(super) is_unsettled: bool,
}

/// Holdings that take the place of others, in one step.
#[derive(Default)]
pub(super) struct Swap {
    pub(super) old: BTreeSet<Slot>,
    pub(super) new: Vec<Holding>,
    /// Records of the old ones that stay in the zone, as someone else's.
    pub(super) ceded: BTreeSet<Record>,
}

impl Swap {
    pub(super) fn replace(&mut self, slot: Slot, with: Option<Holding>) {
        self.old.insert(slot);
        self.new.extend(with);
    }
}

impl Book {
    pub(super) fn new(zone: Zone) -> Self {
        let (ledger, links, signposts, is_unsettled) = Default::default();
        Self { revision: Revision::of(zone.clone()), committed: zone, ledger, links, signposts, is_unsettled }
    }

    pub(super) fn zone(&self) -> &Zone {
        self.revision.zone()
    }

    /// Whether a record at `name` would be an answer of this zone.
    pub(super) fn is_open(&self, name: &Name) -> bool {
        let zone = self.zone();
        let is_led_away = || matches!(zone.locate(name), Place::Delegated(_) | Place::Redirected(_));
        !(zone.is_signed() || zone.store.has(name, Type::CNAME) || zone.store.has_detours() && is_led_away())
    }

    /// Changes the zone as the holdings change. If it would be past its limits then, nothing changes.
    pub(super) fn swap(&mut self, mut swap: Swap) -> Result<(), Denial> {
        let diff = self.plan(&mut swap);
        if !diff.is_empty() && !self.zone().has_room_for(&diff) {
            return Err(Denial::ZoneFull(self.zone().origin().clone()));
        }
        self.carry_out(swap, diff);
        Ok(())
    }

    /// A swap whose new holdings are parts of its old ones, and so need no room.
    pub(super) fn shrink(&mut self, mut swap: Swap) {
        if !swap.old.is_empty() {
            let diff = self.plan(&mut swap);
            self.carry_out(swap, diff);
        }
    }

    /// Takes the types off the list whose last instances were among `removed`, which were no holding's.
    pub(super) fn unlist(&mut self, removed: &BTreeSet<Record>) {
        let lists = removed.iter().filter(|it| it.rtype() == Type::PTR).map(|it| it.name().clone()).collect();
        let (mut draft, mut swap) = (Draft::new(&self.zone().store), Swap::default());
        self.list_types(&mut draft, &mut swap, lists, Vec::new());
        self.shrink(swap);
    }

    fn plan(&self, swap: &mut Swap) -> Diff {
        let (zone, ledger) = (self.revision.zone(), &self.ledger);
        let (mut draft, mut lists) = (Draft::new(&zone.store), BTreeSet::new());
        let is_list =
            |it: &&Record| it.rtype() == Type::PTR && Role::of(it.name(), zone.origin()) == Some(Role::Service);
        for (_, old) in swap.old.iter().filter_map(|&slot| ledger.get(slot)) {
            old.iter().filter(|record| !swap.ceded.contains(record)).for_each(|record| draft.remove(record.clone()));
            lists.extend(old.iter().filter(is_list).map(|record| record.name().clone()));
        }
        // A PTR record that someone else has put here stays theirs.
        let is_foreign = |record: &Record| match ledger.holding(record) {
            Some((slot, _)) => !swap.old.contains(&slot),
            None => zone.store.get(record).is_some(),
        };
        swap.new.retain_mut(|new| {
            new.records.retain(|leased| leased.record.rtype() != Type::PTR || !is_foreign(&leased.record));
            !new.records.is_empty()
        });
        let mut listed = Vec::new();
        for record in swap.new.iter().flat_map(Holding::iter) {
            draft.add(joining(zone, record));
            listed.extend(Some(record).filter(is_list).cloned());
        }
        self.list_types(&mut draft, swap, lists, listed);

        let mut diff = draft.finish();
        serial::raise(zone, &mut diff);
        diff
    }

    fn carry_out(&mut self, swap: Swap, diff: Diff) {
        self.take(diff);
        swap.old.into_iter().for_each(|slot| self.ledger.remove(slot));
        swap.new.into_iter().for_each(|holding| self.ledger.insert(holding));
    }

    /// Keeps `_services._dns-sd._udp` true (RFC 6763 section 9), after PTR records were taken from the types `lists`,
    /// and `listed` were added.
    fn list_types(&self, draft: &mut Draft<'_>, swap: &mut Swap, lists: BTreeSet<Name>, listed: Vec<Record>) {
        let own = Name::from_labels(["_services", "_dns-sd", "_udp"]).and_then(|it| it.join(self.zone().origin()));
        let Ok(owner) = own else { return };
        for list in lists.iter().filter(|list| draft.records(list, Type::PTR).next().is_none()).collect::<Vec<_>>() {
            let listing = Record::ptr(owner.clone(), 0, list);
            if let Some((slot, _)) = self.ledger.holding(&listing).filter(|(_, it)| it.holder == Holder::Listing) {
                draft.remove(listing);
                swap.old.insert(slot);
            }
        }
        for listing in BTreeSet::from_iter(listed.iter().map(|it| Record::ptr(owner.clone(), it.ttl(), it.name()))) {
            if self.zone().store.get(&listing).is_none()
                && self.ledger.holding(&listing).is_none()
                && self.is_open(&owner)
            {
                draft.add(joining(self.zone(), &listing));
                swap.new.push(Holding::single(Holder::Listing, listing, NEVER));
            }
        }
    }

    /// Takes a step that is exact and legal.
    pub(super) fn take(&mut self, diff: Diff) {
        let is_wanted = |name: &Name| {
            self.links.iter().any(|link| link.offers(name))
                || self.signposts.iter().flatten().any(|it| it.name() == name)
        };
        self.is_unsettled |= diff.keys().any(is_wanted);
        self.revision.take(diff);
    }

    /// Removes all whose lease has ended, in one step.
    pub(super) fn expire(&mut self, unix_time: u64) {
        let mut swap = Swap::default();
        self.ledger.due(unix_time).for_each(|(slot, holding)| swap.replace(slot, holding.at(unix_time)));
        self.shrink(swap);
    }

    pub(super) fn commit(&mut self) -> Revision {
        self.ledger.commit();
        self.committed = self.zone().clone();
        std::mem::replace(&mut self.revision, Revision::of(self.committed.clone()))
    }

    pub(super) fn roll_back(&mut self) {
        self.ledger.roll_back(0);
        (self.revision, self.is_unsettled) = (Revision::of(self.committed.clone()), true);
    }
}

/// A PTR record takes the TTL that its RRset has, so that no holder changes the records of the others (RFC 9665
/// section 4).
fn joining(zone: &Zone, record: &Record) -> Record {
    let shared = (record.rtype() == Type::PTR).then(|| zone.store.ttl(record.name(), Type::PTR)).flatten();
    record.clone().with_ttl(shared.unwrap_or(record.ttl()))
}
