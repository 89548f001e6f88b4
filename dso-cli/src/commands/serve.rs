//! `dso serve`.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use dso_tokio::core::session::Keepalive;
use dso_tokio::zone::{self, Access, Catalog, CatalogError, Rule};
use dso_tokio::{Limits, Server, ServerBuilder, ServerConfig, StartError, source};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::args::limit::{self, Limited, Setting};
use crate::args::number::between;
use crate::args::{ZoneArg, Zones, address};
use crate::error::{Error, Result};
use crate::stop::Stop;
use crate::style::count;
use crate::{files, output};

const AFTER_HELP: &str = "\
A RULE is `any`, an address, a prefix, `key:NAME` (signed with that TSIG key) or `cert:NAME` (a client certificate for \
that name). Conditions joined by + must all hold; repeat a flag for alternatives.

Examples:
  dso serve example.com.zone
  dso serve example.com.zone --tsig key.conf --allow-update 10.0.0.0/8+key:updater --in-memory
  dso serve example.com.zone --listen [::]:53 --listen-tls [::]:853 --cert chain.pem --key key.pem";

/// DSO counts milliseconds in 32 bits.
const MAX_SECONDS: u64 = u32::MAX as u64 / 1000;
const MAX_THREADS: u64 = 1024;

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(crate) struct Args {
    /// The zones. Without ORIGIN=, the origin comes from the file or its name
    #[arg(value_name = "[ORIGIN=]ZONEFILE", required = true, value_parser = ZoneArg::parser())]
    zones: Vec<ZoneArg>,
    #[command(flatten)]
    listeners: ListenArgs,
    #[command(flatten)]
    access: AccessArgs,
    #[command(flatten)]
    tuning: TuningArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Listening")]
struct ListenArgs {
    /// Serve plain DNS here, on UDP and TCP, with LLQ (repeatable); with port 0 the system picks one
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:5300", value_parser = address::listener)]
    listen: Vec<SocketAddr>,
    /// Serve DNS over TLS here, with Push (repeatable)
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:8853", value_parser = address::listener)]
    listen_tls: Vec<SocketAddr>,
    /// The PEM certificate chain; without it, each start makes a self-signed certificate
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
    /// Who may query and subscribe (repeatable)
    #[arg(long, value_name = "RULE", default_value = "any")]
    allow_query: Vec<Rule>,
    /// Who may send UPDATE (repeatable); by default no one. Needs --in-memory
    #[arg(long, value_name = "RULE")]
    allow_update: Vec<Rule>,
    /// Accept that updates are forgotten at exit
    #[arg(long)]
    in_memory: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Timers and limits")]
struct TuningArgs {
    /// Seconds for which a client may keep a session that has no subscription
    #[arg(long, value_name = "S", value_parser = between::<u64>(0, MAX_SECONDS))]
    #[arg(default_value_t = Keepalive::default().inactivity_timeout().as_secs())]
    inactivity_timeout: u64,
    /// Seconds for which a client may be silent; at least 10
    #[arg(long, value_name = "S", value_parser = between::<u64>(Keepalive::MIN_INTERVAL.as_secs(), MAX_SECONDS))]
    #[arg(default_value_t = Keepalive::default().interval().as_secs())]
    keepalive_interval: u64,
    /// The shortest lease that an LLQ is granted, in seconds; by default 30, or --max-lease if that is less
    #[arg(long, value_name = "S", value_parser = between::<u64>(1, u32::MAX.into()))]
    min_lease: Option<u64>,
    /// The longest; by default 7200, or --min-lease if that is more
    #[arg(long, value_name = "S", value_parser = between::<u64>(1, u32::MAX.into()))]
    max_lease: Option<u64>,
    /// Remove a whole RRset with one notification, which some clients ignore
    #[arg(long)]
    collective_removes: bool,
    /// The most connections; by default as many as the limit on open files allows
    #[arg(long, value_name = "N", value_parser = limit::count::<usize>)]
    max_connections: Option<usize>,
    /// The most connections, and the most LLQs, from one IPv4 address or IPv6 /64
    #[arg(long, value_name = "N", value_parser = limit::count::<usize>)]
    #[arg(default_value_t = Limits::default().connections_per_address)]
    max_connections_per_address: usize,
    /// The most subscriptions on one connection
    #[arg(long, value_name = "N", value_parser = limit::count::<usize>)]
    #[arg(default_value_t = Limits::default().subscriptions_per_connection)]
    max_subscriptions: usize,
    /// Set any limit, as in backlog=1GiB or handshake-timeout=5s (repeatable); an unknown name lists them all
    #[arg(long, value_name = "NAME=VALUE", value_parser = Setting::parse::<(Limits, zone::Limits)>)]
    limit: Vec<Setting>,
    /// Worker threads; by default one for each core
    #[arg(long, value_name = "N", value_parser = between::<usize>(1, MAX_THREADS))]
    threads: Option<usize>,
}

impl Args {
    pub(crate) async fn run(self, stop: &mut Stop) -> Result {
        let Some(server) = stop.race(self.start()).await.transpose()? else { return Ok(()) };
        let serving = async {
            output::print(ready_line(&server)).await?;
            server.stopped().await;
            Err(Error::failed("the server stopped after an internal error"))
        };
        let outcome = stop.or(serving).await;
        tracing::info!("shutting down, with {} open", count(server.connections(), "connection"));
        // A second signal cuts the wait for the clients short.
        stop.race(server.shut_down()).await;
        outcome
    }

    async fn start(self) -> Result<Server> {
        let (config, zone_limits) = self.tuning.config()?;
        let access = self.access.load(self.listeners.client_ca.is_some())?;
        let Zones { good, any_bad: false } = Zones::load(self.zones, zone_limits).await? else {
            return Err(Error::Reported);
        };
        let catalog = Catalog::new(good.into_iter().map(|(_, zone)| zone), access).map_err(|error| {
            Error::advising(&error, matches!(error, CatalogError::UnknownKey(_)).then_some("name its file with --tsig"))
        })?;
        let describe = |zone: &zone::Zone| {
            format!("{:#} with {} and serial {}", zone.origin(), count(zone.record_count(), "record"), zone.serial())
        };
        let zones: Vec<_> = catalog.zones().map(describe).collect();

        raise_file_limit();
        let mut builder = self.listeners.apply(Server::builder(source::Zones::new(catalog)).config(config))?;
        if let Some(threads) = self.tuning.threads.and_then(NonZeroUsize::new) {
            builder = builder.threads(threads);
        }
        let server = builder.start().map_err(explain)?;
        zones.iter().for_each(|zone| tracing::info!("serving {zone}"));
        Ok(server)
    }
}

impl ListenArgs {
    fn apply(self, builder: ServerBuilder) -> Result<ServerBuilder> {
        let builder = self.listen.into_iter().fold(builder, ServerBuilder::listen);
        let mut builder = self.listen_tls.into_iter().fold(builder, ServerBuilder::listen_tls);
        if let Some((chain, key)) = self.cert.zip(self.key) {
            builder = builder.identity(files::identity(&chain, &key)?);
        }
        if let Some(path) = self.client_ca {
            builder = builder.client_authorities(files::authorities(&path)?);
        }
        Ok(builder)
    }
}

impl AccessArgs {
    fn load(self, has_client_ca: bool) -> Result<Access> {
        if !self.allow_update.is_empty() && !self.in_memory {
            return Err(Error::usage("updates are forgotten when the server exits; add --in-memory to accept that"));
        }
        let needs_certificate = |rule: &&Rule| rule.to_string().split('+').any(|it| it.starts_with("cert:"));
        if !has_client_ca && let Some(rule) = self.allow_query.iter().chain(&self.allow_update).find(needs_certificate)
        {
            return Err(Error::Usage(format!(
                "no client can meet the rule {rule}; name an authority with --client-ca"
            )));
        }
        let mut access = Access::default();
        (access.query, access.update) = (self.allow_query, self.allow_update);
        for path in &self.tsig {
            access.keys.extend(files::tsig_keys(path)?);
        }
        Ok(access)
    }
}

impl TuningArgs {
    fn config(&self) -> Result<(ServerConfig, zone::Limits)> {
        let mut config = ServerConfig::default();
        let [min, max] = [self.min_lease, self.max_lease].map(|lease| lease.map(Duration::from_secs));
        config.min_lease = min.unwrap_or(config.min_lease.min(max.unwrap_or(Duration::MAX)));
        config.max_lease = max.unwrap_or(config.max_lease.max(config.min_lease));
        if config.min_lease > config.max_lease {
            return Err(Error::usage("--min-lease is above --max-lease"));
        }
        config.keepalive =
            Keepalive::new(Duration::from_secs(self.inactivity_timeout), Duration::from_secs(self.keepalive_interval));
        config.collective_removes = self.collective_removes;
        config.limits.connections = self.max_connections.unwrap_or(config.limits.connections);
        config.limits.connections_per_address = self.max_connections_per_address;
        config.limits.llqs_per_address = self.max_connections_per_address;
        config.limits.subscriptions_per_connection = self.max_subscriptions;
        let (limits, zone_limits) = (config.limits, zone::Limits::default()).with(&self.limit)?;
        config.limits = limits;
        Ok((config, zone_limits))
    }
}

fn ready_line(server: &Server) -> Option<String> {
    let (dns, tls) = (server.addresses().first()?, server.tls_addresses().first()?);
    Some(format!("ready dns={dns} tls={tls} pin={}", server.pin()))
}

/// Each connection is a file, and the soft limit is often 1,024 for the sake of programs that use `select`.
fn raise_file_limit() {
    let raised =
        getrlimit(Resource::RLIMIT_NOFILE).and_then(|(_, hard)| setrlimit(Resource::RLIMIT_NOFILE, hard, hard));
    if let Err(error) = raised {
        tracing::warn!("cannot raise the limit on open files, which bounds the connections: {error}");
    }
}

fn explain(error: StartError) -> Error {
    let remedy = match &error {
        StartError::Listen { error, .. } => match error.kind() {
            ErrorKind::AddrInUse => Some("stop what listens there, or give --listen or --listen-tls another port"),
            ErrorKind::PermissionDenied => Some("use a port above 1023, or grant the capability CAP_NET_BIND_SERVICE"),
            ErrorKind::AddrNotAvailable => Some("give an address that this machine has"),
            _ => None,
        },
        _ => None,
    };
    Error::advising(error, remedy)
}
