//! Events as JSON, one object a line.

use dso_tokio::Record;
use dso_tokio::zone::text::Rdata;
use jiff::Timestamp;
use serde::Serialize;

use super::event::{Event, State};
use crate::error::{Context, Result};

pub(super) fn lines(time: Timestamp, events: &[Event<'_>]) -> Result<Vec<String>> {
    let time = &format!("{time:.6}");
    let line = |body| serde_json::to_string(&Line { body, time }).context("cannot write JSON");
    events.iter().filter_map(Body::of).map(line).collect()
}

#[derive(Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    body: Body,
    time: &'a str,
}

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "lowercase")]
enum Body {
    Status(StatusFields),
    Add(RecordFields),
    Remove(RecordFields),
}

#[derive(Serialize)]
#[serde(tag = "state", rename_all = "lowercase")]
enum StatusFields {
    Live { via: String, server: String },
    Stale { reason: String },
}

#[derive(Serialize)]
struct RecordFields {
    name: String,
    r#type: String,
    class: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    ttl: Option<u32>,
    data: String,
}

impl Body {
    fn of(event: &Event<'_>) -> Option<Self> {
        Some(match event {
            Event::Status(State::Live(via, server)) => {
                Self::Status(StatusFields::Live { via: via.to_string(), server: server.to_string() })
            }
            Event::Status(State::Stale(failure)) => Self::Status(StatusFields::Stale { reason: failure.to_string() }),
            Event::Add(record) => Self::Add(RecordFields::of(record, Some(record.ttl()))),
            Event::Remove(record) => Self::Remove(RecordFields::of(record, None)),
            Event::Empty => return None,
        })
    }
}

impl RecordFields {
    fn of(record: &Record, ttl: Option<u32>) -> Self {
        Self {
            name: record.name().to_string(),
            r#type: record.rtype().to_string(),
            class: record.class().to_string(),
            ttl,
            data: Rdata(record).to_string(),
        }
    }
}
