//! Addresses and host names, with ports that may be left out.

use std::net::SocketAddr;
use std::str::FromStr;

use dso_tokio::{Endpoint, Name};

pub(crate) const DNS_PORT: u16 = 53;
pub(crate) const TLS_PORT: u16 = 853;
pub(crate) const LLQ_PORT: u16 = 5352;

/// `HOST[:PORT]`, whose default port is known only once the transport is.
#[derive(Clone, Debug)]
pub(crate) struct Host {
    /// Its port is zero if none was given.
    endpoint: Endpoint,
}

impl Host {
    pub(crate) fn or_port(&self, default: u16) -> Endpoint {
        let mut endpoint = self.endpoint.clone();
        match &mut endpoint {
            Endpoint::Address(address) if address.port() == 0 => address.set_port(default),
            Endpoint::Named(_, port @ 0) => *port = default,
            _ => {}
        }
        endpoint
    }
}

impl FromStr for Host {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORMS: &str = "give a host name or an address, as in ns.example.com, 192.0.2.1:8853 or [::1]:8853";
        let address = |host: &str, port| format!("{host}:{port}").parse().map(Endpoint::Address).ok();
        if let Some(endpoint) = address(text, 0).or_else(|| address(&format!("[{text}]"), 0)) {
            return Ok(Self { endpoint });
        }
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => {
                (host, port.parse().ok().filter(|&port| port != 0).ok_or("a port is a number from 1 to 65535")?)
            }
            _ => (text, 0),
        };
        let endpoint = address(host, port).or_else(|| Some(Endpoint::Named(host_name(host)?, port)));
        Ok(Self { endpoint: endpoint.ok_or(FORMS)? })
    }
}

/// `ADDR[:PORT]` of a resolver.
pub(crate) fn resolver(text: &str) -> Result<SocketAddr, &'static str> {
    match text.parse().map(|host: Host| host.or_port(DNS_PORT)) {
        Ok(Endpoint::Address(address)) => Ok(address),
        _ => Err("give an IP address, with or without a port, as in 192.0.2.53 or [::1]:5300"),
    }
}

/// `ADDR:PORT` to listen on.
pub(crate) fn listener(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse().map_err(|_| "give an IP address and a port, as in 127.0.0.1:5300 or [::]:853")
}

/// Almost any text is a domain name, but a URL or a mistyped address is not worth a look-up.
fn host_name(text: &str) -> Option<Name> {
    let is_numeric = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    text.parse().ok().filter(|_| !is_numeric && !text.contains([':', '/', '[', ']', '@', ' ']))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_may_be_left_out() {
        for (text, expected) in [
            ("192.0.2.1", "192.0.2.1:853"),
            ("192.0.2.1:1", "192.0.2.1:1"),
            ("::1", "[::1]:853"),
            ("::1:53", "[::1:53]:853"),
            ("[::1]", "[::1]:853"),
            ("[::1]:53", "[::1]:53"),
            ("fe80::1%2", "[fe80::1%2]:853"),
            ("ns.example.com.", "ns.example.com:853"),
            ("localhost:8853", "localhost:8853"),
        ] {
            assert_eq!(text.parse::<Host>().unwrap().or_port(TLS_PORT).to_string(), expected);
        }
    }

    #[test]
    fn near_misses_are_not_host_names() {
        for text in ["", ":53", "ns:", "ns:0", "ns:65536", "ns:dns", "192.0.2.256", "[::1", "tls://ns:853", "a..b"] {
            assert!(text.parse::<Host>().is_err(), "{text}");
        }
    }
}
