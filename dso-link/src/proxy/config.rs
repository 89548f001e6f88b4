//! A proxy's settings.

use dso_core::{Name, Subnet};

use crate::mdns;

/// The zones of one link, and what they say of themselves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The zones that are delegated to the proxy. One under `in-addr.arpa` or `ip6.arpa` maps addresses back to names,
    /// and any other stands for `local.`.
    pub zones: Vec<Name>,
    /// A further zone, for the names of hosts. Without it they are in the zone that was asked.
    pub hosts: Option<Name>,
    /// The proxy's own name, for the SOA, NS and SRV records. It must be outside the zones.
    pub hostname: Name,
    /// The mailbox in the SOA record; by default `hostmaster` in the domain of `hostname`.
    pub mailbox: Option<Name>,
    /// The other proxies of the same link, which the NS records name too.
    pub fellows: Vec<Name>,
    /// The domains to recommend for browsing, the default one first. They are also advertised on the link. If there are
    /// none, the zones recommend themselves, to those who ask them.
    pub browse: Vec<Name>,
    /// Whether addresses that a client cannot reach are kept from it, with the services that have no other. On by default.
    pub suppress_unusable: bool,
    /// The clients that can reach the link's private addresses (RFC 1918, RFC 4193). If there are none, all can.
    pub realm: Vec<Subnet>,
    /// What the proxy refuses to go beyond.
    pub limits: Limits,
}

/// The most that a proxy takes on for its link.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Questions that are subscribed to; 50,000 by default.
    pub questions: usize,
    /// Ordinary queries that wait for the link; 2,048 by default.
    pub queries: usize,
    /// The limits to make its engine with.
    pub mdns: mdns::Limits,
}

impl Default for Limits {
    fn default() -> Self {
        Self { questions: 50_000, queries: 2048, mdns: mdns::Limits::default() }
    }
}

/// Why settings make no proxy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// There is no zone that a host's name could be in.
    #[error("a link needs a zone for names, beside those that map addresses back")]
    NoZone,
    /// This zone is the root or under `local.`, or it is for hosts and maps addresses back.
    #[error("{0:#} cannot stand for a link's names")]
    UnfitZone(Name),
    /// A name server's name is in one of the zones, where a device could claim it (RFC 8766 section 6.2).
    #[error("the server's name {server:#} is inside the proxied zone {zone:#}, whose names belong to the devices")]
    #[non_exhaustive]
    #[allow(missing_docs)]
    ServerInZone { server: Name, zone: Name },
}

impl Config {
    /// The settings of a proxy called `hostname`, for a link that `zone` stands for.
    pub fn new(zone: Name, hostname: Name) -> Self {
        let (hosts, mailbox, fellows, browse, realm, limits) = Default::default();
        Self { zones: vec![zone], hosts, hostname, mailbox, fellows, browse, suppress_unusable: true, realm, limits }
    }

    /// All its zones, that for hosts too.
    pub fn origins(&self) -> impl Iterator<Item = &Name> {
        self.zones.iter().chain(&self.hosts)
    }

    /// Finds what [`Proxy::new`](super::Proxy::new) would refuse.
    pub fn check(&self) -> Result<(), ConfigError> {
        let unfit = self.origins().find(|zone| zone.is_root() || zone.is_within(&Name::local()));
        if let Some(zone) = unfit.or(self.hosts.as_ref().filter(|zone| zone.is_reverse())) {
            return Err(ConfigError::UnfitZone(zone.clone()));
        }
        for server in self.servers() {
            if let Some(zone) = self.origins().find(|zone| server.is_within(zone)) {
                return Err(ConfigError::ServerInZone { server: server.clone(), zone: zone.clone() });
            }
        }
        if self.origins().all(Name::is_reverse) { Err(ConfigError::NoZone) } else { Ok(()) }
    }

    pub(super) fn servers(&self) -> impl Iterator<Item = &Name> {
        std::iter::once(&self.hostname).chain(&self.fellows)
    }
}
