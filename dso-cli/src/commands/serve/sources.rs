//! All of a server's sources as one. A new kind of source is one more route here.

use std::sync::Arc;

use dso_tokio::source::{Route, Router, Source};
use dso_tokio::{Importer, Name, Relay};

use super::proxies::Proxies;
use super::settings::Settings;
use super::zones::{Loaded, Served};
use super::{proxies, relays};
use crate::error::{Error, Result};
use crate::state::State;

pub(super) struct Sources {
    pub(super) all: Arc<dyn Source>,
    pub(super) zones: Served,
    pub(super) relays: Vec<Relay>,
    pub(super) proxies: Proxies,
    pub(super) importers: Vec<Importer>,
}

/// What was read from files. Nothing has been stored or sent yet.
pub(super) struct Plan {
    pub(super) zones: Loaded,
    relays: relays::Plan,
    proxies: proxies::Plan,
}

impl Plan {
    pub(super) async fn new(settings: &Settings) -> Result<Self> {
        let zones = Loaded::new(settings).await?;
        settings.check_imports()?;
        let mut taken = zones.origins();
        let relayed = settings.relayed().map(|(origin, _)| (origin, "relayed"));
        for (origin, how) in relayed.chain(settings.proxied().map(|(origin, _)| (origin, "proxied"))) {
            if taken.contains(origin) {
                return Err(Error::Usage(format!("the zone {origin:#} cannot be {how} and have another source")));
            }
            taken.push(origin.clone());
        }
        Ok(Self { relays: relays::Plan::new(settings)?, proxies: proxies::Plan::new(settings)?, zones })
    }

    pub(super) async fn start(self, settings: &Settings, state: Option<State>) -> Result<Sources> {
        let mut origins = self.zones.origins();
        let (relays, mut routes) = self.relays.start(settings)?;
        let (proxies, more) = self.proxies.start(settings)?;
        routes.extend(more);
        let zones = self.zones.start(settings, state).await?;
        let importers = settings.start_imports(&zones.source)?;
        if routes.is_empty() {
            return Ok(Sources { all: Arc::new(zones.source.clone()), zones, relays, proxies, importers });
        }
        // The zones also turn away what no source has, since only they can sign a refusal.
        if !settings.relayed().any(|(origin, _)| origin.is_root()) {
            origins.push(Name::root());
        }
        routes.push(Route::new(origins, zones.source.clone()));
        Ok(Sources { all: Arc::new(Router::new(routes).map_err(Error::usage)?), zones, relays, proxies, importers })
    }
}
