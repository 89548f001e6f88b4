//! Sockets, the clock and waking, as the client and the server both need them.

mod clock;
mod slots;
mod stream;
mod wakeups;

use std::io;
use std::net::{SocketAddr, UdpSocket};

pub use self::clock::now;
pub(crate) use self::clock::{Alarm, SleepDetector};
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
