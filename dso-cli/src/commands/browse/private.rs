//! `dso browse --private`.

use dso_tokio::link::private::Method;
use dso_tokio::{Name, PrivateBrowse, PrivateConfig};
use tokio::sync::watch;

use super::Args;
use crate::error::{Error, Result};
use crate::stop::Stop;

impl Args {
    pub(super) async fn run_private(mut self, stop: &mut Stop) -> Result {
        if let Some(domain) = self.domain.replace(Name::local()).filter(|domain| *domain != Name::local()) {
            return Err(Error::Usage(format!("private services are in local, and not in {domain:#}; leave that out")));
        }
        let (service, device) = (self.service()?, self.device.device()?);
        let pairings = device.pairings()?;
        if pairings.iter().len() == 0 {
            tracing::warn!("no device is paired yet, so there is nothing to see; `dso pair accept` pairs one");
        }
        let mut config = PrivateConfig::default();
        config.interfaces = self.subscribe.interface.clone();
        config.method = if self.direct { Method::Direct } else { Method::Browse };
        let mut browse = PrivateBrowse::new(config, pairings.clone(), &self.service).map_err(Error::of_link)?;

        let (sender, mut latest) = watch::channel(pairings.clone());
        let next = async || loop {
            tokio::select! {
                Ok(()) = latest.changed() => browse.set_pairings(latest.borrow().clone()),
                event = browse.next() => return event,
            }
        };
        tokio::select! {
            outcome = self.show(service, next, stop) => outcome,
            never = device.follow_pairings(pairings, |pairings| _ = sender.send(pairings)) => match never {},
        }
    }
}
