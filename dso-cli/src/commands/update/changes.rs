//! The changes that the arguments ask for.

use dso_tokio::zone::text::{ParseError, Selector, parse_record};
use dso_tokio::zone::{Update, ZoneSearch};
use dso_tokio::{Name, Record, Type};

use crate::error::{Error, Result};

const DEFAULT_TTL: u32 = 300;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(super) enum Verb {
    /// Add the records
    Add,
    /// Delete the records; 'NAME TYPE' deletes an RRset, and NAME all that the name has
    Delete,
    /// Make the records the whole of their RRsets
    Replace,
}

pub(super) enum Changes {
    Add(Vec<Record>),
    Delete(Vec<Selector>),
    Replace(Vec<Record>),
}

impl Changes {
    pub(super) fn parse(verb: Verb, words: &[String]) -> Result<Self> {
        // Unquoted, `delete www.example.com A` would name all that www has, and a second name.
        if let Some(word) = words.iter().skip(1).find(|word| word.parse::<Type>().is_ok()) {
            let remedy = "put each record in quotes, as in 'www.example.com A 192.0.2.1'";
            return Err(Error::Usage(format!("the type {word} is an argument by itself; {remedy}")));
        }
        let record = |word: &str| parse_record(word, DEFAULT_TTL);
        Ok(match verb {
            Verb::Add => Self::Add(parse_each(words, record)?),
            Verb::Delete => Self::Delete(parse_each(words, str::parse)?),
            Verb::Replace => Self::Replace(parse_each(words, record)?),
        })
    }

    /// The names whose zone is to be changed, each once.
    pub(super) fn anchors(&self) -> Vec<Name> {
        let of_record = |record: &Record| ZoneSearch::anchor(record.name(), record.rtype());
        let of_selector = |selector: &Selector| match selector {
            Selector::Name(name) => name.clone(),
            Selector::Rrset(name, rtype) => ZoneSearch::anchor(name, *rtype),
            Selector::Record(record) => of_record(record),
        };
        let mut names: Vec<_> = match self {
            Self::Add(records) | Self::Replace(records) => records.iter().map(of_record).collect(),
            Self::Delete(selectors) => selectors.iter().map(of_selector).collect(),
        };
        names.sort_unstable();
        names.dedup();
        names
    }

    pub(super) fn into_update(self, zone: Name) -> Update {
        let update = Update::new(zone);
        match self {
            Self::Add(records) => update.adding(records),
            Self::Delete(selectors) => update.deleting(selectors),
            Self::Replace(records) => update.replacing(records),
        }
    }
}

fn parse_each<T>(words: &[String], parse: impl Fn(&str) -> std::result::Result<T, ParseError>) -> Result<Vec<T>> {
    words.iter().map(|word| parse(word).map_err(|error| Error::Usage(format!("in '{word}', {error}")))).collect()
}
