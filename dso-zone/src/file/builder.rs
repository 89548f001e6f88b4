//! Checking that the records of a file make a zone (RFC 1035 section 5.2).

use std::collections::BTreeMap;

use dso_core::{Name, Record, Type};

use super::diagnostic::{LoadError, Position, Report};
use crate::zone::{Place, Store, rules};
use crate::{Limits, Loaded, Zone};

/// A zone in the making.
pub(super) struct Builder {
    store: Store,
    limits: Limits,
    /// The name servers inside the zone, each with the first line that names it.
    servers: BTreeMap<Name, Position>,
}

impl Builder {
    pub(super) fn new(origin: Name, limits: Limits) -> Self {
        Self { store: Store::new(origin), limits, servers: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, record: Record, at: &Position, report: &mut Report) {
        let (name, rtype, origin) = (record.name(), record.rtype(), self.store.origin());
        if !name.is_within(origin) && rtype != Type::SOA {
            return report.warn(at, format!("{name} is outside the zone {origin}, so its record is left out"));
        }
        if let Some(rule) = rules::misplaced(&record, origin) {
            return report.error(at, format!("{rule}, but this one is at {name} in the zone {origin}"));
        }
        let mut ttl = record.ttl();
        let last = rules::last_rival(rtype);
        let own = (rtype > last).then(|| self.store.ttl(name, rtype)).flatten().map(|ttl| (rtype, ttl));
        for (held, held_ttl) in self.store.rrsets(name).take_while(|&(held, _)| held <= last).chain(own) {
            if rules::conflict(rtype, held, name == origin) {
                return report.error(at, format!("the name {name} cannot have both {held} and {rtype} records"));
            }
            if held == rtype && rules::is_singleton(rtype) && self.store.get(&record).is_none() {
                return report.error(at, format!("the name {name} cannot have a second {rtype} record"));
            }
            // RFC 2181 section 5.2.
            if held == rtype && rules::shares_ttl(rtype) && held_ttl != ttl {
                let cause =
                    format!("the TTL {ttl} becomes {held_ttl}, like that of the first {rtype} record of {name}");
                report.warn(at, cause);
                ttl = held_ttl;
            }
        }
        if rtype == Type::NS {
            for server in record.names().filter(|server| server.is_within(origin)) {
                self.servers.entry(server).or_insert_with(|| at.clone());
            }
        }
        self.store.insert(&record.with_ttl(ttl));
        if self.store.size() > self.limits.bytes {
            report.fatal(at, format!("the zone is above its limit of {} bytes", self.limits.bytes));
        }
    }

    /// `top` is where to report what the file as a whole lacks.
    pub(super) fn finish(self, top: &Position, mut report: Report) -> Result<Loaded, LoadError> {
        let zone = Zone { store: self.store, limits: self.limits };
        let origin = zone.origin();
        // A record that seems to be missing may be on a line with an error.
        for rtype in [Type::SOA, Type::NS] {
            if !report.has_errors() && !zone.store.has(origin, rtype) {
                report.error(top, format!("the zone has no {rtype} record at its origin, {origin}"));
            }
        }
        if report.has_errors() {
            return Err(report.into_error());
        }
        for (server, at) in &self.servers {
            let owner = if let Place::Wildcard(wildcard) = zone.locate(server) { wildcard } else { server.clone() };
            if !zone.store.has(&owner, Type::A) && !zone.store.has(&owner, Type::AAAA) {
                report.warn(at, format!("the name server {server} has no A or AAAA record"));
            }
        }
        Ok(Loaded { zone, warnings: report.into_warnings() })
    }
}
