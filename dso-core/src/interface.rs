//! A machine's attachments to its links.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use core::str::FromStr;

/// A network interface that is up.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Interface {
    /// The system's number for it, which is also the scope of its link-local IPv6 addresses.
    pub index: u32,
    /// The system's name for it, such as `eth0`.
    pub name: String,
    /// Its addresses, each with the length of its subnet's prefix.
    pub addresses: Vec<Subnet>,
}

impl Interface {
    /// An interface with these addresses.
    pub fn new(index: u32, name: impl Into<String>, addresses: impl IntoIterator<Item = Subnet>) -> Self {
        Self { index, name: name.into(), addresses: addresses.into_iter().collect() }
    }

    /// Whether `peer` is in one of its subnets (RFC 6762 section 11). A link-local scope must be this interface.
    pub fn is_on_link(&self, peer: SocketAddr) -> bool {
        match peer {
            SocketAddr::V6(peer) if peer.scope_id() != 0 => peer.scope_id() == self.index,
            _ => self.addresses.iter().any(|subnet| subnet.contains(peer.ip())),
        }
    }

    /// Whether `address` is one of its own.
    pub fn has_address(&self, address: IpAddr) -> bool {
        self.addresses.iter().any(|own| own.address == address.to_canonical())
    }

    /// Whether `other` is in the same subnets, whatever its addresses in them.
    pub fn has_same_subnets(&self, other: &Self) -> bool {
        let within = |one: &Self, two: &Self| {
            one.addresses.iter().all(|ours| two.addresses.iter().any(|theirs| ours.network() == theirs.network()))
        };
        within(self, other) && within(other, self)
    }
}

/// An address, and how many of its first bits it shares with its neighbours. As text it is `192.0.2.7/24`, or an
/// address by itself for a subnet of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subnet {
    address: IpAddr,
    prefix: u8,
}

/// Text that is no [`Subnet`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("give an address, or a prefix such as 192.0.2.0/24 or 2001:db8::/32")]
#[non_exhaustive]
pub struct SubnetError;

impl Subnet {
    /// A prefix that is longer than the address counts as the whole address.
    pub fn new(address: impl Into<IpAddr>, prefix: u8) -> Self {
        let address = address.into();
        Self { address, prefix: prefix.min(width(address)) }
    }

    /// The address, with all its bits.
    pub fn address(self) -> IpAddr {
        self.address
    }

    /// The length of the prefix, in bits.
    pub fn prefix(self) -> u8 {
        self.prefix
    }

    /// The same subnet with its base address, in which the bits after the prefix are zero.
    #[must_use]
    pub fn network(self) -> Self {
        let mask = u128::MAX.checked_shl((width(self.address) - self.prefix).into()).unwrap_or(0);
        let address = match self.address {
            IpAddr::V4(address) => Ipv4Addr::from_bits(address.to_bits() & mask as u32).into(),
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & mask).into(),
        };
        Self { address, ..self }
    }

    /// Whether `address` is in it. An IPv4 address that is mapped into IPv6 counts as IPv4.
    pub fn contains(self, address: IpAddr) -> bool {
        Self::new(address.to_canonical(), self.prefix).network() == self.network()
    }

    /// Whether its address means something on its own link alone (RFC 3927, RFC 4291).
    pub fn is_link_local(self) -> bool {
        match self.address.to_canonical() {
            IpAddr::V4(address) => address.is_link_local(),
            IpAddr::V6(address) => address.is_unicast_link_local(),
        }
    }
}

impl From<IpAddr> for Subnet {
    fn from(address: IpAddr) -> Self {
        Self::new(address, u8::MAX)
    }
}

impl FromStr for Subnet {
    type Err = SubnetError;

    fn from_str(text: &str) -> Result<Self, SubnetError> {
        let (address, prefix) = text.split_once('/').map_or((text, None), |(address, prefix)| (address, Some(prefix)));
        let address = address.parse().map_err(|_| SubnetError)?;
        let digits = |text: &str| text.parse().ok().filter(|_| text.bytes().all(|byte| byte.is_ascii_digit()));
        let prefix = prefix.map_or(Some(width(address)), digits).filter(|&prefix| prefix <= width(address));
        Ok(Self { address, prefix: prefix.ok_or(SubnetError)? })
    }
}

impl fmt::Display for Subnet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.prefix == width(self.address) {
            true => self.address.fmt(f),
            false => write!(f, "{}/{}", self.address, self.prefix),
        }
    }
}

fn width(address: IpAddr) -> u8 {
    if address.is_ipv4() { 32 } else { 128 }
}
