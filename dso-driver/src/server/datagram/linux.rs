//! One system call for each batch. A socket that is bound to every address answers from the one that was written to.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, BorrowedFd};

use dso_core::server::Datagram;
use nix::cmsg_space;
use nix::libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg, setsockopt,
    sockopt,
};

use super::Envelope;
use crate::io::socket_address;

pub(in crate::server) fn prepare(socket: UdpSocket) -> io::Result<UdpSocket> {
    match socket.local_addr()?.ip() {
        IpAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
        IpAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
    }
    Ok(socket)
}

pub(super) fn receive<'a>(
    socket: BorrowedFd<'_>,
    bound: SocketAddr,
    room: impl Iterator<Item = &'a mut [u8]>,
    envelopes: &mut Vec<Envelope>,
) -> io::Result<()> {
    let mut parts: Vec<_> = room.map(|place| [IoSliceMut::new(place)]).collect();
    let control = Some(cmsg_space!(in6_pktinfo));
    let mut headers = MultiHeaders::preallocate(parts.len(), control);
    for message in recvmmsg(socket.as_raw_fd(), &mut headers, &mut parts, MsgFlags::empty(), None)? {
        let arrival = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::Ipv4PacketInfo(info) => {
                Some((IpAddr::from(info.ipi_spec_dst.s_addr.to_ne_bytes()), info.ipi_ifindex.cast_unsigned()))
            }
            ControlMessageOwned::Ipv6PacketInfo(info) => {
                Some((IpAddr::from(info.ipi6_addr.s6_addr), info.ipi6_ifindex))
            }
            _ => None,
        });
        let written_to = arrival.filter(|_| bound.ip().is_unspecified());
        let local = written_to.map_or(bound, |(local, _)| SocketAddr::new(local, bound.port()));
        let interface = arrival.map_or(0, |(_, interface)| interface);
        envelopes.push(Envelope { remote: socket_address(message.address)?, local, interface, length: message.bytes });
    }
    Ok(())
}

/// Says how many it has sent.
pub(super) fn send(socket: BorrowedFd<'_>, bound: SocketAddr, datagrams: &[Datagram]) -> io::Result<usize> {
    let parts: Vec<_> = datagrams.iter().map(|datagram| [IoSlice::new(&datagram.bytes)]).collect();
    let remotes: Vec<_> = datagrams.iter().map(|datagram| Some(SockaddrStorage::from(datagram.remote))).collect();
    let send = |control: &[ControlMessage<'_>], space| {
        let mut headers = MultiHeaders::preallocate(parts.len(), space);
        Ok(sendmmsg(socket.as_raw_fd(), &mut headers, &parts, &remotes, control, MsgFlags::empty())?.count())
    };
    match datagrams[0].local.ip() {
        _ if !bound.ip().is_unspecified() => send(&[], None),
        IpAddr::V4(local) => {
            let ipi_spec_dst = in_addr { s_addr: u32::from_ne_bytes(local.octets()) };
            let info = in_pktinfo { ipi_ifindex: 0, ipi_spec_dst, ipi_addr: in_addr { s_addr: 0 } };
            send(&[ControlMessage::Ipv4PacketInfo(&info)], Some(cmsg_space!(in_pktinfo)))
        }
        IpAddr::V6(local) => {
            let info = in6_pktinfo { ipi6_addr: in6_addr { s6_addr: local.octets() }, ipi6_ifindex: 0 };
            send(&[ControlMessage::Ipv6PacketInfo(&info)], Some(cmsg_space!(in6_pktinfo)))
        }
    }
}
