//! The text of the settings that only a server has.

use std::time::Duration;

use dso_tokio::Name;
use dso_tokio::dso_core::session::Keepalive;
use dso_tokio::dso_core::wire::NameError;
use dso_tokio::zone::secondary::Primary;

use crate::args::address::{DNS_PORT, Host, TLS_PORT};
use crate::args::number::between;

/// DSO counts milliseconds in 32 bits.
const MAX_SECONDS: u64 = u32::MAX as u64 / 1000;
const MAX_THREADS: u64 = 1024;

/// `ZONE=URL`.
pub(crate) fn follow(text: &str) -> Result<(Name, Primary), String> {
    let (zone, url) = text.split_once('=').ok_or("give a zone and its primary, as in example.com=tls://192.0.2.1")?;
    Ok((zone.parse().map_err(|error| format!("the zone is not a domain name: {error}"))?, primary(url)?))
}

/// `ZONE=INTERFACE`.
pub(crate) fn link(text: &str) -> Result<(Name, String), String> {
    let parts = text.rsplit_once('=').filter(|(_, interface)| !interface.is_empty());
    let (zone, interface) = parts.ok_or("give a zone and its link's interface, as in home.example.com=eth0")?;
    Ok((zone.parse().map_err(|error| format!("the zone is not a domain name: {error}"))?, interface.into()))
}

/// `user@example.com`, or the name that an SOA record has for that.
pub(crate) fn mailbox(text: &str) -> Result<Name, NameError> {
    text.split_once('@').map_or_else(|| text.parse(), |(user, domain)| domain.parse::<Name>()?.child(user))
}

pub(crate) fn primary(url: &str) -> Result<Primary, &'static str> {
    let (scheme, host) = url.split_once("://").unwrap_or_default();
    let host = host.strip_suffix('/').unwrap_or(host).parse::<Host>();
    match &*scheme.to_ascii_lowercase() {
        "tcp" => Ok(Primary::Tcp(host?.or_port(DNS_PORT))),
        "tls" => Ok(Primary::Tls(host?.or_port(TLS_PORT))),
        _ => Err("give a primary as tls://HOST[:PORT], or for cleartext as tcp://HOST[:PORT]"),
    }
}

pub(crate) fn inactivity_timeout(text: &str) -> Result<Duration, String> {
    between(0, MAX_SECONDS)(text).map(Duration::from_secs)
}

pub(crate) fn keepalive_interval(text: &str) -> Result<Duration, String> {
    between(Keepalive::MIN_INTERVAL.as_secs(), MAX_SECONDS)(text).map(Duration::from_secs)
}

pub(crate) fn lease(text: &str) -> Result<Duration, String> {
    between(1, u32::MAX.into())(text).map(Duration::from_secs)
}

pub(crate) fn ttl(text: &str) -> Result<u32, String> {
    between(0, i32::MAX as u64)(text)
}

pub(crate) fn label(text: &str) -> Result<String, &'static str> {
    let is_label = (1..64).contains(&text.len()) && !text.contains('.');
    if is_label { Ok(text.into()) } else { Err("give one label with no dot, such as www or _ssh") }
}

pub(crate) fn threads(text: &str) -> Result<usize, String> {
    between(1, MAX_THREADS)(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_primary_has_the_port_of_its_scheme() {
        for (url, expected) in [
            ("tcp://192.0.2.1", "tcp://192.0.2.1:53"),
            ("TLS://ns.example.com/", "tls://ns.example.com:853"),
            ("tls://[::1]:8853", "tls://[::1]:8853"),
        ] {
            assert_eq!(primary(url).unwrap().to_string(), expected);
        }
        for url in ["", "192.0.2.1", "udp://192.0.2.1", "tls://", "tls://ns:0", "tls://ns/path"] {
            assert!(primary(url).is_err(), "{url}");
        }
    }
}
