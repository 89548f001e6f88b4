//! The one place where zones change: work out, store, commit, push, and only then reply.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, mpsc};
use std::{io, thread};

use dso_core::server::Ports;
use dso_core::{Interface, Name, Record};
use dso_zone::registrar::{PendingRegistration, Registrar};
use dso_zone::{Effect, PendingUpdate, Reply, Revision};

use super::peers::Letter;
use super::{Entry, Shared, Storage, Topic, ZonesError, unix_time};
use crate::lock;
use crate::source::Request;

/// The most jobs that share a commit, and the most that wait before an UPDATE gets SERVFAIL.
const BATCH: usize = 1024;
const MAX_WAITING: usize = 16 * BATCH;

/// Where to say whether an edit has changed its zone.
type Outcome = mpsc::Sender<Result<bool, ZonesError>>;

pub(super) enum Job {
    Change(Box<Change>, Request),
    /// The edits to a zone's file.
    Edit(Revision, Outcome),
    Transfer(Revision),
    Confirm(Name),
    Expire(Name),
    /// The server's ports, and a sender that is dropped once they are published.
    Listen(Ports, mpsc::Sender<()>),
    Interfaces(Vec<Interface>),
    /// A lease has ended, or an import has come. Every batch sees to both.
    Tend,
}

/// A change that a client asks for.
pub(super) enum Change {
    Update(PendingUpdate),
    Register(PendingRegistration),
}

/// With a storage, jobs wait for a thread of its own, and those that come during one commit share the next. Without
/// one, each is done at once.
#[derive(Default)]
pub(super) struct Writer {
    queue: Mutex<Queue>,
    wake: Condvar,
    /// The latest records of each zone and link, so that a slow disk makes no queue of them.
    imports: Mutex<BTreeMap<(Name, String), Vec<Record>>>,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    has_thread: bool,
    is_closed: bool,
}

/// Jobs that are worked out, and wait for the commit.
struct Batch<'a> {
    registrar: MutexGuard<'a, Registrar>,
    changes: Vec<(Box<Change>, Request, Reply)>,
    edits: Vec<(Revision, bool, Outcome)>,
    transfers: Vec<Revision>,
    /// Whether each of these zones is now expired.
    expiries: BTreeMap<Name, bool>,
    listeners: Vec<mpsc::Sender<()>>,
}

impl Writer {
    pub(super) fn start(shared: &Arc<Shared>, mut storage: Box<dyn Storage>) -> io::Result<thread::JoinHandle<()>> {
        lock(&shared.writer.queue).has_thread = true;
        let shared = shared.clone();
        thread::Builder::new().name("dso-writer".into()).spawn(move || {
            let _closing = Closing(&shared.writer);
            let mut confirmed = BTreeMap::new();
            while let Some(jobs) = shared.writer.next_jobs() {
                let batch = Batch::new(&shared, jobs);
                let stored = batch.store(&mut *storage, &mut confirmed);
                batch.finish(&shared, &stored);
            }
        })
    }

    /// A job that is dropped answers for itself.
    pub(super) fn submit(&self, shared: &Shared, job: Job) {
        let mut queue = lock(&self.queue);
        match job {
            _ if queue.is_closed => {}
            // The lock keeps others from starting on the same version.
            job if !queue.has_thread => Batch::new(shared, vec![job]).finish(shared, &Ok(())),
            Job::Tend if !queue.jobs.is_empty() => {}
            Job::Change(change, request) if queue.jobs.len() >= MAX_WAITING => {
                shared.log.warn(Topic::Storage, format_args!("refused an UPDATE, since too many wait to be stored"));
                shared.reply(request, change.fail());
            }
            job => {
                queue.jobs.push_back(job);
                drop(queue);
                self.wake.notify_one();
            }
        }
    }

    pub(super) fn import(&self, shared: &Shared, origin: &Name, link: &str, records: Vec<Record>) {
        lock(&self.imports).insert((origin.clone(), link.into()), records);
        self.submit(shared, Job::Tend);
    }

    /// The jobs that wait are still done.
    pub(super) fn close(&self) {
        lock(&self.queue).is_closed = true;
        self.wake.notify_one();
    }

    fn next_jobs(&self) -> Option<Vec<Job>> {
        let waiting = self.wake.wait_while(lock(&self.queue), |queue| queue.jobs.is_empty() && !queue.is_closed);
        let jobs = &mut waiting.unwrap_or_else(PoisonError::into_inner).jobs;
        (!jobs.is_empty()).then(|| jobs.drain(..jobs.len().min(BATCH)).collect())
    }
}

/// If the storage panics, no one may be left waiting for it.
struct Closing<'a>(&'a Writer);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        self.0.close();
        lock(&self.0.queue).jobs.clear();
    }
}

impl Change {
    fn fail(&self) -> Reply {
        match self {
            Self::Update(update) => update.fail(),
            Self::Register(registration) => registration.fail(),
        }
    }
}

impl<'a> Batch<'a> {
    fn new(shared: &'a Shared, jobs: Vec<Job>) -> Self {
        let (changes, edits, transfers, expiries, listeners) = Default::default();
        let mut batch = Self { registrar: lock(&shared.registrar), changes, edits, transfers, expiries, listeners };
        let now = unix_time();
        for job in jobs {
            match job {
                Job::Change(change, request) => {
                    let reply = match &*change {
                        Change::Update(update) => batch.registrar.update(update, now),
                        Change::Register(registration) => batch.registrar.register(registration, now),
                    };
                    batch.changes.push((change, request, reply));
                }
                Job::Edit(file, done) => match batch.registrar.edit(&file) {
                    Ok(has_changed) => batch.edits.push((file, has_changed, done)),
                    Err(error) => _ = done.send(Err(ZonesError::Edit { origin: file.zone().origin().clone(), error })),
                },
                Job::Transfer(revision) => batch.transfers.push(revision),
                Job::Confirm(origin) => _ = batch.expiries.insert(origin, false),
                Job::Expire(origin) => _ = batch.expiries.insert(origin, true),
                Job::Listen(ports, done) => {
                    batch.registrar.set_ports(ports);
                    batch.listeners.push(done);
                }
                Job::Interfaces(interfaces) => batch.registrar.set_interfaces(&interfaces),
                Job::Tend => {}
            }
        }
        let imports = std::mem::take(&mut *lock(&shared.writer.imports));
        imports.into_iter().for_each(|((origin, link), records)| batch.registrar.set_imported(&origin, &link, records));
        batch.registrar.handle_timeout(now);
        batch
    }

    /// `confirmed` has the times that are stored already, since each transfer is followed by a confirmation.
    fn store(&self, storage: &mut dyn Storage, confirmed: &mut BTreeMap<Name, u64>) -> io::Result<()> {
        let unix_time = unix_time();
        let current = self
            .expiries
            .iter()
            .filter(|(origin, is_expired)| !**is_expired && confirmed.get(origin) != Some(&unix_time));
        let transferred = self.transfers.iter().map(|revision| revision.zone().origin());
        let current: Vec<_> = current.map(|(origin, _)| origin).chain(transferred).collect();
        let pages = Vec::from_iter(self.registrar.pages());
        let entries: Vec<_> = (self.registrar.revisions().chain(&self.transfers).map(Entry::Revision))
            .chain(pages.iter().map(Entry::Page))
            .chain(self.edits.iter().map(|(file, ..)| Entry::File(file.zone())))
            .chain(current.iter().map(|origin| Entry::Confirmed { origin, unix_time }))
            .collect();
        if !entries.is_empty() {
            storage.commit(&entries)?;
        }
        confirmed.extend(current.into_iter().map(|origin| (origin.clone(), unix_time)));
        Ok(())
    }

    fn finish(mut self, shared: &Shared, stored: &io::Result<()>) {
        let origin = |revision: &Revision| revision.zone().origin().clone();
        let transferred: Vec<_> = self.transfers.iter().map(origin).collect();
        match stored {
            Ok(()) => {
                self.registrar.commit().into_iter().chain(self.transfers).for_each(|revision| commit(shared, revision))
            }
            Err(error) => {
                self.registrar.roll_back();
                shared.failed_commits.fetch_add(1, Relaxed);
                shared
                    .log
                    .warn(Topic::Storage, format_args!("a change was refused, since it cannot be stored: {error}"));
            }
        }
        shared.registrations.store(self.registrar.hosts(), Relaxed);
        shared.timer.set(self.registrar.deadline());
        for (origin, is_expired) in self.expiries {
            let mut catalog = shared.write();
            publish(shared, catalog.set_expired(&origin, is_expired));
        }
        for (change, request, reply) in self.changes {
            shared.reply(request, if stored.is_ok() { reply } else { change.fail() });
        }
        for (_, has_changed, done) in self.edits {
            let copy = |error: &io::Error| ZonesError::Storage(io::Error::new(error.kind(), error.to_string()));
            _ = done.send(stored.as_ref().map(|()| has_changed).map_err(copy));
        }
        transferred.into_iter().for_each(|origin| shared.peers.post(Letter::Committed(origin, stored.is_ok())));
    }
}

/// The change is with every worker before the lock is given up, so whoever is told of it can read what it did.
fn commit(shared: &Shared, revision: Revision) {
    let zone = revision.zone().clone();
    let mut catalog = shared.write();
    // A large zone takes a while to free, which must not happen under the lock.
    let _before = catalog.zone(zone.origin()).cloned();
    catalog.commit(revision).into_iter().for_each(|effect| publish(shared, effect));
    drop(catalog);
    tracing::debug!("{} is now at the serial {}", zone.origin(), zone.serial());
    shared.announce(zone.origin());
}

fn publish(shared: &Shared, effect: Effect) {
    effect.ended.iter().for_each(|(question, refusal)| shared.feed.end(question, *refusal));
    shared.feed.publish(effect.change);
}
