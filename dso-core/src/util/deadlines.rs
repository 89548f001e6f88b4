//! Many timers behind one deadline.

use alloc::collections::BTreeSet;

use crate::Time;

/// At most one deadline for each key. Its owner keeps a `slot`, which says what is scheduled here.
#[derive(Debug)]
pub(crate) struct Deadlines<K> {
    entries: BTreeSet<(Time, K)>,
}

impl<K> Default for Deadlines<K> {
    fn default() -> Self {
        Self { entries: BTreeSet::new() }
    }
}

impl<K: Copy + Ord> Deadlines<K> {
    pub(crate) fn set(&mut self, key: K, slot: &mut Option<Time>, deadline: Option<Time>) {
        // No time is later than the end, so a timer that is set for then would be due again as soon as it had run.
        let deadline = deadline.filter(|&deadline| deadline < Time::END);
        if let Some(old) = core::mem::replace(slot, deadline) {
            self.entries.remove(&(old, key));
        }
        self.entries.extend(deadline.map(|deadline| (deadline, key)));
    }

    pub(crate) fn next(&self) -> Option<Time> {
        self.entries.first().map(|&(deadline, _)| deadline)
    }

    /// Soonest first.
    pub(crate) fn keys(&self) -> impl Iterator<Item = K> {
        self.entries.iter().map(|&(_, key)| key)
    }

    /// A key that is due. It stays so until its owner has `set` it anew.
    pub(crate) fn first_due(&self, now: Time) -> Option<K> {
        self.entries.first().filter(|&&(deadline, _)| deadline <= now).map(|&(_, key)| key)
    }
}

/// The first of those that are set.
pub fn earliest(deadlines: impl IntoIterator<Item = Option<Time>>) -> Option<Time> {
    deadlines.into_iter().flatten().min()
}
