//! Setting a server up.

use std::marker::PhantomData;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::{Arc, mpsc};
use std::{fmt, io, thread};

use dso_core::Transport;
use dso_core::server::{Config, Ports, Tally};
use nix::sys::resource::{Resource, getrlimit};

use super::certificates::Certificates;
use super::listen::Sockets;
use super::shared::{Handshake, Presence, Shared};
use super::worker::Worker;
use super::{Running, Server};
use crate::runtime::Runtime;
use crate::seed;
use crate::source::Source;
use crate::tls::{Authorities, Identity, TlsError};

/// Files that are kept free for all but connections, beside a few for each worker.
const RESERVED_FILES: usize = 64;

/// The settings of a [`Server`] that has yet to start.
#[must_use]
pub struct ServerBuilder<R> {
    source: Box<dyn Source>,
    listeners: Vec<(SocketAddr, Transport)>,
    identity: Option<Identity>,
    clients: Option<Authorities>,
    pub(crate) handshake: Option<Handshake>,
    config: Config,
    threads: Option<NonZeroUsize>,
    runtime: PhantomData<fn() -> R>,
}

/// Why a server did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// It was given no address to listen on.
    #[error("the server has no address to listen on")]
    NoListener,
    /// It cannot listen on an address.
    #[error("cannot listen on {address}: {error}")]
    #[non_exhaustive]
    Listen {
        /// The address, as it was given.
        address: SocketAddr,
        /// What the system said.
        error: io::Error,
    },
    /// Its certificate cannot be made or used.
    #[error(transparent)]
    Tls(#[from] TlsError),
    /// The system has no threads, files or random numbers for it.
    #[error("cannot start the server: {0}")]
    System(#[from] io::Error),
}

impl<R: Runtime> ServerBuilder<R> {
    pub(super) fn new(source: Box<dyn Source>) -> Self {
        let (listeners, identity, clients, handshake, config, threads, runtime) = Default::default();
        Self { source, listeners, identity, clients, handshake, config, threads, runtime }
    }

    /// Listens for plain DNS on UDP and TCP. With port 0, the system picks one that is free for both.
    pub fn listen(mut self, address: impl Into<SocketAddr>) -> Self {
        self.listeners.push((address.into(), Transport::Tcp));
        self
    }

    /// Listens for DNS over TLS, with Push.
    pub fn listen_tls(mut self, address: impl Into<SocketAddr>) -> Self {
        self.listeners.push((address.into(), Transport::Tls));
        self
    }

    /// Presents this certificate. By default the server makes a self-signed one, which clients can trust by its pin.
    pub fn identity(self, identity: Identity) -> Self {
        Self { identity: Some(identity), ..self }
    }

    /// Lets clients present certificates from these authorities. Their names reach the source in each
    /// [`Caller`](crate::source::Caller).
    pub fn client_authorities(self, authorities: Authorities) -> Self {
        Self { clients: Some(authorities), ..self }
    }

    /// Uses these timers and limits, which count across all threads. Connections are also kept below the number of
    /// files that the process may open.
    pub fn config(self, config: Config) -> Self {
        Self { config, ..self }
    }

    /// Runs on this many threads. By default there is one for each core.
    pub fn threads(self, threads: NonZeroUsize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Binds every address, and starts the threads. The server is taking clients when this returns.
    pub fn start(mut self) -> Result<Server<R>, StartError> {
        if self.listeners.is_empty() {
            return Err(StartError::NoListener);
        }
        let workers = self.threads.or_else(|| thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
        let identity = self.identity.map_or_else(|| Identity::self_signed(["localhost", "127.0.0.1", "::1"]), Ok)?;
        let certificates = Certificates::new(identity, self.clients)?;
        let sockets = Sockets::bind(&self.listeners, workers)?;
        let (addresses, tls_addresses) = (sockets[0].addresses(Transport::Tcp)?, sockets[0].addresses(Transport::Tls)?);
        let mut ports = Ports::default();
        (ports.dns, ports.tls) = (public_port(&addresses), public_port(&tls_addresses));
        self.source.listening(ports);

        let limits = &mut self.config.limits;
        let (wanted, room) = (limits.connections, files_to_spare(workers, self.listeners.len())?);
        if wanted > room && wanted != usize::MAX {
            tracing::warn!("the limit on open files leaves room for {room} connections, not {wanted}");
        }
        limits.connections = wanted.min(room);
        let mut shared = Shared::new(self.source, certificates, Tally::new(limits.clone(), seed()?), workers);
        shared.handshake = self.handshake;
        let shared = Arc::new(shared);
        // A worker keeps to these by dropping clients of its own, so each has its part of them.
        (limits.backlog, limits.llq_setups) = (limits.backlog / workers, limits.llq_setups.div_ceil(workers));

        // If a worker fails to start, dropping this stops those that did.
        let running = Running { shared: shared.clone(), addresses, tls_addresses };
        for (inbox, sockets) in shared.inboxes.iter().zip(sockets) {
            let core = dso_core::Server::with_ledger(self.config.clone(), seed()?, shared.tally.clone());
            let (presence, backlog) = (Presence::new(shared.clone(), inbox.clone()), self.config.limits.backlog);
            start_worker(move || Worker::<R>::new(presence, core, backlog, sockets))?;
        }
        Ok(Server { running: Arc::new(running), runtime: PhantomData })
    }
}

impl<R> fmt::Debug for ServerBuilder<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerBuilder").field("listeners", &self.listeners).finish_non_exhaustive()
    }
}

/// That of the first address which other machines can reach, or else of the first.
fn public_port(addresses: &[SocketAddr]) -> Option<u16> {
    addresses.iter().min_by_key(|address| address.ip().is_loopback()).map(SocketAddr::port)
}

fn files_to_spare(workers: usize, listeners: usize) -> io::Result<usize> {
    let files = usize::try_from(getrlimit(Resource::RLIMIT_NOFILE)?.0).unwrap_or(usize::MAX);
    Ok(files.saturating_sub(RESERVED_FILES + workers * (4 + listeners)).max(files / 4))
}

fn start_worker<R: Runtime>(make: impl FnOnce() -> io::Result<Worker<R>> + Send + 'static) -> io::Result<()> {
    let (report, outcome) = mpsc::channel();
    let started = report.clone();
    let task = async move {
        match make() {
            Ok(worker) => {
                _ = started.send(Ok(()));
                worker.run().await;
            }
            Err(error) => _ = started.send(Err(error)),
        }
    };
    thread::Builder::new().name("dso-worker".into()).spawn(move || _ = report.send(R::block_on(task)))?;
    outcome.recv().map_err(io::Error::other)?
}
