//! What lies between a record's owner and its RDATA.

use dso_core::{Class, Name, Record, Type};

use super::{Mistake, Token, rdata};

/// A record without its owner, and with its RDATA still unread.
pub(crate) struct Head<'t, 'a> {
    pub(crate) ttl: Option<u32>,
    pub(crate) rtype: Type,
    pub(crate) data: &'t [Token<'a>],
    pub(crate) line: usize,
}

impl<'t, 'a> Head<'t, 'a> {
    /// Reads a TTL and a class, both optional and in either order, and then a type. A mistake that has no token to
    /// blame is on line 0.
    pub(crate) fn parse(tokens: &'t [Token<'a>]) -> Result<Self, Mistake> {
        let (mut ttl, mut class, mut rest) = (None, None, tokens);
        while let Some(token) = rest.split_off_first() {
            if ttl.is_none() && token.starts_with_digit() {
                ttl = Some(token.seconds()?);
            } else if class.is_none() && token.is("IN") {
                // Most lines have it, and it is spared a search of all the types.
                class = Some(Class::IN);
            } else if let Some(rtype) = token.parse() {
                return Ok(Self { ttl, rtype, data: rest, line: token.line });
            } else {
                match token.parse().filter(|_| class.is_none()) {
                    Some(Class::IN) => class = Some(Class::IN),
                    Some(other) => return Err(token.mistake(format!("the class is {other}, but only IN is supported"))),
                    None => return Err(token.expected("a record type, such as A or TYPE65280")),
                }
            }
        }
        Err(Mistake::new(tokens.last().map_or(0, |last| last.line), "the record has no type"))
    }

    /// Reads the RDATA, whose relative names lie under `origin`.
    pub(crate) fn record(&self, owner: Name, ttl: u32, origin: &Name) -> Result<Record, Mistake> {
        let rtype = self.rtype;
        if !rtype.is_data() {
            return Err(Mistake::new(self.line, format!("a zone cannot hold records of the type {rtype}")));
        }
        let data = rdata::parse(rtype, self.data, origin, self.line)?;
        Record::new(owner, rtype, ttl, data)
            .map_err(|error| Mistake::new(self.line, format!("the data is not valid for the type {rtype}: {error}")))
    }
}
