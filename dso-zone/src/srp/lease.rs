//! The Update Lease option (RFC 9664 section 4).

use dso_core::wire::{Edns, EdnsOption};

const CODE: u16 = 2;

/// How long records are to last, in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lease {
    pub(crate) records: u32,
    /// That of KEY records. In the option's short form they have the others'.
    pub(crate) keys: Option<u32>,
}

impl Lease {
    /// The option of a message, unless it has none or one of another length.
    pub(crate) fn of(edns: &Edns) -> Option<Self> {
        match edns.option(CODE)?.as_chunks() {
            (&[records], []) => Some(Self { records: u32::from_be_bytes(records), keys: None }),
            (&[records, keys], []) => {
                Some(Self { records: u32::from_be_bytes(records), keys: Some(u32::from_be_bytes(keys)) })
            }
            _ => None,
        }
    }

    pub(crate) fn option(self) -> EdnsOption {
        EdnsOption {
            code: CODE,
            data: [self.records].into_iter().chain(self.keys).flat_map(u32::to_be_bytes).collect(),
        }
    }
}
