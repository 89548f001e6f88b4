//! Warnings that strangers can cause.

use std::fmt;
use std::sync::Mutex;
use std::time::Duration;

use dso_core::Time;

use crate::io::now;
use crate::lock;

const WINDOW: Duration = Duration::from_secs(10);
const LINES: u64 = 20;

/// Logs at most twenty lines in ten seconds, and says later how many it left out.
#[derive(Debug, Default)]
pub(crate) struct Throttle {
    /// When the window ends, and the warnings that came in it.
    window: Mutex<(Time, u64)>,
}

impl Throttle {
    pub(crate) fn warn(&self, line: fmt::Arguments<'_>) {
        match self.admit(now()) {
            Some(0) => tracing::warn!("{line}"),
            Some(skipped) => tracing::warn!("{line} ({skipped} earlier warnings were left out)"),
            None => {}
        }
    }

    fn admit(&self, now: Time) -> Option<u64> {
        let mut window = lock(&self.window);
        let before = if now >= window.0 { std::mem::replace(&mut *window, (now + WINDOW, 0)).1 } else { 0 };
        window.1 += 1;
        (window.1 <= LINES).then_some(before.saturating_sub(LINES))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_short_and_counted() {
        let throttle = Throttle::default();
        assert_eq!((0..1000).filter_map(|_| throttle.admit(Time::ZERO)).collect::<Vec<_>>(), [0; 20]);
        assert_eq!(throttle.admit(Time::ZERO + WINDOW), Some(980));
        assert_eq!(throttle.admit(Time::ZERO + WINDOW), Some(0));
    }
}
