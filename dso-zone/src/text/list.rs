//! Files of records that are no zone.

use dso_core::{Name, Record};

use super::{Entry, Head, Lexer, Mistake, ParseError, decode};

/// Reads a file of records that need not make a zone, such as the output of `dig` or `dnssec-dsfromkey`.
///
/// It may have `$ORIGIN` and `$TTL`, and be saved in any way that a zone file may. Until an `$ORIGIN`, every name is a
/// full one. Until a `$TTL`, a record that gives no TTL has 0.
pub fn parse_records(contents: &[u8]) -> Result<Vec<Record>, ParseError> {
    let text = decode(contents).map_err(|cause| Mistake::new(1, cause))?;
    let mut list = List::default();
    for entry in Lexer::new(&text) {
        let entry = entry?;
        let line = entry.tokens[0].line;
        list.read(&entry).map_err(|mistake| Mistake { line: mistake.line.max(line), ..mistake })?;
    }
    Ok(list.records)
}

#[derive(Default)]
struct List {
    records: Vec<Record>,
    origin: Option<Name>,
    ttl: u32,
}

impl List {
    fn read(&mut self, entry: &Entry<'_>) -> Result<(), Mistake> {
        let (first, rest) = (&entry.tokens[0], &entry.tokens[1..]);
        let origin = self.origin.clone().unwrap_or_else(Name::root);
        // Pasting indents lines that do have an owner.
        let ownerless = Head::parse(&entry.tokens).ok().filter(|_| entry.indented);
        let (owner, head) = match (self.records.last().zip(ownerless), rest) {
            (Some((last, head)), _) => (last.name().clone(), head),
            (_, [name]) if first.is("$ORIGIN") => return name.name(&origin).map(|name| self.origin = Some(name)),
            (_, [ttl]) if first.is("$TTL") => return ttl.seconds().map(|ttl| self.ttl = ttl),
            _ if first.text.starts_with(b"$") => return Err(first.expected("`$ORIGIN NAME`, `$TTL TIME` or a record")),
            _ if first.is("@") && self.origin.is_none() => {
                return Err(first.mistake("there is no $ORIGIN for `@` to stand for; give the full name"));
            }
            _ if entry.tokens.len() > 2 && entry.tokens[..3].iter().all(|token| token.parse::<u16>().is_some()) => {
                return Err(first.mistake("the line has a record's data alone; put its name and type in front"));
            }
            _ => (first.name(&origin)?, Head::parse(rest)?),
        };
        self.records.push(head.record(owner, head.ttl.unwrap_or(self.ttl), &origin)?);
        Ok(())
    }
}
