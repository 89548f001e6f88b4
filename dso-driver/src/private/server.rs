//! A publisher as the source of a server that only paired devices get into.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::{fmt, io};

use dso_core::server::Ports;
use dso_core::{Rcode, Refusal, Time, View};
use dso_link::Mdns;
use dso_link::pairing::{Pairings, Secret};
use dso_link::private::{PrivateOffer, Publisher, PublisherAction};

use super::{PrivateConfig, anywhere};
use crate::io::unix_time;
use crate::link::LinkError;
use crate::link::host::{Host, Reached, Tenant};
use crate::runtime::Runtime;
use crate::seed;
use crate::server::{Server, StartError};
use crate::source::feed::News;
use crate::source::{Caller, Feed, Request, Source, Watch};
use crate::tls::psk::{Acceptor, Gate};

/// Offers services to paired devices alone, and pushes each change to them.
///
/// The link sees only random names. Dropping it withdraws the services; [`shut_down`](Self::shut_down) waits for that.
#[must_use = "dropping a server shuts it down"]
pub struct PrivateServer<R> {
    server: Server<R>,
    source: Arc<Private>,
}

struct Private {
    host: Host<Publishing>,
    feed: Feed,
}

struct Publishing {
    core: Publisher,
    feed: Feed,
}

impl<R: Runtime> PrivateServer<R> {
    /// Starts serving, on a thread of its own, and advertising, on the caller's runtime.
    pub fn new(
        config: PrivateConfig,
        pairings: Pairings,
        offers: impl IntoIterator<Item = PrivateOffer>,
    ) -> Result<Self, LinkError> {
        let (mut core, feed) = (Publisher::new(pairings, seed()?), Feed::new());
        core.set_offers(offers);
        let tenant = Publishing { core, feed: feed.clone() };
        let host = Host::start::<R>(config.interfaces, Default::default(), |_, _| Ok(tenant))?;
        let source = Arc::new(Private { host, feed });

        let (mut builder, acceptor) = (Server::builder(source.clone()), Acceptor::new(source.clone())?);
        builder.handshake = Some(Box::new(move |client| acceptor.start(client)));
        let started = builder.listen_tls(config.listen.unwrap_or_else(anywhere)).threads(NonZeroUsize::MIN).start();
        let server = started.map_err(|error| match error {
            StartError::Listen { address, error } => LinkError::Listen { address, error },
            other => io::Error::other(other).into(),
        })?;
        Ok(Self { server, source })
    }
}

impl<R> PrivateServer<R> {
    /// Where it listens, with the port that the system picked.
    pub fn address(&self) -> SocketAddr {
        self.server.tls_addresses()[0]
    }

    /// Replaces the services.
    pub fn set_offers(&self, offers: impl IntoIterator<Item = PrivateOffer>) {
        let offers = Vec::from_iter(offers);
        self.source.command(|core| core.set_offers(offers));
    }

    /// Replaces the pairings. A device that is left out loses its connections at once.
    pub fn set_pairings(&self, pairings: Pairings) {
        self.source.command(|core| core.set_pairings(pairings));
    }

    /// Withdraws the services, says goodbye on the link, and waits up to five seconds for the peers to leave.
    pub async fn shut_down(self) {
        self.source.command(|core| core.set_port(None));
        self.server.shut_down().await;
    }
}

impl<R> Drop for PrivateServer<R> {
    fn drop(&mut self) {
        self.source.command(|core| core.set_port(None));
    }
}

impl<R> fmt::Debug for PrivateServer<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrivateServer").field("address", &self.address()).finish_non_exhaustive()
    }
}

impl Private {
    fn command(&self, command: impl FnOnce(&mut Publisher)) {
        self.host.command(|tenant, _, _| command(&mut tenant.core));
    }
}

impl Gate for Private {
    fn is_near(&self, client: SocketAddr) -> bool {
        self.host.read(|tenant, mdns| tenant.core.is_near(mdns, client))
    }

    fn admit(&self, identity: &[u8]) -> Option<(View, Secret)> {
        // The machine may have slept since the table was made.
        self.host.command(|_, _, _| ())?;
        self.host.read(|tenant, _| tenant.core.admit(identity).map(|(view, secret)| (view, secret.clone())))
    }
}

impl Source for Private {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn listening(&self, ports: Ports) {
        self.command(|core| core.set_port(ports.tls));
    }

    fn watch(&self, watch: Watch) {
        // The lock puts the answer in order with the changes.
        self.host.read(|tenant, _| match tenant.core.records(watch.view(), watch.question()) {
            Some(records) => watch.answer(records),
            None => watch.refuse(Refusal::NotAuthoritative),
        });
    }

    fn request(&self, request: Request) {
        let (view, question) = (self.view(request.caller()), request.question());
        match self.host.read(|tenant, _| tenant.core.records(view, &question?)) {
            Some(records) => request.answer(records, None),
            None => request.fail(Rcode::REFUSED),
        }
    }

    fn view(&self, caller: &Caller) -> View {
        caller.keyed.unwrap_or_default()
    }
}

impl Tenant for Publishing {
    const IS_RESPONDER: bool = true;

    fn advance(&mut self, now: Time, mdns: &mut Mdns, _: &mut Reached) {
        self.core.advance(now, unix_time(), mdns);
        while let Some(action) = self.core.poll_action() {
            match action {
                PublisherAction::Publish(view, change) => self.feed.publish_in(view, change),
                PublisherAction::Evict(view) => self.feed.send(&News::Evict(view)),
            }
        }
    }

    fn deadline(&self) -> Option<Time> {
        self.core.deadline()
    }

    fn close(&mut self, _: Time, _: &mut Mdns) {
        self.core.set_port(None);
    }
}
