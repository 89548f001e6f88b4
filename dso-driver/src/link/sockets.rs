//! An engine's sockets, which follow the interfaces and share their port with other programs.
//!
//! Each interface has a socket for each group, bound to that group's address. So it takes no unicast away from a program
//! such as avahi, and what it receives is known to have come by multicast on that interface.

use std::collections::BTreeMap;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::task::{Context, Poll};

use dso_core::{Interface, Time};
use dso_link::Mdns;
use dso_link::mdns::{Arrival, GROUP_V4, GROUP_V6, PORT};
use nix::sys::socket::recvfrom;
use socket2::{Domain, InterfaceIndexOrAddress, SockRef, Socket, Type};

use super::{LinkError, chosen};
use crate::io::{Monitor, socket_address};
use crate::runtime::{Runtime, Socket as _};

/// Datagrams from one socket before the others have their turn.
const READS_PER_TURN: usize = 64;
/// One byte more than a packet may have, so that a longer one is known as such.
const BUFFER: usize = 9001;
/// All of a link's devices answer within a moment of a query.
const RECEIVE_BUFFER: usize = 4 << 20;
/// RFC 6762 section 11.
const HOP_LIMIT: u32 = 255;

pub(crate) struct Multicast<R: Runtime> {
    names: Vec<String>,
    monitor: Monitor<R>,
    /// By the interface's index, and whether it is for IPv6.
    groups: BTreeMap<(u32, bool), R::Datagrams>,
    /// For queries to this machine's own addresses (RFC 6762 section 5.5).
    direct: Vec<R::Datagrams>,
    buffer: Box<[u8]>,
}

impl<R: Runtime> Multicast<R> {
    /// Runs on the interfaces with these names, or on all. It must be made inside a task.
    ///
    /// A responder also takes queries by unicast, unless another program had the port first.
    pub(crate) fn new(names: Vec<String>, is_responder: bool) -> Self {
        let wildcards = [SocketAddr::from((Ipv4Addr::UNSPECIFIED, PORT)), (Ipv6Addr::UNSPECIFIED, PORT).into()];
        let direct = wildcards.into_iter().filter(|_| is_responder).map(|it| open_direct(it)?.try_into());
        let (direct, buffer) = (direct.filter_map(Result::ok).collect(), vec![0; BUFFER].into());
        Self { names, monitor: Monitor::new(), groups: BTreeMap::new(), direct, buffer }
    }

    /// Gives the engine all that has come, and the interfaces if they have changed.
    pub(crate) fn receive(&mut self, context: &mut Context<'_>, now: Time, mdns: &mut Mdns) {
        if let Some(devices) = self.monitor.poll(context) {
            let mut interfaces = Vec::from_iter(chosen(devices, &self.names));
            self.follow(&mut interfaces);
            mdns.handle_interfaces(now, interfaces);
        }
        let groups = self.groups.iter().map(|((index, _), socket)| (Some(*index), socket));
        for (index, socket) in groups.chain(self.direct.iter().map(|socket| (None, socket))) {
            for turn in 1..=READS_PER_TURN {
                let read = || Ok(recvfrom(socket.as_fd().as_raw_fd(), &mut self.buffer)?);
                let Poll::Ready(received) = socket.poll_read(context, read) else { break };
                (turn == READS_PER_TURN).then(|| context.waker().wake_by_ref());
                // An error concerns some earlier datagram.
                let Ok((length, source)) = received.and_then(|(length, from)| Ok((length, socket_address(from)?)))
                else {
                    continue;
                };
                let near =
                    || mdns.interfaces().find(|it| it.is_on_link(source)).map(|it| Arrival::unicast(it.index, source));
                if let Some(arrival) = index.map(|index| Arrival::multicast(index, source)).or_else(near) {
                    mdns.handle_datagram(now, arrival, &self.buffer[..length]);
                }
            }
        }
    }

    /// One that cannot be sent is lost like any other.
    pub(crate) fn send(&self, mdns: &mut Mdns) {
        while let Some(datagram) = mdns.poll_transmit() {
            let Some(socket) = self.groups.get(&(datagram.interface, datagram.destination.is_ipv6())) else { continue };
            if let Err(error) = SockRef::from(socket).send_to(&datagram.bytes, &datagram.destination.into()) {
                tracing::debug!("cannot send to {}: {error}", datagram.destination);
            }
        }
    }

    /// Keeps a socket for each family of each interface, and drops the interfaces that get none.
    fn follow(&mut self, interfaces: &mut Vec<Interface>) {
        let mut old = std::mem::take(&mut self.groups);
        interfaces.retain(|interface| {
            let mut has_socket = false;
            for group in groups_of(interface) {
                let key = (interface.index, group.is_ipv6());
                match old.remove(&key).map_or_else(|| open_group(interface, group)?.try_into(), Ok) {
                    Ok(socket) => has_socket |= self.groups.insert(key, socket).is_none(),
                    Err(error) => tracing::warn!("{}", LinkError::Port { interface: interface.name.clone(), error }),
                }
            }
            has_socket
        });
    }
}

/// Finds out whether the sockets of an interface could be opened.
pub(super) fn rehearse(interface: &Interface) -> Result<(), LinkError> {
    let opened = groups_of(interface).try_for_each(|group| open_group(interface, group).map(drop));
    opened.map_err(|error| LinkError::Port { interface: interface.name.clone(), error })
}

fn groups_of(interface: &Interface) -> impl Iterator<Item = SocketAddr> {
    let is_used = |group: &SocketAddr| interface.addresses.iter().any(|it| it.address().is_ipv4() == group.is_ipv4());
    [GROUP_V4, GROUP_V6].into_iter().filter(is_used)
}

fn open_group(interface: &Interface, mut group: SocketAddr) -> io::Result<UdpSocket> {
    let socket = open(group)?;
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(true)?;
    // Linux takes as much of it as it allows, and other systems refuse.
    _ = (0..4).find(|halvings| socket.set_recv_buffer_size(RECEIVE_BUFFER >> halvings).is_ok());
    match &mut group {
        SocketAddr::V4(group) => {
            socket.join_multicast_v4_n(group.ip(), &InterfaceIndexOrAddress::Index(interface.index))?;
            #[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
            socket.bind_device_by_index_v4(interface.index.try_into().ok())?;
            #[cfg(not(any(target_os = "linux", target_os = "android", target_vendor = "apple")))]
            if let Some(std::net::IpAddr::V4(own)) = interface.addresses.first().map(|subnet| subnet.address()) {
                socket.set_multicast_if_v4(&own)?;
            }
            socket.set_multicast_ttl_v4(HOP_LIMIT)?;
            socket.set_ttl_v4(HOP_LIMIT)?;
        }
        SocketAddr::V6(group) => {
            group.set_scope_id(interface.index);
            socket.join_multicast_v6(group.ip(), interface.index)?;
            socket.set_multicast_if_v6(interface.index)?;
            socket.set_multicast_hops_v6(HOP_LIMIT)?;
            socket.set_unicast_hops_v6(HOP_LIMIT)?;
        }
    }
    socket.bind(&group.into())?;
    Ok(socket.into())
}

/// It fails if another socket has the port (RFC 6762 section 15.1). One that comes later takes the unicast over.
fn open_direct(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = open(address)?;
    socket.bind(&address.into())?;
    socket.set_reuse_address(true)?;
    Ok(socket.into())
}

fn open(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    // Linux would give it what any socket has joined, on any interface.
    #[cfg(target_os = "linux")]
    if address.is_ipv4() { socket.set_multicast_all_v4(false) } else { socket.set_multicast_all_v6(false) }?;
    Ok(socket)
}
