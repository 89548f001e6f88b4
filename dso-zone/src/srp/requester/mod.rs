//! The requester: one update at a time, to the registrar that the locator has found, when the schedule says.

mod config;
mod event;
mod locator;
mod message;
mod names;
mod schedule;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use dso_core::browse::{Offer, enumeration_bases};
use dso_core::client::{Cause, Endpoint, Failure};
use dso_core::internal::{Random, earliest, order};
use dso_core::{Interface, Name, Question, Rcode, Record, Time};

pub use self::config::Config;
pub use self::event::{Action, Error, Event, Grant};
use self::locator::{Locator, Place, Registrars};
use self::message::{Update, own_addresses, read_response};
use self::names::Names;
use self::schedule::Schedule;
use super::HostKey;

/// For connecting and the response together.
const ATTEMPT_TIME: Duration = Duration::from_secs(15);
const CLOSING_TIME: Duration = Duration::from_secs(3);
/// After this many conflicts in a row, each further one is waited after like a failure.
const MAX_CONFLICTS: u32 = 32;
/// The oldest gives way.
const MAX_EVENTS: usize = 64;

/// Keeps a host and its services registered, for as long as it runs.
///
/// It does nothing until [`handle_network`](Self::handle_network) is first called. Its signatures take the system's
/// random numbers, as ECDSA must, and all else follows from the seed.
#[derive(Debug)]
pub struct Requester {
    config: Config,
    key: HostKey,
    random: Random,
    interfaces: Vec<Interface>,
    locator: Locator,
    /// Where it registers, or last did. It is not used while the locator is at work on a new network.
    place: Option<Place>,
    finding: Finding,
    /// The registrars that this round has yet to try, and the one that last answered.
    round: VecDeque<Endpoint>,
    favourite: Option<Endpoint>,
    names: Names,
    /// Whether the instances have been set since `names` took them. That waits for the attempt under way.
    has_new_offers: bool,
    conflicts: u32,
    schedule: Schedule,
    attempt: Option<Attempt>,
    /// Whether the registrar at `place` may hold something of ours.
    has_sent: bool,
    stage: Stage,
    /// Why the withdrawal has failed so far.
    last_error: Option<Error>,
    actions: VecDeque<Action>,
    events: VecDeque<Event>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Finding {
    Pending,
    Nothing,
    Place,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Open,
    Closing { until: Time, keeps_host: bool },
    Closed,
}

#[derive(Debug)]
struct Attempt {
    registrar: Endpoint,
    until: Time,
    /// Whether it is the one that withdraws.
    is_last: bool,
    /// The ID of the update, and when it was sent.
    sent: Option<(u16, Time)>,
}

/// What the application does.
impl Requester {
    /// A requester whose first update goes out within three seconds, at random.
    pub fn new(now: Time, config: Config, key: HostKey, seed: [u8; 32]) -> Self {
        let mut random = Random::new(seed);
        Self {
            names: Names::new(config.host.clone(), &config.offers),
            schedule: Schedule::new(now, &mut random),
            config,
            key,
            random,
            interfaces: Vec::new(),
            locator: Locator::default(),
            place: None,
            finding: Finding::Pending,
            round: VecDeque::new(),
            favourite: None,
            has_new_offers: false,
            conflicts: 0,
            attempt: None,
            has_sent: false,
            stage: Stage::Open,
            last_error: None,
            actions: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Its settings, with the latest instances.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Replaces the instances. Those that are left out are removed at the registrar.
    pub fn set_offers(&mut self, now: Time, offers: impl IntoIterator<Item = Offer>) {
        let offers = Vec::from_iter(offers);
        if self.stage == Stage::Open && offers != self.config.offers {
            (self.config.offers, self.has_new_offers) = (offers, true);
            self.handle_timeout(now);
        }
    }

    /// Removes the host and all its instances, within three seconds. Their names stay reserved for the key.
    pub fn close(&mut self, now: Time) {
        self.begin_closing(now, false);
    }

    /// The same for its instances alone, where another requester has the same host and key.
    pub fn close_keeping_host(&mut self, now: Time) {
        self.begin_closing(now, true);
    }

    /// How closing has gone, once it has come to its end. After an error, the services last until their lease ends.
    pub fn outcome(&self) -> Option<Result<(), Error>> {
        (self.stage == Stage::Closed).then(|| self.last_error.clone().map_or(Ok(()), Err))
    }

    /// Whether the services should be advertised by Multicast DNS: while it has no lease, and expects none at once.
    pub fn needs_multicast(&self) -> bool {
        self.stage == Stage::Open && self.schedule.is_unregistered()
    }

    /// The next news.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}

/// What the host does.
impl Requester {
    /// Takes the search domains and the interfaces: at the start, and whenever they or the resolvers have changed, or
    /// the machine has slept. It looks for a registrar afresh, and registers again.
    pub fn handle_network(&mut self, now: Time, search: Vec<Name>, interfaces: Vec<Interface>) {
        if self.stage == Stage::Open {
            self.locator.start_over(enumeration_bases(search, &interfaces), &mut self.actions);
            (self.interfaces, self.finding) = (interfaces, Finding::Pending);
            self.start_over(now);
            self.locate(now);
        }
    }

    /// Takes an update of a watch. A question that fails has the records that it had, or none.
    pub fn handle_update(&mut self, now: Time, update: &dso_core::client::Update) {
        if update.is_settled() || update.status().failure().is_some() {
            self.handle_records(now, update.question(), update.records());
        }
    }

    /// Takes all the records of a watched question, for a host that has a resolver of its own.
    pub fn handle_records<'a>(
        &mut self,
        now: Time,
        question: &Question,
        records: impl IntoIterator<Item = &'a Record>,
    ) {
        if self.stage == Stage::Open {
            self.locator.set_answer(question, records.into_iter());
            self.locate(now);
        }
    }

    /// Takes the news that the connection is ready, with the address of its own end, and the seconds since 1970.
    pub fn handle_connected(&mut self, now: Time, local: IpAddr, unix_time: u64) {
        let (Some(attempt @ Attempt { sent: None, .. }), Some(place)) = (&mut self.attempt, &self.place) else {
            return;
        };
        let addresses = match (self.stage, &self.config.addresses[..]) {
            (Stage::Closing { keeps_host: false, .. }, _) if attempt.is_last => Vec::new(),
            (_, []) => own_addresses(local, &self.interfaces),
            (_, given) => given.to_vec(),
        };
        let id = self.random.u16();
        let update = Update { id, config: &self.config, place, names: &self.names, addresses: &addresses };
        let Some(wire) = update.sign(&self.key, unix_time) else { return self.fail(now, Error::TooLarge) };
        (attempt.sent, self.has_sent) = (Some((id, now)), true);
        self.names.note_sent();
        self.actions.push_back(Action::Send(wire.into()));
    }

    /// Takes the message that has come on the connection, without its length.
    pub fn handle_response(&mut self, now: Time, wire: &[u8]) {
        let Some(Attempt { registrar, sent: Some((id, sent)), is_last, .. }) = &self.attempt else { return };
        let (registrar, sent, is_last) = (registrar.clone(), *sent, *is_last);
        match read_response(wire, *id) {
            None => return self.fail(now, Error::Malformed(registrar)),
            // Whatever is taken is not ours to remove.
            Some((Rcode::NOERROR | Rcode::YXDOMAIN, _)) if is_last => {
                (self.stage, self.last_error) = (Stage::Closed, None)
            }
            // RFC 9664 section 4.2: a server that names no lease is taken to have granted ours.
            Some((Rcode::NOERROR, lease)) => {
                self.handle_grant(now, registrar, sent, lease.unwrap_or(self.config.lease))
            }
            Some((rcode @ Rcode::YXDOMAIN, _)) => {
                self.names.handle_conflict();
                self.conflicts = self.conflicts.saturating_add(1);
                if self.conflicts > MAX_CONFLICTS {
                    return self.fail(now, Error::Rejected { registrar, rcode });
                }
                self.round.push_front(registrar);
            }
            Some((rcode, _)) => return self.fail(now, Error::Rejected { registrar, rcode }),
        }
        self.end_attempt();
        self.handle_timeout(now);
    }

    /// Takes the news that the connection could not be made, or is lost.
    pub fn handle_closed(&mut self, now: Time, failure: Failure) {
        if self.attempt.is_some() {
            self.fail(now, Error::Unreachable(failure));
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Time> {
        let next = (self.finding == Finding::Place).then_some(self.schedule.next);
        match self.stage {
            Stage::Open => earliest([self.attempt.as_ref().map(|it| it.until).or(next), self.schedule.deadline()]),
            Stage::Closing { until, .. } => Some(until),
            Stage::Closed => None,
        }
    }

    /// Acts on the timers that have run out. Calling it early, late or again is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        self.schedule.handle_timeout(now);
        if let Some(attempt) = &self.attempt {
            let until = if let Stage::Closing { until, .. } = self.stage { until } else { attempt.until };
            if until <= now {
                self.handle_closed(now, Failure::at(attempt.registrar.clone(), Cause::Timeout));
            }
            return;
        }
        if std::mem::take(&mut self.has_new_offers) {
            self.names.set_offers(&self.config.offers);
            self.schedule.hurry(now);
        }
        match self.stage {
            Stage::Open if self.finding == Finding::Place && self.schedule.next <= now => self.begin_attempt(now),
            Stage::Closing { until, .. } if self.has_sent && now < until => self.begin_attempt(now),
            Stage::Closing { .. } => self.stage = Stage::Closed,
            Stage::Open | Stage::Closed => {}
        }
    }

    /// The next thing to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    fn locate(&mut self, now: Time) {
        match self.locator.review(&self.config, &mut self.actions) {
            Ok(Some(place)) if self.finding != Finding::Place || self.place.as_ref() != Some(&place) => {
                if self.place.as_ref().is_some_and(|old| old.domain != place.domain) {
                    (self.names, self.has_sent) = (Names::new(self.config.host.clone(), &self.config.offers), false);
                }
                (self.place, self.finding) = (Some(place), Finding::Place);
                self.start_over(now);
            }
            Ok(None) if self.finding != Finding::Nothing => {
                self.finding = Finding::Nothing;
                self.end_attempt();
                self.schedule.give_up();
                self.tell(Event::Failed(Error::NoRegistrar));
            }
            _ => {}
        }
        self.handle_timeout(now);
    }

    fn start_over(&mut self, now: Time) {
        self.end_attempt();
        self.round.clear();
        self.schedule.doubt(now);
    }

    fn begin_closing(&mut self, now: Time, keeps_host: bool) {
        if self.stage == Stage::Open {
            self.stage = Stage::Closing { until: now + CLOSING_TIME, keeps_host };
            (self.config.offers, self.has_new_offers) = (Vec::new(), true);
            self.locator.start_over(Vec::new(), &mut self.actions);
            // An update that is under way is waited for (RFC 9665 section 3.2.3.3).
            if self.attempt.as_ref().is_some_and(|attempt| attempt.sent.is_none()) {
                self.end_attempt();
            }
            self.handle_timeout(now);
        }
    }

    fn begin_attempt(&mut self, now: Time) {
        let Some(Place { zone, transport, registrars, .. }) = &self.place else { return };
        if self.round.is_empty() {
            self.round = match registrars {
                Registrars::Named(registrar) => [registrar.clone()].into(),
                Registrars::Listed(listed) => order(&mut self.random, listed, |it| self.favourite.as_ref() == Some(it)),
            };
        }
        let Some(registrar) = self.round.pop_front() else { return };
        let (zone, transport, is_last) = (zone.clone(), *transport, self.stage != Stage::Open);
        self.actions.push_back(Action::Connect { registrar: registrar.clone(), transport, zone });
        self.attempt = Some(Attempt { registrar, until: now + ATTEMPT_TIME, is_last, sent: None });
    }

    fn end_attempt(&mut self) {
        self.actions.extend(self.attempt.take().map(|_| Action::Close));
    }

    fn handle_grant(&mut self, now: Time, registrar: Endpoint, sent: Time, lease: Duration) {
        let offers = self.names.offers();
        self.favourite = Some(registrar.clone());
        if !self.names.handle_grant() {
            return self.round.push_front(registrar);
        }
        self.round.clear();
        self.conflicts = 0;
        self.schedule.handle_grant(now, sent, lease, &mut self.random);
        if let Some(Ok(host)) = self.place.as_ref().map(|place| self.names.host.name(&place.domain)) {
            self.tell(Event::Registered(Grant { host, offers, lease, registrar }));
        }
    }

    fn fail(&mut self, now: Time, error: Error) {
        if self.round.is_empty() {
            self.schedule.handle_failure(now, &mut self.random);
            if self.attempt.as_ref().is_some_and(|attempt| attempt.is_last) {
                self.stage = Stage::Closed;
            }
        }
        self.end_attempt();
        if self.stage == Stage::Open {
            self.tell(Event::Failed(error));
        } else {
            self.last_error = Some(error);
        }
        self.handle_timeout(now);
    }

    fn tell(&mut self, event: Event) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }
}
