//! Sorting requests by what their host must do.

use std::fmt;
use std::net::IpAddr;

use dso_core::wire::{Message, Opcode};
use dso_core::{Class, Name, Rcode, Type};

use super::request::Request;
use super::{Catalog, Denial, Effect, PendingRegistration, PendingUpdate, Reply, Transfer, Unconfirmed};
use crate::admission::is_sig0;
use crate::primary::{Primary, TransferError};
use crate::{Caller, Revision};

/// What a request calls for. It has passed every check that needs nothing but the catalog.
#[derive(Debug)]
pub enum Handling {
    /// Send this.
    Reply(Reply),
    /// Send its messages, as fast as the client takes them.
    Transfer(Transfer),
    /// Apply it to a [`Revision`] of its zone, store and commit that, and only then reply.
    Update(PendingUpdate),
    /// Give it to the [`Registrar`](crate::registrar::Registrar), store and commit that, and only then reply.
    Register(PendingRegistration),
    /// Look its addresses up in the neighbour table, and do what [`Unconfirmed::confirm`] then calls for.
    Confirm(Unconfirmed),
    /// Give it to the [`Secondary`](crate::secondary::Secondary), which passes it on to a primary.
    Forward(Forward),
    /// Give it to the [`Secondary`](crate::secondary::Secondary), which knows who the primaries are.
    Notify(Notification),
}

/// An admitted UPDATE for a zone that is followed (RFC 2136 section 6).
pub struct Forward {
    pub(crate) origin: Name,
    pub(crate) wire: Vec<u8>,
    pub(super) request: Request,
}

/// A NOTIFY for a zone that is followed (RFC 1996).
pub struct Notification {
    pub(crate) origin: Name,
    pub(crate) sender: IpAddr,
    request: Request,
}

impl Catalog {
    /// Reads a request, given without a length prefix. `unix_time` is in seconds, for signatures.
    pub fn handle(&self, wire: &[u8], client: &Caller<'_>, unix_time: u64) -> Handling {
        // A key that only the primary knows is for the primary to check (RFC 8945 section 5.5).
        let is_forwarded =
            |message: &Message| message.header.opcode == Opcode::UPDATE && self.followed(message).is_some();
        let request = match Request::read(wire, client, &self.access.keys, unix_time, is_forwarded) {
            Ok(request) => request,
            Err(reply) => return Handling::Reply(reply),
        };
        Handling::Reply(match (request.message.header.opcode, &request.message.questions[..]) {
            (Opcode::QUERY, [question]) if matches!(question.rtype, Type::AXFR | Type::IXFR) => {
                let question = question.clone();
                return self.transfer(request, &question, client);
            }
            (Opcode::QUERY, [question]) => self.query(&request, question, client),
            (Opcode::UPDATE, [named])
                if named.rtype == Type::SOA
                    && let Some(origin) = self.registers_in(&request, named) =>
            {
                return self.register(request, wire, origin, client, unix_time);
            }
            (Opcode::UPDATE, [named]) if named.rtype == Type::SOA => match self.admit_update(&request, named, client) {
                Err(denial) => request.deny(denial),
                Ok(()) => {
                    return match self.followed(&request.message) {
                        Some(origin) => Handling::Forward(Forward { origin, wire: wire.into(), request }),
                        None => Handling::Update(PendingUpdate::new(named.name.clone(), request)),
                    };
                }
            },
            (Opcode::NOTIFY, [named]) if named.rtype == Type::SOA => match self.followed(&request.message) {
                Some(origin) => return Handling::Notify(Notification { origin, sender: client.address, request }),
                None => request.deny(Denial::NotFollowed(named.name.clone())),
            },
            // RFC 1996 section 3.11 defines no other event.
            (Opcode::NOTIFY, [_]) => request.fail(Rcode::NOTIMP),
            (Opcode::QUERY | Opcode::UPDATE | Opcode::NOTIFY, _) => request.fail(Rcode::FORMERR),
            _ => request.fail(Rcode::NOTIMP),
        })
    }

    /// Replies to a message without changing anything, so whatever needs more than a reply gets SERVFAIL.
    pub fn answer(&self, wire: &[u8], client: &Caller<'_>, unix_time: u64) -> Reply {
        self.handle(wire, client, unix_time).into_reply()
    }

    /// As [`answer`](Self::answer), but it carries out an UPDATE at once, for a host that stores nothing.
    pub fn update(&mut self, wire: &[u8], client: &Caller<'_>, unix_time: u64) -> (Reply, Effect) {
        let update = match self.handle(wire, client, unix_time) {
            Handling::Update(update) => update,
            other => return (other.into_reply(), Effect::default()),
        };
        let Some(mut revision) = self.zone(update.origin()).cloned().map(Revision::of) else {
            return (update.fail(), Effect::default());
        };
        (update.apply(&mut revision), self.commit(revision).pop().unwrap_or_default())
    }

    /// The zone that a message names, if this is a secondary for it.
    fn followed(&self, message: &Message) -> Option<Name> {
        let named = message.questions.first().filter(|named| named.class == Class::IN)?;
        self.served(&named.name).filter(|served| served.is_followed).map(|served| served.origin.clone())
    }
}

impl Handling {
    fn into_reply(self) -> Reply {
        match self {
            Self::Reply(reply) => reply,
            Self::Transfer(transfer) => transfer.decline(),
            Self::Update(update) => update.fail(),
            Self::Register(registration) => registration.fail(),
            Self::Confirm(registration) => registration.fail(),
            Self::Forward(Forward { request, .. }) | Self::Notify(Notification { request, .. }) => {
                request.fail(Rcode::SERVFAIL)
            }
        }
    }
}

impl Forward {
    /// Its ID, if that cannot change, since SIG(0) covers it (RFC 2931 section 3.1).
    pub(crate) fn signed_id(&self) -> Option<u16> {
        let Message { header, additionals, .. } = &self.request.message;
        additionals.last().is_some_and(is_sig0).then_some(header.id)
    }

    /// The reply if no primary has given one.
    pub fn fail(&self) -> Reply {
        self.request.fail(Rcode::SERVFAIL)
    }

    /// The same, with a cause for the log.
    pub(crate) fn fail_at(&self, primary: &Primary, error: TransferError) -> Reply {
        self.request.deny(Denial::NotForwarded(primary.clone().into(), error.into()))
    }

    /// The primary's response, under the sender's own ID. A signature is not affected by that.
    pub(crate) fn relay(&self, mut response: Vec<u8>) -> Reply {
        response[..2].copy_from_slice(&self.wire[..2]);
        let fits = response.len() <= self.request.response().limit();
        if fits { Reply { response: Some(response), denial: None } } else { self.fail() }
    }
}

impl Notification {
    pub(crate) fn key(&self) -> Option<&Name> {
        self.request.key()
    }

    /// RFC 1996 sections 3.10 and 4.7.
    pub(crate) fn reply(&self, is_from_primary: bool) -> Reply {
        if !is_from_primary {
            return self.request.deny(Denial::NotPrimary(self.origin.clone()));
        }
        let mut response = self.request.response();
        response.set_authoritative();
        response.finish(Rcode::NOERROR)
    }
}

impl fmt::Debug for Forward {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Forward").field("origin", &self.origin).finish_non_exhaustive()
    }
}

impl fmt::Debug for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Notification").field("origin", &self.origin).field("sender", &self.sender).finish()
    }
}
