//! Waking the writer when a lease ends.

use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::thread;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::writer::Job;
use super::{Shared, unix_time};
use crate::lock;

/// Leases follow the calendar, which can be set, and runs on while the machine sleeps. A wait does neither.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// It has a thread from its first deadline on, so zones without leases have none.
pub(super) struct Timer {
    inner: Arc<Inner>,
}

struct Inner {
    shared: Weak<Shared>,
    state: Mutex<State>,
    wake: Condvar,
}

#[derive(Default)]
struct State {
    deadline: Option<u64>,
    has_thread: bool,
    is_stopped: bool,
}

impl Timer {
    pub(super) fn new(shared: Weak<Shared>) -> Self {
        Self { inner: Arc::new(Inner { shared, state: Mutex::default(), wake: Condvar::new() }) }
    }

    pub(super) fn set(&self, unix_time: Option<u64>) {
        let mut state = lock(&self.inner.state);
        let before = std::mem::replace(&mut state.deadline, unix_time);
        let Some(deadline) = unix_time else { return };
        if !state.has_thread {
            let inner = self.inner.clone();
            let started = thread::Builder::new().name("dso-leases".into()).spawn(move || inner.run());
            state.has_thread = started.inspect_err(|error| tracing::error!("cannot time leases: {error}")).is_ok();
        } else if before.is_none_or(|before| deadline < before) {
            self.inner.wake.notify_one();
        }
    }

    pub(super) fn stop(&self) {
        lock(&self.inner.state).is_stopped = true;
        self.inner.wake.notify_one();
    }
}

impl Inner {
    fn run(&self) {
        let mut last = None;
        while self.wait(last) {
            last = Some(unix_time());
            let Some(shared) = self.shared.upgrade() else { return };
            shared.writer.submit(&shared, Job::Tend);
        }
    }

    /// Waits for the deadline, and says whether to go on. It is not met twice in the second `last`, since it stays due
    /// for as long as the storage fails.
    fn wait(&self, last: Option<u64>) -> bool {
        let mut state = lock(&self.state);
        while !state.is_stopped {
            let Some(deadline) = state.deadline else {
                state = self.wake.wait(state).unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
            let due = if last == Some(now.as_secs()) { deadline.max(now.as_secs() + 1) } else { deadline };
            let Some(left) = Duration::from_secs(due).checked_sub(now) else {
                state.deadline = None;
                return true;
            };
            state = self.wake.wait_timeout(state, left.min(LONGEST_WAIT)).unwrap_or_else(PoisonError::into_inner).0;
        }
        false
    }
}
