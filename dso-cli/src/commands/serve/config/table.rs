//! Taking values out of TOML tables, with errors that give the file and the line.

use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Error, Result};

/// How alike a key must be to a known one, from 0 to 1, to count as a misspelling of it.
const ALIKE: f64 = 0.8;

/// A file's text.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub(super) path: &'a Path,
    pub(super) text: &'a str,
}

/// A table, which remembers the keys that it was asked for, so that it can refuse the others.
pub(super) struct Table<'a> {
    source: Source<'a>,
    entries: &'a DeTable<'a>,
    known: Vec<&'static str>,
}

/// A key with its value.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    source: Source<'a>,
    pub(super) key: &'a str,
    start: usize,
    value: &'a DeValue<'a>,
}

impl<'a> Source<'a> {
    pub(super) fn parse(self) -> Result<DeTable<'a>> {
        DeTable::parse(self.text).map(Spanned::into_inner).map_err(|error| {
            let Range { start, .. } = error.span().unwrap_or_default();
            let line = self.text.lines().nth(self.line(start) - 1).unwrap_or_default();
            // Text that was pasted from a page has these, and they look right.
            let is_lookalike = |it: &char| !it.is_ascii() && it.is_whitespace() || "‘’“”\u{200b}".contains(*it);
            let remedy = line.chars().find(is_lookalike).map(u32::from);
            let remedy = remedy.map(|code| format!("; the line has U+{code:04X}, so retype its spaces and quotes"));
            self.error(start, format_args!("this is not TOML: {}{}", error.message(), remedy.unwrap_or_default()))
        })
    }

    pub(super) fn error(self, offset: usize, cause: impl Display) -> Error {
        Error::Failed(format!("{}:{}: {cause}", self.path.display(), self.line(offset)))
    }

    fn line(self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }
}

impl<'a> Table<'a> {
    pub(super) fn new(source: Source<'a>, entries: &'a DeTable<'a>) -> Self {
        Self { source, entries, known: Vec::new() }
    }

    /// All the entries, in the order of the file.
    pub(super) fn entries(&self) -> Vec<Entry<'a>> {
        let mut entries = Vec::from_iter(self.entries.iter().map(|(key, value)| Entry {
            source: self.source,
            key: key.get_ref(),
            start: key.span().start,
            value: value.get_ref(),
        }));
        entries.sort_by_key(|entry| entry.start);
        entries
    }

    pub(super) fn entry(&mut self, key: &'static str) -> Option<Entry<'a>> {
        if !self.known.contains(&key) {
            self.known.push(key);
        }
        self.entries().into_iter().find(|entry| entry.key == key)
    }

    /// A string or a number, which `parse` reads as it would a flag's value.
    pub(super) fn one<T, E: Display>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&str) -> std::result::Result<T, E>,
    ) -> Result<Option<T>> {
        self.entry(key).map(|entry| entry.parse(parse)).transpose()
    }

    /// An array of those, or one by itself.
    pub(super) fn list<T, E: Display>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> std::result::Result<T, E>,
    ) -> Result<Option<Vec<T>>> {
        self.entry(key).map(|entry| entry.items().into_iter().map(|item| item.parse(&parse)).collect()).transpose()
    }

    /// A list that would mean its default if it were empty, which is not what `[]` says.
    pub(super) fn filled_list<T, E: Display>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> std::result::Result<T, E>,
    ) -> Result<Vec<T>> {
        match self.entry(key) {
            Some(entry) if entry.items().is_empty() => Err(entry.error("it is empty; give a value, or leave it out")),
            _ => Ok(self.list(key, parse)?.unwrap_or_default()),
        }
    }

    pub(super) fn switch(&mut self, key: &'static str) -> Result<bool> {
        let read = |entry: Entry<'_>| entry.value.as_bool().ok_or_else(|| entry.error("give true or false, unquoted"));
        self.entry(key).map_or(Ok(false), read)
    }

    pub(super) fn path(&mut self, key: &'static str) -> Result<Option<PathBuf>> {
        let file = self.source.path;
        self.one(key, |text| beside(file, text))
    }

    pub(super) fn paths(&mut self, key: &'static str) -> Result<Vec<PathBuf>> {
        let file = self.source.path;
        Ok(self.list(key, |text| beside(file, text))?.unwrap_or_default())
    }

    /// The entries of a table whose keys are the user's to choose.
    pub(super) fn section(&mut self, key: &'static str) -> Result<Vec<Entry<'a>>> {
        self.entry(key).map_or(Ok(Vec::new()), |entry| Ok(entry.table()?.entries()))
    }

    /// Refuses one of these keys without the other.
    pub(super) fn both_or_neither(&mut self, one: &'static str, other: &'static str) -> Result {
        match (self.entry(one), self.entry(other)) {
            (Some(entry), None) => Err(entry.error(format_args!("it needs {other} too"))),
            (None, Some(entry)) => Err(entry.error(format_args!("it needs {one} too"))),
            _ => Ok(()),
        }
    }

    /// Refuses more than one of these keys. One that is `false` does not count.
    pub(super) fn at_most_one(&self, keys: &[&str]) -> Result {
        let is_set = |entry: &Entry<'_>| keys.contains(&entry.key) && entry.value.as_bool() != Some(false);
        match Vec::from_iter(self.entries().into_iter().filter(is_set))[..] {
            [first, second, ..] => Err(second.error(format_args!("it cannot be used with {}", first.key))),
            _ => Ok(()),
        }
    }

    pub(super) fn known(&self) -> &[&'static str] {
        &self.known
    }

    /// Refuses any key that was not asked for. `outer` has the keys that belong above the first table.
    pub(super) fn refuse_others(&self, outer: &[&str]) -> Result {
        let other = self.entries().into_iter().find(|entry| !self.known.contains(&entry.key));
        other.map_or(Ok(()), |entry| Err(entry.unknown(&self.known, outer)))
    }
}

impl<'a> Entry<'a> {
    pub(super) fn parse<T, E: Display>(self, parse: impl FnOnce(&str) -> std::result::Result<T, E>) -> Result<T> {
        let text = match self.value {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(number) => {
                i128::from_str_radix(number.as_str(), number.radix()).map_err(|error| self.error(error))?.to_string()
            }
            other => {
                return Err(self.error(format_args!("give a string or a whole number, not this {}", other.type_str())));
            }
        };
        parse(&text).map_err(|error| self.error(format_args!("'{text}' will not do: {error}")))
    }

    pub(super) fn table(self) -> Result<Table<'a>> {
        let entries = self.value.as_table();
        Ok(Table::new(
            self.source,
            entries.ok_or_else(|| self.error("give a table, under a heading in single brackets"))?,
        ))
    }

    pub(super) fn error(self, cause: impl Display) -> Error {
        self.source.error(self.start, format_args!("{}: {cause}", self.key))
    }

    pub(super) fn unknown(self, known: &[&str], outer: &[&str]) -> Error {
        if outer.contains(&self.key) {
            return self.error("it is a setting of the whole server; move it above the first [heading]");
        }
        let key = self.key.to_ascii_lowercase().replace('_', "-");
        let likeness = known.iter().map(|known| (strsim::jaro_winkler(&key, known), known));
        match likeness.filter(|(likeness, _)| *likeness >= ALIKE).max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, meant)) => self.error(format_args!("there is no such key; did you mean {meant}?")),
            None => self.error(format_args!("there is no such key; give one of {}", known.join(", "))),
        }
    }

    fn items(self) -> Vec<Self> {
        let Some(items) = self.value.as_array() else { return vec![self] };
        items.iter().map(|item| Self { start: item.span().start, value: item.get_ref(), ..self }).collect()
    }
}

fn beside(file: &Path, path: &str) -> std::result::Result<PathBuf, &'static str> {
    let folder = file.parent().unwrap_or(Path::new(""));
    if path.is_empty() { Err("give the name of a file") } else { Ok(folder.join(path)) }
}
