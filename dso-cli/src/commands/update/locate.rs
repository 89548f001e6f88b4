//! Finding the zone that an UPDATE is for, and its primary, by asking for SOA records.

use std::slice;

use dso_tokio::zone::ZoneSearch;
use dso_tokio::{Cause, ClientConfig, Name, system_config};

use crate::error::{Error, Result};
use crate::remote::Remote;

pub(super) struct Zone {
    pub(super) apex: Name,
    pub(super) primary: Name,
}

/// Asks each resolver in turn about the zone that was `named`, or else that of `names`. `remedy` is for when none can tell.
pub(super) async fn through_resolvers(
    config: &ClientConfig,
    named: Option<&Name>,
    names: &[Name],
    remedy: &str,
) -> Result<Zone> {
    let resolvers = match config.resolvers.is_empty() {
        true => system_config().map_err(Error::failed)?.resolvers,
        false => config.resolvers.clone(),
    };
    let mut outcome = Err(Error::advising("there is no resolver", Some(remedy)));
    for resolver in resolvers {
        outcome = match Remote::open(resolver.into(), None, config).await {
            Ok(mut remote) => {
                let zone = common_zone(&mut remote, named.map_or(names, slice::from_ref), remedy).await;
                remote.close().await;
                zone
            }
            Err(failure) => Err(Error::advising(format_args!("resolver {failure}"), Some(remedy))),
        };
        if !matches!(outcome, Err(Error::Failed(_))) {
            break;
        }
    }
    match (outcome?, named) {
        (zone, Some(named)) if zone.apex != *named => {
            Err(Error::Failed(format!("{named:#} is no zone, but a name in {:#}; correct --zone", zone.apex)))
        }
        (zone, _) => Ok(zone),
    }
}

/// The zone that all of `names` are in. `remedy` is for a server that cannot tell.
pub(super) async fn common_zone(remote: &mut Remote, names: &[Name], remedy: &str) -> Result<Zone> {
    let (first, others) = names.split_first().ok_or_else(|| Error::usage("there is no record"))?;
    let zone = zone_of(remote, first, remedy).await?;
    for name in others {
        let other = zone_of(remote, name, remedy).await?;
        if other.apex != zone.apex {
            let zones = format!("{first:#} is in the zone {:#} and {name:#} in {:#}", zone.apex, other.apex);
            return Err(Error::Usage(format!("{zones}; an UPDATE changes one zone, so send one for each")));
        }
    }
    Ok(zone)
}

async fn zone_of(remote: &mut Remote, name: &Name, remedy: &str) -> Result<Zone> {
    let mut search = ZoneSearch::new(name.clone());
    let answered = loop {
        match search.handle_response(&remote.query(search.question()).await?) {
            None => {}
            Some(Ok((apex, soa))) => return Ok(Zone { apex, primary: soa.mname }),
            Some(Err(Cause::Query(rcode))) => break rcode.to_string(),
            Some(Err(_)) => break "no SOA record".into(),
        }
    };
    Err(Error::Failed(format!("{} answered {answered} when asked for the zone of {name:#}; {remedy}", remote.server)))
}
