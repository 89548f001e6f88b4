//! The text of the demonstration. It fits 80 columns, but for commands that are to be copied.

use std::time::Duration;

use dso_tokio::zone::text::Rdata;
use dso_tokio::{Record, Server, Update, Via};

use super::script::{ORIGIN, QUESTIONS, TTL};
use crate::style::{ADDED, FAINT, GOOD, Palette, REMOVED, STRONG, count, pad};

/// Where the columns of delays begin.
const TITLE_WIDTH: usize = 46;
const DELAY_WIDTH: usize = 11;

/// Each method gives the lines of one part.
pub(super) struct Page {
    pub(super) palette: Palette,
    pub(super) transports: Vec<Via>,
}

impl Page {
    pub(super) fn opening(&self, server: &Server) -> Vec<String> {
        let (dns, tls) = (server.addresses()[0], server.tls_addresses()[0]);
        let label = |text| self.palette.paint(FAINT, text);
        vec![
            self.palette.paint(STRONG, "DNS Push and LLQ, live on this machine"),
            String::new(),
            format!("  {}  {ORIGIN} on {dns} (DNS, LLQ) and {tls} (TLS)", label("server")),
            format!(
                "  {}  watches {}, with Push over TLS and with LLQ over UDP",
                label("client"),
                count(QUESTIONS.len(), "name")
            ),
            format!("  {}  run from sending an UPDATE to the client having the change", label("delays")),
        ]
    }

    pub(super) fn first_sets(&self, updates: &[Update]) -> Vec<String> {
        let mut lines =
            vec![String::new(), self.palette.paint(STRONG, "The client subscribes, and is sent what there is")];
        let records = updates.iter().flat_map(Update::added);
        lines.extend(records.map(|record| self.palette.paint(ADDED, row('+', record))));
        lines
    }

    /// A change, with its delay on each transport.
    pub(super) fn scene(&self, title: &str, update: &Update, delays: &[Duration]) -> Vec<String> {
        let added = update.added().iter().map(|record| self.palette.paint(ADDED, row('+', record)));
        let removed = update.removed().iter().map(|record| self.palette.paint(REMOVED, row('-', record)));
        [String::new(), self.with_delays(title, delays)].into_iter().chain(added).chain(removed).collect()
    }

    pub(super) fn closing(&self, changes: usize, medians: &[Duration]) -> Vec<String> {
        vec![
            String::new(),
            self.with_delays(&format!("The median of {}", count(changes, "change")), medians),
            format!("With this zone's TTL, a cache could have kept each old answer for {} minutes.", TTL / 60),
        ]
    }

    pub(super) fn hint(&self, program: &str) -> Vec<String> {
        vec![String::new(), format!("To make changes of your own: {program} demo --stay")]
    }

    pub(super) fn commands(&self, program: &str, server: &Server) -> Vec<String> {
        let (dns, tls, pin) = (server.addresses()[0], server.tls_addresses()[0], server.pin());
        let (host, port) = (dns.ip(), dns.port());
        let heading = |text| self.palette.paint(STRONG, text);
        let script = format!(r"server {host} {port}\nupdate add www.{ORIGIN} 60 A 192.0.2.4\nsend\n");
        vec![
            String::new(),
            heading("Your turn: watch a name in a second terminal, either way"),
            format!("  {program} watch www.{ORIGIN} @{tls} --pin {pin}"),
            format!("  {program} watch www.{ORIGIN} @{dns} --via llq"),
            String::new(),
            heading("Change it and query it from a third"),
            format!("  {program} update @{dns} add 'www.{ORIGIN} 60 A 192.0.2.3'"),
            format!("  printf '{script}' | nsupdate"),
            format!("  dig @{host} -p {port} +short www.{ORIGIN}"),
            String::new(),
            "The server stays up until Ctrl-C.".into(),
        ]
    }

    fn with_delays(&self, title: &str, delays: &[Duration]) -> String {
        let cells = self.transports.iter().zip(delays).map(|(via, delay)| {
            let delay = format!("{:.2} ms", delay.as_secs_f64() * 1000.0);
            let delay = self.palette.paint(GOOD, format_args!("{delay:>DELAY_WIDTH$}"));
            format!("{delay} {}", self.palette.paint(FAINT, via))
        });
        self.palette.paint(STRONG, pad(title, TITLE_WIDTH)) + &cells.collect::<String>()
    }
}

fn row(sign: char, record: &Record) -> String {
    format!("  {sign} {:#22} {:5} {:#}", record.name(), record.rtype(), Rdata(record))
}
