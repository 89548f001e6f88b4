//! JSON, one object a line.

use jiff::Timestamp;
use serde::Serialize;

use super::State;
use crate::error::{Context, Result};
use crate::style::escape_controls;

/// The fields of `body`, and the time.
pub(crate) fn line(time: Timestamp, body: impl Serialize) -> Result<String> {
    let line = serde_json::to_string(&Line { body, time: format!("{time:.6}") }).context("cannot write JSON")?;
    // JSON itself has only those below U+0020 escaped.
    Ok(escape_controls(&line, |control| format!("\\u{:04x}", u32::from(control))))
}

#[derive(Serialize)]
struct Line<T> {
    #[serde(flatten)]
    body: T,
    time: String,
}

#[derive(Serialize)]
#[serde(tag = "state", rename_all = "lowercase")]
pub(crate) enum StatusFields {
    Live { via: String, server: String },
    Stale { reason: String },
}

impl StatusFields {
    pub(crate) fn of(state: &State) -> Self {
        match state {
            State::Live(via, server) => Self::Live { via: via.to_string(), server: server.to_string() },
            State::Stale(failure) => Self::Stale { reason: failure.to_string() },
        }
    }
}
