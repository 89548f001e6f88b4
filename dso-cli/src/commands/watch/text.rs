//! Events as aligned text, for people.

use anstyle::Style;
use dso_tokio::zone::text::Rdata;
use dso_tokio::{Name, Record, Type};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use unicode_width::UnicodeWidthStr;

use super::event::Event;
use crate::report::text::{clock, remark, status};
use crate::style::{ADDED, FAINT, Palette, REMOVED, pad};

pub(super) struct TextView {
    palette: Palette,
    zone: TimeZone,
    empty: String,
    /// Of the name, TTL and type. Lines that are printed cannot be moved, so these only ever grow.
    widths: [usize; 3],
}

impl TextView {
    pub(super) fn new(palette: Palette, name: &Name, rtype: Type) -> Self {
        let (empty, type_width) = match rtype {
            Type::ANY => (format!("{name:#} has no records"), "CNAME".len()),
            _ => (format!("{name:#} has no {rtype} records"), 0),
        };
        Self { palette, zone: TimeZone::system(), empty, widths: [0, "86400".len(), type_width] }
    }

    pub(super) fn lines(&mut self, time: Timestamp, events: &[Event<'_>]) -> Vec<String> {
        for event in events {
            if let Event::Add(record) | Event::Remove(record) = event {
                self.widths.iter_mut().zip(cells(record)).for_each(|(width, cell)| *width = cell.width().max(*width));
            }
        }
        let time = clock(self.palette, &self.zone, time);
        events.iter().map(|event| format!("{time}  {}", self.line(event))).collect()
    }

    fn line(&self, event: &Event<'_>) -> String {
        match event {
            Event::Status(state) => status(self.palette, state, usize::MAX),
            Event::Add(record) => self.record(ADDED, '+', record),
            Event::Remove(record) => self.record(REMOVED, '-', record),
            Event::Empty => remark(self.palette, &self.empty),
        }
    }

    fn record(&self, style: Style, sign: char, record: &Record) -> String {
        let ([name, ttl, rtype], [name_width, ttl_width, type_width]) = (cells(record), self.widths);
        let owner = self.palette.paint(style, format_args!("{sign:>5}  {}", pad(&name, name_width)));
        let ttl = self.palette.paint(FAINT, format_args!("{ttl:>ttl_width$}"));
        let data = self.palette.paint(style, format_args!("{rtype:type_width$}  {:#}", Rdata(record)));
        format!("{owner}  {ttl}  {data}")
    }
}

fn cells(record: &Record) -> [String; 3] {
    [format!("{:#}", record.name()), record.ttl().to_string(), record.rtype().to_string()]
}

#[cfg(test)]
mod tests {
    use dso_tokio::zone::text::parse_record;

    use super::*;

    #[test]
    fn columns_line_up_and_only_letters_are_left_unescaped() {
        let records = ["世界.example 60 CNAME büro.example", r#"büro.example 3600 TXT "ü\027[2J\194\155""#];
        let [alias, text] = records.map(|record| parse_record(record, 0).unwrap());
        let mut view = TextView::new(Palette { coloured: false }, alias.name(), Type::TXT);
        view.zone = TimeZone::UTC;
        assert_eq!(
            view.lines(Timestamp::UNIX_EPOCH, &[Event::Add(&alias), Event::Remove(&text)]),
            [
                r#"00:00:00.000      +  世界.example.     60  CNAME  büro.example."#,
                r#"00:00:00.000      -  büro.example.   3600  TXT    "ü\027[2J\194\155""#,
            ]
        );
    }
}
