//! Why a question is not served.

use core::time::Duration;

use crate::Rcode;

/// A source's reason for not serving a question, or for no longer serving it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The name is outside the source's zones (NOTAUTH).
    #[error("the name is outside the source's zones")]
    NotAuthoritative,
    /// Policy forbids it (REFUSED).
    #[error("the subscription is not allowed")]
    Forbidden,
    /// The source cannot tell just now; clients come back in a few seconds (SERVFAIL).
    #[error("the source cannot tell just now")]
    Unavailable,
    /// A limit was reached; clients come back in a minute (SERVFAIL).
    #[error("a limit was reached")]
    Overloaded,
    /// The records hardly ever change, so clients are to go by their TTL (STATIC in LLQ, and REFUSED in Push).
    #[error("the records hardly ever change")]
    Static,
}

impl Refusal {
    /// The code that a Push subscriber is sent.
    pub fn rcode(self) -> Rcode {
        match self {
            Self::NotAuthoritative => Rcode::NOTAUTH,
            Self::Forbidden | Self::Static => Rcode::REFUSED,
            Self::Unavailable | Self::Overloaded => Rcode::SERVFAIL,
        }
    }

    /// How long a subscriber is told to stay away (RFC 8765 section 6.2.2).
    pub fn retry_delay(self) -> Duration {
        Duration::from_secs(match self {
            Self::NotAuthoritative | Self::Forbidden | Self::Static => 300,
            Self::Unavailable => 3,
            Self::Overloaded => 60,
        })
    }
}
