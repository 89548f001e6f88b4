//! A zone's latest steps, from which IXFR is answered (RFC 1995 section 5).

use std::collections::VecDeque;
use std::sync::Arc;

use dso_core::{Change, Record};

use crate::zone::{Store, serial};

/// Each step leads from the serial of the one before, and the last to the zone's own.
#[derive(Debug, Default)]
pub(super) struct Journal {
    entries: VecDeque<Entry>,
    size: u64,
}

#[derive(Debug)]
struct Entry {
    from: u32,
    size: u64,
    step: Arc<Change>,
}

impl Journal {
    /// Notes a step, and forgets the oldest ones that are then beyond `limit`.
    pub(super) fn push(&mut self, step: Arc<Change>, limit: u64) {
        let serial = |records: &[Record]| Some(records.first()?.as_soa()?.serial);
        let serials = serial(&step.removed).zip(serial(&step.added));
        // A step that does not raise the serial cannot be told, and then no earlier one leads to the present.
        let Some((from, _)) = serials.filter(|&(from, to)| serial::is_later(to, from)) else {
            return *self = Self::default();
        };
        let size = step.removed.iter().chain(&step.added).map(Store::size_of).sum();
        self.size += size;
        self.entries.push_back(Entry { from, size, step });
        while let Some(oldest) = self.entries.pop_front_if(|_| self.size > limit) {
            self.size -= oldest.size;
        }
    }

    /// The steps from `serial` to the present, if it reaches that far back.
    pub(super) fn since(&self, serial: u32) -> Option<Vec<Arc<Change>>> {
        let first = self.entries.iter().rposition(|entry| entry.from == serial)?;
        Some(self.entries.range(first..).map(|entry| entry.step.clone()).collect())
    }
}
