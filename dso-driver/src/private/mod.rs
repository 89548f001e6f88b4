//! Pairing and private discovery, on real sockets.

mod attempt;
mod browse;
mod listener;
mod server;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};

use dso_link::private::Method;

pub use self::attempt::{PairingAttempt, PairingError};
pub use self::browse::PrivateBrowse;
pub use self::listener::{PairingConfig, PairingListener};
pub use self::server::PrivateServer;

/// The settings of a [`PrivateServer`] or a [`PrivateBrowse`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PrivateConfig {
    /// The names of the interfaces to use; by default all.
    pub interfaces: Vec<String>,
    /// Where a server listens; by default on every address, at a port that the system picks.
    pub listen: Option<SocketAddr>,
    /// How a browse looks for peers.
    pub method: Method,
}

/// Every address of the families that the system has, and any port.
fn anywhere() -> SocketAddr {
    let both = SocketAddr::from((Ipv6Addr::UNSPECIFIED, 0));
    if TcpListener::bind(both).is_ok() { both } else { (Ipv4Addr::UNSPECIFIED, 0).into() }
}
