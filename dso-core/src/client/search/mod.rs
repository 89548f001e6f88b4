//! One round of looking for the best server that will take a question (RFC 8765 section 6.1, RFC 8764 section 4).

mod pinning;
mod polling;

use alloc::collections::VecDeque;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use super::net::{Answer, Interest, Locate, Net, Owner, Servers, Setback, Source};
use super::order::order;
use super::pins::ZonePins;
use super::{Cause, DsPins, Endpoint, Failure, Via};
use crate::util::{Key, earliest};
use crate::wire::Srv;
use crate::{Name, Question, Record, Time, Type, llq};

const TLS_PORT: u16 = 853;
/// How long the resolver's own Push service is waited for, if the zone has none.
const RESOLVER_WAIT: Duration = Duration::from_secs(1);
const MAX_TARGETS: usize = 16;

#[derive(Debug)]
pub(super) struct Search {
    lookup: Key,
    question: Question,
    /// What is in use already, so that only better transports are of interest.
    rival: Option<Via>,
    /// A certificate has failed, so cached pins may be out of date.
    is_in_doubt: bool,
    step: Step,
    /// The attempt at the resolver, which runs beside the others, and when it has had its time.
    at_resolver: Option<(Source, Time)>,
    targets: VecDeque<Endpoint>,
    pub(super) findings: Findings,
    outcome: Outcome,
}

#[derive(Debug)]
enum Step {
    /// An SOA query is under way.
    Zone(Question),
    /// A DS query is, and whether the zone is proven.
    Ds(Question, bool),
    /// An SRV query is.
    Servers(Via, Question),
    /// A TLSA query for this server is.
    Tlsa(Question, Endpoint),
    Trying(Source),
    /// Only the attempt at the resolver is left of Push.
    Resolver,
    /// An NS query is under way, for polling a pinned zone.
    NameServers(Question),
    /// The addresses of the servers to poll are being looked up.
    Locating(Vec<Locate>),
    Done,
}

/// What earlier rounds found, which stands in for look-ups that fail.
#[derive(Debug, Default)]
pub(super) struct Findings {
    zone: Option<Name>,
    push_servers: Vec<Srv>,
    /// Whether those were validated.
    is_validated: bool,
    /// An LLQ server has answered STATIC, and is not to be asked again (RFC 8764 section 5.2.2).
    pub(super) is_static: bool,
}

/// How a round ended that found no server.
#[derive(Debug, Default)]
pub(super) struct Outcome {
    pub(super) failure: Option<Failure>,
    /// When the first of the servers that failed may be tried again.
    pub(super) retry_at: Option<Time>,
    /// When discovery may give another result.
    pub(super) expires: Option<Time>,
    /// A server failed its certificate check, or the zone's pins are not to be had, so nothing in cleartext may be used.
    pub(super) untrusted: bool,
    /// A server is expected back in a moment.
    pub(super) brief: bool,
    /// The resolver gave no response at all.
    pub(super) unreachable: bool,
    /// Whom to poll.
    pub(super) poll: Servers,
    pub(super) pins: ZonePins,
    /// A validated TLSA answer has decided how a server is checked.
    pub(super) used_tlsa: bool,
}

impl Search {
    pub(super) fn start(
        net: &mut Net,
        lookup: Key,
        question: Question,
        rival: Option<Via>,
        findings: Findings,
        is_in_doubt: bool,
    ) -> Self {
        let (step, (at_resolver, targets, outcome)) = (Step::Done, Default::default());
        let mut search = Self { lookup, question, rival, is_in_doubt, step, at_resolver, targets, findings, outcome };
        match net.context.config.ds_pins {
            DsPins::Off => search.try_best(net),
            _ => search.start_with_pins(net),
        }
        search
    }

    /// How the round ended, once it has.
    pub(super) fn take_outcome(&mut self) -> Option<Outcome> {
        matches!(self.step, Step::Done).then(|| core::mem::take(&mut self.outcome))
    }

    /// What the round has met so far.
    pub(super) fn outcome(&self) -> &Outcome {
        &self.outcome
    }

    /// Whether the round is trying this server.
    pub(super) fn is_trying(&self, source: Source) -> bool {
        self.sources().any(|other| other == source)
    }

    /// Lets go of every server but `keep`.
    pub(super) fn stop(self, net: &mut Net, keep: Option<Source>) -> Findings {
        self.sources().filter(|&source| Some(source) != keep).for_each(|source| net.detach(source, self.lookup));
        self.findings
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.at_resolver.filter(|_| matches!(self.step, Step::Resolver)).map(|(_, enough)| enough)
    }

    pub(super) fn handle_timeout(&mut self, net: &mut Net) {
        if self.deadline().is_some_and(|deadline| deadline <= net.context.now) {
            self.leave(net, Via::Push);
        }
    }

    pub(super) fn handle_failed(&mut self, net: &mut Net, source: Source, setback: Setback) {
        // A resolver that has no Push is the usual case, and not worth a word.
        if self.at_resolver.take_if(|(other, _)| *other == source).is_some() {
            if let Step::Resolver = self.step {
                self.leave(net, Via::Push);
            }
        } else if matches!(self.step, Step::Trying(other) if other == source) {
            self.note(setback);
            self.try_next(net, source.via);
        }
    }

    pub(super) fn handle_answer(&mut self, net: &mut Net, question: &Question, answer: Result<Arc<Answer>, Failure>) {
        if let Ok(answer) = &answer {
            self.outcome.expires = earliest([self.outcome.expires, Some(net.context.now + answer.ttl(question))]);
        }
        match &mut self.step {
            Step::Zone(asked) if asked == question => self.handle_zone(net, &question.name, answer),
            &mut Step::Ds(ref asked, is_proven) if asked == question => {
                self.handle_ds(net, question, is_proven, answer)
            }
            &mut Step::Servers(via, ref asked) if asked == question => {
                if let (Ok(answer), Via::Push) = (&answer, via) {
                    self.findings.is_validated = answer.is_validated;
                }
                let servers = match answer {
                    Ok(answer) => answer.resolve(question).filter_map(Record::as_srv).collect(),
                    Err(failure) => {
                        self.outcome.failure.get_or_insert(failure);
                        if via == Via::Push { self.findings.push_servers.clone() } else { Vec::new() }
                    }
                };
                self.try_servers(net, via, servers);
            }
            Step::Tlsa(asked, target) if asked == question => {
                let target = target.clone();
                self.handle_tlsa(net, question, &target, answer);
            }
            Step::NameServers(asked) if asked == question => self.handle_name_servers(net, question, answer),
            Step::Locating(locates) => {
                locates.iter_mut().for_each(|locate| locate.handle_answer(question, answer.clone()));
                self.check_located(net);
            }
            _ => {}
        }
    }

    /// Begins with the best transport. With DS pins, the zone has been sought by now.
    fn try_best(&mut self, net: &mut Net) {
        let config = &net.context.config;
        let best = [Via::Push, Via::Llq].into_iter().find(|&via| self.wants(net, via));
        match (config.server.clone(), best) {
            (Some(server), Some(via)) => {
                self.targets.push_back(server);
                self.try_next(net, via);
            }
            (None, Some(via)) => {
                let resolver = config.resolvers.first().filter(|_| via == Via::Push && !self.outcome.pins.is_pinned());
                if let Some(&resolver) = resolver.filter(|_| !net.context.is_relay) {
                    self.try_resolver(net, resolver);
                }
                match net.context.config.ds_pins {
                    DsPins::Off => self.ask_zone(net, self.name_in_zone()),
                    _ => self.ask_servers(net, Via::Push),
                }
            }
            (_, None) => self.end(net),
        }
    }

    /// A DS record is in the zone above its owner (RFC 4034 section 5).
    fn name_in_zone(&self) -> Name {
        let name = &self.question.name;
        name.parent().filter(|_| self.question.rtype == Type::DS).unwrap_or_else(|| name.clone())
    }

    fn wants(&self, net: &Net, via: Via) -> bool {
        let has_no_llq = self.findings.is_static || self.outcome.pins.is_pinned();
        let possible = via != Via::Llq || llq::may_ask(&self.question) && !has_no_llq;
        possible && net.context.config.allows(via) && self.rival.is_none_or(|rival| via < rival)
    }

    fn note(&mut self, setback: Setback) {
        if setback.failure.cause == Cause::Static {
            self.findings.is_static = true;
            self.targets.clear();
        }
        self.outcome.note(setback);
    }

    fn sources(&self) -> impl Iterator<Item = Source> {
        let trying = if let Step::Trying(source) = self.step { Some(source) } else { None };
        trying.into_iter().chain(self.at_resolver.map(|(source, _)| source))
    }

    fn interest(&self) -> Interest {
        let zone = self.findings.zone.as_ref().unwrap_or(&self.question.name).clone();
        Interest { lookup: self.lookup, question: self.question.clone(), zone }
    }

    fn try_resolver(&mut self, net: &mut Net, mut resolver: SocketAddr) {
        resolver.set_port(TLS_PORT);
        match net.attach(Via::Push, &resolver.into(), &[], self.interest()) {
            Ok(source) => self.at_resolver = Some((source, net.context.now + RESOLVER_WAIT)),
            Err(setback) if setback.brief => self.outcome.note(setback),
            Err(_) => {}
        }
    }

    fn ask_zone(&mut self, net: &mut Net, name: Name) {
        let question = Question::new(name, Type::SOA);
        net.resolver.look_up(&mut net.context, Owner::Lookup(self.lookup), question.clone());
        self.step = Step::Zone(question);
    }

    fn handle_zone(&mut self, net: &mut Net, name: &Name, answer: Result<Arc<Answer>, Failure>) {
        let parent = name.parent().filter(|parent| parent.labels().count() >= 2);
        let is_proven = answer.as_ref().is_ok_and(|answer| answer.is_validated) && *name == self.name_in_zone();
        match (answer.as_deref().map(|answer| zone_in(answer, name)), parent) {
            (Ok(Some(zone)), _) => self.findings.zone = Some(zone),
            (Ok(None), Some(parent)) => return self.ask_zone(net, parent),
            (Ok(None), None) => (self.findings.zone, self.findings.push_servers) = Default::default(),
            // An alias whose target is broken makes the resolver fail, though the name's own zone is sound.
            (Err(Failure { cause: Cause::Query(_), .. }), Some(parent)) if self.findings.zone.is_none() => {
                return self.ask_zone(net, parent);
            }
            (Err(failure), _) => {
                self.outcome.unreachable = !matches!(failure.cause, Cause::Query(_) | Cause::Referral);
                self.outcome.failure.get_or_insert_with(|| failure.clone());
            }
        }
        self.find_pins(net, is_proven);
    }

    fn ask_servers(&mut self, net: &mut Net, via: Via) {
        let service =
            Name::from_labels(if via == Via::Push { ["_dns-push-tls", "_tcp"] } else { ["_dns-llq", "_udp"] });
        let name = self.findings.zone.as_ref().and_then(|zone| service.ok()?.join(zone).ok());
        match name.filter(|_| self.wants(net, via)) {
            Some(_) if self.outcome.unreachable => {
                let known = if via == Via::Push { self.findings.push_servers.clone() } else { Vec::new() };
                self.try_servers(net, via, known);
            }
            Some(name) => {
                let question = Question::new(name, Type::SRV);
                net.resolver.look_up(&mut net.context, Owner::Lookup(self.lookup), question.clone());
                self.step = Step::Servers(via, question);
            }
            None => self.try_next(net, via),
        }
    }

    fn try_servers(&mut self, net: &mut Net, via: Via, mut servers: Vec<Srv>) {
        // A target of "." says that there is no such service (RFC 2782).
        servers.retain(|srv| !srv.target.is_root());
        servers.sort_unstable();
        servers.truncate(MAX_TARGETS);
        let named = servers.iter().map(|srv| Endpoint::Named(srv.target.clone(), srv.port));
        let in_use = Vec::from_iter(named.filter(|target| net.is_in_use(via, target)));
        self.targets = order(&mut net.context.random, &servers, |target| in_use.contains(target));
        if via == Via::Push {
            self.findings.push_servers = servers;
        }
        self.try_next(net, via);
    }

    fn try_next(&mut self, net: &mut Net, via: Via) {
        let pins = self.outcome.pins.records.clone();
        while let Some(target) = self.targets.pop_front() {
            if via == Via::Push && self.ask_tlsa(net, &target) || self.try_target(net, via, &target, &pins) {
                return;
            }
        }
        match self.at_resolver {
            Some((_, enough)) if enough > net.context.now => self.step = Step::Resolver,
            _ => self.leave(net, via),
        }
    }

    /// Says whether an attempt is under way.
    fn try_target(&mut self, net: &mut Net, via: Via, target: &Endpoint, pins: &[Record]) -> bool {
        let attempt = net.attach(via, target, pins, self.interest());
        let Ok(source) = attempt.map_err(|setback| self.note(setback)) else { return false };
        // A zone's server may be the resolver too, and then its failure is worth telling.
        self.at_resolver.take_if(|(other, _)| *other == source);
        self.step = Step::Trying(source);
        true
    }

    /// No server of this transport is left to try.
    fn leave(&mut self, net: &mut Net, via: Via) {
        if let Some((source, _)) = self.at_resolver.take() {
            net.detach(source, self.lookup);
        }
        match via {
            Via::Push if !self.outcome.untrusted && !self.outcome.brief => self.ask_servers(net, Via::Llq),
            _ => self.end(net),
        }
    }
}

impl Outcome {
    fn note(&mut self, Setback { failure, retry_at, brief }: Setback) {
        let is_certificate = |failure: &Failure| matches!(failure.cause, Cause::Certificate(_));
        let first = self.retry_at.is_none();
        self.untrusted |= is_certificate(&failure);
        self.brief |= brief;
        self.retry_at = earliest([self.retry_at, Some(retry_at)]);
        // The best server's failure is the one to tell, but a certificate only if every server failed on its own.
        if first || self.failure.as_ref().is_some_and(is_certificate) && !is_certificate(&failure) {
            self.failure = Some(failure);
        }
    }
}

/// The zone of `name`, by the response to its SOA query. An SOA record behind an alias is that of the alias's target.
fn zone_in(answer: &Answer, name: &Name) -> Option<Name> {
    let own = answer.records.iter().find(|record| record.rtype() == Type::SOA && record.name() == name);
    let enclosing = answer.soa.as_ref().filter(|soa| name.is_within(soa.name()) && answer.alias_of(name).is_none());
    own.or(enclosing).map(|soa| soa.name().clone())
}
