//! The holdings of one zone, found by name, by record and by time, with a way back to what was last stored.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;

use dso_core::{Name, Record};

use super::holding::{Holder, Holding, NEVER};

/// A holding's place, which is also the number of the page that stores it.
pub(super) type Slot = usize;

#[derive(Debug, Default)]
pub(super) struct Ledger {
    slots: Vec<Option<Holding>>,
    free: BTreeSet<Slot>,
    by_name: HashMap<Name, Slot>,
    /// The holdings of one record.
    by_record: HashMap<Record, Slot>,
    deadlines: BTreeSet<(u64, Slot)>,
    /// The imports and signposts, which are there for as long as they are wanted.
    standing: BTreeSet<Slot>,
    hosts: usize,
    hosts_by_sender: HashMap<IpAddr, usize>,
    /// What each change since the last commit has replaced.
    undo: Vec<(Slot, Option<Holding>)>,
    /// The number of pages that are stored.
    stored: usize,
}

/// Looking up.
impl Ledger {
    pub(super) fn is_empty(&self) -> bool {
        self.free.len() == self.slots.len()
    }

    pub(super) fn get(&self, slot: Slot) -> Option<(Slot, &Holding)> {
        Some((slot, self.slots.get(slot)?.as_ref()?))
    }

    /// The holding that has `name` to itself.
    pub(super) fn named(&self, name: &Name) -> Option<(Slot, &Holding)> {
        self.get(*self.by_name.get(name)?)
    }

    pub(super) fn holding(&self, record: &Record) -> Option<(Slot, &Holding)> {
        if let Some(&slot) = self.by_record.get(record) {
            return self.get(slot);
        }
        let host = self.named(record.as_ptr().as_ref().unwrap_or(record.name()));
        host.filter(|(_, holding)| holding.iter().any(|held| held == record))
    }

    pub(super) fn standing(&self) -> impl Iterator<Item = (Slot, &Holding)> {
        self.standing.iter().filter_map(|&slot| self.get(slot))
    }

    pub(super) fn due(&self, unix_time: u64) -> impl Iterator<Item = (Slot, &Holding)> {
        self.deadlines.range(..=(unix_time, Slot::MAX)).filter_map(|&(_, slot)| self.get(slot))
    }

    pub(super) fn deadline(&self) -> Option<u64> {
        self.deadlines.first().map(|&(end, _)| end)
    }

    pub(super) fn hosts(&self) -> usize {
        self.hosts
    }

    pub(super) fn hosts_from(&self, sender: IpAddr) -> usize {
        self.hosts_by_sender.get(&sender).copied().unwrap_or(0)
    }
}

/// Changing.
impl Ledger {
    /// No other holding may have its names, or its record.
    pub(super) fn insert(&mut self, mut holding: Holding) {
        holding.records.shrink_to_fit();
        let slot = self.free.first().copied().unwrap_or(self.slots.len());
        self.set(slot, Some(holding));
        self.undo.push((slot, None));
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        let before = self.set(slot, None);
        self.undo.push((slot, before));
    }

    pub(super) fn clear(&mut self) {
        (0..self.slots.len()).for_each(|slot| self.remove(slot));
    }

    fn set(&mut self, slot: Slot, holding: Option<Holding>) -> Option<Holding> {
        if slot == self.slots.len() {
            self.slots.push(None);
        }
        let before = self.slots[slot].take();
        before.iter().for_each(|before| self.forget(slot, before));
        match &holding {
            Some(holding) => self.note(slot, holding),
            None => _ = self.free.insert(slot),
        }
        self.slots[slot] = holding;
        before
    }

    fn note(&mut self, slot: Slot, holding: &Holding) {
        self.free.remove(&slot);
        holding.names().for_each(|name| _ = self.by_name.insert(name.clone(), slot));
        self.by_record.extend((!holding.has_names()).then(|| (holding.first().clone(), slot)));
        self.deadlines.extend(Some((holding.deadline(), slot)).filter(|&(end, _)| end != NEVER));
        match holding.holder {
            Holder::Host { sender, .. } => {
                self.hosts += 1;
                *self.hosts_by_sender.entry(sender).or_default() += 1;
            }
            Holder::Import(_) | Holder::Signpost => _ = self.standing.insert(slot),
            Holder::Update | Holder::Reverse | Holder::Listing => {}
        }
    }

    fn forget(&mut self, slot: Slot, holding: &Holding) {
        holding.names().for_each(|name| _ = self.by_name.remove(name));
        if !holding.has_names() {
            self.by_record.remove(holding.first());
        }
        self.deadlines.remove(&(holding.deadline(), slot));
        self.standing.remove(&slot);
        if let Holder::Host { sender, .. } = holding.holder
            && let Entry::Occupied(mut count) = self.hosts_by_sender.entry(sender)
        {
            self.hosts -= 1;
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

/// Storing.
impl Ledger {
    /// Fails with the number of a page that is no holding within `origin`.
    pub(super) fn restore(origin: &Name, pages: Vec<Vec<u8>>) -> Result<Self, usize> {
        let mut ledger = Self { stored: pages.len(), ..Self::default() };
        for (slot, page) in pages.into_iter().enumerate() {
            let holding = Holding::decode(&page).filter(|it| it.iter().all(|record| record.name().is_within(origin)));
            if holding.is_none() && !page.is_empty() {
                return Err(slot);
            }
            ledger.set(slot, holding);
        }
        Ok(ledger)
    }

    /// The pages that differ from the stored ones, in order. They leave no gap after those.
    pub(super) fn pages(&self) -> impl Iterator<Item = (Slot, Vec<u8>)> {
        let changed = BTreeSet::from_iter(self.undo.iter().map(|&(slot, _)| slot).chain(self.stored..self.slots.len()));
        changed.into_iter().map(|slot| (slot, self.slots[slot].as_ref().map(Holding::encode).unwrap_or_default()))
    }

    /// A point to [`roll_back`](Self::roll_back) to. That of the last commit is zero.
    pub(super) fn mark(&self) -> usize {
        self.undo.len()
    }

    pub(super) fn roll_back(&mut self, mark: usize) {
        for (slot, before) in self.undo.split_off(mark).into_iter().rev() {
            self.set(slot, before);
        }
    }

    pub(super) fn commit(&mut self) {
        (self.undo, self.stored) = (Vec::new(), self.slots.len());
    }
}
