//! What `dso register` prints.

use dso_tokio::zone::srp::{self, Config};
use dso_tokio::{Name, Offer, RegistrationEvent};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;

use crate::error::Result;
use crate::output;
use crate::report::{json, text};
use crate::style::{GOOD, Palette, printable};

pub(super) struct Report<'a> {
    is_json: bool,
    config: &'a Config,
    has_multicast: bool,
    /// The last failure, which is not told twice in a row.
    failure: Option<srp::Error>,
}

#[derive(Serialize)]
#[serde(tag = "event", rename = "registered")]
pub(super) struct Registered<'a> {
    pub(super) instance: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) host: Option<String>,
    pub(super) via: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) lease: Option<u64>,
}

impl<'a> Report<'a> {
    pub(super) fn new(is_json: bool, config: &'a Config, has_multicast: bool) -> Self {
        Self { is_json, config, has_multicast, failure: None }
    }

    pub(super) async fn tell(&mut self, event: RegistrationEvent) -> Result {
        match event {
            RegistrationEvent::Registered(grant) => {
                self.failure = None;
                let (lease, registrar) = (grant.lease.as_secs(), &grant.registrar);
                self.print(&grant.host, &grant.offers, Some(lease), &format!("at {registrar} for {lease} s")).await
            }
            RegistrationEvent::Advertised { host, offers, .. } => {
                self.print(&host, &offers, None, "by Multicast DNS").await
            }
            RegistrationEvent::Failed(error) if self.failure.replace(error.clone()).as_ref() != Some(&error) => {
                match (&error, &self.config.domain) {
                    (srp::Error::NoRegistrar, None) if self.has_multicast => tracing::info!("{error}"),
                    (srp::Error::NoRegistrar, Some(domain)) => tracing::warn!("{error} for {domain:#}"),
                    _ => tracing::warn!("{}; trying again", printable(&error.to_string())),
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    async fn print(&self, host: &Name, offers: &[Offer], lease: Option<u64>, how: &str) -> Result {
        let (now, palette, via) = (Timestamp::now(), Palette::stdout(), if lease.is_some() { "srp" } else { "mdns" });
        let line = |offer: &Offer| {
            let (instance, service) = (offer.instance(), offer.service_type());
            if self.is_json {
                return json::line(now, Registered { instance, host: Some(host.to_string()), via, lease });
            }
            let (clock, verb) = (text::clock(palette, &TimeZone::system(), now), palette.paint(GOOD, "registered"));
            Ok(format!("{clock} {verb} {} ({service}) on {host:#} {how}", printable(instance)))
        };
        output::print(offers.iter().map(line).collect::<Result<Vec<_>>>()?).await
    }
}
