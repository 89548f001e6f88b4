//! Waiting longer after each failure.

use core::time::Duration;

use crate::util::Random;

/// Short enough that the first new attempt is under way within a second.
const FIRST: Duration = Duration::from_millis(800);
const LONGEST: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, Default)]
pub(in crate::client) struct Backoff {
    failures: u32,
}

impl Backoff {
    /// Counts a failure, and returns the wait, which is jittered so that clients that fail together drift apart.
    pub(in crate::client) fn next(&mut self, random: &mut Random) -> Duration {
        let most = FIRST.saturating_mul(1 << self.failures.min(16)).min(LONGEST);
        self.failures = self.failures.saturating_add(1);
        random.between(most / 2, most)
    }

    pub(super) fn is_fresh(self) -> bool {
        self.failures == 0
    }
}
