//! Where the names are in each type's RDATA. Expanding, compressing and comparing records all read this one table.

use core::ops::Range;

use smallvec::SmallVec;

use super::{Reader, Type, WireError};

/// RDATA that holds names: `prefix` bytes, `strings` character strings, `names` names, then the `tail`.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    prefix: usize,
    strings: usize,
    pub(super) names: usize,
    /// The number of bytes after the last name, where that is fixed.
    tail: Option<usize>,
}

impl Layout {
    /// The types of RFC 3597 section 4, RFC 8765 section 6.3.1 and RFC 4034 section 6.2.
    pub(super) fn of(rtype: Type) -> Option<Self> {
        let (prefix, strings, names, tail) = match rtype {
            Type::NS | Type::MD | Type::MF | Type::CNAME | Type::MB | Type::MG | Type::MR | Type::PTR | Type::DNAME => {
                (0, 0, 1, Some(0))
            }
            Type::SOA => (0, 0, 2, Some(20)),
            Type::MINFO | Type::RP => (0, 0, 2, Some(0)),
            Type::MX | Type::AFSDB | Type::RT | Type::KX => (2, 0, 1, Some(0)),
            Type::PX => (2, 0, 2, Some(0)),
            Type::SRV => (6, 0, 1, Some(0)),
            Type::NAPTR => (4, 3, 1, Some(0)),
            Type::SIG | Type::RRSIG => (18, 0, 1, None),
            Type::NXT | Type::NSEC => (0, 0, 1, None),
            _ => return None,
        };
        Some(Self { prefix, strings, names, tail })
    }

    /// Reads the bytes that come before the first name.
    pub(super) fn head<'a>(self, reader: &mut Reader<'a>) -> Result<&'a [u8], WireError> {
        let mut ahead = reader.clone();
        ahead.bytes(self.prefix)?;
        for _ in 0..self.strings {
            let length = ahead.u8()?;
            ahead.bytes(length.into())?;
        }
        reader.bytes(ahead.position() - reader.position())
    }

    /// Reads the bytes that come after the last name.
    pub(super) fn tail<'a>(self, reader: &mut Reader<'a>) -> Result<&'a [u8], WireError> {
        let tail = reader.bytes(self.tail.unwrap_or(reader.remaining()))?;
        reader.finish()?;
        Ok(tail)
    }

    /// Checks RDATA whose names are expanded, and finds each name.
    pub(super) fn locate(self, data: &[u8]) -> Result<SmallVec<[Range<usize>; 2]>, WireError> {
        let mut reader = Reader::new(data);
        self.head(&mut reader)?;
        let names = (0..self.names).map(|_| reader.expanded_name()).collect::<Result<_, _>>()?;
        self.tail(&mut reader)?;
        Ok(names)
    }
}

/// The names in the RDATA of a record that was checked when it was made.
pub(super) fn names_in(rtype: Type, data: &[u8]) -> SmallVec<[Range<usize>; 2]> {
    Layout::of(rtype).and_then(|layout| layout.locate(data).ok()).unwrap_or_default()
}
