//! Which records a zone may hold. Zone files and UPDATE are held to the same rules.

use dso_core::{Name, Record, Type};

use super::is_wildcard;

/// RFC 2181 section 8.
pub(crate) const MAX_TTL: u32 = i32::MAX as u32;

/// A larger TTL counts as zero. Push would take the two highest values for removals.
pub(crate) fn with_legal_ttl(record: Record) -> Record {
    if record.ttl() > MAX_TTL { record.with_ttl(0) } else { record }
}

/// Why `record` cannot be at its owner in the zone `origin`, whatever else is there.
pub(crate) fn misplaced(record: &Record, origin: &Name) -> Option<&'static str> {
    match record.rtype() {
        Type::SOA if record.name() != origin => Some("an SOA record belongs at the top of the zone"),
        Type::DS if record.name() == origin => Some("a zone's DS records belong in its parent"),
        // RFC 4592 section 4.2 leaves the first undefined, and RFC 6672 section 3.3 the second.
        Type::NS | Type::DNAME if is_wildcard(record.name()) => Some("a wildcard cannot have NS or DNAME records"),
        _ => None,
    }
}

/// Whether one name cannot own records of both types (RFC 2181 section 10.1, RFC 6672 section 2.3).
pub(crate) fn conflict(one: Type, other: Type, at_apex: bool) -> bool {
    match (one, other) {
        (Type::CNAME, other) | (other, Type::CNAME) => {
            !matches!(other, Type::CNAME | Type::RRSIG | Type::NSEC | Type::KEY | Type::SIG | Type::NXT)
        }
        (Type::DNAME, Type::NS) | (Type::NS, Type::DNAME) => !at_apex,
        _ => false,
    }
}

/// The highest type that can [`conflict`] with `rtype`. A name may have thousands beyond it.
pub(crate) fn last_rival(rtype: Type) -> Type {
    if rtype == Type::CNAME { Type(u16::MAX) } else { Type::DNAME }
}

/// Whether an RRset of this type holds one record at most (RFC 2136 section 1.1.5, RFC 6672 section 2.4).
pub(crate) fn is_singleton(rtype: Type) -> bool {
    matches!(rtype, Type::SOA | Type::CNAME | Type::DNAME)
}

/// Whether all records of an RRset have one TTL. A signature has that of the RRset that it covers (RFC 4034
/// section 3).
pub(crate) fn shares_ttl(rtype: Type) -> bool {
    !matches!(rtype, Type::RRSIG | Type::SIG)
}
