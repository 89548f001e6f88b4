//! Service registration (RFC 9665), with leases (RFC 9664).

mod lease;
mod sig0;

pub(crate) use self::lease::Lease;
pub(crate) use self::sig0::{ECDSA_P256, key_tag};
pub use self::sig0::{HostKey, HostKeyError};
