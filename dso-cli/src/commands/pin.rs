//! `dso pin`.

use std::path::PathBuf;

use dso_tokio::zone::text::Line;
use dso_tokio::{Name, Pin};

use crate::error::{Context, Result};
use crate::{files, output};

const EXAMPLES: &str = "\
Examples:
  dso pin server.pem
  dso pin server.pem --zone example.com > example.com.ds";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// A PEM certificate, a chain that starts with it, or a PEM public key
    #[arg(value_name = "CERTFILE")]
    file: PathBuf,
    /// Also print the DS, CDS and CDNSKEY records that pin the key for this zone
    #[arg(long)]
    zone: Option<Name>,
    /// The algorithm number of those records
    #[arg(long, value_name = "NUMBER", default_value_t = Pin::DS_ALGORITHM, requires = "zone")]
    ds_algorithm: u8,
}

impl Args {
    pub(crate) async fn run(self) -> Result {
        let key = files::public_key(&self.file)?;
        let mut lines = vec![format!("; pin {}", key.pin())];
        if let Some(zone) = &self.zone {
            let records = key.ds_records(zone, self.ds_algorithm).context(self.file.display())?;
            lines.extend(records.iter().map(|record| Line(record).to_string()));
        }
        output::print(lines).await
    }
}
