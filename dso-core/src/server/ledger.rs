//! Counting what clients hold, in all and by address.

use core::fmt;
use core::net::{IpAddr, Ipv6Addr};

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

/// Where a server counts what its clients hold.
///
/// Servers that must keep to their limits together, such as one for each thread, can share a [`Tally`] behind a lock.
/// Delivering a change never calls it.
pub trait Ledger: fmt::Debug + Send {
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
    /// The total is under no address.
    held: KeyedMap<(Resource, Option<IpAddr>), usize>,
    responses: Buckets,
}

impl Tally {
    /// A tally at zero. The seed must be unguessable.
    pub fn new(limits: Limits, seed: [u8; 32]) -> Self {
        let mut random = Random::new(seed);
        Self { limits, held: random.map(), responses: Buckets::new(&mut random) }
    }

    /// How many are held in all.
    pub fn total(&self, resource: Resource) -> usize {
        self.count(resource, None)
    }

    fn count(&self, resource: Resource, holder: Option<IpAddr>) -> usize {
        self.held.get(&(resource, holder)).copied().unwrap_or(0)
    }
}

impl Ledger for Tally {
    fn take(&mut self, resource: Resource, address: IpAddr) -> Result<(), Limit> {
        let limits = &self.limits;
        let bounds = match resource {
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
        for (holder, (most, limit)) in holders(address).into_iter().zip(bounds) {
            if self.count(resource, holder) >= most {
                return Err(limit);
            }
        }
        holders(address).into_iter().for_each(|holder| *self.held.entry((resource, holder)).or_default() += 1);
        Ok(())
    }

    fn give_back(&mut self, resource: Resource, address: IpAddr) {
        for holder in holders(address) {
            match self.held.get_mut(&(resource, holder)) {
                Some(count @ 2..) => *count -= 1,
                _ => _ = self.held.remove(&(resource, holder)),
            }
        }
    }

    fn take_response(&mut self, now: Time, address: IpAddr) -> Result<(), Limit> {
        if self.responses.take(now, address, self.limits.udp_rate) { Ok(()) } else { Err(Limit::UdpRate) }
    }
}

/// One IPv6 host commonly has a whole /64 to pick addresses from.
fn holders(address: IpAddr) -> [Option<IpAddr>; 2] {
    let holder = match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    };
    [Some(holder), None]
}
