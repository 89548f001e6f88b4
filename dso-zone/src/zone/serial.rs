//! A zone's serial (RFC 1982).

use dso_core::{Record, Type};

use super::{Diff, Zone};

/// Section 3.2.
pub(crate) fn is_later(serial: u32, than: u32) -> bool {
    serial.wrapping_sub(than).cast_signed() > 0
}

/// Gives a zone that changes its next serial, unless the change has set a later one (RFC 2136 section 3.6).
pub(crate) fn raise(zone: &Zone, diff: &mut Diff) {
    let Some(old) = zone.soa().filter(|_| !diff.is_empty()) else { return };
    let apex = diff.entry(zone.origin().clone()).or_default();
    let given = apex.added.extract_if(.., |record| record.rtype() == Type::SOA).next();
    if given.is_none() {
        apex.removed.push(old.clone());
    }
    let new = given.unwrap_or(old);
    apex.added.extend(new.as_soa().map(|mut soa| {
        // Two SOA records in one UPDATE can each be later than the one before, and still end up behind.
        if !is_later(soa.serial, zone.serial()) {
            // RFC 2136 section 7.11 keeps the serial from being zero.
            soa.serial = zone.serial().wrapping_add(1).max(1);
        }
        Record::soa(zone.origin().clone(), new.ttl(), &soa)
    }));
}
