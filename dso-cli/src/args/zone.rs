//! Zone files named on the command line.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use clap::builder::{OsStringValueParser, TypedValueParser};
use dso_tokio::Name;
use dso_tokio::zone::{Diagnostic, Limits, Progress, Zone, ZoneFile};

use crate::error::{Context, Error, Result};
use crate::output;
use crate::progress::LoadingBar;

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
    pub(crate) fn new(origin: Name, path: PathBuf) -> Self {
        Self { origin: Some(origin), path }
    }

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
            _ if word.as_bytes().ends_with(b".toml") => Err("give a configuration file with --config".into()),
            _ => Ok(Self { origin: None, path: word.into() }),
        }
    }

    /// Loads the file once more, for a server that is running. Its diagnostics go to the log.
    pub(crate) fn reload(&self, limits: Limits) -> Result<Zone> {
        // What a pipe gave is gone, and opening it again may block for good.
        if self.path.metadata().is_ok_and(|it| !it.is_file()) {
            return Err(Error::failed(format_args!(
                "{} is no regular file, so it is read only once",
                self.path.display()
            )));
        }
        let (zone, diagnostics) = self.load(limits, |_| {});
        diagnostics.iter().for_each(|it| if it.is_error() { tracing::error!("{it}") } else { tracing::warn!("{it}") });
        zone.ok_or(Error::Reported)
    }

    fn load(&self, limits: Limits, progress: impl FnMut(Progress)) -> (Option<Zone>, Vec<Diagnostic>) {
        let mut file = ZoneFile::new(&self.path).with_limits(limits);
        if let Some(origin) = &self.origin {
            file = file.with_origin(origin.clone());
        }
        match file.load_with_progress(|path| read(path, limits.bytes), progress) {
            Ok(loaded) => (Some(loaded.zone), loaded.warnings),
            Err(error) => (None, error.diagnostics().to_vec()),
        }
    }
}

impl Zones {
    /// Loads every file and prints every diagnostic, on another thread, since a large zone takes a while.
    pub(crate) async fn load(files: Vec<ZoneArg>, limits: Limits) -> Result<Self> {
        let bar = LoadingBar::new();
        // A signal drops this future and leaves the thread running, and the bar must go then too.
        let _erased = bar.clone();
        let loading = tokio::task::spawn_blocking(move || {
            let load = |file: &ZoneArg| {
                let (zone, diagnostics) = file.load(limits, |progress| bar.show(&file.path, progress));
                diagnostics.iter().for_each(|diagnostic| bar.suspend(|| output::complain(diagnostic)));
                Some((file.path.clone(), zone?))
            };
            let good: Vec<_> = files.iter().filter_map(load).collect();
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
