//! Finding the zone that an UPDATE is for, and its primary, by asking for SOA records.

use std::{iter, slice};

use dso_tokio::{ClientConfig, Name, Question, Rcode, Record, Type, system_config};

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
    let mut answered = "no SOA record".to_owned();
    // An alias brings its target's SOA record and a referral none, so for those the name above is asked about.
    for candidate in iter::successors(Some(name.clone()), Name::parent) {
        let response = remote.query(Question::new(candidate.clone(), Type::SOA)).await?;
        if response.answers.iter().any(|record| record.rtype() == Type::CNAME) {
            continue;
        }
        if !matches!(response.header.rcode, Rcode::NOERROR | Rcode::NXDOMAIN) {
            answered = response.header.rcode.to_string();
            break;
        }
        let records = response.answers.iter().chain(&response.authorities);
        if let Some(zone) = records.filter(|record| candidate.is_within(record.name())).find_map(Zone::from_soa) {
            return Ok(zone);
        }
    }
    Err(Error::Failed(format!("{} answered {answered} when asked for the zone of {name:#}; {remedy}", remote.server)))
}

impl Zone {
    fn from_soa(record: &Record) -> Option<Self> {
        Some(Self { primary: record.as_soa()?.mname, apex: record.name().clone() })
    }
}
