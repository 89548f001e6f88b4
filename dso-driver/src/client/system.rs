//! The system's resolvers and hosts file.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6};
use std::path::PathBuf;
use std::time::Duration;

use dso_core::client::{Config, DsPins, Endpoint, Via};
use dso_core::{Name, Time};
use resolv_conf::ScopedIp;

const RESOLV_CONF: &str = "/etc/resolv.conf";
const HOSTS: &str = "/etc/hosts";
const DNS_PORT: u16 = 53;
/// The file is read again when a socket is about to be opened, but no more often than this.
const RECHECK: Duration = Duration::from_secs(2);

/// A client's default settings, with the resolvers and the hosts that the system has at this moment.
///
/// # Errors
///
/// If `/etc/resolv.conf` is there and cannot be read.
pub fn system_config() -> io::Result<Config> {
    let mut config = Config::default();
    complete(&mut config)?;
    Ok(config)
}

/// Fills in the system's resolvers and hosts, if the settings need resolvers and name none.
pub(crate) fn complete(config: &mut Config) -> io::Result<Option<ResolvConf>> {
    let has_address = matches!(config.server, Some(Endpoint::Address(_)));
    if !config.resolvers.is_empty() || has_address && !matches!(config.ds_pins, DsPins::LookedUp { .. }) {
        return Ok(None);
    }
    let file = ResolvConf { path: RESOLV_CONF.into(), next_read: Time::ZERO };
    config.resolvers = file.read()?;
    config.hosts.extend(hosts_in(&std::fs::read(HOSTS).unwrap_or_default()));
    Ok(Some(file))
}

/// The system's search domains. As in the C library, `LOCALDOMAIN` takes the place of the file's.
pub(crate) fn search_domains() -> Vec<Name> {
    let listed = std::env::var("LOCALDOMAIN").unwrap_or_else(|_| {
        let (parsed, _) = resolv_conf::Config::parse_with_errors(&std::fs::read(RESOLV_CONF).unwrap_or_default());
        Vec::from_iter(parsed.get_last_search_or_domain().map(String::as_str)).join(" ")
    });
    listed.split_whitespace().filter_map(|domain| domain.parse().ok()).collect()
}

/// Settings for looking a name up once, with the resolvers of `config`.
pub(crate) fn for_lookups(config: &Config) -> Config {
    let mut lookups = Config::with_resolvers(config.resolvers.iter().copied());
    lookups.transports = vec![Via::Poll];
    lookups
}

pub(crate) struct ResolvConf {
    path: PathBuf,
    next_read: Time,
}

impl ResolvConf {
    /// The resolvers, unless they were read a moment ago or cannot be.
    pub(crate) fn read_again(&mut self, now: Time, regardless: bool) -> Option<Vec<SocketAddr>> {
        (regardless || now >= self.next_read).then(|| self.next_read = now + RECHECK)?;
        self.read().inspect_err(|error| tracing::warn!("{error}")).ok()
    }

    fn read(&self) -> io::Result<Vec<SocketAddr>> {
        let text = match std::fs::read(&self.path) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                return Err(io::Error::new(error.kind(), format!("cannot read {}: {error}", self.path.display())));
            }
            text => text.unwrap_or_default(),
        };
        // The C library passes over what it does not understand, and has this machine as its default.
        let (parsed, _) = resolv_conf::Config::parse_with_errors(&text);
        let resolvers: Vec<_> = parsed.nameservers.iter().map(socket_address).collect();
        Ok(if resolvers.is_empty() { vec![(Ipv4Addr::LOCALHOST, DNS_PORT).into()] } else { resolvers })
    }
}

fn socket_address(server: &ScopedIp) -> SocketAddr {
    match server {
        ScopedIp::V4(address) => (*address, DNS_PORT).into(),
        ScopedIp::V6(address, scope) => {
            let index = |scope: &str| scope.parse().ok().or_else(|| nix::net::if_::if_nametoindex(scope).ok());
            SocketAddrV6::new(*address, DNS_PORT, 0, scope.as_deref().and_then(index).unwrap_or(0)).into()
        }
    }
}

fn hosts_in(file: &[u8]) -> Vec<(Name, IpAddr)> {
    let mut hosts = Vec::new();
    for line in String::from_utf8_lossy(file).lines() {
        let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
        if let Some(Ok(address)) = words.next().map(str::parse::<IpAddr>) {
            hosts.extend(words.filter_map(|word| Some((word.parse().ok()?, address))));
        }
    }
    hosts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resolvers_are_read_again_as_the_file_changes() {
        let folder = tempfile::tempdir().unwrap();
        let mut file = ResolvConf { path: folder.path().join("resolv.conf"), next_read: Time::ZERO };
        let addresses = |texts: &[&str]| Some(texts.iter().map(|text| text.parse().unwrap()).collect::<Vec<_>>());
        assert_eq!(file.read_again(Time::ZERO, false), addresses(&["127.0.0.1:53"]));

        std::fs::write(&file.path, "# x\nnameserver 127.0.0.9\nnonsense\nnameserver fe80::1%7\n").unwrap();
        assert_eq!(file.read_again(Time::ZERO + RECHECK / 2, false), None);
        assert_eq!(file.read_again(Time::ZERO + RECHECK, false), addresses(&["127.0.0.9:53", "[fe80::1%7]:53"]));
    }

    #[test]
    fn hosts_have_aliases_and_comments() {
        let hosts = hosts_in(b"# 127.0.0.3 no\n127.0.0.2\tone two # three\r\nnonsense four\n::1 five");
        let hosts: Vec<_> = hosts.iter().map(|(name, address)| format!("{name} {address}")).collect();
        assert_eq!(hosts, ["one. 127.0.0.2", "two. 127.0.0.2", "five. ::1"]);
    }
}
