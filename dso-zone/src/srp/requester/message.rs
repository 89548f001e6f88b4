//! An SRP Update (RFC 9665 sections 3.2 and 3.3.1), and its response.

use std::net::IpAddr;
use std::time::Duration;

use dso_core::wire::{Edns, Header, MAX_MESSAGE, Message, Opcode};
use dso_core::{Class, Interface, Name, Question, Rcode, Record, Subnet, Type};

use super::Config;
use super::locator::Place;
use super::names::Names;
use crate::srp::{HostKey, Lease, MAX_ADDRESSES};

/// As that of an address in Multicast DNS.
const HOST_TTL: u32 = 120;

/// The update that registers `names`, or with no addresses the one that removes the host and keeps its names.
pub(super) struct Update<'a> {
    pub(super) id: u16,
    pub(super) config: &'a Config,
    pub(super) place: &'a Place,
    pub(super) names: &'a Names,
    pub(super) addresses: &'a [IpAddr],
}

impl Update<'_> {
    pub(super) fn sign(&self, key: &HostKey, unix_time: u64) -> Option<Vec<u8>> {
        let (domain, asked) = (&self.place.domain, seconds(self.config.lease).max(1));
        let (host, is_removal) = (self.names.host.name(domain).ok()?, self.addresses.is_empty());
        let mut steps = vec![delete_all(host.clone())?];
        steps.extend(self.addresses.iter().map(|address| Record::address(host.clone(), HOST_TTL, *address)));
        // The instances' KEY records are implied (section 3.2.5.1).
        steps.push(Record::new(host.clone(), Type::KEY, HOST_TTL, key.data()).ok()?);
        if !is_removal {
            for name in self.names.dropped() {
                let name = name.join(domain).ok()?;
                steps.push(Record::ptr(name.parent()?, 0, &name).with_class(Class::NONE));
                steps.push(delete_all(name.clone())?);
                // The last ones keep their names, as they would if the host left. Others would pile up at the registrar.
                if self.config.offers.is_empty() {
                    steps.push(Record::new(name, Type::KEY, HOST_TTL, key.data()).ok()?);
                }
            }
            for offer in self.names.offers() {
                steps.push(delete_all(offer.name(domain).ok()?)?);
                steps.extend(offer.records(domain, &host).ok()?);
            }
        }

        let mut message = Message::new(Header::new(self.id, Opcode::UPDATE));
        message.questions.push(Question::new(self.place.zone.clone(), Type::SOA));
        // Section 4: no TTL is longer than the lease.
        message.authorities.extend(steps.iter().map(|step| step.clone().with_ttl(step.ttl().min(asked))));
        let (records, keys) = (if is_removal { 0 } else { asked }, seconds(self.config.key_lease).max(asked));
        message.edns.insert(Edns::default()).options.push(Lease { records, keys: Some(keys) }.option());
        key.sign(message.encode().ok()?, &host, unix_time).filter(|wire| wire.len() <= MAX_MESSAGE)
    }
}

/// The code of the response to the update with this ID, and the lease that it grants, if it names one.
pub(super) fn read_response(wire: &[u8], id: u16) -> Option<(Rcode, Option<Duration>)> {
    let Message { header, edns, .. } = Message::decode(wire).ok()?;
    let lease = edns.as_ref().and_then(Lease::of).map(|lease| Duration::from_secs(lease.records.into()));
    (header.is_response() && (header.id, header.opcode) == (id, Opcode::UPDATE)).then_some((header.rcode, lease))
}

/// The addresses to register from a connection whose own end is `local`. There is at least one.
///
/// A registrar may refuse those of other links. One on this machine is given those of all.
pub(super) fn own_addresses(local: IpAddr, interfaces: &[Interface]) -> Vec<IpAddr> {
    let local = local.to_canonical();
    let subnets =
        interfaces.iter().filter(|it| local.is_loopback() || it.has_address(local)).flat_map(|it| &it.addresses);
    let is_usable = |subnet: &&Subnet| !subnet.is_link_local() && !subnet.address().is_loopback();
    let usable = Vec::from_iter(subnets.filter(is_usable).map(|subnet| subnet.address()).take(MAX_ADDRESSES));
    if usable.is_empty() { vec![local] } else { usable }
}

fn delete_all(name: Name) -> Option<Record> {
    Some(Record::new(name, Type::ANY, 0, Vec::new()).ok()?.with_class(Class::ANY))
}

fn seconds(duration: Duration) -> u32 {
    duration.as_secs().try_into().unwrap_or(u32::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_with_many_addresses_sends_no_more_than_a_registrar_takes() {
        let interface = Interface::new(1, "eth0", (1..100).map(|last| Subnet::new([10, 0, 0, last], 24)));
        assert_eq!(own_addresses([127, 0, 0, 1].into(), &[interface]).len(), 32);
    }
}
