//! SIGHUP: reading the files again. Each is taken or refused by itself.

use std::sync::Arc;

use dso_tokio::Name;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::start::Running;
use super::{systemd, zones};
use crate::args::ZoneArg;
use crate::error::{Context, Error, Result};
use crate::style::{count, printable};

/// Signals that come while no one waits are kept, as one.
pub(super) struct Hangups(Signal);

impl Hangups {
    pub(super) fn listen() -> Result<Self> {
        signal(SignalKind::hangup()).map(Self).context("cannot handle signals")
    }

    /// Reloads after each signal, on another thread. It returns only after a panic there.
    pub(super) async fn reload(&mut self, running: &Arc<Running>) {
        while self.0.recv().await.is_some() {
            systemd::reloading();
            let running = running.clone();
            if tokio::task::spawn_blocking(move || running.reload()).await.is_err() {
                return;
            }
            systemd::ready();
        }
    }
}

impl Running {
    fn reload(&self) {
        tracing::info!("reloading");
        let mut failures = 0;
        let mut note = |unchanged: &str, outcome: Result| {
            failures += usize::from(outcome.is_err());
            match outcome {
                Ok(()) => {}
                Err(Error::Failed(cause) | Error::Usage(cause)) => {
                    tracing::error!("{unchanged}: {}", printable(&cause))
                }
                Err(Error::Reported | Error::ClosedPipe) => tracing::error!("{unchanged}"),
            }
        };
        note("the certificate stays as it was", self.reload_identity());
        note("the client authorities stay as they were", self.reload_client_authorities());
        note("the keys stay as they were", self.reload_keys());
        for (origin, file) in &self.zones.files {
            note(&format!("{origin:#} stays as it was"), self.reload_zone(origin, file));
        }
        if let Some(config) = self.settings.config.as_ref().filter(|config| config.has_changed()) {
            tracing::warn!("{} has changed, which takes a restart", printable(&config.path.to_string_lossy()));
        }
        match failures {
            0 => tracing::info!("reloaded"),
            _ => tracing::warn!("reloaded, but for {}", count(failures, "error")),
        }
    }

    fn reload_identity(&self) -> Result {
        if let Some(identity) = self.settings.credentials.identity()?
            && self.server.set_identity(identity).map_err(Error::failed)?
        {
            tracing::info!("new connections get the new certificate, with pin={}", self.server.pin());
        }
        Ok(())
    }

    fn reload_client_authorities(&self) -> Result {
        if let Some(authorities) = self.settings.credentials.client_authorities()?
            && self.server.set_client_authorities(authorities).map_err(Error::failed)?
        {
            tracing::info!("new connections are checked against the new client authorities");
        }
        Ok(())
    }

    fn reload_keys(&self) -> Result {
        let keys = self.settings.credentials.keys()?;
        // A followed zone whose key has gone would go on with the old one.
        zones::follows(&self.settings, &keys).map_err(Error::failed)?;
        self.zones.source.set_keys(keys).map_err(Error::failed)
    }

    fn reload_zone(&self, origin: &Name, file: &ZoneArg) -> Result {
        let file = file.reload(self.settings.limits.zone)?;
        if self.zones.source.reload(&file).map_err(Error::failed)?
            && let Some(zone) = self.zones.source.zone(origin)
        {
            zones::log_serving(&zone);
            if zone.serial() != file.serial() && self.settings.forgets_serials_unawares(origin) {
                tracing::warn!(
                    "{origin:#} will go back to serial {} at a restart, and secondaries may miss changes; give its \
                     file a serial above {}",
                    file.serial(),
                    zone.serial()
                );
            }
        }
        Ok(())
    }
}
