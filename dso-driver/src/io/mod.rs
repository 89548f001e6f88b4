//! Sockets, the clock and waking, as the client and the server both need them.

mod clock;
mod interfaces;
mod layer;
#[cfg(feature = "zone")]
pub(crate) mod neighbours;
#[cfg(feature = "private")]
mod openssl;
mod slots;
mod stream;
mod wakeups;

use std::io;
use std::net::{SocketAddr, UdpSocket};

use nix::sys::socket::SockaddrStorage;

pub use self::clock::now;
#[cfg(any(feature = "private", feature = "zone"))]
pub(crate) use self::clock::unix_time;
pub(crate) use self::clock::{Alarm, SleepDetector, within};
pub(crate) use self::interfaces::{Device, Monitor, devices};
pub(crate) use self::layer::Layer;
#[cfg(feature = "private")]
pub(crate) use self::openssl::OpenSsl;
pub(crate) use self::slots::Slots;
pub(crate) use self::stream::Stream;
pub(crate) use self::wakeups::Wakeups;
use crate::runtime::Runtime;

/// The size of the one buffer through which a task reads all its sockets. It holds any datagram.
pub(crate) const READ_BUFFER: usize = 1 << 16;

/// Reads from one socket before the others have their turn.
pub(crate) const READS_PER_TURN: usize = 16;

/// A UDP socket on a port that the system picks, which takes datagrams from `address` alone.
pub(crate) fn connect_datagrams<R: Runtime>(address: SocketAddr) -> io::Result<R::Datagrams> {
    let socket = socket2::Socket::new(socket2::Domain::for_address(address), socket2::Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    socket.connect(&address.into())?;
    UdpSocket::from(socket).try_into()
}

pub(crate) fn socket_address(address: Option<SockaddrStorage>) -> io::Result<SocketAddr> {
    let v4 = address.as_ref().and_then(|address| Some(SocketAddr::from(*address.as_sockaddr_in()?)));
    v4.or_else(|| Some((*address?.as_sockaddr_in6()?).into())).ok_or_else(|| io::ErrorKind::InvalidData.into())
}
