//! Which clients a record is of use to (RFC 8766 section 5.5.2).

use std::net::IpAddr;

use dso_core::{Name, Question, Record, Subnet, Type};

use crate::Mdns;

/// How many of a host's addresses of each family are looked at, so that no device decides what its news costs.
const MAX_ADDRESSES: usize = 32;
pub(crate) const FAMILIES: [Type; 2] = [Type::A, Type::AAAA];

/// How far away a client is, and how far away a record is of use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    Link,
    /// Where the link's private addresses mean the same.
    Realm,
    Everywhere,
}

impl Reach {
    /// That of an address or an SRV record, by what is cached. It is `None` for one that is of use to no one.
    pub(crate) fn of_record(record: &Record, mdns: &Mdns) -> Option<Self> {
        match (record.as_address(), host_of(record)) {
            (Some(address), _) => Self::of_address(address.to_canonical()),
            (_, Some(host)) => Self::of_host(&host, mdns).into_iter().max()?,
            _ => Some(Self::Everywhere),
        }
    }

    /// That of a host's best address, for each of the [`FAMILIES`].
    pub(crate) fn of_host(host: &Name, mdns: &Mdns) -> [Option<Self>; 2] {
        let best = |rtype| cached(host, rtype, mdns).take(MAX_ADDRESSES).map(|it| Self::of_record(&it, mdns)).max()?;
        FAMILIES.map(best)
    }

    fn of_address(address: IpAddr) -> Option<Self> {
        Some(match address {
            _ if address.is_loopback() || address.is_unspecified() || address.is_multicast() => return None,
            _ if Subnet::from(address).is_link_local() => Self::Link,
            IpAddr::V4(address) if address.is_private() => Self::Realm,
            IpAddr::V6(address) if address.is_unique_local() => Self::Realm,
            _ => Self::Everywhere,
        })
    }
}

/// The target of an SRV record, if that is a host of the link.
pub(crate) fn host_of(record: &Record) -> Option<Name> {
    record.as_srv().map(|srv| srv.target).filter(|host| host.is_within(&Name::local()))
}

/// The target of a PTR record, if that is an instance on the link, and not a type, a domain or a host.
pub(crate) fn instance_of(record: &Record) -> Option<Name> {
    let target = record.as_ptr().filter(|target| target.labels().count() == 4 && target.is_within(&Name::local()))?;
    let protocol = target.labels().nth(2)?.to_ascii_lowercase();
    matches!(&protocol[..], b"_tcp" | b"_udp").then_some(target)
}

pub(crate) fn cached<'a>(name: &Name, rtype: Type, mdns: &'a Mdns) -> impl Iterator<Item = Record> + use<'a> {
    mdns.records(&Question::new(name.clone(), rtype)).filter(move |record| record.rtype() == rtype)
}

pub(crate) fn addresses(host: &Name, mdns: &Mdns) -> impl Iterator<Item = Record> {
    FAMILIES.into_iter().flat_map(|rtype| cached(host, rtype, mdns).take(MAX_ADDRESSES))
}

/// Whether the host has shown its addresses of both families, or has said that it has none.
pub(crate) fn has_told_all(host: &Name, mdns: &Mdns) -> bool {
    let is_denied = |rtype| mdns.is_denied(&Question::new(host.clone(), rtype));
    FAMILIES.into_iter().all(|rtype| cached(host, rtype, mdns).next().is_some() || is_denied(rtype))
}
