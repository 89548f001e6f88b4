//! Records and questions.

use core::cmp::Ordering;
use core::fmt;
use core::hash::{Hash, Hasher};
use core::ops::Range;

use bytes::Bytes;

use super::layout::{Layout, names_in};
use super::{Class, Name, Type, WireError};

/// What to ask for or watch: a name, a type and a class.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Question {
    /// The owner of the records.
    pub name: Name,
    /// Their type, or [`Type::ANY`].
    pub rtype: Type,
    /// Their class, or [`Class::ANY`].
    pub class: Class,
}

impl Question {
    /// A question in the class IN.
    pub fn new(name: Name, rtype: Type) -> Self {
        Self { name, rtype, class: Class::IN }
    }

    /// Whether `record` belongs to a subscription to this question. A CNAME matches every type (RFC 8765
    /// section 6.3.1).
    pub fn matches(&self, record: &Record) -> bool {
        (self.rtype == record.rtype || self.rtype == Type::ANY || record.rtype == Type::CNAME)
            && (self.class == record.class || self.class == Class::ANY)
            && self.name == record.name
    }
}

impl fmt::Display for Question {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.name, self.class, self.rtype)
    }
}

/// A resource record of any type, cheap to clone.
///
/// Records compare as DNS has it (RFC 2136 section 1.1.1): the TTL plays no part, and neither does the letter case of
/// the owner or of a name inside the RDATA. All other bytes count.
///
/// ```
/// use dso_core::Record;
///
/// let one = Record::ptr("_ipp._tcp.example.com".parse()?, 60, &"Lab._ipp._tcp.example.com".parse()?);
/// let two = Record::ptr("_IPP._tcp.example.com".parse()?, 99, &"LAB._ipp._tcp.example.com".parse()?);
/// assert_eq!(one, two);
/// # Ok::<(), dso_core::wire::NameError>(())
/// ```
#[derive(Clone)]
pub struct Record {
    name: Name,
    rtype: Type,
    class: Class,
    ttl: u32,
    data: Bytes,
}

impl Record {
    /// A record in the class IN, from RDATA in wire form without compression.
    ///
    /// # Errors
    ///
    /// If the RDATA is above 65,535 bytes, or if its type holds names and it has the wrong shape. Other RDATA is not
    /// looked into.
    pub fn new(name: Name, rtype: Type, ttl: u32, data: impl Into<Bytes>) -> Result<Self, WireError> {
        let data = data.into();
        if data.len() > u16::MAX.into() {
            return Err(WireError::TooLarge);
        }
        if let Some(layout) = Layout::of(rtype).filter(|_| !data.is_empty()) {
            layout.locate(&data)?;
        }
        Ok(Self::from_checked(name, rtype, ttl, data))
    }

    pub(crate) fn from_checked(name: Name, rtype: Type, ttl: u32, data: Bytes) -> Self {
        Self { name, rtype, class: Class::IN, ttl, data }
    }

    /// The record that sorts before every other of this owner and type.
    pub(crate) fn first_of(name: Name, rtype: Type) -> Self {
        Self::from_checked(name, rtype, 0, Bytes::new()).with_class(Class(0))
    }

    /// The owner.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The type.
    pub fn rtype(&self) -> Type {
        self.rtype
    }

    /// The class.
    pub fn class(&self) -> Class {
        self.class
    }

    /// The time to live, in seconds.
    pub fn ttl(&self) -> u32 {
        self.ttl
    }

    /// The RDATA, with its names expanded.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// The same record with another owner.
    #[must_use]
    pub fn with_name(self, name: Name) -> Self {
        Self { name, ..self }
    }

    /// The same record in another class.
    #[must_use]
    pub fn with_class(self, class: Class) -> Self {
        Self { class, ..self }
    }

    /// The same record with another TTL.
    #[must_use]
    pub fn with_ttl(self, ttl: u32) -> Self {
        Self { ttl, ..self }
    }

    /// The names inside the RDATA, for the types that are known to have some.
    pub fn names(&self) -> impl Iterator<Item = Name> + '_ {
        names_in(self.rtype, &self.data).into_iter().map(|range| Name::from_checked(self.data.slice(range)))
    }

    /// The same record with each name in its RDATA replaced, unless `replace` has none for one.
    pub fn with_names(&self, mut replace: impl FnMut(Name) -> Option<Name>) -> Option<Self> {
        let (mut data, mut done) = (alloc::vec::Vec::new(), 0);
        for range in names_in(self.rtype, &self.data) {
            data.extend_from_slice(&self.data[done..range.start]);
            done = range.end;
            data.extend_from_slice(replace(Name::from_checked(self.data.slice(range)))?.as_wire());
        }
        let data = if done == 0 { self.data.clone() } else { [&data, &self.data[done..]].concat().into() };
        (data.len() <= u16::MAX.into()).then(|| Self { data, ..self.clone() })
    }

    /// The RDATA with its names in lower case.
    fn folded(&self) -> impl Iterator<Item = u8> {
        let names = names_in(self.rtype, &self.data);
        let span: Range<usize> = names.first().zip(names.last()).map_or(0..0, |(first, last)| first.start..last.end);
        let fold = move |(at, byte): (usize, &u8)| if span.contains(&at) { byte.to_ascii_lowercase() } else { *byte };
        self.data.iter().enumerate().map(fold)
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        self.data.len() == other.data.len() && self.cmp(other).is_eq()
    }
}

impl Eq for Record {}

impl Ord for Record {
    fn cmp(&self, other: &Self) -> Ordering {
        let rrset = self.name.cmp(&other.name).then((self.rtype, self.class).cmp(&(other.rtype, other.class)));
        rrset.then_with(|| match Layout::of(self.rtype) {
            Some(_) => self.folded().cmp(other.folded()),
            None => self.data.cmp(&other.data),
        })
    }
}

impl PartialOrd for Record {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Record {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.name, self.class, self.rtype, self.data.len()).hash(state);
        match Layout::of(self.rtype) {
            Some(_) => self.folded().for_each(|byte| state.write_u8(byte)),
            None => state.write(&self.data),
        }
    }
}

/// Its size, and its form for storage.
impl Record {
    /// The bytes that it takes in a message without compression.
    pub fn size(&self) -> usize {
        self.name.as_wire().len() + 10 + self.data.len()
    }

    /// What it counts for against a client's limit on bytes.
    pub(crate) fn payload(&self) -> usize {
        self.name.as_wire().len() + self.data.len()
    }

    /// Appends it without compression, which [`Reader::record`](super::Reader::record) reads back.
    pub fn write_uncompressed(&self, bytes: &mut alloc::vec::Vec<u8>) {
        let fields: [&[u8]; _] = [
            self.name.as_wire(),
            &self.rtype.0.to_be_bytes(),
            &self.class.0.to_be_bytes(),
            &self.ttl.to_be_bytes(),
            &(self.data.len() as u16).to_be_bytes(),
            &self.data,
        ];
        fields.into_iter().for_each(|field| bytes.extend_from_slice(field));
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} {} ", self.name, self.ttl, self.class, self.rtype)?;
        if let Some(address) = self.as_address() {
            write!(f, "{address}")
        } else if let Some(target) = self.as_cname().or_else(|| self.as_ptr()) {
            write!(f, "{target}")
        } else if let Some(srv) = self.as_srv() {
            write!(f, "{srv}")
        } else {
            write!(f, "\"{}\"", self.data.escape_ascii())
        }
    }
}
