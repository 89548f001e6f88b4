//! What a host registers, and where.

use std::net::IpAddr;
use std::time::Duration;

use dso_core::Name;
use dso_core::browse::{HostLabel, Offer};
use dso_core::client::Endpoint;

/// The settings of a [`Requester`](super::Requester).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The name that the host would like.
    pub host: HostLabel,
    /// Its instances. Of two with one name, the second is renamed.
    pub offers: Vec<Offer>,
    /// Its addresses. By default they are those of the interface that leads to the registrar, but for link-local ones.
    pub addresses: Vec<IpAddr>,
    /// The domain to register in. By default it is the one that the network recommends, and failing that, for a named
    /// registrar, `default.service.arpa`.
    pub domain: Option<Name>,
    /// The registrar, for which the domain must be a zone. By default it is the one that the domain's zone names.
    pub registrar: Option<Endpoint>,
    /// Whether only TLS will do. Otherwise it is used where the zone advertises it, and not for a named registrar.
    pub require_tls: bool,
    /// The lease to ask for; 2 hours by default, and at least a second.
    pub lease: Duration,
    /// How long the names are to stay reserved; 14 days by default, and at least the lease.
    pub key_lease: Duration,
}

impl Config {
    /// Settings for a host that finds its registrar by itself.
    pub fn new(host: HostLabel, offers: impl IntoIterator<Item = Offer>) -> Self {
        let (addresses, domain, registrar, require_tls) = Default::default();
        let (lease, key_lease) = (Duration::from_hours(2), Duration::from_hours(14 * 24));
        Self { host, offers: offers.into_iter().collect(), addresses, domain, registrar, require_tls, lease, key_lease }
    }
}
