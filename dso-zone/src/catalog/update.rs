//! Working out what an UPDATE would change (RFC 2136 section 3).

use std::collections::{BTreeMap, BTreeSet};

use dso_core::{Class, Name, Rcode, Record, Type};

use super::request::Request;
use super::{Catalog, Denial, Reply};
use crate::Client;
use crate::text::is_well_formed;
use crate::zone::{Diff, Draft, Store, Zone, rules};

impl Catalog {
    /// The zone that the request changes, and how. The error is the reply to one that fails.
    pub(super) fn plan(&self, request: &Request, client: &Client<'_>) -> Result<(usize, Diff), Reply> {
        let message = &request.message;
        let named = match &message.questions[..] {
            [named] if named.rtype == Type::SOA => named,
            _ => return Err(request.fail(Rcode::FORMERR)),
        };
        let Some(&index) = self.by_origin.get(&named.name).filter(|_| named.class == Class::IN) else {
            return Err(request.deny(Denial::NoSuchZone(named.name.clone())));
        };
        let zone = &self.zones[index].zone;
        // Section 3.3 puts this after the prerequisites, whose outcome would let anyone read the zone.
        self.permit(zone, request, client).map_err(|denial| request.deny(denial))?;
        check_prerequisites(zone, &message.answers).map_err(|rcode| request.fail(rcode))?;
        message.authorities.iter().try_for_each(|record| prescan(zone, record)).map_err(|rcode| request.fail(rcode))?;
        let diff = net_effect(zone, &message.authorities).map_err(|denial| request.deny(denial))?;
        Ok((index, diff))
    }

    fn permit(&self, zone: &Zone, request: &Request, client: &Client<'_>) -> Result<(), Denial> {
        let mut admitting = self.access.update.iter().filter(|rule| rule.admits(client, request.key())).peekable();
        if admitting.peek().is_none() {
            Err(Denial::UpdateForbidden)
        } else if client.may_be_forged() && admitting.all(|rule| rule.trusts_address()) {
            Err(Denial::ForgeableAddress)
        } else if zone.is_signed() {
            Err(Denial::SignedZone(zone.origin().clone()))
        } else {
            Ok(())
        }
    }
}

/// Section 3.2.
fn check_prerequisites(zone: &Zone, prerequisites: &[Record]) -> Result<(), Rcode> {
    let mut expected = BTreeMap::<(&Name, Type), BTreeSet<&Record>>::new();
    for record in prerequisites {
        let (name, rtype) = (record.name(), record.rtype());
        if record.ttl() != 0 {
            return Err(Rcode::FORMERR);
        }
        if !name.is_within(zone.origin()) {
            return Err(Rcode::NOTZONE);
        }
        if record.class() == Class::IN {
            expected.entry((name, rtype)).or_default().insert(record);
            continue;
        }
        if !record.data().is_empty() {
            return Err(Rcode::FORMERR);
        }
        match (record.class(), rtype, zone.store.has(name, rtype)) {
            (Class::ANY, _, true) | (Class::NONE, _, false) => {}
            (Class::ANY, Type::ANY, false) => return Err(Rcode::NXDOMAIN),
            (Class::ANY, _, false) => return Err(Rcode::NXRRSET),
            (Class::NONE, Type::ANY, true) => return Err(Rcode::YXDOMAIN),
            (Class::NONE, _, true) => return Err(Rcode::YXRRSET),
            _ => return Err(Rcode::FORMERR),
        }
    }
    let all_equal = expected.into_iter().all(|((name, rtype), mut records)| {
        zone.store.records(name, rtype).all(|stored| records.remove(&stored)) && records.is_empty()
    });
    if all_equal { Ok(()) } else { Err(Rcode::NXRRSET) }
}

/// Section 3.4.1. A type that is merely unknown is data like any other (RFC 3597 section 3).
fn prescan(zone: &Zone, record: &Record) -> Result<(), Rcode> {
    if !record.name().is_within(zone.origin()) {
        return Err(Rcode::NOTZONE);
    }
    let rtype = record.rtype();
    let legal = match record.class() {
        Class::IN => rtype.is_data() && is_well_formed(rtype, record.data()),
        Class::ANY => record.ttl() == 0 && record.data().is_empty() && (rtype.is_data() || rtype == Type::ANY),
        Class::NONE => record.ttl() == 0 && rtype.is_data(),
        _ => false,
    };
    if legal { Ok(()) } else { Err(Rcode::FORMERR) }
}

/// Sections 3.4.2 and 3.6.
fn net_effect(zone: &Zone, updates: &[Record]) -> Result<Diff, Denial> {
    let mut draft = Draft::new(&zone.store);
    for record in updates {
        match record.class() {
            Class::ANY => delete_rrsets(&mut draft, zone.origin(), record),
            Class::NONE => delete_record(&mut draft, zone.origin(), record.clone().with_class(Class::IN)),
            _ => add(&mut draft, zone.origin(), record)?,
        }
    }
    let mut diff = draft.finish();
    if !diff.is_empty() {
        raise_serial(zone, &mut diff);
    }
    if fits(zone, &diff) { Ok(diff) } else { Err(Denial::ZoneFull(zone.origin().clone())) }
}

/// Section 3.4.2.2, and RFC 6672 section 5.2.
fn add(draft: &mut Draft<'_>, origin: &Name, record: &Record) -> Result<(), Denial> {
    let (name, rtype) = (record.name(), record.rtype());
    if let Some(new) = record.as_soa() {
        let old = draft.records(name, rtype).next().and_then(|old| old.as_soa());
        if !old.is_some_and(|old| is_later(new.serial, old.serial)) {
            return Ok(());
        }
    }
    // One signature at the apex would make the zone a signed one, which no UPDATE could undo.
    let signature = (rtype == Type::RRSIG).then_some("an UPDATE cannot sign a zone");
    if let Some(reason) = rules::misplaced(record, origin).or(signature) {
        return Err(Denial::IllegalRecord { name: name.clone(), reason });
    }
    let in_the_way = |held| rules::conflict(rtype, held, name == origin) && draft.records(name, held).next().is_some();
    if draft.types(name, rules::last_rival(rtype)).any(in_the_way) {
        return Ok(());
    }
    if rules::is_singleton(rtype) {
        draft.clear(name, rtype);
    } else if rtype == Type::WKS {
        // Section 1.1.5: an address and a protocol have one record.
        let same = |held: &Record| held.data().get(..5) == record.data().get(..5);
        let replaced: Vec<_> = draft.records(name, rtype).filter(same).collect();
        replaced.into_iter().for_each(|held| draft.remove(held));
    }
    // RFC 2181 section 8. Push would take the two highest values for removals.
    draft.add(record.clone().with_ttl(if record.ttl() > rules::MAX_TTL { 0 } else { record.ttl() }));
    Ok(())
}

/// Section 3.4.2.3.
fn delete_rrsets(draft: &mut Draft<'_>, origin: &Name, record: &Record) {
    let name = record.name();
    let types =
        if record.rtype() == Type::ANY { draft.types(name, Type(u16::MAX)).collect() } else { vec![record.rtype()] };
    for rtype in types {
        if name != origin || !matches!(rtype, Type::SOA | Type::NS) {
            draft.clear(name, rtype);
        }
    }
}

/// Section 3.4.2.4.
fn delete_record(draft: &mut Draft<'_>, origin: &Name, record: Record) {
    let needed = record.name() == origin
        && matches!(record.rtype(), Type::SOA | Type::NS)
        && draft.records(origin, record.rtype()).all(|held| held == record);
    if !needed {
        draft.remove(record);
    }
}

/// Gives the zone its next serial, unless the UPDATE has set a later one.
fn raise_serial(zone: &Zone, diff: &mut Diff) {
    let Some(old) = zone.soa() else { return };
    let apex = diff.entry(zone.origin().clone()).or_default();
    let given = apex.added.extract_if(.., |record| record.rtype() == Type::SOA).next();
    if given.is_none() {
        apex.removed.push(old.clone());
    }
    let new = given.unwrap_or(old);
    apex.added.extend(new.as_soa().map(|mut soa| {
        // Two SOA records in one UPDATE can each be later than the one before, and still end up behind.
        if !is_later(soa.serial, zone.serial()) {
            // Section 7.11 keeps the serial from being zero.
            soa.serial = zone.serial().wrapping_add(1).max(1);
        }
        Record::soa(zone.origin().clone(), new.ttl(), &soa)
    }));
}

/// RFC 1982 section 3.2.
fn is_later(serial: u32, than: u32) -> bool {
    serial.wrapping_sub(than).cast_signed() > 0
}

fn fits(zone: &Zone, diff: &Diff) -> bool {
    let total = |before: u64, measure: fn(&Record) -> u64| {
        let added: u64 = diff.values().flat_map(|change| &change.added).map(measure).sum();
        let removed: u64 = diff.values().flat_map(|change| &change.removed).map(measure).sum();
        (before + added).saturating_sub(removed)
    };
    total(zone.store.len() as u64, |_| 1) <= zone.limits.records
        && total(zone.store.size(), Store::size_of) <= zone.limits.bytes
}
