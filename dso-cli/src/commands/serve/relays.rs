//! The zones that a server relays.

use std::net::SocketAddr;
use std::str::FromStr;

use dso_tokio::source::Route;
use dso_tokio::zone::Rule;
use dso_tokio::zone::secondary::Primary;
use dso_tokio::{ClientConfig, Endpoint, Name, Relay, Trust};

use super::settings::{Settings, parse};
use crate::error::{Context, Result};

/// Where a relay subscribes.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Upstream {
    Discovered,
    Named(Endpoint),
}

/// The relays that a server is to have. Nothing has been sent yet.
pub(super) struct Plan {
    /// Zones share a relay, and so its connections, if they have the same upstream and the same clients.
    groups: Vec<(Upstream, Vec<Name>)>,
    trust: Option<Trust>,
}

/// `ZONE[=URL]`.
pub(super) fn parse(text: &str) -> std::result::Result<(Name, Upstream), String> {
    let (zone, upstream) = match text.split_once('=') {
        Some((zone, url)) => (zone, url.parse()?),
        None if text.contains("://") => return Err("give the zone first, as in example.com=tls://192.0.2.1".into()),
        None => (text, Upstream::Discovered),
    };
    Ok((zone.parse().map_err(|error| format!("the zone is not a domain name: {error}"))?, upstream))
}

impl FromStr for Upstream {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let is_tls = text.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("tls://"));
        match parse::primary(text) {
            _ if text == "discover" => Ok(Self::Discovered),
            Ok(Primary::Tls(server)) => Ok(Self::Named(server)),
            Err(error) if is_tls => Err(error),
            _ => Err("give the upstream as tls://HOST[:PORT], or `discover` to find each name's server"),
        }
    }
}

impl Plan {
    pub(super) fn new(settings: &Settings) -> Result<Self> {
        let mut groups: Vec<(Upstream, Vec<Name>)> = Vec::new();
        for (origin, upstream) in settings.relayed() {
            let is_alike = |zones: &[Name]| rules(settings, &zones[0]) == rules(settings, origin);
            match groups.iter_mut().find(|(other, zones)| other == upstream && is_alike(zones)) {
                Some((_, zones)) => zones.push(origin.clone()),
                None => groups.push((upstream.clone(), vec![origin.clone()])),
            }
        }
        let is_local = settings.listeners().iter().flatten().map(SocketAddr::ip).all(|address| address.is_loopback());
        let is_open = |(origin, _): (&Name, _)| origin.is_root() && rules(settings, origin).contains(&Rule::ANY);
        if !is_local && settings.relayed().any(is_open) {
            tracing::warn!(
                "relaying every name for anyone makes an open resolver; name its clients with --allow-query"
            );
        }
        Ok(Self { trust: (!groups.is_empty()).then(|| settings.tls.trust()).transpose()?, groups })
    }

    pub(super) fn start(self, settings: &Settings) -> Result<(Vec<Relay>, Vec<Route>)> {
        let Some(trust) = self.trust else { return Ok(Default::default()) };
        let start = |(upstream, zones): (Upstream, Vec<Name>)| {
            let mut config = ClientConfig::with_resolvers(settings.resolvers.clone());
            if let Upstream::Named(server) = upstream {
                config.server = Some(server);
            }
            let from = config.server.as_ref().map_or("the servers that are discovered".into(), Endpoint::to_string);
            zones.iter().for_each(|origin| tracing::info!("relaying {origin:#} from {from}"));
            let relay = Relay::with_limits(zones.clone(), config, trust.clone(), settings.limits.relay.clone())
                .context("cannot start relaying")?;
            let admits = settings.admits_to_all(zones[..1].to_vec());
            Ok((relay.clone(), Route::new(zones, relay).only_for(admits)))
        };
        self.groups.into_iter().map(start).collect()
    }
}

fn rules<'a>(settings: &'a Settings, origin: &Name) -> &'a [Rule] {
    settings.access.zones.get(origin).and_then(|own| own.query.as_ref()).unwrap_or(&settings.access.query)
}
