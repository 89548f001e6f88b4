//! From settings to a server that is listening.

use std::io::ErrorKind;
use std::num::NonZeroUsize;

use dso_tokio::{Server, ServerBuilder, StartError};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::settings::Settings;
use super::zones;
use crate::error::{Error, Result};
use crate::style::count;

pub(super) async fn start(settings: &Settings) -> Result<Server> {
    let config = settings.server_config()?;
    settings.check()?;
    let (identity, clients) = (settings.credentials.identity()?, settings.credentials.client_authorities()?);
    raise_file_limit();
    let (zones, origins) = zones::start(settings).await?;

    let [plain, tls] = settings.listeners();
    let mut builder = Server::builder(zones.clone()).config(config);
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
    zones.announce();
    for zone in origins.iter().filter_map(|origin| zones.zone(origin)) {
        let records = count(zone.record_count(), "record");
        tracing::info!("serving {:#} with {records} and serial {}", zone.origin(), zone.serial());
    }
    Ok(server)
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
