//! What comes of a request.

use dso_core::server::Limit;
use dso_core::{Name, Rcode};

use crate::SignatureError;
use crate::admission::Flaw;
use crate::primary::{Primary, TransferError};

/// What to send back, and what to log.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// The response, without a length prefix. There is none to a response, or to less than a header.
    pub response: Option<Vec<u8>>,
    /// Why the request was turned down, where an operator may want to know. Anyone can cause one, so limit the rate at
    /// which they are logged.
    pub denial: Option<Denial>,
}

/// Why a well-formed request was turned down.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Denial {
    /// Its signature failed.
    #[error("the signature with the key {key} failed: {error}")]
    Signature {
        /// The key that the request named.
        key: Name,
        /// What was wrong.
        error: SignatureError,
    },
    /// No query rule admits the client.
    #[error("no rule allows this client to query")]
    QueryForbidden,
    /// No update rule admits the client.
    #[error("no rule allows this client to update")]
    UpdateForbidden,
    /// Only the source address of a datagram speaks for the UPDATE.
    #[error("an address alone does not admit an UPDATE over UDP, where it can be forged; use TCP or a key")]
    ForgeableAddress,
    /// No transfer rule admits the client.
    #[error("no rule allows this client to transfer a zone")]
    TransferForbidden,
    /// It asked for a transfer without TLS, and that is not allowed.
    #[error("zones are transferred over TLS only")]
    CleartextTransfer,
    /// It asked for a transfer over a TLS connection that is not fit for one (RFC 9103 sections 7.1 and 7.2).
    #[error("a transfer over TLS needs TLS 1.3 and the ALPN name `dot`")]
    NotXot,
    /// The host has no room for another transfer.
    #[error("too many transfers are under way")]
    TooManyTransfers,
    /// This zone is followed, and has not come yet or has expired.
    #[error("the zone {0} has not come from its primary, or has expired")]
    Unavailable(Name),
    /// A NOTIFY named a zone that is not followed here.
    #[error("this server is no secondary for {0}")]
    NotFollowed(Name),
    /// A NOTIFY for this zone is neither from a primary's address nor signed with the zone's key.
    #[error("a NOTIFY for {0} is neither from a primary's address nor signed with the zone's key")]
    NotPrimary(Name),
    /// A query's name is outside the zones, or its class is not theirs.
    #[error("{0} is outside this server's zones")]
    OutsideZones(Name),
    /// An UPDATE or a request for a transfer named a zone that is not here.
    #[error("{0} is not one of this server's zones")]
    NoSuchZone(Name),
    /// An UPDATE would leave the signatures of this zone wrong.
    #[error("the zone {0} is signed, and this server cannot sign a change")]
    SignedZone(Name),
    /// An UPDATE adds a record that a zone cannot hold.
    #[error("a record cannot be added at {name}: {reason}")]
    IllegalRecord {
        /// The record's owner.
        name: Name,
        /// The rule that it breaks.
        reason: &'static str,
    },
    /// An UPDATE would take this zone past its [`Limits`](crate::Limits).
    #[error("the zone {0} would grow past its limit")]
    ZoneFull(Name),
    /// An UPDATE for a followed zone got no answer from this primary, which was the last one tried.
    #[error("an UPDATE cannot be forwarded to {0}: {1}")]
    NotForwarded(Box<Primary>, Box<TransferError>),
    /// The sender of a registration is not admitted.
    #[error("no rule allows this client to register")]
    RegistrationForbidden,
    /// Only the source address of a datagram speaks for a registration, and it came from elsewhere.
    #[error("an address admits a registration over UDP only if that arrives on the address's own link; use TCP")]
    ForgeableRegistration,
    /// A registration is not acceptable in itself.
    #[error("the registration is not valid: {0}")]
    Registration(#[from] Flaw),
    /// A registration claims this name, which is another key's or the zone's own.
    #[error("the name {0} is taken")]
    NameTaken(Name),
    /// An ordinary UPDATE would change what a host has registered at this name (RFC 9665 section 6.2).
    #[error("a host has registered records at {0}, which only its key can change")]
    Registered(Name),
    /// A registration would pass this limit.
    #[error("it reached {0}")]
    Limit(Limit),
}

impl Denial {
    pub(super) fn rcode(&self) -> Rcode {
        match self {
            Self::Signature { .. } | Self::NoSuchZone(_) | Self::NotFollowed(_) => Rcode::NOTAUTH,
            Self::TooManyTransfers | Self::Unavailable(_) | Self::NotForwarded(..) => Rcode::SERVFAIL,
            Self::NameTaken(_) => Rcode::YXDOMAIN,
            _ => Rcode::REFUSED,
        }
    }

    /// The code that tells the client more (RFC 8914 section 4).
    pub(super) fn extended_error(&self) -> Option<u16> {
        const NOT_READY: u16 = 14;
        const PROHIBITED: u16 = 18;
        const NOT_AUTHORITATIVE: u16 = 20;
        const NOT_SUPPORTED: u16 = 21;
        match self {
            Self::QueryForbidden
            | Self::UpdateForbidden
            | Self::ForgeableAddress
            | Self::TransferForbidden
            | Self::RegistrationForbidden
            | Self::ForgeableRegistration
            | Self::Registered(_)
            | Self::NotPrimary(_) => Some(PROHIBITED),
            Self::OutsideZones(_) | Self::NoSuchZone(_) | Self::NotFollowed(_) => Some(NOT_AUTHORITATIVE),
            Self::SignedZone(_) | Self::IllegalRecord { .. } | Self::CleartextTransfer | Self::NotXot => {
                Some(NOT_SUPPORTED)
            }
            Self::Unavailable(_) => Some(NOT_READY),
            Self::Signature { .. }
            | Self::ZoneFull(_)
            | Self::TooManyTransfers
            | Self::NotForwarded(..)
            | Self::Registration(_)
            | Self::NameTaken(_)
            | Self::Limit(_) => None,
        }
    }
}
