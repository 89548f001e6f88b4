//! `dso register --private`.

use dso_tokio::link::pairing::{Pairing, Pairings};
use dso_tokio::link::private::PrivateOffer;
use dso_tokio::{PrivateConfig, PrivateServer};
use jiff::Timestamp;

use super::Args;
use super::report::Registered;
use crate::error::{Error, Result};
use crate::output;
use crate::report::json;
use crate::stop::Stop;

impl Args {
    pub(super) async fn run_private(self, stop: &mut Stop) -> Result {
        let (offer, device) = (self.offer()?, self.device.device()?);
        let pairings = device.kept_pairings()?;
        let peers = self.peer.iter().map(|name| device.peer(&pairings, name).cloned()).collect::<Result<Vec<_>>>()?;
        let offer = if peers.is_empty() { PrivateOffer::new(offer) } else { PrivateOffer::only_for(offer, &peers) };
        if self.listen.is_some_and(|address| address.ip().is_loopback()) {
            tracing::warn!("no other device can reach a server that listens on loopback");
        }
        if pairings.iter().len() == 0 {
            tracing::warn!("no device is paired yet, so none sees the service; `dso pair accept` pairs one");
        }
        let mut config = PrivateConfig::default();
        (config.listen, config.interfaces) = (self.listen, self.interface);
        let server = PrivateServer::new(config, pairings.clone(), [offer]).map_err(Error::of_link)?;
        let tell = |pairings: Pairings| {
            for Pairing { name, .. } in peers.iter().filter(|peer| pairings.iter().all(|it| it.secret != peer.secret)) {
                tracing::warn!("{name} is no longer paired; if you pair it again, start this again too");
            }
            server.set_pairings(pairings);
        };
        let serving = async {
            let event = Registered { instance: &self.instance, host: None, via: "private", lease: None };
            let event = self.json.then(|| json::line(Timestamp::now(), event)).transpose()?;
            output::print([format!("ready private={}", server.address())].into_iter().chain(event)).await?;
            match device.follow_pairings(pairings, tell).await {}
        };
        let outcome = stop.or(serving).await;
        stop.race(server.shut_down()).await;
        outcome
    }
}
