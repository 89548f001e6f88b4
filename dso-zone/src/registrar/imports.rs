//! The services of devices that have only Multicast DNS (draft-lemon-stateful-dnssd-00 section 7).

use std::collections::{BTreeMap, BTreeSet, HashSet};

use dso_core::{Class, Name, Record, Type};

use super::Config;
use super::book::{Book, Swap};
use super::holding::{Holder, Holding, Leased, NEVER};
use crate::admission::{Role, is_usable, may_list};
use crate::srp::MAX_ADDRESSES;
use crate::text::is_well_formed;

/// What one link would have in a zone if no name were taken.
#[derive(Debug)]
pub(super) struct Link {
    name: String,
    hosts: Vec<Holding>,
    names: HashSet<Name>,
}

impl Link {
    pub(super) fn offers(&self, name: &Name) -> bool {
        self.names.contains(name)
    }
}

impl Book {
    pub(super) fn set_imported(&mut self, link: &str, records: Vec<Record>, config: &Config) {
        let number = self.links.iter().position(|it| it.name == link).unwrap_or(self.links.len());
        if number == self.links.len() {
            self.links.push(Link { name: link.into(), hosts: Vec::new(), names: HashSet::new() });
        }
        let hosts = hosts(records, Holder::Import(Some(number)), self.zone().origin(), config);
        let link = &mut self.links[number];
        self.is_unsettled |= link.hosts != hosts;
        (link.names, link.hosts) = (hosts.iter().flat_map(Holding::names).cloned().collect(), hosts);
    }

    /// Brings the zone to what the links offer, as far as the names are free.
    pub(super) fn settle_imports(&mut self) {
        self.settle_link(None);
        let steps = self.revision.steps().len();
        (0..self.links.len()).for_each(|number| self.settle_link(Some(number)));
        // A later link may have given up a name that an earlier one waits for.
        if self.revision.steps().len() > steps {
            (1..self.links.len()).for_each(|number| self.settle_link(Some(number - 1)));
        }
    }

    fn settle_link(&mut self, number: Option<usize>) {
        let holder = Holder::Import(number);
        let is_taken = |name: &Name| match self.ledger.named(name) {
            Some((_, held)) => held.holder != holder,
            None => self.zone().store.exists(name),
        };
        let held = self.ledger.standing().filter(|(_, held)| held.holder == holder);
        let mut swap = Swap { old: held.map(|(slot, _)| slot).collect(), ..Swap::default() };
        for offered in number.iter().flat_map(|&number| &self.links[number].hosts) {
            let free = offered.without(|name| is_taken(name) || !self.is_open(name));
            let Some(free) = free.and_then(|free| free.keeping(|it| self.is_open(it.record.name()))) else { continue };
            match self.ledger.named(free.first().name()) {
                Some((slot, held)) if *held == free => _ = swap.old.remove(&slot),
                _ => swap.new.push(free),
            }
        }
        let outdated = Swap { old: swap.old.clone(), ..Swap::default() };
        // A zone that is full gets nothing new, and keeps nothing stale.
        if self.swap(swap).is_err() {
            self.shrink(outdated);
        }
    }
}

/// Sorts a link's records by host, and leaves out all that could not be registered.
fn hosts(records: Vec<Record>, holder: Holder, origin: &Name, config: &Config) -> Vec<Holding> {
    let (mut hosts, mut instances) = (BTreeMap::<Name, Vec<Record>>::new(), BTreeMap::<Name, Vec<Record>>::new());
    // The TTLs of a link count down, which must not change the zone.
    let records = records.into_iter().map(|record| record.with_class(Class::IN).with_ttl(config.shared_ttl()));
    for record in BTreeSet::from_iter(records.filter(|record| is_well_formed(record.rtype(), record.data()))) {
        let name = record.name().clone();
        let place = match (Role::permitted(&name, origin, config), record.rtype(), record.as_ptr()) {
            (Ok(Role::Host), ..) if record.as_address().is_some_and(is_usable) => hosts.entry(name),
            (Ok(Role::Instance), Type::SRV | Type::TXT, _) => instances.entry(name),
            (Ok(Role::Service | Role::Subtype), _, Some(target)) if may_list(&name, &target) => instances.entry(target),
            _ => continue,
        };
        place.or_default().push(record);
    }
    hosts.values_mut().for_each(|addresses| addresses.truncate(MAX_ADDRESSES));
    for (name, mut records) in instances {
        let Some(srv) = records.iter().find(|record| record.rtype() == Type::SRV).cloned() else { continue };
        let Some(host) = srv.names().next().and_then(|host| hosts.get_mut(&host)) else { continue };
        records.retain(|record| record.rtype() != Type::SRV || *record == srv);
        // RFC 6763 section 6.1: every instance has a TXT record, and none at all means an empty one.
        if records.iter().all(|record| record.rtype() != Type::TXT) {
            records.extend(Record::txt(name, srv.ttl(), [""]));
        }
        host.extend(records);
    }
    let lasting = |records: Vec<Record>| records.into_iter().map(|record| Leased { record, end: NEVER }).collect();
    let hosts = hosts.into_values().map(|records| Holding { holder, records: lasting(records) });
    hosts.filter(|host| host.excess(&config.limits).is_none()).take(config.limits.registrations).collect()
}
