//! A record as the store keeps it, in place if it is short, and else in one allocation.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::{Deref, Range};
use std::sync::Arc;

use dso_core::{Name, Record, Type};

use super::path::{Path, name_of};

/// One record.
#[derive(Clone)]
pub(super) struct Entry {
    /// The key, with its names in lower case. If that changed any letter, one bit for each byte of the key follows,
    /// and says whether it was a capital.
    bytes: Packed,
    path_length: u16,
    data_length: u16,
    pub(super) ttl: u32,
}

/// A search compares the keys of a node, and a change copies them. In place, neither has a pointer to follow.
#[derive(Clone)]
enum Packed {
    Short(u8, [u8; SHORT]),
    Long(Arc<[u8]>),
}

/// Enough for most address records.
const SHORT: usize = 30;

impl From<&[u8]> for Packed {
    fn from(bytes: &[u8]) -> Self {
        let mut short = [0; SHORT];
        match short.get_mut(..bytes.len()).map(|room| room.copy_from_slice(bytes)) {
            Some(()) => Self::Short(bytes.len() as u8, short),
            None => Self::Long(bytes.into()),
        }
    }
}

impl Deref for Packed {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Short(length, bytes) => &bytes[..usize::from(*length)],
            Self::Long(bytes) => bytes,
        }
    }
}

impl Entry {
    pub(super) fn new(record: &Record, origin: &Name) -> Self {
        let mut bytes = Path::spelled(record.name(), origin).closed();
        let path_length = bytes.len();
        bytes.extend(record.rtype().0.to_be_bytes());
        let names = names_span(record, bytes.len());
        bytes.extend_from_slice(record.data());

        let key_length = bytes.len();
        for at in (0..path_length).chain(names) {
            if bytes[at].is_ascii_uppercase() {
                bytes[at].make_ascii_lowercase();
                bytes.resize(key_length + key_length.div_ceil(8), 0);
                bytes[key_length + at / 8] |= 1 << (at % 8);
            }
        }
        // A path is at most twice as long as a name, and a record's RDATA fits its length field.
        let (path_length, data_length) = (path_length as u16, record.data().len() as u16);
        Self { bytes: bytes.as_slice().into(), path_length, data_length, ttl: record.ttl() }
    }

    fn data(&self) -> Range<usize> {
        let start = usize::from(self.path_length) + 2;
        start..start + usize::from(self.data_length)
    }

    pub(super) fn key(&self) -> &[u8] {
        &self.bytes[..self.data().end]
    }

    pub(super) fn rtype(&self) -> Type {
        let at = usize::from(self.path_length);
        Type(u16::from_be_bytes([self.bytes[at], self.bytes[at + 1]]))
    }

    /// With its owner as it was spelled.
    pub(super) fn whole(&self, origin: &Name) -> Option<Record> {
        self.record(&self.owner(origin)?)
    }

    pub(super) fn owner(&self, origin: &Name) -> Option<Name> {
        name_of(&self.spelled(0..self.path_length.into()), origin)
    }

    pub(super) fn record(&self, owner: &Name) -> Option<Record> {
        Record::new(owner.clone(), self.rtype(), self.ttl, self.spelled(self.data())).ok()
    }

    /// Part of the key, with its capitals back.
    fn spelled(&self, part: Range<usize>) -> Vec<u8> {
        let mut bytes = self.bytes[part.clone()].to_vec();
        let capitals = &self.bytes[self.data().end..];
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

impl Borrow<[u8]> for Entry {
    fn borrow(&self) -> &[u8] {
        self.key()
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Entry {}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(other.key())
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// An NSEC3 record, ordered by its chain and then by its owner. A zone has two chains while one replaces the other.
#[derive(Clone)]
pub(super) struct Link(pub(super) Entry);

impl Link {
    /// The hash algorithm, and the iterations with the salt. The flags between them vary within a chain.
    pub(super) fn chain(&self) -> Option<(u8, &[u8])> {
        let data = &self.0.bytes[self.0.data()];
        Some((*data.first()?, data.get(2..5 + usize::from(*data.get(4)?))?))
    }
}

impl PartialEq for Link {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Link {}

impl Ord for Link {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.chain(), &self.0).cmp(&(other.chain(), &other.0))
    }
}

impl PartialOrd for Link {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
