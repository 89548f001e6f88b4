//! Response rate limiting: how much a forged source address can draw towards its victim.

use alloc::vec::Vec;
use core::hash::BuildHasher;
use core::net::{IpAddr, SocketAddr};
use core::time::Duration;

use super::{Datagram, Server};
use crate::util::{KeyedHasher, Random};
use crate::wire::{Flags, Header, Message, Reader};
use crate::{Peer, Rcode, Time};

const BUCKETS: usize = 16_384;
/// A network that was quiet may use this much of its rate at once.
const BURST: Duration = Duration::from_secs(1);

/// A token bucket for each network, in fixed memory.
///
/// Networks with the same keyed hash share a bucket. Nothing is ever evicted, so no flood of other sources can make
/// it forget a victim.
#[derive(Debug)]
pub(super) struct Buckets {
    hasher: KeyedHasher,
    /// When each is full again. There are none until one is needed.
    full_at: Vec<Time>,
}

impl Buckets {
    pub(super) fn new(random: &mut Random) -> Self {
        Self { hasher: random.hasher(), full_at: Vec::new() }
    }

    /// Takes a token, if the network of `address` has one at `rate` a second.
    pub(super) fn take(&mut self, now: Time, address: IpAddr, rate: u32) -> bool {
        let network = match address.to_canonical() {
            IpAddr::V4(address) => (4_u8, u128::from(address.to_bits() >> 8)),
            IpAddr::V6(address) => (6, address.to_bits() >> 72),
        };
        self.full_at.resize(BUCKETS, Time::ZERO);
        let full_at = &mut self.full_at[self.hasher.hash_one(network) as usize % BUCKETS];
        let next = now.max(*full_at) + Duration::from_secs(1).checked_div(rate).unwrap_or_default();
        let has_token = next <= now + BURST;
        if has_token {
            *full_at = next;
        }
        has_token
    }
}

impl Server {
    /// Whether a request in a datagram may be acted on. One that may not costs the source nothing.
    pub(super) fn is_within_rate(&mut self, peer: Peer) -> bool {
        let address = peer.address.ip();
        if self.config.limits.udp_rate == 0 || address.to_canonical().is_loopback() {
            return true;
        }
        let room = self.ledger.take_response(self.now, address);
        room.inspect_err(|&limit| self.events.limit_reached(limit, Some(peer.address))).is_ok()
    }

    /// Answers half of the limited requests with TC, in no more bytes than they had, so that a real client comes back
    /// over TCP. They are picked at random, since a flood could keep in step with any pattern.
    pub(super) fn slip(&mut self, peer: Peer, local: SocketAddr, request: &[u8]) {
        let mut reader = Reader::new(request);
        let Ok((header, [1, ..])) = Header::read(&mut reader) else { return };
        let Some(question) = reader.question().ok().filter(|_| self.random.below(2) == 0) else { return };
        let mut response = Message::new(header.response(Rcode::NOERROR));
        response.header.flags |= Flags::TC;
        response.questions.push(question);
        if let Some(bytes) = response.encode().ok().filter(|bytes| bytes.len() <= request.len()) {
            self.send_datagram(Datagram { local, remote: peer.address, bytes: bytes.into() });
        }
    }
}
