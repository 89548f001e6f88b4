//! The zones of a server: those from files, and those that it follows.

use std::collections::BTreeSet;
use std::path::PathBuf;

use dso_tokio::source::{self, ZonesError};
use dso_tokio::zone::secondary::Follow;
use dso_tokio::zone::{Access, Catalog, CatalogError, Key, Zone, registrar};
use dso_tokio::{ClientConfig, Name, Trust, ZonesBuilder};

use super::settings::Settings;
use crate::args::{ZoneArg, Zones};
use crate::error::{Context, Error, Result};
use crate::state::State;
use crate::style::count;

/// What was read from files. Nothing has been stored or sent yet.
pub(super) struct Loaded {
    access: Access,
    pub(super) files: Vec<(PathBuf, Zone)>,
    follows: Vec<Follow>,
    registrar: registrar::Config,
    trust: Option<Trust>,
}

pub(super) struct Served {
    pub(super) source: source::Zones,
    /// Each is tied to its origin, so that no edit can make it another zone's file.
    pub(super) files: Vec<(Name, ZoneArg)>,
}

impl Loaded {
    pub(super) async fn new(settings: &Settings) -> Result<Self> {
        let mut access = settings.access.clone();
        access.keys = settings.credentials.keys()?;
        let follows = follows(settings, &access.keys).map_err(explain)?;
        let trust = (!follows.is_empty()).then(|| settings.tls.trust()).transpose()?;
        let registrar = settings.registrar_config()?;
        Ok(Self { access, files: files(settings).await?, follows, registrar, trust })
    }

    pub(super) fn origins(&self) -> Vec<Name> {
        let files = self.files.iter().map(|(_, zone)| zone.origin());
        files.chain(self.follows.iter().map(|follow| &follow.origin)).cloned().collect()
    }

    /// Finds what [`start`](Self::start) would refuse, without starting.
    pub(super) fn check(&self) -> Result {
        let zones = self.files.iter().map(|(_, zone)| zone.clone());
        let mut catalog = Catalog::new(zones, self.access.clone()).map_err(explain)?;
        self.follows.iter().try_for_each(|follow| catalog.follow(follow.origin.clone())).map_err(explain)?;
        catalog.set_registrar(self.registrar.clone()).map_err(explain)
    }

    pub(super) async fn start(self, settings: &Settings, state: Option<State>) -> Result<Served> {
        let mut builder = state.into_iter().fold(ZonesBuilder::new(self.access), ZonesBuilder::storage);
        builder = builder.registrar(self.registrar);
        if let Some(trust) = self.trust {
            builder = builder.reach(ClientConfig::with_resolvers(settings.resolvers.clone()), trust);
        }
        for origin in self.files.iter().map(|(_, zone)| zone.origin()).chain(self.follows.iter().map(|it| &it.origin)) {
            builder = settings.secondaries(origin).iter().fold(builder, |all, &one| all.notify(origin.clone(), one));
        }
        builder = self.follows.into_iter().fold(builder, ZonesBuilder::follow);
        let mut files = Vec::new();
        for (path, zone) in self.files {
            files.push((zone.origin().clone(), ZoneArg::new(zone.origin().clone(), path)));
            builder = builder.zone(zone);
        }
        let source = tokio::task::spawn_blocking(|| builder.start()).await.context("cannot start serving the zones")?;
        Ok(Served { source: source.map_err(explain)?, files })
    }
}

pub(super) fn follows(settings: &Settings, keys: &[Key]) -> std::result::Result<Vec<Follow>, CatalogError> {
    let find = |name: &Name| keys.iter().find(|key| key.name() == name).ok_or(CatalogError::UnknownKey(name.clone()));
    let follows = settings.followed().map(|(origin, zone)| {
        let mut follow = Follow::new(origin.clone(), zone.primaries.clone());
        follow.key = zone.follow_key.as_ref().or(settings.follow_key.as_ref()).map(find).transpose()?.cloned();
        follow.limits = settings.limits.zone;
        Ok(follow)
    });
    follows.collect()
}

pub(super) fn log_serving(zone: &Zone) {
    let records = count(zone.record_count(), "record");
    tracing::info!("serving {:#} with {records} and serial {}", zone.origin(), zone.serial());
}

/// A file on the command line takes the place of the configuration's file for the same zone.
async fn files(settings: &Settings) -> Result<Vec<(PathBuf, Zone)>> {
    let given = Zones::load(settings.files.clone(), settings.limits.zone).await?;
    let origins: BTreeSet<_> = given.good.iter().map(|(_, zone)| zone.origin()).collect();
    let mut others = Vec::new();
    for (origin, zone) in settings.zones.iter().filter(|(origin, _)| !origins.contains(origin)) {
        match &zone.file {
            Some(path) => others.push(ZoneArg::new(origin.clone(), path.clone())),
            None if !zone.primaries.is_empty() || zone.relay.is_some() || zone.proxy.is_some() || given.any_bad => {}
            None => {
                return Err(Error::Usage(format!("the zone {origin:#} has no records; give it a file or primaries")));
            }
        }
    }
    let others = Zones::load(others, settings.limits.zone).await?;
    if given.any_bad || others.any_bad { Err(Error::Reported) } else { Ok([given.good, others.good].concat()) }
}

fn explain(error: impl Into<ZonesError>) -> Error {
    let error = error.into();
    let remedy = match error {
        ZonesError::Catalog(CatalogError::UnknownKey(_)) => Some("name its file with --tsig"),
        ZonesError::Catalog(CatalogError::NoRegistrarZone(_)) => Some("name its zone file, or --follow it"),
        ZonesError::WasPrimary(_) => Some("give --state-dir another folder"),
        _ => None,
    };
    Error::advising(error, remedy)
}
