//! The names and addresses that can be registered.

use std::net::IpAddr;

use dso_core::{Name, Subnet};
use smallvec::SmallVec;

use super::{Config, Flaw};

/// What a name is to DNS-SD (RFC 6763 sections 4.1 and 7.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// `host`
    Host,
    /// `Instance._service._tcp`
    Instance,
    /// `_service._tcp`
    Service,
    /// `subtype._sub._service._tcp`
    Subtype,
}

impl Role {
    pub(crate) fn of(name: &Name, origin: &Name) -> Option<Self> {
        parts(name, origin).map(|(role, _)| role)
    }

    /// The role of a name that may be registered (RFC 9665 section 6.3).
    pub(crate) fn permitted(name: &Name, origin: &Name, config: &Config) -> Result<Self, Flaw> {
        let (role, label) = parts(name, origin).ok_or_else(|| Flaw::Shape(name.clone()))?;
        let is_forbidden = config.forbidden.iter().any(|it| it.as_bytes().eq_ignore_ascii_case(label));
        if is_forbidden { Err(Flaw::Forbidden(name.clone())) } else { Ok(role) }
    }
}

/// Whether `list`, which is a service type or a subtype, is one of those that may point at `instance`.
pub(crate) fn may_list(list: &Name, instance: &Name) -> bool {
    instance.parent().is_some_and(|service| list.is_within(&service))
}

/// Whether an address means anything to those who read the zone (RFC 9665 section 3.3.1.3).
pub(crate) fn is_usable(address: IpAddr) -> bool {
    let address = address.to_canonical();
    !(Subnet::from(address).is_link_local() || address.is_unspecified() || address.is_multicast())
}

/// The role, and the label of the host or of the service type.
fn parts<'a>(name: &'a Name, origin: &Name) -> Option<(Role, &'a [u8])> {
    let depth = name.is_within(origin).then(|| name.labels().count() - origin.labels().count())?;
    let labels: SmallVec<[&[u8]; 4]> = name.labels().take(depth).collect();
    let is_sub = |label: &[u8]| label.eq_ignore_ascii_case(b"_sub");
    let (role, service, protocol) = match labels[..] {
        // A wildcard would answer for every name that is not taken.
        [b"*", ..] => return None,
        [host] => return (!host.starts_with(b"_")).then_some((Role::Host, host)),
        [service, protocol] => (Role::Service, service, protocol),
        [instance, service, protocol] if !is_sub(instance) => (Role::Instance, service, protocol),
        [_, sub, service, protocol] if is_sub(sub) => (Role::Subtype, service, protocol),
        _ => return None,
    };
    let is_protocol = [b"_tcp", b"_udp"].iter().any(|known| protocol.eq_ignore_ascii_case(*known));
    (is_protocol && matches!(service, [b'_', _, ..])).then_some((role, service))
}
