//! Records that are in a zone on someone's behalf, and for how long.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use dso_core::server::Limit;
use dso_core::wire::{Reader, WireError};
use dso_core::{Name, Record, Type};

use super::Limits;
use crate::srp::Lease;
use crate::zone::Store;

/// The end of a record that has no lease.
pub(super) const NEVER: u64 = u64::MAX;

/// What one holder has in a zone. It is never empty.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Holding {
    pub(super) holder: Holder,
    /// Of a host, the first is at its own name. If it is registered, that is its key.
    pub(super) records: Vec<Leased>,
}

/// The first two have a host and its instances, with all that is at their names. The others have one record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Holder {
    /// A registered host, and the end of its own lease.
    Host { sender: IpAddr, end: u64 },
    /// A host that was found on the link with this number, or before a restart.
    Import(Option<usize>),
    /// An ordinary UPDATE that had a lease.
    Update,
    /// It maps an address back to a registered host.
    Reverse,
    /// It lists a service type that has instances.
    Listing,
    /// It leads hosts to the registrar.
    Signpost,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Leased {
    pub(super) record: Record,
    /// The Unix time from which it is gone.
    pub(super) end: u64,
}

/// Of a lease, the part that a record of this type has (RFC 9664 section 7).
pub(super) fn duration(lease: Lease, rtype: Type) -> u32 {
    lease.keys.filter(|_| rtype == Type::KEY).unwrap_or(lease.records)
}

/// The lease began at some point within the second `unix_time`, and must not end early (RFC 9665 section 5.1).
pub(super) fn end_of(duration: u32, unix_time: u64) -> u64 {
    unix_time.saturating_add(u64::from(duration) + u64::from(duration > 0))
}

impl Holding {
    pub(super) fn single(holder: Holder, record: Record, end: u64) -> Self {
        Self { holder, records: vec![Leased { record, end }] }
    }

    pub(super) fn first(&self) -> &Record {
        &self.records[0].record
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().map(|leased| &leased.record)
    }

    pub(super) fn is_registered(&self) -> bool {
        matches!(self.holder, Holder::Host { .. })
    }

    pub(super) fn has_names(&self) -> bool {
        matches!(self.holder, Holder::Host { .. } | Holder::Import(_))
    }

    /// The names that are its alone, some of them several times.
    pub(super) fn names(&self) -> impl Iterator<Item = &Name> {
        self.iter().filter(|record| self.has_names() && record.rtype() != Type::PTR).map(Record::name)
    }

    /// When the next of its records goes.
    pub(super) fn deadline(&self) -> u64 {
        self.records.iter().map(|leased| self.end(leased)).min().unwrap_or(NEVER)
    }

    /// What is left at this time.
    pub(super) fn at(&self, unix_time: u64) -> Option<Self> {
        self.keeping(|leased| self.end(leased) > unix_time)
    }

    /// What is left without these names and the PTR records that lead to them.
    pub(super) fn without(&self, is_lost: impl Fn(&Name) -> bool) -> Option<Self> {
        self.keeping(|Leased { record, .. }| !record.as_ptr().map_or_else(|| is_lost(record.name()), |it| is_lost(&it)))
    }

    /// Nothing is left of a host that loses its first record.
    pub(super) fn keeping(&self, stays: impl Fn(&Leased) -> bool) -> Option<Self> {
        let records = || self.records.iter().filter(|leased| stays(leased)).cloned().collect();
        stays(&self.records[0]).then(|| Self { holder: self.holder, records: records() })
    }

    /// The limit on one host that it is beyond.
    pub(super) fn excess(&self, limits: &Limits) -> Option<Limit> {
        if BTreeSet::from_iter(self.names()).len().saturating_sub(1) > limits.services_per_host {
            return Some(Limit::ServicesPerHost);
        }
        (self.iter().map(Store::size_of).sum::<u64>() > limits.registration_bytes).then_some(Limit::RegistrationBytes)
    }

    /// No service outlasts its host, and no key of a service the host's key (RFC 9665 section 5.1).
    fn end(&self, leased: &Leased) -> u64 {
        match self.holder {
            Holder::Host { .. } if leased.record.rtype() == Type::KEY => leased.end.min(self.records[0].end),
            Holder::Host { end, .. } => leased.end.min(end),
            _ => leased.end,
        }
    }
}

/// As bytes. `docs/state.md` has the format.
impl Holding {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = match self.holder {
            Holder::Host { sender, end } => {
                let sender = match sender {
                    IpAddr::V4(sender) => sender.to_ipv6_mapped(),
                    IpAddr::V6(sender) => sender,
                };
                [&[1][..], &sender.octets(), &end.to_be_bytes()].concat()
            }
            Holder::Import(_) => vec![2],
            Holder::Update => vec![3],
            Holder::Reverse => vec![4],
            Holder::Listing => vec![5],
            Holder::Signpost => vec![6],
        };
        for Leased { record, end } in &self.records {
            bytes.extend(end.to_be_bytes());
            record.write_uncompressed(&mut bytes);
        }
        bytes
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(bytes);
        let holder = match reader.u8().ok()? {
            1 => {
                let sender = Ipv6Addr::from(*reader.bytes(16).ok()?.first_chunk::<16>()?).to_canonical();
                Holder::Host { sender, end: reader.u64().ok()? }
            }
            2 => Holder::Import(None),
            3 => Holder::Update,
            4 => Holder::Reverse,
            5 => Holder::Listing,
            6 => Holder::Signpost,
            _ => return None,
        };
        let read = |reader: &mut Reader<'_>| Ok(Leased { end: reader.u64()?, record: reader.record()? });
        let records = std::iter::from_fn(|| (reader.remaining() > 0).then(|| read(&mut reader)));
        let records = records.collect::<Result<Vec<_>, WireError>>().ok()?;
        (!records.is_empty()).then_some(Self { holder, records })
    }
}
