//! Which peers the link shows, and where (sections 3.5 and 3.6).

use std::collections::BTreeSet;
use std::net::SocketAddr;

use dso_core::{Name, Question, Record, Time, Type};

use super::names::Directory;
use super::{SERVICE, on_link};
use crate::Mdns;
use crate::pairing::Pairing;
use crate::reach::{FAMILIES, addresses, cached};

/// Anyone can repeat a name, with hosts and addresses of their own.
const MAX_SERVERS: usize = 16;
const MAX_ADDRESSES: usize = 8;

/// How peers are looked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// By listing every instance on the link, and then asking only about the peers that are there.
    #[default]
    Browse,
    /// By asking for the names that the peers would have, among fakes. It saves traffic on a crowded link, and makes the
    /// device as easy to follow as publishing does.
    Direct,
}

#[derive(Debug)]
pub(super) struct Sightings {
    method: Method,
    /// `_pds._tcp.local.`
    list: Name,
    /// The instances whose SRV records are asked for.
    instances: BTreeSet<Name>,
    watched: BTreeSet<Question>,
}

/// One address of one of a peer's servers.
#[derive(Debug)]
pub(super) struct Sighting {
    pub(super) pairing: Pairing,
    pub(super) address: SocketAddr,
    pub(super) srv: Record,
}

impl Sighting {
    pub(super) fn key(&self) -> (&str, SocketAddr) {
        (&self.pairing.name, self.address)
    }
}

impl Sightings {
    pub(super) fn new(method: Method) -> Self {
        let list = Name::from_labels(SERVICE.split('.').chain(["local"])).unwrap_or(Name::local());
        Self { method, list, instances: BTreeSet::new(), watched: BTreeSet::new() }
    }

    /// Follows a new table.
    pub(super) fn start_over(&mut self, directory: &Directory, mdns: &Mdns) {
        self.instances = match self.method {
            Method::Browse => {
                cached(&self.list, Type::PTR, mdns).filter_map(|it| self.listed(&it, directory)).collect()
            }
            Method::Direct => {
                let names = directory.times().into_iter().flat_map(|time| directory.padded(time));
                names.flat_map(|name| self.list.child(name)).collect()
            }
        };
    }

    /// Takes the engine's news, and says whether any concerns a peer. A stranger's instance costs one look-up.
    pub(super) fn follow(&mut self, directory: &Directory, mdns: &mut Mdns) -> bool {
        let Some(change) = mdns.poll_change() else { return false };
        let mut has_news = false;
        for (records, is_added) in [(change.removed, false), (change.added, true)] {
            for record in records {
                has_news |= match record.rtype() {
                    Type::PTR => self.listed(&record, directory).is_some_and(|instance| match is_added {
                        true => self.instances.insert(instance),
                        false => self.instances.remove(&instance),
                    }),
                    Type::SRV => self.pairing(record.name(), directory).is_some(),
                    Type::A | Type::AAAA => {
                        self.watched.contains(&Question::new(record.name().clone(), record.rtype()))
                    }
                    _ => false,
                };
            }
        }
        has_news
    }

    /// Has the engine ask for what is missing, and gives what is known.
    pub(super) fn survey(&mut self, now: Time, directory: &Directory, mdns: &mut Mdns) -> Vec<Sighting> {
        let (mut watched, mut found) = (BTreeSet::new(), Vec::new());
        watched.extend((self.method == Method::Browse).then(|| Question::new(self.list.clone(), Type::PTR)));
        for instance in &self.instances {
            watched.insert(Question::new(instance.clone(), Type::SRV));
            let Some(pairing) = self.pairing(instance, directory) else { continue };
            for srv in cached(instance, Type::SRV, mdns).take(MAX_SERVERS) {
                let Some(server) = srv.as_srv().filter(|server| server.target.is_local()) else { continue };
                watched.extend(FAMILIES.map(|rtype| Question::new(server.target.clone(), rtype)));
                // This device's own server has the same name.
                let is_other = |&address: &_| !mdns.interfaces().any(|interface| interface.has_address(address));
                let others = addresses(&server.target, mdns).filter_map(|it| it.as_address()).filter(is_other);
                let near = others.flat_map(|address| on_link(address, server.port, mdns.interfaces()));
                let sighting = |address| Sighting { pairing: pairing.clone(), address, srv: srv.clone() };
                found.extend(near.take(MAX_ADDRESSES).map(sighting));
            }
        }
        mdns.rewatch(now, &mut self.watched, watched);
        found
    }

    /// The instance of a peer that a PTR record lists, when browsing.
    fn listed(&self, record: &Record, directory: &Directory) -> Option<Name> {
        let is_listing = self.method == Method::Browse && *record.name() == self.list;
        record.as_ptr().filter(|instance| is_listing && self.pairing(instance, directory).is_some())
    }

    fn pairing<'a>(&self, instance: &Name, directory: &'a Directory) -> Option<&'a Pairing> {
        let (_, pairing) = directory.find(instance.labels().next()?)?;
        (instance.parent()? == self.list).then_some(pairing)
    }
}
