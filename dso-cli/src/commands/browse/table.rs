//! The instances as a table, for a terminal.

use std::collections::BTreeMap;

use dso_tokio::{Instance, Name, Service};
use unicode_width::UnicodeWidthStr;

use super::Event;
use super::text::cells;
use crate::report::State;
use crate::report::text::status;
use crate::screen::Size;
use crate::style::{FAINT, Palette, STRONG, clip, count, pad};

const HEADINGS: [&str; 5] = ["INSTANCE", "HOST", "PORT", "ADDRESSES", "TXT"];
const MAX_ADDRESSES: usize = 2;

pub(super) struct Table {
    palette: Palette,
    service: Service,
    state: Option<State>,
    is_settled: bool,
    rows: BTreeMap<(String, Name, Option<String>), [String; 5]>,
}

impl Table {
    pub(super) fn new(palette: Palette, service: Service) -> Self {
        Self { palette, service, state: None, is_settled: false, rows: BTreeMap::new() }
    }

    pub(super) fn apply(&mut self, event: Event) {
        // Names in the DNS are the same in any case of ASCII.
        let key = |it: &Instance| (it.name.to_ascii_lowercase(), it.service.domain().clone(), it.peer.clone());
        match event {
            Event::Status(state) => self.state = Some(state),
            Event::Up(instance) | Event::Change(instance) => {
                self.rows.insert(key(&instance), cells(&instance, &self.service, MAX_ADDRESSES));
            }
            Event::Down(instance) => _ = self.rows.remove(&key(&instance)),
            Event::Settled => self.is_settled = true,
            Event::Warned => {}
        }
    }

    pub(super) fn lines(&self, size: Size) -> Vec<String> {
        let fit = |style, text: &str| self.palette.paint(style, clip(text, size.columns));
        let summary = match self.rows.len() {
            0 if !self.is_settled => "looking".into(),
            instances => count(instances, "instance"),
        };
        let mut lines = vec![fit(STRONG, &format!("{:#}  {summary}", self.service.name()))];
        lines.extend(self.state.iter().map(|state| status(self.palette, state, size.columns)));
        if !self.rows.is_empty() {
            let room = size.rows.saturating_sub(lines.len() + 2);
            let shown = if self.rows.len() <= room { self.rows.len() } else { room.saturating_sub(1) };
            let headings = HEADINGS.map(String::from);
            let rows = align([&headings].into_iter().chain(self.rows.values().take(shown)).collect(), size.columns);
            lines.extend([String::new(), fit(FAINT, &rows[0])]);
            lines.extend(rows[1..].iter().map(|row| clip(row, size.columns)));
            if shown < self.rows.len() {
                lines.push(fit(FAINT, &format!("and {} more; a pipe or --json gets all", self.rows.len() - shown)));
            }
        }
        lines.truncate(size.rows);
        lines
    }
}

/// No column but the last gets more than a third of the width, so that one long name does not push the rest out.
fn align(rows: Vec<&[String; 5]>, columns: usize) -> Vec<String> {
    let widths = [0, 1, 2, 3].map(|at| rows.iter().map(|row| row[at].width()).max().unwrap_or(0).min(columns / 3));
    let join = |[first @ .., last]: &[String; 5]| {
        let padded: String = first.iter().zip(widths).map(|(cell, width)| pad(&clip(cell, width), width + 2)).collect();
        format!("{padded}{last}").trim_end().to_owned()
    };
    rows.into_iter().map(join).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_lines_up_and_fits_the_screen() {
        let domain: Name = "example.com".parse().unwrap();
        let mut table = Table::new(Palette { coloured: false }, Service::new("_ipp._tcp", domain.clone()).unwrap());
        let size = Size { columns: 44, rows: 6 };
        assert_eq!(table.lines(size), ["_ipp._tcp.example.com.  looking"]);
        for (key, name) in [("a", "印刷"), ("b", "The printer in the hall"), ("c", "C"), ("d", "D")] {
            table
                .rows
                .insert((key.into(), domain.clone(), None), [name, "p1.", "631", "::1", "rp=queue1"].map(String::from));
        }
        assert_eq!(
            table.lines(size),
            [
                "_ipp._tcp.example.com.  4 instances",
                "",
                "INSTANCE        HOST  PORT  ADDRESSES  TXT",
                "印刷            p1.   631   ::1        rp=q…",
                "The printer i…  p1.   631   ::1        rp=q…",
                "and 2 more; a pipe or --json gets all",
            ]
        );
        for (columns, rows) in (0..50).flat_map(|columns| (0..9).map(move |rows| (columns, rows))) {
            let lines = table.lines(Size { columns, rows });
            assert!(lines.len() <= rows && lines.iter().all(|line| line.width() <= columns), "{lines:?}");
        }
    }
}
