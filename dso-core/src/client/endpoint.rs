//! Naming a server.

use core::fmt;
use core::net::{IpAddr, SocketAddr};
use core::str::FromStr;

use crate::Name;

/// A server, by name or by address, with its port.
///
/// ```
/// use dso_core::client::Endpoint;
///
/// assert_eq!("ns.example.com:853".parse(), Ok(Endpoint::Named("ns.example.com".parse()?, 853)));
/// assert_eq!("192.0.2.53:853".parse(), Ok(Endpoint::from(([192, 0, 2, 53], 853))));
/// assert!(["ns.example.com", "::1:853", ":853"].iter().all(|text| text.parse::<Endpoint>().is_err()));
/// # Ok::<(), dso_core::wire::NameError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Endpoint {
    /// A server whose addresses are looked up. Its certificate must be for this name.
    Named(Name, u16),
    /// A server at this address. Its certificate must be for the address.
    Address(SocketAddr),
}

/// Text that is no [`Endpoint`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a server is a name or an address with its port, such as ns.example.com:853 or [::1]:853")]
#[non_exhaustive]
pub struct EndpointError;

impl From<SocketAddr> for Endpoint {
    fn from(address: SocketAddr) -> Self {
        Self::Address(address)
    }
}

impl<A: Into<IpAddr>> From<(A, u16)> for Endpoint {
    fn from(address: (A, u16)) -> Self {
        Self::Address(address.into())
    }
}

impl FromStr for Endpoint {
    type Err = EndpointError;

    fn from_str(text: &str) -> Result<Self, EndpointError> {
        let named = || {
            let (host, port) = text.rsplit_once(':').filter(|(host, _)| !host.contains([':', '[']))?;
            Some(Self::Named(host.parse().ok().filter(|name: &Name| !name.is_root())?, port.parse().ok()?))
        };
        text.parse().map(Self::Address).ok().or_else(named).ok_or(EndpointError)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(name, port) => {
                let name = alloc::string::ToString::to_string(name);
                write!(f, "{}:{port}", name.strip_suffix('.').unwrap_or(&name))
            }
            Self::Address(address) => address.fmt(f),
        }
    }
}
