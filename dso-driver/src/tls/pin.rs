//! Pins of public keys (RFC 7858 section 4.2).

use std::fmt;
use std::str::FromStr;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{PublicKey, TlsError};

/// The SHA-256 digest of a certificate's SubjectPublicKeyInfo. As text it is base64.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Pin([u8; 32]);

impl Pin {
    /// The algorithm number of DS records that hold pins. None was ever assigned, and this is the draft's example.
    pub const DS_ALGORITHM: u8 = 225;

    pub(super) fn of(key: &PublicKey) -> Self {
        let mut pin = [0; 32];
        pin.copy_from_slice(digest(&SHA256, &key.0).as_ref());
        Self(pin)
    }
}

impl FromStr for Pin {
    type Err = TlsError;

    fn from_str(text: &str) -> Result<Self, TlsError> {
        let bytes = STANDARD.decode(text.trim()).map_err(|_| TlsError::BadPin)?;
        bytes.try_into().map(Self).map_err(|_| TlsError::BadPin)
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&STANDARD.encode(self.0))
    }
}

impl fmt::Debug for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Pin({self})")
    }
}
