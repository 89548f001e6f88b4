//! A host's registration, on real sockets.

mod fallback;
mod network;
mod task;

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::{fmt, io};

use dso_core::browse::Offer;
use dso_core::{Name, Time, client};
use dso_zone::srp::{self, Config, HostKey, Requester};

use self::task::Task;
use crate::io::now;
use crate::link::check_interfaces;
use crate::runtime::Runtime;
use crate::tls::Trust;
use crate::{lock, seed};

/// The oldest gives way.
const MAX_EVENTS: usize = 64;

/// Keeps a host and its services registered (RFC 9665), and advertises them by Multicast DNS while it has no registrar.
///
/// It works in a background task, whether or not its events are read. Dropping it withdraws the services, if the runtime
/// lasts long enough; [`close`](Self::close) waits for that.
#[must_use = "dropping a registration withdraws it"]
pub struct Registration<R> {
    shared: Arc<Mutex<Shared>>,
    runtime: PhantomData<fn() -> R>,
}

/// The settings of a [`Registration`] that has yet to start.
#[must_use]
pub struct RegistrationBuilder<R> {
    config: Config,
    key: HostKey,
    lookups: client::Config,
    trust: Option<Trust>,
    has_multicast: bool,
    runtime: PhantomData<fn() -> R>,
}

/// News of a [`Registration`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RegistrationEvent {
    /// A registrar has granted or renewed the lease.
    Registered(srp::Grant),
    /// There is no registrar, and Multicast DNS has claimed these names.
    #[non_exhaustive]
    Advertised {
        /// The host's name under `local.`.
        host: Name,
        /// Its instances.
        offers: Vec<Offer>,
    },
    /// An attempt to register has failed. There will be another.
    Failed(srp::Error),
}

struct Shared {
    core: Requester,
    events: VecDeque<RegistrationEvent>,
    task: Option<Waker>,
    reader: Option<Waker>,
    has_ended: bool,
}

impl<R: Runtime> Registration<R> {
    /// The settings of a registration whose names belong to `key`.
    pub fn builder(config: Config, key: HostKey) -> RegistrationBuilder<R> {
        let (lookups, trust, runtime) = Default::default();
        RegistrationBuilder { config, key, lookups, trust, has_multicast: true, runtime }
    }
}

impl<R> Registration<R> {
    /// Waits for the next event. It is safe to cancel, and `None` only once the runtime has shut down.
    pub async fn next(&mut self) -> Option<RegistrationEvent> {
        std::future::poll_fn(|context| self.poll_event(context)).await
    }

    /// Replaces the instances. Those that are left out are withdrawn.
    pub fn set_offers(&self, offers: impl IntoIterator<Item = Offer>) {
        let offers = Vec::from_iter(offers);
        self.command(|core, now| core.set_offers(now, offers));
    }

    /// Withdraws the host and all its services, which takes at most three seconds. Their names stay reserved.
    ///
    /// # Errors
    ///
    /// If the registrar could not be told. The services then last until their lease ends.
    pub async fn close(self) -> Result<(), srp::Error> {
        self.end(Requester::close).await
    }

    /// The same for its own services alone, where another registration has the same host and key.
    pub async fn close_keeping_host(self) -> Result<(), srp::Error> {
        self.end(Requester::close_keeping_host).await
    }

    async fn end(mut self, close: fn(&mut Requester, Time)) -> Result<(), srp::Error> {
        self.command(close);
        while self.next().await.is_some() {}
        lock(&self.shared).core.outcome().unwrap_or(Ok(()))
    }

    fn poll_event(&self, context: &Context<'_>) -> Poll<Option<RegistrationEvent>> {
        let mut shared = lock(&self.shared);
        match shared.events.pop_front() {
            None if !shared.has_ended => {
                shared.reader = Some(context.waker().clone());
                Poll::Pending
            }
            event => Poll::Ready(event),
        }
    }

    fn command(&self, command: impl FnOnce(&mut Requester, Time)) {
        let mut shared = lock(&self.shared);
        command(&mut shared.core, now());
        let task = shared.task.take();
        drop(shared);
        task.into_iter().for_each(Waker::wake);
    }
}

impl<R: Runtime> RegistrationBuilder<R> {
    /// Takes the resolvers, hosts, search domains and interfaces from these settings, in place of the system's.
    pub fn lookups(self, lookups: client::Config) -> Self {
        Self { lookups, ..self }
    }

    /// Uses only TLS, and checks the registrar's certificate. By default any is accepted (RFC 9665 section 7).
    pub fn trust(mut self, trust: Trust) -> Self {
        self.config.require_tls = true;
        Self { trust: Some(trust), ..self }
    }

    /// Leaves the services unadvertised while there is no registrar.
    pub fn without_multicast(self) -> Self {
        Self { has_multicast: false, ..self }
    }

    /// Starts it, on the caller's runtime.
    ///
    /// # Errors
    ///
    /// If the system's resolvers are needed and cannot be read, an interface that is named does not exist, or the
    /// caller is in no runtime.
    pub fn start(self) -> io::Result<Registration<R>> {
        let Self { config, key, lookups, trust, has_multicast, runtime } = self;
        check_interfaces(&lookups.interfaces).map_err(|error| io::Error::new(io::ErrorKind::NotFound, error))?;
        let (core, (events, task, reader, has_ended)) =
            (Requester::new(now(), config, key, seed()?), Default::default());
        let shared = Arc::new(Mutex::new(Shared { core, events, task, reader, has_ended }));
        let mut task = Task::<R>::new(shared.clone(), lookups, trust.unwrap_or_else(Trust::insecure), has_multicast)?;
        R::spawn(std::future::poll_fn(move |context| task.turn(context)))?;
        Ok(Registration { shared, runtime })
    }
}

impl Shared {
    fn tell(&mut self, event: RegistrationEvent) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }
}

impl<R> futures_core::Stream for Registration<R> {
    type Item = RegistrationEvent;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<RegistrationEvent>> {
        self.poll_event(context)
    }
}

impl<R> Drop for Registration<R> {
    fn drop(&mut self) {
        self.command(Requester::close);
    }
}

impl<R> fmt::Debug for Registration<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registration").finish_non_exhaustive()
    }
}

impl<R> fmt::Debug for RegistrationBuilder<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RegistrationBuilder").field("config", &self.config).finish_non_exhaustive()
    }
}
