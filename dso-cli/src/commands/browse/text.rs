//! Instances as text, and events as a line each.

use std::net::IpAddr;

use anstyle::Style;
use dso_tokio::{Instance, Service};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::Event;
use crate::report::text::{clock, remark, status};
use crate::style::{ADDED, CHANGED, Palette, REMOVED, printable};

pub(super) struct TextView {
    palette: Palette,
    zone: TimeZone,
    service: Service,
    instances: usize,
}

impl TextView {
    pub(super) fn new(palette: Palette, service: Service) -> Self {
        Self { palette, zone: TimeZone::system(), service, instances: 0 }
    }

    pub(super) fn lines(&mut self, time: Timestamp, event: &Event) -> Vec<String> {
        let all = |instance| cells(instance, &self.service, usize::MAX);
        let line = match event {
            Event::Status(state) => status(self.palette, state, usize::MAX),
            Event::Up(instance) => {
                self.instances += 1;
                self.line(ADDED, '+', &all(instance))
            }
            Event::Change(instance) => self.line(CHANGED, '~', &all(instance)),
            Event::Down(instance) => {
                self.instances -= 1;
                self.line(REMOVED, '-', &all(instance)[..1])
            }
            Event::Warned => return Vec::new(),
            Event::Settled if self.instances > 0 => return Vec::new(),
            Event::Settled => remark(self.palette, &format!("{:#} has no instances", self.service.name())),
        };
        vec![format!("{}  {line}", clock(self.palette, &self.zone, time))]
    }

    fn line(&self, style: Style, sign: char, cells: &[String]) -> String {
        self.palette.paint(style, format_args!("{sign:>5}  {}", cells.join("  ").trim_end()))
    }
}

/// The name, the host, the port, the addresses and the keys, all fit to print.
pub(super) fn cells(instance: &Instance, browsed: &Service, max_addresses: usize) -> [String; 5] {
    let Instance { name, service, host, port, addresses, txt, peer, .. } = instance;
    let name = match (peer, service.domain()) {
        (Some(peer), _) => printable(&format!("{name} ({peer})")),
        (None, domain) if domain == browsed.domain() => printable(name),
        (None, domain) => format!("{} ({domain:#})", printable(name)),
    };
    let mut shown: Vec<_> = addresses.iter().take(max_addresses).map(IpAddr::to_string).collect();
    match addresses.len() - shown.len() {
        0 if shown.is_empty() => shown.push("-".into()),
        0 => {}
        more => shown.push(format!("+{more}")),
    }
    let pair = |(key, value): (&str, Option<&[u8]>)| match value {
        Some(value) => format!("{}={}", word(key.as_bytes()), word(value)),
        None => word(key.as_bytes()),
    };
    let keys: Vec<_> = txt.iter().map(pair).collect();
    [name, format!("{host:#}"), port.to_string(), shown.join(" "), keys.join(" ")]
}

/// In quotes, if it could not otherwise be told from its neighbours or would not be shown as it is.
fn word(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains([' ', '"']) && printable(text) == text => text.into(),
        Ok(text) => format!("{text:?}"),
        Err(_) => format!("\"{}\"", bytes.escape_ascii()),
    }
}
