//! `dso serve`: a configuration file and flags make [`Settings`](settings::Settings), from which the server starts.

mod config;
mod credentials;
mod flags;
mod hint;
mod metrics;
mod proxies;
mod registrar;
mod relays;
mod reload;
mod settings;
mod sources;
mod start;
mod systemd;
mod zones;

use std::sync::Arc;

pub(crate) use self::flags::Args;
use self::reload::Hangups;
use self::start::Running;
pub(crate) use self::start::{Rehearsal, rehearse};
use crate::error::{Error, Result};
use crate::output;
use crate::stop::Stop;
use crate::style::count;

impl Args {
    pub(crate) async fn run(self, stop: &mut Stop) -> Result {
        // A SIGHUP from here on is kept until the server is ready, since its files may have been read already.
        let mut hangups = Hangups::listen()?;
        let Some(running) = stop.race(start::start(self.settings()?)).await.transpose()? else { return Ok(()) };
        let running = Arc::new(running);
        let server = &running.server;
        let serving = async {
            output::print(ready_line(&running)).await?;
            systemd::ready();
            tokio::select! {
                () = server.stopped() => {}
                () = hangups.reload(&running) => {}
                never = metrics::serve(&running) => match never {},
                never = hint::give(&running) => match never {},
            }
            Err(Error::failed("the server stopped after an internal error"))
        };
        let outcome = stop.or(serving).await;
        systemd::stopping();
        tracing::info!("shutting down, with {} open", count(server.connections(), "connection"));
        // A second signal cuts the wait for the clients short.
        stop.race(server.shut_down()).await;
        outcome
    }
}

fn ready_line(Running { server, metrics, .. }: &Running) -> Option<String> {
    let (dns, tls) = (server.addresses().first()?, server.tls_addresses().first()?);
    let metrics = metrics.as_ref().map(|listener| format!(" metrics={}", listener.address)).unwrap_or_default();
    Some(format!("ready dns={dns} tls={tls} pin={}{metrics}", server.pin()))
}
