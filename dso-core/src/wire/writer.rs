//! Writing the fields of a message, with name compression.

use alloc::vec::Vec;

use smallvec::SmallVec;

use super::layout::names_in;
use super::{Name, Question, Record, Type};

/// A pointer has fourteen bits.
const MAX_OFFSET: usize = 0x3FFF;

/// Which types have the names in their RDATA compressed. Owner names always are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// The types of RFC 1035, as RFC 3597 section 4 allows in any message.
    Classic,
    /// The types that Push and Multicast DNS list (RFC 8765 section 6.3.1).
    Extended,
}

impl Compression {
    fn covers(self, rtype: Type) -> bool {
        match rtype {
            Type::NS | Type::CNAME | Type::PTR | Type::SOA | Type::MX => true,
            Type::MD | Type::MF | Type::MB | Type::MG | Type::MR | Type::MINFO => self == Self::Classic,
            Type::DNAME | Type::AFSDB | Type::RT | Type::KX | Type::RP | Type::PX | Type::SRV | Type::NSEC => {
                self == Self::Extended
            }
            _ => false,
        }
    }
}

/// A message under construction.
///
/// Names are compressed only against the very same bytes, so each keeps its letter case.
#[derive(Clone, Debug)]
pub struct Writer {
    bytes: Vec<u8>,
    compression: Compression,
    /// Every label that a pointer could lead to, sorted.
    suffixes: SmallVec<[Suffix; 16]>,
    /// The offset of the first name, which has no pointer in it.
    first_name: Option<u16>,
}

/// A label in the message. With the suffix that follows it, it spells a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Suffix {
    /// The offset of the next label's `Suffix`, or [`ROOT`].
    parent: u16,
    offset: u16,
}

const ROOT: u16 = u16::MAX;

impl Writer {
    /// An empty message.
    pub fn new(compression: Compression) -> Self {
        Self { bytes: Vec::with_capacity(128), compression, suffixes: SmallVec::new(), first_name: None }
    }

    /// The number of bytes written.
    pub fn position(&self) -> usize {
        self.bytes.len()
    }

    /// Takes back all that was written from `position` on.
    pub fn truncate(&mut self, position: usize) {
        self.bytes.truncate(position);
        self.suffixes.retain(|suffix| usize::from(suffix.offset) < position);
        self.first_name.take_if(|start| usize::from(*start) >= position);
    }

    /// The message.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Writes bytes as they are.
    pub fn bytes(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Writes two bytes, most significant first.
    pub fn u16(&mut self, value: u16) {
        self.bytes(&value.to_be_bytes());
    }

    /// Writes four bytes, most significant first.
    pub fn u32(&mut self, value: u32) {
        self.bytes(&value.to_be_bytes());
    }

    /// Writes eight bytes, most significant first.
    pub fn u64(&mut self, value: u64) {
        self.bytes(&value.to_be_bytes());
    }

    /// Fills in a count or length that was written earlier. A position outside the message is ignored.
    pub(crate) fn set_u16(&mut self, position: usize, value: u16) {
        if let Some(field) = self.bytes.get_mut(position..).and_then(|rest| rest.first_chunk_mut()) {
            *field = value.to_be_bytes();
        }
    }

    /// Writes a name, compressed.
    pub fn name(&mut self, name: &Name) {
        // Most owners are the name that was asked for, which is the first in the message.
        let is_first = |start: &u16| self.bytes[usize::from(*start)..].starts_with(name.as_wire());
        match self.first_name.filter(is_first) {
            Some(start) => self.u16(0xC000 | start),
            None => {
                let is_target = self.suffixes.is_empty() && !name.is_root() && self.position() <= MAX_OFFSET;
                self.first_name = self.first_name.or(is_target.then_some(self.position() as u16));
                self.compress(name.as_wire());
            }
        }
    }

    /// Writes a name, a type and a class.
    pub fn question(&mut self, question: &Question) {
        self.name(&question.name);
        self.u16(question.rtype.0);
        self.u16(question.class.0);
    }

    /// Writes a record.
    pub fn record(&mut self, record: &Record) {
        self.record_with_ttl(record, record.ttl());
    }

    pub(crate) fn record_with_ttl(&mut self, record: &Record, ttl: u32) {
        self.name(record.name());
        self.u16(record.rtype().0);
        self.u16(record.class().0);
        self.u32(ttl);
        self.with_length(|writer| writer.rdata(record));
    }

    /// Writes a record's RDATA alone, without its length.
    pub fn rdata(&mut self, record: &Record) {
        let (data, mut done) = (record.data(), 0);
        if self.compression.covers(record.rtype()) {
            for name in names_in(record.rtype(), data) {
                self.bytes(&data[done..name.start]);
                done = name.end;
                self.compress(&data[name]);
            }
        }
        self.bytes(&data[done..]);
    }

    /// Writes what `content` writes, after its length. Whoever sends the message checks the size of the whole.
    pub(crate) fn with_length(&mut self, content: impl FnOnce(&mut Self)) {
        let field = self.position();
        self.u16(0);
        content(self);
        self.set_u16(field, u16::try_from(self.position().saturating_sub(field + 2)).unwrap_or(u16::MAX));
    }

    fn compress(&mut self, wire: &[u8]) {
        let mut starts = SmallVec::<[usize; 16]>::new();
        let mut end = 0;
        while wire[end] != 0 {
            starts.push(end);
            end += 1 + usize::from(wire[end]);
        }

        // From the root down, follow the labels that the message has already.
        let mut parent = ROOT;
        while let Some(known) = starts.last().and_then(|&start| self.find(parent, &wire[start..end]).ok()) {
            parent = self.suffixes[known].offset;
            end = starts.pop().unwrap_or_default();
        }

        let base = self.position();
        self.bytes(&wire[..end]);
        match parent {
            ROOT => self.bytes.push(0),
            offset => self.u16(0xC000 | offset),
        }
        for &start in starts.iter().rev().take_while(|&start| base + start <= MAX_OFFSET) {
            let suffix = Suffix { parent, offset: (base + start) as u16 };
            if let Err(place) = self.find(parent, &wire[start..end]) {
                self.suffixes.insert(place, suffix);
            }
            (parent, end) = (suffix.offset, start);
        }
    }

    /// Searches by parent, then by the label's bytes, which begin with its length.
    fn find(&self, parent: u16, label: &[u8]) -> Result<usize, usize> {
        self.suffixes.binary_search_by(|suffix| {
            suffix.parent.cmp(&parent).then_with(|| {
                let written = &self.bytes[suffix.offset.into()..];
                written[..label.len().min(written.len())].cmp(label)
            })
        })
    }
}
