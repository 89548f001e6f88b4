//! From settings to a server that is listening.

use std::io::ErrorKind;
use std::num::NonZeroUsize;
use std::path::Path;

use dso_tokio::{Importer, Name, Relay, Server, ServerBuilder, StartError, zone};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::proxies::Proxies;
use super::settings::Settings;
use super::sources::{self, Sources};
use super::zones::{self, Served};
use super::{config, metrics};
use crate::args::limit::{Limited, Setting};
use crate::args::{ZoneArg, Zones};
use crate::error::{Error, Result, remedy_for_listening};
use crate::state::State;

/// A server, with what it was started from.
pub(super) struct Running {
    pub(super) server: Server,
    pub(super) zones: Served,
    pub(super) relays: Vec<Relay>,
    pub(super) proxies: Proxies,
    pub(super) importers: Vec<Importer>,
    pub(super) metrics: Option<metrics::Listener>,
    pub(super) settings: Settings,
}

pub(super) async fn start(settings: Settings) -> Result<Running> {
    let config = settings.server_config()?;
    settings.check()?;
    let (mut identity, clients) = (settings.credentials.identity()?, settings.credentials.client_authorities()?);
    raise_file_limit();
    let metrics = settings.metrics.map(metrics::Listener::bind).transpose()?;
    let plan = sources::Plan::new(&settings).await?;
    let mut state = settings.state_dir.as_deref().map(State::open).transpose()?;
    if let Some(state) = state.as_mut().filter(|_| identity.is_none()) {
        identity = Some(state.identity()?);
    }
    let Sources { all, zones, relays, proxies, importers } = plan.start(&settings, state).await?;

    let [plain, tls] = settings.listeners();
    let mut builder = Server::builder(all).config(config);
    builder = plain.into_iter().fold(builder, ServerBuilder::listen);
    builder = tls.into_iter().fold(builder, ServerBuilder::listen_tls);
    if let Some(identity) = identity {
        builder = builder.identity(identity);
    }
    if let Some(clients) = clients {
        builder = builder.client_authorities(clients);
    }
    if let Some(threads) = settings.threads.and_then(NonZeroUsize::new) {
        builder = builder.threads(threads);
    }
    let server = builder.start().map_err(explain)?;
    let origins = zones.files.iter().map(|(origin, _)| origin).chain(settings.followed().map(|(origin, _)| origin));
    origins.filter_map(|origin| zones.source.zone(origin)).for_each(|zone| zones::log_serving(&zone));
    settings.registrar.zones.iter().for_each(|origin| tracing::info!("taking registrations in {origin:#}"));
    Ok(Running { server, zones, relays, proxies, importers, metrics, settings })
}

/// What a start would serve.
pub(crate) struct Rehearsal {
    pub(crate) files: Zones,
    pub(crate) followed: Vec<Name>,
    pub(crate) limits: zone::Limits,
}

/// Reads and checks all that a start with this configuration file would, and binds, stores and sends nothing.
pub(crate) async fn rehearse(path: &Path, files: Vec<ZoneArg>, limits: &[Setting]) -> Result<Rehearsal> {
    let mut settings = Settings { files, ..config::read(path)? };
    settings.limits = settings.limits.with(limits)?;
    let checking = async {
        settings.server_config()?;
        settings.check()?;
        settings.credentials.identity()?;
        settings.credentials.client_authorities()?;
        let loaded = sources::Plan::new(&settings).await?.zones;
        loaded.check()?;
        let followed = settings.followed().map(|(origin, _)| origin.clone()).collect();
        Ok(Rehearsal { files: Zones { good: loaded.files, any_bad: false }, followed, limits: settings.limits.zone })
    };
    // Here the mistake is the file's, and not the command line's.
    checking.await.map_err(|error| match error {
        Error::Usage(cause) => Error::Failed(format!("{}: {cause}", path.display())),
        other => other,
    })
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
        StartError::Listen { error, .. } if error.kind() == ErrorKind::AddrInUse => {
            Some("stop what listens there, or give --listen or --listen-tls another port")
        }
        StartError::Listen { error, .. } => remedy_for_listening(error),
        _ => None,
    };
    Error::advising(error, remedy)
}
