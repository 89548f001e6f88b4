//! Multicast DNS on real interfaces.

pub(crate) mod host;
#[cfg(feature = "zone")]
mod import;
mod proxy;
mod sockets;

use std::io;
use std::net::SocketAddr;

use dso_core::Interface;
use dso_core::browse::OfferError;
use dso_link::proxy::ConfigError;

#[cfg(feature = "zone")]
pub use self::import::Importer;
pub use self::proxy::Proxy;
pub(crate) use self::sockets::Multicast;
use crate::io::{Device, devices};

/// Why a link cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LinkError {
    /// The machine has no interface of this name.
    #[error("there is no interface {name:?}; this machine has {}", known.join(", "))]
    #[non_exhaustive]
    UnknownInterface {
        /// The name that was given.
        name: String,
        /// The names that there are.
        known: Vec<String>,
    },
    /// Another program has port 5353 and does not share it, or the system allows no multicast.
    #[error("cannot use port 5353 on {interface}: {error}")]
    #[non_exhaustive]
    Port {
        /// The interface's name.
        interface: String,
        /// What the system said.
        error: io::Error,
    },
    /// A TCP port cannot be listened on.
    #[error("cannot listen on {address}: {error}")]
    #[non_exhaustive]
    Listen {
        /// The address, as it was given.
        address: SocketAddr,
        /// What the system said.
        error: io::Error,
    },
    /// An instance's name or a type of service is malformed.
    #[error(transparent)]
    Offer(#[from] OfferError),
    /// A proxy's settings do not fit together.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The caller is in no runtime, or the system does not list its interfaces or has no random numbers.
    #[error("cannot start Multicast DNS: {0}")]
    System(#[from] io::Error),
}

/// Checks that the machine has interfaces of these names, up or down.
pub fn check_interfaces(names: &[String]) -> Result<(), LinkError> {
    if names.is_empty() {
        return Ok(());
    }
    let known: Vec<_> = devices()?.into_iter().map(|device| device.interface.name).collect();
    let unknown = names.iter().find(|name| !known.contains(name));
    unknown.map_or(Ok(()), |name| Err(LinkError::UnknownInterface { name: name.clone(), known }))
}

/// Those with these names, or with none given, all that lead to a link.
pub(crate) fn chosen(devices: Vec<Device>, names: &[String]) -> impl Iterator<Item = Interface> {
    let is_chosen = |it: &Device| if names.is_empty() { it.is_lan } else { names.contains(&it.interface.name) };
    devices.into_iter().filter(is_chosen).map(|device| device.interface)
}
