//! Limits by name, as `--limit NAME=VALUE` sets them.

use std::time::Duration;

use dso_tokio::dso_core::wire::MAX_DATAGRAM;
use dso_tokio::link::proxy;
use dso_tokio::zone::registrar;
use dso_tokio::{ClientConfig, Limits, RelayLimits, zone};

use super::number::{between, scaled};
use crate::error::Error;

type Parsed<T = ()> = Result<T, String>;

/// Settings that have limits among them. Each name is written here, and nowhere else.
pub(crate) trait Limited: Default {
    fn fields(&mut self) -> Vec<Field<'_>>;

    /// Sets the limit `name` from text such as `1000`, `4MiB` or `10s`.
    fn set(&mut self, name: &str, value: &str) -> Parsed {
        if let Some(field) = self.fields().iter_mut().find(|field| field.name == name) {
            return (field.set)(value);
        }
        Err(format!("there is no such limit; give one of {}", self.names().join(", ")))
    }

    fn names(&mut self) -> Vec<&'static str> {
        self.fields().iter().map(|field| field.name).collect()
    }

    /// Of two settings for one limit, the later wins.
    fn with(mut self, settings: &[Setting]) -> Result<Self, Error> {
        settings.iter().try_for_each(|Setting { name, value }| self.set(name, value)).map_err(Error::Usage)?;
        Ok(self)
    }
}

/// `NAME=VALUE`.
#[derive(Clone, Debug)]
pub(crate) struct Setting {
    name: String,
    value: String,
}

impl Setting {
    /// Accepts only what a `T` can be set to.
    pub(crate) fn parse<T: Limited>(text: &str) -> Parsed<Self> {
        let (name, value) = text.split_once('=').unwrap_or((text, ""));
        T::default().set(name, value).map(|()| Self { name: name.into(), value: value.into() })
    }
}

pub(crate) struct Field<'a> {
    name: &'static str,
    set: Setter<'a>,
}

type Setter<'a> = Box<dyn FnMut(&str) -> Parsed + 'a>;

impl Limited for Limits {
    fn fields(&mut self) -> Vec<Field<'_>> {
        vec![
            field("connections", &mut self.connections, count),
            field("connections-per-address", &mut self.connections_per_address, count),
            field("subscriptions", &mut self.subscriptions, count),
            field("subscriptions-per-address", &mut self.subscriptions_per_address, count),
            field("subscriptions-per-connection", &mut self.subscriptions_per_connection, count),
            field("requests-per-connection", &mut self.requests_per_connection, count),
            field("backlog", &mut self.backlog, size),
            field("backlog-per-connection", &mut self.backlog_per_connection, size),
            field("llqs", &mut self.llqs, count),
            field("llqs-per-address", &mut self.llqs_per_address, count),
            field("llq-setups", &mut self.llq_setups, count),
            field("backlog-per-llq", &mut self.backlog_per_llq, size),
            field("udp-answer", &mut self.udp_answer, between(512, MAX_DATAGRAM as u64)),
            field("udp-rate", &mut self.udp_rate, between(0, u32::MAX.into())),
            field("handshake-timeout", &mut self.handshake_timeout, time),
            field("message-timeout", &mut self.message_timeout, time),
            field("source-timeout", &mut self.source_timeout, time),
        ]
    }
}

impl Limited for zone::Limits {
    fn fields(&mut self) -> Vec<Field<'_>> {
        vec![
            field("zone-records", &mut self.records, count),
            field("zone-bytes", &mut self.bytes, size),
            field("include-depth", &mut self.include_depth, between(0, u8::MAX.into())),
            field("journal", &mut self.journal, size),
        ]
    }
}

impl Limited for RelayLimits {
    fn fields(&mut self) -> Vec<Field<'_>> {
        vec![field("relay-questions", &mut self.questions, count), field("relay-queries", &mut self.queries, count)]
    }
}

impl Limited for ClientConfig {
    fn fields(&mut self) -> Vec<Field<'_>> {
        vec![field("records", &mut self.max_records, count), field("bytes", &mut self.max_bytes, size)]
    }
}

impl Limited for proxy::Limits {
    fn fields(&mut self) -> Vec<Field<'_>> {
        vec![
            field("proxy-questions", &mut self.questions, count),
            field("proxy-queries", &mut self.queries, count),
            field("mdns-cache", &mut self.mdns.cache_records, count),
            field("mdns-cache-bytes", &mut self.mdns.cache_bytes, size),
            field("mdns-rate", &mut self.mdns.query_rate, between(2, 100_000)),
        ]
    }
}

impl Limited for registrar::Limits {
    fn fields(&mut self) -> Vec<Field<'_>> {
        vec![
            field("registrations", &mut self.registrations, count),
            field("hosts-per-address", &mut self.hosts_per_address, count),
            field("services-per-host", &mut self.services_per_host, count),
            field("registration-bytes", &mut self.registration_bytes, size),
        ]
    }
}

/// All the limits of a server.
#[derive(Clone, Debug, Default)]
pub(crate) struct ServeLimits {
    pub(crate) server: Limits,
    pub(crate) zone: zone::Limits,
    pub(crate) relay: RelayLimits,
    pub(crate) proxy: proxy::Limits,
    pub(crate) registrar: registrar::Limits,
}

impl Limited for ServeLimits {
    fn fields(&mut self) -> Vec<Field<'_>> {
        [self.server.fields(), self.zone.fields(), self.relay.fields(), self.proxy.fields(), self.registrar.fields()]
            .into_iter()
            .flatten()
            .collect()
    }
}

fn field<'a, T>(name: &'static str, slot: &'a mut T, parse: impl Fn(&str) -> Parsed<T> + 'a) -> Field<'a> {
    Field { name, set: Box::new(move |text| parse(text).map(|value| *slot = value)) }
}

pub(crate) fn count<T: TryFrom<u64>>(text: &str) -> Parsed<T> {
    between(1, u32::MAX.into())(text)
}

fn size<T: TryFrom<u64>>(text: &str) -> Parsed<T> {
    let bytes = scaled(text, &[("", 1), ("B", 1), ("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30)]);
    let bytes = bytes.and_then(|bytes| T::try_from(bytes).ok());
    bytes.ok_or_else(|| "give a size above zero, in bytes or with KiB, MiB or GiB, such as 4MiB".into())
}

fn time(text: &str) -> Parsed<Duration> {
    let time = scaled(text, &[("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000)]).map(Duration::from_millis);
    let time = time.filter(|&time| time <= Duration::from_hours(24));
    time.ok_or_else(|| "give a time from 1ms to 24h, with ms, s, m or h, such as 10s".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_times_have_units() {
        assert_eq!(["7", "7B", "2KiB", "4MiB", "4GiB"].map(size), [7_u64, 7, 2048, 4 << 20, 4 << 30].map(Ok));
        assert_eq!(
            ["5ms", "10s", "2m", "24h"].map(|it| time(it).unwrap().as_millis()),
            [5, 10_000, 120_000, 86_400_000]
        );
        for text in ["", "0", "-1", "MiB", "4MB", "1.5GiB", "4 MiB", "99999999999GiB", "10s"] {
            assert!(size::<u64>(text).is_err(), "{text}");
        }
        for text in ["", "10", "0s", "25h", "4MiB"] {
            assert!(time(text).is_err(), "{text}");
        }
    }

    #[test]
    fn the_manual_gives_every_limit_with_its_default() {
        is_documented::<ServeLimits>();
        is_documented::<ClientConfig>();
    }

    fn is_documented<T: Limited + std::fmt::Debug>() {
        let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/limits.md")).unwrap();
        let mut documented = T::default();
        // The default for connections depends on the machine.
        for mut field in documented.fields().into_iter().filter(|field| field.name != "connections") {
            let row = manual.lines().find_map(|line| line.strip_prefix(&format!("| `{}` | ", field.name)));
            let (default, _) = row.and_then(|row| row.split_once(" |")).expect(field.name);
            (field.set)(&default.replace([',', ' '], "")).unwrap();
        }
        assert_eq!(format!("{documented:?}"), format!("{:?}", T::default()));
    }
}
