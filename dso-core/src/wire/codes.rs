//! The numbered registries: types, classes, opcodes and response codes.

use core::fmt;
use core::str::FromStr;

/// Text that names no type or class.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a known {registry}; give a name such as {example}, or a number as in {prefix}65280")]
pub struct UnknownMnemonic {
    registry: &'static str,
    example: &'static str,
    prefix: &'static str,
}

macro_rules! registry {
    ($(#[$doc:meta])* $name:ident($number:ty), $prefix:literal, { $($mnemonic:ident = $value:literal),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub $number);

        impl $name {
            $(
                #[doc = concat!("`", stringify!($mnemonic), "`, number ", stringify!($value), ".")]
                pub const $mnemonic: Self = Self($value);
            )*

            const MNEMONICS: &[(Self, &str)] = &[$((Self::$mnemonic, stringify!($mnemonic))),*];
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match Self::MNEMONICS.iter().find(|(code, _)| code == self) {
                    Some((_, mnemonic)) => f.pad(mnemonic),
                    None => f.pad(&alloc::format!("{}{}", $prefix, self.0)),
                }
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    };
}

registry! {
    /// The type of a record or question. As text it is a mnemonic in any letter case, or `TYPE` and a number.
    Type(u16), "TYPE", {
        A = 1, NS = 2, MD = 3, MF = 4, CNAME = 5, SOA = 6, MB = 7, MG = 8, MR = 9, NULL = 10, WKS = 11, PTR = 12,
        HINFO = 13, MINFO = 14, MX = 15, TXT = 16, RP = 17, AFSDB = 18, X25 = 19, ISDN = 20, RT = 21, SIG = 24,
        KEY = 25, PX = 26, AAAA = 28, LOC = 29, NXT = 30, SRV = 33, NAPTR = 35, KX = 36, CERT = 37, DNAME = 39,
        OPT = 41, APL = 42, DS = 43, SSHFP = 44, IPSECKEY = 45, RRSIG = 46, NSEC = 47, DNSKEY = 48, DHCID = 49,
        NSEC3 = 50, NSEC3PARAM = 51, TLSA = 52, SMIMEA = 53, HIP = 55, CDS = 59, CDNSKEY = 60, OPENPGPKEY = 61,
        CSYNC = 62, ZONEMD = 63, SVCB = 64, HTTPS = 65, SPF = 99, EUI48 = 108, EUI64 = 109, TKEY = 249, TSIG = 250,
        IXFR = 251, AXFR = 252, MAILB = 253, MAILA = 254, ANY = 255, URI = 256, CAA = 257,
    }
}

registry! {
    /// The class of a record or question. As text it is a mnemonic in any letter case, or `CLASS` and a number.
    Class(u16), "CLASS", { IN = 1, CH = 3, HS = 4, NONE = 254, ANY = 255 }
}

registry! {
    /// The kind of a message. Four bits of it go on the wire.
    Opcode(u8), "OPCODE", { QUERY = 0, NOTIFY = 4, UPDATE = 5, DSO = 6 }
}

registry! {
    /// The outcome of a request. A code above 15 needs EDNS.
    Rcode(u16), "RCODE", {
        NOERROR = 0, FORMERR = 1, SERVFAIL = 2, NXDOMAIN = 3, NOTIMP = 4, REFUSED = 5, YXDOMAIN = 6, YXRRSET = 7,
        NXRRSET = 8, NOTAUTH = 9, NOTZONE = 10, DSOTYPENI = 11, BADVERS = 16,
    }
}

impl Type {
    /// Whether records of this type can be stored, unlike those that exist only in questions and messages.
    pub fn is_data(self) -> bool {
        !matches!(self.0, 0 | 41 | 128..=255)
    }
}

impl FromStr for Type {
    type Err = UnknownMnemonic;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse(text, Self::MNEMONICS, Self, UnknownMnemonic { registry: "record type", example: "AAAA", prefix: "TYPE" })
    }
}

impl FromStr for Class {
    type Err = UnknownMnemonic;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse(text, Self::MNEMONICS, Self, UnknownMnemonic { registry: "class", example: "IN", prefix: "CLASS" })
    }
}

fn parse<T: Copy>(
    text: &str,
    mnemonics: &[(T, &str)],
    numbered: fn(u16) -> T,
    error: UnknownMnemonic,
) -> Result<T, UnknownMnemonic> {
    if let Some((code, _)) = mnemonics.iter().find(|(_, mnemonic)| mnemonic.eq_ignore_ascii_case(text)) {
        return Ok(*code);
    }
    // RFC 3597 section 5.
    let (prefix, digits) = text.split_at_checked(error.prefix.len()).ok_or(error)?;
    if !prefix.eq_ignore_ascii_case(error.prefix) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(error);
    }
    digits.parse().map(numbered).map_err(|_| error)
}
