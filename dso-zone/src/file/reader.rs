//! Reading a file entry by entry: directives, and what a record takes from the lines before it.

use std::io;
use std::path::Path;

use dso_core::{Name, Record};

use super::builder::Builder;
use super::diagnostic::{LoadError, Position, Report, printable};
use super::{Loaded, Progress, ZoneFile, generate, origin};
use crate::Limits;
use crate::text::{Entry, Head, Lexer, Mistake, Token, decode};
use crate::zone::rules::MAX_TTL;

type Read<'a> = &'a mut dyn FnMut(&Path) -> io::Result<Vec<u8>>;
type Observer<'a> = &'a mut dyn FnMut(Progress);

const RECORDS_PER_REPORT: u64 = 1000;

pub(super) fn load<'a>(file: &ZoneFile, read: Read<'a>, observer: Observer<'a>) -> Result<Loaded, LoadError> {
    let top = Position { path: file.path.as_path().into(), line: 1 };
    let fail = |at: &Position, cause: &str| {
        let mut report = Report::default();
        report.error(at, cause);
        report.into_error()
    };
    let contents =
        read(&file.path).map_err(|error| fail(&top.on_line(0), &format!("cannot read the file: {error}")))?;
    let text = decode(&contents).map_err(|cause| fail(&top, cause))?;
    let origin = file.origin.clone().or_else(|| origin::infer(&file.path, &text)).ok_or_else(|| {
        fail(&top, "nothing says which zone this is; give the origin, or start the file with `$ORIGIN example.com.`")
    })?;
    let mut reader = Reader {
        read,
        observer,
        progress: Progress::default(),
        limits: file.limits,
        builder: Builder::new(origin.clone(), file.limits),
        report: Report::default(),
        spent: 0,
        default_ttl: None,
        last_ttl: None,
    };
    reader.file(&text, Scope { at: top.clone(), origin, owner: None, depth: 0 });
    reader.builder.finish(&top, reader.report)
}

/// What carries on from one file into the next.
struct Reader<'a> {
    read: Read<'a>,
    observer: Observer<'a>,
    progress: Progress,
    limits: Limits,
    builder: Builder,
    report: Report,
    /// The records read and files included. Counting those that add nothing bounds the time that a load takes.
    spent: u64,
    /// From `$TTL` (RFC 2308 section 4).
    default_ttl: Option<u32>,
    /// The last TTL that a record gave (RFC 1035 section 5.1).
    last_ttl: Option<u32>,
}

/// What an included file cannot change for the file that names it.
struct Scope {
    at: Position,
    origin: Name,
    owner: Option<Name>,
    depth: u8,
}

impl Reader<'_> {
    fn file(&mut self, text: &[u8], mut scope: Scope) {
        let mut awaits_bad_text = str::from_utf8(text).is_err();
        let (mut lexer, mut remaining) = (Lexer::new(text), text.len());
        self.progress.total += remaining as u64;
        while let Some(entry) = lexer.next() {
            let outcome = entry.and_then(|entry| {
                scope.at.line = entry.tokens[0].line;
                if awaits_bad_text && entry.tokens.iter().any(|token| token.as_str().is_none()) {
                    awaits_bad_text = false;
                    self.report.warn(&scope.at, "the text is not UTF-8, and its bytes are taken as they are");
                }
                self.entry(&entry, &mut scope)
            });
            if let Err(Mistake { line, cause }) = outcome {
                self.report.error(&scope.at.on_line(line.max(scope.at.line)), cause);
            }
            if self.report.is_abandoned() {
                return;
            }
            self.progress.done += (remaining - lexer.remaining()) as u64;
            remaining = lexer.remaining();
        }
        self.progress.done += remaining as u64;
        (self.observer)(self.progress);
    }

    fn entry(&mut self, entry: &Entry<'_>, scope: &mut Scope) -> Result<(), Mistake> {
        let (first, mut rest) = (&entry.tokens[0], &entry.tokens[..]);
        if !first.quoted && first.text.starts_with(b"$") {
            return self.directive(first, &rest[1..], scope);
        }
        if !entry.indented {
            scope.owner = Some(first.name(&scope.origin)?);
            rest = &rest[1..];
        }
        let owner = scope.owner.clone();
        let owner = owner.ok_or_else(|| first.mistake("the line starts with a blank, but no owner comes before it"))?;
        if self.spend(1, &scope.at) { self.record(owner, &Head::parse(rest)?, scope) } else { Ok(()) }
    }

    fn directive(&mut self, name: &Token<'_>, arguments: &[Token<'_>], scope: &mut Scope) -> Result<(), Mistake> {
        let usage = |usage: &str| Err(name.mistake(format!("expected `{usage}`")));
        match (&name.text.to_ascii_uppercase()[..], arguments) {
            (b"$ORIGIN", [origin]) => scope.origin = origin.name(&scope.origin)?,
            (b"$ORIGIN", _) => return usage("$ORIGIN NAME"),
            (b"$TTL", [ttl]) => self.default_ttl = Some(self.bounded(ttl.seconds()?, &scope.at)),
            (b"$TTL", _) => return usage("$TTL TIME"),
            (b"$INCLUDE", [path]) => self.include(path, scope.origin.clone(), scope)?,
            (b"$INCLUDE", [path, origin]) => self.include(path, origin.name(&scope.origin)?, scope)?,
            (b"$INCLUDE", _) => return usage("$INCLUDE FILE [ORIGIN]"),
            (b"$GENERATE", [range, owner, rest @ ..]) => self.generate(range, owner, &Head::parse(rest)?, scope)?,
            (b"$GENERATE", _) => return usage("$GENERATE RANGE OWNER [TTL] [CLASS] TYPE DATA"),
            _ => return Err(name.expected("$ORIGIN, $TTL, $INCLUDE or $GENERATE")),
        }
        Ok(())
    }

    fn include(&mut self, file: &Token<'_>, origin: Name, scope: &Scope) -> Result<(), Mistake> {
        if scope.depth >= self.limits.include_depth {
            let cause = format!("includes are nested more than {} deep; does a file include itself?", scope.depth);
            self.report.fatal(&scope.at, cause);
            return Ok(());
        }
        if !self.spend(1, &scope.at) {
            return Ok(());
        }
        // A backslash is no escape here, since Windows paths have them.
        let name = file.as_str().ok_or_else(|| file.expected("a file name in UTF-8"))?;
        let path = scope.at.path.parent().unwrap_or(Path::new("")).join(name);
        let unreadable = |cause: &str| file.mistake(format!("cannot read {}: {cause}", printable(&path)));
        let contents = (self.read)(&path).map_err(|error| unreadable(&error.to_string()))?;
        let text = decode(&contents).map_err(unreadable)?;
        let at = Position { path: path.into(), line: 1 };
        self.file(&text, Scope { at, origin, owner: scope.owner.clone(), depth: scope.depth + 1 });
        Ok(())
    }

    fn generate(
        &mut self,
        range: &Token<'_>,
        owner: &Token<'_>,
        head: &Head<'_, '_>,
        scope: &Scope,
    ) -> Result<(), Mistake> {
        let counters = generate::range(range)?;
        let [data] = head.data else {
            return Err(range.mistake("the data of $GENERATE must be one word, or be in double quotes"));
        };
        if !self.spend(counters.len() as u64, &scope.at) {
            return Ok(());
        }
        for counter in counters {
            let name = Token { text: &generate::expand(owner, counter)?, ..*owner }.name(&scope.origin)?;
            let text = generate::expand(data, counter)?;
            // The lines of the expanded text mean nothing in the file.
            let here = |mistake: Mistake| data.mistake(mistake.cause);
            let tokens = Lexer::new(&text).next().transpose().map_err(here)?.map(|entry| entry.tokens);
            self.record(name, &Head { data: &tokens.unwrap_or_default(), ..*head }, scope).map_err(here)?;
            if self.report.is_abandoned() {
                break;
            }
        }
        Ok(())
    }

    fn record(&mut self, owner: Name, head: &Head<'_, '_>, scope: &Scope) -> Result<(), Mistake> {
        self.last_ttl = head.ttl.map(|ttl| self.bounded(ttl, &scope.at)).or(self.last_ttl);
        let known = if head.ttl.is_some() { self.last_ttl } else { self.default_ttl.or(self.last_ttl) };
        let record = head.record(owner, 0, &scope.origin)?;
        let ttl = known.unwrap_or_else(|| self.first_ttl(&record, &scope.at));
        self.builder.add(record.with_ttl(ttl), &scope.at, &mut self.report);
        self.progress.records += 1;
        if self.progress.records.is_multiple_of(RECORDS_PER_REPORT) {
            (self.observer)(self.progress);
        }
        Ok(())
    }

    /// Files from before RFC 2308 give no TTL, and mean the last field of the SOA.
    fn first_ttl(&mut self, record: &Record, at: &Position) -> u32 {
        let Some(soa) = record.as_soa() else {
            // After an error, the TTL may be on the line that failed.
            if !self.report.has_errors() {
                self.report.error(at, "the record has no TTL, and no $TTL comes before it");
            }
            return 0;
        };
        let ttl = self.bounded(soa.minimum, at);
        self.report.warn(at, format!("there is no $TTL, so the SOA's minimum of {ttl} is the default"));
        *self.default_ttl.insert(ttl)
    }

    /// RFC 2181 section 8.
    fn bounded(&mut self, ttl: u32, at: &Position) -> u32 {
        if ttl <= MAX_TTL {
            return ttl;
        }
        self.report.warn(at, format!("the TTL {ttl} is above {MAX_TTL}, and counts as 0"));
        0
    }

    /// Says whether the limit leaves room for `records` more.
    fn spend(&mut self, records: u64, at: &Position) -> bool {
        self.spent = self.spent.saturating_add(records);
        if self.spent > self.limits.records {
            self.report.fatal(at, format!("the zone is above its limit of {} records", self.limits.records));
        }
        self.spent <= self.limits.records
    }
}
