//! A finder, with a client for each of its contacts.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::{fmt, io};

use dso_core::browse::{Event, Service};
use dso_core::client::Config;
use dso_core::{Name, Time};
use dso_link::Mdns;
use dso_link::pairing::Pairings;
use dso_link::private::{Contact, ContactId, Finder, FinderAction};
use futures_core::Stream;

use super::PrivateConfig;
use crate::client::{Browse, Client};
use crate::io::{devices, unix_time};
use crate::link::LinkError;
use crate::link::host::{Host, Reached, Tenant};
use crate::runtime::Runtime;
use crate::tls::{Connector, psk};

/// The private instances of one service on every paired device nearby, as they come, change and go.
///
/// Each has the name of its [`peer`](dso_core::browse::Instance::peer). Peers are connected to while it is read, and
/// whoever reads slowly gets the net difference. A status is that of the link.
#[must_use = "dropping it stops browsing"]
pub struct PrivateBrowse<R> {
    host: Host<Finding>,
    service: Service,
    contacts: BTreeMap<ContactId, (Client<R>, Browse)>,
}

struct Finding {
    core: Finder,
    reader: Option<Waker>,
    is_closed: bool,
}

impl<R: Runtime> PrivateBrowse<R> {
    /// Starts browsing for a type of service, such as `_ipp._tcp`, on the caller's runtime.
    pub fn new(config: PrivateConfig, pairings: Pairings, service: &str) -> Result<Self, LinkError> {
        let service = Service::new(service, Name::local()).map_err(|error| LinkError::Offer(error.into()))?;
        let host = Host::start::<R>(config.interfaces, Default::default(), |now, _| {
            Ok(Finding { core: Finder::new(now, pairings, config.method), reader: None, is_closed: false })
        })?;
        Ok(Self { host, service, contacts: BTreeMap::new() })
    }

    /// Waits for the next event. It is safe to cancel, and `None` only once the runtime has shut down.
    pub async fn next(&mut self) -> Option<Event> {
        std::future::poll_fn(|context| self.poll_event(context)).await
    }

    /// Replaces the pairings. The instances of a device that is left out go down.
    pub fn set_pairings(&self, pairings: Pairings) {
        self.host.command(|tenant, _, _| tenant.core.set_pairings(pairings));
    }

    fn poll_event(&mut self, context: &mut Context<'_>) -> Poll<Option<Event>> {
        loop {
            let (is_closed, actions, event) = self.host.take(|Finding { core, reader, is_closed }| {
                *reader = Some(context.waker().clone());
                (*is_closed, Vec::from_iter(std::iter::from_fn(|| core.poll_action())), core.poll_event())
            });
            actions.into_iter().for_each(|action| self.act(action));
            if event.is_some() || is_closed {
                return Poll::Ready(event);
            }
            let news =
                self.contacts.iter_mut().find_map(|(id, (_, browse))| match Pin::new(browse).poll_next(context) {
                    Poll::Ready(event) => Some((*id, event?)),
                    Poll::Pending => None,
                });
            let Some((id, event)) = news else { return Poll::Pending };
            if let Event::Status(status) = &event {
                status.failure().into_iter().for_each(|failure| tracing::debug!("a private server failed: {failure}"));
            }
            self.host.command(|tenant, _, _| tenant.core.handle_event(id, event));
        }
    }

    fn act(&mut self, action: FinderAction) {
        match action {
            FinderAction::Close(id) => _ = self.contacts.remove(&id),
            FinderAction::NetworkChanged => self.contacts.values().for_each(|(client, _)| client.network_changed()),
            FinderAction::Open(contact) => {
                self.open(contact).unwrap_or_else(|error| tracing::warn!("cannot browse a paired device: {error}"));
            }
        }
    }

    fn open(&mut self, Contact { id, address, secret, .. }: Contact) -> io::Result<()> {
        // The finder knows only the interfaces that it runs on, and another may be on the same link.
        if !devices()?.iter().any(|device| device.interface.has_address(address.ip())) {
            let mut config = Config::for_server(address);
            config.pad_requests = true;
            let client = Client::<R>::start(config, Connector::Paired(psk::Connector::new(secret)?))?;
            self.contacts.insert(id, (client.clone(), client.browse(self.service.clone())));
        }
        Ok(())
    }
}

impl<R: Runtime> Stream for PrivateBrowse<R> {
    type Item = Event;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Event>> {
        self.get_mut().poll_event(context)
    }
}

impl<R> fmt::Debug for PrivateBrowse<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrivateBrowse").finish_non_exhaustive()
    }
}

impl Tenant for Finding {
    const IS_RESPONDER: bool = false;

    fn advance(&mut self, now: Time, mdns: &mut Mdns, _: &mut Reached) {
        self.core.advance(now, unix_time(), mdns);
        self.reader.take().into_iter().for_each(Waker::wake);
    }

    fn deadline(&self) -> Option<Time> {
        self.core.deadline()
    }

    fn close(&mut self, _: Time, _: &mut Mdns) {
        self.is_closed = true;
    }
}
