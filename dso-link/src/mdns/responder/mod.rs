//! Claiming names and answering for them (RFC 6762 sections 6, 8 and 9).

mod answers;
mod presence;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use dso_core::internal::earliest;
use dso_core::{Name, Record, Time, Type};

use self::presence::Presence;
use super::packet::Packet;
use super::{Advert, AdvertId, Arrival, Shared};

/// After this many conflicts in ten seconds, each further attempt waits (section 8.1).
const MAX_CONFLICTS: usize = 15;
const CONFLICT_WINDOW: Duration = Duration::from_secs(10);
const AFTER_MANY_CONFLICTS: Duration = Duration::from_secs(5);
const BEFORE_PROBING: Duration = Duration::from_millis(250);
const AFTER_LOST_TIE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Responder {
    adverts: BTreeMap<AdvertId, Entry>,
    /// Each advert on each interface.
    presences: BTreeMap<(u32, AdvertId), Presence>,
    last_id: u64,
    conflicts: VecDeque<Time>,
    is_throttled: bool,
}

#[derive(Debug)]
struct Entry {
    advert: Advert,
    /// Whether the application knows that these names are its own.
    is_told: bool,
}

impl Responder {
    pub(super) fn advertise(&mut self, shared: &mut Shared, advert: Advert) -> AdvertId {
        self.last_id += 1;
        let id = AdvertId(self.last_id);
        self.adverts.insert(id, Entry { advert: Advert::default(), is_told: false });
        self.update(shared, id, advert);
        id
    }

    pub(super) fn update(&mut self, shared: &mut Shared, id: AdvertId, advert: Advert) {
        let Some(entry) = self.adverts.get_mut(&id) else { return };
        *entry = Entry { advert, is_told: false };
        let start = self.probing_start(shared);
        Vec::from_iter(shared.interfaces.keys().copied())
            .into_iter()
            .for_each(|it| self.refresh(shared, it, id, start));
    }

    pub(super) fn withdraw(&mut self, shared: &mut Shared, id: AdvertId) {
        self.update(shared, id, Advert::default());
        self.adverts.remove(&id);
        self.presences.retain(|(_, advert), _| *advert != id);
    }

    pub(super) fn poll_advertised(&mut self) -> Option<(AdvertId, Advert)> {
        let (&id, entry) = self.adverts.iter_mut().filter(|(_, entry)| !entry.is_told).find(|(id, _)| {
            let mut presences = self.presences.iter().filter(|((_, advert), _)| advert == *id).peekable();
            presences.peek().is_some() && presences.all(|(_, presence)| !presence.is_probing())
        })?;
        entry.is_told = true;
        Some((id, entry.advert.clone()))
    }

    /// The interface has other addresses in the same subnets (section 8.4).
    pub(super) fn renumber(&mut self, shared: &mut Shared, index: u32) {
        let start = self.probing_start(shared);
        Vec::from_iter(self.adverts.keys().copied()).into_iter().for_each(|id| self.refresh(shared, index, id, start));
    }

    /// The interface may be on another link.
    pub(super) fn start_over(&mut self, shared: &mut Shared, index: u32) {
        self.renumber(shared, index);
        let start = self.probing_start(shared);
        self.on_mut(index).for_each(|presence| presence.probe_from(start));
    }

    pub(super) fn leave(&mut self, index: u32) {
        self.presences.retain(|(interface, _), _| *interface != index);
    }

    pub(super) fn handle_query(&mut self, shared: &mut Shared, arrival: Arrival, packet: &Packet) {
        let proposed = Vec::from_iter(packet.authorities.iter().map(|heard| &heard.record));
        // Our own probe comes back to us, also from another interface on the same link.
        if !proposed.iter().all(|record| self.is_ours(record)) {
            let beaten = self.on_mut(arrival.interface).filter(|presence| presence.loses_tie(&proposed));
            beaten.for_each(|presence| presence.probe_from(shared.now + AFTER_LOST_TIE));
        }
        answers::plan(shared, arrival, packet, &mut self.established(arrival.interface));
    }

    pub(super) fn handle_response(&mut self, shared: &mut Shared, index: u32, packet: &Packet) {
        let heard = packet.records().map(|heard| &heard.record);
        let claims = BTreeSet::from_iter(heard.filter(|record| record.ttl() > 0 && record.rtype() != Type::NSEC));
        for id in Vec::from_iter(self.adverts.keys().copied()) {
            let Some(presence) = self.presences.get(&(index, id)) else { continue };
            let lost = BTreeSet::from_iter(
                claims.iter().filter(|it| self.conflicts(presence, it, &claims)).map(|it| it.name()),
            );
            if !lost.is_empty() {
                self.resolve_conflict(shared, index, id, lost);
            }
        }
        answers::overhear(shared.now, packet, &mut self.established(index));
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        earliest(self.presences.values().map(Presence::deadline))
    }

    pub(super) fn handle_timeout(&mut self, shared: &mut Shared) {
        for index in Vec::from_iter(shared.interfaces.keys().copied()) {
            self.on_mut(index).for_each(|presence| presence.handle_timeout(shared, index));
            answers::send_due(shared, index, &mut self.established(index));
        }
        self.is_throttled &= self.presences.values().any(Presence::is_probing);
    }

    /// Whether a record that another host has sent, among `all` of its packet, disputes a name of `presence`.
    fn conflicts(&self, presence: &Presence, record: &Record, all: &BTreeSet<&Record>) -> bool {
        if !presence.is_probing() {
            return presence.unique(record.name()).any(|own| own.rtype() == record.rtype()) && !self.is_ours(record);
        }
        // Any record at the name is a conflict, but for a whole RRset that is just like one of ours.
        let is_sibling = |other: &&Record| other.rtype() == record.rtype() && other.name() == record.name();
        let is_echo =
            |ours: &Presence| ours.unique(record.name()).filter(is_sibling).eq(all.iter().copied().filter(is_sibling));
        presence.has_probed()
            && presence.unique(record.name()).next().is_some()
            && !self.presences.values().any(is_echo)
    }

    fn resolve_conflict(&mut self, shared: &mut Shared, index: u32, id: AdvertId, lost: BTreeSet<&Name>) {
        while self.conflicts.pop_front_if(|time| shared.now - *time >= CONFLICT_WINDOW).is_some() {}
        self.conflicts.extend(Some(shared.now).filter(|_| self.conflicts.len() < MAX_CONFLICTS));
        self.is_throttled |= self.conflicts.len() == MAX_CONFLICTS;
        let start = self.probing_start(shared);
        let Some((presence, entry)) = self.presences.get_mut(&(index, id)).zip(self.adverts.get(&id)) else { return };
        if !presence.is_probing() {
            return presence.probe_from(start);
        }
        // A goodbye to the PTR record of a lost instance would take the winner's out of the caches.
        presence.forget(&lost);
        let mut advert = entry.advert.clone();
        lost.into_iter().for_each(|name| advert.rename(name));
        self.update(shared, id, advert);
    }

    /// Gives a presence the records that its advert has now.
    fn refresh(&mut self, shared: &mut Shared, index: u32, id: AdvertId, start: Time) {
        let Some((entry, interface)) = self.adverts.get(&id).zip(shared.interfaces.get(&index)) else { return };
        let presence = self.presences.entry((index, id)).or_default();
        let mut gone = presence.set_records(entry.advert.records_on(interface), shared.now, start);
        gone.retain(|record| !self.on_mut(index).any(|presence| presence.has(record)));
        answers::say_goodbye(shared, index, &gone);
    }

    fn probing_start(&self, shared: &mut Shared) -> Time {
        let least = if self.is_throttled { AFTER_MANY_CONFLICTS } else { Duration::ZERO };
        shared.now + shared.random.between(least, least + BEFORE_PROBING)
    }

    fn is_ours(&self, record: &Record) -> bool {
        self.presences.values().any(|presence| presence.has(record))
    }

    fn on_mut(&mut self, index: u32) -> impl Iterator<Item = &mut Presence> {
        self.presences.range_mut((index, AdvertId(0))..=(index, AdvertId(u64::MAX))).map(|(_, presence)| presence)
    }

    /// The records that may be given out on a link.
    fn established(&mut self, index: u32) -> Vec<&mut presence::Own> {
        self.on_mut(index).filter(|presence| !presence.is_probing()).flat_map(|it| &mut it.records).collect()
    }
}
