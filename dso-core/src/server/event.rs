//! What a server asks of its source, and tells its host.

use alloc::collections::VecDeque;
use core::net::SocketAddr;

use bytes::Bytes;

use super::{Limit, Request};
use crate::util::Key;
use crate::{Peer, Question, Record, View};

/// A host that takes its events never has this many, unless one call started as many watches.
const MAX_EVENTS: usize = 65_536;

/// Something for the source to do, or for the log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A question has its first subscriber. Call [`answer`](super::Server::answer) or
    /// [`refuse`](super::Server::refuse), now or later, and from then on [`apply`](super::Server::apply) its changes.
    Watch(Watch),
    /// A watch is over. Each that was announced has exactly one of these, also if it was refused.
    Unwatch(Watch),
    /// An ordinary DNS request, such as a query or an UPDATE. Call [`respond`](super::Server::respond), now or later.
    Request(Request),
    /// A subscriber doubts that this record still holds (RFC 8765 section 6.5).
    #[non_exhaustive]
    Reconfirm {
        /// The record, with a TTL of zero.
        record: Record,
        /// The subscriber.
        peer: Peer,
    },
    /// A limit was reached, and someone was refused or disconnected for it.
    #[non_exhaustive]
    LimitReached {
        /// Which one.
        limit: Limit,
        /// The client, where it was one alone.
        client: Option<SocketAddr>,
    },
}

/// One question that subscribers in one view are asking, from the first of them to the last.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Watch {
    pub(super) topic: Key,
    pub(super) question: Question,
    pub(super) view: View,
}

impl Watch {
    /// What is asked.
    pub fn question(&self) -> &Question {
        &self.question
    }

    /// The view of those who ask.
    pub fn view(&self) -> View {
        self.view
    }
}

/// A datagram to send.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Datagram {
    /// The address to send it from, which is the one that the client wrote to.
    pub local: SocketAddr,
    /// The client.
    pub remote: SocketAddr,
    /// The message.
    pub bytes: Bytes,
}

/// The queue of events. When it is full, new work is refused, so only the ends of watches can lengthen it.
#[derive(Debug, Default)]
pub(super) struct Events {
    queue: VecDeque<Event>,
}

impl Events {
    pub(super) fn has_room(&self) -> Result<(), Limit> {
        if self.queue.len() < MAX_EVENTS { Ok(()) } else { Err(Limit::Events) }
    }

    pub(super) fn push(&mut self, event: Event) {
        self.queue.push_back(event);
    }

    /// Queues an event that can be done without.
    pub(super) fn offer(&mut self, event: Event) {
        if self.has_room().is_ok() {
            self.push(event);
        }
    }

    pub(super) fn limit_reached(&mut self, limit: Limit, client: Option<SocketAddr>) {
        self.offer(Event::LimitReached { limit, client });
    }

    pub(super) fn pop(&mut self) -> Option<Event> {
        self.queue.pop_front()
    }
}
