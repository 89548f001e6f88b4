//! Events as JSON.

use std::collections::BTreeMap;
use std::net::IpAddr;

use dso_tokio::Instance;
use jiff::Timestamp;
use serde::Serialize;

use super::Event;
use crate::error::Result;
use crate::report::json::{self, StatusFields};

pub(super) fn line(time: Timestamp, event: &Event) -> Result<Option<String>> {
    let body = match event {
        Event::Status(state) => Body::Status(StatusFields::of(state)),
        Event::Up(instance) => Body::Up(Details::of(instance)),
        Event::Change(instance) => Body::Change(Details::of(instance)),
        Event::Down(instance) => Body::Down(Identity::of(instance)),
        Event::Settled | Event::Warned => return Ok(None),
    };
    json::line(time, body).map(Some)
}

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "lowercase")]
enum Body<'a> {
    Status(StatusFields),
    Up(Details<'a>),
    Change(Details<'a>),
    Down(Identity<'a>),
}

#[derive(Serialize)]
struct Identity<'a> {
    instance: &'a str,
    service: &'a str,
    domain: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    peer: Option<&'a str>,
}

#[derive(Serialize)]
struct Details<'a> {
    #[serde(flatten)]
    identity: Identity<'a>,
    host: String,
    port: u16,
    addresses: &'a [IpAddr],
    txt: BTreeMap<&'a str, Option<Value<'a>>>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Value<'a> {
    Text(&'a str),
    Binary { hex: String },
}

impl<'a> Identity<'a> {
    fn of(Instance { name, service, peer, .. }: &'a Instance) -> Self {
        Self {
            instance: name,
            service: service.service_type(),
            domain: service.domain().to_string(),
            peer: peer.as_deref(),
        }
    }
}

impl<'a> Details<'a> {
    fn of(instance: &'a Instance) -> Self {
        Self {
            identity: Identity::of(instance),
            host: instance.host.to_string(),
            port: instance.port,
            addresses: &instance.addresses,
            txt: instance.txt.iter().map(|(key, value)| (key, value.map(Value::of))).collect(),
        }
    }
}

impl<'a> Value<'a> {
    fn of(bytes: &'a [u8]) -> Self {
        let binary = |_| Self::Binary { hex: bytes.iter().map(|byte| format!("{byte:02x}")).collect() };
        str::from_utf8(bytes).map_or_else(binary, Self::Text)
    }
}
