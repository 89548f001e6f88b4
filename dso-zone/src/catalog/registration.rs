//! Admitting a registration: its sender, its shape and its signature (RFC 9665 sections 3.3 and 6.1).

use std::fmt;
use std::net::IpAddr;

use dso_core::{Class, Interface, Name, Question, Rcode, Subnet};

use super::request::Request;
use super::update::prescan;
use super::{Catalog, CatalogError, Denial, Forward, Handling, Reply};
use crate::Caller;
use crate::admission::{Config, Flaw, Instructions, is_sig0};

/// RFC 9665 section 3.1.2.
const DEFAULT_ZONE: &[u8] = b"\x07default\x07service\x04arpa\0";

/// A registration of the right shape, which its host has signed, from a sender who may make it.
pub struct PendingRegistration {
    pub(crate) origin: Name,
    pub(crate) instructions: Instructions,
    pub(crate) sender: IpAddr,
    pub(crate) request: Request,
}

/// A registration that is admitted if the neighbour table agrees (draft-lemon-stateful-dnssd-00 section 6).
pub struct Unconfirmed {
    registration: PendingRegistration,
    interface: u32,
    /// The message, if it is to be forwarded.
    wire: Option<Vec<u8>>,
}

impl Catalog {
    /// Takes registrations as `config` says. Its zones must be here already.
    pub fn set_registrar(&mut self, config: Config) -> Result<(), CatalogError> {
        if let Some(origin) = config.zones.iter().find(|origin| self.served(origin).is_none()) {
            return Err(CatalogError::NoRegistrarZone(origin.clone()));
        }
        if let Some(rule) = config.allow.iter().find(|rule| rule.keys().next().is_some()) {
            return Err(CatalogError::KeyedRegistration(rule.clone()));
        }
        self.registrar = config;
        Ok(())
    }

    /// Says which links the machine is on, and so which senders are local.
    pub fn set_interfaces(&mut self, interfaces: Vec<Interface>) {
        self.interfaces = interfaces;
    }

    pub(crate) fn registrar(&self) -> &Config {
        &self.registrar
    }

    /// The zone that an UPDATE is meant to be a registration in, if it is meant to be one.
    pub(super) fn registers_in(&self, request: &Request, named: &Question) -> Option<&Name> {
        let mut zones = self.registrar.zones.iter().filter(|_| named.class == Class::IN);
        if named.name.as_wire().eq_ignore_ascii_case(DEFAULT_ZONE) && self.served(&named.name).is_none() {
            return zones.next();
        }
        // RFC 2931 section 3.1: no message has both kinds of signature.
        zones.find(|origin| **origin == named.name && request.message.additionals.last().is_some_and(is_sig0))
    }

    pub(super) fn register(
        &self,
        request: Request,
        wire: &[u8],
        origin: &Name,
        client: &Caller<'_>,
        now: u64,
    ) -> Handling {
        let (instructions, link) = match self.check(&request, wire, origin, client, now) {
            Ok(checked) => checked,
            Err(reply) => return Handling::Reply(reply),
        };
        let registration =
            PendingRegistration { origin: origin.clone(), instructions, sender: client.address, request };
        let wire = self.served(origin).filter(|served| served.is_followed).map(|_| wire.into());
        match link.filter(|_| self.registrar.check_neighbours) {
            Some(interface) => Handling::Confirm(Unconfirmed { registration, interface, wire }),
            None => registration.admit(wire),
        }
    }

    /// Also gives the interface, if it is the link that admits the sender. The signature costs most, and comes last.
    fn check(
        &self,
        request: &Request,
        wire: &[u8],
        origin: &Name,
        client: &Caller<'_>,
        now: u64,
    ) -> Result<(Instructions, Option<u32>), Reply> {
        let (message, refuse) = (&request.message, |flaw: Flaw| request.deny(flaw.into()));
        let (named, link) = (&message.questions[0].name, self.admit(client).map_err(|denial| request.deny(denial))?);
        message.authorities.iter().try_for_each(|record| prescan(named, record)).map_err(|it| request.fail(it))?;
        let instructions = Instructions::read(message, named, origin, &self.registrar).map_err(refuse)?;
        let is_elsewhere = |name: &&Name| self.enclosing(name).is_some_and(|at| self.zones[at].origin != *origin);
        if let Some(name) = instructions.owners().find(is_elsewhere) {
            return Err(refuse(Flaw::Elsewhere(name.clone())));
        }
        if let Some(address) = link.and_then(|link| instructions.addresses().find(|&it| !has(link, it))) {
            return Err(refuse(Flaw::OffLink(address)));
        }
        instructions.verify(wire, instructions.host().moved(origin, named), now).map_err(refuse)?;
        Ok((instructions, link.map(|link| link.index)))
    }

    /// Gives the link, if the sender is admitted only for being on it.
    fn admit(&self, client: &Caller<'_>) -> Result<Option<&Interface>, Denial> {
        let Config { local, allow, .. } = &self.registrar;
        let is_link_local = Subnet::from(client.address).is_link_local();
        let on_link = |link: &&Interface| match client.interface {
            0 => has(link, client.address),
            index => index == link.index && (is_link_local || has(link, client.address)),
        };
        // A datagram's source counts only if the datagram came from where that address is.
        let link = self.interfaces.iter().find(on_link).filter(|_| client.interface != 0 || !client.may_be_forged());
        let is_genuine = link.is_some() || !client.may_be_forged();
        let admitting = || allow.iter().filter(|rule| rule.admits(client, None));
        if *local && client.address.is_loopback() || admitting().any(|rule| is_genuine || !rule.trusts_address()) {
            Ok(None)
        } else if *local && link.is_some() {
            Ok(link)
        } else if admitting().next().is_some() {
            Err(Denial::ForgeableRegistration)
        } else {
            Err(Denial::RegistrationForbidden)
        }
    }
}

impl PendingRegistration {
    /// The reply if it cannot be stored.
    pub fn fail(&self) -> Reply {
        self.request.fail(Rcode::SERVFAIL)
    }

    fn admit(self, forwarded: Option<Vec<u8>>) -> Handling {
        match forwarded {
            Some(wire) => Handling::Forward(Forward { origin: self.origin, wire, request: self.request }),
            None => Handling::Register(self),
        }
    }
}

impl Unconfirmed {
    /// The index of the interface whose neighbours count.
    pub fn interface(&self) -> u32 {
        self.interface
    }

    /// The addresses to look up: the sender's, and those that it registers.
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        [self.registration.sender].into_iter().chain(self.registration.instructions.addresses())
    }

    /// Admits it if `neighbour` gives the same link-layer address for all of them, and refuses it otherwise.
    pub fn confirm<L: PartialEq>(self, neighbour: impl Fn(IpAddr) -> Option<L>) -> Handling {
        let sender = neighbour(self.registration.sender);
        let stranger = self.addresses().find(|&address| sender.is_none() || neighbour(address) != sender);
        match stranger {
            Some(address) => Handling::Reply(self.registration.request.deny(Flaw::NotNeighbour(address).into())),
            None => self.registration.admit(self.wire),
        }
    }

    /// The reply if the table cannot be read.
    pub fn fail(&self) -> Reply {
        self.registration.fail()
    }
}

impl fmt::Debug for PendingRegistration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PendingRegistration").field("host", self.instructions.host()).finish_non_exhaustive()
    }
}

impl fmt::Debug for Unconfirmed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unconfirmed").field("registration", &self.registration).finish_non_exhaustive()
    }
}

fn has(link: &Interface, address: IpAddr) -> bool {
    link.addresses.iter().any(|subnet| subnet.contains(address))
}
