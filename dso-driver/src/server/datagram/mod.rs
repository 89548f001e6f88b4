//! A server's UDP sockets, which are read and written a batch at a time.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod system;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;

use dso_core::server::Datagram;

pub(super) use self::system::prepare;
use crate::io::READ_BUFFER;

/// The most datagrams in one system call, and from one socket before the others have their turn.
pub(super) const BATCH: usize = 32;
/// The room for each. If it were a power of two, they would all compete for the same few lines of the cache.
const PLACE: usize = READ_BUFFER + 128;

/// A batch of datagrams that were received.
#[derive(Default)]
pub(super) struct Arrivals {
    envelopes: Vec<Envelope>,
    /// Room for the largest datagram in each place. Only the pages that are written to take memory.
    buffer: Vec<u8>,
}

pub(super) struct Envelope {
    pub(super) remote: SocketAddr,
    pub(super) local: SocketAddr,
    /// The index of the interface that it arrived on, or 0 if the system does not say.
    pub(super) interface: u32,
    length: usize,
}

impl Arrivals {
    /// Fills the batch. If the socket has too few for that, it takes those and fails with `WouldBlock`, which saves
    /// asking the socket once more.
    pub(super) fn receive(&mut self, socket: BorrowedFd<'_>, bound: SocketAddr) -> io::Result<()> {
        if self.buffer.is_empty() {
            self.buffer = vec![0; BATCH * PLACE];
        }
        let room = self.buffer.chunks_exact_mut(PLACE).skip(self.envelopes.len());
        system::receive(socket, bound, room, &mut self.envelopes)?;
        if self.envelopes.len() == BATCH { Ok(()) } else { Err(ErrorKind::WouldBlock.into()) }
    }

    pub(super) fn drain(&mut self) -> impl Iterator<Item = (&[u8], Envelope)> {
        let places = self.envelopes.drain(..).zip(self.buffer.chunks_exact(PLACE));
        places.map(|(envelope, place)| (&place[..envelope.length], envelope))
    }
}

/// Sends datagrams that all have one local address. One that cannot be sent is lost like any other.
pub(super) fn send(socket: BorrowedFd<'_>, bound: SocketAddr, mut datagrams: &[Datagram]) {
    while !datagrams.is_empty() {
        let sent = system::send(socket, bound, datagrams).unwrap_or(0);
        datagrams = &datagrams[sent.max(1)..];
    }
}

/// Whether a socket at `bound` gets what is sent to `local`.
pub(super) fn serves(bound: SocketAddr, local: SocketAddr) -> bool {
    bound == local || bound.ip().is_unspecified() && (bound.port(), bound.is_ipv4()) == (local.port(), local.is_ipv4())
}
