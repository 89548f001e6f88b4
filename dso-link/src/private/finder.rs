//! Browsing the private servers of all peers as one (sections 3.5 to 3.7).

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use dso_core::browse::{Event, Instance};
use dso_core::internal::{earliest, link_status};
use dso_core::{Name, Time};

use super::names::Directory;
use super::sightings::{Sighting, Sightings};
use crate::Mdns;
use crate::mdns::GROUP_V4;
use crate::pairing::{Pairing, Pairings, Secret};

/// By then a peer that was there at the start has had two queries to answer.
const SETTLING: Duration = Duration::from_secs(2);

/// Finds the private servers of paired devices, and merges what browsing each of them yields.
///
/// Its host browses each [`Contact`] with a client and a browser of its own. Call [`advance`](Self::advance) after any
/// call to it or to the engine. Events and actions are worked out as they are taken, so they never pile up.
#[derive(Debug)]
pub struct Finder {
    directory: Directory,
    sightings: Sightings,
    sighted: Vec<Sighting>,
    contacts: BTreeMap<ContactId, Attempt>,
    last_id: u64,
    /// The contacts that the host has yet to open, and to close.
    unopened: BTreeSet<ContactId>,
    unclosed: Vec<ContactId>,
    /// The instances of contacts that were closed.
    lost: VecDeque<Instance>,
    /// The engine's network when the link was last surveyed, and whether it had a link when that was last told.
    network: Option<u64>,
    had_link: Option<bool>,
    link_news: Option<Event>,
    is_outdated: bool,
    now: Time,
    /// `None` once that has been told.
    settles: Option<Time>,
    deadline: Time,
}

/// How peers are looked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// By listing every instance on the link, which says nothing about who asks.
    #[default]
    Browse,
    /// By asking for the names that the peers would have, among fakes. It saves traffic on a crowded link, and shows
    /// the link as much as publishing does.
    Direct,
}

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
    /// Start browsing there, and give each event to [`Finder::handle_event`].
    Open(Contact),
    /// Stop that.
    Close(ContactId),
}

#[derive(Debug)]
struct Attempt {
    pairing: Pairing,
    address: SocketAddr,
    /// All addresses of a server are tried at once, and the first that works is kept.
    is_chosen: bool,
    is_live: bool,
    /// Whether it has failed since the link was last asked about it.
    is_doubted: bool,
    instances: BTreeMap<(String, Name), Instance>,
}

impl Finder {
    /// A finder for these peers.
    pub fn new(now: Time, pairings: Pairings, method: Method) -> Self {
        let (sighted, contacts, last_id, unopened, unclosed, lost, network, had_link, link_news) = Default::default();
        Self {
            directory: Directory::new(pairings),
            sightings: Sightings::new(method),
            sighted,
            contacts,
            last_id,
            unopened,
            unclosed,
            lost,
            network,
            had_link,
            link_news,
            is_outdated: false,
            now,
            settles: Some(now + SETTLING),
            deadline: now,
        }
    }

    /// Replaces the pairings. The instances of those that are left out go down.
    pub fn set_pairings(&mut self, pairings: Pairings) {
        self.directory = Directory::new(pairings);
    }

    /// Takes an event of a contact's browser, and gives the one for the application, if there is any.
    ///
    /// Take all of [`poll_event`](Self::poll_event) first.
    pub fn handle_event(&mut self, id: ContactId, mut event: Event) -> Option<Event> {
        let attempt = self.contacts.get_mut(&id)?;
        let is_down = matches!(event, Event::Down(_));
        match &mut event {
            Event::Status(status) => {
                (attempt.is_live, attempt.is_doubted) = (status.is_live(), status.failure().is_some());
                self.is_outdated = true;
                if attempt.is_live && !std::mem::replace(&mut attempt.is_chosen, true) {
                    self.close_rivals(id);
                }
                None
            }
            Event::Up(instance) | Event::Change(instance) | Event::Down(instance) => {
                instance.peer = Some(attempt.pairing.name.clone());
                let key = (instance.name.to_ascii_lowercase(), instance.service.domain().clone());
                if is_down {
                    attempt.instances.remove(&key)
                } else {
                    attempt.instances.insert(key, instance.clone())
                };
                Some(event)
            }
            Event::Settled => None,
            _ => Some(event),
        }
    }

    /// When to call [`advance`](Self::advance) at the latest.
    pub fn deadline(&self) -> Option<Time> {
        earliest([Some(self.deadline), self.settles.filter(|settles| *settles > self.now)])
    }

    /// Takes the engine's news.
    pub fn advance(&mut self, now: Time, unix_time: u64, mdns: &mut Mdns) {
        if self.directory.update(unix_time) {
            self.sightings.start_over(&self.directory, mdns);
            self.is_outdated = true;
        }
        (self.now, self.deadline) = (self.now.max(now), self.directory.deadline(now));
        self.is_outdated |= self.sightings.follow(&self.directory, mdns);
        self.is_outdated |= self.network.replace(mdns.whereabouts()) != self.network;
        let has_link = mdns.interfaces().next().is_some();
        if self.had_link.replace(has_link) != self.had_link {
            (self.link_news, self.is_outdated) =
                (Some(Event::Status(link_status(now, has_link.then_some(GROUP_V4)))), true);
        }
        if std::mem::take(&mut self.is_outdated) {
            self.sighted = self.sightings.survey(now, &self.directory, mdns);
            self.reconfirm(now, mdns);
            self.reconcile();
        }
    }

    /// The next thing to do.
    pub fn poll_action(&mut self) -> Option<FinderAction> {
        self.unclosed.pop().map(FinderAction::Close).or_else(|| {
            let (&id, Attempt { pairing, address, .. }) = self.contacts.get_key_value(&self.unopened.pop_first()?)?;
            Some(FinderAction::Open(Contact { id, address: *address, secret: pairing.secret.clone() }))
        })
    }

    /// The next event that comes from no one contact: the link's status, the loss of a peer's instances, or `Settled`.
    pub fn poll_event(&mut self) -> Option<Event> {
        let settled = || self.settles.take_if(|settles| *settles <= self.now).map(|_| Event::Settled);
        self.link_news.take().or_else(|| self.lost.pop_front().map(Event::Down)).or_else(settled)
    }

    /// A server that does not answer may be gone, which the link would take two minutes to show.
    fn reconfirm(&mut self, now: Time, mdns: &mut Mdns) {
        for attempt in self.contacts.values_mut().filter(|attempt| attempt.is_chosen && attempt.is_doubted) {
            attempt.is_doubted = false;
            self.sighted.iter().filter(|it| attempt.is_at(it)).for_each(|it| mdns.reconfirm(now, &it.srv));
        }
    }

    /// A connection that works outlasts its server's names, which change with each interval.
    fn reconcile(&mut self) {
        let is_wanted = |attempt: &Attempt| {
            self.directory.pairings().any(|pairing| pairing.secret == attempt.pairing.secret)
                && (attempt.is_live || self.sighted.iter().any(|sighting| attempt.is_at(sighting)))
        };
        let unwanted = Vec::from_iter(self.contacts.iter().filter(|(_, it)| !is_wanted(it)).map(|(id, _)| *id));
        unwanted.into_iter().for_each(|id| self.close(id));
        for sighting @ Sighting { pairing, address, .. } in &self.sighted {
            let covers = |it: &Attempt| it.is_at(sighting) || it.is_chosen && it.is_for(pairing, *address);
            if !self.contacts.values().any(covers) {
                let (pairing, address, instances) = (pairing.clone(), *address, BTreeMap::new());
                let attempt =
                    Attempt { pairing, address, is_chosen: false, is_live: false, is_doubted: false, instances };
                self.last_id += 1;
                self.contacts.insert(ContactId(self.last_id), attempt);
                self.unopened.insert(ContactId(self.last_id));
            }
        }
    }

    fn close_rivals(&mut self, id: ContactId) {
        let Some(Attempt { pairing, address, .. }) = self.contacts.get(&id) else { return };
        let rivals = self.contacts.iter().filter(|(other, it)| **other != id && it.is_for(pairing, *address));
        Vec::from_iter(rivals.map(|(other, _)| *other)).into_iter().for_each(|other| self.close(other));
    }

    fn close(&mut self, id: ContactId) {
        self.lost.extend(self.contacts.remove(&id).into_iter().flat_map(|attempt| attempt.instances.into_values()));
        if !self.unopened.remove(&id) {
            self.unclosed.push(id);
        }
    }
}

impl Attempt {
    /// Whether it is for the same server, by any address. A peer may have several, each with a port of its own.
    fn is_for(&self, pairing: &Pairing, address: SocketAddr) -> bool {
        self.address.port() == address.port() && self.pairing.secret == pairing.secret
    }

    fn is_at(&self, sighting: &Sighting) -> bool {
        self.address == sighting.address && self.pairing.secret == sighting.pairing.secret
    }
}
