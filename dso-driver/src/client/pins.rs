//! The pins for a single connection. A client that watches finds its own, in the core.

use std::net::SocketAddr;

use dso_core::client::{Cause, Config, DsPins, Failure};
use dso_core::wire::{Flags, Message};
use dso_core::{Name, Question, Rcode, Record, Type};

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
    // On a connection of its own, the ID has nothing to tell apart.
    let mut query = Message::query(1, Question::new(zone.clone(), Type::DS));
    query.header.flags |= Flags::AD;
    let mut connection = Connection::<R>::open(&resolver.into(), None, config).await?;
    let response = connection.exchange(&query.encode_truncated(512)).await;
    connection.close().await;
    let is_whole_answer = |it: &Message| it.questions == query.questions && !it.header.flags.contains(Flags::TC);
    let cause = match Message::decode(&response?).ok().filter(is_whole_answer) {
        Some(Message { header, .. }) if !matches!(header.rcode, Rcode::NOERROR | Rcode::NXDOMAIN) => {
            Cause::Query(header.rcode)
        }
        Some(response) if response.header.flags.contains(Flags::AD) => return Ok(response.answers),
        _ => Cause::Unvalidated(zone.clone()),
    };
    Err(Failure::at(resolver, cause))
}
