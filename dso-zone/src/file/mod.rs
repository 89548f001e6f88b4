//! Zone files (RFC 1035 section 5).

mod builder;
mod diagnostic;
mod generate;
mod origin;
mod reader;

use std::io;
use std::path::{Path, PathBuf};

use dso_core::Name;

use crate::{Limits, Zone};
pub use diagnostic::{Diagnostic, LoadError};

/// A zone file that is yet to be loaded.
///
/// ```no_run
/// use dso_zone::ZoneFile;
///
/// let loaded = ZoneFile::new("zones/example.com.zone").load(|path| std::fs::read(path))?;
/// loaded.warnings.iter().for_each(|warning| eprintln!("{warning}"));
/// println!("{} has {} records", loaded.zone.origin(), loaded.zone.record_count());
/// # Ok::<(), dso_zone::LoadError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ZoneFile {
    path: PathBuf,
    origin: Option<Name>,
    limits: Limits,
}

/// A zone file that had no errors.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loaded {
    /// Its records.
    pub zone: Zone,
    /// What was probably not meant, in the order found.
    pub warnings: Vec<Diagnostic>,
}

/// How far a load has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The records that were read or generated.
    pub records: u64,
    /// The bytes of text that are done with.
    pub done: u64,
    /// The bytes of text in all the files so far. It grows with each `$INCLUDE`.
    pub total: u64,
}

impl ZoneFile {
    /// The file at `path`.
    ///
    /// Its origin is the owner of its SOA record, if the file itself makes that a full name. Failing that, it is the
    /// first `$ORIGIN`, or else comes from a file name such as `example.com.zone`, `example.com.db` or
    /// `db.example.com`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), origin: None, limits: Limits::default() }
    }

    /// The same file, as the zone `origin`.
    pub fn with_origin(self, origin: Name) -> Self {
        Self { origin: Some(origin), ..self }
    }

    /// The same file, with other limits than the default ones.
    pub fn with_limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Loads the zone. `read` supplies the contents of this file, and of each that an `$INCLUDE` names.
    ///
    /// An `$INCLUDE` can name any path, so for a file that is not trusted, `read` should refuse some.
    pub fn load(&self, read: impl FnMut(&Path) -> io::Result<Vec<u8>>) -> Result<Loaded, LoadError> {
        self.load_with_progress(read, |_| {})
    }

    /// As [`load`](Self::load), and calls `progress` every thousand records, and at the end of each file.
    pub fn load_with_progress(
        &self,
        mut read: impl FnMut(&Path) -> io::Result<Vec<u8>>,
        mut progress: impl FnMut(Progress),
    ) -> Result<Loaded, LoadError> {
        reader::load(self, &mut read, &mut progress)
    }
}
