//! The background task that is a requester's host.

use std::collections::BTreeMap;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use dso_core::client::{Cause, Config, Failure};
use dso_core::internal::earliest;
use dso_core::{Bytes, Question, Time, Transport};
use dso_zone::srp::{Action, Event, Requester};
use futures_core::Stream;

use super::fallback::Fallback;
use super::network::Network;
use super::{RegistrationEvent, Shared};
use crate::client::system::for_lookups;
use crate::client::{Client, Connection, Watch};
use crate::io::{Alarm, now, unix_time};
use crate::lock;
use crate::runtime::Runtime;
use crate::tls::Trust;

pub(super) struct Task<R: Runtime> {
    shared: Arc<Mutex<Shared>>,
    trust: Trust,
    network: Network<R>,
    /// One for each network, so that nothing is remembered of another.
    client: Option<Client<R>>,
    watches: BTreeMap<Question, Watch>,
    work: Option<Work<R>>,
    connection: Option<Connection<R>>,
    has_multicast: bool,
    fallback: Option<Fallback<R>>,
    alarm: Alarm<R>,
}

type Work<R> = Pin<Box<dyn Future<Output = Result<Step<R>, Failure>> + Send>>;

enum Step<R: Runtime> {
    Connected(Box<Connection<R>>),
    Answered(Bytes),
}

impl<R: Runtime> Task<R> {
    pub(super) fn new(
        shared: Arc<Mutex<Shared>>,
        lookups: Config,
        trust: Trust,
        has_multicast: bool,
    ) -> io::Result<Self> {
        let (network, alarm) = (Network::new(now(), lookups)?, Alarm::new());
        let (client, watches, work, connection, fallback) = Default::default();
        Ok(Self { shared, trust, network, client, watches, work, connection, has_multicast, fallback, alarm })
    }

    pub(super) fn turn(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let (now, shared) = (now(), self.shared.clone());
        let mut shared = lock(&shared);
        shared.task = Some(context.waker().clone());
        let core = &mut shared.core;
        if self.network.has_changed(context, now) {
            self.client = None;
            self.fallback.iter_mut().for_each(|fallback| fallback.network_changed(now));
            core.handle_network(now, self.network.search.clone(), self.network.interfaces.clone());
        }
        core.handle_timeout(now);
        loop {
            while let Some(action) = core.poll_action() {
                self.act(now, core, action);
            }
            if !self.give_news(context, now, core) {
                break;
            }
        }
        let advertised = self.advertise(context, now, core);
        let events = std::iter::from_fn(|| core.poll_event()).filter_map(|event| match event {
            Event::Registered(grant) => Some(RegistrationEvent::Registered(grant)),
            Event::Failed(error) => Some(RegistrationEvent::Failed(error)),
            _ => None,
        });
        Vec::from_iter(events.chain(advertised)).into_iter().for_each(|event| shared.tell(event));

        let on_link = self.fallback.as_ref().and_then(Fallback::deadline);
        self.alarm.set(context, earliest([shared.core.deadline(), Some(self.network.deadline()), on_link]));
        shared.has_ended = shared.core.outcome().is_some();
        let (has_ended, has_news) = (shared.has_ended, !shared.events.is_empty());
        let reader = shared.reader.take_if(|_| has_ended || has_news);
        drop(shared);
        reader.into_iter().for_each(Waker::wake);
        if has_ended { Poll::Ready(()) } else { Poll::Pending }
    }

    fn act(&mut self, now: Time, core: &mut Requester, action: Action) {
        match action {
            Action::Watch(question) => match self.client() {
                Ok(client) => _ = self.watches.insert(question.clone(), client.watch(question.name, question.rtype)),
                Err(error) => {
                    tracing::warn!("cannot look for a registrar: {error}");
                    core.handle_records(now, &question, []);
                }
            },
            Action::Unwatch(question) => _ = self.watches.remove(&question),
            Action::Connect { registrar, transport, zone } => {
                let (trust, lookups) = (self.trust.clone(), self.network.lookups.clone());
                self.work = Some(Box::pin(async move {
                    let connection = match transport {
                        Transport::Tls => Connection::open_for(&zone, &registrar, &trust, &lookups).await?,
                        _ => Connection::open(&registrar, None, &lookups).await?,
                    };
                    Ok(Step::Connected(Box::new(connection)))
                }));
            }
            Action::Send(update) => {
                let connection = self.connection.take();
                self.work = Some(Box::pin(async move {
                    let mut connection = connection.ok_or(Cause::NetworkChanged)?;
                    let response = connection.exchange(&update).await;
                    connection.close().await;
                    response.map(Step::Answered)
                }));
            }
            Action::Close => (self.work, self.connection) = (None, None),
        }
    }

    /// Gives the requester one piece of news, if there is any, since its actions must follow before the next.
    fn give_news(&mut self, context: &mut Context<'_>, now: Time, core: &mut Requester) -> bool {
        for watch in self.watches.values_mut() {
            if let Poll::Ready(Some(update)) = Pin::new(watch).poll_next(context) {
                core.handle_update(now, &update);
                return true;
            }
        }
        let Some(Poll::Ready(step)) = self.work.as_mut().map(|work| work.as_mut().poll(context)) else { return false };
        self.work = None;
        match step {
            Ok(Step::Connected(connection)) => match self.connection.insert(*connection).local_address() {
                Ok(local) => core.handle_connected(now, local, unix_time()),
                Err(failure) => core.handle_closed(now, failure),
            },
            Ok(Step::Answered(response)) => core.handle_response(now, &response),
            Err(failure) => core.handle_closed(now, failure),
        }
        true
    }

    fn advertise(&mut self, context: &mut Context<'_>, now: Time, core: &Requester) -> Option<RegistrationEvent> {
        if !self.has_multicast || !core.needs_multicast() {
            self.fallback = None;
        } else if self.fallback.is_none() {
            let fallback = Fallback::new(now, core.config(), self.network.lookups.interfaces.clone());
            self.fallback = fallback.inspect_err(|error| tracing::warn!("cannot start Multicast DNS: {error}")).ok();
        }
        self.fallback.as_mut()?.turn(context, now, core.config())
    }

    fn client(&mut self) -> io::Result<Client<R>> {
        let new = || Client::new(for_lookups(&self.network.lookups), Trust::system());
        let client = self.client.take().map_or_else(new, Ok)?;
        Ok(self.client.insert(client).clone())
    }
}

/// It is also dropped when its runtime shuts down, and no one may be left waiting for it then.
impl<R: Runtime> Drop for Task<R> {
    fn drop(&mut self) {
        let mut shared = lock(&self.shared);
        shared.has_ended = true;
        let reader = shared.reader.take();
        drop(shared);
        reader.into_iter().for_each(Waker::wake);
    }
}
