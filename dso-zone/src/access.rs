//! Who may query, subscribe, update and transfer.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use dso_core::{Name, Transport};

use crate::Key;
use crate::text::Quoted;

/// The keys that a server knows, and its rules. Any one rule of a list is enough.
///
/// By default anyone may query, and no one may update or transfer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Access {
    /// The keys that requests may be signed with.
    pub keys: Vec<Key>,
    /// Who may query and subscribe.
    pub query: Vec<Rule>,
    /// Who may send UPDATE.
    pub update: Vec<Rule>,
    /// Who may transfer a zone.
    pub transfer: Vec<Rule>,
    /// Whether they may do so other than as RFC 9103 has it, which is over TLS 1.3 with the ALPN name `dot`.
    pub cleartext_transfer: bool,
    /// The zones that have rules of their own, by origin.
    pub zones: BTreeMap<Name, ZoneAccess>,
}

/// One zone's own rules. Each list that it has takes the place of the server's.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ZoneAccess {
    /// Who may query and subscribe.
    pub query: Option<Vec<Rule>>,
    /// Who may send UPDATE.
    pub update: Option<Vec<Rule>>,
    /// Who may transfer it.
    pub transfer: Option<Vec<Rule>>,
}

/// The rules that hold for one zone.
pub(crate) struct Rules<'a> {
    pub(crate) query: &'a [Rule],
    pub(crate) update: &'a [Rule],
    pub(crate) transfer: &'a [Rule],
}

impl Access {
    /// Every rule, the zones' own included.
    pub fn rules(&self) -> impl Iterator<Item = &Rule> {
        let own = self.zones.values().flat_map(|own| [&own.query, &own.update, &own.transfer]).flatten();
        [&self.query, &self.update, &self.transfer].into_iter().chain(own).flatten()
    }

    /// Whether the query rules of the zone `origin` admit `client` without a key. The zone need not be in a catalog.
    pub fn lets_query(&self, origin: &Name, client: &Caller<'_>) -> bool {
        self.of(origin).query.iter().any(|rule| rule.admits(client, None))
    }

    pub(crate) fn of(&self, origin: &Name) -> Rules<'_> {
        let own = self.zones.get(origin);
        Rules {
            query: own.and_then(|own| own.query.as_ref()).unwrap_or(&self.query),
            update: own.and_then(|own| own.update.as_ref()).unwrap_or(&self.update),
            transfer: own.and_then(|own| own.transfer.as_ref()).unwrap_or(&self.transfer),
        }
    }
}

impl Default for Access {
    fn default() -> Self {
        let (keys, update, transfer, cleartext_transfer, zones) = Default::default();
        Self { keys, query: vec![Rule::ANY], update, transfer, cleartext_transfer, zones }
    }
}

/// The sender of a request, as far as the transport can tell.
#[derive(Clone, Copy, Debug)]
pub struct Caller<'a> {
    pub(crate) address: IpAddr,
    pub(crate) transport: Transport,
    pub(crate) is_xot: bool,
    pub(crate) interface: u32,
    certified: &'a [Name],
    pub(crate) response_limit: usize,
}

impl<'a> Caller<'a> {
    /// A client with no certificate. An IPv4 address mapped into IPv6 counts as IPv4.
    pub fn new(address: IpAddr, transport: Transport) -> Self {
        Self {
            address: address.to_canonical(),
            transport,
            is_xot: false,
            interface: 0,
            certified: &[],
            response_limit: usize::MAX,
        }
    }

    /// The same client, having presented a certificate for these DNS names. The caller must have verified it.
    #[must_use]
    pub fn with_certified_names(self, certified: &'a [Name]) -> Self {
        Self { certified, ..self }
    }

    /// The same client, on a connection that has TLS 1.3 and the ALPN name `dot`, or not.
    #[must_use]
    pub fn with_xot(self, is_xot: bool) -> Self {
        Self { is_xot, ..self }
    }

    /// The same client, whose request arrived on the interface with this index. Zero means that this is not known.
    #[must_use]
    pub fn with_interface(self, interface: u32) -> Self {
        Self { interface, ..self }
    }

    /// The same client, to be sent at most this many bytes, or 512 if that is more, whatever it has room for.
    #[must_use]
    pub fn with_response_limit(self, response_limit: usize) -> Self {
        Self { response_limit, ..self }
    }

    /// Whether someone else could have sent the request from this address. Loopback is reachable only from within.
    pub(crate) fn may_be_forged(&self) -> bool {
        self.transport == Transport::Udp && !self.address.is_loopback()
    }
}

/// Conditions that must all hold for a client to be admitted.
///
/// As text they are joined by `+`. Each is `any`, an address, a prefix, `key:NAME` for a request signed with that TSIG
/// key, or `cert:NAME` for a verified client certificate with that DNS name.
///
/// ```
/// let rule: dso_zone::Rule = "10.0.0.0/8+key:updater".parse()?;
/// # Ok::<(), dso_zone::RuleError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    conditions: Vec<Condition>,
}

/// Why some text is not a [`Rule`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} {cause}", Quoted(condition.as_bytes()))]
pub struct RuleError {
    condition: String,
    cause: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Condition {
    Prefix(IpAddr, u8),
    Key(Name),
    Certificate(Name),
}

impl Rule {
    /// The rule that admits everyone.
    pub const ANY: Self = Self { conditions: Vec::new() };

    /// Whether it admits only clients with a certificate.
    pub fn needs_certificate(&self) -> bool {
        self.conditions.iter().any(|it| matches!(it, Condition::Certificate(_)))
    }

    /// Whether it is enough for a transfer over TLS: a certificate, or an address with a key (RFC 9103 section 7.5).
    pub fn is_fit_for_transfer(&self) -> bool {
        let has_address = self.conditions.iter().any(|it| matches!(it, Condition::Prefix(..)));
        self.needs_certificate() || has_address && self.keys().next().is_some()
    }

    /// `key` is the one that the request's signature was verified with.
    pub(crate) fn admits(&self, client: &Caller<'_>, key: Option<&Name>) -> bool {
        self.conditions.iter().all(|condition| match condition {
            Condition::Prefix(network, length) => {
                network.is_ipv4() == client.address.is_ipv4() && leading(client.address, *length) == bits(*network)
            }
            Condition::Key(name) => key == Some(name),
            Condition::Certificate(name) => client.certified.contains(name),
        })
    }

    /// Whether an address is all that it asks for.
    pub(crate) fn trusts_address(&self) -> bool {
        !self.conditions.is_empty() && self.conditions.iter().all(|it| matches!(it, Condition::Prefix(..)))
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &Name> {
        self.conditions.iter().filter_map(|it| if let Condition::Key(name) = it { Some(name) } else { None })
    }
}

impl FromStr for Rule {
    type Err = RuleError;

    fn from_str(text: &str) -> Result<Self, RuleError> {
        let conditions = text.split('+').map(str::trim).filter(|text| !text.eq_ignore_ascii_case("any"));
        let parse = |text: &str| Condition::parse(text).map_err(|cause| RuleError { condition: text.into(), cause });
        Ok(Self { conditions: conditions.map(parse).collect::<Result<_, _>>()? })
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let conditions = self.conditions.iter().map(|condition| match condition {
            Condition::Prefix(network, length) => format!("{network}/{length}"),
            Condition::Key(name) => format!("key:{name}").replace('+', r"\043"),
            Condition::Certificate(name) => format!("cert:{name}").replace('+', r"\043"),
        });
        f.pad(&conditions.reduce(|all, next| all + "+" + &next).unwrap_or_else(|| "any".into()))
    }
}

impl Condition {
    fn parse(text: &str) -> Result<Self, &'static str> {
        let name = |text: &str| text.parse().map_err(|_| "needs a domain name after the colon");
        match text.split_once(':') {
            Some((kind, rest)) if kind.eq_ignore_ascii_case("key") => name(rest).map(Self::Key),
            Some((kind, rest)) if kind.eq_ignore_ascii_case("cert") => name(rest).map(Self::Certificate),
            _ => Self::prefix(text),
        }
    }

    fn prefix(text: &str) -> Result<Self, &'static str> {
        let (address, length) = text.split_once('/').map_or((text, None), |(address, length)| (address, Some(length)));
        let address: IpAddr =
            address.parse().map_err(|_| "is not `any`, an address, a prefix, `key:NAME` or `cert:NAME`")?;
        let width = if address.is_ipv4() { 32 } else { 128 };
        let length = length.map_or(Some(width), |text| text.parse().ok().filter(|&length| length <= width));
        let length = length.ok_or("needs a prefix length of at most 32 for IPv4, or 128 for IPv6")?;
        // 192.0.2.1/24 could mean the host or its network, and guessing wrong would let the network in.
        if leading(address, length) != bits(address) {
            return Err("has bits set beyond its prefix length; give the network's address, or no length");
        }
        // A mapped address has ones up to its 96th bit, so its prefix is at least that long.
        let network = address.to_canonical();
        Ok(Self::Prefix(network, if network == address { length } else { length - 96 }))
    }
}

/// The address, from the most significant bit down.
fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn leading(address: IpAddr, length: u8) -> u128 {
    bits(address) & !u128::MAX.unbounded_shr(length.into())
}
