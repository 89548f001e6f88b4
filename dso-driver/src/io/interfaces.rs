//! The machine's interfaces, and word of when they change.

use std::io;
use std::net::{IpAddr, Ipv6Addr};
use std::task::Context;
use std::time::Duration;

use dso_core::{Interface, Subnet, Time};
use nix::ifaddrs::getifaddrs;
use nix::net::if_::{InterfaceFlags, if_nametoindex};
use nix::sys::socket::SockaddrStorage;
use socket2::SockRef;

use super::{Alarm, now};
use crate::runtime::{Runtime, Socket};

/// How often the list is read where the system does not tell of changes.
const POLL: Duration = Duration::from_secs(5);

/// An interface in any state. One that is down has no addresses.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Device {
    pub(crate) interface: Interface,
    /// Whether it leads to other machines that hear multicast.
    pub(crate) is_lan: bool,
}

/// Gives the list of interfaces anew whenever it has changed.
pub(crate) struct Monitor<R: Runtime> {
    notices: Option<R::Datagrams>,
    alarm: Alarm<R>,
    read_at: Option<Time>,
    last: Option<Vec<Device>>,
}

/// Every interface, by its index.
pub(crate) fn devices() -> io::Result<Vec<Device>> {
    let (mut devices, unusable) = (Vec::<Device>::new(), unconfirmed_addresses());
    for entry in getifaddrs()? {
        // Linux lists an IPv4 address under its label, such as eth0:1.
        let name = entry.interface_name.split(':').next().unwrap_or_default();
        if !devices.iter().any(|device| device.interface.name == name) {
            let Ok(index) = if_nametoindex(name) else { continue };
            let is_lan = entry.flags.contains(InterfaceFlags::IFF_MULTICAST)
                && !entry.flags.intersects(InterfaceFlags::IFF_LOOPBACK | InterfaceFlags::IFF_POINTOPOINT);
            devices.push(Device { interface: Interface::new(index, name, []), is_lan });
        }
        let is_up = entry.flags.contains(InterfaceFlags::IFF_UP | InterfaceFlags::IFF_RUNNING);
        let address = entry.address.as_ref().and_then(ip).filter(|address| is_up && !unusable.contains(address));
        let prefix = entry.netmask.as_ref().and_then(ip).map_or(u32::MAX, |mask| match mask {
            IpAddr::V4(mask) => mask.to_bits().leading_ones(),
            IpAddr::V6(mask) => mask.to_bits().leading_ones(),
        });
        let device = devices.iter_mut().find(|device| device.interface.name == name);
        device
            .into_iter()
            .for_each(|it| it.interface.addresses.extend(address.map(|ip| Subnet::new(ip, prefix as u8))));
    }
    devices.iter_mut().for_each(|device| device.interface.addresses.sort());
    devices.sort_by_key(|device| device.interface.index);
    Ok(devices)
}

impl<R: Runtime> Monitor<R> {
    /// It must be made inside a task.
    pub(crate) fn new() -> Self {
        let notices = subscribe().and_then(R::Datagrams::try_from);
        let notices = notices.inspect_err(|error| tracing::debug!("polling the interfaces: {error}")).ok();
        Self { notices, alarm: Alarm::new(), read_at: Some(Time::ZERO), last: None }
    }

    /// The list, if this is the first call or it has changed since the last.
    pub(crate) fn poll(&mut self, context: &mut Context<'_>) -> Option<Vec<Device>> {
        let (now, mut is_due) = (now(), false);
        if let Some(socket) = &self.notices {
            // What a notice says does not matter, nor does the error which says that some were lost.
            let read = || io::Read::read(&mut &*SockRef::from(socket), &mut [0]);
            is_due = (0..1024).take_while(|_| socket.poll_read(context, read).is_ready()).count() > 0;
            is_due.then(|| context.waker().wake_by_ref());
        }
        let mut list = None;
        if is_due || self.read_at.is_some_and(|due| due <= now) {
            list = devices().inspect_err(|error| tracing::warn!("cannot list the interfaces: {error}")).ok();
            self.read_at = (self.notices.is_none() || list.is_none()).then(|| now + POLL);
        }
        self.alarm.set(context, self.read_at);
        list.filter(|list| self.last.replace(list.clone()).as_ref() != Some(list))
    }
}

fn ip(address: &SockaddrStorage) -> Option<IpAddr> {
    let v4 = address.as_sockaddr_in().map(|address| address.ip().into());
    v4.or_else(|| Some(address.as_sockaddr_in6()?.ip().into()))
}

/// The IPv6 addresses that nothing can be sent from, since they are not yet known to be unique.
fn unconfirmed_addresses() -> Vec<IpAddr> {
    const TENTATIVE: u8 = 0x40;
    let table = std::fs::read_to_string("/proc/thread-self/net/if_inet6").unwrap_or_default();
    let unconfirmed = |line: &str| {
        let [address, _, _, _, flags, ..] = line.split_whitespace().collect::<Vec<_>>()[..] else { return None };
        let address = Ipv6Addr::from_bits(u128::from_str_radix(address, 16).ok()?);
        (u8::from_str_radix(flags, 16).ok()? & TENTATIVE != 0).then_some(address.into())
    };
    table.lines().filter_map(unconfirmed).collect()
}

#[cfg(target_os = "linux")]
fn subscribe() -> io::Result<std::net::UdpSocket> {
    use std::os::fd::AsRawFd;

    use nix::libc::{RTMGRP_IPV4_IFADDR, RTMGRP_IPV6_IFADDR, RTMGRP_LINK};
    use nix::sys::socket::{AddressFamily, NetlinkAddr, SockFlag, SockProtocol, SockType, bind, socket};

    let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
    let socket = socket(AddressFamily::Netlink, SockType::Datagram, flags, SockProtocol::NetlinkRoute)?;
    bind(socket.as_raw_fd(), &NetlinkAddr::new(0, (RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR) as u32))?;
    Ok(socket.into())
}

#[cfg(not(target_os = "linux"))]
fn subscribe() -> io::Result<std::net::UdpSocket> {
    Err(io::ErrorKind::Unsupported.into())
}
