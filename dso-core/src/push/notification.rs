//! Change notifications (RFC 8765 section 6.3.1).

use alloc::vec::Vec;

use super::names_any;
use crate::session::{Rule, Violation};
use crate::wire::{Reader, Writer};
use crate::{Class, Name, Question, Record, Type};

const MAX_TTL: u32 = 0x7FFF_FFFF;
const REMOVE: u32 = 0xFFFF_FFFF;
const REMOVE_ALL: u32 = 0xFFFF_FFFE;

const ANY: Rule = Rule("a PUSH adds or removes a record of type or class ANY (RFC 8765 section 6.3.1)");
const RDATA: Rule = Rule("a collective remove has RDATA (RFC 8765 section 6.3.1)");

/// One step of a [`Push`](super::Push).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notification {
    /// The record comes, or gets this TTL.
    Add(Record),
    /// The record goes.
    Remove(Record),
    /// All records of this name, type and class go. The type may be ANY. A class of ANY takes in every type too.
    RemoveAll(Question),
}

impl Notification {
    /// The owner of the records that it is about.
    pub fn name(&self) -> &Name {
        match self {
            Self::Add(record) | Self::Remove(record) => record.name(),
            Self::RemoveAll(scope) => &scope.name,
        }
    }

    /// Whether it makes `record` go.
    pub fn removes(&self, record: &Record) -> bool {
        match self {
            Self::Add(_) => false,
            Self::Remove(removed) => removed == record,
            Self::RemoveAll(scope) => {
                let of_type = scope.rtype == Type::ANY || scope.rtype == record.rtype();
                scope.name == *record.name() && (scope.class == Class::ANY || scope.class == record.class() && of_type)
            }
        }
    }

    pub(crate) fn write(&self, writer: &mut Writer) {
        match self {
            // A TTL with its top bit set means zero (RFC 2181 section 8), and here it would not even mean an add.
            Self::Add(record) => writer.record_with_ttl(record, if record.ttl() > MAX_TTL { 0 } else { record.ttl() }),
            Self::Remove(record) => writer.record_with_ttl(record, REMOVE),
            Self::RemoveAll(scope) => {
                let rtype = if scope.class == Class::ANY { Type(0) } else { scope.rtype };
                writer.question(&Question { rtype, ..scope.clone() });
                writer.u32(REMOVE_ALL);
                writer.u16(0);
            }
        }
    }

    /// Reads to the end, and leaves out the notifications whose TTL is reserved.
    pub(super) fn read_all(reader: &mut Reader<'_>) -> Result<Vec<Self>, Violation> {
        let mut all = Vec::new();
        while reader.remaining() > 0 {
            let (scope, ttl, length) = (reader.question()?, reader.u32()?, reader.u16()?);
            let mut data = reader.part(length.into())?;
            match ttl {
                REMOVE_ALL if length > 0 => return Err(Violation::Operation(&RDATA)),
                REMOVE_ALL => all.push(Self::RemoveAll(scope)),
                ..=MAX_TTL | REMOVE => {
                    let data = data.rdata(scope.rtype)?;
                    let record = Record::from_checked(scope.name, scope.rtype, ttl, data).with_class(scope.class);
                    if names_any(&record) {
                        return Err(Violation::Operation(&ANY));
                    }
                    all.push(if ttl == REMOVE { Self::Remove(record.with_ttl(0)) } else { Self::Add(record) });
                }
                _ => {}
            }
        }
        Ok(all)
    }
}
