//! What a responder is to offer.

use std::net::IpAddr;

use dso_core::browse::{HostLabel, Offer};
use dso_core::internal::{HOST_TTL, OTHER_TTL};
use dso_core::{Interface, Name, Record, Type};

use crate::nsec;

/// Names one advert of an engine, and never a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AdvertId(pub(super) u64);

/// A host's name and addresses, and the instances that it offers. The default has none of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Advert {
    host: Option<HostLabel>,
    addresses: Vec<IpAddr>,
    offers: Vec<Offer>,
    /// Offers whose names other hosts may have too.
    shared_offers: Vec<Offer>,
    records: Vec<Record>,
}

/// A record of an advert, and whether its owner is claimed for this host alone.
pub(super) type Claim = (Record, bool);

impl Advert {
    /// The host `label.local.`, with the addresses that it has on each link.
    pub fn new(label: HostLabel) -> Self {
        Self { host: Some(label), ..Self::default() }
    }

    /// Gives the host these addresses on every link, in place of the interfaces' own.
    #[must_use]
    pub fn with_addresses(self, addresses: impl IntoIterator<Item = IpAddr>) -> Self {
        Self { addresses: addresses.into_iter().collect(), ..self }
    }

    /// Adds an instance on the host. Without a host it is left out.
    #[must_use]
    pub fn with_offer(mut self, offer: Offer) -> Self {
        self.offers.push(offer);
        self
    }

    /// Adds an instance whose name is not claimed, since another host may have it too.
    #[must_use]
    pub fn with_shared_offer(mut self, offer: Offer) -> Self {
        self.shared_offers.push(offer);
        self
    }

    /// Adds a shared record, whose owner is not claimed.
    #[must_use]
    pub(crate) fn with_record(mut self, record: Record) -> Self {
        self.records.push(record);
        self
    }

    /// The name of the host.
    pub fn host(&self) -> Option<Name> {
        self.host.as_ref()?.name(&Name::local()).ok()
    }

    /// The instances whose names are claimed.
    pub fn offers(&self) -> &[Offer] {
        &self.offers
    }

    /// Gives up a name that another host has.
    pub(super) fn rename(&mut self, lost: &Name) {
        if self.host().as_ref() == Some(lost) {
            self.host.iter_mut().for_each(HostLabel::rename);
        }
        let has = |offer: &Offer, name: &Name| offer.name(&Name::local()).as_ref() == Ok(name);
        let Some(place) = self.offers.iter().position(|offer| has(offer, lost)) else { return };
        let mut offer = self.offers[place].clone();
        while offer.name(&Name::local()).is_ok_and(|name| self.offers.iter().any(|other| has(other, &name))) {
            offer.rename();
        }
        self.offers[place] = offer;
    }

    /// Its records on one link, in order and each once. Each name that it claims has an NSEC record.
    pub(super) fn records_on(&self, interface: &Interface) -> Vec<Claim> {
        let mut claims: Vec<_> = self.records.iter().map(|record| (record.clone(), false)).collect();
        if let Some(host) = self.host() {
            let own = interface.addresses.iter().map(|subnet| subnet.address()).filter(|_| self.addresses.is_empty());
            let addresses = own.chain(self.addresses.iter().copied());
            claims.extend(addresses.map(|address| (Record::address(host.clone(), HOST_TTL, address), true)));
            let offers = self.offers.iter().map(|offer| (offer, true));
            for (offer, is_claimed) in offers.chain(self.shared_offers.iter().map(|offer| (offer, false))) {
                let records = offer.records(&Name::local(), &host).unwrap_or_default();
                claims.extend(records.first().and_then(type_pointer).map(|record| (record, false)));
                claims.extend(records.into_iter().map(|it| (it.clone(), is_claimed && it.rtype() != Type::PTR)));
            }
        }
        claims.sort();
        claims.dedup_by(|one, other| one.0 == other.0);
        let unique: Vec<_> = claims.iter().filter(|(_, is_unique)| *is_unique).map(|(record, _)| record).collect();
        let denials: Vec<_> = (unique.chunk_by(|one, next| one.name() == next.name()))
            .filter_map(|own| nsec::listing(own[0].name(), own[0].name(), HOST_TTL, own.iter().map(|it| it.rtype())))
            .collect();
        claims.extend(denials.into_iter().map(|record| (record, true)));
        claims.sort();
        claims
    }
}

/// Lists the type that a PTR record is of among the link's types (RFC 6763 section 9).
pub(crate) fn type_pointer(listing: &Record) -> Option<Record> {
    Some(Record::ptr(type_list()?, OTHER_TTL, listing.name()))
}

pub(crate) fn type_list() -> Option<Name> {
    Name::from_labels(["_services", "_dns-sd", "_udp", "local"]).ok()
}
