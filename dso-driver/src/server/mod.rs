//! The async server.

mod builder;
mod certificates;
mod datagram;
pub(crate) mod listen;
mod shared;
mod worker;

use std::fmt;
use std::marker::PhantomData;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use dso_core::Transport;
use dso_core::server::{Limit, Resource};

pub use self::builder::{ServerBuilder, StartError};
use self::shared::Shared;
use crate::lock;
use crate::runtime::Runtime;
use crate::source::Source;
use crate::tls::{Authorities, Identity, Pin, TlsError};

/// A running server, on threads of its own: DNS over UDP and TCP, and DNS Push over TLS.
///
/// It is a cheap handle. The server shuts down when the last one is dropped.
#[must_use = "dropping a server shuts it down"]
pub struct Server<R> {
    running: Arc<Running>,
    runtime: PhantomData<fn() -> R>,
}

struct Running {
    shared: Arc<Shared>,
    addresses: Vec<SocketAddr>,
    tls_addresses: Vec<SocketAddr>,
}

impl<R: Runtime> Server<R> {
    /// Begins setting up a server for the records of `source`.
    pub fn builder(source: impl Source) -> ServerBuilder<R> {
        ServerBuilder::new(Box::new(source))
    }
}

impl<R> Server<R> {
    /// Where it listens on UDP and TCP, in the order given, with the ports that the system picked.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.running.addresses
    }

    /// Where it listens on TLS.
    pub fn tls_addresses(&self) -> &[SocketAddr] {
        &self.running.tls_addresses
    }

    /// The pin of its certificate's key.
    pub fn pin(&self) -> Pin {
        lock(&self.running.shared.certificates).identity.pin()
    }

    /// Presents this certificate on new connections, and says whether it differs from the one before.
    ///
    /// Open connections stay. After a change, no earlier TLS session can be resumed.
    pub fn set_identity(&self, identity: Identity) -> Result<bool, TlsError> {
        lock(&self.running.shared.certificates).set_identity(identity)
    }

    /// Checks the clients of new connections against these authorities, and says whether they differ from those before.
    ///
    /// Open connections stay, with the names that they have proved. After a change, no earlier TLS session can be resumed.
    pub fn set_client_authorities(&self, authorities: Authorities) -> Result<bool, TlsError> {
        lock(&self.running.shared.certificates).set_clients(authorities)
    }

    /// The number of open connections.
    pub fn connections(&self) -> usize {
        self.running.shared.total(Resource::Connection)
    }

    /// The number of Push subscriptions.
    pub fn subscriptions(&self) -> usize {
        self.running.shared.total(Resource::Subscription)
    }

    /// The number of established LLQs.
    pub fn llqs(&self) -> usize {
        self.running.shared.total(Resource::Llq)
    }

    /// How many ordinary requests, such as queries and UPDATEs, have come over `transport` and gone to the source.
    pub fn requests(&self, transport: Transport) -> u64 {
        self.running.shared.requests(transport).load(Relaxed)
    }

    /// How many changes its source has published.
    pub fn changes(&self) -> u64 {
        self.running.shared.source.feed().changes()
    }

    /// How often `limit` was reached.
    pub fn times_reached(&self, limit: Limit) -> u64 {
        self.running.shared.times_reached(limit)
    }

    /// Stops listening, sends each session a Retry Delay, and waits for the clients to leave, for five seconds at most.
    pub async fn shut_down(&self) {
        self.running.shared.shut_down();
        self.stopped().await;
    }

    /// Waits until the server has stopped. That happens without being asked for only if its source panics.
    pub async fn stopped(&self) {
        std::future::poll_fn(|context| self.running.shared.poll_stopped(context)).await;
    }
}

impl<R> Clone for Server<R> {
    fn clone(&self) -> Self {
        Self { running: self.running.clone(), runtime: PhantomData }
    }
}

impl<R> fmt::Debug for Server<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Running { addresses, tls_addresses, .. } = &*self.running;
        f.debug_struct("Server").field("addresses", addresses).field("tls_addresses", tls_addresses).finish()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.shared.shut_down();
    }
}
