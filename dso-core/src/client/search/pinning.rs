//! The steps of a search that find what a certificate must match: the zone's DS records, or a server's TLSA records.

use alloc::string::ToString;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use super::{Search, Step};
use crate::client::net::{Answer, Net, Owner, Setback};
use crate::client::pins::ZonePins;
use crate::client::{Cause, DsPins, Endpoint, Failure, Via};
use crate::{Name, Question, Record, Type};

/// How soon a server whose TLSA look-up failed is tried again.
const AFTER_FAILED_TLSA: Duration = Duration::from_secs(10);

impl Search {
    /// Starts a round in which no server may be tried before the zone's pins are known.
    pub(super) fn start_with_pins(&mut self, net: &mut Net) {
        let (config, name) = (&net.context.config, self.name_in_zone());
        match config.ds_pins {
            DsPins::Given(_) if config.server.is_some() || config.ds_pins.zone_of(&name).is_none() => {
                self.take_given_pins(net);
            }
            DsPins::LookedUp { .. } if config.local_resolvers().next().is_none() => {
                self.refuse(Cause::Unvalidated(name).into());
            }
            _ => self.ask_zone(net, name),
        }
    }

    /// The SOA queries are over. The zone `is_proven` if a validated answer about the name itself gave it.
    pub(super) fn find_pins(&mut self, net: &mut Net, is_proven: bool) {
        match (&net.context.config.ds_pins, self.findings.zone.clone()) {
            (DsPins::Off, _) => self.ask_servers(net, Via::Push),
            (DsPins::Given(_), _) => self.take_given_pins(net),
            (DsPins::LookedUp { .. }, Some(zone)) => self.ask_ds(net, zone, is_proven),
            (DsPins::LookedUp { .. }, None) => {
                let failure = self.outcome.failure.take();
                self.refuse(failure.unwrap_or_else(|| Cause::Unvalidated(self.name_in_zone()).into()));
            }
        }
    }

    pub(super) fn handle_ds(
        &mut self,
        net: &mut Net,
        question: &Question,
        is_proven: bool,
        answer: Result<Arc<Answer>, Failure>,
    ) {
        let answer = match answer {
            Ok(answer) => answer,
            Err(failure) => return self.refuse(failure),
        };
        match ZonePins::looked_up(net, question, &answer) {
            Some(pins) => self.outcome.pins = pins,
            // The way down has left the signed part of the tree, so no pins can be further on.
            None if self.outcome.pins.is_looked_up() => return self.try_best(net),
            None => return self.refuse(Failure::at(answer.server, Cause::Unvalidated(question.name.clone()))),
        }
        // A forged SOA record could name a zone above the true one, to hide that one's pins.
        let mut upwards = core::iter::successors(Some(self.name_in_zone()), Name::parent);
        match upwards.find(|name| name.parent().as_ref() == Some(&question.name)) {
            _ if self.outcome.pins.is_pinned() => self.findings.zone = Some(question.name.clone()),
            Some(below) if !is_proven => return self.ask_ds(net, below, false),
            _ => {}
        }
        self.try_best(net);
    }

    /// Asks for a Push server's TLSA records, if they would count (RFC 8765 section 7.2).
    pub(super) fn ask_tlsa(&mut self, net: &mut Net, target: &Endpoint) -> bool {
        let counts = net.context.config.tlsa && self.findings.is_validated && !self.outcome.pins.is_pinned();
        let (Endpoint::Named(host, port), true) = (target, counts) else { return false };
        let service = Name::from_labels([alloc::format!("_{port}"), "_tcp".to_string()]);
        let Ok(name) = service.and_then(|service| service.join(host)) else { return false };
        let question = Question::new(name, Type::TLSA);
        net.resolver.look_up_pins(&mut net.context, Owner::Lookup(self.lookup), question.clone(), self.is_in_doubt);
        self.step = Step::Tlsa(question, target.clone());
        true
    }

    pub(super) fn handle_tlsa(
        &mut self,
        net: &mut Net,
        question: &Question,
        target: &Endpoint,
        answer: Result<Arc<Answer>, Failure>,
    ) {
        match answer {
            Ok(answer) => {
                let usable = answer.resolve(question).filter(|tlsa| answer.is_validated && is_usable(tlsa));
                let mut pins: Vec<_> = usable.cloned().collect();
                pins.sort_unstable();
                self.outcome.used_tlsa |= answer.is_validated;
                if self.try_target(net, Via::Push, target, &pins) {
                    return;
                }
            }
            // A failure may hide records, so the usual check cannot stand in.
            Err(failure) => self.note(Setback { failure, retry_at: net.context.now + AFTER_FAILED_TLSA, brief: false }),
        }
        self.try_next(net, Via::Push);
    }

    fn take_given_pins(&mut self, net: &mut Net) {
        let (config, name) = (&net.context.config, self.name_in_zone());
        let found = self.findings.zone.take();
        // A pin holds for one zone, and not for those that it delegates.
        let is_right = |zone: &&Name| found.as_ref().is_none_or(|found| zone.is_within(found));
        let Some(zone) = config.ds_pins.zone_of(&name).filter(is_right) else {
            return self.refuse(Cause::NoPin(found.unwrap_or(name)).into());
        };
        self.outcome.pins = ZonePins::given(config.ds_pins.of_zone(zone, &[]));
        self.findings.zone = config.server.is_none().then(|| zone.clone());
        self.try_best(net);
    }

    fn ask_ds(&mut self, net: &mut Net, name: Name, is_proven: bool) {
        let question = Question::new(name, Type::DS);
        net.resolver.look_up_pins(&mut net.context, Owner::Lookup(self.lookup), question.clone(), self.is_in_doubt);
        self.step = Step::Ds(question, is_proven);
    }

    /// Ends the round with no server tried and none to poll. The next comes after the back-off.
    fn refuse(&mut self, failure: Failure) {
        self.outcome = super::Outcome { failure: Some(failure), untrusted: true, ..Default::default() };
        self.step = Step::Done;
    }
}

/// The usages PKIX-EE, DANE-TA and DANE-EE, of a whole certificate or its key, as it is or by SHA-256 or SHA-512.
fn is_usable(tlsa: &Record) -> bool {
    match &tlsa.data()[..] {
        [1..=3, 0 | 1, matching, data @ ..] => matches!((matching, data.len()), (0, 1..) | (1, 32) | (2, 64)),
        _ => false,
    }
}
