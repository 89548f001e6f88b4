//! Several sources as one.

mod views;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use dso_core::server::Ports;
use dso_core::wire::{Header, Reader};
use dso_core::{Change, Name, Rcode, Record, Refusal, View};

use self::views::Views;
use super::feed::{Listener, News};
use super::{Caller, Feed, Request, Source, Watch};
use crate::lock;

/// A [`Source`] that gives each name to the source with the longest matching zone.
///
/// Each source keeps its own views, and what it publishes reaches only the subscribers to its own names.
#[derive(Debug)]
pub struct Router {
    routes: Vec<Route>,
    table: Arc<Table>,
}

/// A source, and the zones for which a [`Router`] uses it.
#[must_use]
pub struct Route {
    zones: Vec<Name>,
    source: Box<dyn Source>,
    admits: Box<dyn Fn(&Caller) -> bool + Send + Sync>,
}

/// A zone that two routes have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the zone {0:#} has two sources")]
pub struct DuplicateZone(Name);

/// Routes are known by their places in the router's list.
#[derive(Debug)]
struct Table {
    zones: HashMap<Name, usize>,
    views: Views,
    /// Each route's, for when its source ends them all.
    watches: Vec<Mutex<HashSet<Watch>>>,
    feed: Feed,
}

/// Passes one route's news on.
#[derive(Debug)]
struct Tributary {
    table: Weak<Table>,
    route: usize,
}

impl Route {
    /// Sends the names in `zones` to `source`. The route with the root also gets the requests that name nothing.
    pub fn new(zones: impl IntoIterator<Item = Name>, source: impl Source) -> Self {
        Self { zones: zones.into_iter().collect(), source: Box::new(source), admits: Box::new(|_| true) }
    }

    /// Keeps the source to the clients that `admits` is true of. The others are refused.
    pub fn only_for(self, admits: impl Fn(&Caller) -> bool + Send + Sync + 'static) -> Self {
        Self { admits: Box::new(admits), ..self }
    }
}

impl Router {
    /// A router that refuses the names that none of `routes` has.
    ///
    /// # Errors
    ///
    /// If two routes have the same zone.
    pub fn new(routes: impl IntoIterator<Item = Route>) -> Result<Self, DuplicateZone> {
        let (routes, mut zones) = (Vec::from_iter(routes), HashMap::new());
        for (place, route) in routes.iter().enumerate() {
            if let Some(zone) = route.zones.iter().find(|&zone| *zones.entry(zone.clone()).or_insert(place) != place) {
                return Err(DuplicateZone(zone.clone()));
            }
        }
        let watches = routes.iter().map(|_| Mutex::default()).collect();
        let table = Arc::new(Table { zones, views: Views::default(), watches, feed: Feed::new() });
        for (route, Route { source, .. }) in routes.iter().enumerate() {
            source.feed().attach([Arc::new(Tributary { table: Arc::downgrade(&table), route }) as _]);
        }
        Ok(Self { routes, table })
    }

    /// The route of a name, and the view that its source has of the clients in `view`.
    fn find(&self, name: &Name, view: View) -> Result<(usize, View), Refusal> {
        let route = self.table.route_of(name).ok_or(Refusal::NotAuthoritative)?;
        Ok((route, self.table.views.part(view, route).ok_or(Refusal::Forbidden)?))
    }
}

impl Source for Router {
    fn feed(&self) -> &Feed {
        &self.table.feed
    }

    fn listening(&self, ports: Ports) {
        self.routes.iter().for_each(|route| route.source.listening(ports));
    }

    fn watch(&self, watch: Watch) {
        match self.find(&watch.question().name, watch.view) {
            Ok((route, view)) => {
                lock(&self.table.watches[route]).insert(watch.clone());
                self.routes[route].source.watch(Watch { view, ..watch });
            }
            Err(refusal) => watch.refuse(refusal),
        }
    }

    fn unwatch(&self, watch: &Watch) {
        if let Ok((route, view)) = self.find(&watch.question().name, watch.view) {
            lock(&self.table.watches[route]).remove(watch);
            self.routes[route].source.unwatch(&Watch { view, ..watch.clone() });
        }
    }

    fn request(&self, request: Request) {
        // An UPDATE, a NOTIFY and a transfer name their zone where a query has its question.
        let mut reader = Reader::new(request.message());
        let has_question = Header::read(&mut reader).is_ok_and(|(_, [questions, ..])| questions > 0);
        let name = reader.question().ok().filter(|_| has_question).map_or(Name::root(), |question| question.name);
        match self.table.route_of(&name).map(|route| &self.routes[route]) {
            Some(route) if (route.admits)(request.caller()) => route.source.request(request),
            _ => request.fail(Rcode::REFUSED),
        }
    }

    fn reconfirm(&self, record: &Record, view: View) {
        if let Ok((route, view)) = self.find(record.name(), view) {
            self.routes[route].source.reconfirm(record, view);
        }
    }

    fn view(&self, caller: &Caller) -> View {
        let part = |route: &Route| (route.admits)(caller).then(|| route.source.view(caller));
        self.table.views.combine(&self.routes.iter().map(part).collect::<Vec<_>>())
    }
}

impl Table {
    fn route_of(&self, name: &Name) -> Option<usize> {
        std::iter::successors(Some(name.clone()), Name::parent).find_map(|zone| self.zones.get(&zone).copied())
    }

    /// A zone may have records, such as glue, at names that are another route's.
    fn own_part(&self, route: usize, change: &Arc<Change>) -> Arc<Change> {
        let is_own = |record: &Record| self.route_of(record.name()) == Some(route);
        if change.added.iter().chain(&change.removed).all(is_own) {
            return change.clone();
        }
        let mut own = Change::clone(change);
        own.added.retain(is_own);
        own.removed.retain(is_own);
        Arc::new(own)
    }
}

impl Listener for Tributary {
    fn hear(&self, news: &News) {
        let (Some(table), route) = (self.table.upgrade(), self.route) else { return };
        let is_own = |name| table.route_of(name) == Some(route);
        match news {
            News::Change(None, change) => table.feed.send(&News::Change(None, table.own_part(route, change))),
            News::Change(Some(part), change) => {
                let (views, own) = (table.views.with_part(route, *part), table.own_part(route, change));
                views.into_iter().for_each(|view| table.feed.send(&News::Change(Some(view), own.clone())));
            }
            News::Parts(parts) if parts.iter().all(|(question, _)| is_own(&question.name)) => table.feed.send(news),
            News::Parts(parts) => {
                table.feed.publish_by_question(parts.iter().filter(|(question, _)| is_own(&question.name)).cloned());
            }
            News::End(question, _) if is_own(&question.name) => table.feed.send(news),
            News::End(..) => {}
            #[cfg(feature = "private")]
            News::Evict(_) => {}
            News::EndAll(refusal) => lock(&table.watches[route]).iter().for_each(|watch| watch.refuse(*refusal)),
        }
    }

    fn is_gone(&self) -> bool {
        self.table.strong_count() == 0
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Route").field("zones", &self.zones).finish_non_exhaustive()
    }
}
