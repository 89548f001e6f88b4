//! The four-way handshake (RFC 8764 section 5), for each question of a request at once.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::net::SocketAddr;

use super::events::Outbox;
use super::{Llq, Stage};
use crate::llq::{self, Error, LlqOption, Operation, Packet};
use crate::server::{Datagram, Limit, Resource, Server};
use crate::util::Key;
use crate::wire::{Flags, Header, Message};
use crate::{Peer, Question, Rcode, Refusal};

/// A request whose reply is being put together.
#[derive(Debug)]
pub(super) struct Exchange {
    header: Header,
    peer: Peer,
    local: SocketAddr,
    /// The size of the request, which bounds a reply to a client that may not have sent it.
    size: usize,
    limit: usize,
    parts: Vec<(Option<Question>, Part)>,
}

/// What the reply says of one question.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Part {
    /// It is for the source to say.
    Waiting(Key),
    Plain(LlqOption),
    /// The LLQ is established, and its answers go into the reply.
    Ack(Key),
    /// An ordinary query would be refused too.
    Refused,
}

impl Server {
    pub(super) fn exchange(
        &mut self,
        peer: Peer,
        local: SocketAddr,
        size: usize,
        request: &Message,
        options: Vec<Result<LlqOption, LlqOption>>,
    ) {
        let limit = llq::datagram_limit(request).min(self.config.datagram_limit());
        let mut exchange = Exchange { header: request.header, peer, local, size, limit, parts: Vec::new() };
        // A request that is too large for its own reply would set up LLQs that the client never hears of.
        let paired = options.len() == request.questions.len() && size <= limit;
        for (place, option) in options.into_iter().enumerate() {
            let question = request.questions.get(place);
            let part = match (option, question.filter(|_| paired)) {
                (Err(reply), _) => Part::Plain(reply),
                (Ok(option), Some(_)) if option.operation == Operation::REFRESH => {
                    Part::Plain(self.refresh(peer, option))
                }
                (Ok(option @ LlqOption { operation: Operation::SETUP, .. }), Some(asked)) if llq::may_ask(asked) => {
                    match option.id {
                        0 => self.set_up(&exchange, asked, option.lease),
                        id => self.confirm(peer, asked, id),
                    }
                }
                (Ok(option), _) => Part::Plain(LlqOption::failure(option.operation, Error::FORMAT_ERR)),
            };
            exchange.parts.push((question.cloned(), part));
        }

        let waiting =
            exchange.parts.iter().filter_map(|(_, part)| if let Part::Waiting(key) = part { Some(*key) } else { None });
        let waiting: Vec<_> = waiting.collect();
        let ticket = self.llqs.exchanges.insert(exchange);
        for &key in &waiting {
            // A retransmission takes the place of the request that it repeats.
            let earlier = self.llqs.all.get_mut(key).map(|llq| llq.exchange.replace(ticket));
            match earlier {
                Some(earlier) => {
                    _ = earlier.filter(|&earlier| earlier != ticket).map(|it| self.llqs.exchanges.remove(it))
                }
                None => self.decide(ticket, key, failure(Error::NO_SUCH_LLQ)),
            }
        }
        for key in waiting {
            self.seat_llq(key);
            self.proceed(key);
        }
        self.reply_if_decided(ticket);
    }

    /// Takes an LLQ a step further, if the source has answered its question.
    pub(in crate::server) fn proceed(&mut self, key: Key) {
        let Some(llq) = self.llqs.all.get(key).filter(|llq| !llq.is_established()) else { return };
        let Some(records) = llq.seat.and_then(|(topic, _)| self.index.topics.get(topic)?.records.as_ref()) else {
            return;
        };
        if !records.iter().all(|record| Packet::can_hold(&llq.question, record, llq.limit)) {
            self.events.limit_reached(Limit::RecordSize, Some(llq.peer.address));
            return self.fail(key, failure(Error::UNKNOWN_ERR));
        }
        let part = match llq.stage {
            Stage::Confirmed => match self.establish(key) {
                Ok(()) => Part::Ack(key),
                Err(full) => return self.fail(key, full),
            },
            _ => {
                let challenge = llq.challenge();
                self.llqs.all.get_mut(key).into_iter().for_each(|llq| llq.stage = Stage::Challenged);
                self.vacate(key);
                challenge
            }
        };
        if let Some(exchange) = self.llqs.all.get_mut(key).and_then(|llq| llq.exchange.take()) {
            self.decide(exchange, key, part);
        }
    }

    /// The source will not serve an LLQ's question, or will no longer.
    pub(in crate::server) fn refuse_llq(&mut self, key: Key, refusal: Refusal) {
        let part = match refusal {
            Refusal::NotAuthoritative | Refusal::Forbidden => Part::Refused,
            Refusal::Static => failure(Error::STATIC),
            Refusal::Unavailable | Refusal::Overloaded => full(refusal),
        };
        self.fail(key, part);
    }

    /// A record is too large for any message.
    pub(in crate::server) fn refuse_llq_for_size(&mut self, key: Key) {
        self.fail(key, failure(Error::UNKNOWN_ERR));
    }

    /// The first step: a Setup Request.
    fn set_up(&mut self, request: &Exchange, question: &Question, lease: u32) -> Part {
        let Exchange { peer, local, limit, header, .. } = *request;
        let known = |established| self.llqs.by_client.get(&(peer.address, question.clone(), established)).copied();
        let repeated = known(true).filter(|&key| self.llqs.all.get(key).is_some_and(|llq| llq.setup_id == header.id));
        let replaces = known(true).is_some();
        if let Some((key, llq)) = known(false).or(repeated).and_then(|key| Some((key, self.llqs.all.get_mut(key)?))) {
            // A client that starts over is promised a whole lease, not what an earlier attempt has left of one.
            if core::mem::replace(&mut llq.setup_id, header.id) != header.id {
                llq.grant(self.now, llq.lease);
            }
            let part = if matches!(llq.stage, Stage::Asked) { Part::Waiting(key) } else { llq.challenge() };
            self.llqs.reschedule(key);
            return part;
        }
        if let Err(limit) = self.admit_setup(peer, replaces) {
            self.events.limit_reached(limit, Some(peer.address));
            return full(Refusal::Overloaded);
        }

        let id = loop {
            // Zero stands for no ID (RFC 8764 section 5.2.1).
            let id = self.random.u64();
            if id != 0 && !self.llqs.by_id.contains_key(&id) {
                break id;
            }
        };
        self.llqs.tickets += 1;
        let (ticket, setup_id, stage) = (self.llqs.tickets, header.id, Stage::Asked);
        let (question, expires, seat, exchange, deadline) = (question.clone(), self.now, None, None, None);
        let mut llq =
            Llq { id, question, peer, local, limit, setup_id, ticket, lease, expires, stage, seat, exchange, deadline };
        llq.grant(self.now, self.config.lease(lease));
        let client = (peer.address, llq.question.clone(), false);
        let key = self.llqs.all.insert(llq);
        self.llqs.by_id.insert(id, key);
        self.llqs.by_client.insert(client, key);
        self.llqs.half_open.insert(ticket, key);
        self.llqs.reschedule(key);
        Part::Waiting(key)
    }

    /// Forged requests can fill the table of setups, so the oldest gives way, and a real client needs only a moment.
    fn admit_setup(&mut self, peer: Peer, replaces: bool) -> Result<(), Limit> {
        let address = peer.address.ip();
        self.events.has_room()?;
        if self.config.limits.llq_setups == 0 {
            return Err(Limit::LlqSetups);
        }
        if !replaces {
            self.ledger.take(Resource::Llq, address)?;
            self.ledger.give_back(Resource::Llq, address);
        }
        self.ledger.take(Resource::LlqSetup, address)?;
        if self.llqs.half_open.len() >= self.config.limits.llq_setups
            && let Some((_, &oldest)) = self.llqs.half_open.first_key_value()
        {
            self.events.limit_reached(Limit::LlqSetups, self.llqs.all.get(oldest).map(|llq| llq.peer.address));
            self.drop_llq(oldest);
        }
        Ok(())
    }

    /// The third step: a Challenge Response.
    fn confirm(&mut self, peer: Peer, question: &Question, id: u64) -> Part {
        let found = self.llqs.find(id, peer).and_then(|key| Some((key, self.llqs.all.get_mut(key)?)));
        match found.filter(|(_, llq)| llq.question == *question) {
            Some((key, llq)) if llq.is_established() => Part::Ack(key),
            Some((_, _)) if self.events.has_room().is_err() => full(Refusal::Unavailable),
            Some((key, llq)) => {
                llq.stage = Stage::Confirmed;
                Part::Waiting(key)
            }
            None => failure(Error::NO_SUCH_LLQ),
        }
    }

    fn establish(&mut self, key: Key) -> Result<(), Part> {
        let Some(llq) = self.llqs.all.get(key) else { return Ok(()) };
        let (address, question, ticket) = (llq.peer.address, llq.question.clone(), llq.ticket);
        if let Some(&replaced) = self.llqs.by_client.get(&(address, question.clone(), true)) {
            self.drop_llq(replaced);
        }
        if let Err(limit) = self.ledger.take(Resource::Llq, address.ip()) {
            self.events.limit_reached(limit, Some(address));
            return Err(full(Refusal::Overloaded));
        }
        self.ledger.give_back(Resource::LlqSetup, address.ip());
        self.llqs.half_open.remove(&ticket);
        self.llqs.by_client.remove(&(address, question.clone(), false));
        self.llqs.by_client.insert((address, question, true), key);
        if let Some(llq) = self.llqs.all.get_mut(key) {
            llq.stage = Stage::Established(Box::new(Outbox::new(&mut self.random)));
        }
        Ok(())
    }

    fn fail(&mut self, key: Key, part: Part) {
        let exchange = self.llqs.all.get_mut(key).and_then(|llq| llq.exchange.take());
        self.drop_llq(key);
        exchange.into_iter().for_each(|exchange| self.decide(exchange, key, part));
    }

    fn decide(&mut self, exchange: Key, key: Key, decision: Part) {
        let parts = self.llqs.exchanges.get_mut(exchange).into_iter().flat_map(|exchange| &mut exchange.parts);
        parts.filter(|(_, part)| *part == Part::Waiting(key)).for_each(|(_, part)| *part = decision);
        self.reply_if_decided(exchange);
    }

    /// The second step or the fourth, or the answer to a refresh.
    fn reply_if_decided(&mut self, ticket: Key) {
        let decided = |exchange: &Exchange| !exchange.parts.iter().any(|(_, part)| matches!(part, Part::Waiting(_)));
        let ready = self.llqs.exchanges.get(ticket).is_some_and(decided);
        let Some(exchange) = ready.then(|| self.llqs.exchanges.remove(ticket)).flatten() else { return };
        let Exchange { header, peer, local, size, limit, parts } = exchange;
        let acks = parts.iter().filter_map(|(_, part)| if let Part::Ack(key) = part { Some(*key) } else { None });
        let acks: Vec<_> = acks.collect();
        // Only a client that has answered a challenge is sent more than it sent (RFC 8764 section 8.2).
        let limit = if acks.is_empty() { size.min(limit) } else { limit };

        let reply = if parts.iter().all(|(_, part)| *part == Part::Refused) {
            let mut refusal = Message::new(header.response(Rcode::REFUSED));
            refusal.questions.extend(parts.into_iter().filter_map(|(question, _)| question));
            refusal.edns = Some(Default::default());
            Some(refusal.encode_truncated(limit)).filter(|reply| reply.len() <= limit)
        } else {
            let mut header = header.response(Rcode::NOERROR);
            header.flags |= Flags::AA;
            let start = |with_questions: bool| {
                let mut reply = Packet::new(header, limit);
                let add = |(question, part): &(Option<Question>, Part)| {
                    reply.add_llq(question.as_ref().filter(|_| with_questions), self.option_for(*part))
                };
                parts.iter().all(add).then_some(reply)
            };
            // An option that was cut short leaves no room to repeat the questions.
            start(true).or_else(|| start(false)).map(|mut reply| {
                acks.iter().for_each(|&key| self.add_first_answers(key, &mut reply));
                reply.finish()
            })
        };
        reply
            .into_iter()
            .for_each(|bytes| self.send_datagram(Datagram { local, remote: peer.address, bytes: bytes.into() }));
    }

    fn option_for(&self, part: Part) -> LlqOption {
        match part {
            Part::Plain(option) => option,
            Part::Ack(key) => match self.llqs.all.get(key) {
                Some(llq) => {
                    let left = (llq.expires - self.now).as_millis().div_ceil(1000);
                    LlqOption::new(Operation::SETUP, llq.id, left.try_into().unwrap_or(llq.lease))
                }
                None => LlqOption::failure(Operation::SETUP, Error::NO_SUCH_LLQ),
            },
            Part::Refused | Part::Waiting(_) => LlqOption::failure(Operation::SETUP, Error::UNKNOWN_ERR),
        }
    }
}

impl Llq {
    fn challenge(&self) -> Part {
        Part::Plain(LlqOption::new(Operation::SETUP, self.id, self.lease))
    }
}

fn failure(error: Error) -> Part {
    Part::Plain(LlqOption::failure(Operation::SETUP, error))
}

/// The lease says when to try again (RFC 8764 section 5.2.2).
fn full(refusal: Refusal) -> Part {
    let lease = refusal.retry_delay().as_secs() as u32;
    Part::Plain(LlqOption { lease, ..LlqOption::failure(Operation::SETUP, Error::SERV_FULL) })
}
