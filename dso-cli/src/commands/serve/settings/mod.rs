//! All that a server is told, as plain data, and the checks that it fits together.

pub(super) mod parse;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use dso_tokio::dso_core::session::Keepalive;
use dso_tokio::source::Caller;
use dso_tokio::zone::secondary::Primary;
use dso_tokio::zone::{self, Access, Rule};
use dso_tokio::{Name, ServerConfig};

use super::config::ConfigFile;
use super::credentials::Credentials;
use super::proxies::{Proxied, ProxySettings};
use super::registrar::RegistrarSettings;
use super::relays::Upstream;
use crate::args::limit::ServeLimits;
use crate::args::{TlsArgs, ZoneArg};
use crate::error::{Error, Result};

/// Where a setting is absent or empty, its default applies.
#[derive(Debug, Default)]
pub(super) struct Settings {
    pub(super) config: Option<ConfigFile>,
    /// The zone files on the command line, whose origins may be unknown until they are loaded.
    pub(super) files: Vec<ZoneArg>,
    pub(super) zones: BTreeMap<Name, ZoneSettings>,
    pub(super) listen: Vec<SocketAddr>,
    pub(super) listen_tls: Vec<SocketAddr>,
    pub(super) metrics: Option<SocketAddr>,
    pub(super) credentials: Credentials,
    /// The rules. The keys are in the files of `credentials`.
    pub(super) access: Access,
    pub(super) state_dir: Option<PathBuf>,
    pub(super) in_memory: bool,
    pub(super) notify: Vec<SocketAddr>,
    pub(super) follow_key: Option<Name>,
    /// How other servers are looked up.
    pub(super) resolvers: Vec<SocketAddr>,
    /// How other servers are authenticated.
    pub(super) tls: TlsArgs,
    pub(super) hostname: Option<Name>,
    pub(super) proxy: ProxySettings,
    pub(super) registrar: RegistrarSettings,
    pub(super) inactivity_timeout: Option<Duration>,
    pub(super) keepalive_interval: Option<Duration>,
    pub(super) min_lease: Option<Duration>,
    pub(super) max_lease: Option<Duration>,
    pub(super) collective_removes: bool,
    pub(super) limits: ServeLimits,
    pub(super) threads: Option<usize>,
}

/// What is said of one zone by its origin.
#[derive(Debug, Default)]
pub(super) struct ZoneSettings {
    pub(super) file: Option<PathBuf>,
    pub(super) primaries: Vec<Primary>,
    pub(super) relay: Option<Upstream>,
    pub(super) proxy: Option<Proxied>,
    /// In place of the server's, as is `notify`.
    pub(super) follow_key: Option<Name>,
    pub(super) notify: Option<Vec<SocketAddr>>,
}

impl Settings {
    /// Refuses what cannot work or would lose data unawares, and warns of what is unwise.
    pub(super) fn check(&self) -> Result {
        if self.files.is_empty() && self.zones.is_empty() {
            return Err(Error::usage(
                "there is nothing to serve; name a zone file, a zone to --follow, --relay or --proxy, or a --config with zones",
            ));
        }
        if self.credentials.client_ca.is_none()
            && let Some(rule) = self.access.rules().chain(self.registrar.rules()).find(|rule| rule.needs_certificate())
        {
            return Err(Error::Usage(format!(
                "no client can meet the rule {rule}; name an authority with --client-ca"
            )));
        }
        if self.follow_key.is_some() && self.followed().next().is_none() {
            return Err(Error::usage("--follow-key has no use without a zone to --follow"));
        }
        self.check_memory()?;
        self.warn_of_idle_flags();
        for rule in self.transfer_rules().filter(|rule| !rule.is_fit_for_transfer()) {
            tracing::warn!(
                "the transfer rule {rule} is weaker than RFC 9103 asks; use cert:NAME, or an address with +key:NAME"
            );
        }
        Ok(())
    }

    /// The addresses for plain DNS, and those for TLS.
    pub(super) fn listeners(&self) -> [Vec<SocketAddr>; 2] {
        [(&self.listen, 5300), (&self.listen_tls, 8853)].map(|(given, port)| {
            if given.is_empty() { vec![(Ipv4Addr::LOCALHOST, port).into()] } else { given.clone() }
        })
    }

    pub(super) fn followed(&self) -> impl Iterator<Item = (&Name, &ZoneSettings)> {
        self.zones.iter().filter(|(_, zone)| !zone.primaries.is_empty())
    }

    pub(super) fn relayed(&self) -> impl Iterator<Item = (&Name, &Upstream)> {
        self.zones.iter().filter_map(|(origin, zone)| Some((origin, zone.relay.as_ref()?)))
    }

    pub(super) fn proxied(&self) -> impl Iterator<Item = (&Name, &Proxied)> {
        self.zones.iter().filter_map(|(origin, zone)| Some((origin, zone.proxy.as_ref()?)))
    }

    /// Whether a client may query every one of these zones, whose source is not the zones'.
    pub(super) fn admits_to_all(&self, origins: Vec<Name>) -> impl Fn(&Caller) -> bool + use<> {
        let access = self.access.clone();
        move |caller| {
            let client = zone::Caller::new(caller.address().ip(), caller.transport());
            origins
                .iter()
                .all(|origin| access.lets_query(origin, &client.with_certified_names(caller.certified_names())))
        }
    }

    /// The server's own name. By default it is the machine's, and if that is one label, in the parent of `zone`.
    pub(super) fn hostname_beside(&self, zone: &Name) -> Result<Name> {
        if let Some(name) = &self.hostname {
            return Ok(name.clone());
        }
        let own = nix::unistd::gethostname().ok().and_then(|name| name.to_str()?.parse::<Name>().ok());
        let name =
            own.and_then(|own| if own.labels().count() > 1 { Some(own) } else { own.join(&zone.parent()?).ok() });
        let name = name.ok_or_else(|| Error::usage("this machine has no name that DNS can use; give --hostname"))?;
        tracing::warn!(
            "clients are told that this server is {name:#}; if that name does not lead here, give --hostname"
        );
        Ok(name)
    }

    /// Who is sent NOTIFY for a zone.
    pub(super) fn secondaries(&self, origin: &Name) -> &[SocketAddr] {
        self.zones.get(origin).and_then(|zone| zone.notify.as_ref()).unwrap_or(&self.notify)
    }

    /// Whether secondaries may see a serial of this zone that a restart takes back, with no warning at the start.
    pub(super) fn forgets_serials_unawares(&self, origin: &Name) -> bool {
        let own = self.access.zones.get(origin).and_then(|own| own.transfer.as_ref());
        !self.in_memory && self.state_dir.is_none() && !own.unwrap_or(&self.access.transfer).is_empty()
    }

    pub(super) fn server_config(&self) -> Result<ServerConfig> {
        let mut config = ServerConfig::default();
        config.min_lease = self.min_lease.unwrap_or(config.min_lease.min(self.max_lease.unwrap_or(Duration::MAX)));
        config.max_lease = self.max_lease.unwrap_or(config.max_lease.max(config.min_lease));
        if config.min_lease > config.max_lease {
            return Err(Error::usage("--min-lease is above --max-lease"));
        }
        config.keepalive = Keepalive::new(
            self.inactivity_timeout.unwrap_or(config.keepalive.inactivity_timeout()),
            self.keepalive_interval.unwrap_or(config.keepalive.interval()),
        );
        config.collective_removes = self.collective_removes;
        config.limits = self.limits.server.clone();
        Ok(config)
    }

    /// These do no harm, and a configuration that several servers share may have them, so they are no error.
    fn warn_of_idle_flags(&self) {
        let (proxy, registrar, tls) = (&self.proxy, &self.registrar, &self.tls);
        let warn = |is_needed: bool, need: &str, flags: &[(&str, bool)]| {
            for (flag, _) in flags.iter().filter(|(_, is_given)| *is_given && !is_needed) {
                tracing::warn!("{flag} has no effect without {need}");
            }
        };
        let for_upstream = [
            ("--ca", tls.ca.is_some()),
            ("--pin", !tls.pin.is_empty()),
            ("--ds", tls.ds.is_some()),
            ("--ds-lookup", tls.ds_lookup),
            ("--insecure", tls.insecure),
            ("--tls-name", tls.tls_name.is_some()),
            ("--client-cert", tls.client_cert.is_some()),
        ];
        let has_upstream = self.followed().next().is_some() || self.relayed().next().is_some();
        warn(
            has_upstream,
            "--follow or --relay; the server's own TLS has --cert, --key and --client-ca",
            &for_upstream,
        );
        let for_proxy = [
            ("--proxy-mailbox", proxy.mailbox.is_some()),
            ("--proxy-fellow", !proxy.fellows.is_empty()),
            ("--proxy-browse", !proxy.browse.is_empty()),
            ("--proxy-realm", !proxy.realm.is_empty()),
            ("--proxy-unusable", proxy.offer_unusable),
        ];
        warn(self.proxied().next().is_some(), "--proxy", &for_proxy);
        let for_registrar = [
            ("--registrar-forbid", registrar.forbidden.is_some()),
            ("--registrar-min-ttl", registrar.min_ttl.is_some()),
            ("--registrar-max-ttl", registrar.max_ttl.is_some()),
            ("--max-key-lease", registrar.max_key_lease.is_some()),
        ];
        warn(!registrar.zones.is_empty(), "--registrar", &for_registrar);
        let is_named = self.proxied().next().is_some() || !registrar.zones.is_empty();
        warn(is_named, "--proxy or --registrar", &[("--hostname", self.hostname.is_some())]);
        let for_transfers = [("--cleartext-transfer", self.access.cleartext_transfer)];
        warn(self.transfer_rules().next().is_some(), "--allow-transfer", &for_transfers);
    }

    /// Transfers alone need no consent to forgetting, since all that they give away is in the files.
    fn check_memory(&self) -> Result {
        match (&self.state_dir, self.in_memory) {
            (Some(_), true) => return Err(Error::usage("state-dir and in-memory exclude each other")),
            (Some(_), false) => return Ok(()),
            (None, _) => {}
        }
        let own_updates = self.access.zones.values().flat_map(|own| own.update.iter().flatten());
        let forgotten = if self.access.update.iter().chain(own_updates).next().is_some() {
            Some("updates")
        } else if !self.registrar.zones.is_empty() {
            Some("registrations")
        } else {
            self.followed().next().map(|_| "followed zones")
        };
        if let Some(what) = forgotten.filter(|_| !self.in_memory) {
            return Err(Error::Usage(format!(
                "{what} are forgotten when the server exits; keep them with --state-dir, or add --in-memory to accept that"
            )));
        }
        // The serials of a followed zone are its primary's.
        let is_primary = !self.files.is_empty() || self.zones.values().any(|zone| zone.file.is_some());
        if self.in_memory && is_primary && self.transfer_rules().next().is_some() {
            tracing::warn!("with --in-memory, serials will repeat after a restart, and secondaries may miss changes");
        }
        Ok(())
    }

    fn transfer_rules(&self) -> impl Iterator<Item = &Rule> {
        self.access.transfer.iter().chain(self.access.zones.values().flat_map(|own| own.transfer.iter().flatten()))
    }
}
