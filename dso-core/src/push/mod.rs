//! The messages of DNS Push (RFC 8765), as operations of a [`Session`](crate::session::Session).
//!
//! [`Client`](crate::Client) and [`Server`](crate::Server) speak them for you. The four operations use nothing of the
//! session that one from another crate could not.

mod notification;

use alloc::vec::Vec;
use core::time::Duration;

pub use self::notification::Notification;
use crate::session::{
    Body, Config, DsoMessage, Encoded, Kind, MessageId, Operation, RetryDelay, Role, Rule, Tlv, TlvType, Violation,
};
use crate::wire::{Reader, WireError, Writer};
use crate::{Class, Question, Rcode, Record, Type};

/// The largest PUSH message (RFC 8765 section 6.3.1).
pub const MAX_PUSH: usize = 16_382;

pub(crate) const DUPLICATE: Rule = Rule("a SUBSCRIBE repeats an active subscription (RFC 8765 section 6.2.1)");
const EMPTY: Rule = Rule("a PUSH holds no change (RFC 8765 section 6.3.1)");
const OVERSIZED: Rule = Rule("a PUSH is above 16,382 bytes (RFC 8765 section 6.3.1)");
const ANY_IN_RECONFIRM: Rule = Rule("a RECONFIRM is of type or class ANY (RFC 8765 section 6.5.1)");

/// Makes the four operations of Push known to sessions with this configuration.
#[must_use]
pub fn enable(config: Config) -> Config {
    config.with::<Subscribe>().with::<Push>().with::<Unsubscribe>().with::<Reconfirm>()
}

/// Asks for the records that match a question, and for every change to them (section 6.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subscribe(pub Question);

impl Tlv for Subscribe {
    const TYPE: TlvType = TlvType(0x40);

    fn encode(&self, writer: &mut Writer) {
        writer.question(&self.0);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError> {
        reader.question().map(Self)
    }
}

impl Operation for Subscribe {
    const KIND: Kind = Kind::LongLived;
    const SENDER: Option<Role> = Some(Role::Client);
}

/// How long a refusal of a SUBSCRIBE holds: its Retry Delay, or else the default for its code (section 6.2.2).
pub(crate) fn retry_delay(response: &DsoMessage) -> Duration {
    match (response.all::<RetryDelay>().next(), response.rcode()) {
        (Some(Ok(RetryDelay(delay))), _) => delay,
        (_, Rcode::SERVFAIL) => Duration::from_secs(60),
        (_, Rcode::NOTIMP | Rcode::DSOTYPENI) => Duration::from_secs(3600),
        _ => Duration::from_secs(300),
    }
}

/// Changes to the records of a session's subscriptions, in the order in which they apply (section 6.3).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Push(pub Vec<Notification>);

impl Push {
    /// The changes in a PUSH message, after the checks of section 6.3.1. `None` if it is some other message.
    pub fn read(message: &DsoMessage) -> Option<Result<Self, Violation>> {
        let (_, mut data) = message.tlvs().next().filter(|(tlv_type, _)| *tlv_type == Self::TYPE)?;
        Some(match (message.size(), data.remaining()) {
            (_, 0) => Err(Violation::Operation(&EMPTY)),
            (size, _) if size > MAX_PUSH => Err(Violation::Operation(&OVERSIZED)),
            _ => Notification::read_all(&mut data).map(Self),
        })
    }

    /// Encodes changes in as few messages as hold them.
    ///
    /// # Errors
    ///
    /// If one of them is too large for a message of its own.
    pub fn encode_all(mut changes: &[Notification]) -> Result<Encoded, WireError> {
        let mut bodies = Vec::new();
        while !changes.is_empty() {
            let before = changes.len();
            bodies.push(Body::new().with_raw(Self::TYPE, |writer| {
                while let Some((change, rest)) = changes.split_first() {
                    let start = writer.position();
                    change.write(writer);
                    if writer.position() > MAX_PUSH {
                        return writer.truncate(start);
                    }
                    changes = rest;
                }
            }));
            if changes.len() == before {
                return Err(WireError::TooLarge);
            }
        }
        Encoded::new(bodies)
    }

    /// Whether a PUSH message can hold `record`.
    pub fn can_hold(record: &Record) -> bool {
        let uncompressed = 16 + record.size();
        uncompressed <= MAX_PUSH || Self::encode_all(&[Notification::Add(record.clone())]).is_ok()
    }
}

impl Tlv for Push {
    const TYPE: TlvType = TlvType(0x41);

    fn encode(&self, writer: &mut Writer) {
        self.0.iter().for_each(|change| change.write(writer));
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError> {
        Notification::read_all(reader).map(Self).map_err(|violation| match violation {
            Violation::Malformed(error) => error,
            _ => WireError::Invalid,
        })
    }
}

impl Operation for Push {
    const KIND: Kind = Kind::Unidirectional;
    const SENDER: Option<Role> = Some(Role::Server);
}

/// Ends a subscription (section 6.4).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unsubscribe {
    /// The one whose SUBSCRIBE had this ID.
    Id(MessageId),
    /// The one to this question. The RFC has no such form, but deployed clients send it.
    Question(Question),
}

impl Tlv for Unsubscribe {
    const TYPE: TlvType = TlvType(0x42);

    fn encode(&self, writer: &mut Writer) {
        match self {
            Self::Id(id) => writer.u16(id.0),
            Self::Question(question) => writer.question(question),
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError> {
        match reader.remaining() {
            2 => reader.u16().map(MessageId).map(Self::Id),
            _ => reader.question().map(Self::Question),
        }
    }
}

impl Operation for Unsubscribe {
    const KIND: Kind = Kind::Unidirectional;
    const SENDER: Option<Role> = Some(Role::Client);
}

/// Asks the server to check that a record still holds (section 6.5). Its TTL is not sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reconfirm(pub Record);

impl Reconfirm {
    pub(crate) fn check(self) -> Result<Record, Violation> {
        if names_any(&self.0) { Err(Violation::Operation(&ANY_IN_RECONFIRM)) } else { Ok(self.0) }
    }
}

impl Tlv for Reconfirm {
    const TYPE: TlvType = TlvType(0x43);

    fn encode(&self, writer: &mut Writer) {
        writer.question(&Question { name: self.0.name().clone(), rtype: self.0.rtype(), class: self.0.class() });
        writer.rdata(&self.0);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError> {
        let Question { name, rtype, class } = reader.question()?;
        let data = reader.rdata(rtype)?;
        Ok(Self(Record::new(name, rtype, 0, data)?.with_class(class)))
    }
}

impl Operation for Reconfirm {
    const KIND: Kind = Kind::Unidirectional;
    const SENDER: Option<Role> = Some(Role::Client);
}

fn names_any(record: &Record) -> bool {
    record.rtype() == Type::ANY || record.class() == Class::ANY
}
