//! A record as the store keeps it: a key and a value.
//!
//! The key is the owner's closed path, the type and the RDATA, with its names in lower case. The value is the TTL and
//! the length of the path. If any letter was a capital, one bit for each byte of the key follows, and says which.

use std::ops::Range;

use dso_core::{Name, Record, Type};
use smallvec::SmallVec;

use super::path::{Key, close, name_of, spell};
use super::tree::Item;

/// The size of the TTL and of the path's length.
const FIXED: usize = 6;

/// A record on its way into a table.
pub(super) struct Packed {
    key: Key,
    value: SmallVec<[u8; 32]>,
}

/// A record in a table.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Entry<'a> {
    pub(super) key: &'a [u8],
    value: &'a [u8],
}

impl Packed {
    pub(super) fn new(record: &Record, origin: &Name) -> Self {
        let mut key = Key::new();
        spell(record.name().as_wire(), origin, &mut key);
        close(&mut key);
        let path = 0..key.len();
        key.extend_from_slice(&record.rtype().0.to_be_bytes());
        let names = names_span(record, key.len());
        key.extend_from_slice(record.data());

        // A path is at most twice as long as a name.
        let ([a, b, c, d], [e, f]) = (record.ttl().to_be_bytes(), (path.end as u16).to_be_bytes());
        let mut value = SmallVec::from_slice(&[a, b, c, d, e, f]);
        let bytes = &mut key[..];
        for at in path.chain(names) {
            if bytes[at].is_ascii_uppercase() {
                bytes[at].make_ascii_lowercase();
                value.resize(FIXED + bytes.len().div_ceil(8), 0);
                value[FIXED + at / 8] |= 1 << (at % 8);
            }
        }
        Self { key, value }
    }

    pub(super) fn item(&self) -> Item<'_> {
        (&self.key, &self.value)
    }
}

impl<'a> Entry<'a> {
    pub(super) fn new((key, value): Item<'a>) -> Self {
        Self { key, value }
    }

    pub(super) fn ttl(self) -> u32 {
        u32::from_be_bytes([self.value[0], self.value[1], self.value[2], self.value[3]])
    }

    pub(super) fn rtype(self) -> Type {
        let at = self.path_length();
        Type(u16::from_be_bytes([self.key[at], self.key[at + 1]]))
    }

    /// With its owner as it was spelled.
    pub(super) fn whole(self, origin: &Name) -> Option<Record> {
        self.record(self.owner(origin)?)
    }

    pub(super) fn owner(self, origin: &Name) -> Option<Name> {
        name_of(&self.spelled(0..self.path_length()), origin)
    }

    pub(super) fn record(self, owner: Name) -> Option<Record> {
        Record::new(owner, self.rtype(), self.ttl(), self.spelled(self.path_length() + 2..self.key.len())).ok()
    }

    fn path_length(self) -> usize {
        u16::from_be_bytes([self.value[4], self.value[5]]).into()
    }

    /// Part of the key, with its capitals back.
    fn spelled(self, part: Range<usize>) -> Vec<u8> {
        let mut bytes = self.key[part.clone()].to_vec();
        let capitals = &self.value[FIXED..];
        if !capitals.is_empty() {
            for (_, byte) in part.zip(&mut bytes).filter(|(at, _)| capitals[at / 8] & 1 << (at % 8) != 0) {
                byte.make_ascii_uppercase();
            }
        }
        bytes
    }
}

/// Where the names are in RDATA that begins at `offset`. They are always side by side, and last in most types.
fn names_span(record: &Record, offset: usize) -> Range<usize> {
    let length: usize = record.names().map(|name| name.as_wire().len()).sum();
    let start = match record.rtype() {
        Type::SOA | Type::NSEC | Type::NXT => 0,
        Type::SIG | Type::RRSIG => 18,
        _ => record.data().len() - length,
    };
    offset + start..offset + start + length
}
