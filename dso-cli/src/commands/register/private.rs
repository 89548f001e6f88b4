//! `dso register --private`.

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
        let offer = match self.peer.iter().map(|name| device.peer(&pairings, name)).collect::<Result<Vec<_>>>()? {
            peers if peers.is_empty() => PrivateOffer::new(offer),
            peers => PrivateOffer::only_for(offer, peers),
        };
        if pairings.iter().len() == 0 {
            tracing::warn!("no device is paired yet, so none sees the service; `dso pair accept` pairs one");
        }
        let mut config = PrivateConfig::default();
        (config.listen, config.interfaces) = (self.listen, self.interface);
        let server = PrivateServer::start(config, pairings.clone(), [offer]).map_err(Error::of_link)?;
        let serving = async {
            let event = Registered { instance: &self.instance, host: None, via: "private", lease: None };
            let event = self.json.then(|| json::line(Timestamp::now(), event)).transpose()?;
            output::print([format!("ready private={}", server.address())].into_iter().chain(event)).await?;
            match device.follow_pairings(pairings, |pairings| server.set_pairings(pairings)).await {}
        };
        let outcome = stop.or(serving).await;
        stop.race(server.shut_down()).await;
        outcome
    }
}
