//! What a server's workers have in common.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use dso_core::server::{Ledger, Limit, Resource, Tally};
use dso_core::{Time, Transport};

use super::certificates::Certificates;
use crate::io::Layer;
use crate::lock;
use crate::source::Source;
use crate::source::inbox::{Inbox, Mail};
use crate::throttle::Throttle;

/// Starts TLS with a client, in place of the certificates.
pub(crate) type Handshake = Box<dyn Fn(SocketAddr) -> io::Result<Layer> + Send + Sync>;

pub(super) struct Shared {
    pub(super) source: Box<dyn Source>,
    pub(super) certificates: Mutex<Certificates>,
    pub(super) handshake: Option<Handshake>,
    pub(super) inboxes: Vec<Arc<Inbox>>,
    pub(super) tally: SharedTally,
    pub(super) log: Throttle<Trouble>,
    reached: Mutex<BTreeMap<Limit, u64>>,
    /// By transport.
    requests: [AtomicU64; 3],
    crew: Arc<Mutex<Crew>>,
}

#[derive(Default)]
struct Crew {
    present: usize,
    /// Those who wait for the workers to stop.
    waiting: Vec<Waker>,
}

/// The kinds of warning, each of which is throttled by itself.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Trouble {
    Limit(Limit),
    Accept,
    Tls,
    Violation,
    Stall,
}

/// Makes the limits count across workers.
#[derive(Clone, Debug)]
pub(super) struct SharedTally(Arc<Mutex<Tally>>);

/// Tells of a worker's end, however that comes. The others then stop too, since each has clients that need it.
pub(super) struct Presence {
    pub(super) shared: Arc<Shared>,
    pub(super) inbox: Arc<Inbox>,
    /// Last, so that a worker that counts as stopped no longer holds the source, whose end may have files to close.
    _departure: Departure,
}

struct Departure(Arc<Mutex<Crew>>);

impl Shared {
    pub(super) fn new(source: Box<dyn Source>, certificates: Certificates, tally: Tally, workers: usize) -> Self {
        let inboxes: Vec<Arc<Inbox>> = (0..workers).map(|_| Arc::default()).collect();
        source.feed().attach(inboxes.iter().map(|inbox| inbox.clone() as _));
        let (log, reached, requests, crew) = Default::default();
        let (certificates, tally) = (Mutex::new(certificates), SharedTally(Arc::new(Mutex::new(tally))));
        Self { source, certificates, handshake: None, inboxes, tally, log, reached, requests, crew }
    }

    pub(super) fn layer(&self, client: SocketAddr, transport: Transport) -> io::Result<Layer> {
        match &self.handshake {
            _ if transport != Transport::Tls => Ok(Layer::PLAIN),
            Some(start) => start(client),
            None => {
                let config = lock(&self.certificates).config();
                rustls::ServerConnection::new(config).map(Layer::new).map_err(io::Error::other)
            }
        }
    }

    pub(super) fn note_limit(&self, limit: Limit, client: Option<SocketAddr>) {
        *lock(&self.reached).entry(limit).or_default() += 1;
        match client {
            Some(client) => self.log.warn(Trouble::Limit(limit), format_args!("{client} reached {limit}")),
            None => self.log.warn(Trouble::Limit(limit), format_args!("subscriptions were ended by {limit}")),
        }
    }

    pub(super) fn times_reached(&self, limit: Limit) -> u64 {
        lock(&self.reached).get(&limit).copied().unwrap_or(0)
    }

    pub(super) fn requests(&self, transport: Transport) -> &AtomicU64 {
        &self.requests[transport as usize]
    }

    pub(super) fn total(&self, resource: Resource) -> usize {
        lock(&self.tally.0).total(resource)
    }

    pub(super) fn shut_down(&self) {
        self.inboxes.iter().for_each(|inbox| inbox.push(Mail::ShutDown));
    }

    pub(super) fn poll_stopped(&self, context: &mut Context<'_>) -> Poll<()> {
        let Crew { present, waiting } = &mut *lock(&self.crew);
        if *present == 0 {
            return Poll::Ready(());
        }
        waiting.retain(|other| !other.will_wake(context.waker()));
        waiting.push(context.waker().clone());
        Poll::Pending
    }
}

impl Ledger for SharedTally {
    fn take(&mut self, resource: Resource, address: IpAddr) -> Result<(), Limit> {
        lock(&self.0).take(resource, address)
    }

    fn give_back(&mut self, resource: Resource, address: IpAddr) {
        lock(&self.0).give_back(resource, address);
    }

    fn take_response(&mut self, now: Time, address: IpAddr) -> Result<(), Limit> {
        lock(&self.0).take_response(now, address)
    }
}

impl Presence {
    pub(super) fn new(shared: Arc<Shared>, inbox: Arc<Inbox>) -> Self {
        lock(&shared.crew).present += 1;
        Self { _departure: Departure(shared.crew.clone()), shared, inbox }
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.inbox.close();
        self.shared.shut_down();
    }
}

impl Drop for Departure {
    fn drop(&mut self) {
        let mut crew = lock(&self.0);
        crew.present -= 1;
        let waiting = std::mem::take(&mut crew.waiting);
        drop(crew);
        waiting.into_iter().for_each(Waker::wake);
    }
}
