//! Pins in DS records (draft-vandijk-dprive-ds-dot-signal-and-pin-01), and how long a feed may rely on them.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use super::net::{Answer, Backoff, Net, Owner};
use super::{Cause, Failure};
use crate::wire::{Flags, Message};
use crate::{Name, Question, Rcode, Record, Time, Type};

/// However short its TTL, a DS set is not asked for more often than this for the sake of a session that is up.
const SOONEST_REVIEW: Duration = Duration::from_secs(10);

/// Where the DS records come from that pin the keys of a zone's servers.
///
/// A zone that has them is reached over TLS alone, on connections of its own: with Push, or else by polling its name
/// servers. Unless this is `Off`, a named server is polled over TLS too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DsPins {
    /// There are none.
    #[default]
    Off,
    /// These, all of them. A zone that has none among them is not watched.
    Given(Vec<Record>),
    /// A resolver on loopback, which must have validated them. A zone that it proves to have none is watched as usual.
    LookedUp {
        /// The algorithm number that marks a DS record as a pin.
        algorithm: u8,
    },
}

impl DsPins {
    /// The closest zone at or above `name` for which records are given.
    pub fn zone_of(&self, name: &Name) -> Option<&Name> {
        let Self::Given(records) = self else { return None };
        records.iter().map(Record::name).filter(|zone| name.is_within(zone)).max_by_key(|zone| zone.as_wire().len())
    }

    /// The pins of `zone`, in order: of the given records, or of those that a look-up has `found`.
    pub fn of_zone(&self, zone: &Name, found: &[Record]) -> Vec<Record> {
        let mut pins: Vec<_> = match self {
            Self::Off => Vec::new(),
            Self::Given(records) => records.iter().collect(),
            Self::LookedUp { algorithm } => found.iter().filter(|ds| ds.data().get(2) == Some(algorithm)).collect(),
        };
        pins.retain(|record| record.rtype() == Type::DS && record.name() == zone);
        pins.sort_unstable();
        pins.into_iter().cloned().collect()
    }
}

/// Asks a resolver for a zone's DS records, and whether it has validated them.
pub fn ds_query(zone: &Name) -> Message {
    // It is for a connection of its own, where the ID has nothing to tell apart.
    let mut query = Message::query(1, Question::new(zone.clone(), Type::DS));
    query.header.flags |= Flags::AD;
    query
}

/// The records in the response to that, if it is whole and validated.
pub fn validated_ds(zone: &Name, response: &[u8]) -> Result<Vec<Record>, Cause> {
    let is_whole = |it: &Message| it.questions == ds_query(zone).questions && !it.header.flags.contains(Flags::TC);
    match Message::decode(response).ok().filter(is_whole) {
        Some(Message { header, .. }) if !matches!(header.rcode, Rcode::NOERROR | Rcode::NXDOMAIN) => {
            Err(Cause::Query(header.rcode))
        }
        Some(response) if response.header.flags.contains(Flags::AD) => Ok(response.answers),
        _ => Err(Cause::Unvalidated(zone.clone())),
    }
}

/// The pins that one zone was found to have, which may be none.
#[derive(Clone, Debug, Default)]
pub(super) struct ZonePins {
    pub(super) records: Vec<Record>,
    review: Option<Box<Review>>,
}

/// Asking again for pins that were looked up.
#[derive(Clone, Debug)]
struct Review {
    question: Question,
    /// `None` while it is being asked.
    due: Option<Time>,
    backoff: Backoff,
}

impl ZonePins {
    pub(super) fn given(records: Vec<Record>) -> Self {
        Self { records, review: None }
    }

    /// From the answer to a DS query, if that was validated.
    pub(super) fn looked_up(net: &Net, question: &Question, answer: &Answer) -> Option<Self> {
        let due = Some(answer.received + answer.ttl(question).max(SOONEST_REVIEW));
        answer.is_validated.then(|| Self {
            records: net.context.config.ds_pins.of_zone(&question.name, &answer.records),
            review: Some(Box::new(Review { question: question.clone(), due, backoff: Backoff::default() })),
        })
    }

    pub(super) fn is_pinned(&self) -> bool {
        !self.records.is_empty()
    }

    pub(super) fn is_looked_up(&self) -> bool {
        self.review.is_some()
    }

    /// Whether a server that passed by these pins would pass by the `newer`, whichever of them it matched.
    pub(super) fn survives(&self, newer: &Self) -> bool {
        self.is_pinned() == newer.is_pinned() && self.records.iter().all(|pin| newer.records.binary_search(pin).is_ok())
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.review.as_ref()?.due
    }

    pub(super) fn handle_timeout(&mut self, net: &mut Net, owner: Owner) {
        if let Some(review) = &mut self.review
            && review.due.take_if(|due| *due <= net.context.now).is_some()
        {
            net.resolver.look_up_pins(&mut net.context, owner, review.question.clone(), false);
        }
    }

    /// Says whether the pins still hold. They do while no resolver can tell, so that its outage ends no session.
    pub(super) fn handle_answer(
        &mut self,
        net: &mut Net,
        question: &Question,
        answer: &Result<Arc<Answer>, Failure>,
    ) -> bool {
        let Some(review) = self.review.as_mut().filter(|review| review.due.is_none() && review.question == *question)
        else {
            return true;
        };
        let Some(newer) = answer.as_ref().ok().and_then(|answer| Self::looked_up(net, question, answer)) else {
            review.due = Some(net.context.now + SOONEST_REVIEW + review.backoff.next(&mut net.context.random));
            return true;
        };
        let holds = self.survives(&newer);
        self.review = newer.review;
        holds
    }
}
