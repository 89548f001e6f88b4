//! The five messages (section 2.3).

use aws_lc_rs::hmac;
use dso_core::wire::{Reader, WireError};

pub(super) const CLIENT_HASH: u8 = 1;
pub(super) const SERVER_RANDOM: u8 = 2;
pub(super) const CLIENT_RANDOM: u8 = 3;
pub(super) const SERVER_SUCCESS: u8 = 4;
pub(super) const CLIENT_SUCCESS: u8 = 5;

/// The hash of the TLS connection's PRF, or in TLS 1.3 of its cipher suite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hash {
    /// SHA-256.
    Sha256,
    /// SHA-384.
    Sha384,
}

impl Hash {
    /// What follows the type of a ClientHash: its code in RFC 5246 section 7.4.1.4.1, and its length.
    pub(super) fn heading(self) -> [u8; 2] {
        match self {
            Self::Sha256 => [4, 32],
            Self::Sha384 => [5, 48],
        }
    }

    pub(super) fn hmac(self) -> hmac::Algorithm {
        match self {
            Self::Sha256 => hmac::HMAC_SHA256,
            Self::Sha384 => hmac::HMAC_SHA384,
        }
    }
}

/// Reads what follows a message's type, and fails if that has not all come. The lengths of a ClientHash are part of it.
pub(super) fn read_body<'a>(kind: u8, reader: &mut Reader<'a>) -> Result<&'a [u8], WireError> {
    let length = match kind {
        CLIENT_HASH => 2 + usize::from(reader.clone().bytes(2)?[1]),
        SERVER_RANDOM | CLIENT_RANDOM => 32,
        _ => reader.u8()?.into(),
    };
    reader.bytes(length)
}
