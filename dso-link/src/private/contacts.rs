//! The servers that are being browsed, and their instances as one set.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use dso_core::Name;
use dso_core::browse::{Event, Instance, Skipped};

use super::names::Directory;
use super::sightings::Sighting;
use crate::pairing::{Pairing, Secret};

/// Names one contact of a finder, and never a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ContactId(u64);

/// A private server to browse, with Push and in `local.`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contact {
    /// What to call it from now on.
    pub id: ContactId,
    /// Where it is.
    pub address: SocketAddr,
    /// The pre-shared key. Each connection gives its [`identity`](super::identity) at that time.
    pub secret: Secret,
}

/// Something that a finder's host must do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FinderAction {
    /// Start browsing there, and give each event to [`Finder::handle_event`](super::Finder::handle_event).
    Open(Contact),
    /// Stop that.
    Close(ContactId),
    /// Tell every contact's client that the network has changed.
    NetworkChanged,
}

#[derive(Debug, Default)]
pub(super) struct Contacts {
    all: BTreeMap<ContactId, Attempt>,
    last_id: u64,
    /// Those that the host has yet to open, and to close.
    unopened: BTreeSet<ContactId>,
    unclosed: Vec<ContactId>,
    /// What the application knows, and the instances that may differ from that.
    told: BTreeMap<Key, Instance>,
    dirty: BTreeSet<Key>,
    skipped: Option<Skipped>,
}

/// The peer's name, the instance's in lower case, and its domain.
type Key = (String, String, Name);

#[derive(Debug)]
struct Attempt {
    pairing: Pairing,
    address: SocketAddr,
    progress: Progress,
    instances: BTreeMap<Key, Instance>,
}

#[derive(Debug, Default)]
struct Progress {
    /// All addresses of a server are tried at once, and the first that works is kept.
    is_chosen: bool,
    is_live: bool,
    /// Whether it has all the instances that its server had at the start.
    is_settled: bool,
    /// Whether it has failed since the link was last asked about it.
    is_doubted: bool,
}

impl Contacts {
    pub(super) fn handle_event(&mut self, id: ContactId, event: Event) {
        let Some(Attempt { pairing, progress, instances, .. }) = self.all.get_mut(&id) else { return };
        let key = |it: &Instance| (pairing.name.clone(), it.name.to_ascii_lowercase(), it.service.domain().clone());
        match event {
            Event::Up(mut instance) | Event::Change(mut instance) => {
                instance.peer = Some(pairing.name.clone());
                self.dirty.insert(key(&instance));
                instances.insert(key(&instance), instance);
            }
            Event::Down(instance) => self.dirty.extend(instances.remove_entry(&key(&instance)).map(|(key, _)| key)),
            Event::Status(status) => {
                (progress.is_live, progress.is_doubted) = (status.is_live(), status.failure().is_some());
                if progress.is_live && !std::mem::replace(&mut progress.is_chosen, true) {
                    self.close_rivals(id);
                }
                self.review();
            }
            Event::Settled => {
                progress.is_settled = true;
                self.review();
            }
            Event::Skipped(skipped) => self.skipped = Some(skipped),
            _ => {}
        }
    }

    /// The sightings of servers that have stopped answering since the last call.
    pub(super) fn doubted<'a>(&mut self, sighted: &'a [Sighting]) -> Vec<&'a Sighting> {
        let mut doubted = Vec::new();
        for attempt in self.all.values_mut() {
            if std::mem::take(&mut attempt.progress.is_doubted) && attempt.progress.is_chosen {
                doubted.extend(sighted.iter().filter(|sighting| attempt.is_at(sighting)));
            }
        }
        doubted
    }

    /// A connection that works outlasts its server's names, which change with each interval.
    pub(super) fn reconcile(&mut self, directory: &Directory, sighted: &[Sighting]) {
        let is_wanted = |attempt: &Attempt| {
            directory.pairings().any(|pairing| pairing.secret == attempt.pairing.secret)
                && (attempt.progress.is_live || sighted.iter().any(|sighting| attempt.is_at(sighting)))
        };
        let unwanted = Vec::from_iter(self.all.iter().filter(|(_, it)| !is_wanted(it)).map(|(id, _)| *id));
        unwanted.into_iter().for_each(|id| self.close(id));
        // The other addresses of a host that is reached. A server that has moved has a new host, without that address.
        let is_reached = |sighting: &&Sighting| self.all.values().any(|it| it.progress.is_chosen && it.is_at(sighting));
        let reached = BTreeSet::from_iter(sighted.iter().filter(is_reached).map(|sighting| &sighting.srv));
        let spare = BTreeSet::from_iter(sighted.iter().filter(|it| reached.contains(&it.srv)).map(Sighting::key));
        for sighting @ Sighting { pairing, address, .. } in sighted {
            if !spare.contains(&sighting.key()) && !self.all.values().any(|attempt| attempt.is_at(sighting)) {
                let (pairing, address, (progress, instances)) = (pairing.clone(), *address, Default::default());
                self.last_id += 1;
                self.all.insert(ContactId(self.last_id), Attempt { pairing, address, progress, instances });
                self.unopened.insert(ContactId(self.last_id));
            }
        }
    }

    pub(super) fn poll_action(&mut self) -> Option<FinderAction> {
        self.unclosed.pop().map(FinderAction::Close).or_else(|| {
            let (&id, Attempt { pairing, address, .. }) = self.all.get_key_value(&self.unopened.pop_first()?)?;
            Some(FinderAction::Open(Contact { id, address: *address, secret: pairing.secret.clone() }))
        })
    }

    pub(super) fn poll_event(&mut self) -> Option<Event> {
        while let Some(key) = self.dirty.pop_first() {
            let Some(instance) = self.current(&key).cloned() else {
                match self.told.remove(&key) {
                    Some(instance) => return Some(Event::Down(instance)),
                    None => continue,
                }
            };
            match self.told.insert(key, instance.clone()) {
                None => return Some(Event::Up(instance)),
                Some(before) if before != instance => return Some(Event::Change(instance)),
                Some(_) => {}
            }
        }
        self.skipped.take().map(Event::Skipped)
    }

    /// Of a peer's servers that have the instance, the latest that answers has the word.
    fn current(&self, key: &Key) -> Option<&Instance> {
        // The connection to a server's old address takes most of a minute to fail.
        let is_overtaken = |id: &ContactId, attempt: &Attempt| {
            let mut later = self.all.range(id..).skip(1).map(|(_, later)| later);
            later.any(|it| it.progress.is_settled && it.progress.is_live && it.is_rival_of(attempt))
        };
        let holders = self.all.iter().filter(|(id, it)| it.instances.contains_key(key) && !is_overtaken(id, it));
        holders.max_by_key(|(_, attempt)| attempt.progress.is_live)?.1.instances.get(key)
    }

    fn review(&mut self) {
        self.dirty.extend(self.all.values().flat_map(|attempt| attempt.instances.keys().cloned()));
    }

    fn close_rivals(&mut self, id: ContactId) {
        let Some(winner) = self.all.get(&id) else { return };
        let rivals = self.all.iter().filter(|(_, it)| !it.progress.is_chosen && it.is_rival_of(winner));
        Vec::from_iter(rivals.map(|(other, _)| *other)).into_iter().for_each(|other| self.close(other));
    }

    fn close(&mut self, id: ContactId) {
        self.review();
        self.all.remove(&id);
        if !self.unopened.remove(&id) {
            self.unclosed.push(id);
        }
    }
}

impl Attempt {
    /// Whether it is for the same server, by any address. A peer may have several, each with a port of its own.
    fn is_rival_of(&self, other: &Self) -> bool {
        self.address.port() == other.address.port() && self.pairing.secret == other.pairing.secret
    }

    fn is_at(&self, sighting: &Sighting) -> bool {
        self.address == sighting.address && self.pairing.secret == sighting.pairing.secret
    }
}
