//! What each message that arrives does to a session.

use alloc::boxed::Box;

use bytes::Bytes;

use super::operations::{Incoming, Stage};
use super::{
    Body, Close, CloseReason, DsoMessage, Event, Keepalive, Kind, MessageId, Phase, RetryDelay, Role, Session, Tlv,
    TlvType, Violation,
};
use crate::Rcode;
use crate::wire::{EdnsOption, Header, Message, Opcode, Reader};

type Outcome = Result<Option<Event>, Violation>;

impl Session {
    /// Works through the messages that have arrived, up to the first that is the application's business.
    ///
    /// Stopping there lets the application act on messages in the order of their arrival (RFC 8490 section 6.1).
    pub(super) fn advance(&mut self) {
        while self.event.is_none() && self.is_open() {
            let Some(wire) = self.inbox.pop() else { break };
            self.timers.message_began = self.timers.now;
            match self.receive(wire) {
                Ok(event) => self.event = event.map(Box::new),
                Err(violation) => self.abort(violation),
            }
        }
        if self.peer_closed && self.event.is_none() {
            self.outbox = Default::default();
            self.end(Close::Graceful, CloseReason::PeerClosed);
        }
    }

    fn receive(&mut self, wire: Bytes) -> Outcome {
        let (header, counts) = Header::read(&mut Reader::new(&wire))?;
        if header.opcode != Opcode::DSO {
            return self.receive_dns(header, wire);
        }
        let message = match counts {
            [0, 0, 0, 0] => DsoMessage::new(header, wire.clone()).map_err(Violation::from),
            _ => Err(Violation::NonzeroCount),
        };
        self.timers.last_message = self.timers.now;
        match (header.is_response(), header.id) {
            (false, 0) => self.receive_unidirectional(message?),
            (false, id) => self.receive_request(MessageId(id), message.ok()),
            (true, 0) if self.excused > 0 && message.as_ref().is_ok_and(|it| self.unidirectional_in(it).is_none()) => {
                self.excused -= 1;
                Ok(None)
            }
            // A server that has never heard of DSO may put anything after the header of its refusal.
            (true, _) if self.phase == Phase::Opening && header.rcode != Rcode::NOERROR => {
                self.receive_response(message.or_else(|_| DsoMessage::new(header, wire.slice(..Header::SIZE)))?)
            }
            (true, _) => self.receive_response(message?),
        }
    }

    fn receive_dns(&mut self, header: Header, wire: Bytes) -> Outcome {
        if self.phase == Phase::Established && has_tcp_keepalive(&wire) {
            return Err(Violation::EdnsTcpKeepalive);
        }
        self.timers.note_activity();
        if header.is_response() {
            self.dns_awaited = self.dns_awaited.saturating_sub(1);
        } else {
            self.dns_owed = self.dns_owed.saturating_add(1);
        }
        Ok(Some(Event::Dns(wire)))
    }

    fn receive_request(&mut self, id: MessageId, message: Option<DsoMessage>) -> Outcome {
        if self.incoming.get(id).is_some() {
            return Err(Violation::IdInUse(id.0));
        }
        match (self.role, self.phase) {
            (Role::Server, Phase::Plain) => self.phase = Phase::Opening,
            // Even a refusal would be a DSO message, which this client may not send (RFC 8490 section 5.1.1).
            (Role::Client, Phase::Plain | Phase::Unsupported) => return Err(Violation::NotEstablished),
            _ => {}
        }
        let padded = message.as_ref().is_some_and(DsoMessage::is_padded);
        let Some((primary, message)) = message.and_then(|message| Some((message.primary_type()?, message))) else {
            self.timers.note_activity();
            return Ok(self.answer_at_once(id, Rcode::FORMERR, Body::new(), padded));
        };
        if primary != Keepalive::TYPE {
            self.timers.note_activity();
        }
        let rcode = match (primary, self.role, self.config.rules(primary)) {
            (Keepalive::TYPE, Role::Server, _) if matches!(message.primary::<Keepalive>(), Some(Ok(_))) => {
                let granted = self.granted;
                self.timers.set_timeouts(granted);
                return Ok(self.answer_at_once(id, Rcode::NOERROR, Body::from(&granted), padded));
            }
            (Keepalive::TYPE, Role::Server, _) | (TlvType::PADDING, ..) => Rcode::FORMERR,
            (RetryDelay::TYPE, Role::Server, _) => return Err(Violation::WrongSender(primary)),
            (Keepalive::TYPE | RetryDelay::TYPE, Role::Client, _) => {
                return Err(Violation::MustBeUnidirectional(primary));
            }
            (_, _, None) => Rcode::DSOTYPENI,
            (_, role, Some(rules)) if !rules.may_be_sent_by(role.peer()) => {
                return Err(Violation::WrongSender(primary));
            }
            (_, _, Some(rules)) if rules.kind == Kind::Unidirectional => {
                return Err(Violation::MustBeUnidirectional(primary));
            }
            (_, _, Some(rules)) => {
                self.incoming.insert(id, Incoming { kind: rules.kind, padded, answered: false });
                return Ok(Some(Event::Request(message)));
            }
        };
        Ok(self.answer_at_once(id, rcode, Body::new(), padded))
    }

    fn answer_at_once(&mut self, id: MessageId, rcode: Rcode, body: Body, padded: bool) -> Option<Event> {
        // These responses are too small to fail.
        _ = self.send_response(id, rcode, body, padded);
        None
    }

    fn receive_unidirectional(&mut self, message: DsoMessage) -> Outcome {
        let primary = message.primary_type().ok_or(Violation::NoPrimaryTlv)?;
        if let (Role::Client, Some(delay)) = (self.role, message.primary::<RetryDelay>()) {
            self.end(Close::Graceful, CloseReason::RetryDelay { delay: delay?.0, rcode: message.rcode() });
            return Ok(None);
        }
        match (primary, self.role, self.config.rules(primary)) {
            (Keepalive::TYPE, Role::Server, _) => Err(Violation::MustBeRequest(primary)),
            (RetryDelay::TYPE, ..) => Err(Violation::WrongSender(primary)),
            // What follows a request may overtake its response, but nothing may come before the first request.
            _ if matches!(self.phase, Phase::Plain | Phase::Unsupported) => Err(Violation::NotEstablished),
            (Keepalive::TYPE, Role::Client, _) => self.take_timeouts(&message).map(|()| None),
            (_, _, None) => Err(Violation::UnknownUnidirectional(primary)),
            (_, role, Some(rules)) if !rules.may_be_sent_by(role.peer()) => Err(Violation::WrongSender(primary)),
            (_, _, Some(rules)) if rules.kind != Kind::Unidirectional => Err(Violation::MustBeRequest(primary)),
            (_, _, Some(_)) => {
                self.timers.note_activity();
                Ok(Some(Event::Notification(message)))
            }
        }
    }

    fn receive_response(&mut self, message: DsoMessage) -> Outcome {
        let (id, rcode) = (message.id(), message.rcode());
        let stage = self.outgoing.answer(id, rcode).ok_or(Violation::UnexpectedResponse(id.0))?;
        if let Some(primary) = self.unidirectional_in(&message) {
            return Err(Violation::MustBeUnidirectional(primary));
        }
        self.count_answer(stage, rcode);
        if !matches!(stage, Stage::Keepalive { .. }) {
            self.timers.note_activity();
        } else if rcode == Rcode::NOERROR {
            if message.all::<Keepalive>().count() > 1 {
                return Err(Violation::RepeatedKeepalive);
            }
            self.take_timeouts(&message)?;
        }
        Ok(match stage {
            Stage::Keepalive { wanted: true } | Stage::Asked(_) => Some(Event::Response(message)),
            Stage::Active => Some(Event::Cancelled(message)),
            Stage::Keepalive { wanted: false } | Stage::Abandoned(_) | Stage::Finished => None,
        })
    }

    /// The type of the first TLV, if no response may have it.
    fn unidirectional_in(&self, response: &DsoMessage) -> Option<TlvType> {
        let primary = response.primary_type()?;
        self.config.rules(primary).is_some_and(|rules| rules.kind == Kind::Unidirectional).then_some(primary)
    }

    /// Settles whether there is a session (RFC 8490 section 5.1.1), and which prompt answers are still owed.
    fn count_answer(&mut self, stage: Stage, rcode: Rcode) {
        let opening = self.phase == Phase::Opening;
        if opening || matches!(stage, Stage::Keepalive { .. }) {
            self.timers.probes = self.timers.probes.saturating_sub(1);
        }
        if opening && rcode != Rcode::DSOTYPENI {
            self.phase = if rcode == Rcode::NOERROR { Phase::Established } else { Phase::Unsupported };
            self.timers.probes = self.outgoing.keepalives();
        }
    }

    /// Adopts the server's timeouts. Deployed servers may answer a Keepalive without any, which changes nothing.
    fn take_timeouts(&mut self, message: &DsoMessage) -> Result<(), Violation> {
        match message.all::<Keepalive>().next().transpose()? {
            Some(timeouts) if timeouts.interval() < Keepalive::MIN_INTERVAL => {
                return Err(Violation::KeepaliveTooShort);
            }
            Some(timeouts) => self.timers.set_timeouts(timeouts),
            None => {}
        }
        Ok(())
    }
}

pub(super) fn has_tcp_keepalive(wire: &[u8]) -> bool {
    Header::read(&mut Reader::new(wire)).is_ok_and(|(_, [.., additionals])| additionals > 0)
        && Message::decode(wire)
            .is_ok_and(|message| message.edns.is_some_and(|edns| edns.option(EdnsOption::TCP_KEEPALIVE).is_some()))
}
