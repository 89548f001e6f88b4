//! The zones of one server, and what it does with a request.

mod query;
mod reply;
mod request;
mod response;
mod update;
mod watch;

use std::collections::HashMap;

use dso_core::wire::{Header, Opcode, Reader};
use dso_core::{Change, Class, Name, Question, Rcode, Record, Refusal, Type};

use crate::zone::{Place, Zone};
use crate::{Access, Client};
pub use reply::{Denial, Reply};
use request::Request;
use watch::{Side, Watches};

/// An authoritative server without its sockets: zones, who may use them, and the questions that are being watched.
///
/// [`answer`](Self::answer) only reads, so many threads can share a catalog behind a read-write lock, and take the
/// write lock when [`is_update`](Self::is_update) says so.
#[derive(Debug)]
pub struct Catalog {
    zones: Vec<Served>,
    by_origin: HashMap<Name, usize>,
    access: Access,
}

#[derive(Debug)]
struct Served {
    zone: Zone,
    watches: Watches,
}

/// Zones and rules that do not fit together.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CatalogError {
    /// Two zones have this origin.
    #[error("the zone {0} is given twice")]
    DuplicateZone(Name),
    /// This zone lies below a DNAME record of another (RFC 6672 section 2.4).
    #[error("the zone {0} lies below a DNAME record in its parent")]
    BelowDname(Name),
    /// Two keys have this name.
    #[error("the key {0} is given twice")]
    DuplicateKey(Name),
    /// A rule names this key, which is not among the keys.
    #[error("a rule names the key {0}, but no such key was given")]
    UnknownKey(Name),
}

/// What one UPDATE did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Effect {
    /// The net change to what watched questions see. Each record is owned by a watched name, also where it comes from
    /// a wildcard or a DNAME. A record with a new TTL is only among the added.
    pub change: Change,
    /// The watched questions that can no longer be served. Each still needs its [`Catalog::unwatch`].
    pub ended: Vec<(Question, Refusal)>,
    /// The zone's new SOA record, if the zone changed, watched or not.
    pub soa: Option<Record>,
}

impl Catalog {
    /// Serves `zones`, among which may be both a parent and its child.
    pub fn new(zones: impl IntoIterator<Item = Zone>, access: Access) -> Result<Self, CatalogError> {
        for (index, key) in access.keys.iter().enumerate() {
            if access.keys[..index].iter().any(|earlier| earlier.name() == key.name()) {
                return Err(CatalogError::DuplicateKey(key.name().clone()));
            }
        }
        for name in access.query.iter().chain(&access.update).flat_map(|rule| rule.keys()) {
            if !access.keys.iter().any(|key| key.name() == name) {
                return Err(CatalogError::UnknownKey(name.clone()));
            }
        }
        let mut catalog = Self { zones: Vec::new(), by_origin: HashMap::new(), access };
        for zone in zones {
            if catalog.by_origin.insert(zone.origin().clone(), catalog.zones.len()).is_some() {
                return Err(CatalogError::DuplicateZone(zone.origin().clone()));
            }
            catalog.zones.push(Served { zone, watches: Watches::default() });
        }
        for origin in catalog.zones().map(Zone::origin) {
            if let Some(parent) = catalog.above(origin)
                && let Place::Redirected(_) = catalog.zones[parent].zone.locate(origin)
            {
                return Err(CatalogError::BelowDname(origin.clone()));
            }
        }
        Ok(catalog)
    }

    /// The zones as they are now, in the order given.
    pub fn zones(&self) -> impl Iterator<Item = &Zone> {
        self.zones.iter().map(|served| &served.zone)
    }

    /// Whether `wire` is for [`update`](Self::update). It looks at the header alone.
    pub fn is_update(wire: &[u8]) -> bool {
        Header::read(&mut Reader::new(wire))
            .is_ok_and(|(header, _)| header.opcode == Opcode::UPDATE && !header.is_response())
    }

    /// Replies to any message without changing anything, so an UPDATE gets NOTIMP here.
    ///
    /// `wire` has no length prefix. `unix_time` is in seconds, for signatures.
    pub fn answer(&self, wire: &[u8], client: &Client<'_>, unix_time: u64) -> Reply {
        let request = match Request::read(wire, client, &self.access.keys, unix_time) {
            Ok(request) => request,
            Err(reply) => return reply,
        };
        match request.message.header.opcode {
            Opcode::QUERY => self.query(&request, client),
            _ => request.fail(Rcode::NOTIMP),
        }
    }

    /// Carries out an UPDATE (RFC 2136), wholly or not at all. Any other message is [answered](Self::answer).
    pub fn update(&mut self, wire: &[u8], client: &Client<'_>, unix_time: u64) -> (Reply, Effect) {
        if !Self::is_update(wire) {
            return (self.answer(wire, client, unix_time), Effect::default());
        }
        let planned = Request::read(wire, client, &self.access.keys, unix_time).and_then(|request| {
            let (index, diff) = self.plan(&request, client)?;
            Ok((request.response().finish(Rcode::NOERROR), index, diff))
        });
        match planned {
            Ok((reply, index, diff)) => {
                let Served { zone, watches } = &mut self.zones[index];
                (reply, watches.apply(zone, &diff))
            }
            Err(reply) => (reply, Effect::default()),
        }
    }

    /// Whether the query rules admit `client` without a key, which a DSO message cannot carry.
    pub fn admits_subscriber(&self, client: &Client<'_>) -> bool {
        self.access.query.iter().any(|rule| rule.admits(client, None))
    }

    /// Returns what a subscription to `question` holds now, and reports its changes in each [`Effect`] from here on.
    ///
    /// Calls are counted. Follow each with one [`unwatch`](Self::unwatch), even if it was refused.
    ///
    /// # Errors
    ///
    /// If the name is outside the zones, or at or below a delegation, except for DS at the delegation itself.
    pub fn watch(&mut self, question: &Question) -> Result<Vec<Record>, Refusal> {
        let mut seen = None::<Vec<Record>>;
        for (index, side) in self.watched_in(question) {
            let Served { zone, watches } = &mut self.zones[index];
            if let Some(records) = watches.add(zone, question, side) {
                seen.get_or_insert_default().extend(records);
            }
        }
        seen.ok_or(Refusal::NotAuthoritative)
    }

    /// Undoes one [`watch`](Self::watch). It does nothing for a question that is not watched.
    pub fn unwatch(&mut self, question: &Question) {
        for (index, _) in self.watched_in(question) {
            let Served { zone, watches } = &mut self.zones[index];
            watches.remove(zone, question);
        }
    }

    /// The zones that feed a subscription. At a child's apex, the parent adds the DS records.
    fn watched_in(&self, question: &Question) -> impl Iterator<Item = (usize, Side)> + use<> {
        let own = self.enclosing(&question.name).filter(|_| is_served(question.class));
        let at_apex = own.is_some_and(|index| *self.zones[index].zone.origin() == question.name);
        let parent = (at_apex && matches!(question.rtype, Type::DS | Type::ANY)).then(|| self.above(&question.name));
        own.map(|index| (index, Side::Own)).into_iter().chain(parent.flatten().map(|index| (index, Side::Parent)))
    }

    /// The zone whose origin is `name` or its nearest ancestor.
    fn enclosing(&self, name: &Name) -> Option<usize> {
        std::iter::successors(Some(name.clone()), Name::parent).find_map(|name| self.by_origin.get(&name).copied())
    }

    /// The nearest zone whose origin is above `name`.
    fn above(&self, name: &Name) -> Option<usize> {
        self.enclosing(&name.parent()?)
    }
}

fn is_served(class: Class) -> bool {
    matches!(class, Class::IN | Class::ANY)
}
