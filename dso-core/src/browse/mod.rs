//! Browsing for the instances of a service, each resolved and kept current (DNS-SD, RFC 6763).
//!
//! A [`Browser`] says which questions it needs watched, and does not care who watches them. With a
//! [`Client`](crate::Client), this joins the two:
//!
//! ```
//! use std::collections::BTreeMap;
//!
//! use dso_core::browse::{Action, Browser, Service};
//! use dso_core::client::Delivery;
//! # let (mut client, now) = (dso_core::Client::new(Default::default(), [0; 32]), dso_core::Time::default());
//!
//! let mut browser = Browser::new(Service::new("_ipp._tcp", "example.com".parse()?)?);
//! let mut subscriptions = BTreeMap::new();
//!
//! // In each turn of the event loop:
//! loop {
//!     while let Some(update) = client.poll_update() {
//!         browser.handle_update(&update);
//!     }
//!     match browser.poll_action() {
//!         Some(Action::Watch(question)) => {
//!             subscriptions.insert(question.clone(), client.subscribe_with(now, question, Delivery::Each));
//!         }
//!         Some(Action::Unwatch(question)) => client.unsubscribe(now, subscriptions.remove(&question).unwrap()),
//!         None => break,
//!     }
//! }
//! while let Some(event) = browser.poll_event() {
//!     println!("{event:?}");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod answer;
mod domains;
mod instance;
pub(crate) mod offer;
mod service;
mod watches;

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;
use core::task::Poll;

use self::answer::Answer;
use self::domains::Domains;
pub use self::domains::enumeration_bases;
pub use self::instance::{Instance, Txt};
pub use self::offer::{HostLabel, HostLabelError, Offer, OfferError};
pub use self::service::{Service, ServiceError};
pub use self::watches::Action;
use self::watches::Watches;
use crate::client::{Status, Update};
use crate::{Name, Question, RecordSet, Type};

/// Turns the PTR, SRV, TXT and address records of a service into [`Event`]s about its instances.
///
/// An instance is there for as long as it has a PTR record and an SRV record whose target is not `.`. It comes up once
/// its host has an address, or is known to have none, and all its other questions were accepted or have failed.
///
/// Events are worked out as they are taken. So hand in all that has arrived before taking any, and however seldom that
/// is, they are the net difference.
#[derive(Debug)]
pub struct Browser {
    domains: Domains,
    max_instances: usize,
    watches: Watches,
    /// The instances that the PTR records name.
    listed: BTreeMap<Name, Listing>,
    skipped: Skipped,
    /// The instances that may differ from what was told of them.
    dirty: BTreeSet<Name>,
    /// Those that waited for an answer when they were last looked at.
    pending: BTreeSet<Name>,
    told: Told,
}

/// News from a [`Browser`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// Whether changes are arriving. It is stale while any question is, and the instances then stay as they were.
    Status(Status),
    /// An instance has come.
    Up(Instance),
    /// An instance has another host, port, addresses or keys. A new host is shown once its addresses are known.
    Change(Instance),
    /// An instance has gone. This is how it was last seen.
    Down(Instance),
    /// All the instances that were there at the start are up. This comes once.
    Settled,
    /// The number of PTR records that are not followed has changed.
    Skipped(Skipped),
}

/// How many PTR records a [`Browser`] does not follow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Skipped {
    /// Those whose target is not one label of UTF-8 in front of the service's type. Its domain may be any.
    pub invalid: usize,
    /// Those beyond the limit on instances. They are followed as others leave.
    pub excess: usize,
}

#[derive(Debug)]
struct Listing {
    name: String,
    service: Service,
    /// The host whose addresses are watched for it.
    host: Option<Name>,
}

/// What the application knows.
#[derive(Debug, Default)]
struct Told {
    /// The first live status, which is told even if another has replaced it by then.
    first_live: Option<Status>,
    was_live: bool,
    status: Option<Status>,
    instances: BTreeMap<Name, Instance>,
    skipped: Skipped,
    settled: bool,
}

const OF_INSTANCE: [Type; 2] = [Type::SRV, Type::TXT];
const OF_HOST: [Type; 2] = [Type::A, Type::AAAA];

impl Browser {
    /// A browser for up to 1,000 instances, each of which takes up to four watches.
    pub fn new(service: Service) -> Self {
        Self::with_max_instances(service, 1000)
    }

    /// As [`new`](Self::new), with another limit.
    pub fn with_max_instances(service: Service, max_instances: usize) -> Self {
        let (watches, listed, skipped, dirty, pending, told) = Default::default();
        Self { domains: Domains::new(service), max_instances, watches, listed, skipped, dirty, pending, told }
    }

    /// From now on, looks in up to 64 domains that are recommended under `bases` (RFC 6763 section 11), as they come
    /// and go. It goes on looking in the service's own domain only if that is among the bases, as `local.` may be.
    ///
    /// [`enumeration_bases`] gives the usual ones. Call this again when they change.
    pub fn look_under(&mut self, bases: impl IntoIterator<Item = Name>) {
        self.domains.set_bases(bases.into_iter().collect());
        self.list();
    }

    /// The next question to watch, or to stop watching.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.domains.poll_action().or_else(|| self.watches.poll_action())
    }

    /// Takes a client's update. One for a question that the browser does not watch is ignored.
    ///
    /// Subscribe with [`Delivery::Each`](crate::client::Delivery::Each). Otherwise a host with no IPv6 address holds
    /// its instances up for as long as an empty set takes to settle.
    pub fn handle_update(&mut self, update: &Update) {
        self.handle_status(update.question(), update.status());
        self.handle_records(update.question(), update.records(), update.is_settled());
    }

    /// Takes the news of how a question's watch is doing.
    pub fn handle_status(&mut self, question: &Question, status: &Status) {
        if !self.domains.has(question) {
            self.dirty.extend(self.watches.update(question, |answer| answer.set_status(status)));
            return;
        }
        self.domains.set_status(question, status);
        let status = self.domains.status();
        if status.is_live() && !core::mem::replace(&mut self.told.was_live, true) {
            self.told.first_live = Some(status.clone());
        }
    }

    /// Takes all the records that a question has so far. Only a `settled` set, which is a whole one, is ever shown.
    pub fn handle_records(&mut self, question: &Question, records: &RecordSet, settled: bool) {
        if self.domains.has(question) {
            if settled {
                self.domains.set_records(question, records);
                self.list();
            }
            return;
        }
        self.dirty.extend(self.watches.update(question, |answer| answer.set_records(question.rtype, records, settled)));
        if question.rtype == Type::SRV {
            self.follow_host(&question.name);
        }
    }

    /// The next event. A live status comes before the changes that go with it, and a stale one after them.
    pub fn poll_event(&mut self) -> Option<Event> {
        if let Some(status) = self.told.first_live.take() {
            return Some(Event::Status(self.told.status.insert(status).clone()));
        }
        self.poll_status(Status::is_live)
            .or_else(|| self.poll_instance())
            .or_else(|| self.poll_summary())
            .or_else(|| self.poll_status(|status| status.failure().is_some()))
    }

    /// Follows the instances that the PTR records name. At the limit, those that are followed already stay.
    fn list(&mut self) {
        let (mut old, mut listed) = (core::mem::take(&mut self.listed), BTreeMap::new());
        let mut new = Vec::new();
        self.skipped = Skipped::default();
        for target in self.domains.targets() {
            match old.remove_entry(&target) {
                Some((target, listing)) => _ = listed.insert(target, listing),
                None => new.push(target),
            }
        }
        old.into_iter().for_each(|(target, listing)| self.unlist(target, &listing));
        new.retain(|target| match self.domains.service().split_instance(target) {
            Some((name, service)) if listed.len() < self.max_instances => {
                listed.insert(target.clone(), Listing { name, service, host: None });
                true
            }
            other => {
                *if other.is_some() { &mut self.skipped.excess } else { &mut self.skipped.invalid } += 1;
                false
            }
        });
        self.listed = listed;
        for target in new {
            self.watches.acquire(&target, OF_INSTANCE, &target);
            // An instance that has only just left still has its answers.
            self.follow_host(&target);
            self.dirty.insert(target);
        }
    }

    fn unlist(&mut self, target: Name, listing: &Listing) {
        self.watches.release(&target, OF_INSTANCE, &target);
        listing.host.iter().for_each(|host| self.watches.release(host, OF_HOST, &target));
        self.pending.remove(&target);
        match self.told.instances.contains_key(&target) {
            true => self.dirty.insert(target),
            false => self.dirty.remove(&target),
        };
    }

    /// Watches the addresses of the host that an instance's SRV records name now.
    fn follow_host(&mut self, target: &Name) {
        let Some(listing) = self.listed.get_mut(target) else { return };
        let host = self.watches.answer(target, Type::SRV).and_then(Answer::srv).map(|srv| srv.target);
        if host != listing.host {
            listing.host.iter().for_each(|old| self.watches.release(old, OF_HOST, target));
            host.iter().for_each(|new| self.watches.acquire(new, OF_HOST, target));
            listing.host = host;
        }
    }

    fn poll_status(&mut self, is_due: fn(&Status) -> bool) -> Option<Event> {
        let listing = self.domains.status();
        let status = self.watches.stale().filter(|_| listing.is_live()).unwrap_or(listing);
        // Questions that fail for one reason do so at slightly different times, which is no news.
        let is_same = |told: &Status| told == status || told.failure().is_some_and(|it| Some(it) == status.failure());
        (is_due(status) && !self.told.status.as_ref().is_some_and(is_same))
            .then(|| Event::Status(self.told.status.insert(status.clone()).clone()))
    }

    fn poll_instance(&mut self) -> Option<Event> {
        while let Some(target) = self.dirty.pop_first() {
            self.pending.remove(&target);
            match self.resolve(&target) {
                Poll::Pending => _ = self.pending.insert(target),
                Poll::Ready(None) => match self.told.instances.remove(&target) {
                    Some(instance) => return Some(Event::Down(instance)),
                    None => continue,
                },
                Poll::Ready(Some(instance)) => match self.told.instances.insert(target, instance.clone()) {
                    None => return Some(Event::Up(instance)),
                    Some(before) if before != instance => return Some(Event::Change(instance)),
                    Some(_) => continue,
                },
            }
        }
        None
    }

    fn poll_summary(&mut self) -> Option<Event> {
        if core::mem::replace(&mut self.told.skipped, self.skipped) != self.skipped {
            return Some(Event::Skipped(self.skipped));
        }
        let settled = self.domains.is_known() && self.pending.is_empty();
        (settled && !core::mem::replace(&mut self.told.settled, true)).then_some(Event::Settled)
    }

    /// The instance, or that there is none, once that is known.
    fn resolve(&self, target: &Name) -> Poll<Option<Instance>> {
        let Some(listing) = self.listed.get(target) else {
            return Poll::Ready(None);
        };
        let Some(srv) = self.watches.answer(target, Type::SRV).filter(|answer| answer.is_known()) else {
            return Poll::Pending;
        };
        let Some(srv) = srv.srv() else { return Poll::Ready(None) };
        let heard = |name, rtype| self.watches.answer(name, rtype).filter(|answer| !answer.is_awaited());
        let (Some(txt), [Some(v4), Some(v6)]) = (heard(target, Type::TXT), OF_HOST.map(|it| heard(&srv.target, it)))
        else {
            return Poll::Pending;
        };
        let addresses: Vec<_> = v4.addresses().chain(v6.addresses()).collect();
        if addresses.is_empty() && !(v4.is_known() && v6.is_known()) {
            return Poll::Pending;
        }
        let (name, service, txt) = (listing.name.clone(), listing.service.clone(), txt.txt());
        Poll::Ready(Some(Instance { name, service, host: srv.target, port: srv.port, addresses, txt, peer: None }))
    }
}
