//! Multicast DNS, for as long as there is no registrar. It has no sockets at other times.

use std::io;
use std::task::Context;

use dso_core::Time;
use dso_core::browse::Offer;
use dso_link::Mdns;
use dso_link::mdns::{Advert, AdvertId};
use dso_zone::srp::Config;

use super::RegistrationEvent;
use crate::link::Multicast;
use crate::runtime::Runtime;
use crate::seed;

/// It says goodbye when it is dropped.
pub(super) struct Fallback<R: Runtime> {
    mdns: Mdns,
    sockets: Multicast<R>,
    advert: AdvertId,
    offers: Vec<Offer>,
}

impl<R: Runtime> Fallback<R> {
    pub(super) fn new(now: Time, config: &Config, interfaces: Vec<String>) -> io::Result<Self> {
        let mut mdns = Mdns::new(Default::default(), seed()?);
        let advert = mdns.advertise(now, advert(config));
        Ok(Self { mdns, sockets: Multicast::new(interfaces, true), advert, offers: config.offers.clone() })
    }

    pub(super) fn network_changed(&mut self, now: Time) {
        self.mdns.network_changed(now);
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.mdns.deadline()
    }

    pub(super) fn turn(&mut self, context: &mut Context<'_>, now: Time, config: &Config) -> Option<RegistrationEvent> {
        if self.offers != config.offers {
            self.offers.clone_from(&config.offers);
            self.mdns.update(now, self.advert, advert(config));
        }
        self.sockets.receive(context, now, &mut self.mdns);
        self.mdns.handle_timeout(now);
        self.sockets.send(&mut self.mdns);
        // What others say is of no interest, and would pile up.
        _ = self.mdns.poll_change();
        let (_, advert) = self.mdns.poll_advertised()?;
        Some(RegistrationEvent::Advertised { host: advert.host()?, offers: advert.offers().into() })
    }
}

impl<R: Runtime> Drop for Fallback<R> {
    fn drop(&mut self) {
        self.mdns.withdraw(crate::io::now(), self.advert);
        self.sockets.send(&mut self.mdns);
    }
}

fn advert(config: &Config) -> Advert {
    let host = Advert::new(config.host.clone()).with_addresses(config.addresses.iter().copied());
    config.offers.iter().cloned().fold(host, Advert::with_offer)
}
