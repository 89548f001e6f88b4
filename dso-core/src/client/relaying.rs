//! What a [`Relay`](crate::Relay) needs of its client, beyond what an application does.

use super::{Client, Failure, Query, SubscriptionId, Via};
use crate::util::Key;
use crate::wire::Message;
use crate::{RecordSet, Time};

impl Client {
    /// From now on it acts for many others:
    ///
    /// - It follows no alias, since each subscriber does.
    /// - A refusal holds for that name or zone alone, so that one subscriber's question shuts no other's out.
    /// - It does not try Push at its resolver's address, which is where a network's relay listens.
    /// - It asks a named server for Push alone, asks no link, and has more queries under way at once.
    pub(crate) fn become_relay(&mut self) {
        let context = &mut self.net.context;
        context.is_relay = true;
        if context.config.server.is_some() {
            context.config.transports = alloc::vec![Via::Push];
        }
    }

    /// The set as of the last update that was taken.
    pub(crate) fn records_of(&self, subscription: SubscriptionId) -> Option<&RecordSet> {
        self.registry.subscriptions.get(subscription.0).map(|subscription| subscription.records())
    }

    /// Asks the named server over TLS, or else the resolvers.
    pub(crate) fn forward(&mut self, now: Time, key: Key, query: Query) {
        self.run(now, |client| client.net.forward(key, query));
    }

    /// Gives up on a forwarded query that is overdue.
    pub(crate) fn abandon(&mut self, now: Time, key: Key) {
        self.run(now, |client| client.net.abandon(key));
    }

    pub(crate) fn poll_forwarded(&mut self) -> Option<(Key, Result<Message, Failure>)> {
        self.forwarded.pop_front()
    }
}
