//! The services of devices that speak only Multicast DNS, as records for a zone (draft-lemon-stateful-dnssd-00 section 7).

use std::collections::BTreeSet;
use std::time::Duration;

use dso_core::{Name, Question, Record, Time, Type};

use crate::Mdns;
use crate::reach::{FAMILIES, Reach, addresses, cached, host_of, instance_of};

/// Between two sets, so that a busy link costs its zone one change a second.
const REST: Duration = Duration::from_secs(1);
/// That of an SRV record on the link, which is how long a device may be gone unnoticed.
const TTL: u32 = 120;
/// Of types and subtypes.
const MAX_LISTS: usize = 1024;

/// Keeps track of every service on a link: those that are announced, and those that the link lists when it is asked.
///
/// Each record is asked for again before it expires, so a device that is unplugged leaves the set within two minutes.
/// It takes an engine's changes, and so needs one of its own, which every call is given.
#[derive(Debug)]
pub struct Importer {
    zone: Name,
    /// The owners of PTR records that name instances.
    lists: BTreeSet<Name>,
    watched: BTreeSet<Question>,
    records: BTreeSet<Record>,
    is_outdated: bool,
    rests: Time,
}

impl Importer {
    /// An importer whose records have `zone` in place of `local.`.
    pub fn new(zone: Name) -> Self {
        let (lists, watched, records, rests) = Default::default();
        Self { zone, lists, watched, records, is_outdated: true, rests }
    }

    /// When to call [`advance`](Self::advance) at the latest.
    pub fn deadline(&self) -> Option<Time> {
        self.is_outdated.then_some(self.rests)
    }

    /// Takes the engine's news. Call it after any call to the engine. Gives the whole set, if that has changed.
    ///
    /// An instance is in it once its host has an address that is of use off the link.
    pub fn advance(&mut self, now: Time, mdns: &mut Mdns) -> Option<Vec<Record>> {
        if let Some(change) = mdns.poll_change() {
            self.is_outdated = true;
            // Not every device announces its type with its instance, and subtypes cannot be asked for at all.
            let owners = change.added.iter().filter(|it| is_listing(it)).map(|it| it.name().clone());
            owners.for_each(|owner| self.add_list(owner));
        }
        if self.deadline().is_none_or(|due| now < due) {
            return None;
        }
        (self.is_outdated, self.rests) = (false, now + REST);
        let (watched, found) = self.survey(mdns);
        mdns.rewatch(now, &mut self.watched, watched);
        let records = BTreeSet::from_iter(found.iter().filter_map(|record| self.translate(record)));
        (std::mem::replace(&mut self.records, records) != self.records).then(|| self.records.iter().cloned().collect())
    }

    /// What is to be watched, and the records of the instances that are whole.
    fn survey(&mut self, mdns: &Mdns) -> (BTreeSet<Question>, BTreeSet<Record>) {
        let (mut watched, mut found) = (BTreeSet::new(), BTreeSet::new());
        self.lists.retain(|list| cached(list, Type::PTR, mdns).next().is_some());
        if let Some(types) = crate::mdns::type_list() {
            let listed = cached(&types, Type::PTR, mdns).filter_map(|record| record.as_ptr());
            listed.filter(|it| it.is_local() && it.labels().count() == 3).for_each(|list| self.add_list(list));
            watched.insert(Question::new(types, Type::PTR));
        }
        for list in &self.lists {
            watched.insert(Question::new(list.clone(), Type::PTR));
            for pointer in cached(list, Type::PTR, mdns).filter(is_listing) {
                let Some(instance) = instance_of(&pointer) else { continue };
                watched.extend([Type::SRV, Type::TXT].map(|rtype| Question::new(instance.clone(), rtype)));
                for (offer, host) in
                    cached(&instance, Type::SRV, mdns).filter_map(|it| Some((it.clone(), host_of(&it)?)))
                {
                    let is_usable = |address: &Record| Reach::of_record(address, mdns) > Some(Reach::Link);
                    let usable = Vec::from_iter(addresses(&host, mdns).filter(is_usable));
                    watched.extend(FAMILIES.map(|rtype| Question::new(host.clone(), rtype)));
                    if !usable.is_empty() {
                        found.extend([pointer.clone(), offer].into_iter().chain(usable));
                        found.extend(cached(&instance, Type::TXT, mdns));
                    }
                }
            }
        }
        (watched, found)
    }

    fn add_list(&mut self, list: Name) {
        if self.lists.len() < MAX_LISTS {
            self.lists.insert(list);
        }
    }

    fn translate(&self, record: &Record) -> Option<Record> {
        let moved = |name: Name| name.moved(&Name::local(), &self.zone);
        Some(record.with_names(moved)?.with_name(moved(record.name().clone())?).with_ttl(TTL))
    }
}

/// Whether it lists an instance under that instance's own type, or a subtype of that.
fn is_listing(record: &Record) -> bool {
    let Some(list) = instance_of(record).and_then(|instance| instance.parent()) else { return false };
    *record.name() == list || record.name().parent() == list.child("_sub").ok()
}
