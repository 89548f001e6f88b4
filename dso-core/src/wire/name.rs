//! Domain names.

use alloc::vec::Vec;
use core::cmp::Ordering;
use core::hash::{Hash, Hasher};
use core::net::IpAddr;

use bytes::Bytes;
use smallvec::SmallVec;

pub(super) const MAX_NAME: usize = 255;
pub(crate) const MAX_LABEL: usize = 63;
const IN_ADDR: &[u8] = b"\x07in-addr\x04arpa\0";
const IP6: &[u8] = b"\x03ip6\x04arpa\0";
/// The domains that mean something on one link alone (RFC 6762 section 12).
const LOCAL: [&[u8]; 6] = [
    b"\x05local\0",
    b"\x03254\x03169\x07in-addr\x04arpa\0",
    b"\x018\x01e\x01f\x03ip6\x04arpa\0",
    b"\x019\x01e\x01f\x03ip6\x04arpa\0",
    b"\x01a\x01e\x01f\x03ip6\x04arpa\0",
    b"\x01b\x01e\x01f\x03ip6\x04arpa\0",
];

/// An absolute domain name, cheap to clone.
///
/// A name keeps its letter case, but ASCII case plays no part in comparing or hashing it (RFC 4343). Names sort in
/// the canonical order of RFC 4034 section 6.1, in which a name's descendants directly follow it.
///
/// As text, the final dot is optional, labels may hold raw UTF-8, and `\.` and `\DDD` (decimal) are escapes. `{}`
/// prints ASCII that a zone file reads back; `{:#}` leaves letters and digits of other scripts as they are.
///
/// ```
/// use dso_core::Name;
///
/// let name: Name = r"Büro 2\.1._ipp._tcp.example.com".parse()?;
/// assert_eq!(name.labels().next(), Some("Büro 2.1".as_bytes()));
/// assert_eq!(name.to_string(), r"B\195\188ro\0322\.1._ipp._tcp.example.com.");
/// assert!(name.is_within(&"EXAMPLE.com.".parse()?));
/// # Ok::<(), dso_core::wire::NameError>(())
/// ```
#[derive(Clone)]
pub struct Name {
    /// Uncompressed, and checked on the way in.
    wire: Bytes,
}

/// Why some text or labels are not a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NameError {
    /// A label is empty.
    #[error("a label is empty")]
    EmptyLabel,
    /// A label is longer than 63 bytes.
    #[error("a label is longer than 63 bytes")]
    LabelTooLong,
    /// The name is longer than 255 bytes.
    #[error("the name is longer than 255 bytes")]
    TooLong,
    /// A backslash is followed by nothing, or by digits that are not three for a number up to 255.
    #[error("a backslash must be followed by one character, or by three digits for a number up to 255")]
    BadEscape,
}

impl Name {
    /// The name with no labels.
    pub const fn root() -> Self {
        Self { wire: Bytes::from_static(&[0]) }
    }

    /// `local.`, the domain of Multicast DNS.
    pub const fn local() -> Self {
        Self { wire: Bytes::from_static(b"\x05local\0") }
    }

    /// The name that maps `address` back to a host's name, under `in-addr.arpa` or `ip6.arpa`.
    pub fn reverse(address: IpAddr) -> Self {
        let (labels, tree): (Vec<_>, _) = match address {
            IpAddr::V4(address) => (address.octets().map(|byte| alloc::format!("{byte}")).into(), IN_ADDR),
            IpAddr::V6(address) => {
                let nibbles = address.octets().into_iter().flat_map(|byte| [byte >> 4, byte & 15]);
                (nibbles.map(|nibble| alloc::format!("{nibble:x}")).collect(), IP6)
            }
        };
        let wire = labels.iter().rev().flat_map(|label| [label.len() as u8].into_iter().chain(label.bytes()));
        Self { wire: wire.chain(tree.iter().copied()).collect() }
    }

    /// The name with these labels, leftmost first. They are plain bytes, without escapes.
    pub fn from_labels<L: AsRef<[u8]>>(labels: impl IntoIterator<Item = L>) -> Result<Self, NameError> {
        let mut wire = SmallVec::<[u8; MAX_NAME]>::new();
        for label in labels {
            push_label(&mut wire, label.as_ref())?;
        }
        wire.push(0);
        Ok(Self::from_checked(Bytes::copy_from_slice(&wire)))
    }

    pub(super) fn from_checked(wire: Bytes) -> Self {
        Self { wire }
    }

    /// The uncompressed wire form, with its final zero.
    pub fn as_wire(&self) -> &[u8] {
        &self.wire
    }

    /// The labels, leftmost first. The root has none.
    pub fn labels(&self) -> Labels<'_> {
        Labels { rest: &self.wire }
    }

    /// Whether this is the root.
    pub fn is_root(&self) -> bool {
        self.wire.len() == 1
    }

    /// This name without its leftmost label.
    pub fn parent(&self) -> Option<Self> {
        self.labels().next().map(|label| Self { wire: self.wire.slice(1 + label.len()..) })
    }

    /// This name with `label` in front. The label is plain bytes, without escapes.
    pub fn child(&self, label: impl AsRef<[u8]>) -> Result<Self, NameError> {
        Self::from_labels(core::iter::once(label.as_ref()).chain(self.labels()))
    }

    /// This name's labels followed by those of `suffix`.
    pub fn join(&self, suffix: &Self) -> Result<Self, NameError> {
        Self::from_labels(self.labels().chain(suffix.labels()))
    }

    /// Whether this name is `ancestor` or lies below it.
    pub fn is_within(&self, ancestor: &Self) -> bool {
        self.ends_with(&ancestor.wire)
    }

    /// Whether it is under `local.`, or maps a link-local address back.
    pub fn is_local(&self) -> bool {
        LOCAL.iter().any(|domain| self.ends_with(domain))
    }

    /// Whether it is under `in-addr.arpa` or `ip6.arpa`.
    pub fn is_reverse(&self) -> bool {
        self.ends_with(IN_ADDR) || self.ends_with(IP6)
    }

    /// The same labels under another ancestor, if this name is within `from` and is not too long then.
    pub fn moved(&self, from: &Self, to: &Self) -> Option<Self> {
        let own = self.is_within(from).then(|| &self.wire[..self.wire.len() - from.wire.len()])?;
        (own.len() + to.wire.len() <= MAX_NAME).then(|| Self { wire: [own, &to.wire].concat().into() })
    }

    fn ends_with(&self, ancestor: &[u8]) -> bool {
        let mut labels = self.labels();
        while labels.rest.len() > ancestor.len() {
            labels.next();
        }
        labels.rest.eq_ignore_ascii_case(ancestor)
    }

    /// This name with its ASCII letters in lower case, as signatures need it.
    pub fn to_lowercase(&self) -> Self {
        // A length byte is at most 63, which is below every letter.
        Self { wire: Vec::into(self.wire.to_ascii_lowercase()) }
    }
}

/// Appends one label, leaving room for the final zero.
pub(super) fn push_label(wire: &mut SmallVec<[u8; MAX_NAME]>, label: &[u8]) -> Result<(), NameError> {
    match label.len() {
        0 => return Err(NameError::EmptyLabel),
        length if length > MAX_LABEL => return Err(NameError::LabelTooLong),
        length if wire.len() + length + 2 > MAX_NAME => return Err(NameError::TooLong),
        length => wire.push(length as u8),
    }
    wire.extend_from_slice(label);
    Ok(())
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.wire == other.wire || self.wire.eq_ignore_ascii_case(&other.wire)
    }
}

impl Eq for Name {}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let mut folded = SmallVec::<[u8; MAX_NAME]>::from_slice(&self.wire);
        folded.make_ascii_lowercase();
        state.write(&folded);
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        if self.wire == other.wire {
            return Ordering::Equal;
        }
        // The ancestor that both spell alike cannot decide, however many labels it has.
        let (mut one, mut two) = (self.labels(), other.labels());
        while one.rest != two.rest {
            _ = if one.rest.len() > two.rest.len() { one.next() } else { two.next() };
        }
        let [one, two] = [self, other].map(|name| Labels { rest: &name.wire[..name.wire.len() - one.rest.len()] });
        // Line the names up there; the rightmost pair of labels that differs decides.
        let (ours, theirs) = (one.clone().count(), two.clone().count());
        let shared = ours.min(theirs);
        let pairs = one.skip(ours - shared).zip(two.skip(theirs - shared));
        pairs.fold(ours.cmp(&theirs), |so_far, (one, two)| {
            one.iter().map(u8::to_ascii_lowercase).cmp(two.iter().map(u8::to_ascii_lowercase)).then(so_far)
        })
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The labels of a [`Name`], leftmost first.
#[derive(Clone, Debug)]
pub struct Labels<'a> {
    rest: &'a [u8],
}

impl<'a> Iterator for Labels<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let (&length, rest) = self.rest.split_first().filter(|&(&length, _)| length != 0)?;
        let (label, rest) = rest.split_at_checked(length.into())?;
        self.rest = rest;
        Some(label)
    }
}
