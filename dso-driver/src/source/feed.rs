//! How a source's changes reach the servers.

use std::fmt;
use std::sync::{Arc, Mutex};

use dso_core::{Change, Question, Refusal, View};

use super::inbox::{Inbox, Mail};
use crate::lock;

/// Where a [`Source`](super::Source) publishes its changes. Clones share one feed.
///
/// No method blocks or fails. Once one has returned, every request that a server reads afterwards sees its effect.
#[derive(Clone, Debug, Default)]
pub struct Feed {
    state: Arc<Mutex<State>>,
}

#[derive(Debug, Default)]
struct State {
    listeners: Vec<Arc<dyn Listener>>,
    changes: u64,
}

/// What a feed carries.
#[derive(Clone, Debug)]
pub(crate) enum News {
    Change(Option<View>, Arc<Change>),
    Parts(Arc<[(Question, Change)]>),
    End(Question, Refusal),
    EndAll(Refusal),
    /// The pre-shared key of this view no longer counts.
    #[cfg(feature = "private")]
    Evict(View),
}

/// A server's thread, or a router.
pub(crate) trait Listener: fmt::Debug + Send + Sync {
    fn hear(&self, news: &News);

    fn is_gone(&self) -> bool;
}

impl Feed {
    /// A feed that no server listens to yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Tells each subscriber of its part of one atomic change. Records that no one watches cost next to nothing.
    pub fn publish(&self, change: Change) {
        self.send(&News::Change(None, Arc::new(change)));
    }

    /// As [`publish`](Self::publish), for the subscribers in one view.
    pub fn publish_in(&self, view: View, change: Change) {
        self.send(&News::Change(Some(view), Arc::new(change)));
    }

    /// Publishes one atomic change of parts that each concern the subscribers to one question alone.
    ///
    /// It is for a source that learns of each question by itself, so that one's set may be ahead of another's.
    pub fn publish_by_question(&self, parts: impl IntoIterator<Item = (Question, Change)>) {
        self.send(&News::Parts(parts.into_iter().collect()));
    }

    /// Ends the subscriptions to a question that can no longer be served.
    pub fn end(&self, question: &Question, refusal: Refusal) {
        self.send(&News::End(question.clone(), refusal));
    }

    /// Ends every subscription, as a source must that has lost track of its records.
    pub fn end_all(&self, refusal: Refusal) {
        self.send(&News::EndAll(refusal));
    }

    pub(crate) fn attach(&self, listeners: impl IntoIterator<Item = Arc<dyn Listener>>) {
        let attached = &mut lock(&self.state).listeners;
        attached.retain(|listener| !listener.is_gone());
        attached.extend(listeners);
    }

    /// How many changes were published.
    pub(crate) fn changes(&self) -> u64 {
        lock(&self.state).changes
    }

    /// The lock gives every listener the same order.
    pub(crate) fn send(&self, news: &News) {
        if news.is_change() && news.changes().all(Change::is_empty) {
            return;
        }
        let mut state = lock(&self.state);
        state.changes += u64::from(news.is_change());
        state.listeners.iter().for_each(|listener| listener.hear(news));
    }
}

impl News {
    pub(super) fn is_change(&self) -> bool {
        matches!(self, Self::Change(..) | Self::Parts(_))
    }

    pub(super) fn changes(&self) -> impl Iterator<Item = &Change> {
        let (whole, parts) = match self {
            Self::Change(_, change) => (Some(&**change), &[][..]),
            Self::Parts(parts) => (None, &parts[..]),
            _ => (None, &[][..]),
        };
        whole.into_iter().chain(parts.iter().map(|(_, change)| change))
    }
}

impl Listener for Inbox {
    fn hear(&self, news: &News) {
        self.push(Mail::News(news.clone()));
    }

    fn is_gone(&self) -> bool {
        self.is_closed()
    }
}
