//! A host's side of service registration (RFC 9665), with leases (RFC 9664).
//!
//! A [`Requester`] finds the registrar, registers a host and its services there, and keeps them registered. A program
//! on tokio or async-std wants `Registration` of `dso-tokio` or `dso-async-std`, which runs one.

mod lease;
mod requester;
mod sig0;

pub(crate) use self::lease::Lease;
pub use self::requester::{Action, Config, Error, Event, Grant, Requester};
pub(crate) use self::sig0::ECDSA_P256;
pub use self::sig0::{HostKey, HostKeyError};

/// The most addresses of one host. Each may cost a reverse mapping, and a search for a neighbour.
pub(crate) const MAX_ADDRESSES: usize = 32;
