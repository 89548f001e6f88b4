//! The names that a host claims, and how it gives way (RFC 9665 section 3.2.5.2).
//!
//! YXDOMAIN does not say which name is taken. So after one, the host registers alone, and then with one instance more
//! each time. Only a name that is really taken is changed.

use std::collections::{BTreeMap, BTreeSet};

use dso_core::Name;
use dso_core::browse::{HostLabel, Offer};

#[derive(Debug)]
pub(super) struct Names {
    pub(super) host: HostLabel,
    /// Each instance under the name that it has now, with the name that it was given.
    offers: Vec<(Name, Offer)>,
    /// How many instances the next update has, while a conflict is being tracked down.
    trial: Option<usize>,
    /// The instances that the registrar may hold. Like all names of instances here, they lack the domain.
    held: BTreeSet<Name>,
}

impl Names {
    pub(super) fn new(host: HostLabel, offers: &[Offer]) -> Self {
        let mut names = Self { host, offers: Vec::new(), trial: None, held: BTreeSet::new() };
        names.set_offers(offers);
        names
    }

    /// An instance that has had to give way keeps its new name.
    pub(super) fn set_offers(&mut self, offers: &[Offer]) {
        let mut earlier = BTreeMap::from_iter(std::mem::take(&mut self.offers).into_iter().rev());
        for offer in offers {
            let (given, mut offer) = (name_of(offer), offer.clone());
            earlier.remove(&given).into_iter().for_each(|it| offer.rename_as(&it));
            self.offers.push((given, offer));
            self.make_unique(self.offers.len() - 1);
        }
        self.trial = self.trial.map(|_| 0);
    }

    /// Those for the next update.
    pub(super) fn offers(&self) -> Vec<Offer> {
        self.offers.iter().take(self.trial.unwrap_or(usize::MAX)).map(|(_, offer)| offer.clone()).collect()
    }

    /// The instances that the next update removes.
    pub(super) fn dropped(&self) -> Vec<Name> {
        let current = BTreeSet::from_iter(self.offers.iter().map(|(_, offer)| name_of(offer)));
        self.held.difference(&current).cloned().collect()
    }

    /// Notes an update whose response may never come, so that a later one removes what it has added.
    pub(super) fn note_sent(&mut self) {
        self.held.extend(self.offers().iter().map(name_of));
    }

    /// Says whether the update had all the instances.
    pub(super) fn handle_grant(&mut self) -> bool {
        self.dropped().iter().for_each(|name| _ = self.held.remove(name));
        self.trial = self.trial.filter(|count| *count < self.offers.len()).map(|count| count + 1);
        self.trial.is_none()
    }

    pub(super) fn handle_conflict(&mut self) {
        // The conflict may be over a name that is only to be removed. What is ours of those ends with its lease.
        self.held.clear();
        match self.trial {
            None if !self.offers.is_empty() => self.trial = Some(0),
            None | Some(0) => self.host.rename(),
            Some(count) => {
                self.offers[count - 1].1.rename();
                self.make_unique(count - 1);
            }
        }
    }

    fn make_unique(&mut self, place: usize) {
        let has_twin = |offers: &[(Name, Offer)]| {
            offers.iter().filter(|(_, offer)| name_of(offer) == name_of(&offers[place].1)).nth(1).is_some()
        };
        while has_twin(&self.offers) {
            self.offers[place].1.rename();
        }
    }
}

/// Three labels always fit.
fn name_of(offer: &Offer) -> Name {
    offer.name(&Name::root()).unwrap_or(Name::root())
}
