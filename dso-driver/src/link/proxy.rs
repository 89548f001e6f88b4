//! A link as a server's source.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use dso_core::server::{Limit, Ports};
use dso_core::{Record, Refusal, Time, View};
use dso_link::Mdns;
use dso_link::proxy::{Action, Config};

use super::LinkError;
use super::host::{Host, Reached, Tenant};
use crate::runtime::Runtime;
use crate::source::{Caller, Feed, Request, Source, Watch};

/// A [`Source`] that is the Discovery Proxy of one link (RFC 8766). Clones share it.
///
/// It follows its interface as that goes, comes back and changes address. A [`Router`](crate::source::Router) gives one
/// server several links.
pub struct Proxy<R> {
    host: Arc<Host<Proxying>>,
    feed: Feed,
    runtime: PhantomData<fn() -> R>,
}

struct Proxying {
    core: dso_link::Proxy<Watch, Request>,
    feed: Feed,
}

impl<R: Runtime> Proxy<R> {
    /// A proxy for the link of an interface such as `eth0`. It runs on the caller's runtime.
    pub fn new(interface: &str, config: Config) -> Result<Self, LinkError> {
        let feed = Feed::new();
        let host = Host::start::<R>(vec![interface.into()], config.limits.mdns.clone(), |now, mdns| {
            Ok(Proxying { core: dso_link::Proxy::new(now, mdns, config)?, feed: feed.clone() })
        })?;
        Ok(Self { host: Arc::new(host), feed, runtime: PhantomData })
    }
}

impl<R> Proxy<R> {
    /// The number of questions that subscribers are asking of the link.
    pub fn questions(&self) -> usize {
        self.host.read(|proxy, _| proxy.core.questions())
    }

    /// The number of the link's records that are cached.
    pub fn cached(&self) -> usize {
        self.host.read(|_, mdns| mdns.cached())
    }

    /// How often `limit` was reached, if it is one of a proxy's or of Multicast DNS.
    pub fn times_reached(&self, limit: Limit) -> u64 {
        self.host.times_reached(limit)
    }
}

impl<R: 'static> Source for Proxy<R> {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn listening(&self, ports: Ports) {
        self.host.command(|proxy, _, _| proxy.core.set_ports(ports));
    }

    fn watch(&self, watch: Watch) {
        let (question, view) = (watch.question(), watch.view());
        if self.host.command(|proxy, mdns, now| proxy.core.watch(now, mdns, question, view, watch.clone())).is_none() {
            watch.refuse(Refusal::Unavailable);
        }
    }

    fn unwatch(&self, watch: &Watch) {
        self.host.command(|proxy, mdns, now| proxy.core.unwatch(now, mdns, watch.question(), watch));
    }

    fn request(&self, request: Request) {
        self.host.command(|proxy, mdns, now| proxy.core.request(now, mdns, request.request.clone(), request));
    }

    fn reconfirm(&self, record: &Record, _: View) {
        self.host.command(|proxy, mdns, now| proxy.core.reconfirm(now, mdns, record));
    }

    fn view(&self, caller: &Caller) -> View {
        self.host.read(|proxy, mdns| proxy.core.view(mdns, caller.address()))
    }
}

impl<R> Clone for Proxy<R> {
    fn clone(&self) -> Self {
        Self { host: self.host.clone(), feed: self.feed.clone(), runtime: PhantomData }
    }
}

impl<R> fmt::Debug for Proxy<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Proxy").finish_non_exhaustive()
    }
}

impl Tenant for Proxying {
    const IS_RESPONDER: bool = false;

    /// The lock puts answers in order with changes.
    fn advance(&mut self, now: Time, mdns: &mut Mdns, reached: &mut Reached) {
        self.core.advance(now, mdns);
        while let Some(action) = self.core.poll_action() {
            match action {
                Action::Answer(watch, records) => watch.answer(records),
                Action::Refuse(watch, refusal) => watch.refuse(refusal),
                Action::Publish(view, change) => self.feed.publish_in(view, change),
                Action::Respond(request, response) => request.respond(response),
                Action::LimitReached(limit) => reached.note(limit, 1),
            }
        }
    }

    fn deadline(&self) -> Option<Time> {
        self.core.deadline()
    }

    fn close(&mut self, now: Time, mdns: &mut Mdns) {
        self.core.close(now, mdns);
    }
}
