//! Working out what an UPDATE would change (RFC 2136 section 3).

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use dso_core::{Class, Name, Question, Rcode, Record, Type};

use super::request::Request;
use super::{Catalog, Denial, Reply};
use crate::text::is_well_formed;
use crate::zone::serial::{self, is_later};
use crate::zone::{Diff, Draft, Zone, rules};
use crate::{Caller, Revision};

/// An UPDATE from a sender who may make it.
pub struct PendingUpdate {
    origin: Name,
    pub(crate) request: Request,
}

impl PendingUpdate {
    pub(super) fn new(origin: Name, request: Request) -> Self {
        Self { origin, request }
    }

    /// The zone that it is for.
    pub fn origin(&self) -> &Name {
        &self.origin
    }

    /// Adds it to a revision of its zone as one step, unless it fails or changes nothing.
    ///
    /// The reply holds only once the revision is committed, since even a failure may rest on an earlier step. A lease
    /// is not granted: that takes a [`Registrar`](crate::registrar::Registrar).
    pub fn apply(&self, revision: &mut Revision) -> Reply {
        self.plan(revision.zone()).map_or_else(std::convert::identity, |diff| {
            revision.take(diff);
            self.request.succeed(None)
        })
    }

    /// The reply if the revision cannot be stored.
    pub fn fail(&self) -> Reply {
        self.request.fail(Rcode::SERVFAIL)
    }

    pub(crate) fn plan(&self, zone: &Zone) -> Result<Diff, Reply> {
        let Self { origin, request } = self;
        if zone.origin() != origin {
            return Err(self.fail());
        }
        if zone.is_signed() {
            return Err(request.deny(Denial::SignedZone(origin.clone())));
        }
        let message = &request.message;
        check_prerequisites(zone, &message.answers).map_err(|rcode| request.fail(rcode))?;
        message
            .authorities
            .iter()
            .try_for_each(|record| prescan(origin, record))
            .map_err(|rcode| request.fail(rcode))?;
        net_effect(zone, &message.authorities).map_err(|denial| request.deny(denial))
    }
}

impl fmt::Debug for PendingUpdate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PendingUpdate").field("origin", &self.origin).finish_non_exhaustive()
    }
}

impl Catalog {
    /// Section 3.3 puts this after the prerequisites, whose outcome would let anyone read the zone.
    pub(super) fn admit_update(&self, request: &Request, named: &Question, client: &Caller<'_>) -> Result<(), Denial> {
        if named.class != Class::IN || self.served(&named.name).is_none() {
            return Err(Denial::NoSuchZone(named.name.clone()));
        }
        let rules = self.access.of(&named.name).update;
        let mut admitting = rules.iter().filter(|rule| rule.admits(client, request.key())).peekable();
        if admitting.peek().is_none() {
            Err(Denial::UpdateForbidden)
        } else if client.may_be_forged() && admitting.all(|rule| rule.trusts_address()) {
            Err(Denial::ForgeableAddress)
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
pub(super) fn prescan(origin: &Name, record: &Record) -> Result<(), Rcode> {
    if !record.name().is_within(origin) {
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
    serial::raise(zone, &mut diff);
    if zone.has_room_for(&diff) { Ok(diff) } else { Err(Denial::ZoneFull(zone.origin().clone())) }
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
    let signature = matches!(rtype, Type::RRSIG | Type::NSEC3).then_some("an UPDATE cannot sign a zone");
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
    draft.add(rules::with_legal_ttl(record.clone()));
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
