//! Errors and warnings, with their places.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// How many errors are reported, and how many warnings.
const MAX_REPORTED: usize = 100;

/// An error or a warning. It prints as `FILE:LINE: cause`, or `FILE:LINE: warning: cause`.
///
/// There is no line for a file that could not be read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    at: Position,
    is_error: bool,
    cause: String,
}

impl Diagnostic {
    /// The file, which may be an included one.
    pub fn path(&self) -> &Path {
        &self.at.path
    }

    /// The line, from 1.
    pub fn line(&self) -> Option<usize> {
        Some(self.at.line).filter(|&line| line > 0)
    }

    /// Whether it keeps the zone from loading.
    pub fn is_error(&self) -> bool {
        self.is_error
    }

    /// What is wrong, without the place.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(self.path()))?;
        self.line().iter().try_for_each(|line| write!(f, ":{line}"))?;
        write!(f, ": {}{}", if self.is_error { "" } else { "warning: " }, self.cause)
    }
}

/// A zone file with at least one error. It prints as the first, with the number of others.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LoadError {
    diagnostics: Vec<Diagnostic>,
}

impl LoadError {
    /// The errors and warnings, in the order found. There are at most a hundred of each, and a note if there were more.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut errors = self.diagnostics.iter().filter(|diagnostic| diagnostic.is_error);
        errors.next().iter().try_for_each(|first| first.fmt(f))?;
        match errors.count() {
            0 => Ok(()),
            1 => f.write_str(" (and 1 more error)"),
            more => write!(f, " (and {more} more errors)"),
        }
    }
}

impl std::error::Error for LoadError {}

/// A line of a file, or with line 0 the file as a whole.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Position {
    pub(super) path: Arc<Path>,
    pub(super) line: usize,
}

impl Position {
    pub(super) fn on_line(&self, line: usize) -> Self {
        Self { path: self.path.clone(), line }
    }
}

/// The diagnostics so far.
#[derive(Default)]
pub(super) struct Report {
    diagnostics: Vec<Diagnostic>,
    errors: usize,
    warnings: usize,
    abandoned: bool,
}

impl Report {
    pub(super) fn error(&mut self, at: &Position, cause: impl Into<String>) {
        if self.abandoned {
            return;
        }
        self.errors += 1;
        self.push(at, true, cause);
        if self.errors == MAX_REPORTED {
            self.abandoned = true;
            self.push(at, false, "there are too many errors, and the rest was not read");
        }
    }

    /// An error after which reading on would be pointless, or endless.
    pub(super) fn fatal(&mut self, at: &Position, cause: impl Into<String>) {
        self.error(at, cause);
        self.abandoned = true;
    }

    pub(super) fn warn(&mut self, at: &Position, cause: impl Into<String>) {
        self.warnings += 1;
        if self.warnings <= MAX_REPORTED {
            self.push(at, false, cause);
        } else if self.warnings == MAX_REPORTED + 1 {
            self.push(at, false, "there are more warnings, which are not shown");
        }
    }

    pub(super) fn has_errors(&self) -> bool {
        self.errors > 0
    }

    pub(super) fn is_abandoned(&self) -> bool {
        self.abandoned
    }

    pub(super) fn into_warnings(self) -> Vec<Diagnostic> {
        self.diagnostics
    }

    pub(super) fn into_error(self) -> LoadError {
        LoadError { diagnostics: self.diagnostics }
    }

    fn push(&mut self, at: &Position, is_error: bool, cause: impl Into<String>) {
        self.diagnostics.push(Diagnostic { at: at.clone(), is_error, cause: cause.into() });
    }
}

/// An included file's name is input too, so its control characters are escaped.
pub(super) fn printable(path: &Path) -> String {
    let show = |it: char| if it.is_control() { it.escape_default().to_string() } else { it.to_string() };
    path.to_string_lossy().chars().map(show).collect()
}
