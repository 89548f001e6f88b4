//! `dso update`.

mod changes;
mod locate;

use std::path::PathBuf;

use dso_tokio::zone::Key;
use dso_tokio::{DsPins, Endpoint, Name, Trust};

use self::changes::{Changes, Verb};
use crate::args::address::{DNS_PORT, TLS_PORT};
use crate::args::{ClientArgs, TlsArgs};
use crate::error::{Error, Result};
use crate::remote::Remote;
use crate::stop::Stop;
use crate::{files, output};

const EXAMPLES: &str = "\
Examples:
  dso update @127.0.0.1:5300 --tsig key.conf replace 'www.example.com 60 A 192.0.2.9'
  dso update @127.0.0.1:5300 add 'example.com TXT \"v=spf1 -all\"' 'example.com MX 0 .'
  dso update @ns.example.com --tls delete old.example.com 'www.example.com AAAA'";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// What to do with the records
    #[arg(value_name = "ACTION", ignore_case = true)]
    verb: Verb,
    /// Each is one argument, 'NAME [TTL] TYPE DATA', with full names. The default TTL is 300
    #[arg(value_name = "RECORD", required = true)]
    records: Vec<String>,
    /// The zone to change; by default it is looked up
    #[arg(long)]
    zone: Option<Name>,
    /// Sign with the key in this file, as tsig-keygen writes it
    #[arg(long, value_name = "FILE")]
    tsig: Option<PathBuf>,
    /// The key to sign with, if the file has several
    #[arg(long, value_name = "NAME", requires = "tsig")]
    key_name: Option<Name>,
    /// Connect over TLS in place of TCP
    #[arg(long)]
    tls: bool,
    #[command(flatten)]
    client: ClientArgs,
}

impl Args {
    pub(crate) async fn run(self, stop: &mut Stop) -> Result {
        stop.race(self.send()).await.unwrap_or_else(|| {
            tracing::warn!("stopped early, so the changes may or may not have been made");
            Ok(())
        })
    }

    async fn send(&self) -> Result {
        let changes = Changes::parse(self.verb, &self.records)?;
        let names = changes.anchors();
        if let Some(zone) = &self.zone
            && let Some(stray) = names.iter().find(|name| !name.is_within(zone))
        {
            return Err(Error::Usage(format!("{stray:#} is outside the zone {zone:#}; give each name in full")));
        }
        let key = self.key()?;
        let (mut remote, zone) = self.connect(&names).await?;
        let summary = format!("updated {zone:#} at {}", remote.server);
        let outcome = remote.update(&changes.into_update(zone), key.as_ref()).await;
        remote.close().await;
        outcome?;
        output::print([summary]).await
    }

    /// Connects to the server that was named, or else to the zone's primary, and gives the zone too.
    async fn connect(&self, names: &[Name]) -> Result<(Remote, Name)> {
        if !self.tls && self.client.tls != TlsArgs::default() {
            return Err(Error::usage("the TLS flags would have no effect on an UPDATE in cleartext; add --tls"));
        }
        let trust = self.tls.then(|| self.client.tls.trust()).transpose()?;
        let port = if self.tls { TLS_PORT } else { DNS_PORT };
        let config = self.client.config(port);
        let pins = trust.as_ref().map_or(&DsPins::Off, Trust::ds_pins);
        let (server, zone) = match &config.server {
            // The server cannot be asked for the zone before the zone's DS records have vouched for it.
            Some(server) if self.zone.is_none() && matches!(pins, DsPins::LookedUp { .. }) => (
                server.clone(),
                Some(locate::through_resolvers(&config, None, names, "name the zone with --zone").await?.apex),
            ),
            Some(server) => (server.clone(), self.zone.clone()),
            None => {
                let remedy = "name the zone's primary with @HOST";
                let zone = locate::through_resolvers(&config, self.zone.as_ref(), names, remedy).await?;
                (Endpoint::Named(zone.primary, port), Some(zone.apex))
            }
        };
        let open = async |zone: &Name| {
            let opened = Remote::open(server.clone(), trust.as_ref().map(|trust| (trust, zone)), &config).await;
            opened.map_err(|failure| match self.client.port_hint(&failure, self.tls) {
                None => self.client.tls.explain(&failure),
                hint => Error::advising(failure, hint),
            })
        };
        if let Some(zone) = zone {
            return Ok((open(&zone).await?, zone));
        }
        let first = names.first().ok_or_else(|| Error::usage("there is no record"))?;
        let presumed = pins.zone_of(first).unwrap_or(first);
        let mut remote = open(presumed).await?;
        let zone = locate::common_zone(&mut remote, names, "ask its primary, or name the zone with --zone").await?.apex;
        if *pins != DsPins::Off && zone != *presumed {
            remote.close().await;
            remote = open(&zone).await?;
        }
        Ok((remote, zone))
    }

    fn key(&self) -> Result<Option<Key>> {
        let Some(path) = &self.tsig else { return Ok(None) };
        let (keys, path) = (files::tsig_keys(path)?, path.display());
        match (&self.key_name, &keys[..]) {
            (None, [only]) => Ok(Some(only.clone())),
            (None, _) => Err(Error::Usage(format!("{path} holds {} keys; choose one with --key-name", keys.len()))),
            (Some(name), _) => match keys.iter().find(|key| key.name() == name) {
                Some(key) => Ok(Some(key.clone())),
                None => Err(Error::Failed(format!("{path} holds no key named {name:#}"))),
            },
        }
    }
}
