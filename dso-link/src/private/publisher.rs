//! A device's side of the link, and the records of its private server (sections 3.1 to 3.4).

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};

use dso_core::browse::{HostLabel, Offer};
use dso_core::internal::{HOST_TTL, Random};
use dso_core::{Change, Name, Question, Record, RecordSet, Time, View};

use super::SERVICE;
use super::names::{Directory, INTERVAL};
use crate::Mdns;
use crate::mdns::{Advert, AdvertId, type_pointer};
use crate::pairing::{Pairing, Pairings, Secret};

/// An instance, and the peers that may see it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrivateOffer {
    offer: Offer,
    /// By their secrets, since a later peer may take an earlier one's name.
    audience: Option<Vec<Secret>>,
}

/// Advertises a private server under the names of a device's pairings, and has the records that each peer may see.
///
/// Each pairing has a [`View`], which no other ever gets. Call [`advance`](Self::advance) after any call to it or to the
/// engine, and before taking the engine's datagrams: on a new network it discards those that have the old host name.
#[derive(Debug)]
pub struct Publisher {
    directory: Directory,
    offers: Vec<PrivateOffer>,
    port: Option<u16>,
    random: Random,
    identity: Option<Identity>,
    views: BTreeMap<View, (Secret, RecordSet)>,
    last_view: u32,
    /// The host's, on all links.
    addresses: Vec<IpAddr>,
    actions: VecDeque<PublisherAction>,
    is_outdated: bool,
    deadline: Time,
}

/// What the link knows the device as.
#[derive(Debug)]
struct Identity {
    host: HostLabel,
    id: AdvertId,
    advert: Advert,
    /// The network and the interval that it is for.
    scope: (u64, u64),
}

/// Something that a publisher's host must do, in the order given.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PublisherAction {
    /// Apply this change to the server, in this view.
    Publish(View, Change),
    /// Abort the connections that were admitted to this view. Its pairing is revoked, or has expired.
    Evict(View),
}

impl PrivateOffer {
    /// An instance that every paired device sees.
    pub fn new(offer: Offer) -> Self {
        Self { offer, audience: None }
    }

    /// An instance that these devices alone see.
    pub fn only_for<'a>(offer: Offer, peers: impl IntoIterator<Item = &'a Pairing>) -> Self {
        Self { offer, audience: Some(peers.into_iter().map(|peer| peer.secret.clone()).collect()) }
    }

    fn is_for(&self, secret: &Secret) -> bool {
        self.audience.as_ref().is_none_or(|audience| audience.contains(secret))
    }
}

impl From<Offer> for PrivateOffer {
    fn from(offer: Offer) -> Self {
        Self::new(offer)
    }
}

impl Publisher {
    /// A publisher with no offers. It says nothing on the link until it has a port.
    pub fn new(pairings: Pairings, seed: [u8; 32]) -> Self {
        let (offers, port, identity, views, last_view, addresses, actions, deadline) = Default::default();
        let (directory, random, is_outdated) = (Directory::new(pairings), Random::new(seed), true);
        Self { directory, offers, port, random, identity, views, last_view, addresses, actions, is_outdated, deadline }
    }

    /// Says where the server listens. With none it says goodbye on the link, and its peers lose all its records.
    pub fn set_port(&mut self, port: Option<u16>) {
        (self.port, self.is_outdated) = (port, true);
    }

    /// Replaces the pairings. Those that are left out are evicted.
    pub fn set_pairings(&mut self, pairings: Pairings) {
        self.directory = Directory::new(pairings);
    }

    /// Replaces the instances. Of two that one peer sees under the same name, the second is renamed for that peer.
    pub fn set_offers(&mut self, offers: impl IntoIterator<Item = PrivateOffer>) {
        (self.offers, self.is_outdated) = (offers.into_iter().collect(), true);
    }

    /// Whether to take a connection from this address at all: it must be on a link, or loopback (section 4.4).
    pub fn is_near(&self, mdns: &Mdns, client: SocketAddr) -> bool {
        client.ip().to_canonical().is_loopback() || mdns.interfaces().any(|interface| interface.is_on_link(client))
    }

    /// The key for a client's PSK identity, and the view that it gets if it proves to have that key.
    ///
    /// With none, fail the handshake just as for a wrong key. Otherwise anyone can find out which names are fakes.
    pub fn admit(&self, identity: &[u8]) -> Option<(View, &Secret)> {
        let (_, pairing) = self.directory.find(identity).filter(|(name, _)| name.as_bytes() == identity)?;
        Some((self.view_of(&pairing.secret)?, &pairing.secret))
    }

    /// What a view has for a question. There is no answer outside `local.`, or for a view that is no pairing's.
    pub fn records(&self, view: View, question: &Question) -> Option<Vec<Record>> {
        let (_, records) = self.views.get(&view).filter(|_| question.name.is_within(&Name::local()))?;
        Some(records.matching(question).cloned().collect())
    }

    /// When to call [`advance`](Self::advance) at the latest.
    pub fn deadline(&self) -> Option<Time> {
        Some(self.deadline)
    }

    /// Brings the link and the views up to date.
    pub fn advance(&mut self, now: Time, unix_time: u64, mdns: &mut Mdns) {
        // What others say is of no interest, and would pile up.
        _ = mdns.poll_change();
        self.is_outdated |= self.directory.update(unix_time);
        self.deadline = self.directory.deadline(now);
        let subnets = mdns.interfaces().flat_map(|interface| &interface.addresses);
        let addresses = Vec::from_iter(subnets.map(|subnet| subnet.address()));
        self.is_outdated |= std::mem::replace(&mut self.addresses, addresses) != self.addresses;
        self.retire_identity(now, unix_time, mdns);
        if std::mem::take(&mut self.is_outdated) {
            self.advertise(now, unix_time, mdns);
            self.fill_views();
        }
    }

    /// The next thing to do.
    pub fn poll_action(&mut self) -> Option<PublisherAction> {
        self.actions.pop_front()
    }

    /// Sections 2.5 and 3.1.
    fn retire_identity(&mut self, now: Time, unix_time: u64, mdns: &mut Mdns) {
        let claimed = mdns.poll_advertised().map(|(_, advert)| advert.host());
        let is_over = |it: &mut Identity| {
            // A name with a number would tell of the one before.
            let was_renamed = claimed.is_some_and(|host| host != it.advert.host());
            was_renamed || it.scope != scope(mdns, unix_time) || self.port.is_none()
        };
        let Some(Identity { id, scope: (network, _), .. }) = self.identity.take_if(is_over) else { return };
        mdns.withdraw(now, id);
        if network != mdns.whereabouts() {
            // Even a goodbye would tell the new network who this was on the old one.
            while mdns.poll_transmit().is_some() {}
        }
        self.is_outdated = true;
    }

    fn advertise(&mut self, now: Time, unix_time: u64, mdns: &mut Mdns) {
        let Some(port) = self.port else { return };
        let fresh = || format!("{:012x}", self.random.u64() >> 16).parse().ok();
        let Some(host) = self.identity.as_ref().map(|it| it.host.clone()).or_else(fresh) else { return };
        // Both devices of a pairing have its name, so neither can claim that.
        let offers = self.directory.padded(unix_time).into_iter().flat_map(|name| Offer::new(&name, SERVICE, port));
        let advert = offers.fold(Advert::new(host.clone()), Advert::with_shared_offer);
        let id = match &self.identity {
            Some(identity) if identity.advert == advert => return,
            Some(identity) => {
                mdns.update(now, identity.id, advert.clone());
                identity.id
            }
            None => mdns.advertise(now, advert.clone()),
        };
        self.identity = Some(Identity { host, id, advert, scope: scope(mdns, unix_time) });
    }

    fn fill_views(&mut self) {
        let secrets = Vec::from_iter(self.directory.pairings().map(|pairing| pairing.secret.clone()));
        let gone = self.views.extract_if(.., |_, (secret, _)| !secrets.contains(secret));
        self.actions.extend(gone.map(|(view, _)| PublisherAction::Evict(view)));
        for secret in secrets {
            let view = self.view_of(&secret).unwrap_or_else(|| {
                self.last_view += 1;
                View(self.last_view)
            });
            let new = self.records_for(&secret).unwrap_or_default();
            let old = self.views.insert(view, (secret, new.clone())).map(|(_, old)| old).unwrap_or_default();
            let change = Change::new().removing(old.iter().filter(|it| !new.contains(it)).cloned());
            let change = change.adding(new.into_iter().filter(|it| !old.contains(it)));
            self.actions.extend((!change.is_empty()).then_some(PublisherAction::Publish(view, change)));
        }
    }

    fn records_for(&self, secret: &Secret) -> Option<RecordSet> {
        let (domain, host) = (Name::local(), self.identity.as_ref()?.advert.host()?);
        let mut records =
            RecordSet::from_iter(self.addresses.iter().map(|&it| Record::address(host.clone(), HOST_TTL, it)));
        for PrivateOffer { offer, .. } in self.offers.iter().filter(|offer| offer.is_for(secret)) {
            let mut offer = offer.clone();
            while records.at(&offer.name(&domain).ok()?).next().is_some() {
                offer.rename();
            }
            let own = offer.records(&domain, &host).ok()?;
            records.extend(own.first().and_then(type_pointer).into_iter().chain(own));
        }
        Some(records)
    }

    fn view_of(&self, secret: &Secret) -> Option<View> {
        self.views.iter().find(|(_, (own, _))| own == secret).map(|(view, _)| *view)
    }
}

fn scope(mdns: &Mdns, unix_time: u64) -> (u64, u64) {
    (mdns.whereabouts(), unix_time / INTERVAL)
}
