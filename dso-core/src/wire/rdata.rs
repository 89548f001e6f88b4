//! Typed constructors and views for the RDATA that service discovery needs.

use alloc::vec::Vec;
use core::fmt;
use core::net::IpAddr;

use bytes::Bytes;

use super::{Name, Reader, Record, Type, WireError};

/// The RDATA of an SRV record (RFC 2782).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Srv {
    /// Lower is tried first.
    pub priority: u16,
    /// The share of clients among targets of one priority.
    pub weight: u16,
    /// The service's port.
    pub port: u16,
    /// The host. The root means that there is no such service.
    pub target: Name,
}

impl fmt::Display for Srv {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} {}", self.priority, self.weight, self.port, self.target)
    }
}

/// The RDATA of an SOA record (RFC 1035 section 3.3.13). The times are in seconds.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Soa {
    /// The primary server.
    pub mname: Name,
    /// The mailbox of whoever runs the zone.
    pub rname: Name,
    /// The version of the zone.
    pub serial: u32,
    /// How often a secondary looks for a new version.
    pub refresh: u32,
    /// How soon it looks again after failing to.
    pub retry: u32,
    /// How long it serves the zone without having looked.
    pub expire: u32,
    /// How long a negative answer may be cached.
    pub minimum: u32,
}

impl Record {
    /// An A or AAAA record.
    pub fn address(name: Name, ttl: u32, address: impl Into<IpAddr>) -> Self {
        match address.into() {
            IpAddr::V4(address) => Self::from_parts(name, Type::A, ttl, &[&address.octets()]),
            IpAddr::V6(address) => Self::from_parts(name, Type::AAAA, ttl, &[&address.octets()]),
        }
    }

    /// A CNAME record.
    pub fn cname(name: Name, ttl: u32, target: &Name) -> Self {
        Self::from_parts(name, Type::CNAME, ttl, &[target.as_wire()])
    }

    /// A PTR record.
    pub fn ptr(name: Name, ttl: u32, target: &Name) -> Self {
        Self::from_parts(name, Type::PTR, ttl, &[target.as_wire()])
    }

    /// An SRV record.
    pub fn srv(name: Name, ttl: u32, srv: &Srv) -> Self {
        let numbers = [srv.priority, srv.weight, srv.port].map(u16::to_be_bytes);
        Self::from_parts(name, Type::SRV, ttl, &[numbers.as_flattened(), srv.target.as_wire()])
    }

    /// An SOA record.
    pub fn soa(name: Name, ttl: u32, soa: &Soa) -> Self {
        let numbers = [soa.serial, soa.refresh, soa.retry, soa.expire, soa.minimum].map(u32::to_be_bytes);
        Self::from_parts(name, Type::SOA, ttl, &[soa.mname.as_wire(), soa.rname.as_wire(), numbers.as_flattened()])
    }

    /// A TXT record with these strings.
    ///
    /// # Errors
    ///
    /// If a string is above 255 bytes, or all of them together above 65,535.
    pub fn txt<S: AsRef<[u8]>>(name: Name, ttl: u32, strings: impl IntoIterator<Item = S>) -> Result<Self, WireError> {
        let mut data = Vec::new();
        for string in strings {
            data.push(u8::try_from(string.as_ref().len()).map_err(|_| WireError::TooLarge)?);
            data.extend_from_slice(string.as_ref());
        }
        Self::new(name, Type::TXT, ttl, data)
    }

    fn from_parts(name: Name, rtype: Type, ttl: u32, parts: &[&[u8]]) -> Self {
        Self::from_checked(name, rtype, ttl, Bytes::from(parts.concat()))
    }

    /// The address in an A or AAAA record.
    pub fn as_address(&self) -> Option<IpAddr> {
        match self.rtype() {
            Type::A => <[u8; 4]>::try_from(&self.data()[..]).ok().map(IpAddr::from),
            Type::AAAA => <[u8; 16]>::try_from(&self.data()[..]).ok().map(IpAddr::from),
            _ => None,
        }
    }

    /// The target of a CNAME record.
    pub fn as_cname(&self) -> Option<Name> {
        self.reader_if(Type::CNAME).and_then(|_| self.names().next())
    }

    /// The target of a PTR record.
    pub fn as_ptr(&self) -> Option<Name> {
        self.reader_if(Type::PTR).and_then(|_| self.names().next())
    }

    /// The fields of an SRV record.
    pub fn as_srv(&self) -> Option<Srv> {
        let mut reader = self.reader_if(Type::SRV)?;
        let mut number = || reader.u16().ok();
        Some(Srv { priority: number()?, weight: number()?, port: number()?, target: self.names().next()? })
    }

    /// The fields of an SOA record.
    pub fn as_soa(&self) -> Option<Soa> {
        let mut reader = self.reader_if(Type::SOA)?;
        let (mname, rname) = (reader.name().ok()?, reader.name().ok()?);
        let mut number = || reader.u32().ok();
        let (serial, refresh, retry, expire, minimum) = (number()?, number()?, number()?, number()?, number()?);
        Some(Soa { mname, rname, serial, refresh, retry, expire, minimum })
    }

    /// The strings of a TXT record, up to the first that is cut short.
    pub fn as_txt(&self) -> Option<impl Iterator<Item = &[u8]>> {
        let mut reader = self.reader_if(Type::TXT)?;
        Some(core::iter::from_fn(move || reader.u8().and_then(|length| reader.bytes(length.into())).ok()).fuse())
    }

    fn reader_if(&self, rtype: Type) -> Option<Reader<'_>> {
        (self.rtype() == rtype).then(|| Reader::new(self.data()))
    }
}

/// The tag of the RDATA of a DNSKEY or KEY record (RFC 4034 appendix B).
pub fn key_tag(dnskey: &[u8]) -> u16 {
    let sum: u64 = dnskey.iter().zip([8, 0].iter().cycle()).map(|(&byte, shift)| u64::from(byte) << shift).sum();
    (sum + (sum >> 16 & 0xFFFF)) as u16
}
