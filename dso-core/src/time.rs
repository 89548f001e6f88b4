//! The clock that the host supplies.

use core::ops::{Add, AddAssign, Sub};
use core::time::Duration;

/// A moment on the host's monotonic clock, counted from an origin that the host picks.
///
/// Arithmetic saturates, so no duration makes it panic.
///
/// ```
/// use dso_core::Time;
///
/// let origin = std::time::Instant::now();
/// let now = Time::ZERO + origin.elapsed();
/// assert!(now >= Time::ZERO);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time {
    nanos: u64,
}

impl Time {
    /// The origin of the clock.
    pub const ZERO: Self = Self { nanos: 0 };

    /// Where arithmetic saturates, after 584 years.
    pub(crate) const END: Self = Self { nanos: u64::MAX };
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self { nanos: self.nanos.saturating_add(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)) }
    }
}

impl AddAssign<Duration> for Time {
    fn add_assign(&mut self, duration: Duration) {
        *self = *self + duration;
    }
}

impl Sub for Time {
    type Output = Duration;

    /// The time since `earlier`, or zero if that is in fact later.
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos.saturating_sub(earlier.nanos))
    }
}
