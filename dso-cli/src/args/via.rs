//! The transports that `--via` can name.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use dso_tokio::Via;
use dso_tokio::link::mdns;

use super::address::{DNS_PORT, LLQ_PORT, TLS_PORT};

/// A way of watching, as the command line knows it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transport {
    pub(crate) via: Via,
    /// The port of a server that is named without one.
    pub(crate) port: u16,
    name: &'static str,
    help: &'static str,
}

/// What a named server is asked for, unless `--via` says otherwise.
pub(crate) const DEFAULT: Transport = TRANSPORTS[0];

const TRANSPORTS: &[Transport] = &[
    Transport { via: Via::Push, port: TLS_PORT, name: "push", help: "DNS Push, over TLS" },
    Transport { via: Via::Llq, port: LLQ_PORT, name: "llq", help: "Long-Lived Queries, over UDP in cleartext" },
    Transport {
        via: Via::Poll,
        port: DNS_PORT,
        name: "poll",
        help: "Queries as the TTL runs out, in cleartext unless DS records pin the zone",
    },
    Transport { via: Via::Mdns, port: mdns::PORT, name: "mdns", help: "Multicast DNS, for names under local" },
];

pub(crate) fn parser() -> impl TypedValueParser<Value = Transport> {
    let find = |name: String| TRANSPORTS.iter().find(|it| it.name == name).copied().ok_or("no such transport");
    PossibleValuesParser::new(TRANSPORTS.iter().map(|it| PossibleValue::new(it.name).help(it.help))).try_map(find)
}
