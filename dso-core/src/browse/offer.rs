//! A host and its instances, as it describes them.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use super::{Service, ServiceError};
use crate::wire::name::MAX_LABEL;
use crate::wire::{NameError, Srv};
use crate::{Name, Record};

/// The TTL of the records that name a host, and of the others (RFC 6762 section 10).
pub const HOST_TTL: u32 = 120;
/// See [`HOST_TTL`].
pub const OTHER_TTL: u32 = 4500;
/// RFC 6763 section 6.1: more does not fit a packet of Multicast DNS.
const MAX_TXT: usize = 8900;

/// An instance of a service that this host offers.
///
/// ```
/// use dso_core::browse::Offer;
///
/// let offer = Offer::new("Büro 2.1", "_ipp._tcp", 631)?.with_key("rp=q1")?.with_subtype("_color")?;
/// assert_eq!(offer.records(&"example.com".parse()?, &"p1.example.com".parse()?)?.len(), 4);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    instance: String,
    /// In the root domain.
    service: Service,
    subtypes: Vec<String>,
    port: u16,
    keys: Vec<Vec<u8>>,
}

/// Why an instance cannot be offered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OfferError {
    /// Its name is empty or too long, or has a control character (RFC 6763 section 4.1.1).
    #[error("an instance's name has 1 to 63 bytes, and no control character")]
    Instance,
    /// Its type is malformed.
    #[error(transparent)]
    Service(#[from] ServiceError),
    /// A subtype is empty or too long.
    #[error("a subtype has 1 to 63 bytes")]
    Subtype,
    /// A key is empty or not printable ASCII, or too long with its value (RFC 6763 section 6.4).
    #[error("a key is printable ASCII, and has at most 255 bytes with its value")]
    Key,
    /// A key was given twice, in any letter case.
    #[error("a key is given twice")]
    RepeatedKey,
    /// The keys do not fit a packet.
    #[error("the keys and values have more than 8,900 bytes in all")]
    TooLarge,
}

/// The first label of a host's name, such as `cam`, as plain text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostLabel(String);

/// Text that is no [`HostLabel`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a host's name is one label of 1 to 63 bytes, with no dot or control character, and no _ or * in front")]
#[non_exhaustive]
pub struct HostLabelError;

impl Offer {
    /// An instance of a service such as `_ipp._tcp`. Its name is plain text, without escapes.
    pub fn new(instance: &str, service: &str, port: u16) -> Result<Self, OfferError> {
        if !(1..=MAX_LABEL).contains(&instance.len()) || instance.contains(|it: char| it.is_ascii_control()) {
            return Err(OfferError::Instance);
        }
        let given = Service::new(service, Name::root())?;
        let service = Service::new(given.service_type(), Name::root())?;
        let offer = Self { instance: instance.into(), service, subtypes: Vec::new(), port, keys: Vec::new() };
        match given.subtype() {
            Some(subtype) => offer.with_subtype(str::from_utf8(subtype).map_err(|_| OfferError::Subtype)?),
            None => Ok(offer),
        }
    }

    /// Adds `key=value`, or `key` alone, to its TXT record.
    pub fn with_key(mut self, pair: impl AsRef<[u8]>) -> Result<Self, OfferError> {
        let (pair, key) = (pair.as_ref(), key_of(pair.as_ref()));
        if key.is_empty() || !key.iter().all(|byte| matches!(byte, b' '..=b'~')) || pair.len() > u8::MAX.into() {
            return Err(OfferError::Key);
        }
        if self.keys.iter().any(|other| key_of(other).eq_ignore_ascii_case(key)) {
            return Err(OfferError::RepeatedKey);
        }
        self.keys.push(pair.into());
        let size: usize = self.keys.iter().map(|pair| 1 + pair.len()).sum();
        if size > MAX_TXT { Err(OfferError::TooLarge) } else { Ok(self) }
    }

    /// Lists it under a subtype too, such as `_printer`.
    pub fn with_subtype(mut self, subtype: &str) -> Result<Self, OfferError> {
        if !(1..=MAX_LABEL).contains(&subtype.len()) {
            return Err(OfferError::Subtype);
        }
        if !self.subtypes.iter().any(|other| other.eq_ignore_ascii_case(subtype)) {
            self.subtypes.push(subtype.into());
        }
        Ok(self)
    }

    /// The name that people see.
    pub fn instance(&self) -> &str {
        &self.instance
    }

    /// The type in lower case, such as `_ipp._tcp`.
    pub fn service_type(&self) -> &str {
        self.service.service_type()
    }

    /// The port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The owner of its SRV and TXT records in `domain`.
    pub fn name(&self, domain: &Name) -> Result<Name, NameError> {
        self.service.name().join(domain)?.child(&self.instance)
    }

    /// Its PTR, SRV and TXT records in `domain`, in that order, with the TTLs of RFC 6762 section 10.
    ///
    /// # Errors
    ///
    /// If the domain makes a name too long.
    pub fn records(&self, domain: &Name, host: &Name) -> Result<Vec<Record>, NameError> {
        let (listing, name) = (self.service.name().join(domain)?, self.name(domain)?);
        let mut records = alloc::vec![Record::ptr(listing.clone(), OTHER_TTL, &name)];
        for subtype in &self.subtypes {
            records.push(Record::ptr(listing.child("_sub")?.child(subtype)?, OTHER_TTL, &name));
        }
        let srv = Srv { priority: 0, weight: 0, port: self.port, target: host.clone() };
        records.push(Record::srv(name.clone(), HOST_TTL, &srv));
        // RFC 6763 section 6.1: no keys are one empty string.
        let strings = self.keys.iter().map(Vec::as_slice).chain(self.keys.is_empty().then_some(&[][..]));
        records.extend(Record::txt(name, OTHER_TTL, strings));
        Ok(records)
    }

    /// Takes the next name, because another has this one: `Lab` becomes `Lab (2)`, and that `Lab (3)`.
    pub fn rename(&mut self) {
        self.instance = numbered(&self.instance, " (", ")");
    }

    /// Takes the name of another instance.
    pub fn rename_as(&mut self, other: &Self) {
        self.instance.clone_from(&other.instance);
    }
}

impl HostLabel {
    /// The host's name in `domain`.
    pub fn name(&self, domain: &Name) -> Result<Name, NameError> {
        domain.child(&self.0)
    }

    /// Takes the next name, because another host has this one: `cam` becomes `cam-2`, and that `cam-3`.
    pub fn rename(&mut self) {
        self.0 = numbered(&self.0, "-", "");
    }
}

impl FromStr for HostLabel {
    type Err = HostLabelError;

    fn from_str(text: &str) -> Result<Self, HostLabelError> {
        let is_plain = !text.starts_with(['_', '*']) && !text.contains(|it: char| it == '.' || it.is_control());
        (is_plain && (1..=MAX_LABEL).contains(&text.len())).then(|| Self(text.into())).ok_or(HostLabelError)
    }
}

impl fmt::Display for HostLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// RFC 6762 section 9, and RFC 6763 appendix D.
fn numbered(name: &str, open: &str, close: &str) -> String {
    let parts = name.strip_suffix(close).and_then(|rest| rest.rsplit_once(open));
    let counted = parts.and_then(|(stem, number)| Some((stem, number.parse::<u16>().ok()?)));
    let (stem, number) = counted.unwrap_or((name, 1));
    let suffix = format!("{open}{}{close}", u32::from(number) + 1);
    format!("{}{suffix}", &stem[..stem.floor_char_boundary(MAX_LABEL - suffix.len())])
}

fn key_of(pair: &[u8]) -> &[u8] {
    pair.split(|&byte| byte == b'=').next().unwrap_or_default()
}
