//! The system's neighbour table, which ARP and Neighbor Discovery fill.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket};

/// RFC 863.
const DISCARD: u16 = 9;

/// The link-layer address behind each address, by the index of its interface.
pub(crate) type Table = HashMap<(u32, IpAddr), Vec<u8>>;

pub(crate) fn table() -> io::Result<Table> {
    system::table().map_err(|error| io::Error::new(error.kind(), format!("cannot read the neighbour table: {error}")))
}

/// Makes the system ask the link who has `address`, which takes no privilege, by sending an empty datagram there.
pub(crate) fn solicit(interface: u32, address: IpAddr) {
    let (from, to): (IpAddr, SocketAddr) = match address {
        IpAddr::V4(address) => (Ipv4Addr::UNSPECIFIED.into(), (address, DISCARD).into()),
        IpAddr::V6(address) => (Ipv6Addr::UNSPECIFIED.into(), SocketAddrV6::new(address, DISCARD, 0, interface).into()),
    };
    // An address that cannot be written to stays out of the table.
    _ = UdpSocket::bind((from, 0)).and_then(|socket| socket.send_to(&[], to));
}

/// rtnetlink(7).
#[cfg(target_os = "linux")]
mod system {
    use std::io::{self, ErrorKind, Read};
    use std::net::IpAddr;
    use std::time::Duration;

    use nix::libc::{
        NDA_DST, NDA_LLADDR, NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NUD_DELAY, NUD_PERMANENT, NUD_PROBE, NUD_REACHABLE,
        NUD_STALE, RTM_GETNEIGH, RTM_NEWNEIGH,
    };
    use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, socket};

    use super::Table;
    use crate::io::READ_BUFFER;

    /// The sizes of `nlmsghdr` and of `ndmsg`.
    const HEADER: usize = 16;
    const NEIGHBOUR: usize = 12;
    const RESOLVED: u16 = NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE | NUD_PERMANENT;

    pub(super) fn table() -> io::Result<Table> {
        let kernel =
            socket(AddressFamily::Netlink, SockType::Datagram, SockFlag::SOCK_CLOEXEC, SockProtocol::NetlinkRoute)?;
        let mut kernel = socket2::Socket::from(kernel);
        kernel.set_read_timeout(Some(Duration::from_secs(1)))?;
        let mut request = [0; HEADER + NEIGHBOUR];
        request[..4].copy_from_slice(&((HEADER + NEIGHBOUR) as u32).to_ne_bytes());
        request[4..6].copy_from_slice(&RTM_GETNEIGH.to_ne_bytes());
        request[6..8].copy_from_slice(&((NLM_F_REQUEST | NLM_F_DUMP) as u16).to_ne_bytes());
        kernel.send(&request)?;

        let (mut table, mut buffer) = (Table::new(), vec![0; READ_BUFFER]);
        loop {
            let count = kernel.read(&mut buffer)?;
            let mut rest = &buffer[..count];
            while let Some(&[a, b, c, d, e, f, ..]) = rest.first_chunk::<HEADER>() {
                let length = u32::from_ne_bytes([a, b, c, d]) as usize;
                match (u16::from_ne_bytes([e, f]), rest.get(HEADER..length)) {
                    (RTM_NEWNEIGH, Some(body)) => table.extend(entry(body)),
                    (kind, _) if i32::from(kind) == NLMSG_DONE => return Ok(table),
                    _ => return Err(io::Error::new(ErrorKind::InvalidData, "the kernel did not give it")),
                }
                rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }

    fn entry(body: &[u8]) -> Option<((u32, IpAddr), Vec<u8>)> {
        let (&[_, _, _, _, a, b, c, d, e, f, _, _], mut rest) = body.split_first_chunk::<NEIGHBOUR>()?;
        let (interface, state) = (u32::from_ne_bytes([a, b, c, d]), u16::from_ne_bytes([e, f]));
        let (mut address, mut hardware) = (None, None);
        while let Some(&[a, b, c, d]) = rest.first_chunk() {
            let length = usize::from(u16::from_ne_bytes([a, b]));
            let value = rest.get(4..length)?;
            match u16::from_ne_bytes([c, d]) {
                NDA_DST => {
                    let v4 = <[u8; 4]>::try_from(value).map(IpAddr::from);
                    address = v4.or_else(|_| <[u8; 16]>::try_from(value).map(IpAddr::from)).ok();
                }
                NDA_LLADDR if state & RESOLVED != 0 && !value.is_empty() => hardware = Some(value.to_vec()),
                _ => {}
            }
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        Some(((interface, address?), hardware?))
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub(super) fn table() -> std::io::Result<super::Table> {
        Err(std::io::Error::new(std::io::ErrorKind::Unsupported, "that works on Linux only"))
    }
}
