//! The pins for a single connection. A client that watches finds its own, in the core.

use std::net::SocketAddr;

use dso_core::client::{Cause, Config, DsPins, Failure};
use dso_core::internal::{ds_query, validated_ds};
use dso_core::{Name, Record};

use super::{Connection, system};
use crate::runtime::Runtime;
use crate::tls::describe;

/// The DS records that the servers of `zone` must match. There are none only if the usual check is to be made.
pub(super) async fn of_zone<R: Runtime>(zone: &Name, pins: &DsPins, config: &Config) -> Result<Vec<Record>, Failure> {
    match pins {
        DsPins::Off => Ok(Vec::new()),
        DsPins::LookedUp { .. } => Ok(pins.of_zone(zone, &look_up::<R>(zone, config).await?)),
        _ if pins.zone_of(zone) == Some(zone) => Ok(pins.of_zone(zone, &[])),
        _ => Err(Cause::NoPin(zone.clone()).into()),
    }
}

async fn look_up<R: Runtime>(zone: &Name, config: &Config) -> Result<Vec<Record>, Failure> {
    let mut config = Config::with_resolvers(config.resolvers.iter().copied());
    system::complete(&mut config).map_err(|error| describe(&error))?;
    let mut outcome = Err(Cause::Unvalidated(zone.clone()).into());
    for resolver in config.local_resolvers().copied().collect::<Vec<_>>() {
        outcome = ask::<R>(resolver, zone, &config).await;
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

async fn ask<R: Runtime>(resolver: SocketAddr, zone: &Name, config: &Config) -> Result<Vec<Record>, Failure> {
    let mut connection = Connection::<R>::open(&resolver.into(), None, config).await?;
    let response = connection.exchange(&ds_query(zone).encode_truncated(512)).await;
    connection.close().await;
    validated_ds(zone, &response?).map_err(|cause| Failure::at(resolver, cause))
}
