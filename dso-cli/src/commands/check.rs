//! `dso check`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use dso_tokio::source::Storage;
use dso_tokio::zone::text::Line;
use dso_tokio::zone::{Access, Catalog, Limits, Zone};
use dso_tokio::{Name, ZonesBuilder};

use super::serve::{self, Rehearsal};
use crate::args::limit::{Limited, Setting};
use crate::args::{ZoneArg, Zones};
use crate::error::{Error, Result};
use crate::output;
use crate::state::State;
use crate::style::{count, printable};

const EXAMPLES: &str = "\
Examples:
  dso check example.com.zone
  dso check --print example.net=zones/shared.db
  dso check --state-dir /var/lib/dso example.com.zone
  dso check --config /etc/dso/dso.toml";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The files, loaded as `dso serve` would. Without ORIGIN=, the origin comes from the file or its name
    #[arg(value_name = "[ORIGIN=]ZONEFILE", required_unless_present_any = ["config", "state_dir"])]
    #[arg(value_parser = ZoneArg::parser())]
    zones: Vec<ZoneArg>,
    /// Check this configuration of `dso serve`, with the zones, keys and certificates that it names
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print the zones as a server with this state would serve them, updates included; with no file, all that it has
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Print each zone, one record a line, in place of a summary
    #[arg(long)]
    print: bool,
    /// Set the limit zone-records, zone-bytes or include-depth, as in zone-bytes=1GiB (repeatable)
    #[arg(long, value_name = "NAME=VALUE", value_parser = Setting::parse::<Limits>)]
    limit: Vec<Setting>,
}

impl Args {
    pub(crate) async fn run(self) -> Result {
        let Rehearsal { files: Zones { good, any_bad }, followed, limits } = match &self.config {
            Some(path) => serve::rehearse(path, self.zones, &self.limit).await?,
            None => {
                let limits = Limits::default().with(&self.limit)?;
                Rehearsal { files: Zones::load(self.zones, limits).await?, followed: Vec::new(), limits }
            }
        };
        let (paths, zones): (Vec<_>, Vec<_>) = good.into_iter().unzip();
        if let Some(folder) = self.state_dir {
            if any_bad {
                return Err(Error::Reported);
            }
            let zones = live(&folder, zones, followed, limits)?;
            return output::write(move |out| zones.iter().try_for_each(|zone| print(out, zone))).await;
        }
        let catalog = Catalog::new(zones, Access::default()).map_err(Error::failed)?;
        let printed = output::write(move |out| {
            paths.iter().zip(catalog.zones()).try_for_each(|(path, zone)| match self.print {
                true => print(out, zone),
                false => summarize(out, path, zone),
            })?;
            let config = self.config.filter(|_| !self.print).map(|path| printable(&path.to_string_lossy()));
            config.map_or(Ok(()), |path| writeln!(out, "{path}: the configuration is good"))
        });
        // A closed pipe must not hide a bad zone.
        let printed = printed.await;
        if any_bad { Err(Error::Reported) } else { printed }
    }
}

/// The zones of these files as a start would find them, and the followed ones. With neither, all as they are stored.
fn live(folder: &Path, files: Vec<Zone>, followed: Vec<Name>, limits: Limits) -> Result<Vec<Zone>> {
    let mut state = State::read(folder)?;
    let origins =
        if files.is_empty() && followed.is_empty() { state.origins().map_err(Error::failed)? } else { followed };
    let stored = origins.iter().filter_map(|origin| state.load(origin, limits, None).transpose());
    let stored = stored.map(|stored| Ok(stored.map_err(Error::failed)?.revision.zone().clone()));
    let stored = stored.collect::<Result<Vec<_>>>()?;
    let builder = files.iter().cloned().fold(ZonesBuilder::new(Access::default()), ZonesBuilder::zone);
    let zones = builder.storage(state).start().map_err(Error::failed)?;
    // A start only logs the edits that clash with updates, and leaves them for a reload to try again.
    files.iter().try_for_each(|file| zones.reload(file).map(drop)).map_err(|_| Error::Reported)?;
    Ok(files.iter().filter_map(|file| zones.zone(file.origin())).chain(stored).collect())
}

fn print(out: &mut dyn Write, zone: &Zone) -> io::Result<()> {
    zone.records().try_for_each(|record| writeln!(out, "{}", Line(&record)))
}

fn summarize(out: &mut dyn Write, path: &Path, zone: &Zone) -> io::Result<()> {
    let (path, records) = (printable(&path.to_string_lossy()), count(zone.record_count(), "record"));
    writeln!(out, "{path}: zone {:#} is good, with {records} and serial {}", zone.origin(), zone.serial())
}
