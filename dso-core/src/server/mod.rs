//! A Push and LLQ server: many clients, an index of the questions that they watch, and records from any source.
//!
//! The server has two sides. Its *host* owns the sockets and the clock: it calls the `accept` and `handle_*` methods,
//! and carries out what the `poll_*` methods return. Its *source* has the records: it takes [`Event`]s, and answers
//! with [`answer`](Server::answer), [`apply`](Server::apply) and [`respond`](Server::respond). They may be one loop.

mod burst;
mod config;
mod connections;
mod event;
mod fanout;
mod index;
mod intake;
mod ledger;
mod llq;
mod rate;
mod request;
mod subscriptions;

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::net::SocketAddr;
use core::time::Duration;

use bytes::Bytes;

use self::burst::Burst;
pub use self::config::{Config, Limits};
pub use self::connections::ConnectionId;
use self::connections::Connections;
use self::event::Events;
pub use self::event::{Datagram, Event, Watch};
use self::index::Index;
pub use self::ledger::{Ledger, Resource, Tally};
use self::llq::Llqs;
pub use self::request::Request;
pub use crate::limit::Limit;
pub use crate::peer::Ports;
use crate::session::{self, CloseReason, Closed, Role, Session};
use crate::util::{Key, Random, earliest};
use crate::{Change, Peer, Question, Rcode, Record, Refusal, Time, Transport, View, push};

/// Serves any number of connections, and tells each subscriber of the changes that concern it.
///
/// A change is encoded once, and costs time in proportion to the subscribers that it reaches. One deadline serves all
/// connections, and [`poll_ready`](Self::poll_ready) names those with output, so that nothing scans them all.
#[derive(Debug)]
pub struct Server {
    config: Config,
    sessions: Arc<session::Config>,
    now: Time,
    random: Random,
    ledger: Box<dyn Ledger>,
    connections: Connections,
    llqs: Llqs,
    index: Index,
    burst: Burst,
    events: Events,
    datagrams: VecDeque<Datagram>,
    /// Kept between changes, so that delivering one allocates nothing for each subscriber.
    scratch: Vec<Key>,
    stopping: bool,
}

/// What the host does.
impl Server {
    /// A server with no connections. The seed must be unguessable.
    pub fn new(config: Config, seed: [u8; 32]) -> Self {
        let mut random = Random::new(seed);
        let ledger = Tally::new(config.limits.clone(), random.seed());
        Self::with_ledger(config, random.seed(), ledger)
    }

    /// A server that counts its clients in `ledger`, whose limits then stand for those that it can enforce.
    pub fn with_ledger(config: Config, seed: [u8; 32], ledger: impl Ledger + 'static) -> Self {
        let mut sessions = push::enable(session::Config::default());
        sessions.keepalive = config.keepalive;
        sessions.max_backlog = config.limits.backlog_per_connection;
        sessions.message_timeout = config.limits.message_timeout;
        let mut random = Random::new(seed);
        Self {
            config,
            sessions: Arc::new(sessions),
            now: Time::ZERO,
            llqs: Llqs::new(&mut random),
            index: Index::new(&mut random),
            burst: Burst::default(),
            random,
            ledger: Box::new(ledger),
            connections: Connections::default(),
            events: Events::default(),
            datagrams: VecDeque::new(),
            scratch: Vec::new(),
            stopping: false,
        }
    }

    /// Takes a new connection, before any TLS handshake.
    ///
    /// # Errors
    ///
    /// If that goes beyond a limit. The host then closes the socket.
    pub fn accept(&mut self, now: Time, peer: Peer) -> Result<ConnectionId, Limit> {
        self.advance(now);
        let room = self.ledger.take(Resource::Connection, peer.address.ip());
        room.inspect_err(|&limit| self.events.limit_reached(limit, Some(peer.address)))?;
        let session = Session::new(self.now, Role::Server, peer.transport, self.sessions.clone());
        let handshake = (peer.transport == Transport::Tls).then(|| self.now + self.config.limits.handshake_timeout);
        Ok(ConnectionId(self.connections.insert(session, peer, handshake)))
    }

    /// Takes the end of a TLS handshake, with the view that the client turned out to have.
    ///
    /// A host may leave this out. The first input then ends the handshake, and the view stays as it was.
    pub fn handle_handshake(&mut self, now: Time, connection: ConnectionId, view: View) {
        self.advance(now);
        self.connections.update(connection.0, |connection| {
            if connection.handshake_deadline.take().is_some() {
                connection.peer.view = view;
            }
        });
    }

    /// Takes the next bytes of a connection, after decryption, cut anywhere.
    pub fn handle_input(&mut self, now: Time, ConnectionId(key): ConnectionId, bytes: &[u8]) {
        self.advance(now);
        self.end_burst_for(key);
        let Some(connection) = self.connections.all.get_mut(key).filter(|_| !bytes.is_empty()) else { return };
        connection.handshake_deadline = None;
        connection.session.handle_input(self.now, bytes);
        let peer = connection.peer;
        while let Some(event) = self.connections.all.get_mut(key).and_then(|entry| entry.session.poll_event()) {
            let outcome = match event {
                session::Event::Request(request) => self.subscribe(key, peer, &request),
                session::Event::Notification(message) => self.take_notice(key, peer, &message),
                session::Event::Dns(message) => {
                    self.receive_on_stream(key, peer, message);
                    Ok(())
                }
                // The server sends no request that these could follow.
                session::Event::Response(_) | session::Event::Cancelled(_) => Ok(()),
            };
            if let Err(violation) = outcome {
                self.connections.update(key, |connection| connection.session.abort(violation));
            }
        }
        self.connections.update(key, |_| ());
        self.tidy();
    }

    /// Takes the news that a connection is gone, and forgets it.
    pub fn handle_closed(&mut self, now: Time, connection: ConnectionId) {
        self.advance(now);
        self.forget(connection.0);
    }

    /// Takes a datagram that `peer` sent to the address `local`.
    pub fn handle_datagram(&mut self, now: Time, peer: Peer, local: SocketAddr, bytes: &[u8]) {
        self.advance(now);
        self.receive_datagram(Peer { transport: Transport::Udp, ..peer }, local, bytes);
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Time> {
        earliest([self.connections.deadlines.next(), self.llqs.deadlines.next(), self.index.deadlines.next()])
    }

    /// Acts on the timers that have run out. Calling it early, late or again is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        self.advance(now);
        let now = self.now;
        while let Some(topic) = self.index.deadlines.first_due(now) {
            self.events.limit_reached(Limit::SourceTimeout, None);
            self.end_topic(topic, Refusal::Unavailable);
        }
        self.expire_llqs();
        while let Some(key) = self.connections.deadlines.first_due(now) {
            self.end_burst_for(key);
            self.connections.update(key, |connection| {
                if connection.handshake_deadline.take_if(|deadline| *deadline <= now).is_some() {
                    connection.session.abort(CloseReason::UnfinishedHandshake);
                }
                connection.session.handle_timeout(now);
            });
        }
        self.tidy();
    }

    /// The next connection that has new bytes to send, or that is to be closed.
    ///
    /// It is named once. Call [`poll_transmit`](Self::poll_transmit) while its socket takes more, then
    /// [`poll_close`](Self::poll_close), and both again whenever a socket that was full has room.
    pub fn poll_ready(&mut self) -> Option<ConnectionId> {
        self.end_burst();
        self.connections.poll_ready().map(ConnectionId)
    }

    /// The next bytes to send on a connection. Take them only as fast as it does, and the server bounds the rest.
    pub fn poll_transmit(&mut self, connection: ConnectionId) -> Option<Bytes> {
        self.end_burst_for(connection.0);
        self.connections.poll_transmit(connection.0)
    }

    /// How to end a connection whose session is over. The server forgets the connection as it says so.
    pub fn poll_close(&mut self, ConnectionId(key): ConnectionId) -> Option<Closed> {
        self.end_burst_for(key);
        let connection = self.connections.all.get_mut(key)?;
        let closed = connection.session.poll_close()?;
        let limit = match closed.reason {
            CloseReason::Backlog => Some(Limit::BacklogPerConnection),
            CloseReason::UnfinishedHandshake => Some(Limit::HandshakeTimeout),
            CloseReason::UnfinishedMessage => Some(Limit::MessageTimeout),
            _ => None,
        };
        if let Some(limit) = limit {
            self.events.limit_reached(limit, Some(connection.peer.address));
        }
        self.forget(key);
        Some(closed)
    }

    /// Whether an ordinary request of this connection still waits for its response, or for the last part of that.
    ///
    /// A client that has closed its side may still be reading, so a host waits for this before it closes the other.
    pub fn owes_response(&self, ConnectionId(key): ConnectionId) -> bool {
        self.connections.all.get(key).is_some_and(|connection| connection.session.unanswered_dns() > 0)
    }

    /// The next datagram to send. An LLQ's event is timed from here, so this can move the deadline.
    pub fn poll_datagram(&mut self) -> Option<Datagram> {
        self.datagrams.pop_front().or_else(|| self.next_event())
    }

    /// Sends each session a Retry Delay, spread so that they do not all come back at once, closes the other
    /// connections, and drops the LLQs. Within five seconds [`connections`](Self::connections) is zero, if the host accepts no more.
    pub fn shut_down(&mut self, now: Time) {
        self.advance(now);
        self.end_burst();
        self.stopping = true;
        self.drop_all_llqs();
        let (now, least) = (self.now, Duration::from_secs(1));
        let most = least + Duration::from_millis(4000.max(2 * self.connections() as u64));
        for key in self.connections.all.keys() {
            let delay = self.random.between(least, most);
            self.connections.update(key, |connection| match connection.session.state() {
                session::State::Established => _ = connection.session.retry_delay(now, Rcode::NOERROR, delay),
                session::State::Closed => {}
                _ => connection.session.close(now),
            });
        }
        self.tidy();
    }

    /// The number of connections.
    pub fn connections(&self) -> usize {
        self.connections.all.len()
    }

    /// The number of LLQs, half-open ones included.
    pub fn llqs(&self) -> usize {
        self.llqs.len()
    }

    /// The number of questions that are watched.
    pub fn watches(&self) -> usize {
        self.index.topics.len()
    }

    /// The bytes that count towards [`Limits::backlog`]. Above that limit, send what the sockets take before
    /// the source's next call, which aborts those who still have bytes unsent.
    pub fn backlog(&self) -> usize {
        (self.connections.backlog() + self.index.outdated_bytes()).saturating_add(self.burst_backlog())
    }
}

/// What the source does.
impl Server {
    /// The next thing for the source to do. It is spared the watches and queries whose clients have left already.
    pub fn poll_event(&mut self) -> Option<Event> {
        loop {
            let event = self.events.pop()?;
            let wanted = match &event {
                Event::Watch(watch) => self.index.topics.get_mut(watch.topic).map(|it| it.announced = true).is_some(),
                Event::Request(request) => !self.is_forsaken(request),
                _ => true,
            };
            if wanted {
                return Some(event);
            }
        }
    }

    /// Gives a watch its whole set. Records that do not match its question are left out.
    ///
    /// The set must hold every change that was applied before this call, for those are not kept for a watch that has
    /// no answer yet. Answering again sends the subscribers the difference. A watch that is over is ignored.
    pub fn answer(&mut self, now: Time, watch: &Watch, records: impl IntoIterator<Item = Record>) {
        self.prepare(now);
        self.end_burst();
        self.set_records(watch.topic, records.into_iter());
        self.tidy();
    }

    /// Turns a watch down, or ends it if it was answered before.
    pub fn refuse(&mut self, now: Time, watch: &Watch, refusal: Refusal) {
        self.advance(now);
        self.end_topic(watch.topic, refusal);
        self.tidy();
    }

    /// Tells every subscriber of its part of `change`, in one message where that fits.
    pub fn apply(&mut self, now: Time, change: &Change) {
        self.prepare(now);
        self.apply_change(change, None);
        self.tidy();
    }

    /// As [`apply`](Self::apply), for the subscribers in one view.
    pub fn apply_in(&mut self, now: Time, view: View, change: &Change) {
        self.prepare(now);
        self.apply_change(change, Some(view));
        self.tidy();
    }

    /// Makes one atomic change of parts that each concern one question alone, in every view.
    ///
    /// It is for a source that learns of each question by itself, so that one's set may be ahead of another's.
    pub fn apply_by_question(&mut self, now: Time, parts: &[(Question, Change)]) {
        self.prepare(now);
        self.apply_parts(parts);
        self.tidy();
    }

    /// Ends the answered watches of `question`, in every view.
    pub fn end(&mut self, now: Time, question: &Question, refusal: Refusal) {
        self.advance(now);
        for key in self.index.find_all(question) {
            if self.index.topics.get(key).is_some_and(|topic| topic.records.is_some()) {
                self.end_topic(key, refusal);
            }
        }
        self.tidy();
    }

    /// Ends every watch, as a source must that has lost track of its records.
    pub fn end_all(&mut self, now: Time, refusal: Refusal) {
        self.advance(now);
        self.index.topics.keys().into_iter().for_each(|topic| self.end_topic(topic, refusal));
        self.tidy();
    }

    /// Sends the response to an ordinary request. One to a datagram must be small enough for the client.
    pub fn respond(&mut self, now: Time, request: &Request, response: impl Into<Bytes>) {
        self.prepare(now);
        request.connection().into_iter().for_each(|ConnectionId(key)| self.end_burst_for(key));
        self.send_response(request, response.into());
        self.tidy();
    }

    /// Sends one message of a response that has more, such as a zone transfer. The last goes to [`respond`](Self::respond).
    ///
    /// These count as backlog, so give them only as fast as the connection takes them.
    pub fn respond_in_part(&mut self, now: Time, request: &Request, message: impl Into<Bytes>) {
        self.respond(now, request, message);
        if let Some(ConnectionId(key)) = request.connection() {
            self.connections.update(key, |connection| connection.session.owe_dns());
        }
    }
}

impl Server {
    fn advance(&mut self, now: Time) {
        self.now = self.now.max(now);
    }

    /// Makes room for more output, by aborting the connections that are most behind.
    fn prepare(&mut self, now: Time) {
        self.advance(now);
        if self.backlog() > self.config.limits.backlog {
            self.end_burst();
        }
        let (total, most) = (self.backlog(), self.config.limits.backlog);
        if total <= most {
            return;
        }
        // Going well below the limit keeps this scan rare.
        let mut excess = total - most / 4 * 3;
        let mut outdated = self.index.outdated_bytes();
        let unsent = self.connections.all.iter().map(|(key, connection)| (Reverse(connection.session.unsent()), key));
        let mut behind: Vec<_> = unsent.filter(|(Reverse(unsent), _)| *unsent > 0).collect();
        behind.sort_unstable();
        for (Reverse(unsent), key) in behind {
            let counted = self.connections.all.get(key).map_or(0, |connection| connection.session.backlog());
            let client = self.connections.update(key, |connection| {
                connection.session.abort(CloseReason::Shed);
                connection.peer.address
            });
            self.events.limit_reached(Limit::Backlog, client);
            // The rest is first sets, of which only the outdated count. Those go when the host drops its piece of them.
            let first_sets = outdated.min(unsent - counted);
            outdated -= first_sets;
            excess = excess.saturating_sub(counted + first_sets);
            if excess == 0 {
                break;
            }
        }
    }

    /// Drops the subscriptions of the sessions that have just ended.
    fn tidy(&mut self) {
        while let Some(key) = self.connections.ended.pop() {
            self.leave_all(key);
        }
    }

    fn forget(&mut self, key: Key) {
        self.leave_all(key);
        if let Some(connection) = self.connections.remove(key) {
            self.ledger.give_back(Resource::Connection, connection.peer.address.ip());
        }
    }
}
