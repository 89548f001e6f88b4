//! Lines for people: the time, a short label, and the rest.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::State;
use crate::style::{DOUBTFUL, FAINT, GOOD, Palette, clip, printable};

/// The columns that a label and the gap after it take.
const INDENT: usize = "stale  ".len();

pub(crate) fn clock(palette: Palette, zone: &TimeZone, time: Timestamp) -> String {
    palette.paint(FAINT, format_args!("{:.3}", zone.to_datetime(time).time()))
}

/// The state, in at most `width` columns.
pub(crate) fn status(palette: Palette, state: &State, width: usize) -> String {
    let (label, detail) = match state {
        State::Live(via, server) => (palette.paint(GOOD, " live"), format!("via {via} from {server}")),
        State::Stale(failure) => (palette.paint(DOUBTFUL, "stale"), printable(&failure.to_string())),
    };
    format!("{label}  {}", clip(&detail, width.saturating_sub(INDENT)))
}

/// A line with no label.
pub(crate) fn remark(palette: Palette, text: &str) -> String {
    format!("{:INDENT$}{}", "", palette.paint(FAINT, text))
}
