//! A primary, and what can go wrong with it.

use std::fmt;
use std::net::IpAddr;

use dso_core::client::{Cause, Endpoint};
use dso_core::wire::WireError;
use dso_core::{Rcode, Transport};

use crate::tsig::Distrust;
use crate::{SignatureError, ZoneError};

/// A server to transfer from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Primary {
    /// Over TCP, in cleartext.
    Tcp(Endpoint),
    /// Over TLS (RFC 9103).
    Tls(Endpoint),
}

impl Primary {
    /// Where it is.
    pub fn endpoint(&self) -> &Endpoint {
        let (Self::Tcp(endpoint) | Self::Tls(endpoint)) = self;
        endpoint
    }

    pub(crate) fn transport(&self) -> Transport {
        if let Self::Tls(_) = self { Transport::Tls } else { Transport::Tcp }
    }

    pub(crate) fn address(&self) -> Option<IpAddr> {
        if let Endpoint::Address(address) = self.endpoint() { Some(address.ip().to_canonical()) } else { None }
    }
}

impl fmt::Display for Primary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", if let Self::Tls(_) = self { "tls" } else { "tcp" }, self.endpoint())
    }
}

/// Why nothing came of asking a primary. The zone stays as it was.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TransferError {
    /// The connection could not be made, or was lost.
    #[error(transparent)]
    Connection(Cause),
    /// The primary went silent, or took hours.
    #[error("the primary did not finish its answer in time")]
    Timeout,
    /// The primary answered with this error.
    #[error("the primary {} ({})", meaning(*.0), .0)]
    Rejected(Rcode),
    /// The primary did not accept the request's signature.
    #[error("the primary rejected the signature: {0}")]
    SignatureRejected(SignatureError),
    /// The request was signed, and a message that must be signed too is not.
    #[error("the primary's answer is not signed")]
    Unsigned,
    /// The signature of a message does not hold.
    #[error("the signature of the primary's answer failed: {0}")]
    BadSignature(SignatureError),
    /// A message cannot be read.
    #[error("the primary's answer is malformed: {0}")]
    Malformed(#[from] WireError),
    /// The messages do not make an answer, in this way.
    #[error("the primary's answer {0}")]
    Disordered(&'static str),
    /// The records do not make a zone, or do not fit the one that is here.
    #[error("the transfer is of no use: {0}")]
    Zone(#[from] ZoneError),
    /// The primary has an earlier version than the one that is here.
    #[error("the primary has the serial {theirs}, which is behind {ours}")]
    #[allow(missing_docs)]
    Behind { theirs: u32, ours: u32 },
}

impl From<Distrust> for TransferError {
    fn from(distrust: Distrust) -> Self {
        match distrust {
            Distrust::Unsigned => Self::Unsigned,
            Distrust::Rejected(error) => Self::SignatureRejected(error),
            Distrust::Failed(error) => Self::BadSignature(error),
        }
    }
}

fn meaning(rcode: Rcode) -> &'static str {
    match rcode {
        Rcode::REFUSED => "does not allow this server to transfer the zone, or does not have it",
        Rcode::NOTAUTH => "does not have the zone",
        Rcode::SERVFAIL => "cannot serve the zone just now",
        _ => "answered with an error",
    }
}
