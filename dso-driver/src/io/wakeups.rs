//! Lets one task own many sockets, and still look only at those that are ready.

use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};

use crate::lock;

pub(crate) struct Wakeups<T> {
    shared: Arc<Mutex<Woken<T>>>,
}

struct Woken<T> {
    tokens: Vec<T>,
    task: Option<Waker>,
}

struct TokenWaker<T> {
    token: T,
    shared: Arc<Mutex<Woken<T>>>,
}

impl<T: Copy + Ord + Send + Sync + 'static> Wakeups<T> {
    pub(crate) fn new() -> Self {
        Self { shared: Arc::new(Mutex::new(Woken { tokens: Vec::new(), task: None })) }
    }

    /// A waker that notes `token`, and wakes the task. It does so once now, for a first look at its socket.
    pub(crate) fn waker(&self, token: T) -> Waker {
        let waker = Waker::from(Arc::new(TokenWaker { token, shared: self.shared.clone() }));
        waker.wake_by_ref();
        waker
    }

    /// The tokens that were noted since the last call, each once. The next one wakes `task`.
    pub(crate) fn take(&self, task: &Waker) -> Vec<T> {
        let mut woken = lock(&self.shared);
        woken.task = Some(task.clone());
        let mut tokens = std::mem::take(&mut woken.tokens);
        drop(woken);
        tokens.sort_unstable();
        tokens.dedup();
        tokens
    }
}

impl<T: Copy> Wake for TokenWaker<T> {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let mut woken = lock(&self.shared);
        woken.tokens.push(self.token);
        let task = woken.task.take();
        drop(woken);
        task.into_iter().for_each(Waker::wake);
    }
}
