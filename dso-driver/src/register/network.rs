//! Word of when the machine's links, addresses, resolvers or search domains have changed, or it has slept.

use std::io;
use std::net::SocketAddr;
use std::task::Context;
use std::time::{Duration, Instant};

use dso_core::client::Config;
use dso_core::{Interface, Name, Time};

use crate::client::system::{ResolvConf, complete, search_domains};
use crate::io::{Monitor, SleepDetector};
use crate::runtime::Runtime;

/// No system tells of a change to its resolvers, or that it has woken.
const RECHECK: Duration = Duration::from_secs(5);

pub(super) struct Network<R: Runtime> {
    /// The settings for look-ups, with the resolvers as they are now.
    pub(super) lookups: Config,
    resolv_conf: Option<ResolvConf>,
    monitor: Option<Monitor<R>>,
    sleep: SleepDetector,
    next_check: Time,
    pub(super) search: Vec<Name>,
    /// Those with an address that is of use beyond their link.
    pub(super) interfaces: Vec<Interface>,
}

impl<R: Runtime> Network<R> {
    pub(super) fn new(now: Time, mut lookups: Config) -> io::Result<Self> {
        lookups.server = None;
        let (resolv_conf, (monitor, search, interfaces)) = (complete(&mut lookups)?, Default::default());
        Ok(Self { lookups, resolv_conf, monitor, sleep: SleepDetector::new(now), next_check: now, search, interfaces })
    }

    pub(super) fn deadline(&self) -> Time {
        self.next_check
    }

    /// The first call says so too.
    pub(super) fn has_changed(&mut self, context: &mut Context<'_>, now: Time) -> bool {
        let mut has_changed = self.monitor.is_none() | self.sleep.has_slept(now, Instant::now());
        let devices = self.monitor.get_or_insert_with(Monitor::new).poll(context);
        if devices.is_none() && now < self.next_check {
            return has_changed;
        }
        self.next_check = now + RECHECK;
        if let Some(devices) = devices {
            let is_routed = |it: &Interface| it.addresses.iter().any(|subnet| !subnet.is_link_local());
            let interfaces = devices.into_iter().map(|device| device.interface).filter(is_routed);
            has_changed |= replace(&mut self.interfaces, interfaces.collect());
        }
        let resolvers: Option<Vec<SocketAddr>> = self.resolv_conf.as_mut().and_then(|file| file.read_again(now, true));
        has_changed |= resolvers.is_some_and(|resolvers| replace(&mut self.lookups.resolvers, resolvers));
        let search = if self.lookups.search.is_empty() { search_domains() } else { self.lookups.search.clone() };
        has_changed | replace(&mut self.search, search)
    }
}

/// Says whether it was another.
fn replace<T: PartialEq>(held: &mut T, new: T) -> bool {
    std::mem::replace(held, new) != *held
}
