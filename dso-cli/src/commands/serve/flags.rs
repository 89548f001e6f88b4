//! The flags of `dso serve`, and what each does to the settings.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use dso_tokio::zone::Rule;
use dso_tokio::zone::secondary::Primary;
use dso_tokio::{Name, Subnet};

use super::config;
use super::proxies::Proxied;
use super::registrar::Admitted;
use super::relays::{self, Upstream};
use super::settings::{Settings, parse};
use crate::args::limit::{self, Limited, ServeLimits, Setting};
use crate::args::{TlsArgs, ZoneArg, address};
use crate::error::{Error, Result};

const AFTER_HELP: &str = "\
A RULE is `any`, an address, a prefix, `key:NAME` (signed with that TSIG key) or `cert:NAME` (a client certificate for \
that name). Conditions joined by + must all hold; repeat a flag for alternatives. SIGHUP reloads zone files, keys \
and certificates.

Examples:
  dso serve example.com.zone
  dso serve example.com.zone --tsig key.conf --allow-update 10.0.0.0/8+key:updater --state-dir state
  dso serve example.com.zone --listen '[::]:53' --listen-tls '[::]:853' --cert tls.pem --key tls.key
  dso serve --follow example.com=tls://ns1.example.com --tsig key.conf --follow-key xfr --in-memory
  dso serve --proxy home.example.com=eth0 --hostname proxy.example.com --listen 192.0.2.1:53
  dso serve example.com.zone --registrar example.com --state-dir state --listen 192.0.2.1:53
  dso serve --config /etc/dso/dso.toml";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(crate) struct Args {
    /// The zones. Without ORIGIN=, the origin comes from the file or its name
    #[arg(value_name = "[ORIGIN=]ZONEFILE", value_parser = ZoneArg::parser())]
    zones: Vec<ZoneArg>,
    /// Read settings from this TOML file, which can also give each zone rules of its own. Flags win
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    listeners: ListenArgs,
    #[command(flatten)]
    access: AccessArgs,
    #[command(flatten)]
    transfer: TransferArgs,
    #[command(flatten)]
    proxy: ProxyArgs,
    #[command(flatten)]
    registrar: RegistrarArgs,
    #[command(flatten)]
    tls: TlsArgs,
    #[command(flatten)]
    tuning: TuningArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Listening")]
struct ListenArgs {
    /// Serve plain DNS here, on UDP and TCP, with LLQ (repeatable); by default 127.0.0.1:5300. Port 0 picks a free one
    #[arg(long, value_name = "ADDR:PORT", value_parser = address::listener)]
    listen: Vec<SocketAddr>,
    /// Serve DNS over TLS here, with Push and zone transfer (repeatable); by default 127.0.0.1:8853
    #[arg(long, value_name = "ADDR:PORT", value_parser = address::listener)]
    listen_tls: Vec<SocketAddr>,
    /// Serve Prometheus metrics at /metrics, and readiness at /healthz, over HTTP here
    #[arg(long, value_name = "ADDR:PORT", value_parser = address::listener)]
    metrics: Option<SocketAddr>,
    /// The PEM certificate chain; without it, a self-signed certificate, which only --state-dir keeps
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// The PEM private key of --cert
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Let clients present certificates from the authorities in this PEM file
    #[arg(long, value_name = "FILE")]
    client_ca: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Access")]
struct AccessArgs {
    /// Know the TSIG keys in this file, as tsig-keygen writes them (repeatable)
    #[arg(long, value_name = "FILE")]
    tsig: Vec<PathBuf>,
    /// Who may query and subscribe (repeatable); by default anyone
    #[arg(long, value_name = "RULE")]
    allow_query: Vec<Rule>,
    /// Who may send UPDATE (repeatable); by default no one. Needs --state-dir or --in-memory
    #[arg(long, value_name = "RULE")]
    allow_update: Vec<Rule>,
    /// Who may transfer zones (repeatable); by default no one
    #[arg(long, value_name = "RULE")]
    allow_transfer: Vec<Rule>,
    /// Keep updates, registrations, followed zones and the self-signed certificate in this folder
    #[arg(long, value_name = "DIR", conflicts_with = "in_memory")]
    state_dir: Option<PathBuf>,
    /// Accept that updates, registrations and followed zones are forgotten at exit
    #[arg(long)]
    in_memory: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Other servers")]
struct TransferArgs {
    /// Allow transfers over plain TCP too
    #[arg(long)]
    cleartext_transfer: bool,
    /// Send NOTIFY to this secondary after each change (repeatable)
    #[arg(long, value_name = "ADDR[:PORT]", value_parser = address::resolver)]
    notify: Vec<SocketAddr>,
    /// Be a secondary of tcp://HOST[:PORT] or tls://HOST[:PORT]; repeat it for more primaries. Needs --state-dir or --in-memory
    #[arg(long, value_name = "ZONE=URL", value_parser = parse::follow)]
    follow: Vec<(Name, Primary)>,
    /// Sign the requests to primaries with this key from --tsig
    #[arg(long, value_name = "NAME")]
    follow_key: Option<Name>,
    /// Serve the names in ZONE by subscribing upstream, at this server or at the one that is discovered (repeatable)
    #[arg(long, value_name = "ZONE[=tls://HOST[:PORT]]", value_parser = relays::parse)]
    relay: Vec<(Name, Upstream)>,
    /// Look other servers up with this resolver in place of the system's (repeatable)
    #[arg(long, value_name = "ADDR[:PORT]", value_parser = address::resolver)]
    resolver: Vec<SocketAddr>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Discovery Proxy")]
struct ProxyArgs {
    /// Serve the link's Multicast DNS names in this zone, or its addresses' names in a reverse zone (repeatable)
    #[arg(long, value_name = "ZONE=INTERFACE", value_parser = parse::link)]
    proxy: Vec<(Name, String)>,
    /// Put the names of that link's hosts in a zone of their own (repeatable)
    #[arg(long, value_name = "ZONE=INTERFACE", value_parser = parse::link)]
    proxy_hosts: Vec<(Name, String)>,
    /// This server's own name, for the records by which clients find it; by default the machine's, or for a registrar the SOA's
    #[arg(long, value_name = "NAME")]
    hostname: Option<Name>,
    /// The mailbox in the SOA records of proxied zones; by default hostmaster in the domain of --hostname
    #[arg(long, value_name = "ADDRESS", value_parser = parse::mailbox)]
    proxy_mailbox: Option<Name>,
    /// Name this other proxy of the same links in the NS records too (repeatable)
    #[arg(long, value_name = "NAME")]
    proxy_fellow: Vec<Name>,
    /// Recommend this domain for browsing, also to the links themselves; the first is the default (repeatable)
    #[arg(long, value_name = "DOMAIN")]
    proxy_browse: Vec<Name>,
    /// Give private addresses only to clients in this prefix (repeatable); by default to all
    #[arg(long, value_name = "PREFIX")]
    proxy_realm: Vec<Subnet>,
    /// Give every client the addresses that it cannot reach too, such as link-local ones, and their services
    #[arg(long)]
    proxy_unusable: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Service registration")]
struct RegistrarArgs {
    /// Let hosts register their services in this zone, which has a file or is followed (repeatable). Needs --state-dir or --in-memory
    #[arg(long, value_name = "ZONE")]
    registrar: Vec<Name>,
    /// Who may register (repeatable); by default `local`: loopback, and this machine's links with addresses that belong there
    #[arg(long, value_name = "RULE")]
    allow_register: Vec<Admitted>,
    /// Let a host on those links register only the addresses that the neighbour table gives to it
    #[arg(long)]
    registrar_neighbours: bool,
    /// Refuse the host or service type with this label (repeatable); by default wpad, isatap and _dns-sd
    #[arg(long, value_name = "LABEL", value_parser = parse::label)]
    registrar_forbid: Vec<String>,
    /// The lowest TTL that a registered record gets; by default 10
    #[arg(long, value_name = "S", value_parser = parse::ttl)]
    registrar_min_ttl: Option<u32>,
    /// The highest; by default 3600
    #[arg(long, value_name = "S", value_parser = parse::ttl)]
    registrar_max_ttl: Option<u32>,
    /// The most seconds for which a silent host keeps its names; by default 1209600, which is 14 days
    #[arg(long, value_name = "S", value_parser = parse::lease)]
    max_key_lease: Option<Duration>,
    /// Keep the Multicast DNS services of that interface's link in the registrar's zone (repeatable)
    #[arg(long, value_name = "ZONE=INTERFACE", value_parser = parse::link)]
    import: Vec<(Name, String)>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Timers and limits")]
struct TuningArgs {
    /// Seconds for which a client may keep a session that has no subscription; by default 15
    #[arg(long, value_name = "S", value_parser = parse::inactivity_timeout)]
    inactivity_timeout: Option<Duration>,
    /// Seconds for which a client may be silent; at least 10, and by default 3600
    #[arg(long, value_name = "S", value_parser = parse::keepalive_interval)]
    keepalive_interval: Option<Duration>,
    /// The shortest lease that an LLQ, a registration or an UPDATE is granted, in seconds; by default 30, or --max-lease if that is less
    #[arg(long, value_name = "S", value_parser = parse::lease)]
    min_lease: Option<Duration>,
    /// The longest; by default 7200, or --min-lease if that is more
    #[arg(long, value_name = "S", value_parser = parse::lease)]
    max_lease: Option<Duration>,
    /// Remove a whole RRset with one notification, which some clients ignore
    #[arg(long)]
    collective_removes: bool,
    /// The most connections; by default as many as the limit on open files allows
    #[arg(long, value_name = "N", value_parser = limit::count::<usize>)]
    max_connections: Option<usize>,
    /// The most connections, and the most LLQs, from one IPv4 address or IPv6 /64; by default 1024
    #[arg(long, value_name = "N", value_parser = limit::count::<usize>)]
    max_connections_per_address: Option<usize>,
    /// The most subscriptions on one connection; by default 10000
    #[arg(long, value_name = "N", value_parser = limit::count::<usize>)]
    max_subscriptions: Option<usize>,
    /// Set any limit, as in backlog=1GiB or handshake-timeout=5s (repeatable); an unknown name lists them all
    #[arg(long, value_name = "NAME=VALUE", value_parser = Setting::parse::<ServeLimits>)]
    limit: Vec<Setting>,
    /// Worker threads; by default one for each core
    #[arg(long, value_name = "N", value_parser = parse::threads)]
    threads: Option<usize>,
}

impl Args {
    pub(super) fn settings(self) -> Result<Settings> {
        let file = self.config.as_deref().map(config::read).transpose()?.unwrap_or_default();
        let mut settings = Settings { files: self.zones, tls: self.tls.or(file.tls), ..file };
        self.listeners.apply(&mut settings);
        self.access.apply(&mut settings);
        self.transfer.apply(&mut settings)?;
        self.proxy.apply(&mut settings)?;
        self.registrar.apply(&mut settings);
        self.tuning.apply(&mut settings)?;
        Ok(settings)
    }
}

impl ListenArgs {
    fn apply(self, settings: &mut Settings) {
        replace_list(&mut settings.listen, self.listen);
        replace_list(&mut settings.listen_tls, self.listen_tls);
        replace(&mut settings.metrics, self.metrics);
        replace(&mut settings.credentials.identity, self.cert.zip(self.key));
        replace(&mut settings.credentials.client_ca, self.client_ca);
    }
}

impl AccessArgs {
    fn apply(self, settings: &mut Settings) {
        replace_list(&mut settings.credentials.tsig, self.tsig);
        replace_list(&mut settings.access.query, self.allow_query);
        replace_list(&mut settings.access.update, self.allow_update);
        replace_list(&mut settings.access.transfer, self.allow_transfer);
        if self.in_memory || self.state_dir.is_some() {
            (settings.in_memory, settings.state_dir) = (self.in_memory, self.state_dir);
        }
    }
}

impl TransferArgs {
    fn apply(self, settings: &mut Settings) -> Result {
        settings.access.cleartext_transfer |= self.cleartext_transfer;
        replace_list(&mut settings.notify, self.notify);
        replace(&mut settings.follow_key, self.follow_key);
        replace_list(&mut settings.resolvers, self.resolver);
        let mut followed = BTreeMap::<_, Vec<_>>::new();
        self.follow.into_iter().for_each(|(origin, primary)| followed.entry(origin).or_default().push(primary));
        for (origin, primaries) in followed {
            settings.zones.entry(origin).or_default().primaries = primaries;
        }
        for (origin, upstream) in &self.relay {
            if self.relay.iter().any(|other| other.0 == *origin && other.1 != *upstream) {
                return Err(Error::Usage(format!("--relay gives {origin:#} two upstreams; give it one")));
            }
            settings.zones.entry(origin.clone()).or_default().relay = Some(upstream.clone());
        }
        Ok(())
    }
}

impl ProxyArgs {
    fn apply(self, settings: &mut Settings) -> Result {
        let roles = [(self.proxy, false), (self.proxy_hosts, true)];
        let mut given = BTreeMap::new();
        for (links, is_for_hosts) in roles {
            for (origin, interface) in links {
                let proxied = Proxied { interface, is_for_hosts };
                // A zone that is given both roles on one link has its hosts anyway.
                if given.entry(origin.clone()).or_insert(proxied.clone()).interface != proxied.interface {
                    return Err(Error::Usage(format!(
                        "the zone {origin:#} is given two links; give each link its own"
                    )));
                }
            }
        }
        given.into_iter().for_each(|(origin, proxied)| settings.zones.entry(origin).or_default().proxy = Some(proxied));
        replace(&mut settings.hostname, self.hostname);
        replace(&mut settings.proxy.mailbox, self.proxy_mailbox);
        replace_list(&mut settings.proxy.fellows, self.proxy_fellow);
        replace_list(&mut settings.proxy.browse, self.proxy_browse);
        replace_list(&mut settings.proxy.realm, self.proxy_realm);
        settings.proxy.offer_unusable |= self.proxy_unusable;
        Ok(())
    }
}

impl RegistrarArgs {
    fn apply(self, settings: &mut Settings) {
        let own = &mut settings.registrar;
        replace_list(&mut own.zones, self.registrar);
        replace_list(&mut own.admitted, self.allow_register);
        own.check_neighbours |= self.registrar_neighbours;
        replace(&mut own.forbidden, Some(self.registrar_forbid).filter(|labels| !labels.is_empty()));
        replace(&mut own.min_ttl, self.registrar_min_ttl);
        replace(&mut own.max_ttl, self.registrar_max_ttl);
        replace(&mut own.max_key_lease, self.max_key_lease);
        replace_list(&mut own.imports, self.import);
    }
}

impl TuningArgs {
    fn apply(self, settings: &mut Settings) -> Result {
        replace(&mut settings.inactivity_timeout, self.inactivity_timeout);
        replace(&mut settings.keepalive_interval, self.keepalive_interval);
        replace(&mut settings.min_lease, self.min_lease);
        replace(&mut settings.max_lease, self.max_lease);
        replace(&mut settings.threads, self.threads);
        settings.collective_removes |= self.collective_removes;
        let limits = &mut settings.limits.server;
        limits.connections = self.max_connections.unwrap_or(limits.connections);
        if let Some(most) = self.max_connections_per_address {
            (limits.connections_per_address, limits.llqs_per_address) = (most, most);
        }
        limits.subscriptions_per_connection = self.max_subscriptions.unwrap_or(limits.subscriptions_per_connection);
        settings.limits = settings.limits.clone().with(&self.limit)?;
        Ok(())
    }
}

/// A flag that is not given leaves the setting as it is.
fn replace<T>(setting: &mut Option<T>, flag: Option<T>) {
    *setting = flag.or(setting.take());
}

fn replace_list<T>(setting: &mut Vec<T>, flags: Vec<T>) {
    if !flags.is_empty() {
        *setting = flags;
    }
}
