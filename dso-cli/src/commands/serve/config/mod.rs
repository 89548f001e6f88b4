//! The configuration file: the flags' names as the keys of a TOML document, with a table for each zone.

mod table;

use std::path::{Path, PathBuf};
use std::str::{self, FromStr};

use dso_tokio::zone::{Rule, ZoneAccess, text};
use dso_tokio::{Name, Pin, Subnet};

use self::table::{Entry, Source, Table};
use super::proxies::{Proxied, ProxySettings};
use super::registrar::{Admitted, RegistrarSettings};
use super::relays::Upstream;
use super::settings::{Settings, ZoneSettings, parse};
use crate::args::limit::Limited;
use crate::args::number::between;
use crate::args::{TlsArgs, address};
use crate::error::{Context, Result};
use crate::files;

/// The newest format. It rises only when a key changes its meaning, and every older one stays readable.
const VERSION: u64 = 1;

/// The keys that are short for limits, as the flags of those names are.
const SHORT_FORMS: [(&str, &[&str]); 3] = [
    ("max-connections", &["connections"]),
    ("max-connections-per-address", &["connections-per-address", "llqs-per-address"]),
    ("max-subscriptions", &["subscriptions-per-connection"]),
];

/// A configuration file as it was when it was read.
#[derive(Debug)]
pub(super) struct ConfigFile {
    pub(super) path: PathBuf,
    contents: Vec<u8>,
}

impl ConfigFile {
    pub(super) fn has_changed(&self) -> bool {
        self.path.is_file() && files::read(&self.path).is_ok_and(|contents| contents != self.contents)
    }
}

pub(super) fn read(path: &Path) -> Result<Settings> {
    let contents = files::read(path)?;
    let bytes = text::normalize(&contents).context(path.display())?;
    let lossy = String::from_utf8_lossy(&bytes);
    let source = Source { path, text: &lossy };
    if let Err(error) = str::from_utf8(&bytes) {
        return Err(source.error(error.valid_up_to(), "the text is not UTF-8; save the file as UTF-8"));
    }
    let mut settings = document(Table::new(source, &source.parse()?))?;
    settings.config = Some(ConfigFile { path: path.into(), contents: contents.clone() });
    Ok(settings)
}

fn document(mut top: Table<'_>) -> Result<Settings> {
    // This comes first, since a newer format has keys that are unknown here.
    if let Some(entry) = top.entry("version")
        && let version = entry.parse(between::<u64>(1, u32::MAX.into()))?
        && version > VERSION
    {
        return Err(
            entry.error(format_args!("the file has format {version}, and this dso reads up to {VERSION}; upgrade dso"))
        );
    }
    let mut settings = Settings::default();
    listening(&mut top, &mut settings)?;
    access(&mut top, &mut settings)?;
    other_servers(&mut top, &mut settings)?;
    proxy(&mut top, &mut settings)?;
    settings.registrar = registrar(&mut top)?;
    tuning(&mut top, &mut settings)?;
    let (limits, zones) = (top.section("limits")?, top.section("zones")?);
    top.refuse_others(&[])?;
    top.both_or_neither("cert", "key")?;
    top.both_or_neither("client-cert", "client-key")?;
    top.at_most_one(&["ca", "pin", "ds", "ds-lookup", "insecure"])?;

    if let Some(entry) = top.entry("ds-algorithm").filter(|_| !settings.tls.has_ds()) {
        return Err(entry.error("it needs ds or ds-lookup too"));
    }
    for entry in limits {
        let names = settings.limits.names();
        if !names.contains(&entry.key) {
            return Err(entry.unknown(&names, top.known()));
        }
        entry.parse(|value| settings.limits.set(entry.key, value))?;
    }
    zones.into_iter().try_for_each(|entry| zone(entry, top.known(), &mut settings))?;
    Ok(settings)
}

fn listening(top: &mut Table<'_>, settings: &mut Settings) -> Result {
    settings.listen = top.filled_list("listen", address::listener)?;
    settings.listen_tls = top.filled_list("listen-tls", address::listener)?;
    settings.metrics = top.one("metrics", address::listener)?;
    settings.credentials.identity = top.path("cert")?.zip(top.path("key")?);
    settings.credentials.client_ca = top.path("client-ca")?;
    Ok(())
}

fn access(top: &mut Table<'_>, settings: &mut Settings) -> Result {
    settings.credentials.tsig = top.paths("tsig")?;
    let ZoneAccess { query, update, transfer, .. } = rules(top)?;
    settings.access.query = query.unwrap_or(vec![Rule::ANY]);
    settings.access.update = update.unwrap_or_default();
    settings.access.transfer = transfer.unwrap_or_default();
    settings.state_dir = top.path("state-dir")?;
    settings.in_memory = top.switch("in-memory")?;
    Ok(())
}

fn other_servers(top: &mut Table<'_>, settings: &mut Settings) -> Result {
    settings.access.cleartext_transfer = top.switch("cleartext-transfer")?;
    settings.notify = top.list("notify", address::resolver)?.unwrap_or_default();
    settings.follow_key = top.one("follow-key", Name::from_str)?;
    settings.resolvers = top.filled_list("resolver", address::resolver)?;
    settings.tls = TlsArgs {
        ca: top.path("ca")?,
        pin: top.filled_list("pin", Pin::from_str)?,
        ds: top.path("ds")?,
        ds_lookup: top.switch("ds-lookup")?,
        ds_algorithm: top.one("ds-algorithm", between(0, u8::MAX.into()))?,
        insecure: top.switch("insecure")?,
        tls_name: top.one("tls-name", String::from_str)?,
        client_cert: top.path("client-cert")?,
        client_key: top.path("client-key")?,
    };
    Ok(())
}

fn proxy(top: &mut Table<'_>, settings: &mut Settings) -> Result {
    settings.hostname = top.one("hostname", Name::from_str)?;
    settings.proxy = ProxySettings {
        mailbox: top.one("proxy-mailbox", parse::mailbox)?,
        fellows: top.list("proxy-fellow", Name::from_str)?.unwrap_or_default(),
        browse: top.list("proxy-browse", Name::from_str)?.unwrap_or_default(),
        offer_unusable: top.switch("proxy-unusable")?,
        realm: top.filled_list("proxy-realm", Subnet::from_str)?,
    };
    Ok(())
}

fn registrar(top: &mut Table<'_>) -> Result<RegistrarSettings> {
    Ok(RegistrarSettings {
        zones: top.list("registrar", Name::from_str)?.unwrap_or_default(),
        admitted: top.filled_list("allow-register", Admitted::from_str)?,
        check_neighbours: top.switch("registrar-neighbours")?,
        forbidden: top.list("registrar-forbid", parse::label)?,
        min_ttl: top.one("registrar-min-ttl", parse::ttl)?,
        max_ttl: top.one("registrar-max-ttl", parse::ttl)?,
        max_key_lease: top.one("max-key-lease", parse::lease)?,
        imports: top.list("import", parse::link)?.unwrap_or_default(),
    })
}

fn tuning(top: &mut Table<'_>, settings: &mut Settings) -> Result {
    settings.inactivity_timeout = top.one("inactivity-timeout", parse::inactivity_timeout)?;
    settings.keepalive_interval = top.one("keepalive-interval", parse::keepalive_interval)?;
    settings.min_lease = top.one("min-lease", parse::lease)?;
    settings.max_lease = top.one("max-lease", parse::lease)?;
    settings.collective_removes = top.switch("collective-removes")?;
    settings.threads = top.one("threads", parse::threads)?;
    for (key, names) in SHORT_FORMS {
        top.one(key, |value| names.iter().try_for_each(|name| settings.limits.set(name, value)))?;
    }
    Ok(())
}

fn zone(entry: Entry<'_>, outer: &[&str], settings: &mut Settings) -> Result {
    const HEADING: &str = r#"give each zone a heading with its name in quotes, as in [zones."example.com"]"#;
    let mut table = entry.table().map_err(|_| entry.error(HEADING))?;
    // Without the quotes, each label is a table within the one before.
    if table.entries().iter().any(|inner| inner.table().is_ok()) {
        return Err(entry.error(HEADING));
    }
    let origin: Name = entry.key.parse().map_err(|error| entry.error(format_args!("it is no domain name: {error}")))?;
    let mut link =
        |key, is_for_hosts| table.one(key, |it| it.parse().map(|interface| Proxied { interface, is_for_hosts }));
    let zone = ZoneSettings {
        proxy: link("proxy", false)?.or(link("proxy-hosts", true)?),
        file: table.path("file")?,
        primaries: table.filled_list("primaries", parse::primary)?,
        relay: table.one("relay", Upstream::from_str)?,
        follow_key: table.one("follow-key", Name::from_str)?,
        notify: table.list("notify", address::resolver)?,
    };
    settings.access.zones.insert(origin.clone(), rules(&mut table)?);
    table.refuse_others(outer)?;
    table.at_most_one(&["file", "primaries", "relay", "proxy", "proxy-hosts"])?;
    for key in ["follow-key", "notify", "allow-update", "allow-transfer"] {
        table.at_most_one(&["relay", "proxy", "proxy-hosts", key])?;
    }
    table.at_most_one(&["file", "follow-key"])?;
    settings.zones.insert(origin, zone).map_or(Ok(()), |_| Err(entry.error("the zone is given twice")))
}

fn rules(table: &mut Table<'_>) -> Result<ZoneAccess> {
    let mut rules = ZoneAccess::default();
    rules.query = table.list("allow-query", Rule::from_str)?;
    rules.update = table.list("allow-update", Rule::from_str)?;
    rules.transfer = table.list("allow-transfer", Rule::from_str)?;
    Ok(rules)
}

#[cfg(test)]
mod tests {
    use clap::Args as _;

    use super::*;
    use crate::commands::serve::Args;

    #[test]
    fn every_flag_has_a_key() {
        let command = Args::augment_args(clap::Command::new("serve"));
        let flags = command.get_arguments().filter_map(clap::Arg::get_long);
        // These have tables.
        for flag in flags.filter(|flag| !["config", "follow", "limit", "proxy", "proxy-hosts", "relay"].contains(flag))
        {
            let source = Source { path: Path::new("dso.toml"), text: &format!("{flag} = 0.5") };
            let error = format!("{:?}", document(Table::new(source, &source.parse().unwrap())).unwrap_err());
            assert!(!error.contains("no such key"), "{error}");
        }
    }
}
