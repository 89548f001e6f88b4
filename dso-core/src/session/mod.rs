//! DNS Stateful Operations (RFC 8490): one connection, in either role.
//!
//! A [`Session`] takes care of establishment, both timers, Keepalive, Retry Delay, padding, message IDs, unknown TLVs
//! and the fatal errors. What the session is for comes from outside, as [`Operation`]s; [Push](crate::push) is four
//! of those.
//!
//! ```
//! use std::sync::Arc;
//!
//! use dso_core::session::{Config, Event, Role, Session, State};
//! use dso_core::{Time, Transport};
//!
//! let (now, config) = (Time::ZERO, Arc::new(Config::default()));
//! let mut client = Session::new(now, Role::Client, Transport::Tls, config.clone());
//! let mut server = Session::new(now, Role::Server, Transport::Tls, config);
//!
//! client.keepalive(now)?;
//! while let Some(bytes) = client.poll_transmit() {
//!     server.handle_input(now, &bytes);
//! }
//! while let Some(bytes) = server.poll_transmit() {
//!     client.handle_input(now, &bytes);
//! }
//! assert!(matches!(client.poll_event(), Some(Event::Response(_))));
//! assert_eq!(client.state(), State::Established);
//! # Ok::<(), dso_core::session::UsageError>(())
//! ```

mod config;
mod error;
mod message;
mod operations;
mod outbox;
mod receive;
mod send;
mod timers;
mod tlv;

use alloc::boxed::Box;
use alloc::sync::Arc;

use bytes::Bytes;

pub use self::config::Config;
pub use self::error::{Close, CloseReason, Closed, Rule, UsageError, Violation};
pub use self::message::{Body, DsoMessage, Encoded, MessageId};
use self::operations::{Incoming, Outgoing};
use self::outbox::Outbox;
use self::timers::{GRACE, Timers};
pub use self::tlv::{Keepalive, Kind, Operation, RetryDelay, Tlv, TlvType};
use crate::util::SmallMap;
use crate::wire::Deframer;
use crate::{Time, Transport};

/// One connection that carries DSO and ordinary DNS messages.
///
/// Give it the stream's bytes and the time. Take from it events, bytes to send, and at last how to close.
#[derive(Debug)]
pub struct Session {
    config: Arc<Config>,
    role: Role,
    encrypted: bool,
    phase: Phase,
    peer_closed: bool,
    inbox: Deframer,
    /// The one message that waits for the application. Those behind it stay in the inbox.
    event: Option<Box<Event>>,
    outbox: Outbox,
    timers: Timers,
    /// What a server answers a Keepalive with.
    granted: Keepalive,
    outgoing: Outgoing,
    incoming: SmallMap<MessageId, Incoming>,
    /// Ordinary requests of ours that await their responses, and of the peer's that await ours.
    dns_awaited: u16,
    dns_owed: u16,
    /// Responses with the ID zero that are still to be let pass.
    excused: u16,
}

/// Which end of the connection this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The end that connected.
    Client,
    /// The end that accepted.
    Server,
}

/// How far a session has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// No DSO request has succeeded yet.
    Opening,
    /// Either end may send DSO messages.
    Established,
    /// The server has no DSO. Ordinary DNS messages may still be sent (RFC 8490 section 5.1.1).
    Unsupported,
    /// Nothing more can be sent or received.
    Closed,
}

/// A message for the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A request for a known operation, which must get a [response](Session::respond).
    Request(DsoMessage),
    /// The response to a request of ours.
    Response(DsoMessage),
    /// The peer ended a long-lived operation of ours (RFC 8490 section 5.6).
    Cancelled(DsoMessage),
    /// A unidirectional message for a known operation.
    Notification(DsoMessage),
    /// An ordinary DNS message, with at least a whole header.
    Dns(Bytes),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// The client has sent no DSO request.
    Plain,
    /// It has, and none has succeeded.
    Opening,
    Established,
    Unsupported,
    /// The server has sent a Retry Delay.
    Dismissed,
    /// The host has yet to learn of the end.
    Closing(Closed),
    Closed,
}

impl Session {
    /// A session on a connection that is ready for data, so after any TLS handshake.
    pub fn new(now: Time, role: Role, transport: Transport, config: Arc<Config>) -> Self {
        let granted = config.keepalive.grantable();
        // Deployed clients subscribe without ever sending a Keepalive, so a server judges their silence by its own
        // interval from the start. That is safe for a client on the initial 15 s too, because it gets twice 10 s.
        let timeouts = match role {
            Role::Client => Keepalive::INITIAL,
            Role::Server => Keepalive::new(Keepalive::INITIAL.inactivity_timeout(), granted.interval()),
        };
        Self {
            role,
            encrypted: transport == Transport::Tls,
            phase: if config.implicit { Phase::Established } else { Phase::Plain },
            peer_closed: false,
            inbox: Deframer::new(),
            event: None,
            outbox: Outbox::default(),
            timers: Timers::new(now, timeouts),
            granted,
            outgoing: Outgoing::default(),
            incoming: SmallMap::default(),
            dns_awaited: 0,
            dns_owed: 0,
            excused: 0,
            config,
        }
    }

    /// Takes the next bytes of the stream, cut anywhere.
    pub fn handle_input(&mut self, now: Time, bytes: &[u8]) {
        self.timers.advance(now);
        if !self.is_open() || self.peer_closed || bytes.is_empty() {
            return;
        }
        if self.inbox.buffered() > self.config.max_backlog && !self.inbox.is_mid_message() {
            return self.end(Close::Abort, CloseReason::Backlog);
        }
        self.timers.silent_since = self.timers.now;
        if self.inbox.buffered() == 0 {
            self.timers.message_began = self.timers.now;
        }
        self.inbox.push(bytes);
        self.advance();
    }

    /// Takes the news that the connection is gone. The messages that came before still become events.
    pub fn handle_closed(&mut self, now: Time) {
        self.timers.advance(now);
        self.peer_closed = true;
        self.advance();
    }

    /// The next message for the application.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.advance();
        self.event.take().map(|event| *event)
    }

    /// The next bytes to send. Take them only as fast as the connection does, and the session bounds the rest.
    pub fn poll_transmit(&mut self) -> Option<Bytes> {
        if self.inbox.buffered() > 0 {
            self.advance();
        }
        self.outbox.pop()
    }

    /// How to end the connection, once the session is over and all its bytes were taken. It says so once.
    pub fn poll_close(&mut self) -> Option<Closed> {
        self.advance();
        let Phase::Closing(closed) = self.phase else { return None };
        (self.outbox.bytes() == 0).then(|| {
            self.phase = Phase::Closed;
            closed
        })
    }

    /// Notes that an operation of ours is over, once the message that says so in its own protocol is sent.
    ///
    /// It may still be unanswered. A response or cancellation that is on its way will be dropped.
    pub fn finish(&mut self, now: Time, id: MessageId) {
        self.timers.advance(now);
        if self.outgoing.finish(id) {
            self.timers.note_activity();
        }
    }

    /// Notes that the peer has ended a long-lived operation that this end accepted.
    pub fn release(&mut self, now: Time, id: MessageId) {
        self.timers.advance(now);
        if self.incoming.get(id).is_some_and(|request| request.answered) {
            self.incoming.remove(id);
            self.timers.note_activity();
        }
    }

    /// Lets one response with the ID zero pass, for a peer that is known to answer some unidirectional message.
    pub fn excuse_response(&mut self) {
        self.excused = self.excused.saturating_add(1);
    }

    /// Closes gracefully. A peer that does not take the last bytes within five seconds is aborted.
    pub fn close(&mut self, now: Time) {
        self.timers.advance(now);
        self.end(Close::Graceful, CloseReason::Local);
    }

    /// Aborts at once, as a fatal error of the peer's calls for (RFC 8490 section 5.3.1).
    pub fn abort(&mut self, reason: impl Into<CloseReason>) {
        self.end(Close::Abort, reason.into());
    }

    /// How far the session has come.
    pub fn state(&self) -> State {
        match self.phase {
            Phase::Plain | Phase::Opening => State::Opening,
            Phase::Established => State::Established,
            Phase::Unsupported => State::Unsupported,
            Phase::Dismissed | Phase::Closing(_) | Phase::Closed => State::Closed,
        }
    }

    /// Why the session is over, from that moment until [`poll_close`](Self::poll_close) has said so.
    pub fn closing(&self) -> Option<Closed> {
        if let Phase::Closing(closed) = self.phase { Some(closed) } else { None }
    }

    /// The timeouts in force.
    pub fn timeouts(&self) -> Keepalive {
        self.timers.timeouts
    }

    /// The number of bytes that [`poll_transmit`](Self::poll_transmit) has ready.
    pub fn unsent(&self) -> usize {
        self.outbox.bytes()
    }

    /// The unsent bytes that count towards [`Config::max_backlog`].
    pub fn backlog(&self) -> usize {
        self.outbox.backlog()
    }

    /// The number of the peer's ordinary DNS requests that have had no response.
    pub(crate) fn unanswered_dns(&self) -> usize {
        self.dns_owed.into()
    }

    /// Notes that the ordinary response that was just sent is not the last to its request.
    pub(crate) fn owe_dns(&mut self) {
        self.dns_owed = self.dns_owed.saturating_add(1);
    }

    fn is_open(&self) -> bool {
        self.state() != State::Closed
    }

    fn is_idle(&self) -> bool {
        self.outgoing.is_idle() && self.incoming.is_empty() && self.dns_awaited == 0 && self.dns_owed == 0
    }

    /// The first reason stands, but an abort overrides a graceful close that is still under way.
    fn end(&mut self, how: Close, reason: CloseReason) {
        let reason = match self.phase {
            Phase::Closed => return,
            Phase::Closing(_) if how == Close::Graceful => return,
            Phase::Closing(closed) => closed.reason,
            _ => reason,
        };
        self.phase = Phase::Closing(Closed { how, reason });
        self.timers.grace_until = self.timers.now + GRACE;
        self.inbox = Deframer::new();
        self.event = None;
        if how == Close::Abort {
            self.outbox = Outbox::default();
        }
    }
}

impl Role {
    fn peer(self) -> Self {
        match self {
            Self::Client => Self::Server,
            Self::Server => Self::Client,
        }
    }
}
