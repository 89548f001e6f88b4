//! A registrar's settings.

use std::time::Duration;

use dso_core::Name;

use crate::Rule;
use crate::srp::Lease;

/// Where hosts may register, who may, and on what terms. By default there is no such zone.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The zones that take registrations. `default.service.arpa` stands for the first. For one that is followed, they
    /// are checked and then forwarded to its primary.
    pub zones: Vec<Name>,
    /// Whether to admit loopback, and the hosts on this machine's links with addresses that belong there. The default
    /// is true.
    pub local: bool,
    /// Whether the neighbour table must also give those addresses to the sender.
    pub check_neighbours: bool,
    /// Who else may register, with any addresses.
    pub allow: Vec<Rule>,
    /// Labels that no host and no service type may have. The default is `wpad`, `isatap` and `_dns-sd`.
    pub forbidden: Vec<String>,
    /// The name by which hosts reach this server. By default it is the first name in the zone's SOA record.
    pub hostname: Option<Name>,
    /// The shortest lease, other than none. The default is 30 seconds. The leases of ordinary updates have the same
    /// bounds.
    pub min_lease: Duration,
    /// The longest lease. The default is two hours.
    pub max_lease: Duration,
    /// The longest that a key keeps its names. The default is 14 days.
    pub max_key_lease: Duration,
    /// The lowest TTL, unless the lease is shorter still. The default is 10.
    pub min_ttl: u32,
    /// The highest TTL. The default is 3,600.
    pub max_ttl: u32,
    /// How much may be registered.
    pub limits: Limits,
}

/// How much may be registered. A host counts for as long as its key keeps its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The hosts in all zones, and apart from them those that one link imports. The default is 100,000.
    pub registrations: usize,
    /// The hosts that were last registered from one address. The default is 1,024.
    pub hosts_per_address: usize,
    /// The names of service instances that one host has. The default is 64.
    pub services_per_host: usize,
    /// The size of one host's records in a message without compression. The default is 16 KiB.
    pub registration_bytes: u64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            zones: Vec::new(),
            local: true,
            check_neighbours: false,
            allow: Vec::new(),
            forbidden: ["wpad", "isatap", "_dns-sd"].map(String::from).into(),
            hostname: None,
            min_lease: Duration::from_secs(30),
            max_lease: Duration::from_secs(7200),
            max_key_lease: Duration::from_secs(14 * 86_400),
            min_ttl: 10,
            max_ttl: 3600,
            limits: Limits::default(),
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { registrations: 100_000, hosts_per_address: 1024, services_per_host: 64, registration_bytes: 16 << 10 }
    }
}

impl Config {
    /// The option of the response, in the form of the request's (RFC 9664 section 4.3). Zero asks for removal.
    pub(crate) fn grant(&self, asked: Lease) -> Lease {
        let bound = |asked: u32, most| if asked == 0 { 0 } else { asked.max(seconds(self.min_lease)).min(most) };
        let records = bound(asked.records, seconds(self.max_lease));
        Lease { records, keys: asked.keys.map(|keys| bound(keys, seconds(self.max_key_lease)).max(records)) }
    }

    /// RFC 9665 section 4.
    pub(crate) fn ttl(&self, asked: u32, lease: u32) -> u32 {
        asked.max(self.min_ttl).min(self.max_ttl).min(lease).min(crate::zone::rules::MAX_TTL)
    }

    /// The TTL of what no one lease stands behind, such as the list of a type's instances. It is within every lease.
    pub(crate) fn shared_ttl(&self) -> u32 {
        self.ttl(u32::MAX, seconds(self.min_lease))
    }
}

fn seconds(time: Duration) -> u32 {
    time.as_secs().try_into().unwrap_or(u32::MAX)
}
