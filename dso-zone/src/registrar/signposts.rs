//! The records by which hosts find the registrar: RFC 6763 section 11, RFC 9665 section 3.1.1, and
//! draft-lemon-stateful-dnssd-00 sections 4.1 and 4.2.

use std::collections::BTreeSet;

use dso_core::server::Ports;
use dso_core::wire::Srv;
use dso_core::{Name, Record};

use super::Registrar;
use super::book::{Book, Swap};
use super::holding::{Holder, Holding, NEVER};

const TTL: u32 = 300;

impl Registrar {
    /// Works out anew which signposts belong in each zone.
    pub(super) fn place_signposts(&mut self) {
        let Some(ports) = self.ports else { return };
        let mut wanted = vec![Vec::new(); self.books.len()];
        for record in self.signposts(ports) {
            self.enclosing(record.name()).into_iter().for_each(|at| wanted[at].push(record.clone()));
        }
        for (at, signposts) in wanted.into_iter().enumerate() {
            let is_concerned = !signposts.is_empty() || self.active.contains(&at);
            self.books[at].signposts = Some(signposts);
            if is_concerned {
                self.activate(at).is_unsettled = true;
            }
        }
    }

    fn signposts(&self, ports: Ports) -> BTreeSet<Record> {
        let mut records = BTreeSet::new();
        let networks = self.subnets.iter().filter(|it| !it.is_link_local()).map(|it| it.network().address());
        for (place, origin) in self.config.zones.iter().enumerate() {
            // The defaults are one domain each.
            let kinds = if place == 0 { &["r", "b", "dr", "db", "lb"][..] } else { &["r", "b"] };
            for network in networks.clone() {
                records.extend(enumeration(kinds, &Name::reverse(network), origin));
            }
            let Some(book) = self.by_origin.get(origin).map(|&at| &self.books[at]) else { continue };
            records.extend(enumeration(&["r", "b", "dr", "db", "lb"], origin, origin));
            records.extend(pointer(&["_mldnssd"], origin, origin));
            for reverse in self.by_origin.keys().filter(|zone| zone.is_reverse()) {
                let is_ipv6 = reverse.labels().any(|label| label.eq_ignore_ascii_case(b"ip6"));
                records.extend(pointer(&[if is_ipv6 { "_ipv6_zone" } else { "_inaddr_zone" }], origin, reverse));
            }
            let server = self.config.hostname.clone().or_else(|| Some(book.zone().soa()?.as_soa()?.mname));
            for (service, port) in [("_dnssd-srp", ports.dns), ("_dnssd-srp-tls", ports.tls)] {
                let srv = port.zip(server.clone()).map(|(port, target)| Srv { priority: 0, weight: 0, port, target });
                let both = under(&[service, "_tcp"], origin).zip(srv);
                records.extend(both.map(|(name, srv)| Record::srv(name, TTL, &srv)));
            }
        }
        records
    }
}

impl Book {
    /// Puts each signpost into the zone, unless that has a record of its own in the RRset.
    pub(super) fn settle_signposts(&mut self) {
        let Some(signposts) = &self.signposts else { return };
        let is_ours = |held: &Holding| held.holder == Holder::Signpost;
        let held = self.ledger.standing().filter(|(_, held)| is_ours(held));
        let mut swap = Swap { old: held.map(|(slot, _)| slot).collect(), ..Swap::default() };
        for record in signposts.iter().filter(|record| self.is_open(record.name())) {
            let mut rrset = self.zone().store.records(record.name(), record.rtype());
            if rrset.all(|other| self.ledger.holding(&other).is_some_and(|(_, held)| is_ours(held))) {
                match self.ledger.holding(record) {
                    Some((slot, _)) => _ = swap.old.remove(&slot),
                    None => swap.new.push(Holding::single(Holder::Signpost, record.clone(), NEVER)),
                }
            }
        }
        // A zone that is full takes no registrations either.
        _ = self.swap(swap);
    }
}

fn enumeration(kinds: &[&str], parent: &Name, domain: &Name) -> Vec<Record> {
    kinds.iter().filter_map(|kind| pointer(&[kind, "_dns-sd", "_udp"], parent, domain)).collect()
}

fn pointer(labels: &[&str], parent: &Name, target: &Name) -> Option<Record> {
    Some(Record::ptr(under(labels, parent)?, TTL, target))
}

fn under(labels: &[&str], parent: &Name) -> Option<Name> {
    Name::from_labels(labels).and_then(|name| name.join(parent)).ok()
}
