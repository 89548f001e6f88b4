//! The fields of each type that has a syntax of its own. Checking, printing and error messages read this one table.

use dso_core::Type;
use dso_core::wire::Reader;
use smallvec::SmallVec;

use super::{loc, svcb};

/// One value in RDATA. Those from `Strings` on take all that is left.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Field {
    U8,
    U16,
    U32,
    /// A number of seconds, which text may give with units.
    Period,
    /// A DNSSEC algorithm, which text may give by name.
    Algorithm,
    Rtype,
    Time,
    Ipv4,
    Ipv6,
    Name,
    String,
    /// A CAA property.
    Tag,
    Salt,
    /// An NSEC3 owner.
    Hash,
    /// Whatever an IPSECKEY record's second field says.
    Gateway,
    /// An EUI of so many bytes.
    Eui(usize),
    Strings,
    /// One string with no length before it.
    Text,
    Hex,
    Base64,
    /// Base64 that may be absent.
    Key,
    Types,
    Location,
    Parameters,
}

/// Each field of a record, with its bytes.
type Parts<'a> = SmallVec<[(Field, &'a [u8]); 9]>;

pub(super) fn fields(rtype: Type) -> Option<&'static [Field]> {
    use Field::*;
    Some(match rtype {
        Type::A => &[Ipv4],
        Type::AAAA => &[Ipv6],
        Type::NS | Type::CNAME | Type::PTR | Type::DNAME | Type::MB | Type::MD | Type::MF | Type::MG | Type::MR => {
            &[Name]
        }
        Type::SOA => &[Name, Name, U32, Period, Period, Period, Period],
        Type::MINFO | Type::RP => &[Name, Name],
        Type::MX | Type::AFSDB | Type::RT | Type::KX => &[U16, Name],
        Type::PX => &[U16, Name, Name],
        Type::SRV => &[U16, U16, U16, Name],
        Type::NAPTR => &[U16, U16, String, String, String, Name],
        Type::HINFO => &[String, String],
        Type::TXT | Type::SPF => &[Strings],
        Type::CAA => &[U8, Tag, Text],
        Type::URI => &[U16, U16, Text],
        Type::DS | Type::CDS => &[U16, Algorithm, U8, Hex],
        Type::DNSKEY | Type::CDNSKEY => &[U16, U8, Algorithm, Base64],
        Type::KEY => &[U16, U8, Algorithm, Key],
        Type::RRSIG | Type::SIG => &[Rtype, Algorithm, U8, U32, Time, Time, U16, Name, Base64],
        Type::NSEC => &[Name, Types],
        Type::NSEC3 => &[U8, U8, U16, Salt, Hash, Types],
        Type::NSEC3PARAM => &[U8, U8, U16, Salt],
        Type::CSYNC => &[U32, U16, Types],
        Type::SSHFP => &[U8, U8, Hex],
        Type::TLSA | Type::SMIMEA => &[U8, U8, U8, Hex],
        Type::ZONEMD => &[U32, U8, U8, Hex],
        Type::OPENPGPKEY | Type::DHCID => &[Base64],
        Type::IPSECKEY => &[U8, U8, U8, Gateway, Key],
        Type::EUI48 => &[Eui(6)],
        Type::EUI64 => &[Eui(8)],
        Type::LOC => &[Location],
        Type::SVCB | Type::HTTPS => &[U16, Name, Parameters],
        _ => return None,
    })
}

/// Whether a zone may hold this RDATA. One bad record would make other software reject each message that has it.
pub(crate) fn is_well_formed(rtype: Type, data: &[u8]) -> bool {
    fields(rtype).is_none() || split(rtype, data).is_some()
}

/// Cuts RDATA into its fields, if its type is in the table and it is well formed.
pub(super) fn split(rtype: Type, data: &[u8]) -> Option<Parts<'_>> {
    let (mut parts, mut rest) = (Parts::new(), data);
    for &field in fields(rtype)? {
        let field = if field == Field::Gateway { gateway(*data.get(1)?)? } else { field };
        let part = rest.split_off(..field.length(rest)?)?;
        field.accepts(part).then(|| parts.push((field, part)))?;
    }
    let last = parts.last()?.1;
    let last_fits = match rtype {
        // The two highest flags together say that there is no key.
        Type::KEY => last.is_empty() == (*data.first()? >= 0xC0),
        // The bitmap has at least the NSEC record's own type.
        Type::NSEC => !last.is_empty(),
        // Whatever the hash function, a zone's digest has 12 bytes or more.
        Type::ZONEMD if last.len() < 12 => false,
        _ => digest_length(rtype, data).is_none_or(|length| last.len() == length),
    };
    (rest.is_empty() && last_fits).then_some(parts)
}

/// The size of the digest, where the record names a hash function that is known.
pub(super) fn digest_length(rtype: Type, data: &[u8]) -> Option<usize> {
    match (rtype, data) {
        (Type::DS | Type::CDS, [_, _, _, 1, ..]) | (Type::SSHFP, [_, 1, ..]) => Some(20),
        (Type::DS | Type::CDS, [_, _, _, 2, ..]) | (Type::SSHFP, [_, 2, ..]) => Some(32),
        (Type::DS | Type::CDS, [_, _, _, 4, ..]) | (Type::ZONEMD, [_, _, _, _, _, 1, ..]) => Some(48),
        (Type::ZONEMD, [_, _, _, _, _, 2, ..]) => Some(64),
        _ => None,
    }
}

fn gateway(kind: u8) -> Option<Field> {
    [Field::Gateway, Field::Ipv4, Field::Ipv6, Field::Name].get(usize::from(kind)).copied()
}

impl Field {
    /// What text must hold here, for an error message.
    pub(super) fn description(self) -> &'static str {
        match self {
            Self::U8 => "a number from 0 to 255",
            Self::U16 => "a number from 0 to 65535",
            Self::U32 => "a number from 0 to 4294967295",
            Self::Period => "a time such as 300 or 1h30m",
            Self::Algorithm => "an algorithm's name or number",
            Self::Rtype | Self::Types => "a record type",
            Self::Time => "a time as YYYYMMDDHHMMSS",
            Self::Ipv4 => "an IPv4 address",
            Self::Ipv6 => "an IPv6 address",
            Self::Name => "a domain name",
            Self::String | Self::Strings | Self::Text => "a string",
            Self::Tag => "a tag of letters and digits",
            Self::Salt => "a salt in hexadecimal, or `-`",
            Self::Hash => "a hash in Base32",
            Self::Gateway => "a gateway of the kind given",
            Self::Eui(6) => "an address such as 00-00-5e-00-53-2a",
            Self::Eui(_) => "an address such as 00-00-5e-ef-10-00-00-2a",
            Self::Hex => "pairs of hexadecimal digits",
            Self::Base64 | Self::Key => "data in Base64",
            Self::Location => "a location such as 52 22 23 N 4 53 32 E -2m",
            Self::Parameters => "a parameter such as port=853",
        }
    }

    /// How much of `rest` the field takes.
    fn length(self, rest: &[u8]) -> Option<usize> {
        Some(match self {
            Self::Gateway => 0,
            Self::U8 | Self::Algorithm => 1,
            Self::U16 | Self::Rtype => 2,
            Self::U32 | Self::Period | Self::Time | Self::Ipv4 => 4,
            Self::Ipv6 => 16,
            Self::Eui(length) => length,
            // At the start of a reader there is nothing to point back to, so compression is an error.
            Self::Name => Reader::new(rest).name().ok()?.as_wire().len(),
            Self::String | Self::Tag | Self::Salt | Self::Hash => 1 + usize::from(*rest.first()?),
            _ => rest.len(),
        })
    }

    fn accepts(self, part: &[u8]) -> bool {
        match self {
            Self::Tag => part.len() > 1 && part[1..].iter().all(u8::is_ascii_alphanumeric),
            Self::Hash => part.len() > 1,
            Self::Hex | Self::Base64 => !part.is_empty(),
            // A TXT record with no string at all is illegal, but devices send it (RFC 6763 section 6.1).
            Self::Strings => strings(part).is_some(),
            Self::Types => types(part).is_some(),
            Self::Location => loc::is_well_formed(part),
            Self::Parameters => svcb::split(part).is_some(),
            _ => true,
        }
    }
}

/// Strings that each follow their length.
pub(super) fn strings(mut data: &[u8]) -> Option<SmallVec<[&[u8]; 8]>> {
    let mut strings = SmallVec::new();
    while let Some(&length) = data.split_off_first() {
        strings.push(data.split_off(..length.into())?);
    }
    Some(strings)
}

/// The types in a bitmap (RFC 4034 section 4.1.2).
pub(super) fn types(mut data: &[u8]) -> Option<Vec<Type>> {
    let (mut types, mut previous) = (Vec::new(), None);
    while let Some(&window) = data.split_off_first() {
        let length = *data.split_off_first()?;
        let bits = data.split_off(..length.into())?;
        if previous.replace(window) >= Some(window) || length > 32 || *bits.last()? == 0 {
            return None;
        }
        let is_set = |&low: &u8| bits.get(usize::from(low / 8)).is_some_and(|byte| byte & 0x80 >> (low % 8) != 0);
        types.extend((0..=u8::MAX).filter(is_set).map(|low| Type(u16::from_be_bytes([window, low]))));
    }
    Some(types)
}
