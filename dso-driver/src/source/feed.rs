//! How a source's changes reach the servers.

use std::sync::{Arc, Mutex};

use dso_core::{Change, Question, Refusal, View};

use super::inbox::{Inbox, Mail};
use crate::lock;

/// Where a [`Source`](super::Source) publishes its changes. Clones share one feed.
///
/// No method blocks or fails. Once one has returned, every request that a server reads afterwards sees its effect.
#[derive(Clone, Debug, Default)]
pub struct Feed {
    inboxes: Arc<Mutex<Vec<Arc<Inbox>>>>,
}

impl Feed {
    /// A feed that no server listens to yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Tells each subscriber of its part of one atomic change. Records that no one watches cost next to nothing.
    pub fn publish(&self, change: Change) {
        self.send_change(None, change);
    }

    /// As [`publish`](Self::publish), for the subscribers in one view.
    pub fn publish_in(&self, view: View, change: Change) {
        self.send_change(Some(view), change);
    }

    /// Ends the subscriptions to a question that can no longer be served.
    pub fn end(&self, question: &Question, refusal: Refusal) {
        self.send(|| Mail::End(question.clone(), refusal));
    }

    /// Ends every subscription, as a source must that has lost track of its records.
    pub fn end_all(&self, refusal: Refusal) {
        self.send(|| Mail::EndAll(refusal));
    }

    pub(crate) fn attach(&self, inboxes: &[Arc<Inbox>]) {
        let mut attached = lock(&self.inboxes);
        attached.retain(|inbox| !inbox.is_closed());
        attached.extend_from_slice(inboxes);
    }

    fn send_change(&self, view: Option<View>, change: Change) {
        if !change.is_empty() {
            let change = Arc::new(change);
            self.send(|| Mail::Change(view, change.clone()));
        }
    }

    /// The lock gives every inbox the same order.
    fn send(&self, mail: impl Fn() -> Mail) {
        lock(&self.inboxes).iter().for_each(|inbox| inbox.push(mail()));
    }
}
