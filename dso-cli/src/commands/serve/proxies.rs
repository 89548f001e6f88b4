//! The links that a server is the Discovery Proxy of.

use std::collections::BTreeMap;

use dso_tokio::link::proxy::{Config, ConfigError};
use dso_tokio::source::Route;
use dso_tokio::{LinkError, Name, Proxy, Subnet, check_interfaces};

use super::settings::Settings;
use crate::error::{Error, Result};

/// Each with the name of its interface.
pub(super) type Proxies = Vec<(String, Proxy)>;

/// What holds for all proxied links.
#[derive(Debug, Default)]
pub(super) struct ProxySettings {
    pub(super) mailbox: Option<Name>,
    pub(super) fellows: Vec<Name>,
    pub(super) browse: Vec<Name>,
    pub(super) offer_unusable: bool,
    pub(super) realm: Vec<Subnet>,
}

/// What a zone is to its link.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Proxied {
    pub(super) interface: String,
    pub(super) is_for_hosts: bool,
}

/// The settings of each proxy, by its interface. Nothing has been sent yet.
pub(super) struct Plan(BTreeMap<String, Config>);

impl Plan {
    pub(super) fn new(settings: &Settings) -> Result<Self> {
        let mut links = BTreeMap::<String, Config>::new();
        let Some((first, _)) = settings.proxied().find(|(zone, _)| !zone.is_reverse()).or(settings.proxied().next())
        else {
            return Ok(Self(links));
        };
        let hostname = settings.hostname_beside(first)?;
        for (zone, Proxied { interface, is_for_hosts }) in settings.proxied() {
            let config = links.entry(interface.clone()).or_insert_with(|| template(settings, &hostname));
            if !is_for_hosts {
                config.zones.push(zone.clone());
            } else if let Some(other) = config.hosts.replace(zone.clone()) {
                return Err(Error::Usage(format!(
                    "{other:#} and {zone:#} are both for the hosts of {interface}; keep one"
                )));
            }
        }
        for (interface, config) in &links {
            config.check().map_err(|error| explain(interface, error.into()))?;
            // Another link's zone is no better a place for the server's name.
            let mut foreign = config.clone();
            foreign.zones.extend(settings.proxied().map(|(zone, _)| zone.clone()));
            foreign.check().map_err(|error| explain(interface, error.into()))?;
        }
        check_interfaces(&Vec::from_iter(links.keys().cloned())).map_err(Error::failed)?;
        Ok(Self(links))
    }

    pub(super) fn start(self, settings: &Settings) -> Result<(Proxies, Vec<Route>)> {
        let (mut proxies, mut routes) = (Vec::new(), Vec::new());
        for (interface, config) in self.0 {
            let proxy = Proxy::new(&interface, config.clone()).map_err(|error| explain(&interface, error))?;
            config.origins().for_each(|zone| tracing::info!("proxying {zone:#} for the link of {interface}"));
            let origins = Vec::from_iter(config.origins().cloned());
            routes.push(Route::new(origins.clone(), proxy.clone()).only_for(settings.admits_to_all(origins)));
            proxies.push((interface, proxy));
        }
        Ok((proxies, routes))
    }
}

fn template(settings: &Settings, hostname: &Name) -> Config {
    let (own, mut config) = (&settings.proxy, Config::new(Name::root(), hostname.clone()));
    (config.zones, config.mailbox, config.fellows) = (Vec::new(), own.mailbox.clone(), own.fellows.clone());
    (config.browse, config.suppress_unusable, config.realm) =
        (own.browse.clone(), !own.offer_unusable, own.realm.clone());
    config.limits = settings.limits.proxy.clone();
    config
}

pub(super) fn explain(interface: &str, error: LinkError) -> Error {
    match error {
        LinkError::Config(ConfigError::NoZone) => {
            Error::Usage(format!("{error}; add one, as in --proxy home.example.com={interface}"))
        }
        LinkError::Config(ConfigError::ServerInZone { .. }) => {
            Error::Usage(format!("{error}; give --hostname a name outside it"))
        }
        LinkError::Config(_) => Error::usage(error),
        _ => Error::of_link(error),
    }
}
