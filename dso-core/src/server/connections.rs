//! The table of connections: which have output, when each times out, and how much is unsent.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use bytes::Bytes;

use crate::session::{Encoded, MessageId, Session, State};
use crate::util::{Arena, Deadlines, Key, SmallMap, earliest};
use crate::{Peer, Time};

/// Names one connection of a server, and never a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(pub(super) Key);

impl ConnectionId {
    /// A small number that no other open connection has, for a host that keeps its sockets in a `Vec`.
    pub fn index(self) -> usize {
        self.0.index()
    }
}

#[derive(Debug)]
pub(super) struct Connection {
    pub(super) session: Session,
    pub(super) peer: Peer,
    /// The topic of each subscription.
    pub(super) topics: SmallMap<MessageId, Key>,
    pub(super) seats: SmallMap<Key, Seat>,
    pub(super) handshake_deadline: Option<Time>,
    /// Zero, but for the moment in which a change to several topics is sorted out.
    pub(super) group: u32,
    scheduled: Option<Time>,
    /// The session's backlog, as the total has it.
    counted: usize,
    in_ready: bool,
}

/// A subscription, as seen from its topic.
#[derive(Clone, Copy, Debug)]
pub(super) struct Seat {
    pub(super) id: MessageId,
    /// The place in the topic's list of subscribers.
    pub(super) place: u32,
}

#[derive(Debug, Default)]
pub(super) struct Connections {
    pub(super) all: Arena<Connection>,
    pub(super) deadlines: Deadlines<Key>,
    ready: VecDeque<Key>,
    /// Connections whose sessions are over, and whose subscriptions have yet to be dropped.
    pub(super) ended: Vec<Key>,
    backlog: usize,
}

impl Connections {
    pub(super) fn insert(&mut self, session: Session, peer: Peer, handshake_deadline: Option<Time>) -> Key {
        let (topics, seats, group, scheduled, counted, in_ready) = Default::default();
        let connection =
            Connection { session, peer, topics, seats, handshake_deadline, group, scheduled, counted, in_ready };
        let key = self.all.insert(connection);
        self.update(key, |_| ());
        key
    }

    pub(super) fn remove(&mut self, key: Key) -> Option<Connection> {
        let mut connection = self.all.remove(key)?;
        self.deadlines.set(key, &mut connection.scheduled, None);
        self.backlog -= connection.counted;
        // A host need not ask which are ready.
        if self.ready.len() > 2 * self.all.len() + 16 {
            self.ready.retain(|&key| self.all.get(key).is_some());
        }
        Some(connection)
    }

    /// Lets `change` work on a connection, and brings the table up to date with whatever its session did.
    pub(super) fn update<T>(&mut self, key: Key, change: impl FnOnce(&mut Connection) -> T) -> Option<T> {
        let connection = self.all.get_mut(key)?;
        let result = change(connection);
        let deadline = earliest([connection.session.deadline(), connection.handshake_deadline]);
        if deadline != connection.scheduled {
            self.deadlines.set(key, &mut connection.scheduled, deadline);
        }
        self.note_output(key);
        Some(result)
    }

    /// Queues a change. That only puts the session's timers off, so their entry is left to fire early.
    pub(super) fn deliver(&mut self, now: Time, key: Key, messages: &Encoded) {
        if let Some(connection) = self.all.get_mut(key) {
            // It fails only on a session that is over.
            _ = connection.session.notify_encoded(now, messages);
            self.note_output(key);
        }
    }

    pub(super) fn poll_transmit(&mut self, key: Key) -> Option<Bytes> {
        let connection = self.all.get_mut(key)?;
        let bytes = connection.session.poll_transmit();
        recount(connection, &mut self.backlog);
        bytes
    }

    pub(super) fn poll_ready(&mut self) -> Option<Key> {
        while let Some(key) = self.ready.pop_front() {
            if let Some(connection) = self.all.get_mut(key) {
                connection.in_ready = false;
                return Some(key);
            }
        }
        None
    }

    pub(super) fn backlog(&self) -> usize {
        self.backlog
    }

    fn note_output(&mut self, key: Key) {
        let Some(connection) = self.all.get_mut(key) else { return };
        recount(connection, &mut self.backlog);
        let session = &connection.session;
        if !connection.in_ready && (session.unsent() > 0 || session.closing().is_some()) {
            connection.in_ready = true;
            self.ready.push_back(key);
        }
        if session.state() == State::Closed && !connection.seats.is_empty() {
            self.ended.push(key);
        }
    }
}

fn recount(connection: &mut Connection, total: &mut usize) {
    let backlog = connection.session.backlog();
    *total = *total - core::mem::replace(&mut connection.counted, backlog) + backlog;
}
