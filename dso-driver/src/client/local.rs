//! A client's names under `local.`. It has no socket for them until the first is watched.

use std::io;
use std::task::Context;

use dso_core::client::Config;
use dso_core::{Client, Time};
use dso_link::{LocalNames, Mdns};

use crate::link::{Multicast, check_interfaces};
use crate::runtime::Runtime;
use crate::seed;

pub(super) struct Local<R: Runtime> {
    names: LocalNames,
    mdns: Mdns,
    interfaces: Vec<String>,
    sockets: Option<Multicast<R>>,
}

impl<R: Runtime> Local<R> {
    /// There is none if the client's settings keep it off the link.
    pub(super) fn new(client: &mut Client, config: &Config) -> io::Result<Option<Self>> {
        check_interfaces(&config.interfaces).map_err(|error| io::Error::new(io::ErrorKind::NotFound, error))?;
        let (mdns, interfaces) = (Mdns::new(Default::default(), seed()?), config.interfaces.clone());
        Ok(LocalNames::new(client).map(|names| Self { names, mdns, interfaces, sockets: None }))
    }

    pub(super) fn network_changed(&mut self, now: Time) {
        self.mdns.network_changed(now);
    }

    /// Gives the next deadline.
    pub(super) fn turn(&mut self, context: &mut Context<'_>, now: Time, client: &mut Client) -> Option<Time> {
        if self.sockets.is_none() && !self.names.is_needed(client) {
            return None;
        }
        let sockets = self.sockets.get_or_insert_with(|| Multicast::new(self.interfaces.clone(), false));
        sockets.receive(context, now, &mut self.mdns);
        self.mdns.handle_timeout(now);
        self.names.advance(now, client, &mut self.mdns);
        sockets.send(&mut self.mdns);
        self.mdns.deadline()
    }
}
