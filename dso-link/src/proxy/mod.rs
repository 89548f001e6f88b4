//! The Discovery Proxy (RFC 8766): one link's Multicast DNS as the source of a server.

mod config;
mod demand;
mod queries;
mod views;
mod zone;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;

use dso_core::internal::earliest;
use dso_core::server::{Limit, Ports, Request};
use dso_core::{Bytes, Change, Class, Name, Question, Record, Refusal, Time, Type, View};

pub use self::config::{Config, ConfigError, Limits};
use self::demand::Demand;
use self::queries::Queries;
use self::zone::Zone;
use crate::Mdns;
use crate::mdns::{Advert, AdvertId};
use crate::reach::Reach;

/// Serves a link's names under delegated zones. It asks the link only while a client wants to know, and once for all.
///
/// It works through an engine of its own, on that link's interface, which every call is given and whose host runs it as
/// any other. `W` and `R` are whatever the caller knows a watch and a request by.
#[derive(Debug)]
pub struct Proxy<W, R> {
    config: Config,
    /// The longest first.
    zones: Vec<Zone>,
    ports: Ports,
    demand: Demand,
    /// The watches that the link answers, by their questions.
    watches: BTreeMap<Question, Vec<(W, Reach)>>,
    /// How many of them are at each distance.
    audiences: BTreeMap<Reach, usize>,
    queries: Queries<R>,
    advice: Option<AdvertId>,
    actions: VecDeque<Action<W, R>>,
}

/// Something that a proxy's server must be told, in the order given.
#[derive(Debug)]
pub enum Action<W, R> {
    /// Give this watch the records that are known so far.
    Answer(W, Vec<Record>),
    /// Turn this watch down, or end it.
    Refuse(W, Refusal),
    /// Give this to [`Server::apply_in`](dso_core::Server::apply_in).
    Publish(View, Change),
    /// Send this response.
    Respond(R, Bytes),
    /// For the log: someone was turned away at this limit.
    LimitReached(Limit),
}

/// Who has the answer to a question.
enum Route {
    /// The proxy, and these are all its records at the name.
    Own(Vec<Record>),
    Link(Question),
}

impl<W: PartialEq + Clone, R> Proxy<W, R> {
    /// A proxy that takes `mdns` over.
    pub fn new(now: Time, mdns: &mut Mdns, config: Config) -> Result<Self, ConfigError> {
        config.check()?;
        let mut zones: Vec<_> = BTreeSet::from_iter(config.origins()).iter().map(|it| Zone::new(it, &config)).collect();
        zones.sort_by_key(|zone| std::cmp::Reverse(zone.origin.as_wire().len()));
        let advice = (!config.browse.is_empty()).then(|| mdns.advertise(now, advice(&config.browse)));
        let (demand, (ports, watches, audiences, actions)) =
            (Demand::new(config.suppress_unusable), Default::default());
        Ok(Self { config, zones, ports, demand, watches, audiences, queries: Queries::new(), advice, actions })
    }

    /// Takes the server's ports, for the SRV records by which clients find Push and LLQ.
    pub fn set_ports(&mut self, ports: Ports) {
        self.ports = ports;
    }

    /// The view of a client, which decides what addresses are of use to it.
    pub fn view(&self, mdns: &Mdns, client: SocketAddr) -> View {
        Reach::of_client(client, &self.config, mdns).view()
    }

    /// Takes a server's watch. It is answered at once, with what is cached.
    pub fn watch(&mut self, now: Time, mdns: &mut Mdns, question: &Question, view: View, watch: W) {
        self.advance(now, mdns);
        let is_full = self.watches.len() >= self.config.limits.questions && !self.watches.contains_key(question);
        let action = match self.route(question) {
            Err(refusal) => Action::Refuse(watch, refusal),
            Ok((_, Route::Own(records))) => Action::Answer(watch, records),
            // Section 7.2: a subscription has no negative answers.
            Ok(_) if matches!(question.rtype, Type::NSEC | Type::NSEC3) => Action::Answer(watch, Vec::new()),
            Ok(_) if is_full => {
                self.actions.push_back(Action::LimitReached(Limit::ProxyQuestions));
                Action::Refuse(watch, Refusal::Overloaded)
            }
            Ok((zone, Route::Link(on_link))) => {
                let distance = Reach::of_view(view);
                self.demand.acquire(now, mdns, &on_link);
                self.watches.entry(question.clone()).or_default().push((watch.clone(), distance));
                *self.audiences.entry(distance).or_default() += 1;
                let usable = self.usable(mdns, mdns.records(&on_link), distance);
                Action::Answer(watch, usable.filter_map(|record| self.zones[zone].translate(&record)).collect())
            }
        };
        self.actions.push_back(action);
    }

    /// Takes the end of a watch.
    pub fn unwatch(&mut self, now: Time, mdns: &mut Mdns, question: &Question, watch: &W) {
        self.advance(now, mdns);
        let Some(all) = self.watches.get_mut(question) else { return };
        let Some((_, distance)) = all.iter().position(|(it, _)| it == watch).map(|place| all.swap_remove(place)) else {
            return;
        };
        if all.is_empty() {
            self.watches.remove(question);
        }
        self.audiences.entry(distance).and_modify(|count| *count -= 1);
        if let Ok((_, Route::Link(on_link))) = self.route(question) {
            self.demand.release(now, mdns, &on_link);
        }
    }

    /// Takes a server's request, which gets exactly one response, within six seconds.
    pub fn request(&mut self, now: Time, mdns: &mut Mdns, request: Request, ticket: R) {
        self.advance(now, mdns);
        self.ask(now, mdns, request, ticket);
    }

    /// Has the link confirm a record that a subscriber doubts. If no device does, it goes for all subscribers.
    pub fn reconfirm(&mut self, now: Time, mdns: &mut Mdns, record: &Record) {
        let Ok((zone, Route::Link(question))) = self.route(&Question::new(record.name().clone(), record.rtype()))
        else {
            return;
        };
        let zone = &self.zones[zone];
        let original = zone.translate_back(record).filter(|original| mdns.get(original).is_some());
        let search = || mdns.records(&question).take(64).find(|cached| zone.translate(cached).as_ref() == Some(record));
        original.or_else(search).into_iter().for_each(|original| mdns.reconfirm(now, &original));
    }

    /// When to call [`advance`](Self::advance) at the latest.
    pub fn deadline(&self) -> Option<Time> {
        earliest([self.demand.deadline(), self.queries.deadline()])
    }

    /// Takes the engine's news, and acts on the timers that have run out. Call it after any call to the engine.
    pub fn advance(&mut self, now: Time, mdns: &mut Mdns) {
        let change = mdns.poll_change().unwrap_or_default();
        let denied = Vec::from_iter(std::iter::from_fn(|| mdns.poll_denial()));
        let affected = self.demand.advance(now, mdns, change, &denied);
        let mut changes = BTreeMap::<Reach, Change>::new();
        for (record, is_cached) in &affected {
            let reach = self.demand.reach(record, mdns).filter(|_| *is_cached);
            for (place, zone) in self.zones.iter().enumerate() {
                let Some(record) = zone.translate(record).filter(|record| self.is_published(place, record)) else {
                    continue;
                };
                for (&distance, _) in self.audiences.iter().filter(|(_, count)| **count > 0) {
                    let change = changes.entry(distance).or_default();
                    if reach >= Some(distance) { &mut change.added } else { &mut change.removed }.push(record.clone());
                }
            }
        }
        self.actions.extend(changes.into_iter().map(|(distance, change)| Action::Publish(distance.view(), change)));
        self.review_queries(now, mdns, affected.keys().map(|record| record.name().clone()).chain(denied).collect());
    }

    /// The next thing to tell the server.
    pub fn poll_action(&mut self) -> Option<Action<W, R>> {
        self.actions.pop_front()
    }

    /// Ends every watch, fails every query, and withdraws what it has advertised.
    pub fn close(&mut self, now: Time, mdns: &mut Mdns) {
        for (question, watches) in self.watches.clone() {
            for (watch, _) in watches {
                self.unwatch(now, mdns, &question, &watch);
                self.actions.push_back(Action::Refuse(watch, Refusal::Unavailable));
            }
        }
        self.fail_queries(now, mdns);
        self.advice.take().into_iter().for_each(|advert| mdns.withdraw(now, advert));
    }

    /// The number of questions that subscribers are asking of the link.
    pub fn questions(&self) -> usize {
        self.watches.len()
    }
}

impl<W, R> Proxy<W, R> {
    /// With the place of the question's zone.
    fn route(&self, question: &Question) -> Result<(usize, Route), Refusal> {
        let is_served =
            |zone: &Zone| question.name.is_within(&zone.origin) && matches!(question.class, Class::IN | Class::ANY);
        let place = self.zones.iter().position(is_served).ok_or(Refusal::NotAuthoritative)?;
        if !question.rtype.is_data() && question.rtype != Type::ANY {
            return Err(Refusal::Forbidden);
        }
        let zone = &self.zones[place];
        let own = zone.own_records(&question.name, &self.config, self.ports);
        // Section 6.3: nothing is delegated further.
        let on_link = zone.question_on_link(question).filter(|it| !matches!(it.rtype, Type::SOA | Type::NS | Type::DS));
        Ok((place, own.map(Route::Own).or(on_link.map(Route::Link)).unwrap_or(Route::Own(Vec::new()))))
    }

    /// Whether a record that a zone has translated is one that it would give out. No device speaks for the zone itself.
    fn is_published(&self, zone: usize, record: &Record) -> bool {
        matches!(self.route(&Question::new(record.name().clone(), Type::ANY)), Ok((place, Route::Link(_))) if place == zone)
    }

    fn usable(
        &self,
        mdns: &Mdns,
        records: impl Iterator<Item = Record>,
        distance: Reach,
    ) -> impl Iterator<Item = Record> {
        records.filter(move |record| self.demand.reach(record, mdns) >= Some(distance))
    }
}

/// The records that recommend domains to the link's own clients (section 5.2.2).
fn advice(domains: &[Name]) -> Advert {
    let mut advert = Advert::default();
    for (kind, domains) in [("b", domains), ("lb", domains), ("db", &domains[..1])] {
        let owner = Name::from_labels([kind, "_dns-sd", "_udp", "local"]);
        let records = owner
            .iter()
            .flat_map(|owner| domains.iter().map(|it| Record::ptr(owner.clone(), dso_core::internal::OTHER_TTL, it)));
        advert = records.fold(advert, Advert::with_record);
    }
    advert
}
