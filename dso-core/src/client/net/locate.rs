//! Finding the addresses of a server.

use alloc::collections::VecDeque;
use alloc::sync::Arc;
use core::net::SocketAddr;

use super::resolver::Resolver;
use super::{Answer, Context, Owner};
use crate::client::{Cause, Endpoint, Failure};
use crate::{Question, Record, Type};

/// More addresses of one family than this are not worth trying.
const MAX_ADDRESSES: usize = 4;

/// The look-ups of both address families, and their results so far.
#[derive(Debug)]
pub(in crate::client) struct Locate {
    pub(super) server: Endpoint,
    awaits_ipv6: bool,
    awaits_ipv4: bool,
    /// Taking turns between the families, IPv6 first (RFC 8305 section 4).
    pub(in crate::client) addresses: VecDeque<SocketAddr>,
    failure: Option<Failure>,
}

impl Locate {
    pub(in crate::client) fn start(
        context: &mut Context,
        resolver: &mut Resolver,
        owner: Owner,
        server: &Endpoint,
    ) -> Self {
        let (addresses, name): (VecDeque<_>, _) = match server {
            Endpoint::Address(address) => ([*address].into(), None),
            Endpoint::Named(name, port) => (
                context.config.known_addresses(name).map(|address| SocketAddr::new(address, *port)).collect(),
                Some(name),
            ),
        };
        let unknown = name.filter(|_| addresses.is_empty());
        if let Some(name) = unknown {
            resolver.look_up(context, owner, Question::new(name.clone(), Type::AAAA));
            resolver.look_up(context, owner, Question::new(name.clone(), Type::A));
        }
        let waits = unknown.is_some();
        Self { server: server.clone(), awaits_ipv6: waits, awaits_ipv4: waits, addresses, failure: None }
    }

    pub(in crate::client) fn handle_answer(&mut self, question: &Question, answer: Result<Arc<Answer>, Failure>) {
        let awaited = match (&self.server, question.rtype) {
            (Endpoint::Named(name, port), Type::AAAA) if *name == question.name => (&mut self.awaits_ipv6, *port),
            (Endpoint::Named(name, port), Type::A) if *name == question.name => (&mut self.awaits_ipv4, *port),
            _ => return,
        };
        match (core::mem::take(awaited.0), answer) {
            (false, _) => {}
            (true, Err(failure)) => self.failure = Some(failure),
            (true, Ok(answer)) => {
                let found = answer.resolve(question).filter_map(Record::as_address).take(MAX_ADDRESSES);
                for (turn, address) in found.enumerate() {
                    let place = (2 * turn + usize::from(address.is_ipv4())).min(self.addresses.len());
                    self.addresses.insert(place, SocketAddr::new(address, awaited.1));
                }
            }
        }
    }

    pub(super) fn awaits_ipv6(&self) -> bool {
        self.awaits_ipv6
    }

    pub(in crate::client) fn is_done(&self) -> bool {
        !self.awaits_ipv6 && !self.awaits_ipv4
    }

    /// Whether a look-up failed, as opposed to finding that there is no address.
    pub(super) fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Why there is no address.
    pub(in crate::client) fn failure(&self) -> Failure {
        self.failure.clone().unwrap_or_else(|| Failure::at(self.server.clone(), Cause::NoAddress))
    }
}
