//! What can be wrong with a registration.

use std::net::IpAddr;

use dso_core::{Name, Type};

/// Why an UPDATE is no registration that can be accepted, whatever the zone holds (RFC 9665 section 3.3).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    /// It has prerequisites.
    #[error("it has prerequisites")]
    Prerequisites,
    /// It has no well-formed Update Lease option.
    #[error("it has no Update Lease option")]
    NoLease,
    /// Its key would go before its other records.
    #[error("its key lease is shorter than its lease")]
    ShortKeyLease,
    /// It describes no host, or several.
    #[error("it does not describe exactly one host")]
    NotOneHost,
    /// This name has the form of no host, instance, service type or subtype.
    #[error("{0} is neither a host's name nor a service's")]
    Shape(Name),
    /// This name is on the list of forbidden ones.
    #[error("the name {0} is forbidden")]
    Forbidden(Name),
    /// This name is not the zone's to give, since it is delegated, an alias, or in another zone.
    #[error("{0} is delegated, an alias, or in another zone")]
    Elsewhere(Name),
    /// A record is part of no instruction.
    #[error("a registration cannot change {1} records at {0} in that way")]
    Stray(Name, Type),
    /// The instruction for this name breaks a rule.
    #[error("{0} {1}")]
    Instruction(Name, &'static str),
    /// It does not end with a SIG(0) record.
    #[error("it does not end with a SIG(0) record")]
    Unsigned,
    /// Its key has this algorithm.
    #[error("its key has the algorithm {0}, and not ECDSA P-256, ECDSA P-384 or Ed25519")]
    Algorithm(u8),
    /// The signature is not the host's, or not of this message.
    #[error("its signature was not made by its host's key over this message")]
    Signature,
    /// The signature has expired, or is not valid yet.
    #[error("its signature is not valid at this time; one of the clocks may be wrong")]
    Time,
    /// This address is in no subnet of the sender's link.
    #[error("the address {0} does not belong to the sender's link")]
    OffLink(IpAddr),
    /// The neighbour table does not give this address to the sender.
    #[error("the neighbour table does not give the address {0} to the sender")]
    NotNeighbour(IpAddr),
}
