//! The command line.

use std::net::SocketAddr;
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum, value_parser};

use crate::{authorities, brokers};

/// Measures dso and its peers on loopback, and prints Markdown tables
#[derive(Parser)]
#[command(bin_name = "cargo bench -p dso-cli --bench peers --")]
pub(crate) struct Options {
    /// What to measure; by default everything
    parts: Vec<Part>,
    /// Leave the other servers out
    #[arg(long, value_name = "SERVER,...", value_delimiter = ',', value_parser = server)]
    only: Vec<&'static str>,
    /// Each figure is the median of this many runs
    #[arg(long, value_name = "N", default_value = "3")]
    runs: NonZeroUsize,
    /// The sizes of the fan-out, with a table for each
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "2000,10000")]
    pub(crate) subscribers: Vec<NonZeroUsize>,
    /// The least number of deliveries behind a figure of the fan-out
    #[arg(long, value_name = "N", default_value = "100000")]
    pub(crate) deliveries: NonZeroUsize,
    /// The size of the zone that takes queries and updates
    #[arg(long, value_name = "N", default_value = "1000000")]
    pub(crate) records: NonZeroU32,
    /// The number of unrelated subscriptions, and of records in the huge one
    #[arg(long, value_name = "N", default_value = "100000")]
    pub(crate) crowd: NonZeroU32,
    /// How long each rate or delay is measured, up to 20
    #[arg(long = "seconds", value_name = "S", default_value = "2", value_parser = seconds)]
    pub(crate) period: Duration,
    /// The TTL of the name that is polled, in seconds
    #[arg(long, value_name = "S", default_value = "5", value_parser = value_parser!(u32).range(1..=20))]
    pub(crate) ttl: u32,
    /// Measure this binary in place of the one just built
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_dso"), value_parser = path)]
    pub(crate) dso: PathBuf,
    /// Draw dso's cost beside the peers' as SVG
    #[arg(long, value_name = "FILE", value_parser = path)]
    pub(crate) chart: Option<PathBuf>,
    /// Be the floor, with these addresses for UPDATE and for TLS
    #[arg(long, hide = true, num_args = 2)]
    pub(crate) floor: Option<Vec<SocketAddr>>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Part {
    /// One change for many subscribers, beside nats-server, mosquitto and the floor
    Fanout,
    /// Loading a zone and answering from it, beside BIND, Knot and NSD
    Queries,
    /// Durable updates and a restart, beside BIND and Knot
    Updates,
    /// A change among unrelated subscriptions
    Unrelated,
    /// The delay of deliveries while other clients keep the server busy
    Delay,
    /// What a second worker thread adds
    Threads,
    /// The traffic and delay of Push and of polling
    Polling,
}

impl Options {
    pub(crate) fn runs(&self, part: Part) -> bool {
        self.parts.is_empty() || self.parts.contains(&part)
    }

    pub(crate) fn includes(&self, server: &str) -> bool {
        self.only.is_empty() || self.only.contains(&server)
    }

    /// Each of `cases` once in every run, so that a busy spell of the machine does not fall on one alone.
    pub(crate) fn turns<T: Copy>(&self, cases: &[T]) -> Vec<T> {
        cases.repeat(self.runs.get())
    }
}

fn server(name: &str) -> Result<&'static str, String> {
    let known = [&brokers::NAMES[..], &authorities::NAMES[1..]].concat();
    let found = known.iter().find(|known| known.eq_ignore_ascii_case(name));
    found.copied().ok_or_else(|| format!("the servers are {}", known.join(", ")))
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.1..=20.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected a number from 0.1 to 20")
}

/// Cargo runs a benchmark in its package's folder, but leaves the shell's own in `PWD`.
fn path(text: &str) -> std::io::Result<PathBuf> {
    std::path::absolute(PathBuf::from(std::env::var_os("PWD").unwrap_or_default()).join(text))
}
