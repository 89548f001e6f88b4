//! A client's settings.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use core::time::Duration;

use super::{DsPins, Endpoint};
use crate::Name;
use crate::session::Keepalive;

/// The settings of a [`Client`](super::Client).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The one server to use. Without it, each name's server is discovered.
    pub server: Option<Endpoint>,
    /// The ways of watching that may be used, in any order; all of them by default. The best that works is taken. A
    /// named server is only tried with the best, since each has a port of its own.
    pub transports: Vec<Via>,
    /// The recursive resolvers, for discovery, for polling and for the addresses of servers.
    pub resolvers: Vec<SocketAddr>,
    /// Addresses of servers that need no look-up, as in a hosts file. `localhost` never needs one.
    pub hosts: Vec<(Name, IpAddr)>,
    /// The names of the interfaces whose links are asked, for a host that has Multicast DNS; by default all.
    pub interfaces: Vec<String>,
    /// The domains under which a host asks which domains to browse and to register in; by default the system's.
    pub search: Vec<Name>,
    /// The DS records that pin the keys of zones' servers; none by default. The host must check
    /// [`Connect::pins`](super::Connect::pins). The async client takes this from its `Trust`.
    pub ds_pins: DsPins,
    /// Whether a Push server's TLSA records are used, where a resolver on loopback has validated both them and the SRV
    /// records. Off by default, and otherwise as `ds_pins`.
    pub tlsa: bool,
    /// The timeouts to ask a Push server for. Some servers refuse infinite ones.
    pub keepalive: Keepalive,
    /// Whether requests to a Push server are padded, which hides the length of the names. Off by default.
    pub pad_requests: bool,
    /// The lease to ask an LLQ server for; 2 minutes by default, which keeps a NAT mapping open, and bounds the time in
    /// which a dropped LLQ goes unnoticed.
    pub llq_lease: Duration,
    /// The most records that one name may have; 100,000 by default.
    pub max_records: usize,
    /// The most bytes that those records may take; 64 MiB by default.
    pub max_bytes: usize,
}

impl Config {
    /// Settings for watching with Push at one server.
    pub fn for_server(server: impl Into<Endpoint>) -> Self {
        Self { server: Some(server.into()), ..Self::default() }
    }

    /// Settings for watching any name, with the help of these resolvers.
    pub fn with_resolvers(resolvers: impl IntoIterator<Item = SocketAddr>) -> Self {
        Self { resolvers: resolvers.into_iter().collect(), ..Self::default() }
    }

    /// The addresses of `host` that need no look-up.
    pub fn known_addresses<'a>(&'a self, host: &'a Name) -> impl Iterator<Item = IpAddr> + 'a {
        // RFC 6761 section 6.3.
        let is_local = host.labels().last().is_some_and(|label| label.eq_ignore_ascii_case(b"localhost"));
        let loopback = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()].into_iter().filter(move |_| is_local);
        let listed = self.hosts.iter().filter(move |(name, _)| name == host && !is_local);
        loopback.chain(listed.map(|&(_, address)| address))
    }

    /// The resolvers whose word that an answer was validated counts, since no network is in between.
    pub fn local_resolvers(&self) -> impl Iterator<Item = &SocketAddr> {
        self.resolvers.iter().filter(|resolver| resolver.ip().to_canonical().is_loopback())
    }

    pub(super) fn looks_up_ds(&self) -> bool {
        matches!(self.ds_pins, DsPins::LookedUp { .. })
    }

    pub(super) fn allows(&self, via: Via) -> bool {
        match self.server {
            Some(_) => self.transports.iter().min() == Some(&via),
            None => self.transports.contains(&via),
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            server: None,
            transports: alloc::vec![Via::Push, Via::Llq, Via::Poll, Via::Mdns],
            resolvers: Vec::new(),
            hosts: Vec::new(),
            interfaces: Vec::new(),
            search: Vec::new(),
            ds_pins: DsPins::Off,
            tlsa: false,
            keepalive: Keepalive::default(),
            pad_requests: false,
            llq_lease: Duration::from_secs(120),
            max_records: 100_000,
            max_bytes: 64 << 20,
        }
    }
}

/// A way of learning about changes. The better ones sort first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Via {
    /// DNS Push, over TLS (RFC 8765).
    Push,
    /// Long-Lived Queries, over UDP in cleartext (RFC 8764).
    Llq,
    /// Ordinary queries, repeated as the TTL runs out. They are in cleartext, unless [`DsPins`] call for TLS.
    Poll,
    /// Multicast DNS (RFC 6762), which is for names under `local.` alone, and in cleartext. It needs a host that has it,
    /// as the async client does with the feature `link`. Without it those names are watched like any other.
    Mdns,
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Push => "push",
            Self::Llq => "llq",
            Self::Poll => "poll",
            Self::Mdns => "mdns",
        })
    }
}

/// Which [`Update`](super::Update)s a subscription yields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Delivery {
    /// Only whole sets: never part of the first set, half of a large change, or an alias without its target's records.
    /// Whoever reads slowly gets the net difference since the last read.
    ///
    /// With Push, a first set that is empty comes two seconds late, since nothing says that no more will follow.
    #[default]
    Settled,
    /// The effect of each message as it arrives, settled or not, for a log or a display. They are merged only for a
    /// reader who is a thousand behind.
    Each,
}
