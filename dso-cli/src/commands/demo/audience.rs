//! The clients that watch the demonstration, one for each transport.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use dso_tokio::{Client, ClientConfig, Server, Trust, Update, Via};
use tokio::sync::mpsc;

use super::script::QUESTIONS;
use crate::error::{Context, Error, Result};

/// How long an update may take before the demonstration gives up.
const PATIENCE: Duration = Duration::from_secs(5);

/// A client that watches all the questions over one transport.
pub(super) struct Viewer {
    pub(super) via: Via,
    client: Client,
    arrivals: mpsc::Receiver<Arrival>,
}

pub(super) struct Arrival {
    pub(super) at: Instant,
    pub(super) update: Update,
}

impl Viewer {
    /// One viewer for each transport. Each gets a column of delays.
    pub(super) fn all(server: &Server) -> Result<Vec<Self>> {
        let transports = [(Via::Push, server.tls_addresses()[0]), (Via::Llq, server.addresses()[0])];
        let trust = || Trust::pins([server.pin()]).allow_cleartext();
        transports.into_iter().map(|(via, address)| Self::new(via, address, trust())).collect()
    }

    /// The next update of any question.
    pub(super) async fn next(&mut self) -> Result<Arrival> {
        let Ok(Some(arrival)) = tokio::time::timeout(PATIENCE, self.arrivals.recv()).await else {
            return Err(Error::Failed(format!("nothing arrived via {} in {PATIENCE:?}", self.via)));
        };
        match arrival.update.status().failure() {
            Some(failure) => Err(Error::Failed(format!("the watch via {} failed: {failure}", self.via))),
            None => Ok(arrival),
        }
    }

    pub(super) async fn close(self) {
        self.client.close().await;
    }

    fn new(via: Via, address: SocketAddr, trust: Trust) -> Result<Self> {
        let mut config = ClientConfig::for_server(address);
        config.transports = vec![via];
        let client = Client::new(config, trust).context("cannot start a client")?;
        let (sender, arrivals) = mpsc::channel(QUESTIONS.len());
        for (name, rtype) in QUESTIONS {
            let mut watch = client.watch(name.parse().context(name)?, rtype.parse().context(rtype)?);
            let sender = sender.clone();
            // Each watch has a task, so that an update is timed when it comes and not when it is looked at.
            tokio::spawn(async move {
                while let Some(update) = watch.next().await
                    && sender.send(Arrival { at: Instant::now(), update }).await.is_ok()
                {}
            });
        }
        Ok(Self { via, client, arrivals })
    }
}
