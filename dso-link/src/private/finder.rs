//! Browsing the private servers of all peers as one (sections 3.5 to 3.7).

use std::time::Duration;

use dso_core::Time;
use dso_core::browse::Event;
use dso_core::client::Status;
use dso_core::internal::{earliest, link_status};

use super::contacts::{ContactId, Contacts, FinderAction};
use super::names::Directory;
use super::sightings::{Method, Sightings};
use crate::Mdns;
use crate::mdns::GROUP_V4;
use crate::pairing::Pairings;

/// By then a peer that was there at the start has had two queries to answer.
const SETTLING: Duration = Duration::from_secs(2);

/// Finds the private servers of paired devices, and merges what browsing each of them yields.
///
/// Its host browses each [`Contact`](super::Contact) with a client and a browser of its own. Call
/// [`advance`](Self::advance) after any call to it or to the engine. Events and actions are worked out as they are
/// taken, so they never pile up.
#[derive(Debug)]
pub struct Finder {
    directory: Directory,
    sightings: Sightings,
    contacts: Contacts,
    /// The engine's network, and whether it had a link, at the last call.
    place: Option<(u64, bool)>,
    has_moved: bool,
    status: Option<Status>,
    is_outdated: bool,
    now: Time,
    /// `None` once that has been told.
    settles: Option<Time>,
}

impl Finder {
    /// A finder for these peers.
    pub fn new(now: Time, pairings: Pairings, method: Method) -> Self {
        let (contacts, place, has_moved, status, is_outdated) = Default::default();
        let (directory, sightings, settles) = (Directory::new(pairings), Sightings::new(method), Some(now + SETTLING));
        Self { directory, sightings, contacts, place, has_moved, status, is_outdated, now, settles }
    }

    /// Replaces the pairings. The instances of those that are left out go down.
    pub fn set_pairings(&mut self, pairings: Pairings) {
        self.directory = Directory::new(pairings);
    }

    /// Takes an event of a contact's browser.
    pub fn handle_event(&mut self, id: ContactId, event: Event) {
        self.is_outdated |= matches!(event, Event::Status(_));
        self.contacts.handle_event(id, event);
    }

    /// When to call [`advance`](Self::advance) at the latest.
    pub fn deadline(&self) -> Option<Time> {
        earliest([Some(self.directory.deadline(self.now)), self.settles.filter(|settles| *settles > self.now)])
    }

    /// Takes the engine's news.
    pub fn advance(&mut self, now: Time, unix_time: u64, mdns: &mut Mdns) {
        self.now = self.now.max(now);
        if self.directory.update(unix_time) {
            self.sightings.start_over(&self.directory, mdns);
            self.is_outdated = true;
        }
        self.is_outdated |= self.sightings.follow(&self.directory, mdns);
        let (network, has_link) = (mdns.whereabouts(), mdns.interfaces().next().is_some());
        let before = self.place.replace((network, has_link));
        self.has_moved |= before.is_some_and(|(old, _)| old != network);
        if before.is_none_or(|(_, had_link)| had_link != has_link) {
            self.status = Some(link_status(now, has_link.then_some(GROUP_V4)));
        }
        if std::mem::take(&mut self.is_outdated) || before != self.place {
            let sighted = self.sightings.survey(now, &self.directory, mdns);
            // A server that does not answer may be gone, which the link would take two minutes to show.
            self.contacts.doubted(&sighted).into_iter().for_each(|sighting| mdns.reconfirm(now, &sighting.srv));
            self.contacts.reconcile(&self.directory, &sighted);
        }
    }

    /// The next thing to do.
    pub fn poll_action(&mut self) -> Option<FinderAction> {
        let moved = std::mem::take(&mut self.has_moved).then_some(FinderAction::NetworkChanged);
        moved.or_else(|| self.contacts.poll_action())
    }

    /// The next event. Each instance has the name of its peer, and a status is that of the link.
    pub fn poll_event(&mut self) -> Option<Event> {
        let settled = || self.settles.take_if(|settles| *settles <= self.now).map(|_| Event::Settled);
        self.status.take().map(Event::Status).or_else(|| self.contacts.poll_event()).or_else(settled)
    }
}
