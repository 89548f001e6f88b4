//! Single records as zone-file text (RFC 1035 section 5.1, RFC 3597 section 5).
//!
//! ```
//! use dso_zone::text::{Line, Rdata, parse_record};
//!
//! let record = parse_record(r#"lab.example.com 1h txt "note=Büro 2""#, 300)?;
//! assert_eq!(Line(&record).to_string(), r#"lab.example.com. 3600 IN TXT "note=B\195\188ro 2""#);
//! assert_eq!(format!("{:#}", Rdata(&record)), r#""note=Büro 2""#);
//! # Ok::<(), dso_zone::text::ParseError>(())
//! ```

mod encoding;
mod head;
mod lexer;
mod list;
mod rdata;
mod token;

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use dso_core::{Name, Record, Type};

pub(crate) use encoding::decode;
pub(crate) use head::Head;
pub(crate) use lexer::{Entry, Lexer};
pub use list::parse_records;
pub(crate) use rdata::is_well_formed;
pub(crate) use token::{Mistake, Quoted, Token};

use crate::zone::rules::MAX_TTL;

/// Reads `NAME [TTL] [CLASS] TYPE DATA`, as one might type it on a command line.
///
/// Every name is a full one, with or without its final dot. A record that gives no TTL has `default_ttl`.
pub fn parse_record(text: &str, default_ttl: u32) -> Result<Record, ParseError> {
    let (name, tokens) = split_owner(text)?;
    record(name, &Head::parse(&tokens)?, default_ttl)
}

/// A name, an RRset or one record: what a deletion applies to.
///
/// As text it is `NAME`, `NAME TYPE`, or a whole record as [`parse_record`] reads it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// Every record that this name owns.
    Name(Name),
    /// Its records of one type.
    Rrset(Name, Type),
    /// This record, whatever its TTL.
    Record(Record),
}

impl Selector {
    /// The owner of the selected records.
    pub fn name(&self) -> &Name {
        match self {
            Self::Name(name) | Self::Rrset(name, _) => name,
            Self::Record(record) => record.name(),
        }
    }
}

impl FromStr for Selector {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let (name, tokens) = split_owner(text)?;
        if tokens.is_empty() {
            return Ok(Self::Name(name));
        }
        match Head::parse(&tokens)? {
            Head { rtype: Type::ANY, data: [], .. } => Ok(Self::Name(name)),
            Head { rtype, data: [], .. } if rtype.is_data() => Ok(Self::Rrset(name, rtype)),
            head => record(name, &head, 0).map(Self::Record),
        }
    }
}

/// A file's contents without a byte-order mark, with UTF-16 turned into UTF-8, and with every line ending in a line feed.
///
/// Zone files and key files are read so without it. It is for the files that go with them.
pub fn normalize(contents: &[u8]) -> Result<Cow<'_, [u8]>, ParseError> {
    decode(contents).map_err(|cause| Mistake::new(1, cause).into())
}

/// Why some text cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct ParseError {
    line: usize,
    cause: String,
}

impl ParseError {
    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.line
    }
}

impl From<Mistake> for ParseError {
    fn from(mistake: Mistake) -> Self {
        Self { line: mistake.line.max(1), cause: mistake.cause }
    }
}

/// Prints a record's RDATA as text that reads back to the same bytes.
///
/// `{}` is ASCII with no control characters; `{:#}` leaves letters and digits of other scripts as they are. RDATA
/// that its type's own syntax cannot express, such as none at all, is printed as `\# LENGTH HEX`.
#[derive(Clone, Copy, Debug)]
pub struct Rdata<'a>(pub &'a Record);

impl fmt::Display for Rdata<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&rdata::print(self.0.rtype(), self.0.data(), f.alternate()))
    }
}

/// Prints a record as a line of a zone file, `NAME TTL CLASS TYPE DATA`, with no line ending. `{:#}` is as for
/// [`Rdata`].
#[derive(Clone, Copy, Debug)]
pub struct Line<'a>(pub &'a Record);

impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(record) = self;
        let owner = rdata::print_name(record.name(), f.alternate());
        let data = rdata::print(record.rtype(), record.data(), f.alternate());
        f.pad(&format!("{owner} {} {} {} {data}", record.ttl(), record.class(), record.rtype()))
    }
}

fn split_owner(text: &str) -> Result<(Name, Vec<Token<'_>>), ParseError> {
    let fail = |cause: &str| Err(ParseError { line: 1, cause: cause.into() });
    let mut lexer = Lexer::new(text.as_bytes());
    let Some(Entry { mut tokens, .. }) = lexer.next().transpose()? else { return fail("a name is missing") };
    if lexer.next().is_some() {
        return fail("there is more than one line; give each record by itself");
    }
    // Taking it for a comment would silently cut a TXT record such as `v=DMARC1; p=none` short.
    if lexer.saw_comment() {
        return fail("a `;` starts a comment; put the text that holds it in double quotes");
    }
    let owner = tokens.remove(0);
    if owner.is("@") {
        return fail("there is no origin for `@` to stand for; give the full name");
    }
    Ok((owner.name(&Name::root())?, tokens))
}

fn record(name: Name, head: &Head<'_, '_>, default_ttl: u32) -> Result<Record, ParseError> {
    match head.ttl.unwrap_or(default_ttl) {
        ttl @ ..=MAX_TTL => Ok(head.record(name, ttl, &Name::root())?),
        _ => Err(ParseError { line: 1, cause: format!("a TTL is at most {MAX_TTL}") }),
    }
}
