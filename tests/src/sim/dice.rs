//! Where every choice comes from.

use std::time::Duration;

/// Choices are read from a fuzzer's bytes while those last, and drawn from the seed after that.
pub(super) struct Dice {
    bytes: std::vec::IntoIter<u8>,
    random: fastrand::Rng,
}

impl Dice {
    pub(super) fn new(seed: u64, bytes: &[u8]) -> Self {
        Self { bytes: Vec::from(bytes).into_iter(), random: fastrand::Rng::with_seed(seed) }
    }

    pub(super) fn below(&mut self, bound: usize) -> usize {
        let given = if bound <= 256 { self.bytes.next() } else { None };
        given.map_or_else(|| self.random.usize(..bound), |byte| usize::from(byte) % bound)
    }

    pub(super) fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    pub(super) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Each power of two up to `most` is as likely as the next, so short times are tried as well as long ones.
    pub(super) fn up_to(&mut self, most: Duration) -> Duration {
        (most / (1 << self.below(12))).mul_f64(0.5 + self.below(129) as f64 / 256.0)
    }

    pub(super) fn seed(&mut self) -> [u8; 32] {
        std::array::from_fn(|_| self.random.u8(..))
    }
}
