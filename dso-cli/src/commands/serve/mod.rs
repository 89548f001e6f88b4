//! `dso serve`: flags make [`Settings`](settings::Settings), from which the server starts.

mod credentials;
mod flags;
mod settings;
mod start;
mod zones;

use dso_tokio::Server;

pub(crate) use self::flags::Args;
use crate::error::{Error, Result};
use crate::output;
use crate::stop::Stop;
use crate::style::count;

impl Args {
    pub(crate) async fn run(self, stop: &mut Stop) -> Result {
        let settings = self.settings()?;
        let Some(server) = stop.race(start::start(&settings)).await.transpose()? else { return Ok(()) };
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
}

fn ready_line(server: &Server) -> Option<String> {
    let (dns, tls) = (server.addresses().first()?, server.tls_addresses().first()?);
    Some(format!("ready dns={dns} tls={tls} pin={}", server.pin()))
}
