//! Finding the registration domain, its zone and its registrars (RFC 9665 section 3.1.1), and following them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::iter::successors;

use dso_core::client::Endpoint;
use dso_core::wire::Srv;
use dso_core::{Name, Question, Record, Transport, Type};

use super::{Action, Config};

/// Of the records of any one answer, and of the domains that are tried.
const MAX_CHOICES: usize = 16;
const DNS_PORT: u16 = 53;

#[derive(Debug, Default)]
pub(super) struct Locator {
    bases: Vec<Name>,
    /// The questions that are watched. An answer is `None` until it has come.
    answers: BTreeMap<Question, Option<Vec<Record>>>,
}

/// Where a host registers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Place {
    pub(super) domain: Name,
    pub(super) zone: Name,
    pub(super) transport: Transport,
    pub(super) registrars: Registrars,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Registrars {
    Named(Endpoint),
    /// By priority.
    Listed(Vec<Srv>),
}

/// An answer that is needed has not come yet.
pub(super) struct Pending;

/// One pass over the answers, which notes the questions that it needed.
struct Survey<'a> {
    config: &'a Config,
    answers: &'a BTreeMap<Question, Option<Vec<Record>>>,
    wanted: BTreeSet<Question>,
}

impl Locator {
    /// Forgets every answer, since it may be another network's.
    pub(super) fn start_over(&mut self, bases: Vec<Name>, actions: &mut VecDeque<Action>) {
        self.bases = bases;
        actions.extend(std::mem::take(&mut self.answers).into_keys().map(Action::Unwatch));
    }

    pub(super) fn set_answer<'a>(&mut self, question: &Question, records: impl Iterator<Item = &'a Record>) {
        // An alias leads to the SOA record of another zone.
        let is_answer =
            |it: &&Record| it.rtype() == question.rtype && (it.rtype() != Type::SOA || question.matches(it));
        if let Some(answer) = self.answers.get_mut(question) {
            *answer = Some(records.filter(is_answer).take(MAX_CHOICES).cloned().collect());
        }
    }

    /// Watches all that the outcome rests on, and no more.
    pub(super) fn review(&mut self, config: &Config, actions: &mut VecDeque<Action>) -> Result<Option<Place>, Pending> {
        let mut survey = Survey { config, answers: &self.answers, wanted: BTreeSet::new() };
        let (outcome, wanted) = (survey.place(&self.bases), survey.wanted);
        actions.extend(self.answers.extract_if(.., |it, _| !wanted.contains(it)).map(|(it, _)| Action::Unwatch(it)));
        for question in wanted {
            self.answers.entry(question).or_insert_with_key(|question| {
                actions.push_back(Action::Watch(question.clone()));
                None
            });
        }
        outcome
    }
}

impl<'a> Survey<'a> {
    fn place(&mut self, bases: &[Name]) -> Result<Option<Place>, Pending> {
        if let Some(domain) = &self.config.domain {
            return self.in_domain(domain.clone());
        }
        // All are asked at once, and the first to lead to a registrar counts (RFC 6763 section 11).
        let kinds = bases.iter().flat_map(|base| ["dr", "r"].map(|kind| (kind, base)));
        let advice = Vec::from_iter(kinds.map(|(kind, base)| self.ask(&[kind, "_dns-sd", "_udp"], base, Type::PTR)));
        let mut tried = BTreeSet::new();
        for answer in advice {
            for domain in answer?.iter().filter_map(Record::as_ptr).filter(|it| !it.is_root() && !it.is_local()) {
                if tried.len() < MAX_CHOICES
                    && tried.insert(domain.clone())
                    && let Some(place) = self.in_domain(domain)?
                {
                    return Ok(Some(place));
                }
            }
        }
        // Section 3.1.2.
        let default =
            Name::from_labels(["default", "service", "arpa"]).ok().filter(|_| self.config.registrar.is_some());
        default.map_or(Ok(None), |domain| self.in_domain(domain))
    }

    fn in_domain(&mut self, domain: Name) -> Result<Option<Place>, Pending> {
        let Config { registrar, require_tls, .. } = self.config;
        if let Some(registrar) = registrar {
            let transport = if *require_tls { Transport::Tls } else { Transport::Tcp };
            let (zone, registrars) = (domain.clone(), Registrars::Named(registrar.clone()));
            return Ok(Some(Place { domain, zone, transport, registrars }));
        }
        let Some((zone, primary)) = self.zone_of(&domain)? else { return Ok(None) };
        let place = |transport, registrars| Place { domain: domain.clone(), zone: zone.clone(), transport, registrars };
        // Section 7: a host that can use TLS does not fall back to TCP.
        if let Some(registrars) = self.registrars("_dnssd-srp-tls", &zone)? {
            return Ok(Some(place(Transport::Tls, registrars)));
        }
        if *require_tls {
            return Ok(None);
        }
        if let Some(registrars) = self.registrars("_dnssd-srp", &zone)? {
            return Ok(Some(place(Transport::Tcp, registrars)));
        }
        // The draft's sign names no server, so that is the zone's primary, as for any UPDATE.
        let is_stateful = !self.ask(&["_mldnssd"], &domain, Type::PTR)?.is_empty();
        Ok(is_stateful.then(|| place(Transport::Tcp, Registrars::Named(Endpoint::Named(primary, DNS_PORT)))))
    }

    /// The apex, and the name of the primary.
    fn zone_of(&mut self, domain: &Name) -> Result<Option<(Name, Name)>, Pending> {
        for apex in successors(Some(domain.clone()), Name::parent).take_while(|name| !name.is_root()) {
            if let Some(soa) = self.ask(&[], &apex, Type::SOA)?.iter().find_map(Record::as_soa) {
                return Ok(Some((apex, soa.mname)));
            }
        }
        Ok(None)
    }

    fn registrars(&mut self, service: &str, zone: &Name) -> Result<Option<Registrars>, Pending> {
        let listed = self.ask(&[service, "_tcp"], zone, Type::SRV)?.iter().filter_map(Record::as_srv);
        let mut listed = Vec::from_iter(listed.filter(|srv| !srv.target.is_root()));
        listed.sort_by_key(|srv| srv.priority);
        Ok((!listed.is_empty()).then_some(Registrars::Listed(listed)))
    }

    fn ask(&mut self, labels: &[&str], base: &Name, rtype: Type) -> Result<&'a [Record], Pending> {
        let Ok(name) = Name::from_labels(labels).and_then(|name| name.join(base)) else { return Ok(&[]) };
        let question = Question::new(name, rtype);
        let answer = self.answers.get(&question).and_then(Option::as_deref);
        self.wanted.insert(question);
        answer.ok_or(Pending)
    }
}
