//! A client as a server's source.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::mem::{Discriminant, discriminant};
use std::sync::Arc;
use std::{fmt, io};

use dso_core::client::{Cause, Config};
use dso_core::relay::{Action, Limits};
use dso_core::server::Limit;
use dso_core::{Name, Record, Refusal, Time, View};

use super::{Client, Handle, Shared};
use crate::lock;
use crate::runtime::Runtime;
use crate::source::{Feed, Request, Source, Watch};
use crate::throttle::Throttle;
use crate::tls::Trust;

/// A [`Source`] that serves subscriptions by subscribing upstream, once for each question however many ask it, and
/// ordinary queries by forwarding them. Clones share it.
///
/// It serves every client of its server. A [`Route`](crate::source::Route) can keep it to some.
pub struct Relay<R> {
    handle: Arc<Handle>,
    feed: Feed,
    runtime: PhantomData<fn() -> R>,
}

/// A relay's part of its client's task.
pub(super) struct Relaying {
    core: dso_core::Relay<Watch, Request>,
    feed: Feed,
    log: Throttle<Trouble>,
    reached: BTreeMap<Limit, u64>,
}

#[derive(PartialEq, Eq, Hash)]
enum Trouble {
    Upstream(Discriminant<Cause>),
    Limit(Limit),
}

impl<R: Runtime> Relay<R> {
    /// A relay for the names in `zones`, whose upstream is what a [`Client`] with these settings would use. A server
    /// that they name is spoken to in TLS alone. It runs on the caller's runtime.
    ///
    /// # Errors
    ///
    /// As [`Client::new`].
    pub fn new(zones: impl IntoIterator<Item = Name>, config: Config, trust: Trust) -> io::Result<Self> {
        Self::with_limits(zones, config, trust, Limits::default())
    }

    /// As [`new`](Self::new), with other limits.
    pub fn with_limits(
        zones: impl IntoIterator<Item = Name>,
        config: Config,
        trust: Trust,
        limits: Limits,
    ) -> io::Result<Self> {
        let (Client::<R> { handle, runtime }, feed) = (Client::new(config, trust)?, Feed::new());
        handle.command(|shared, _| {
            let core = dso_core::Relay::new(&mut shared.core, zones, limits);
            let (log, reached) = Default::default();
            shared.relay = Some(Box::new(Relaying { core, feed: feed.clone(), log, reached }));
        });
        Ok(Self { handle, feed, runtime })
    }
}

impl<R> Relay<R> {
    /// The number of questions that are subscribed to upstream.
    pub fn questions(&self) -> usize {
        lock(&self.handle.shared).relay.as_ref().map_or(0, |relay| relay.core.questions())
    }

    /// How often `limit` was reached, if it is one of a relay's.
    pub fn times_reached(&self, limit: Limit) -> u64 {
        lock(&self.handle.shared).relay.as_ref().and_then(|relay| relay.reached.get(&limit).copied()).unwrap_or(0)
    }

    /// Says whether there still is a task to act on the call.
    fn command(&self, call: impl FnOnce(&mut dso_core::Relay<Watch, Request>, &mut dso_core::Client, Time)) -> bool {
        self.handle.command(|Shared { core, relay, .. }, now| {
            let Some(relay) = relay else { return false };
            call(&mut relay.core, core, now);
            relay.act();
            true
        })
    }
}

impl<R: 'static> Source for Relay<R> {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn watch(&self, watch: Watch) {
        if !self.command(|relay, client, now| relay.watch(now, client, watch.question(), watch.clone())) {
            watch.refuse(Refusal::Unavailable);
        }
    }

    fn unwatch(&self, watch: &Watch) {
        self.command(|relay, _, now| relay.unwatch(now, watch.question(), watch));
    }

    fn request(&self, request: Request) {
        self.command(|relay, client, now| relay.request(now, client, request.request.clone(), request));
    }

    fn reconfirm(&self, record: &Record, _: View) {
        self.command(|relay, client, now| relay.reconfirm(now, client, record));
    }
}

impl<R> Clone for Relay<R> {
    fn clone(&self) -> Self {
        Self { handle: self.handle.clone(), feed: self.feed.clone(), runtime: PhantomData }
    }
}

impl<R> fmt::Debug for Relay<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Relay").finish_non_exhaustive()
    }
}

impl Relaying {
    pub(super) fn advance(&mut self, now: Time, client: &mut dso_core::Client) {
        self.core.advance(now, client);
        self.act();
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.core.deadline()
    }

    /// The task has ended, so no one may be left believing that changes still come.
    pub(super) fn close(&mut self, now: Time, client: &mut dso_core::Client) {
        self.core.close(now, client);
        self.act();
    }

    /// The client's lock is held, which puts answers in order with changes.
    fn act(&mut self) {
        while let Some(action) = self.core.poll_action() {
            match action {
                Action::Answer(watch, records) => watch.answer(records),
                Action::Refuse(watch, refusal) => watch.refuse(refusal),
                Action::Publish(parts) => self.feed.publish_by_question(parts),
                Action::Respond(request, response) => request.respond(response),
                Action::Report(question, failure) => {
                    let kind = Trouble::Upstream(discriminant(&failure.cause));
                    self.log.warn(kind, format_args!("cannot relay {question}: {failure}"));
                }
                Action::LimitReached(limit) => {
                    *self.reached.entry(limit).or_default() += 1;
                    self.log.warn(Trouble::Limit(limit), format_args!("a client was turned away by {limit}"));
                }
            }
        }
    }
}
