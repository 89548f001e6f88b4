//! Private discovery (draft-ietf-dnssd-privacy-05): services that only paired devices can see.
//!
//! On the link, a device has only instances of `_pds._tcp`, under names that no one but its peers can tell from random
//! ones. They lead to its private server, which speaks DNS and Push over TLS with a pairing's secret as the pre-shared
//! key. A [`Publisher`] is that server's source, and a [`Finder`] says which servers to connect to.
//!
//! Each needs an [`Mdns`](crate::Mdns) engine of its own, which every call is given. They also take the Unix time, since
//! the names depend on it.

mod contacts;
mod finder;
mod names;
mod publisher;
mod sightings;

use std::net::{IpAddr, SocketAddr, SocketAddrV6};

use dso_core::{Interface, Subnet};

pub use self::contacts::{Contact, ContactId, FinderAction};
pub use self::finder::Finder;
pub use self::names::identity;
pub use self::publisher::{PrivateOffer, Publisher, PublisherAction};
pub use self::sightings::Method;

/// Section 3.4.
const SERVICE: &str = "_pds._tcp";

/// Where to try for a host that the link says has `address`: nowhere if that is off the link, and through each interface
/// if it is link-local IPv6.
#[doc(hidden)]
pub fn on_link<'a>(address: IpAddr, port: u16, interfaces: impl IntoIterator<Item = &'a Interface>) -> Vec<SocketAddr> {
    let through = |interface: &Interface| match address {
        IpAddr::V6(v6) if Subnet::from(address).is_link_local() => {
            SocketAddrV6::new(v6, port, 0, interface.index).into()
        }
        _ => SocketAddr::new(address, port),
    };
    let is_near = |interface: &&Interface| interface.is_on_link(SocketAddr::new(address, port));
    let mut addresses = Vec::from_iter(interfaces.into_iter().filter(is_near).map(through));
    addresses.dedup();
    addresses
}
