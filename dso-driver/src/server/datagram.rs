//! A server's UDP sockets. One that is bound to every address must answer from the address that was written to.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, BorrowedFd};

use dso_core::server::Datagram;
use nix::sys::socket::{SockaddrStorage, recvfrom};
use socket2::SockRef;

pub(super) struct Received {
    pub(super) length: usize,
    pub(super) remote: SocketAddr,
    pub(super) local: SocketAddr,
}

pub(super) fn prepare(socket: UdpSocket) -> io::Result<UdpSocket> {
    #[cfg(target_os = "linux")]
    if socket.local_addr()?.ip().is_unspecified() {
        packet_info::enable(&socket)?;
    }
    Ok(socket)
}

pub(super) fn receive(socket: BorrowedFd<'_>, bound: SocketAddr, buffer: &mut [u8]) -> io::Result<Received> {
    #[cfg(target_os = "linux")]
    if bound.ip().is_unspecified() {
        return packet_info::receive(socket, bound, buffer);
    }
    let (length, remote) = recvfrom(socket.as_raw_fd(), buffer)?;
    Ok(Received { length, remote: socket_address(remote)?, local: bound })
}

pub(super) fn send(socket: BorrowedFd<'_>, bound: SocketAddr, datagram: &Datagram) -> io::Result<usize> {
    #[cfg(target_os = "linux")]
    if bound.ip().is_unspecified() {
        return packet_info::send(socket, datagram);
    }
    debug_assert!(serves(bound, datagram.local));
    SockRef::from(&socket).send_to(&datagram.bytes, &datagram.remote.into())
}

fn socket_address(address: Option<SockaddrStorage>) -> io::Result<SocketAddr> {
    let v4 = address.and_then(|address| Some(SocketAddr::from(*address.as_sockaddr_in()?)));
    v4.or_else(|| Some((*address?.as_sockaddr_in6()?).into())).ok_or_else(|| io::ErrorKind::InvalidData.into())
}

/// Whether a socket at `bound` gets what is sent to `local`.
pub(super) fn serves(bound: SocketAddr, local: SocketAddr) -> bool {
    bound == local || bound.ip().is_unspecified() && (bound.port(), bound.is_ipv4()) == (local.port(), local.is_ipv4())
}

#[cfg(target_os = "linux")]
mod packet_info {
    use std::io::{self, IoSlice, IoSliceMut};
    use std::net::{IpAddr, SocketAddr, UdpSocket};
    use std::os::fd::{AsRawFd, BorrowedFd};

    use dso_core::server::Datagram;
    use nix::libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo};
    use nix::sys::socket::{
        ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt, sockopt,
    };

    use super::{Received, socket_address};

    pub(super) fn enable(socket: &UdpSocket) -> io::Result<()> {
        Ok(match socket.local_addr()? {
            SocketAddr::V4(_) => setsockopt(socket, sockopt::Ipv4PacketInfo, &true),
            SocketAddr::V6(_) => setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true),
        }?)
    }

    pub(super) fn receive(socket: BorrowedFd<'_>, bound: SocketAddr, buffer: &mut [u8]) -> io::Result<Received> {
        let (mut parts, mut control) = ([IoSliceMut::new(buffer)], nix::cmsg_space!(in6_pktinfo));
        let message =
            recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())?;
        let local = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::Ipv4PacketInfo(info) => Some(IpAddr::from(info.ipi_spec_dst.s_addr.to_ne_bytes())),
            ControlMessageOwned::Ipv6PacketInfo(info) => Some(IpAddr::from(info.ipi6_addr.s6_addr)),
            _ => None,
        });
        let local = SocketAddr::new(local.unwrap_or(bound.ip()), bound.port());
        Ok(Received { length: message.bytes, remote: socket_address(message.address)?, local })
    }

    pub(super) fn send(socket: BorrowedFd<'_>, datagram: &Datagram) -> io::Result<usize> {
        let send = |control| {
            let (parts, remote) = ([IoSlice::new(&datagram.bytes)], SockaddrStorage::from(datagram.remote));
            Ok(sendmsg(socket.as_raw_fd(), &parts, &[control], MsgFlags::empty(), Some(&remote))?)
        };
        match datagram.local.ip() {
            IpAddr::V4(local) => {
                let ipi_spec_dst = in_addr { s_addr: u32::from_ne_bytes(local.octets()) };
                let info = in_pktinfo { ipi_ifindex: 0, ipi_spec_dst, ipi_addr: in_addr { s_addr: 0 } };
                send(ControlMessage::Ipv4PacketInfo(&info))
            }
            IpAddr::V6(local) => {
                let info = in6_pktinfo { ipi6_addr: in6_addr { s6_addr: local.octets() }, ipi6_ifindex: 0 };
                send(ControlMessage::Ipv6PacketInfo(&info))
            }
        }
    }
}
