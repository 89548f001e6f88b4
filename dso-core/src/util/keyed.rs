//! Randomness from the host's seed, and hash tables that a peer cannot fill with collisions.

use core::fmt;
use core::hash::BuildHasher;
use core::time::Duration;

use rand_chacha::ChaCha12Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use siphasher::sip::SipHasher13;

/// Nothing may depend on the order of its entries.
pub(crate) type KeyedMap<K, V> = hashbrown::HashMap<K, V, KeyedHasher>;

#[derive(Clone)]
pub(crate) struct KeyedHasher(u64, u64);

impl BuildHasher for KeyedHasher {
    type Hasher = SipHasher13;

    fn build_hasher(&self) -> SipHasher13 {
        SipHasher13::new_with_keys(self.0, self.1)
    }
}

/// A cryptographic generator.
pub struct Random(ChaCha12Rng);

impl Random {
    /// One whose numbers the seed decides.
    pub fn new(seed: [u8; 32]) -> Self {
        Self(ChaCha12Rng::from_seed(seed))
    }

    /// Any number.
    pub fn u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A message's ID.
    pub fn u16(&mut self) -> u16 {
        self.0.next_u32() as u16
    }

    /// Up to a tenth less than `wait`, so that timers which start together drift apart.
    pub fn jitter(&mut self, wait: Duration) -> Duration {
        wait - wait / 10_000 * (self.0.next_u32() % 1000)
    }

    /// The seed for another generator.
    pub fn seed(&mut self) -> [u8; 32] {
        let mut seed = [0; 32];
        self.0.fill_bytes(&mut seed);
        seed
    }

    /// A number below `bound`, or zero if there is none.
    pub fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.u64()) * u128::from(bound)) >> 64) as u64
    }

    /// A duration from `least` up to `most`.
    pub fn between(&mut self, least: Duration, most: Duration) -> Duration {
        let span = u64::try_from(most.saturating_sub(least).as_micros()).unwrap_or(u64::MAX);
        least.saturating_add(Duration::from_micros(self.below(span)))
    }

    pub(crate) fn map<K, V>(&mut self) -> KeyedMap<K, V> {
        KeyedMap::with_hasher(self.hasher())
    }

    pub(crate) fn hasher(&mut self) -> KeyedHasher {
        KeyedHasher(self.u64(), self.u64())
    }
}

impl fmt::Debug for KeyedHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("KeyedHasher")
    }
}

impl fmt::Debug for Random {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Random")
    }
}
