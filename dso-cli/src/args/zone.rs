//! Zone files named on the command line.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use clap::builder::{OsStringValueParser, TypedValueParser};
use dso_tokio::Name;
use dso_tokio::zone::{Limits, Zone, ZoneFile};

use crate::error::{Context, Result};
use crate::output;

/// `[ORIGIN=]ZONEFILE`.
#[derive(Clone, Debug)]
pub(crate) struct ZoneArg {
    origin: Option<Name>,
    path: PathBuf,
}

/// What came of loading some zone files.
pub(crate) struct Zones {
    /// The zone of each file that had no error.
    pub(crate) good: Vec<(PathBuf, Zone)>,
    pub(crate) any_bad: bool,
}

impl ZoneArg {
    pub(crate) fn parser() -> impl TypedValueParser<Value = Self> {
        OsStringValueParser::new().try_map(Self::parse)
    }

    fn parse(word: OsString) -> std::result::Result<Self, String> {
        let mut parts = word.as_bytes().splitn(2, |&byte| byte == b'=');
        match (parts.next(), parts.next()) {
            (_, Some([])) | (Some([]), None) => Err("the name of the file is missing".into()),
            // A path may hold `=` and an origin may hold `/` (RFC 2317), so only the file system can tell them apart.
            (Some(origin), Some(path)) if !Path::new(&word).exists() => match Name::from_text(origin, &Name::root()) {
                Ok(origin) => Ok(Self { origin: Some(origin), path: OsStr::from_bytes(path).into() }),
                Err(error) => Err(format!("the origin is not a domain name: {error}")),
            },
            _ => Ok(Self { origin: None, path: word.into() }),
        }
    }

    fn load(&self, limits: Limits) -> Option<Zone> {
        let mut file = ZoneFile::new(&self.path).with_limits(limits);
        if let Some(origin) = &self.origin {
            file = file.with_origin(origin.clone());
        }
        let outcome = file.load(|path| read(path, limits.bytes));
        let diagnostics = outcome.as_ref().map_or_else(|error| error.diagnostics(), |loaded| &loaded.warnings);
        diagnostics.iter().for_each(output::complain);
        outcome.ok().map(|loaded| loaded.zone)
    }
}

impl Zones {
    /// Loads every file and prints every diagnostic, on another thread, since a large zone takes a while.
    pub(crate) async fn load(files: Vec<ZoneArg>, limits: Limits) -> Result<Self> {
        let loading = tokio::task::spawn_blocking(move || {
            let good: Vec<_> = files.iter().filter_map(|file| Some((file.path.clone(), file.load(limits)?))).collect();
            Self { any_bad: good.len() < files.len(), good }
        });
        loading.await.context("cannot load the zones")
    }
}

/// A device or a pipe may have no end. Text that a pipe gives counts against the zone's `most` bytes.
fn read(path: &Path, most: u64) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    let kind = file.metadata()?.file_type();
    if kind.is_block_device() || kind.is_char_device() && !file.is_terminal() {
        return Err(io::Error::other("it is a device"));
    }
    let (most, mut contents) = (if kind.is_file() { u64::MAX } else { most }, Vec::new());
    if file.take(most.saturating_add(1)).read_to_end(&mut contents)? as u64 > most {
        return Err(io::Error::other(format!("it is above the zone's limit of {most} bytes")));
    }
    Ok(contents)
}
