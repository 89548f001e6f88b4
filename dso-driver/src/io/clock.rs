//! The clock that the state machines are given.

use std::io;
use std::task::Context;
use std::time::{Duration, Instant};

use dso_core::Time;
use dso_core::client::Cause;
use nix::time::ClockId;

use crate::runtime::{Runtime, Timer};

#[cfg(any(target_os = "linux", target_os = "android"))]
const CLOCK: ClockId = ClockId::CLOCK_BOOTTIME;
#[cfg(not(any(target_os = "linux", target_os = "android")))]
const CLOCK: ClockId = ClockId::CLOCK_MONOTONIC;

/// Some runtimes cannot represent a deadline that is years away.
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);

/// The present, on the clock of every [`Time`] that a client or server gives out. It runs on while the machine sleeps.
pub fn now() -> Time {
    Time::ZERO + CLOCK.now().map(Duration::from).unwrap_or_default()
}

/// The seconds since 1970.
#[cfg(any(feature = "private", feature = "zone"))]
pub(crate) fn unix_time() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

/// Wakes a task at a state machine's deadline.
pub(crate) struct Alarm<R: Runtime> {
    timer: Option<(Time, R::Timer)>,
}

impl<R: Runtime> Alarm<R> {
    pub(crate) fn new() -> Self {
        Self { timer: None }
    }

    pub(crate) fn set(&mut self, context: &mut Context<'_>, deadline: Option<Time>) {
        let Some(deadline) = deadline else { return self.timer = None };
        let instant = || Instant::now() + (deadline - now()).min(LONGEST_WAIT);
        let (set_for, timer) = self.timer.get_or_insert_with(|| (deadline, R::Timer::new(instant())));
        if std::mem::replace(set_for, deadline) != deadline {
            timer.reset(instant());
        }
        if timer.poll(context).is_ready() {
            self.timer = None;
            context.waker().wake_by_ref();
        }
    }
}

/// Fails with [`Cause::Timeout`] unless `work` is done in time.
pub(crate) async fn within<R: Runtime, T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let mut timer = R::Timer::new(Instant::now() + limit);
    let timeout = || Err(io::Error::new(io::ErrorKind::TimedOut, Cause::Timeout));
    futures_lite::future::or(work, std::future::poll_fn(|context| timer.poll(context).map(|()| timeout()))).await
}

/// Notices that the machine has slept, by how far the clock that runs on has left the one that stops behind.
pub(crate) struct SleepDetector {
    last: (Time, Instant),
}

impl SleepDetector {
    const SLEEP: Duration = Duration::from_secs(5);

    pub(crate) fn new(now: Time) -> Self {
        Self { last: (now, Instant::now()) }
    }

    pub(crate) fn has_slept(&mut self, now: Time, instant: Instant) -> bool {
        let (before, instant_before) = std::mem::replace(&mut self.last, (now, instant));
        now - before > instant.saturating_duration_since(instant_before) + Self::SLEEP
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_wait_is_no_sleep_but_a_leap_is() {
        let (hour, start) = (Duration::from_secs(3600), Instant::now());
        let mut detector = SleepDetector::new(Time::ZERO);
        assert!(!detector.has_slept(Time::ZERO + hour, start + hour));
        assert!(detector.has_slept(Time::ZERO + 2 * hour, start + hour));
        assert!(!detector.has_slept(Time::ZERO + 2 * hour, start + hour));
    }
}
