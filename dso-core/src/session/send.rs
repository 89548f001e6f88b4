//! The application's commands that put messages on the stream.

use core::time::Duration;

use bytes::Bytes;

use super::operations::Stage;
use super::receive::has_tcp_keepalive;
use super::timers::GRACE;
use super::{
    Body, Close, CloseReason, Encoded, Keepalive, Kind, MessageId, Phase, RetryDelay, Role, Session, UsageError,
};
use crate::wire::{Flags, Header, Opcode, Reader, frame};
use crate::{Rcode, Time};

/// The block sizes of RFC 8467 section 4.1.
const REQUEST_BLOCK: usize = 128;
const RESPONSE_BLOCK: usize = 468;

impl Session {
    /// Sends a request, whose answer comes as an [`Event::Response`](super::Event::Response).
    ///
    /// A client's request can open the session, but only a [`keepalive`](Self::keepalive) is sure to be understood.
    pub fn request(&mut self, now: Time, body: impl Into<Body>) -> Result<MessageId, UsageError> {
        self.timers.advance(now);
        let body = body.into();
        let kind = self.kind_of(&body).filter(|&kind| kind != Kind::Unidirectional);
        let id = self.send_request(body, Stage::Asked(kind.ok_or(UsageError::WrongOperation)?))?;
        self.timers.note_activity();
        Ok(id)
    }

    /// Sends a client's Keepalive, whose answer comes as an [`Event::Response`](super::Event::Response).
    ///
    /// It opens a session, and later shows that the server has acted on all that was sent before. The session sends
    /// the Keepalives that the keepalive interval calls for by itself.
    pub fn keepalive(&mut self, now: Time) -> Result<MessageId, UsageError> {
        self.timers.advance(now);
        self.send_keepalive(true)
    }

    /// Answers the peer's request. Answering an accepted long-lived operation again, with an error, cancels it
    /// (RFC 8490 section 5.6).
    pub fn respond(&mut self, now: Time, id: MessageId, rcode: Rcode, body: impl Into<Body>) -> Result<(), UsageError> {
        self.timers.advance(now);
        self.check_open()?;
        let success = rcode == Rcode::NOERROR;
        let request = self.incoming.get(id).filter(|request| !(request.answered && success));
        let mut request = request.ok_or(UsageError::UnknownRequest)?;
        if rcode.0 > 0xF {
            return Err(UsageError::BadMessage);
        }
        self.send_response(id, rcode, body.into(), request.padded)?;
        self.timers.note_activity();
        if success && request.kind == Kind::LongLived {
            request.answered = true;
            self.incoming.insert(id, request);
        } else {
            self.incoming.remove(id);
        }
        Ok(())
    }

    /// Sends a unidirectional message.
    pub fn notify(&mut self, now: Time, body: impl Into<Body>) -> Result<(), UsageError> {
        let body = body.into();
        if self.kind_of(&body) != Some(Kind::Unidirectional) {
            return Err(UsageError::WrongOperation);
        }
        self.notify_encoded(now, &Encoded::new([body]).map_err(|_| UsageError::BadMessage)?)
    }

    /// Sends unidirectional messages that other sessions may share. Their TLVs are not checked.
    pub fn notify_encoded(&mut self, now: Time, messages: &Encoded) -> Result<(), UsageError> {
        if let Some(frames) = self.begin_notifying(now, messages)? {
            self.queue(frames);
        }
        Ok(())
    }

    /// As [`notify_encoded`](Self::notify_encoded), but the bytes do not count towards
    /// [`max_backlog`](super::Config::max_backlog). It is for a large first delivery that the peer asked for.
    pub fn notify_bulk(&mut self, now: Time, messages: &Encoded) -> Result<(), UsageError> {
        if let Some(frames) = self.begin_notifying(now, messages)? {
            self.outbox.push_bulk(frames);
        }
        Ok(())
    }

    /// Sends an ordinary DNS message, given without its length.
    pub fn send_dns(&mut self, now: Time, message: &[u8]) -> Result<(), UsageError> {
        self.timers.advance(now);
        self.check_open()?;
        let (header, _) = Header::read(&mut Reader::new(message)).map_err(|_| UsageError::BadMessage)?;
        // RFC 8490 section 7.1.2.
        let uses_dso = matches!((self.phase, self.role), (Phase::Established, _) | (Phase::Opening, Role::Client));
        if header.opcode == Opcode::DSO || uses_dso && has_tcp_keepalive(message) {
            return Err(UsageError::BadMessage);
        }
        self.queue(frame(message).map_err(|_| UsageError::BadMessage)?.into());
        self.timers.note_activity();
        if header.is_response() {
            self.dns_owed = self.dns_owed.saturating_sub(1);
        } else {
            self.dns_awaited = self.dns_awaited.saturating_add(1);
        }
        Ok(())
    }

    /// Gives the client new timeouts, now and in answer to its later Keepalives. For a server only.
    pub fn set_timeouts(&mut self, now: Time, timeouts: Keepalive) -> Result<(), UsageError> {
        let timeouts = timeouts.grantable();
        self.send_as_server(now, Body::from(&timeouts), Rcode::NOERROR)?;
        self.granted = timeouts;
        self.timers.set_timeouts(timeouts);
        Ok(())
    }

    /// Tells the client to close, and to stay away for `delay` (RFC 8490 section 6.6.1). For a server only.
    ///
    /// Nothing more is sent or read. A client that is still there after five seconds is aborted.
    pub fn retry_delay(&mut self, now: Time, rcode: Rcode, delay: Duration) -> Result<(), UsageError> {
        self.send_as_server(now, Body::from(&RetryDelay(delay)), rcode)?;
        if self.is_open() {
            self.phase = Phase::Dismissed;
            self.timers.grace_until = self.timers.now + GRACE;
            self.inbox = Default::default();
        }
        Ok(())
    }

    pub(super) fn send_keepalive(&mut self, wanted: bool) -> Result<MessageId, UsageError> {
        if self.role != Role::Client {
            return Err(UsageError::WrongOperation);
        }
        self.send_request(Body::from(&self.config.keepalive), Stage::Keepalive { wanted })
    }

    fn send_request(&mut self, body: Body, stage: Stage) -> Result<MessageId, UsageError> {
        self.check_open()?;
        match (self.phase, self.role) {
            (Phase::Unsupported, _) => return Err(UsageError::Unsupported),
            (Phase::Established, _) | (_, Role::Client) => {}
            (_, Role::Server) => return Err(UsageError::NotEstablished),
        }
        let body = if self.config.pad_requests && self.encrypted { body.padded(REQUEST_BLOCK) } else { body };
        let id = self.outgoing.next_id().ok_or(UsageError::OutOfIds)?;
        let frame = body.into_frame(id.0, Flags::NONE, Rcode::NOERROR).map_err(|_| UsageError::BadMessage)?;
        self.outgoing.set(id, Some(stage));
        if self.phase == Phase::Plain {
            self.phase = Phase::Opening;
        }
        if self.phase == Phase::Opening || matches!(stage, Stage::Keepalive { .. }) {
            self.timers.note_probe();
        }
        self.queue(frame);
        Ok(id)
    }

    pub(super) fn send_response(
        &mut self,
        id: MessageId,
        rcode: Rcode,
        body: Body,
        padded: bool,
    ) -> Result<(), UsageError> {
        // RFC 8490 section 7.3.
        let body = if padded && self.encrypted { body.padded(RESPONSE_BLOCK) } else { body };
        let frame = body.into_frame(id.0, Flags::QR, rcode).map_err(|_| UsageError::BadMessage)?;
        // RFC 8490 section 5.1.2.
        if (self.role, self.phase, rcode) == (Role::Server, Phase::Opening, Rcode::NOERROR) {
            self.phase = Phase::Established;
        }
        self.queue(frame);
        Ok(())
    }

    fn send_as_server(&mut self, now: Time, body: Body, rcode: Rcode) -> Result<(), UsageError> {
        self.timers.advance(now);
        if self.role != Role::Server {
            return Err(UsageError::WrongOperation);
        }
        self.check_established()?;
        if rcode.0 > 0xF {
            return Err(UsageError::BadMessage);
        }
        self.queue(body.into_frame(0, Flags::NONE, rcode).map_err(|_| UsageError::BadMessage)?);
        Ok(())
    }

    fn begin_notifying(&mut self, now: Time, messages: &Encoded) -> Result<Option<Bytes>, UsageError> {
        self.timers.advance(now);
        self.check_established()?;
        if messages.frames.is_empty() {
            return Ok(None);
        }
        self.timers.note_activity();
        Ok(Some(messages.frames.clone()))
    }

    /// The limit is on what waits already, so that one large delivery does not end a session that keeps up.
    fn queue(&mut self, frames: Bytes) {
        self.timers.last_message = self.timers.now;
        if self.outbox.waiting() > self.config.max_backlog {
            self.end(Close::Abort, CloseReason::Backlog);
        } else {
            self.outbox.push(frames);
        }
    }

    fn kind_of(&self, body: &Body) -> Option<Kind> {
        self.config.rules(body.primary()?).filter(|rules| rules.may_be_sent_by(self.role)).map(|rules| rules.kind)
    }

    fn check_open(&self) -> Result<(), UsageError> {
        if self.is_open() { Ok(()) } else { Err(UsageError::Closed) }
    }

    fn check_established(&self) -> Result<(), UsageError> {
        self.check_open()?;
        if self.phase == Phase::Established { Ok(()) } else { Err(UsageError::NotEstablished) }
    }
}
