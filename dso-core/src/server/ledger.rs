//! Counting what clients hold, in all and by address.

use core::fmt;
use core::net::IpAddr;

use super::rate::Buckets;
use super::{Limit, Limits};
use crate::Time;
use crate::util::{KeyedMap, Random};

/// Something of which clients may hold only so many.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Resource {
    /// A TCP or TLS connection.
    Connection,
    /// A Push subscription.
    Subscription,
    /// An LLQ that is established.
    Llq,
    /// An LLQ whose handshake is under way.
    LlqSetup,
}

const RESOURCES: usize = Resource::LlqSetup as usize + 1;

/// Where a server counts what its clients hold.
///
/// Servers that must keep to their limits together, such as one for each thread, can share a [`Tally`] behind a lock.
/// Delivering a change never calls it.
pub trait Ledger: fmt::Debug + Send + Sync {
    /// Counts one more for `address`, unless that goes beyond a limit.
    fn take(&mut self, resource: Resource, address: IpAddr) -> Result<(), Limit>;

    /// Undoes one successful `take`.
    fn give_back(&mut self, resource: Resource, address: IpAddr);

    /// Counts a response over UDP to `address`, unless that goes beyond [`Limits::udp_rate`].
    fn take_response(&mut self, now: Time, address: IpAddr) -> Result<(), Limit>;
}

/// The [`Ledger`] that a server has unless it is given another.
#[derive(Debug)]
pub struct Tally {
    limits: Limits,
    totals: [usize; RESOURCES],
    held: KeyedMap<Holder, [u32; RESOURCES]>,
    responses: Buckets,
}

impl Tally {
    /// A tally at zero. The seed must be unguessable.
    pub fn new(limits: Limits, seed: [u8; 32]) -> Self {
        let mut random = Random::new(seed);
        Self { limits, totals: [0; RESOURCES], held: random.map(), responses: Buckets::new(&mut random) }
    }

    /// How many are held in all.
    pub fn total(&self, resource: Resource) -> usize {
        self.totals[resource as usize]
    }
}

impl Ledger for Tally {
    fn take(&mut self, resource: Resource, address: IpAddr) -> Result<(), Limit> {
        let limits = &self.limits;
        let [(most_here, local), (most, global)] = match resource {
            Resource::Connection => [
                (limits.connections_per_address, Limit::ConnectionsPerAddress),
                (limits.connections, Limit::Connections),
            ],
            Resource::Subscription => [
                (limits.subscriptions_per_address, Limit::SubscriptionsPerAddress),
                (limits.subscriptions, Limit::Subscriptions),
            ],
            Resource::Llq => [(limits.llqs_per_address, Limit::LlqsPerAddress), (limits.llqs, Limit::Llqs)],
            // Each server keeps to the total itself, by dropping its oldest.
            Resource::LlqSetup => [(limits.llqs_per_address, Limit::LlqsPerAddress), (usize::MAX, Limit::LlqSetups)],
        };
        let (holder, place) = (Holder::of(address), resource as usize);
        let held = self.held.get(&holder).map_or(0, |held| held[place]);
        if held as usize >= most_here || held == u32::MAX {
            return Err(local);
        }
        if self.totals[place] >= most {
            return Err(global);
        }
        self.held.entry(holder).or_default()[place] += 1;
        self.totals[place] += 1;
        Ok(())
    }

    fn give_back(&mut self, resource: Resource, address: IpAddr) {
        let (holder, place) = (Holder::of(address), resource as usize);
        let Some(held) = self.held.get_mut(&holder).filter(|held| held[place] > 0) else { return };
        held[place] -= 1;
        self.totals[place] -= 1;
        if *held == [0; RESOURCES] {
            self.held.remove(&holder);
        }
    }

    fn take_response(&mut self, now: Time, address: IpAddr) -> Result<(), Limit> {
        if self.responses.take(now, address, self.limits.udp_rate) { Ok(()) } else { Err(Limit::UdpRate) }
    }
}

/// An IPv4 address, or an IPv6 /64, since one host commonly has a whole one to pick addresses from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Holder {
    V4([u8; 4]),
    V6([u8; 8]),
}

impl Holder {
    fn of(address: IpAddr) -> Self {
        match address.to_canonical() {
            IpAddr::V4(address) => Self::V4(address.octets()),
            IpAddr::V6(address) => Self::V6(((address.to_bits() >> 64) as u64).to_be_bytes()),
        }
    }
}
