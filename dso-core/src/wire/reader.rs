//! Reading the fields of a message.

use alloc::vec::Vec;
use core::ops::Range;

use bytes::Bytes;
use smallvec::SmallVec;

use super::layout::Layout;
use super::name::MAX_NAME;
use super::{Class, Name, Question, Record, Type, WireError};

/// A name has at most 127 labels, so a longer chain of pointers only wastes the reader's time.
const MAX_POINTERS: usize = 127;

/// A cursor in a message. It may be confined to one part, and still follows compression pointers out of it.
///
/// What it returns is copied, so a record that is kept does not hold on to the message that it came in.
#[derive(Clone, Debug)]
pub struct Reader<'a> {
    message: &'a [u8],
    position: usize,
    end: usize,
}

impl<'a> Reader<'a> {
    /// A cursor at the start of `message`, from which pointers are counted.
    pub fn new(message: &'a [u8]) -> Self {
        Self { message, position: 0, end: message.len() }
    }

    /// The offset of the next byte in the message.
    pub fn position(&self) -> usize {
        self.position
    }

    /// The number of bytes left.
    pub fn remaining(&self) -> usize {
        self.end - self.position
    }

    /// Fails unless everything was read.
    pub fn finish(&self) -> Result<(), WireError> {
        if self.remaining() == 0 { Ok(()) } else { Err(WireError::TrailingBytes) }
    }

    /// Steps over the next `length` bytes, and returns a cursor that is confined to them.
    pub fn part(&mut self, length: usize) -> Result<Self, WireError> {
        if length > self.remaining() {
            return Err(WireError::Truncated);
        }
        let part = Self { message: self.message, position: self.position, end: self.position + length };
        self.position = part.end;
        Ok(part)
    }

    /// Reads `length` bytes.
    pub fn bytes(&mut self, length: usize) -> Result<&'a [u8], WireError> {
        self.part(length).map(|mut part| part.rest())
    }

    /// Reads all that is left.
    pub fn rest(&mut self) -> &'a [u8] {
        let rest = &self.message[self.position..self.end];
        self.position = self.end;
        rest
    }

    /// Reads one byte.
    pub fn u8(&mut self) -> Result<u8, WireError> {
        self.array().map(u8::from_be_bytes)
    }

    /// Reads two bytes, most significant first.
    pub fn u16(&mut self) -> Result<u16, WireError> {
        self.array().map(u16::from_be_bytes)
    }

    /// Reads four bytes, most significant first.
    pub fn u32(&mut self) -> Result<u32, WireError> {
        self.array().map(u32::from_be_bytes)
    }

    /// Reads eight bytes, most significant first.
    pub fn u64(&mut self) -> Result<u64, WireError> {
        self.array().map(u64::from_be_bytes)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], WireError> {
        let bytes = *self.message[..self.end][self.position..].first_chunk().ok_or(WireError::Truncated)?;
        self.position += N;
        Ok(bytes)
    }

    /// Reads a name, which may be compressed.
    pub fn name(&mut self) -> Result<Name, WireError> {
        let mut wire = SmallVec::new();
        self.expand(&mut wire)?;
        Ok(Name::from_checked(Bytes::copy_from_slice(&wire)))
    }

    /// Reads a name, a type and a class.
    pub fn question(&mut self) -> Result<Question, WireError> {
        Ok(Question { name: self.name()?, rtype: Type(self.u16()?), class: Class(self.u16()?) })
    }

    /// Reads a record, and expands the names in its RDATA.
    ///
    /// If only the RDATA is at fault, the cursor is left at the next record.
    pub fn record(&mut self) -> Result<Record, WireError> {
        let Question { name, rtype, class } = self.question()?;
        let (ttl, length) = (self.u32()?, self.u16()?);
        let data = self.part(length.into())?.rdata(rtype)?;
        Ok(Record::from_checked(name, rtype, ttl, data).with_class(class))
    }

    /// Reads all that is left as RDATA, and expands its names. No RDATA at all is legal for every type.
    pub fn rdata(&mut self, rtype: Type) -> Result<Bytes, WireError> {
        let Some(layout) = Layout::of(rtype).filter(|_| self.remaining() > 0) else {
            return Ok(Bytes::copy_from_slice(self.rest()));
        };
        let mut data = Vec::from(layout.head(self)?);
        for _ in 0..layout.names {
            let mut wire = SmallVec::new();
            self.expand(&mut wire)?;
            data.extend_from_slice(&wire);
        }
        data.extend_from_slice(layout.tail(self)?);
        if data.len() > u16::MAX.into() {
            return Err(WireError::TooLarge);
        }
        Ok(data.into_boxed_slice().into())
    }

    /// Steps over a name, a type and a class, without checking the name, and gives the type.
    pub fn skip_question(&mut self) -> Result<Type, WireError> {
        let mut length = self.u8()?;
        while let 1..0xC0 = length {
            self.bytes(length.into())?;
            length = self.u8()?;
        }
        // A pointer has a second byte.
        self.bytes((length != 0).into())?;
        Ok(Type((self.u32()? >> 16) as u16))
    }

    /// Steps over a name that must not be compressed, and says where it was.
    pub(super) fn expanded_name(&mut self) -> Result<Range<usize>, WireError> {
        let start = self.position;
        loop {
            match self.u8()? {
                0 if self.position - start > MAX_NAME => return Err(WireError::NameTooLong),
                0 => return Ok(start..self.position),
                length @ 1..0x40 => self.bytes(length.into())?,
                0xC0.. => return Err(WireError::BadPointer),
                _ => return Err(WireError::BadLabel),
            };
        }
    }

    fn expand(&mut self, wire: &mut SmallVec<[u8; MAX_NAME]>) -> Result<(), WireError> {
        let mut start = self.position;
        let mut pointer = self.labels(wire)?;
        for _ in 0..=MAX_POINTERS {
            let Some(target) = pointer else { return Ok(()) };
            // RFC 1035 section 4.1.4: a pointer leads to a prior occurrence, which also rules out loops.
            if target >= start {
                break;
            }
            start = target;
            pointer = Self { message: self.message, position: target, end: self.message.len() }.labels(wire)?;
        }
        Err(WireError::BadPointer)
    }

    /// Copies labels up to the end of the name, or up to a pointer, whose target it returns.
    fn labels(&mut self, wire: &mut SmallVec<[u8; MAX_NAME]>) -> Result<Option<usize>, WireError> {
        loop {
            match self.u8()? {
                0 => {
                    wire.push(0);
                    return Ok(None);
                }
                length @ 1..0x40 if wire.len() + usize::from(length) + 2 > MAX_NAME => {
                    return Err(WireError::NameTooLong);
                }
                length @ 1..0x40 => {
                    wire.push(length);
                    wire.extend_from_slice(self.bytes(length.into())?);
                }
                high @ 0xC0.. => return Ok(Some(u16::from_be_bytes([high & 0x3F, self.u8()?]).into())),
                _ => return Err(WireError::BadLabel),
            }
        }
    }
}
