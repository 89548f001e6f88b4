//! One system call for each datagram, and the system picks the address that it is sent from.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, BorrowedFd};

use dso_core::server::Datagram;
use nix::sys::socket::recvfrom;
use socket2::SockRef;

use super::Envelope;
use crate::io::socket_address;

pub(in crate::server) fn prepare(socket: UdpSocket) -> io::Result<UdpSocket> {
    Ok(socket)
}

pub(super) fn receive<'a>(
    socket: BorrowedFd<'_>,
    bound: SocketAddr,
    room: impl Iterator<Item = &'a mut [u8]>,
    envelopes: &mut Vec<Envelope>,
) -> io::Result<()> {
    for place in room {
        let (length, remote) = recvfrom(socket.as_raw_fd(), place)?;
        envelopes.push(Envelope { remote: socket_address(remote)?, local: bound, interface: 0, length });
    }
    Ok(())
}

/// Says how many it has sent.
pub(super) fn send(socket: BorrowedFd<'_>, _bound: SocketAddr, datagrams: &[Datagram]) -> io::Result<usize> {
    SockRef::from(&socket).send_to(&datagrams[0].bytes, &datagrams[0].remote.into()).map(|_| 1)
}
