//! Changes to one question that come back to back, which each subscriber then queues as one.
//!
//! They wait only until anything else could show their absence: the host looks for output, or something else is to be
//! sent to one of the subscribers.

use alloc::vec::Vec;

use super::Server;
use crate::session::Encoded;
use crate::util::Key;

/// A burst ends once it would fill a TLS record, when the cost of queueing it no longer matters.
const FULL: usize = 16 << 10;

#[derive(Debug, Default)]
pub(super) struct Burst {
    topic: Option<Key>,
    changes: Vec<Encoded>,
    bytes: usize,
}

impl Server {
    /// Delivers `messages` to every subscriber of `topic`, perhaps together with the next.
    pub(super) fn add_to_burst(&mut self, topic: Key, messages: Encoded) {
        if self.burst.topic != Some(topic) {
            self.end_burst();
        }
        self.burst.topic = Some(topic);
        self.burst.bytes += messages.size();
        self.burst.changes.push(messages);
        if self.burst.bytes >= FULL.min(self.config.limits.backlog_per_connection) {
            self.end_burst();
        }
    }

    /// Queues the burst for its subscribers.
    pub(super) fn end_burst(&mut self) {
        let Some(topic) = self.burst.topic.take() else { return };
        let messages = Encoded::join(&self.burst.changes);
        self.burst.changes.clear();
        self.burst.bytes = 0;
        for &key in self.index.topics.get(topic).iter().flat_map(|topic| &topic.subscribers) {
            self.connections.deliver(self.now, key, &messages);
        }
        self.tidy();
    }

    /// Ends the burst if `connection` is to have it. So those who make the changes do not break it up.
    pub(super) fn end_burst_for(&mut self, connection: Key) {
        if self.burst.topic.is_some_and(|topic| self.seat(connection, topic).is_some()) {
            self.end_burst();
        }
    }

    /// What the burst will add to the backlog.
    pub(super) fn burst_backlog(&self) -> usize {
        let topic = self.burst.topic.and_then(|topic| self.index.topics.get(topic));
        topic.map_or(0, |topic| topic.subscribers.len().saturating_mul(self.burst.bytes))
    }
}
