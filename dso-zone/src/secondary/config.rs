//! Which zones to follow, and from where.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use dso_core::client::Endpoint;
use dso_core::{Name, Transport};

use crate::{Key, Limits, Zone};

/// A zone to be a secondary for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Follow {
    /// Its origin.
    pub origin: Name,
    /// Its primaries. The one with the highest serial is used, and of equals the first.
    pub primaries: Vec<Primary>,
    /// The key that requests are signed with, and that responses must be signed with.
    pub key: Option<Key>,
    /// How large it may be.
    pub limits: Limits,
    /// Whether it needs connections of its own, as it does if its primaries are trusted for this zone alone.
    pub is_apart: bool,
    /// The copy that an earlier run has left, and how long ago a primary last confirmed it.
    pub stored: Option<(Zone, Duration)>,
}

impl Follow {
    /// The zone `origin` from these primaries, with no key.
    pub fn new(origin: Name, primaries: impl IntoIterator<Item = Primary>) -> Self {
        let (key, limits, is_apart, stored) = Default::default();
        Self { origin, primaries: primaries.into_iter().collect(), key, limits, is_apart, stored }
    }
}

/// A server to transfer from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Primary {
    /// Over TCP, in cleartext.
    Tcp(Endpoint),
    /// Over TLS (RFC 9103).
    Tls(Endpoint),
}

impl Primary {
    /// Where it is.
    pub fn endpoint(&self) -> &Endpoint {
        let (Self::Tcp(endpoint) | Self::Tls(endpoint)) = self;
        endpoint
    }

    pub(super) fn transport(&self) -> Transport {
        if let Self::Tls(_) = self { Transport::Tls } else { Transport::Tcp }
    }

    pub(super) fn address(&self) -> Option<IpAddr> {
        if let Endpoint::Address(address) = self.endpoint() { Some(address.ip().to_canonical()) } else { None }
    }
}

impl fmt::Display for Primary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", if let Self::Tls(_) = self { "tls" } else { "tcp" }, self.endpoint())
    }
}
