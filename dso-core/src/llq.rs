//! The messages of Long-Lived Queries (RFC 8764), as both ends need them.

use alloc::vec::Vec;
use core::time::Duration;

use crate::push::Notification;
use crate::wire::{Compression, Edns, EdnsOption, Flags, Header, MAX_DATAGRAM, Message, Opcode, Reader, Writer};
use crate::{Class, Question, Rcode, Record, Type};

pub(crate) const OPTION_CODE: u16 = 1;
const VERSION: u16 = 1;
/// An OPT record with no option, and each LLQ option in it.
const OPT_SIZE: usize = 11;
const OPTION_SIZE: usize = 22;
const REMOVE: u32 = u32::MAX;

/// The waits after each of the three transmissions of a setup message or an event (sections 5.1 and 6).
pub(crate) const WAITS: [Duration; 3] = [Duration::from_secs(2), Duration::from_secs(4), Duration::from_secs(8)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Operation(u16);

impl Operation {
    pub(crate) const SETUP: Self = Self(1);
    pub(crate) const REFRESH: Self = Self(2);
    pub(crate) const EVENT: Self = Self(3);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Error(pub(crate) u16);

impl Error {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const SERV_FULL: Self = Self(1);
    pub(crate) const STATIC: Self = Self(2);
    pub(crate) const FORMAT_ERR: Self = Self(3);
    pub(crate) const NO_SUCH_LLQ: Self = Self(4);
    pub(crate) const BAD_VERS: Self = Self(5);
    pub(crate) const UNKNOWN_ERR: Self = Self(6);
}

/// What a message says of one LLQ (section 3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LlqOption {
    pub(crate) operation: Operation,
    pub(crate) error: Error,
    pub(crate) id: u64,
    /// In seconds.
    pub(crate) lease: u32,
}

impl LlqOption {
    pub(crate) fn new(operation: Operation, id: u64, lease: u32) -> Self {
        Self { operation, error: Error::NONE, id, lease }
    }

    pub(crate) fn failure(operation: Operation, error: Error) -> Self {
        Self { operation, error, id: 0, lease: 0 }
    }

    /// The LLQ options of a message, in order. One that cannot be read is an `Err` with the reply that it deserves.
    pub(crate) fn all_in(message: &Message) -> Vec<Result<Self, Self>> {
        let options = message.edns.iter().flat_map(|edns| &edns.options).filter(|option| option.code == OPTION_CODE);
        options.map(|option| Self::read(&option.data)).collect()
    }

    fn read(data: &[u8]) -> Result<Self, Self> {
        let mut reader = Reader::new(data);
        let malformed = |_| Self::failure(Operation::SETUP, Error::FORMAT_ERR);
        if reader.u16().map_err(malformed)? != VERSION {
            return Err(Self::failure(Operation::SETUP, Error::BAD_VERS));
        }
        let (operation, error) = (Operation(reader.u16().map_err(malformed)?), Error(reader.u16().map_err(malformed)?));
        let (id, lease) = (reader.u64().map_err(malformed)?, reader.u32().map_err(malformed)?);
        reader.finish().map_err(malformed)?;
        Ok(Self { operation, error, id, lease })
    }

    fn to_edns(self) -> EdnsOption {
        let numbers = [VERSION, self.operation.0, self.error.0].map(u16::to_be_bytes);
        let data = [numbers.as_flattened(), &self.id.to_be_bytes(), &self.lease.to_be_bytes()].concat();
        EdnsOption { code: OPTION_CODE, data: data.into() }
    }
}

/// Whether an LLQ may ask this (section 5.2.1). The class NONE is 0 there, and 254 everywhere else.
pub(crate) fn may_ask(question: &Question) -> bool {
    question.rtype != Type::ANY && ![Class(0), Class::NONE, Class::ANY].contains(&question.class)
}

/// The largest datagram that the sender of `request` takes. A size of zero says nothing (section 3.2).
pub(crate) fn datagram_limit(request: &Message) -> usize {
    if request.edns.as_ref().is_some_and(|edns| edns.payload_size == 0) {
        MAX_DATAGRAM
    } else {
        request.datagram_limit()
    }
}

/// What a record in an answer section means (section 6.2).
pub(crate) fn notification(record: Record) -> Notification {
    match record.ttl() {
        REMOVE => Notification::Remove(record.with_ttl(0)),
        // RFC 2181 section 8.
        0x8000_0000.. => Notification::Add(record.with_ttl(0)),
        _ => Notification::Add(record),
    }
}

/// The header of an event.
pub(crate) fn event_header(id: u16) -> Header {
    Header { flags: Flags::QR | Flags::AA, ..Header::new(id, Opcode::QUERY) }
}

/// A message that is filled as far as its datagram allows: first with questions, then with answers.
pub(crate) struct Packet {
    writer: Writer,
    limit: usize,
    options: Vec<EdnsOption>,
    questions: u16,
    answers: u16,
}

impl Packet {
    pub(crate) fn new(header: Header, limit: usize) -> Self {
        let mut writer = Writer::new(Compression::Classic);
        header.write([0, 0, 0, 1], &mut writer);
        Self { writer, limit, options: Vec::new(), questions: 0, answers: 0 }
    }

    /// Whether an event of at most `limit` bytes can hold `record`.
    pub(crate) fn can_hold(question: &Question, record: &Record, limit: usize) -> bool {
        let uncompressed = question.name.as_wire().len() + 4 + record.size();
        Header::SIZE + uncompressed + OPT_SIZE + OPTION_SIZE <= limit || {
            let mut event = Self::new(event_header(0), limit);
            event.add_llq(Some(question), LlqOption::new(Operation::EVENT, 0, 0));
            event.add_answer(&Notification::Add(record.clone()))
        }
    }

    /// Adds an option with its question, and says whether they fit.
    pub(crate) fn add_llq(&mut self, question: Option<&Question>, option: LlqOption) -> bool {
        let fits =
            self.try_writing(OPTION_SIZE, |writer| question.into_iter().for_each(|asked| writer.question(asked)));
        if fits {
            self.questions += u16::from(question.is_some());
            self.options.push(option.to_edns());
        }
        fits
    }

    /// Adds an add or a single remove, and says whether it fits.
    pub(crate) fn add_answer(&mut self, change: &Notification) -> bool {
        let fits = self.try_writing(0, |writer| change.write(writer));
        self.answers += u16::from(fits);
        fits
    }

    pub(crate) fn finish(mut self) -> Vec<u8> {
        self.writer.set_u16(4, self.questions);
        self.writer.set_u16(6, self.answers);
        Edns { options: self.options, ..Edns::default() }.write(Rcode::NOERROR, &mut self.writer);
        self.writer.into_bytes()
    }

    fn try_writing(&mut self, more_options: usize, write: impl FnOnce(&mut Writer)) -> bool {
        let start = self.writer.position();
        write(&mut self.writer);
        let fits = self.writer.position() + OPT_SIZE + OPTION_SIZE * self.options.len() + more_options <= self.limit;
        if !fits {
            self.writer.truncate(start);
        }
        fits
    }
}
