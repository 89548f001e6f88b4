//! Warnings that strangers can cause.

use std::collections::HashMap;
use std::fmt;
use std::hash::Hash;
use std::sync::Mutex;
use std::time::Duration;

use dso_core::Time;

use crate::io::now;
use crate::lock;

const WINDOW: Duration = Duration::from_secs(10);
const LINES: u64 = 20;

/// Logs at most twenty lines of each kind in ten seconds, and says later how many it left out. So a flood of one kind
/// hides no other.
#[derive(Debug)]
pub(crate) struct Throttle<K> {
    /// When each window ends, and the warnings that came in it.
    windows: Mutex<HashMap<K, (Time, u64)>>,
}

impl<K> Default for Throttle<K> {
    fn default() -> Self {
        Self { windows: Mutex::default() }
    }
}

impl<K: Eq + Hash> Throttle<K> {
    pub(crate) fn warn(&self, kind: K, line: fmt::Arguments<'_>) {
        match self.admit(kind, now()) {
            Some(0) => tracing::warn!("{line}"),
            Some(skipped) => tracing::warn!("{line} ({skipped} earlier warnings like it were left out)"),
            None => {}
        }
    }

    fn admit(&self, kind: K, now: Time) -> Option<u64> {
        let mut windows = lock(&self.windows);
        let window = windows.entry(kind).or_default();
        let before = if now >= window.0 { std::mem::replace(window, (now + WINDOW, 0)).1 } else { 0 };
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
        assert_eq!((0..1000).filter_map(|_| throttle.admit((), Time::ZERO)).collect::<Vec<_>>(), [0; 20]);
        assert_eq!(throttle.admit((), Time::ZERO + WINDOW), Some(980));
        assert_eq!(throttle.admit((), Time::ZERO + WINDOW), Some(0));
    }
}
