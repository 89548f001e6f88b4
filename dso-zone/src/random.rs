//! Randomness from the host's seed.

use std::fmt;
use std::time::Duration;

use rand_chacha::ChaCha12Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

pub(crate) struct Random(ChaCha12Rng);

impl Random {
    pub(crate) fn new(seed: [u8; 32]) -> Self {
        Self(ChaCha12Rng::from_seed(seed))
    }

    pub(crate) fn id(&mut self) -> u16 {
        self.0.next_u32() as u16
    }

    /// Up to a tenth less than `wait`, so that timers which start together drift apart.
    pub(crate) fn jitter(&mut self, wait: Duration) -> Duration {
        wait - wait / 10_000 * (self.0.next_u32() % 1000)
    }
}

impl fmt::Debug for Random {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Random")
    }
}
