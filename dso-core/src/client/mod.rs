//! A client that keeps any number of record sets current.
//!
//! The client decides everything: whom to connect to, what to send, when to try again. Its host carries out its
//! [`Action`]s, tells it what the sockets did, and calls [`handle_timeout`](Client::handle_timeout) at its
//! [`deadline`](Client::deadline). The application subscribes, and takes [`Update`]s.

mod action;
mod config;
mod endpoint;
mod holding;
pub(crate) mod local;
mod lookup;
mod net;
pub(crate) mod order;
pub(crate) mod pins;
mod registry;
mod relaying;
mod search;
mod status;
mod subscription;

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::net::SocketAddr;

pub use self::action::{Action, Connect, SocketId};
pub use self::config::{Config, Delivery, Via};
pub use self::endpoint::{Endpoint, EndpointError};
use self::lookup::Lookup;
pub(crate) use self::net::Query;
use self::net::{Net, Owner, Report, SocketEvent};
pub use self::pins::DsPins;
use self::registry::Registry;
pub use self::status::{Cause, Failure, Status};
pub use self::subscription::{SubscriptionId, Update};
use crate::session::Close;
use crate::util::Key;
use crate::wire::Message;
use crate::{Question, Record, Time};

/// Subscribes to questions, follows their aliases, and reconnects when it must.
///
/// A subscription never fails for good. While no server is to be had it is [stale](Status::Stale) and keeps its
/// records, and afterwards it reports only what has truly changed.
#[derive(Debug)]
pub struct Client {
    net: Net,
    registry: Registry,
    /// The outcomes of a relay's queries.
    forwarded: VecDeque<(Key, Result<Message, Failure>)>,
}

/// What the application does.
impl Client {
    /// A client with no subscriptions. The seed must be unguessable.
    pub fn new(config: Config, seed: [u8; 32]) -> Self {
        Self { net: Net::new(config, seed), registry: Registry::default(), forwarded: VecDeque::new() }
    }

    /// Starts watching a question, for whole sets. Subscriptions to the same question share all the work.
    pub fn subscribe(&mut self, now: Time, question: Question) -> SubscriptionId {
        self.subscribe_with(now, question, Delivery::default())
    }

    /// As [`subscribe`](Self::subscribe), with a choice of updates.
    pub fn subscribe_with(&mut self, now: Time, question: Question, delivery: Delivery) -> SubscriptionId {
        SubscriptionId(self.run(now, |client| client.registry.subscribe(question, delivery)))
    }

    /// Ends a subscription, and drops its updates.
    pub fn unsubscribe(&mut self, now: Time, subscription: SubscriptionId) {
        self.run(now, |client| client.registry.unsubscribe(&mut client.net, subscription.0));
    }

    /// Tells the Push server that `record` came from that it seems to be wrong (RFC 8765 section 6.5).
    ///
    /// A Discovery Proxy then checks it, and removes it if it is, and so does Multicast DNS. Other servers
    /// and transports do nothing.
    pub fn reconfirm(&mut self, now: Time, record: &Record) {
        self.run(now, |client| {
            let holders = client.registry.holders(record).filter(|lookup| lookup.holding.records().contains(record));
            if let Some(source) = holders.filter_map(Lookup::source).find(|source| source.via == Via::Push) {
                client.net.reconfirm(source, record.clone());
            } else if client.registry.holders(record).any(|it| it.is_on_link() && it.holding.records().contains(record))
            {
                client.net.context.local_doubts.insert(record.clone());
            }
        });
    }

    /// The next update of any subscription.
    pub fn poll_update(&mut self) -> Option<Update> {
        self.poll_update_of(SubscriptionId(*self.registry.ready.first()?))
    }

    /// The next update of one subscription, for an application whose readers go at different speeds.
    pub fn poll_update_of(&mut self, subscription: SubscriptionId) -> Option<Update> {
        let entry = self.registry.subscriptions.get_mut(subscription.0)?;
        let update = entry.take_update(subscription);
        if !entry.has_update() {
            self.registry.ready.remove(&subscription.0);
            self.registry.unannounced.remove(&subscription.0);
        }
        update
    }

    /// The next subscription that has got an update. It is not named again until all its updates were taken.
    pub fn poll_ready(&mut self) -> Option<SubscriptionId> {
        self.registry.unannounced.pop_first().map(SubscriptionId)
    }

    /// Starts over on a network that has changed, with its resolvers: drops every connection and cached answer, and
    /// finds each subscription's server anew. The records are kept meanwhile.
    pub fn network_changed(&mut self, now: Time, resolvers: Vec<SocketAddr>) {
        self.run(now, |Self { net, registry, .. }| {
            net.reset(Close::Abort);
            let lookups = registry.lookups.keys();
            lookups
                .iter()
                .for_each(|&key| registry.lookups.get_mut(key).into_iter().for_each(|lookup| lookup.reset(net)));
            net.context.config.resolvers = resolvers;
            lookups.into_iter().for_each(|key| registry.update(net, key, |_, _| ()));
        });
    }

    /// Ends every subscription, and closes every connection gracefully. The host still has those actions to carry out.
    pub fn close(&mut self, now: Time) {
        self.run(now, |Self { net, registry, .. }| {
            // Closing a session ends its subscriptions, so they need no UNSUBSCRIBE (RFC 8765 section 6.7).
            net.reset(Close::Graceful);
            registry.subscriptions.keys().into_iter().for_each(|key| registry.unsubscribe(net, key));
        });
    }
}

/// What the host does.
impl Client {
    /// The next thing for the host to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.net.context.poll_action()
    }

    /// Takes the news that a socket is ready for data: for TLS, once the server's certificate has passed.
    pub fn handle_connected(&mut self, now: Time, socket: SocketId) {
        self.run(now, |client| client.net.handle_socket(socket, SocketEvent::Connected));
    }

    /// Takes one datagram, or the next bytes of a stream, after decryption, cut anywhere.
    pub fn handle_input(&mut self, now: Time, socket: SocketId, bytes: &[u8]) {
        self.run(now, |client| client.net.handle_socket(socket, SocketEvent::Input(bytes)));
    }

    /// Takes the news that a socket is gone, or could not be opened. The client forgets it.
    ///
    /// A failed certificate check must be given as [`Cause::Certificate`], so that the client keeps from cleartext.
    pub fn handle_closed(&mut self, now: Time, socket: SocketId, cause: Cause) {
        self.run(now, |client| client.net.handle_socket(socket, SocketEvent::Closed(cause)));
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Time> {
        self.net.context.deadlines.next()
    }

    /// Acts on the timers that have run out. Calling it early, late or again is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        self.run(now, |_| ());
        while let Some(owner) = self.net.context.deadlines.first_due(self.net.context.now) {
            self.run(now, |Self { net, registry, .. }| match owner {
                Owner::Lookup(key) => registry.update(net, key, Lookup::handle_timeout),
                other => net.handle_timeout(other),
            });
        }
    }
}

impl Client {
    /// Runs `call`, then all that follows from it.
    fn run<T>(&mut self, now: Time, call: impl FnOnce(&mut Self) -> T) -> T {
        self.net.context.now = self.net.context.now.max(now);
        let result = call(self);
        self.registry.publish(&mut self.net);
        while let Some(report) = self.net.context.reports.pop_front() {
            self.dispatch(report);
            self.registry.publish(&mut self.net);
        }
        result
    }

    fn dispatch(&mut self, report: Report) {
        let Self { net, registry, forwarded } = self;
        match report {
            Report::Accepted { lookup, source, server } => {
                registry.update(net, lookup, |lookup, net| lookup.handle_accepted(net, source, server));
            }
            Report::Changes { source, changes, partial } => {
                for (lookup, changes) in changes {
                    registry.update(net, lookup, |lookup, net| lookup.handle_changes(net, source, &changes, partial));
                }
            }
            Report::Synced { lookup, source } => {
                registry.update(net, lookup, |lookup, net| lookup.handle_synced(net, source));
            }
            Report::Failed { lookup, source, setback } => {
                registry.update(net, lookup, |lookup, net| lookup.handle_failed(net, source, setback));
            }
            Report::Answer { owner: Owner::Lookup(lookup), question, answer } => {
                registry.update(net, lookup, |lookup, net| lookup.handle_answer(net, &question, answer));
            }
            Report::Forwarded { key, response } => forwarded.push_back((key, response)),
            Report::Answer { owner, question, answer } => net.handle_answer(owner, &question, answer),
        }
    }
}
