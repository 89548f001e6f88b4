//! The stream of one subscription's updates.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use dso_core::client::{SubscriptionId, Update};

use super::Handle;
use crate::lock;

/// The updates of one watched question. Dropping it unsubscribes.
///
/// It ends only when its client is closed. While no server is to be had, it is stale, and keeps its records.
#[must_use = "dropping a watch unsubscribes"]
pub struct Watch {
    handle: Arc<Handle>,
    subscription: SubscriptionId,
}

impl Watch {
    pub(super) fn new(handle: Arc<Handle>, subscription: SubscriptionId) -> Self {
        Self { handle, subscription }
    }

    /// Waits for the next update. It is safe to cancel: no update is lost.
    pub async fn next(&mut self) -> Option<Update> {
        std::future::poll_fn(|context| self.poll_update(context)).await
    }

    fn poll_update(&self, context: &mut Context<'_>) -> Poll<Option<Update>> {
        let mut shared = lock(&self.handle.shared);
        match shared.core.poll_update_of(self.subscription) {
            None if !shared.closed => {
                shared.readers.insert(self.subscription, context.waker().clone());
                Poll::Pending
            }
            update => Poll::Ready(update),
        }
    }
}

impl futures_core::Stream for Watch {
    type Item = Update;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Update>> {
        self.poll_update(context)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        // A waker may own a whole task, with watches of its own, so it is dropped outside the lock.
        let _reader = self.handle.command(|shared, now| {
            shared.core.unsubscribe(now, self.subscription);
            shared.readers.remove(&self.subscription)
        });
    }
}

impl fmt::Debug for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").field("subscription", &self.subscription).finish_non_exhaustive()
    }
}
