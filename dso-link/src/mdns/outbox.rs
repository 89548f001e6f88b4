//! The datagrams that wait for the host.

use std::collections::VecDeque;
use std::net::SocketAddr;

use dso_core::{Bytes, Interface};

use super::{GROUP_V4, GROUP_V6};

/// Beyond this they are dropped, as a full socket would drop them.
const MAX_WAITING: usize = 4096;

/// A datagram to send, from port 5353 and with a hop limit of 255.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmit {
    /// The index of the interface to send it by.
    pub interface: u32,
    /// One of the groups, or one who has asked for a unicast response.
    pub destination: SocketAddr,
    /// The packet.
    pub bytes: Bytes,
}

#[derive(Debug, Default)]
pub(super) struct Outbox {
    waiting: VecDeque<Transmit>,
}

impl Outbox {
    pub(super) fn multicast(&mut self, interface: &Interface, bytes: &Bytes) {
        groups(interface).for_each(|group| self.unicast(interface.index, group, bytes.clone()));
    }

    pub(super) fn unicast(&mut self, interface: u32, destination: SocketAddr, bytes: Bytes) {
        if self.waiting.len() < MAX_WAITING {
            self.waiting.push_back(Transmit { interface, destination, bytes });
        }
    }

    pub(super) fn pop(&mut self) -> Option<Transmit> {
        self.waiting.pop_front()
    }
}

/// The group of each family that an interface has an address of.
pub(super) fn groups(interface: &Interface) -> impl Iterator<Item = SocketAddr> {
    let has_family =
        |group: &SocketAddr| interface.addresses.iter().any(|it| it.address().is_ipv4() == group.is_ipv4());
    [GROUP_V4, GROUP_V6].into_iter().filter(has_family)
}
