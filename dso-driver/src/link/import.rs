//! A link's services, kept in a zone.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use dso_core::server::Limit;
use dso_core::{Name, Time};
use dso_link::Mdns;
use dso_link::mdns::Limits;

use super::LinkError;
use super::host::{Host, Reached, Tenant};
use crate::runtime::Runtime;
use crate::source::Zones;

/// Keeps the services of a link's Multicast DNS devices in a registrar's zone, as ordinary records.
///
/// They never displace a name that is registered or in the zone's file. Dropping the last clone removes them.
#[must_use = "dropping an importer removes its records"]
pub struct Importer<R> {
    host: Arc<Host<Importing>>,
    runtime: PhantomData<fn() -> R>,
}

struct Importing {
    core: Option<dso_link::Importer>,
    zones: Zones,
    origin: Name,
    interface: String,
}

impl<R: Runtime> Importer<R> {
    /// An importer for the link of an interface such as `eth0`. It runs on the caller's runtime.
    pub fn new(interface: &str, zones: &Zones, origin: Name, limits: Limits) -> Result<Self, LinkError> {
        let core = Some(dso_link::Importer::new(origin.clone()));
        let importing = Importing { core, zones: zones.clone(), origin, interface: interface.into() };
        let host = Host::start::<R>(vec![interface.into()], limits, |_, _| Ok(importing))?;
        Ok(Self { host: Arc::new(host), runtime: PhantomData })
    }
}

impl<R> Importer<R> {
    /// How often `limit` was reached, if it is one of Multicast DNS.
    pub fn times_reached(&self, limit: Limit) -> u64 {
        self.host.times_reached(limit)
    }
}

impl<R> Clone for Importer<R> {
    fn clone(&self) -> Self {
        Self { host: self.host.clone(), runtime: PhantomData }
    }
}

impl<R> fmt::Debug for Importer<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Importer").finish_non_exhaustive()
    }
}

impl Tenant for Importing {
    const IS_RESPONDER: bool = false;

    fn advance(&mut self, now: Time, mdns: &mut Mdns, _: &mut Reached) {
        if let Some(records) = self.core.as_mut().and_then(|core| core.advance(now, mdns)) {
            self.zones.set_imported(&self.origin, &self.interface, records);
        }
    }

    fn deadline(&self) -> Option<Time> {
        self.core.as_ref()?.deadline()
    }

    fn close(&mut self, _: Time, _: &mut Mdns) {
        self.core = None;
        self.zones.set_imported(&self.origin, &self.interface, Vec::new());
    }
}
