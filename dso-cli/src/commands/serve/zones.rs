//! The zones of a server: those from files, and those that it follows.

use dso_tokio::source::{self, ZonesError};
use dso_tokio::zone::secondary::Follow;
use dso_tokio::zone::{CatalogError, Key, Zone};
use dso_tokio::{ClientConfig, Name, ZonesBuilder};

use super::settings::Settings;
use crate::args::Zones;
use crate::error::{Context, Error, Result};

/// Loads the files, and starts following. Gives the zones with their origins.
pub(super) async fn start(settings: &Settings) -> Result<(source::Zones, Vec<Name>)> {
    let mut access = settings.access.clone();
    access.keys = settings.credentials.keys()?;
    let follows = follows(settings, &access.keys).map_err(explain)?;
    let mut builder = ZonesBuilder::new(access);
    if !follows.is_empty() {
        builder = builder.reach(ClientConfig::with_resolvers(settings.resolvers.clone()), settings.tls.trust()?);
    }
    let Zones { good, any_bad: false } = Zones::load(settings.files.clone(), settings.limits.1).await? else {
        return Err(Error::Reported);
    };
    let files: Vec<_> = good.into_iter().map(|(_, zone)| zone).collect();
    let origins: Vec<_> = files.iter().map(Zone::origin).chain(follows.iter().map(|it| &it.origin)).cloned().collect();
    for origin in &origins {
        builder = settings.notify.iter().fold(builder, |builder, &address| builder.notify(origin.clone(), address));
    }
    let builder = files.into_iter().fold(builder, ZonesBuilder::zone);
    let builder = follows.into_iter().fold(builder, ZonesBuilder::follow);
    let zones = tokio::task::spawn_blocking(|| builder.start()).await.context("cannot start serving the zones")?;
    Ok((zones.map_err(explain)?, origins))
}

fn follows(settings: &Settings, keys: &[Key]) -> std::result::Result<Vec<Follow>, ZonesError> {
    let find = |name: &Name| keys.iter().find(|key| key.name() == name).ok_or(CatalogError::UnknownKey(name.clone()));
    let follows = settings.followed().map(|(origin, zone)| {
        let mut follow = Follow::new(origin.clone(), zone.primaries.clone());
        follow.key = settings.follow_key.as_ref().map(find).transpose()?.cloned();
        follow.limits = settings.limits.1;
        Ok(follow)
    });
    follows.collect()
}

fn explain(error: ZonesError) -> Error {
    let is_key = matches!(error, ZonesError::Catalog(CatalogError::UnknownKey(_)));
    Error::advising(error, is_key.then_some("name its file with --tsig"))
}
