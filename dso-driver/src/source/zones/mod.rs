//! Zones as a source.

mod builder;
mod lobby;
mod peers;
mod primary;
mod storage;
mod timer;
mod writer;

use std::collections::{BTreeMap, BTreeSet};
use std::mem::{Discriminant, discriminant};
use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard, mpsc};
use std::thread::JoinHandle;
use std::{fmt, io};

use dso_core::server::{Limit, Ports};
use dso_core::{Name, Record, Refusal, View};
use dso_zone::registrar::{PageError, Registrar};
use dso_zone::{Catalog, CatalogError, Denial, Handling, Key, Reply, Revision, Transfer, Zone, ZoneError};

pub use self::builder::ZonesBuilder;
use self::lobby::Lobby;
use self::peers::{Letter, Mailbox};
pub use self::storage::{Entry, Storage, Stored};
use self::timer::Timer;
use self::writer::{Change, Job, Writer};
use super::{Caller, Feed, Request, Source, Watch};
use crate::io::unix_time;
use crate::lock;
use crate::throttle::Throttle;

/// Transfers of more than one message that may be under way. Each holds a version of its zone.
const MAX_TRANSFERS: usize = 256;

/// Serves zones: answers queries, carries out UPDATE, pushes each change, and transfers them. Clones share them.
///
/// A `ZonesBuilder` adds storage, a registrar, primaries to follow and secondaries to notify. When the last clone is
/// dropped, that waits for the changes that are being stored.
#[derive(Clone)]
pub struct Zones {
    handle: Arc<Handle>,
}

/// Why zones cannot be started, or reloaded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ZonesError {
    /// The zones, keys and rules do not fit together.
    #[error(transparent)]
    Catalog(#[from] CatalogError),
    /// The edits to a zone's file do not go with the updates that the zone has had.
    #[error("the edits to the file of {origin:#} are not applied, since with the updates that it has had, {error}")]
    #[non_exhaustive]
    Edit {
        /// The zone.
        origin: Name,
        /// What would be wrong.
        error: ZoneError,
    },
    /// No zone with this origin was given as a file.
    #[error("this server is not the primary of {0:#}")]
    NotPrimary(Name),
    /// A zone is to be followed, and the storage has it as a primary's, perhaps with updates that nothing else has.
    #[error("{0:#} is stored with this server as its primary, and following it would discard that")]
    WasPrimary(Name),
    /// A zone is to be followed over TLS by DS records, and none of them is its own.
    #[error("none of the DS records that were given is for the zone {0:#}")]
    NoPin(Name),
    /// The storage failed.
    #[error("{0}")]
    Storage(io::Error),
    /// The storage has given back something else than it was given.
    #[error("the storage is damaged: {0}")]
    Page(#[from] PageError),
    /// The system has no threads or random numbers for it.
    #[error("cannot start serving the zones: {0}")]
    System(#[from] io::Error),
}

/// The application's hold on the threads.
struct Handle {
    shared: Arc<Shared>,
    /// What each zone's file held when it was last taken over.
    files: Mutex<BTreeMap<Name, Zone>>,
    writer: Option<JoinHandle<()>>,
}

struct Shared {
    catalog: RwLock<Catalog>,
    /// Only the writer uses it, and holds it for as long as a commit takes.
    registrar: Mutex<Registrar>,
    feed: Feed,
    log: Throttle<Topic>,
    writer: Writer,
    timer: Timer,
    peers: Mailbox,
    lobby: Lobby,
    secondaries: BTreeMap<Name, BTreeSet<SocketAddr>>,
    /// Each transfer that is under way holds a clone.
    transfers: Arc<()>,
    failed_refreshes: Mutex<BTreeMap<Name, u64>>,
    failed_commits: AtomicU64,
    registrations: AtomicUsize,
    reached: Mutex<BTreeMap<Limit, u64>>,
}

/// The kinds of warning, each of which is throttled by itself.
#[derive(PartialEq, Eq, Hash)]
enum Topic {
    Denial(Discriminant<Denial>),
    Limit(Limit),
    Backlog,
    Storage,
    Links,
    Zone(Name),
}

impl Zones {
    /// Takes over a catalog, with its keys and its rules, and keeps it in memory. For a registrar, use a `ZonesBuilder`.
    pub fn new(catalog: Catalog) -> Self {
        let files = Mutex::new(catalog.zones().map(|zone| (zone.origin().clone(), zone.clone())).collect());
        let shared = Shared::new(Registrar::new(&catalog), catalog, BTreeMap::new());
        Self { handle: Arc::new(Handle { shared, files, writer: None }) }
    }

    /// A zone as it is being served now. There is none for one that has not come from its primary, or has expired.
    pub fn zone(&self, origin: &Name) -> Option<Zone> {
        let catalog = self.shared().read();
        catalog.zone(origin).filter(|_| catalog.is_available(origin)).cloned()
    }

    /// How often a primary has failed to refresh a followed zone.
    pub fn failed_refreshes(&self, origin: &Name) -> u64 {
        lock(&self.shared().failed_refreshes).get(origin).copied().unwrap_or(0)
    }

    /// How often the storage has failed to commit.
    pub fn failed_commits(&self) -> u64 {
        self.shared().failed_commits.load(Relaxed)
    }

    /// The hosts that have registered a name, and still hold it.
    pub fn registrations(&self) -> usize {
        self.shared().registrations.load(Relaxed)
    }

    /// How often `limit` was reached, if it is one of a registrar's.
    pub fn times_reached(&self, limit: Limit) -> u64 {
        lock(&self.shared().reached).get(&limit).copied().unwrap_or(0)
    }

    /// Makes `records` all that is imported from `link` into `origin`, which is one of the registrar's own zones. It
    /// does not wait for the storage.
    ///
    /// [`Registrar::set_imported`] says which of them the zone gets. None outlasts a restart.
    pub fn set_imported(&self, origin: &Name, link: &str, records: Vec<Record>) {
        self.shared().writer.import(self.shared(), origin, link, records);
    }

    /// Takes the new content of a zone's file, and makes its edits as one change. Says whether the zone has changed.
    ///
    /// It blocks until the change is stored. After an error, the same edits are tried again with the next content.
    pub fn reload(&self, file: &Zone) -> Result<bool, ZonesError> {
        let (origin, mut files) = (file.origin(), lock(&self.handle.files));
        let earlier = files.get_mut(origin).ok_or_else(|| ZonesError::NotPrimary(origin.clone()))?;
        let mut edits = Revision::of(earlier.clone());
        edits.replace(file).map_err(|error| ZonesError::Edit { origin: origin.clone(), error })?;
        if edits.steps().len() == 0 {
            return Ok(false);
        }
        let (latest, (done, outcome)) = (edits.zone().clone(), mpsc::channel());
        self.shared().writer.submit(self.shared(), Job::Edit(edits, done));
        let has_changed =
            outcome.recv().map_err(|_| ZonesError::Storage(io::Error::other("the storage has stopped")))??;
        *earlier = latest;
        Ok(has_changed)
    }

    /// Replaces the keys, among which must be all that the rules name. A followed zone takes the one with its key's name.
    pub fn set_keys(&self, keys: Vec<Key>) -> Result<(), CatalogError> {
        self.shared().write().set_keys(keys.clone())?;
        self.shared().peers.post(Letter::Keys(keys));
        Ok(())
    }

    fn shared(&self) -> &Shared {
        &self.handle.shared
    }
}

impl Source for Zones {
    fn feed(&self) -> &Feed {
        &self.shared().feed
    }

    fn listening(&self, ports: Ports) {
        let (done, outcome) = mpsc::channel();
        self.shared().writer.submit(self.shared(), Job::Listen(ports, done));
        // The server has no clients yet, and its first must be able to find the registrar.
        _ = outcome.recv();
        // RFC 1996 section 4.1.
        let shared = self.shared();
        shared
            .secondaries
            .keys()
            .filter(|origin| shared.read().is_available(origin))
            .for_each(|it| shared.announce(it));
    }

    fn watch(&self, watch: Watch) {
        // The answer is given under the lock, which puts it in order with the changes.
        let mut catalog = self.shared().write();
        if !catalog.admits(watch.view(), watch.question()) {
            return watch.refuse(Refusal::Forbidden);
        }
        match catalog.watch(watch.question()) {
            Ok(records) => watch.answer(records),
            Err(refusal) => watch.refuse(refusal),
        }
    }

    fn unwatch(&self, watch: &Watch) {
        let mut catalog = self.shared().write();
        if catalog.admits(watch.view(), watch.question()) {
            catalog.unwatch(watch.question());
        }
    }

    fn request(&self, request: Request) {
        let (shared, sender) = (self.shared(), client(request.caller()).with_response_limit(request.response_limit()));
        let handling = shared.read().handle(request.message(), &sender, unix_time());
        shared.dispatch(request, handling);
    }

    fn view(&self, caller: &Caller) -> View {
        self.shared().read().view(&client(caller))
    }
}

impl fmt::Debug for Zones {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.shared().read().zones()).finish()
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.shared.peers.post(Letter::Stop);
        self.shared.lobby.close();
        self.shared.timer.stop();
        self.shared.writer.close();
        // Its panic has been reported already.
        _ = self.writer.take().map(JoinHandle::join);
    }
}

impl Shared {
    fn new(registrar: Registrar, catalog: Catalog, secondaries: BTreeMap<Name, BTreeSet<SocketAddr>>) -> Arc<Self> {
        let (feed, log, writer, peers, lobby, transfers, failed_refreshes, failed_commits, reached) =
            Default::default();
        Arc::new_cyclic(|shared| Self {
            catalog: RwLock::new(catalog),
            registrations: registrar.hosts().into(),
            registrar: Mutex::new(registrar),
            feed,
            log,
            writer,
            timer: Timer::new(shared.clone()),
            peers,
            lobby,
            secondaries,
            transfers,
            failed_refreshes,
            failed_commits,
            reached,
        })
    }

    fn dispatch(&self, request: Request, handling: Handling) {
        let change = |change, request| self.writer.submit(self, Job::Change(Box::new(change), request));
        let check = |what: &str, had_room: bool| {
            if !had_room {
                self.log.warn(Topic::Backlog, format_args!("refused a request, since too many wait for the {what}"));
            }
        };
        let post = |letter| check("primaries", self.peers.post_request(letter));
        match handling {
            Handling::Reply(reply) => self.reply(request, reply),
            Handling::Transfer(transfer) => self.transfer(request, transfer),
            Handling::Update(update) => change(Change::Update(update), request),
            Handling::Register(registration) => change(Change::Register(registration), request),
            Handling::Confirm(registration) => check("neighbour table", self.lobby.enter(registration, request)),
            Handling::Forward(forward) => post(Letter::Forward(Box::new(forward), request)),
            Handling::Notify(notification) => post(Letter::Notify(Box::new(notification), request)),
        }
    }

    fn reply(&self, request: Request, reply: Reply) {
        if let Some(denial) = reply.denial {
            let line = format_args!("refused a request from {}: {denial}", request.caller().address());
            let topic = match denial {
                Denial::Limit(limit) => {
                    *lock(&self.reached).entry(limit).or_default() += 1;
                    Topic::Limit(limit)
                }
                _ => Topic::Denial(discriminant(&denial)),
            };
            self.log.warn(topic, line);
        }
        if let Some(response) = reply.response {
            request.respond(response);
        }
    }

    fn transfer(&self, request: Request, mut transfer: Transfer) {
        let permit = self.transfers.clone();
        if Arc::strong_count(&permit) > MAX_TRANSFERS + 1 {
            return self.reply(request, transfer.decline());
        }
        request.respond_with(std::iter::from_fn(move || {
            let _held = &permit;
            transfer.next_message(unix_time())
        }));
    }

    fn announce(&self, origin: &Name) {
        if self.secondaries.contains_key(origin) {
            self.peers.post(Letter::Changed(origin.clone()));
        }
    }

    fn read(&self) -> RwLockReadGuard<'_, Catalog> {
        self.catalog.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, Catalog> {
        self.catalog.write().unwrap_or_else(PoisonError::into_inner)
    }
}

fn client(caller: &Caller) -> dso_zone::Caller<'_> {
    let client = dso_zone::Caller::new(caller.address().ip(), caller.transport());
    client
        .with_certified_names(caller.certified_names())
        .with_xot(caller.is_xot)
        .with_interface(caller.interface().unwrap_or(0))
}
