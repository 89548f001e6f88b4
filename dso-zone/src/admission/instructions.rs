//! Reading an UPDATE as a registration (RFC 9665 sections 3.3.1 and 3.3.2).

use std::collections::BTreeMap;
use std::net::IpAddr;

use dso_core::wire::Message;
use dso_core::{Class, Name, Record, Type};

use super::names::{Role, is_usable, may_list};
use super::{Config, Flaw};
use crate::srp::{Lease, MAX_ADDRESSES};

/// A registration of the right shape, with its names in the registrar's zone.
#[derive(Debug)]
pub(crate) struct Instructions {
    /// The host's KEY record.
    pub(crate) key: Record,
    /// Its usable addresses.
    pub(crate) addresses: Vec<Record>,
    /// All that each instance is to have, with the PTR records that lead to it. One that is removed has a key at most.
    pub(crate) services: BTreeMap<Name, Vec<Record>>,
    pub(crate) lease: Lease,
}

impl Instructions {
    /// `message` has passed the prescan of RFC 2136 for the zone `named`, which is `origin` or stands for it.
    pub(crate) fn read(message: &Message, named: &Name, origin: &Name, config: &Config) -> Result<Self, Flaw> {
        if !message.answers.is_empty() {
            return Err(Flaw::Prerequisites);
        }
        let lease = message.edns.as_ref().and_then(Lease::of).ok_or(Flaw::NoLease)?;
        if lease.keys.is_some_and(|keys| keys < lease.records) {
            return Err(Flaw::ShortKeyLease);
        }
        let updates = message.authorities.iter().map(|record| moved(record, named, origin));
        let updates = updates.collect::<Result<Vec<_>, _>>()?;
        check_ttls(&updates)?;
        let (mut services, pointers) = sort(updates, origin, config)?;

        let is_host = |name: &Name, _: &mut Vec<Record>| Role::of(name, origin) == Some(Role::Host);
        let [(host, records)] =
            Vec::from_iter(services.extract_if(.., is_host)).try_into().or(Err(Flaw::NotOneHost))?;
        let broken = |rule| Flaw::Instruction(host.clone(), rule);
        let (keys, mut addresses): (Vec<_>, Vec<_>) = records.into_iter().partition(|it| it.rtype() == Type::KEY);
        let [key] = keys.try_into().map_err(|_| broken("does not have exactly one KEY record"))?;
        match addresses.len() {
            0 if lease.records > 0 => return Err(broken("has a lease and no address")),
            count if count > MAX_ADDRESSES => return Err(broken("has more than 32 addresses")),
            _ => addresses.retain(|record| record.as_address().is_some_and(is_usable)),
        }
        services.iter_mut().try_for_each(|(name, records)| complete(name, records, &key))?;
        pointers.into_iter().try_for_each(|pointer| point(&mut services, pointer))?;
        Ok(Self { key, addresses, services, lease })
    }

    pub(crate) fn host(&self) -> &Name {
        self.key.name()
    }

    /// The addresses that are to be published.
    pub(crate) fn addresses(&self) -> impl Iterator<Item = IpAddr> + Clone {
        self.addresses.iter().filter(|_| self.lease.records > 0).filter_map(Record::as_address)
    }

    /// Every name that gets a record.
    pub(crate) fn owners(&self) -> impl Iterator<Item = &Name> {
        self.services.values().flatten().chain([&self.key]).map(Record::name)
    }
}

/// Whether two KEY records have one algorithm and public key. The flags say nothing (section 3.3.3).
pub(crate) fn is_same_key(one: &Record, other: &Record) -> bool {
    one.data().get(3..) == other.data().get(3..)
}

/// Section 3.1.2.
fn moved(record: &Record, named: &Name, origin: &Name) -> Result<Record, Flaw> {
    if named == origin {
        return Ok(record.clone());
    }
    let inner = |name: Name| if name.is_within(named) { name.moved(named, origin) } else { Some(name) };
    let both = record.with_names(inner).zip(record.name().moved(named, origin));
    let too_long = || Flaw::Instruction(record.name().clone(), "has a name that is too long for the registrar's zone");
    both.map(|(record, owner)| record.with_name(owner)).ok_or_else(too_long)
}

/// Section 4.
fn check_ttls(updates: &[Record]) -> Result<(), Flaw> {
    let mut ttls = BTreeMap::new();
    let mut added = updates.iter().filter(|record| record.class() == Class::IN);
    let odd = added.find(|it| *ttls.entry((it.name(), it.rtype())).or_insert(it.ttl()) != it.ttl());
    odd.map_or(Ok(()), |record| Err(Flaw::Instruction(record.name().clone(), "has an RRset with several TTLs")))
}

/// What is added to each name that was cleared.
type Described = BTreeMap<Name, Vec<Record>>;

/// Sorts the updates into descriptions, and PTR records that are added or deleted.
fn sort(updates: Vec<Record>, origin: &Name, config: &Config) -> Result<(Described, Vec<Record>), Flaw> {
    let (mut described, mut pointers) = (Described::new(), Vec::new());
    for record in updates {
        let name = record.name().clone();
        match (Role::permitted(&name, origin, config)?, record.class(), record.rtype()) {
            (Role::Host | Role::Instance, Class::ANY, Type::ANY) => {
                if described.insert(name.clone(), Vec::new()).is_some() {
                    return Err(Flaw::Instruction(name, "is cleared twice"));
                }
            }
            (Role::Host, Class::IN, Type::A | Type::AAAA | Type::KEY)
            | (Role::Instance, Class::IN, Type::SRV | Type::TXT | Type::KEY) => match described.get_mut(&name) {
                Some(records) => records.push(record),
                None => return Err(Flaw::Instruction(name, "is not cleared before records are added to it")),
            },
            (Role::Service | Role::Subtype, Class::IN | Class::NONE, Type::PTR) => pointers.push(record),
            (_, _, rtype) => return Err(Flaw::Stray(name, rtype)),
        }
    }
    Ok((described, pointers))
}

/// Checks a Service Description Instruction (section 3.3.1.2), and gives it the host's key if it has none.
fn complete(name: &Name, records: &mut Vec<Record>, key: &Record) -> Result<(), Flaw> {
    let of = |rtype| records.iter().filter(move |record| record.rtype() == rtype);
    let rule = match (of(Type::SRV).count(), of(Type::TXT).count(), of(Type::KEY).count()) {
        (2.., _, _) | (_, _, 2..) => "has several SRV or KEY records",
        (1, 0, _) | (0, 1.., _) => "has only one of SRV and TXT",
        _ if of(Type::KEY).any(|own| !is_same_key(own, key)) => "has another key than its host",
        _ if of(Type::SRV).flat_map(Record::names).any(|target| target != *key.name()) => "is on another host",
        // Section 3.3.1.1: a service that is removed keeps its name only if it asks to.
        (services, _, keys) => {
            records.extend((services > keys).then(|| key.clone().with_name(name.clone())));
            return Ok(());
        }
    };
    Err(Flaw::Instruction(name.clone(), rule))
}

/// A Service Discovery Instruction (section 3.3.1.1).
fn point(services: &mut Described, pointer: Record) -> Result<(), Flaw> {
    let broken = |rule| Err(Flaw::Instruction(pointer.name().clone(), rule));
    let target = pointer.names().next().filter(|instance| may_list(pointer.name(), instance));
    let Some(records) = target.and_then(|instance| services.get_mut(&instance)) else {
        return broken("points at no instance of its type that the update describes");
    };
    if pointer.class() == Class::NONE {
        // Whatever is not listed anew goes in any case (section 3.3.4).
        let added = pointer.with_class(Class::IN);
        records.retain(|record| *record != added);
    } else if records.iter().any(|record| record.rtype() == Type::SRV) {
        records.push(pointer);
    } else {
        return broken("points at an instance that the update removes");
    }
    Ok(())
}
