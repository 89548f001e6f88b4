//! Events as JSON.

use dso_tokio::Record;
use dso_tokio::zone::text::Rdata;
use jiff::Timestamp;
use serde::Serialize;

use super::event::Event;
use crate::error::Result;
use crate::report::json::{self, StatusFields};

pub(super) fn lines(time: Timestamp, events: &[Event<'_>]) -> Result<Vec<String>> {
    events.iter().filter_map(Body::of).map(|body| json::line(time, body)).collect()
}

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "lowercase")]
enum Body {
    Status(StatusFields),
    Add(RecordFields),
    Remove(RecordFields),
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
            Event::Status(state) => Self::Status(StatusFields::of(state)),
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
