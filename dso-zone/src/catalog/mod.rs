//! The zones of one server, and what it does with a request.

mod handling;
mod journal;
mod proof;
mod query;
mod registration;
mod reply;
mod request;
mod response;
mod transfer;
mod update;
mod watch;

use std::collections::HashMap;

use dso_core::{Change, Class, Interface, Name, Question, Record, Refusal, Type, View};

use crate::zone::{Place, Zone, by_owner};
use crate::{Access, Caller, Revision, Rule, registrar};
pub use handling::{Forward, Handling, Notification};
use journal::Journal;
pub use registration::{PendingRegistration, Unconfirmed};
pub use reply::{Denial, Reply};
pub use transfer::Transfer;
pub use update::PendingUpdate;
use watch::{Side, Watches};

/// An authoritative server without its sockets: zones, who may use them, and the questions that are being watched.
///
/// [`handle`](Self::handle) only reads, so many threads can share a catalog behind a read-write lock. Changes are
/// worked out outside it, and [committed](Self::commit) in a moment.
#[derive(Debug)]
pub struct Catalog {
    zones: Vec<Served>,
    by_origin: HashMap<Name, usize>,
    access: Access,
    /// The distinct lists of query rules. A client's view has a bit for each.
    audiences: Vec<Vec<Rule>>,
    registrar: registrar::Config,
    interfaces: Vec<Interface>,
}

#[derive(Debug)]
struct Served {
    origin: Name,
    /// A zone that is followed has none until its first transfer.
    zone: Option<Zone>,
    is_followed: bool,
    is_expired: bool,
    watches: Watches,
    journal: Journal,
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
    /// This key is named, and is not among the keys.
    #[error("the key {0} is named, but no such key was given")]
    UnknownKey(Name),
    /// The zones have too many different lists of query rules.
    #[error("the zones have more than {MAX_AUDIENCES} different lists of query rules")]
    TooManyAudiences,
    /// This zone is to take registrations, and is not among the zones.
    #[error("the zone {0:#} is to take registrations, but has no file and is not followed")]
    NoRegistrarZone(Name),
    /// This rule for registrations asks for a TSIG key.
    #[error("no registration can meet the rule {0}, since each is signed with its host's key and not with TSIG")]
    KeyedRegistration(Rule),
}

const MAX_AUDIENCES: usize = 24;

/// What subscribers must be told of one step.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Effect {
    /// The net change to what watched questions see. Each record is owned by a watched name, also where it comes from
    /// a wildcard or a DNAME. A record with a new TTL is only among the added.
    pub change: Change,
    /// The watched questions that can no longer be served. Each still needs its [`Catalog::unwatch`].
    pub ended: Vec<(Question, Refusal)>,
    /// The zone's new SOA record, if the step gave it one, watched or not.
    pub soa: Option<Record>,
}

/// Setting up.
impl Catalog {
    /// Serves `zones`, among which may be both a parent and its child.
    pub fn new(zones: impl IntoIterator<Item = Zone>, access: Access) -> Result<Self, CatalogError> {
        let mut audiences = Vec::new();
        for rules in [&access.query].into_iter().chain(access.zones.values().flat_map(|own| &own.query)) {
            if !audiences.contains(rules) {
                audiences.push(rules.clone());
            }
        }
        if audiences.len() > MAX_AUDIENCES {
            return Err(CatalogError::TooManyAudiences);
        }
        let keys = access.keys.clone();
        let (registrar, interfaces) = Default::default();
        let mut catalog =
            Self { zones: Vec::new(), by_origin: HashMap::new(), access, audiences, registrar, interfaces };
        catalog.set_keys(keys)?;
        zones.into_iter().try_for_each(|zone| catalog.add(zone.origin().clone(), Some(zone)))?;
        for origin in catalog.zones().map(Zone::origin) {
            if let Some(parent) = catalog.above(origin).and_then(|index| catalog.zones[index].available())
                && let Place::Redirected(_) = parent.locate(origin)
            {
                return Err(CatalogError::BelowDname(origin.clone()));
            }
        }
        Ok(catalog)
    }

    /// Serves one more zone, as a secondary. It answers SERVFAIL until its first [`commit`](Self::commit).
    ///
    /// Call it before any question is watched.
    pub fn follow(&mut self, origin: Name) -> Result<(), CatalogError> {
        self.add(origin, None)
    }

    /// Replaces the keys, among which must be all that the rules name.
    pub fn set_keys(&mut self, keys: Vec<crate::Key>) -> Result<(), CatalogError> {
        for (index, key) in keys.iter().enumerate() {
            if keys[..index].iter().any(|earlier| earlier.name() == key.name()) {
                return Err(CatalogError::DuplicateKey(key.name().clone()));
            }
        }
        let is_unknown = |name: &&Name| !keys.iter().any(|key| key.name() == *name);
        if let Some(name) = self.access.rules().flat_map(Rule::keys).find(is_unknown) {
            return Err(CatalogError::UnknownKey(name.clone()));
        }
        self.access.keys = keys;
        Ok(())
    }

    /// The keys and the rules.
    pub fn access(&self) -> &Access {
        &self.access
    }

    /// The zones that have records, as they are now, in the order given.
    pub fn zones(&self) -> impl Iterator<Item = &Zone> {
        self.zones.iter().filter_map(|served| served.zone.as_ref())
    }

    /// One of those.
    pub fn zone(&self, origin: &Name) -> Option<&Zone> {
        self.served(origin)?.zone.as_ref()
    }

    /// Whether that zone is served just now: it has records, and has not expired.
    pub fn is_available(&self, origin: &Name) -> bool {
        self.served(origin).and_then(Served::available).is_some()
    }

    /// The zones that this is the primary of.
    pub(crate) fn own_zones(&self) -> impl Iterator<Item = &Zone> {
        self.zones.iter().filter(|served| !served.is_followed).filter_map(|served| served.zone.as_ref())
    }

    fn add(&mut self, origin: Name, zone: Option<Zone>) -> Result<(), CatalogError> {
        if self.by_origin.contains_key(&origin) {
            return Err(CatalogError::DuplicateZone(origin));
        }
        self.by_origin.insert(origin.clone(), self.zones.len());
        let (is_followed, (is_expired, watches, journal)) = (zone.is_none(), Default::default());
        self.zones.push(Served { origin, zone, is_followed, is_expired, watches, journal });
        Ok(())
    }
}

/// Changing.
impl Catalog {
    /// Serves a revision of the zone as it is now, and says what each of its steps does to the watched questions.
    ///
    /// A revision of a zone that is not in the catalog is ignored.
    pub fn commit(&mut self, revision: Revision) -> Vec<Effect> {
        let Revision { zone: last, steps } = revision;
        let Some(&index) = self.by_origin.get(last.origin()) else { return Vec::new() };
        let served = &mut self.zones[index];
        steps.iter().for_each(|step| served.journal.push(step.clone(), last.limits.journal));
        let Some(mut before) = served.zone.replace(last.clone()) else { return vec![served.start_over()] };
        let mut effects = Vec::new();
        for (place, step) in steps.iter().enumerate().filter(|_| !served.is_expired) {
            let mut effect = Effect::default();
            if !served.watches.is_empty() {
                let diff = by_owner(step);
                let after = if place + 1 == steps.len() { last.clone() } else { before.with(&diff) };
                effect = served.watches.apply(&before, &after, &diff);
                before = after;
            }
            effects.push(Effect { soa: step.added.first().filter(|it| it.rtype() == Type::SOA).cloned(), ..effect });
        }
        effects
    }

    /// Makes a zone answer SERVFAIL because its primaries were silent for too long, or undoes that.
    pub fn set_expired(&mut self, origin: &Name, is_expired: bool) -> Effect {
        let served = self.by_origin.get(origin).map(|&index| &mut self.zones[index]);
        served.filter(|served| served.is_expired != is_expired).map_or_else(Effect::default, |served| {
            served.is_expired = is_expired;
            served.start_over()
        })
    }
}

/// Watching.
impl Catalog {
    /// What the query rules let `client` see without a key, which a DSO message cannot carry. It takes 24 bits.
    pub fn view(&self, client: &Caller<'_>) -> View {
        let admits = |rules: &Vec<Rule>| rules.iter().any(|rule| rule.admits(client, None));
        View(self.audiences.iter().rev().fold(0, |bits, rules| bits << 1 | u32::from(admits(rules))))
    }

    /// Whether the clients in a view may subscribe to `question`.
    pub fn admits(&self, view: View, question: &Question) -> bool {
        let admits =
            |rules: &[Rule]| self.audiences.iter().position(|it| it == rules).is_some_and(|bit| view.0 >> bit & 1 == 1);
        let mut zones = self.watched_in(question).peekable();
        match zones.peek() {
            None => admits(&self.access.query),
            Some(_) => zones.all(|(index, _)| admits(self.access.of(&self.zones[index].origin).query)),
        }
    }

    /// Returns what a subscription to `question` holds now, and reports its changes in each [`Effect`] from here on.
    ///
    /// Calls are counted. Follow each with one [`unwatch`](Self::unwatch), even if it was refused.
    ///
    /// # Errors
    ///
    /// If the name is outside the zones, or at or below a delegation, except for DS at the delegation itself. Also if
    /// its zone is followed, and has not come yet or has expired.
    pub fn watch(&mut self, question: &Question) -> Result<Vec<Record>, Refusal> {
        let (mut seen, mut is_unavailable) = (None::<Vec<Record>>, false);
        for (index, side) in self.watched_in(question) {
            let Served { origin, zone, is_expired, watches, .. } = &mut self.zones[index];
            let zone = zone.as_ref().filter(|_| !*is_expired);
            is_unavailable |= zone.is_none();
            if let Some(records) = watches.add(origin, zone, question, side) {
                seen.get_or_insert_default().extend(records);
            }
        }
        if is_unavailable { Err(Refusal::Unavailable) } else { seen.ok_or(Refusal::NotAuthoritative) }
    }

    /// Undoes one [`watch`](Self::watch). It does nothing for a question that is not watched.
    pub fn unwatch(&mut self, question: &Question) {
        for (index, _) in self.watched_in(question) {
            let Served { origin, watches, .. } = &mut self.zones[index];
            watches.remove(origin, question);
        }
    }

    /// The zones that feed a subscription. At a child's apex, the parent adds the DS records.
    fn watched_in(&self, question: &Question) -> impl Iterator<Item = (usize, Side)> + use<> {
        let own = self.enclosing(&question.name).filter(|_| is_served(question.class));
        let at_apex = own.is_some_and(|index| self.zones[index].origin == question.name);
        let parent = (at_apex && matches!(question.rtype, Type::DS | Type::ANY)).then(|| self.above(&question.name));
        own.map(|index| (index, Side::Own)).into_iter().chain(parent.flatten().map(|index| (index, Side::Parent)))
    }

    fn served(&self, origin: &Name) -> Option<&Served> {
        self.by_origin.get(origin).map(|&index| &self.zones[index])
    }

    /// The zone whose origin is `name` or its nearest ancestor.
    fn enclosing(&self, name: &Name) -> Option<usize> {
        // A lone zone needs no search.
        if let [only] = &self.zones[..] {
            return name.is_within(&only.origin).then_some(0);
        }
        std::iter::successors(Some(name.clone()), Name::parent).find_map(|name| self.by_origin.get(&name).copied())
    }

    /// The nearest zone whose origin is above `name`.
    fn above(&self, name: &Name) -> Option<usize> {
        self.enclosing(&name.parent()?)
    }
}

impl Served {
    fn available(&self) -> Option<&Zone> {
        self.zone.as_ref().filter(|_| !self.is_expired)
    }

    /// The zone has come or gone as a whole.
    fn start_over(&mut self) -> Effect {
        self.watches.start_over(self.zone.as_ref().filter(|_| !self.is_expired))
    }
}

fn is_served(class: Class) -> bool {
    matches!(class, Class::IN | Class::ANY)
}
