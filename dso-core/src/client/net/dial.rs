//! Racing a server's addresses (RFC 8305): for a TLS connection, or for the first to answer a datagram.

use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use super::resolver::Resolver;
use super::{Context, Locate, Owner};
use crate::client::{Cause, Endpoint, Failure, SocketId};
use crate::session::Close;
use crate::util::earliest;
use crate::{Record, Time, Transport};

/// How long IPv4 waits for the IPv6 look-up, and each attempt before the next joins it (RFC 8305 section 8).
const RESOLUTION_DELAY: Duration = Duration::from_millis(50);
const ATTEMPT_DELAY: Duration = Duration::from_millis(250);
const TIMEOUT: Duration = Duration::from_secs(10);
/// A server that has taken this long is slow at best.
const SLOW: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Dial {
    owner: Owner,
    server: Endpoint,
    transport: Transport,
    pub(super) pins: Vec<Record>,
    pub(super) locate: Locate,
    /// Where the server was last reached, for when the resolver is down too.
    last_resort: Option<SocketAddr>,
    attempts: Vec<(SocketId, SocketAddr)>,
    /// `None` before the first address is known.
    next_attempt: Option<Time>,
    /// Over UDP, the retransmissions of whoever dials set the limit.
    give_up: Option<Time>,
    /// From then on it is not worth going on with for no one.
    pub(super) slow_at: Time,
    failure: Option<Failure>,
}

impl Dial {
    pub(super) fn start(
        context: &mut Context,
        resolver: &mut Resolver,
        owner: Owner,
        server: &Endpoint,
        transport: Transport,
        last_resort: Option<SocketAddr>,
    ) -> Self {
        let locate = Locate::start(context, resolver, owner, server);
        let (pins, attempts, next_attempt, failure) = Default::default();
        let give_up = (transport != Transport::Udp).then(|| context.now + TIMEOUT);
        let (server, slow_at) = (server.clone(), context.now + SLOW);
        Self { owner, server, transport, pins, locate, last_resort, attempts, next_attempt, give_up, slow_at, failure }
    }

    /// Starts the attempt that is due, and fails once nothing is left to try.
    pub(super) fn advance(&mut self, context: &mut Context) -> Result<(), Failure> {
        let now = context.now;
        if self.give_up.is_some_and(|give_up| now >= give_up) {
            self.note(Cause::Timeout);
            return Err(self.failure());
        }
        if self.next_attempt.is_none() && self.locate.is_done() && self.locate.has_failed() {
            self.locate.addresses.extend(self.last_resort.take());
        }
        if !self.locate.addresses.is_empty() {
            let first = if self.locate.awaits_ipv6() { now + RESOLUTION_DELAY } else { now };
            let due = *self.next_attempt.get_or_insert(first) <= now;
            if let Some(address) =
                self.locate.addresses.pop_front_if(|_| due || self.attempts.is_empty() && first == now)
            {
                let socket =
                    context.connect(self.owner, address, self.transport, self.server.clone(), self.pins.clone());
                self.attempts.push((socket, address));
                self.next_attempt = Some(now + ATTEMPT_DELAY);
            }
        }
        match self.attempts.is_empty() && self.locate.addresses.is_empty() && self.locate.is_done() {
            true => Err(self.failure()),
            false => Ok(()),
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        earliest([self.next_attempt.filter(|_| !self.locate.addresses.is_empty()), self.give_up])
    }

    /// Takes the winner out of the race, and returns its address.
    pub(super) fn handle_connected(&mut self, socket: SocketId) -> Option<SocketAddr> {
        let place = self.attempts.iter().position(|&(other, _)| other == socket)?;
        Some(self.attempts.remove(place).1)
    }

    pub(super) fn handle_closed(&mut self, now: Time, socket: SocketId, cause: Cause) {
        self.attempts.retain(|&(other, _)| other != socket);
        self.next_attempt = Some(now);
        self.note(cause);
    }

    /// Drops all that is still under way.
    pub(super) fn stop(&mut self, context: &mut Context, resolver: &mut Resolver) {
        resolver.cancel(context, self.owner);
        self.attempts.drain(..).for_each(|(socket, _)| context.close(socket, Close::Abort));
    }

    /// A bad certificate outranks other failures, because it forbids falling back to cleartext.
    fn note(&mut self, cause: Cause) {
        if self.failure.is_none() || matches!(cause, Cause::Certificate(_)) {
            self.failure = Some(Failure::at(self.server.clone(), cause));
        }
    }

    fn failure(&self) -> Failure {
        self.failure.clone().unwrap_or_else(|| self.locate.failure())
    }
}
