//! Whom a query goes to.

use alloc::vec::Vec;
use core::net::SocketAddr;

use super::Locate;
use crate::Record;
use crate::client::Endpoint;

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::client) struct Servers {
    /// Each address, and whose it is.
    pub(super) addresses: Vec<(SocketAddr, Endpoint)>,
    /// If they are asked over TLS, the pins for their certificates.
    pub(super) pins: Option<Vec<Record>>,
}

impl Servers {
    pub(in crate::client) fn plain<'a>(addresses: impl IntoIterator<Item = &'a SocketAddr>) -> Self {
        Self { addresses: addresses.into_iter().map(|&address| (address, address.into())).collect(), pins: None }
    }

    pub(in crate::client) fn over_tls(located: &[Locate], pins: &[Record]) -> Self {
        let addresses = located.iter().flat_map(|it| it.addresses.iter().map(|&address| (address, it.server.clone())));
        Self { addresses: addresses.collect(), pins: Some(pins.to_vec()) }
    }

    pub(in crate::client) fn is_empty(&self) -> bool {
        self.addresses.is_empty()
    }

    pub(super) fn at(&self, address: SocketAddr) -> Endpoint {
        self.addresses.iter().find(|(other, _)| *other == address).map_or(address.into(), |(_, server)| server.clone())
    }
}
