//! The domains that a browser looks in: one that was named, or those that the network recommends (RFC 6763 section 11).

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use super::{Action, Service};
use crate::client::Status;
use crate::{Interface, Name, Question, Record, RecordSet, Type};

/// The labels under which domains are recommended, those for browsing unasked first. The default domain is among them.
const KINDS: [&str; 2] = ["lb", "b"];
const MAX_DOMAINS: usize = 64;

#[derive(Debug)]
pub(super) struct Domains {
    service: Service,
    /// The names under which recommendations are sought, unless the service's own domain is the only one.
    bases: Option<Vec<Name>>,
    /// The PTR records that recommend domains, and those that list instances, by their owners.
    advice: BTreeMap<Name, Pointers>,
    listings: BTreeMap<Name, Pointers>,
    /// The names whose watches are to begin or to end.
    due: BTreeMap<Name, bool>,
}

#[derive(Debug)]
struct Pointers {
    status: Status,
    targets: Option<Vec<Name>>,
}

/// The names under which a network recommends its domains by unicast: the search domains, and the reverse name of each
/// subnet that is neither link-local nor loopback.
pub fn enumeration_bases(search: impl IntoIterator<Item = Name>, interfaces: &[Interface]) -> Vec<Name> {
    let subnets = interfaces.iter().flat_map(|interface| &interface.addresses);
    let routed = subnets.filter(|subnet| !subnet.is_link_local() && !subnet.address().is_loopback());
    let mut seen = BTreeSet::new();
    let all = search.into_iter().chain(routed.map(|subnet| Name::reverse(subnet.network().address())));
    all.filter(|base| !base.is_root() && seen.insert(base.clone())).collect()
}

impl Domains {
    pub(super) fn new(service: Service) -> Self {
        let (bases, advice, listings, due) = Default::default();
        let mut domains = Self { service, bases, advice, listings, due };
        domains.review();
        domains
    }

    pub(super) fn service(&self) -> &Service {
        &self.service
    }

    pub(super) fn set_bases(&mut self, bases: Vec<Name>) {
        self.bases = Some(bases);
        self.review();
    }

    pub(super) fn poll_action(&mut self) -> Option<Action> {
        let (name, is_wanted) = self.due.pop_first()?;
        let question = Question::new(name, Type::PTR);
        if is_wanted {
            return Some(Action::Watch(question));
        }
        self.review();
        Some(Action::Unwatch(question))
    }

    pub(super) fn has(&self, question: &Question) -> bool {
        let is_held = self.listings.contains_key(&question.name) || self.advice.contains_key(&question.name);
        is_held && *question == Question::new(question.name.clone(), Type::PTR)
    }

    pub(super) fn set_status(&mut self, question: &Question, status: &Status) {
        self.find(question).into_iter().for_each(|pointers| pointers.status = status.clone());
    }

    /// Takes a whole set.
    pub(super) fn set_records(&mut self, question: &Question, records: &RecordSet) {
        if let Some(pointers) = self.find(question) {
            pointers.targets = Some(records.iter().filter_map(Record::as_ptr).collect());
            self.review();
        }
    }

    /// The instances that any domain lists.
    pub(super) fn targets(&self) -> BTreeSet<Name> {
        self.listings.values().flat_map(|listing| listing.targets.iter().flatten()).cloned().collect()
    }

    /// Whether no first set is still awaited. Among several domains, one that has failed is not.
    pub(super) fn is_known(&self) -> bool {
        let is_known = |it: &Pointers| it.targets.is_some() || self.bases.is_some() && it.status.failure().is_some();
        self.listings.values().chain(self.advice.values()).all(is_known)
    }

    /// That of a stale domain, or else of a live one. Having no link, or no advice, is a failure only if that leaves
    /// nowhere to look.
    pub(super) fn status(&self) -> &Status {
        let rank = |(name, listing): &(&Name, &Pointers)| match (&listing.status, name.is_local()) {
            (Status::Stale { .. }, false) => 0,
            (Status::Live { .. }, false) => 1,
            (Status::Live { .. }, true) => 2,
            (Status::Connecting, _) => 3,
            (Status::Stale { .. }, true) => 4,
        };
        let worst = self.listings.iter().min_by_key(rank).map(|(_, listing)| listing);
        let advisor = || self.advice.values().min_by_key(|it| (!it.status.is_live(), it.status.failure().is_some()));
        worst.or_else(advisor).map_or(&Status::Connecting, |pointers| &pointers.status)
    }

    fn find(&mut self, question: &Question) -> Option<&mut Pointers> {
        self.listings.get_mut(&question.name).or_else(|| self.advice.get_mut(&question.name))
    }

    fn review(&mut self) {
        let bases = self.bases.iter().flatten();
        let under = |kind| {
            bases.clone().filter_map(move |base| Name::from_labels([kind, "_dns-sd", "_udp"]).ok()?.join(base).ok())
        };
        let sought: Vec<_> = KINDS.into_iter().flat_map(under).collect();
        let advised = sought.iter().filter_map(|name| self.advice.get(name)?.targets.as_ref()).flatten();
        // A domain of its own is where it looks for certain. With bases, that is the link if the link is among them.
        let own = Some(self.service.domain()).filter(|own| self.bases.as_ref().is_none_or(|all| all.contains(own)));
        let mut listed = BTreeSet::new();
        for domain in own.into_iter().chain(advised).filter(|domain| self.bases.is_none() || !domain.is_root()) {
            if listed.len() < MAX_DOMAINS {
                listed.extend(self.service.name().moved(self.service.domain(), domain));
            }
        }
        follow(&mut self.advice, sought.into_iter().collect(), &mut self.due);
        follow(&mut self.listings, listed, &mut self.due);
    }
}

fn follow(held: &mut BTreeMap<Name, Pointers>, wanted: BTreeSet<Name>, due: &mut BTreeMap<Name, bool>) {
    for (name, _) in held.extract_if(.., |name, _| !wanted.contains(name)) {
        if due.remove(&name).is_none() {
            due.insert(name, false);
        }
    }
    for name in wanted {
        // A watch whose end is still to be told would not send its records again, so it is left to end first.
        if !held.contains_key(&name) && !due.contains_key(&name) {
            held.insert(name.clone(), Pointers { status: Status::Connecting, targets: None });
            due.insert(name, true);
        }
    }
}
