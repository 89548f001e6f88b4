//! The client's side of an UPDATE (RFC 2136 section 2).

use std::collections::BTreeSet;

use dso_core::client::Cause;
use dso_core::wire::{Header, MAX_MESSAGE, Message, Opcode, Soa, WireError};
use dso_core::{Class, Name, Question, Rcode, Record, Type};

use crate::text::Selector;
use crate::tsig::{Distrust, Exchange};
use crate::{Key, SignatureError};

/// Changes to one zone, which a server makes in order, and all or none.
#[derive(Clone, Debug)]
#[must_use]
pub struct Update {
    zone: Name,
    steps: Vec<Record>,
}

/// An [`Update`] ready to be sent, with what it takes to check the response.
#[derive(Clone, Debug)]
pub struct UpdateRequest {
    id: u16,
    wire: Vec<u8>,
    signed: Option<Exchange>,
}

/// Why an UPDATE was not made, or is not known to have been.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UpdateError {
    /// A record's owner is outside the zone.
    #[error("{name} is outside the zone {zone}")]
    OutsideZone {
        /// The owner.
        name: Name,
        /// The zone.
        zone: Name,
    },
    /// The request is above 65,535 bytes.
    #[error("the changes do not fit in one message; send fewer at a time")]
    TooLarge,
    /// The response cannot be read.
    #[error("the response is malformed: {0}")]
    Malformed(WireError),
    /// The message is not a response to this request.
    #[error("the server's message is not a response to the UPDATE")]
    Unrelated,
    /// The server did not accept the request's signature.
    #[error("the server rejected the signature: {0}")]
    SignatureRejected(SignatureError),
    /// The request was signed and the response, which has this code, is not.
    #[error("the response ({0}) is unsigned, so it cannot be trusted")]
    Unsigned(Rcode),
    /// The response's signature does not hold.
    #[error("the response's signature failed: {0}")]
    BadResponseSignature(SignatureError),
    /// The server made no change, and gave this code.
    #[error("{} ({})", meaning(*.0), .0)]
    Rejected(Rcode),
}

impl Update {
    /// An UPDATE of the zone whose apex is `zone`, with no changes yet.
    pub fn new(zone: Name) -> Self {
        Self { zone, steps: Vec::new() }
    }

    /// Adds `records`. Each gives its TTL to its whole RRset.
    pub fn adding(mut self, records: impl IntoIterator<Item = Record>) -> Self {
        self.steps.extend(records);
        self
    }

    /// Makes `records` the whole of each RRset that they belong to.
    ///
    /// A server never empties the NS RRset of an apex, so there they join the old ones.
    pub fn replacing(mut self, records: impl IntoIterator<Item = Record>) -> Self {
        let records: Vec<_> = records.into_iter().collect();
        let rrsets: BTreeSet<_> = records.iter().map(|record| (record.name(), record.rtype())).collect();
        self = self.deleting(rrsets.into_iter().map(|(name, rtype)| Selector::Rrset(name.clone(), rtype)));
        self.adding(records)
    }

    /// Deletes names, RRsets or single records.
    pub fn deleting(mut self, selectors: impl IntoIterator<Item = Selector>) -> Self {
        let all = |name, rtype| Record::new(name, rtype, 0, Vec::new()).ok().map(|it| it.with_class(Class::ANY));
        self.steps.extend(selectors.into_iter().filter_map(|selector| match selector {
            Selector::Name(name) => all(name, Type::ANY),
            Selector::Rrset(name, rtype) => all(name, rtype),
            Selector::Record(record) => Some(record.with_class(Class::NONE).with_ttl(0)),
        }));
        self
    }

    /// Writes the request, signed at `unix_time` if there is a `key`. The `id` should be unpredictable.
    pub fn request(&self, id: u16, key: Option<&Key>, unix_time: u64) -> Result<UpdateRequest, UpdateError> {
        if let Some(stray) = self.steps.iter().find(|record| !record.name().is_within(&self.zone)) {
            return Err(UpdateError::OutsideZone { name: stray.name().clone(), zone: self.zone.clone() });
        }
        let mut message = Message::new(Header::new(id, Opcode::UPDATE));
        message.questions.push(Question::new(self.zone.clone(), Type::SOA));
        message.authorities.clone_from(&self.steps);
        let mut wire = message.encode().map_err(|_| UpdateError::TooLarge)?;
        let signed = key.map(|key| Exchange::start(key, &mut wire, id, unix_time));
        if wire.len() > MAX_MESSAGE { Err(UpdateError::TooLarge) } else { Ok(UpdateRequest { id, wire, signed }) }
    }
}

impl UpdateRequest {
    /// The message, without a length prefix.
    pub fn wire(&self) -> &[u8] {
        &self.wire
    }

    /// Succeeds if `response` says that the changes were made, and is signed if the request was.
    pub fn verify(&self, response: &[u8], unix_time: u64) -> Result<(), UpdateError> {
        let message = Message::decode(response).map_err(UpdateError::Malformed)?;
        let Header { id, opcode, rcode, .. } = message.header;
        if !message.header.is_response() || (id, opcode) != (self.id, Opcode::UPDATE) {
            return Err(UpdateError::Unrelated);
        }
        if let Some(mut exchange) = self.signed.clone() {
            exchange.check(response, &message, unix_time).map_err(|distrust| match distrust {
                Distrust::Unsigned => UpdateError::Unsigned(rcode),
                Distrust::Rejected(error) => UpdateError::SignatureRejected(error),
                Distrust::Failed(error) => UpdateError::BadResponseSignature(error),
            })?;
        }
        if rcode == Rcode::NOERROR { Ok(()) } else { Err(UpdateError::Rejected(rcode)) }
    }
}

/// Finds the zone that a name is in, and so its primary, by asking for SOA records (RFC 2136 section 4).
#[derive(Clone, Debug)]
pub struct ZoneSearch {
    name: Name,
}

impl ZoneSearch {
    /// A search for the zone of `name`.
    pub fn new(name: Name) -> Self {
        Self { name }
    }

    /// The name whose zone has the records of this owner and type. DS records are the parent's (RFC 4035 section 2.4).
    pub fn anchor(owner: &Name, rtype: Type) -> Name {
        owner.parent().filter(|_| rtype == Type::DS).unwrap_or_else(|| owner.clone())
    }

    /// What to ask a resolver, or a server that has the zone.
    pub fn question(&self) -> Question {
        Question::new(self.name.clone(), Type::SOA)
    }

    /// Gives the zone's apex and SOA record, or why the server does not tell. With neither, there is another question.
    pub fn handle_response(&mut self, response: &Message) -> Option<Result<(Name, Soa), Cause>> {
        // An alias brings its target's SOA record and a referral none, so for those the name above is asked about.
        if response.answers.iter().all(|record| record.rtype() != Type::CNAME) {
            if !matches!(response.header.rcode, Rcode::NOERROR | Rcode::NXDOMAIN) {
                return Some(Err(Cause::Query(response.header.rcode)));
            }
            let mut above =
                response.answers.iter().chain(&response.authorities).filter(|it| self.name.is_within(it.name()));
            if let Some(zone) = above.find_map(|record| Some((record.name().clone(), record.as_soa()?))) {
                return Some(Ok(zone));
            }
        }
        self.name.parent().map(|parent| self.name = parent).is_none().then_some(Err(Cause::Referral))
    }
}

/// RFC 2136 section 2.2.
fn meaning(rcode: Rcode) -> &'static str {
    match rcode {
        Rcode::REFUSED => "the server's rules do not allow this UPDATE",
        Rcode::NOTAUTH => "the server is not authoritative for the zone",
        Rcode::NOTZONE => "a name is outside the zone",
        Rcode::NOTIMP => "the server does not implement UPDATE",
        Rcode::FORMERR => "the server found the UPDATE malformed",
        _ => "the server did not make the changes",
    }
}
