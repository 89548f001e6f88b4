//! The settings of a server that hosts register their services with.

use std::collections::BTreeSet;
use std::str::FromStr;
use std::time::Duration;

use dso_tokio::source::Zones;
use dso_tokio::zone::registrar::Config;
use dso_tokio::zone::{Rule, RuleError};
use dso_tokio::{Importer, Name, check_interfaces};

use super::proxies::explain;
use super::settings::Settings;
use crate::error::{Error, Result};

#[derive(Debug, Default)]
pub(super) struct RegistrarSettings {
    pub(super) zones: Vec<Name>,
    pub(super) admitted: Vec<Admitted>,
    pub(super) check_neighbours: bool,
    pub(super) forbidden: Option<Vec<String>>,
    pub(super) min_ttl: Option<u32>,
    pub(super) max_ttl: Option<u32>,
    pub(super) max_key_lease: Option<Duration>,
    /// Each zone with an interface.
    pub(super) imports: Vec<(Name, String)>,
}

/// One value of `--allow-register`.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Admitted {
    Local,
    Rule(Rule),
}

impl FromStr for Admitted {
    type Err = RuleError;

    fn from_str(text: &str) -> std::result::Result<Self, RuleError> {
        if text.eq_ignore_ascii_case("local") { Ok(Self::Local) } else { text.parse().map(Self::Rule) }
    }
}

impl RegistrarSettings {
    pub(super) fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.admitted.iter().filter_map(|it| if let Admitted::Rule(rule) = it { Some(rule) } else { None })
    }
}

impl Settings {
    pub(super) fn registrar_config(&self) -> Result<Config> {
        let (own, server, mut config) = (&self.registrar, self.server_config()?, Config::default());
        let given = [("--allow-register", !own.admitted.is_empty()), ("--registrar-neighbours", own.check_neighbours)];
        if let Some((flag, _)) = given.into_iter().find(|&(_, is_given)| is_given && own.zones.is_empty()) {
            return Err(Error::Usage(format!("{flag} has no use without a zone for --registrar")));
        }
        config.zones = own.zones.clone();
        config.local = own.admitted.is_empty() || own.admitted.contains(&Admitted::Local);
        if own.check_neighbours && !config.local {
            return Err(Error::usage("--registrar-neighbours checks local hosts only; add --allow-register local"));
        }
        (config.allow, config.check_neighbours) = (own.rules().cloned().collect(), own.check_neighbours);
        config.forbidden = own.forbidden.clone().unwrap_or(config.forbidden);
        config.hostname = self.hostname.clone();
        (config.min_lease, config.max_lease) = (server.min_lease, server.max_lease);
        config.max_key_lease = own.max_key_lease.unwrap_or(config.max_key_lease);
        config.min_ttl = own.min_ttl.unwrap_or(config.min_ttl.min(own.max_ttl.unwrap_or(u32::MAX)));
        config.max_ttl = own.max_ttl.unwrap_or(config.max_ttl.max(config.min_ttl));
        if config.min_ttl > config.max_ttl {
            return Err(Error::usage("--registrar-min-ttl is above --registrar-max-ttl"));
        }
        config.limits = self.limits.registrar;
        Ok(config)
    }

    pub(super) fn check_imports(&self) -> Result {
        for (zone, interface) in &self.registrar.imports {
            let remedy = if !self.registrar.zones.contains(zone) {
                "give it to --registrar too"
            } else if self.followed().any(|(origin, _)| origin == zone) {
                "it is followed, and only a primary can change it"
            } else {
                check_interfaces(std::slice::from_ref(interface)).map_err(Error::failed)?;
                continue;
            };
            return Err(Error::Usage(format!("cannot import into the zone {zone:#}: {remedy}")));
        }
        Ok(())
    }

    pub(super) fn start_imports(&self, zones: &Zones) -> Result<Vec<Importer>> {
        let start = |(zone, interface): &(Name, String)| {
            tracing::info!("importing the services of {interface} into {zone:#}");
            Importer::new(interface, zones, zone.clone(), self.limits.proxy.mdns.clone())
                .map_err(|error| explain(interface, error))
        };
        BTreeSet::from_iter(&self.registrar.imports).into_iter().map(start).collect()
    }
}
