//! `--metrics`: the server's counters for Prometheus, and its readiness.

mod http;

use std::convert::Infallible;
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use dso_tokio::source::Zones;
use dso_tokio::zone::Zone;
use dso_tokio::{Importer, Limit, Name, Proxy, Relay, Server, Transport};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;

use self::http::Response;
use super::proxies::Proxies;
use super::start::Running;
use crate::error::{Error, Result, remedy_for_listening};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) struct Listener {
    socket: TcpListener,
    pub(super) address: SocketAddr,
}

/// Everything is read at the moment of a scrape, so the server does nothing for metrics but count.
#[derive(Debug)]
struct Subjects {
    server: Server,
    zones: Zones,
    origins: Vec<Name>,
    relays: Vec<Relay>,
    proxies: Proxies,
    importers: Vec<Importer>,
}

impl Listener {
    pub(super) fn bind(address: SocketAddr) -> Result<Self> {
        let bound = std::net::TcpListener::bind(address).and_then(|socket| {
            socket.set_nonblocking(true)?;
            Ok(Self { address: socket.local_addr()?, socket: socket.try_into()? })
        });
        bound.map_err(|error| {
            Error::advising(
                format_args!("cannot listen on {address} for --metrics: {error}"),
                remedy_for_listening(&error),
            )
        })
    }
}

pub(super) async fn serve(running: &Running) -> Infallible {
    let Some(listener) = &running.metrics else { return std::future::pending().await };
    let files = running.zones.files.iter().map(|(origin, _)| origin);
    let subjects = Arc::new(Subjects {
        server: running.server.clone(),
        zones: running.zones.source.clone(),
        origins: files.chain(running.settings.followed().map(|(origin, _)| origin)).cloned().collect(),
        relays: running.relays.clone(),
        proxies: running.proxies.clone(),
        importers: running.importers.clone(),
    });
    let page = move |path: &str| match path {
        "/metrics" => scrape(&subjects),
        "/healthz" => subjects.readiness(),
        _ => Response::text("404 Not Found", "there are /metrics and /healthz\n"),
    };
    http::serve(&listener.socket, page).await
}

fn scrape(subjects: &Arc<Subjects>) -> Response {
    let (mut registry, mut body) = (Registry::with_prefix("dso"), String::new());
    registry.register_collector(Box::new(subjects.clone()));
    match text::encode(&mut body, &registry) {
        Ok(()) => Response { status: "200 OK", content_type: OPEN_METRICS, body },
        Err(error) => Response::text("500 Internal Server Error", format!("{error}\n")),
    }
}

impl Subjects {
    fn readiness(&self) -> Response {
        let missing = self.origins.iter().filter(|origin| self.zones.zone(origin).is_none());
        match missing.map(|origin| format!("{origin} is not available\n")).collect::<String>() {
            lines if lines.is_empty() => Response::text("200 OK", "ready\n"),
            lines => Response::text("503 Service Unavailable", lines),
        }
    }

    fn encode_zones(&self, page: &mut Page<'_>) -> fmt::Result {
        let zones: Vec<_> = self.origins.iter().map(|origin| (origin, self.zones.zone(origin))).collect();
        let all = || zones.iter().map(|(origin, zone)| (origin.to_string(), *origin, zone.as_ref()));
        let present = |value: fn(&Zone) -> u64| all().filter_map(move |(label, _, zone)| Some((label, value(zone?))));

        let available = all().map(|(label, _, zone)| (label, zone.is_some().into()));
        page.family(Gauge, "zone_available", "Whether the zone is being served.", "zone", available)?;
        page.family(Gauge, "zone_serial", "The zone's serial.", "zone", present(|it| it.serial().into()))?;
        page.family(Gauge, "zone_records", "The zone's records.", "zone", present(|it| it.record_count() as u64))?;
        let failed = all().map(|(label, origin, _)| (label, self.zones.failed_refreshes(origin)));
        page.family(Counter, "zone_failed_refreshes", "Attempts at a primary that failed.", "zone", failed)?;
        page.one(Counter, "failed_commits", "Writes to the storage that failed.", self.zones.failed_commits())
    }
}

impl Collector for Subjects {
    fn encode(&self, encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let (Self { server, relays, proxies, .. }, mut page) = (self, Page(encoder));
        page.one(Gauge, "connections", "Open TCP and TLS connections.", server.connections() as u64)?;
        page.one(Gauge, "subscriptions", "Push subscriptions.", server.subscriptions() as u64)?;
        page.one(Gauge, "llqs", "Established LLQs.", server.llqs() as u64)?;
        let questions = relays.iter().map(|relay| relay.questions() as u64).sum();
        page.one(Gauge, "relay_questions", "Questions that relays subscribe to upstream.", questions)?;
        let by_link =
            |value: fn(&Proxy) -> usize| proxies.iter().map(move |(link, it)| (link.clone(), value(it) as u64));
        page.family(
            Gauge,
            "proxy_questions",
            "Questions that are asked of a link.",
            "link",
            by_link(Proxy::questions),
        )?;
        page.family(Gauge, "proxy_records", "Records that are cached of a link.", "link", by_link(Proxy::cached))?;
        page.one(Gauge, "registrations", "Hosts that hold a registered name.", self.zones.registrations() as u64)?;
        page.one(Counter, "changes", "Atomic changes that sources have published.", server.changes())?;

        let requests = [Transport::Udp, Transport::Tcp, Transport::Tls].map(|it| (label(it), server.requests(it)));
        page.family(Counter, "requests", "Queries, UPDATEs and other ordinary requests.", "transport", requests)?;
        let times = |limit| {
            let sources = relays.iter().map(|it| it.times_reached(limit));
            server.times_reached(limit)
                + self.zones.times_reached(limit)
                + self.importers.iter().map(|it| it.times_reached(limit)).sum::<u64>()
                + sources.chain(proxies.iter().map(|(_, it)| it.times_reached(limit))).sum::<u64>()
        };
        let reached = Limit::ALL.iter().map(|&limit| (label(limit), times(limit)));
        page.family(Counter, "limit_reached", "Times that a limit was reached.", "limit", reached)?;
        self.encode_zones(&mut page)
    }
}

struct Page<'a>(DescriptorEncoder<'a>);

impl Page<'_> {
    fn one(&mut self, kind: MetricType, name: &str, help: &str, value: u64) -> fmt::Result {
        sample(self.0.encode_descriptor(name, help, None, kind)?, kind, value)
    }

    fn family(
        &mut self,
        kind: MetricType,
        name: &str,
        help: &str,
        key: &str,
        values: impl IntoIterator<Item = (String, u64)>,
    ) -> fmt::Result {
        let mut family = self.0.encode_descriptor(name, help, None, kind)?;
        values.into_iter().try_for_each(|(label, value)| sample(family.encode_family(&[(key, label)])?, kind, value))
    }
}

fn sample(mut encoder: MetricEncoder<'_>, kind: MetricType, value: u64) -> fmt::Result {
    match kind {
        Counter => encoder.encode_counter::<NoLabelSet, _, u64>(&value, None),
        _ => encoder.encode_gauge(&value),
    }
}

/// A variant's name as a flag would spell it: `UdpRate` is `udp-rate`.
fn label(variant: impl fmt::Debug) -> String {
    let mut label = String::new();
    for letter in format!("{variant:?}").chars() {
        label.extend((letter.is_ascii_uppercase() && !label.is_empty()).then_some('-'));
        label.push(letter.to_ascii_lowercase());
    }
    label
}

#[cfg(test)]
mod tests {
    use dso_tokio::{Limits, RelayLimits, link, zone};

    use super::*;
    use crate::args::limit::Limited;

    #[test]
    fn every_limit_is_counted_under_the_name_that_sets_it() {
        let labels: Vec<_> = Limit::ALL.iter().map(label).collect();
        let mut uncounted = [
            Limits::default().names(),
            RelayLimits::default().names(),
            link::proxy::Limits::default().names(),
            zone::registrar::Limits::default().names(),
        ]
        .concat();
        uncounted.retain(|name| !labels.iter().any(|label| label == name));
        assert_eq!(uncounted, ["udp-answer", "mdns-cache-bytes"]);
    }
}
