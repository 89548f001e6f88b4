//! Ordinary DNS messages (RFC 1035 section 4.1).

use alloc::vec::Vec;
use core::ops::{BitAnd, BitOr, BitOrAssign};

use super::{
    Compression, Edns, MAX_DATAGRAM, MAX_MESSAGE, Opcode, Question, Rcode, Reader, Record, Type, WireError, Writer,
};

/// The one-bit fields of a header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Flags(u16);

impl Flags {
    /// No flag.
    pub const NONE: Self = Self(0);
    /// The message is a response.
    pub const QR: Self = Self(0x8000);
    /// The answer is authoritative.
    pub const AA: Self = Self(0x0400);
    /// The message is truncated.
    pub const TC: Self = Self(0x0200);
    /// Recursion is desired.
    pub const RD: Self = Self(0x0100);
    /// Recursion is available.
    pub const RA: Self = Self(0x0080);
    /// The resolver validated the answer.
    pub const AD: Self = Self(0x0020);
    /// The resolver is not to validate.
    pub const CD: Self = Self(0x0010);

    const ALL: u16 = 0x87F0;

    /// Whether all of `flags` are set.
    pub fn contains(self, flags: Self) -> bool {
        self & flags == flags
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Flags {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Flags {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

/// The start of every message, without its four counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Pairs a response with its request.
    pub id: u16,
    /// The kind of message.
    pub opcode: Opcode,
    /// The one-bit fields.
    pub flags: Flags,
    /// The outcome. In a [`Message`] it includes the bits that EDNS carries.
    pub rcode: Rcode,
}

impl Header {
    /// The size of a header with its counts.
    pub const SIZE: usize = 12;

    /// The header of a request, with no flag set.
    pub fn new(id: u16, opcode: Opcode) -> Self {
        Self { id, opcode, flags: Flags::NONE, rcode: Rcode::NOERROR }
    }

    /// Reads a header, and the number of entries in each of the four sections.
    pub fn read(reader: &mut Reader<'_>) -> Result<(Self, [u16; 4]), WireError> {
        let (fields, _) = reader.bytes(Self::SIZE)?.as_chunks();
        let [id, bits, counts @ ..] = core::array::from_fn::<_, 6, _>(|place| u16::from_be_bytes(fields[place]));
        let opcode = Opcode((bits >> 11 & 0xF) as u8);
        let header = Self { id, opcode, flags: Flags(bits & Flags::ALL), rcode: Rcode(bits & 0xF) };
        Ok((header, counts))
    }

    /// Writes the header, and the number of entries in each of the four sections.
    pub fn write(&self, counts: [u16; 4], writer: &mut Writer) {
        writer.u16(self.id);
        writer.u16(self.bits());
        counts.into_iter().for_each(|count| writer.u16(count));
    }

    /// Replaces the header that `writer` starts with, once the counts are known.
    pub fn rewrite(&self, counts: [u16; 4], writer: &mut Writer) {
        let fields = [self.id, self.bits()].into_iter().chain(counts);
        fields.enumerate().for_each(|(place, field)| writer.set_u16(2 * place, field));
    }

    fn bits(&self) -> u16 {
        self.flags.0 | u16::from(self.opcode.0 & 0xF) << 11 | self.rcode.0 & 0xF
    }

    /// Whether the message is a response.
    pub fn is_response(&self) -> bool {
        self.flags.contains(Flags::QR)
    }

    /// The header of a response to this request.
    #[must_use]
    pub fn response(&self, rcode: Rcode) -> Self {
        Self { flags: Flags::QR | self.flags & (Flags::RD | Flags::CD), rcode, ..*self }
    }
}

/// A message of any opcode but DSO.
///
/// In an UPDATE, the four sections are the zone, the prerequisites, the updates and the additional data.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The header.
    pub header: Header,
    /// The question section.
    pub questions: Vec<Question>,
    /// The answer section.
    pub answers: Vec<Record>,
    /// The authority section.
    pub authorities: Vec<Record>,
    /// The additional section, without the OPT record.
    pub additionals: Vec<Record>,
    /// The OPT record. It is written first in its section, so that a signature can be last.
    pub edns: Option<Edns>,
}

impl Message {
    /// A message with empty sections.
    pub fn new(header: Header) -> Self {
        let (questions, answers, authorities, additionals) = Default::default();
        Self { header, questions, answers, authorities, additionals, edns: None }
    }

    /// A query with EDNS that asks for recursion.
    pub fn query(id: u16, question: Question) -> Self {
        let header = Header { flags: Flags::RD, ..Header::new(id, Opcode::QUERY) };
        Self { questions: alloc::vec![question], edns: Some(Edns::default()), ..Self::new(header) }
    }

    /// A response to this request that repeats its questions, and has EDNS if the request had.
    #[must_use]
    pub fn response(&self, rcode: Rcode) -> Self {
        let edns = self.edns.as_ref().map(|asked| Edns { dnssec_ok: asked.dnssec_ok, ..Edns::default() });
        Self { questions: self.questions.clone(), edns, ..Self::new(self.header.response(rcode)) }
    }

    /// The largest datagram in which this request may be answered (RFC 6891 section 6.2.3).
    pub fn datagram_limit(&self) -> usize {
        self.edns.as_ref().map_or(0, |edns| edns.payload_size.into()).clamp(512, MAX_DATAGRAM)
    }

    /// Reads a whole message.
    pub fn decode(wire: &[u8]) -> Result<Self, WireError> {
        let mut reader = Reader::new(wire);
        let (header, [questions, answers, authorities, additionals]) = Header::read(&mut reader)?;
        let mut message = Self::new(header);
        message.questions = (0..questions).map(|_| reader.question()).collect::<Result<_, _>>()?;
        for (count, section) in [(answers, &mut message.answers), (authorities, &mut message.authorities)] {
            *section = (0..count).map(|_| reader.record()).collect::<Result<_, _>>()?;
        }
        for _ in 0..additionals {
            match reader.record()? {
                record if record.rtype() != Type::OPT => message.additionals.push(record),
                // RFC 6891 section 6.1.1.
                _ if message.edns.is_some() => return Err(WireError::BadOpt),
                opt => {
                    let (edns, high_bits) = Edns::from_record(&opt)?;
                    message.header.rcode.0 |= high_bits;
                    message.edns = Some(edns);
                }
            }
        }
        reader.finish()?;
        Ok(message)
    }

    /// Writes the whole message.
    ///
    /// # Errors
    ///
    /// If it is above 65,535 bytes.
    pub fn encode(&self) -> Result<Vec<u8>, WireError> {
        let (writer, whole) = self.write(MAX_MESSAGE);
        if whole { Ok(writer.into_bytes()) } else { Err(WireError::TooLarge) }
    }

    /// Writes the message in at most `limit` bytes, for a limit that leaves room for its questions and OPT record.
    ///
    /// The additional records go first. If that is not enough, all records go and TC is set (RFC 2181 section 9).
    pub fn encode_truncated(&self, limit: usize) -> Vec<u8> {
        self.write(limit.min(MAX_MESSAGE)).0.into_bytes()
    }

    /// Also says whether nothing was left out.
    fn write(&self, limit: usize) -> (Writer, bool) {
        let mut writer = Writer::new(Compression::Classic);
        let fits = |records: &[Record], writer: &mut Writer| {
            records.iter().all(|record| {
                writer.record(record);
                writer.position() <= limit
            })
        };
        let write_opt = |writer: &mut Writer| self.edns.iter().for_each(|edns| edns.write(self.header.rcode, writer));
        // A section with more entries than its count can hold is above every limit too.
        let [questions, answers, authorities, additionals, opts] = [
            self.questions.len(),
            self.answers.len(),
            self.authorities.len(),
            self.additionals.len(),
            self.edns.iter().len(),
        ]
        .map(|count| count as u16);

        self.header.write([questions, answers, authorities, opts], &mut writer);
        self.questions.iter().for_each(|question| writer.question(question));
        let needed = fits(&self.answers, &mut writer) && fits(&self.authorities, &mut writer);
        write_opt(&mut writer);
        let end_of_needed = writer.position();
        if !needed || end_of_needed > limit {
            writer.truncate(0);
            Header { flags: self.header.flags | Flags::TC, ..self.header }.write([questions, 0, 0, opts], &mut writer);
            self.questions.iter().for_each(|question| writer.question(question));
            write_opt(&mut writer);
            return (writer, false);
        }
        let whole = fits(&self.additionals, &mut writer);
        if whole {
            writer.set_u16(Header::SIZE - 2, opts + additionals);
        } else {
            writer.truncate(end_of_needed);
        }
        (writer, whole)
    }
}
