//! The server's side of Long-Lived Queries (RFC 8764). They are fed from the same topics as Push subscriptions.

mod events;
mod handshake;

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, VecDeque};
use core::net::SocketAddr;
use core::time::Duration;

use self::events::Outbox;
use self::handshake::Exchange;
use super::{Resource, Server};
use crate::llq::{Error, LlqOption, OPTION_CODE, Operation};
use crate::util::{Arena, Deadlines, Key, KeyedMap, Random, earliest};
use crate::wire::{Edns, Message, Opcode};
use crate::{Peer, Question, Time};

#[derive(Debug)]
pub(super) struct Llqs {
    all: Arena<Llq>,
    by_id: KeyedMap<u64, Key>,
    /// A client may have two LLQs for one question, one that is established and one that is to replace it.
    by_client: KeyedMap<(SocketAddr, Question, bool), Key>,
    /// Those that are not established, oldest first.
    half_open: BTreeMap<u64, Key>,
    tickets: u64,
    /// Requests whose replies wait for the source.
    exchanges: Arena<Exchange>,
    pub(super) deadlines: Deadlines<Key>,
    /// Those that have an event to send.
    ready: VecDeque<Key>,
}

#[derive(Debug)]
struct Llq {
    id: u64,
    question: Question,
    peer: Peer,
    local: SocketAddr,
    /// The largest datagram that the client takes.
    limit: usize,
    /// The message ID of its Setup Request, by which a duplicate is known.
    setup_id: u16,
    ticket: u64,
    lease: u32,
    expires: Time,
    stage: Stage,
    /// Its topic, and its place in that topic's list.
    seat: Option<(Key, usize)>,
    exchange: Option<Key>,
    deadline: Option<Time>,
}

#[derive(Debug)]
enum Stage {
    /// The source has yet to say whether it serves the question.
    Asked,
    /// It does. Until the client proves its address, the LLQ has no topic, and so costs the source nothing.
    Challenged,
    /// The client has, and the source has yet to give the records.
    Confirmed,
    Established(Box<Outbox>),
}

impl Llqs {
    pub(super) fn new(random: &mut Random) -> Self {
        let (all, half_open, tickets, exchanges, deadlines, ready) = Default::default();
        Self { all, by_id: random.map(), by_client: random.map(), half_open, tickets, exchanges, deadlines, ready }
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    /// The LLQ with this ID, if it is this client's. So no one can steer its events to another address.
    fn find(&self, id: u64, peer: Peer) -> Option<Key> {
        self.by_id
            .get(&id)
            .copied()
            .filter(|&key| self.all.get(key).is_some_and(|llq| llq.peer.address == peer.address))
    }

    fn reschedule(&mut self, key: Key) {
        let Some(llq) = self.all.get_mut(key) else { return };
        let deadline = earliest([Some(llq.expires), llq.outbox().and_then(|outbox| outbox.deadline())]);
        self.deadlines.set(key, &mut llq.deadline, deadline);
    }
}

impl Llq {
    fn outbox(&mut self) -> Option<&mut Outbox> {
        if let Stage::Established(outbox) = &mut self.stage { Some(outbox) } else { None }
    }

    fn is_established(&self) -> bool {
        matches!(self.stage, Stage::Established(_))
    }

    fn grant(&mut self, now: Time, lease: u32) {
        (self.lease, self.expires) = (lease, now + Duration::from_secs(lease.into()));
    }
}

impl Server {
    /// Says whether the datagram was about LLQs. Any other is an ordinary request.
    pub(super) fn receive_llq(&mut self, peer: Peer, local: SocketAddr, wire: &[u8]) -> bool {
        let has_option = Edns::is_option_in(wire, OPTION_CODE) == Ok(true);
        let Some(Ok(message)) = has_option.then(|| Message::decode(wire)) else { return false };
        let options = LlqOption::all_in(&message);
        let plain =
            message.header.opcode == Opcode::QUERY && message.edns.as_ref().is_some_and(|edns| edns.version == 0);
        if options.is_empty() || !plain {
            return false;
        }
        self.expire_llqs();
        if message.header.is_response() {
            for option in options.into_iter().flatten().filter(|option| option.operation == Operation::EVENT) {
                self.llqs.find(option.id, peer).into_iter().for_each(|key| self.acknowledge(key, message.header.id));
            }
        } else if !self.stopping {
            // Only the client itself knows its LLQs' IDs, so no forged flood keeps it from refreshing them. Any other
            // request that is limited gets no TC, since LLQ has no TCP to come back over.
            let is_own = |option: &Result<LlqOption, _>| option.is_ok_and(|it| self.llqs.find(it.id, peer).is_some());
            if options.iter().all(is_own) || self.is_within_rate(peer) {
                self.exchange(peer, local, wire.len(), &message, options);
            }
        }
        true
    }

    /// Renews or cancels an LLQ (RFC 8764 section 7).
    fn refresh(&mut self, peer: Peer, asked: LlqOption) -> LlqOption {
        let lease = if asked.lease == 0 { 0 } else { self.config.lease(asked.lease) };
        let key = self.llqs.find(asked.id, peer);
        let (now, llq) = (self.now, key.and_then(|key| self.llqs.all.get_mut(key)));
        match (key, llq) {
            (Some(key), _) if lease == 0 => self.drop_llq(key),
            (Some(key), Some(llq)) if llq.is_established() => {
                llq.grant(now, lease);
                llq.outbox().into_iter().for_each(Outbox::forget_first_answers);
                self.llqs.reschedule(key);
            }
            _ => return LlqOption { id: asked.id, ..LlqOption::failure(Operation::REFRESH, Error::NO_SUCH_LLQ) },
        }
        LlqOption::new(Operation::REFRESH, asked.id, lease)
    }

    /// Ends the leases that have run out, and repeats the events that are overdue.
    pub(super) fn expire_llqs(&mut self) {
        while let Some(key) = self.llqs.deadlines.first_due(self.now) {
            match self.llqs.all.get(key).is_some_and(|llq| llq.expires > self.now) && self.repeat_event(key) {
                true => self.llqs.reschedule(key),
                false => self.drop_llq(key),
            }
        }
    }

    pub(super) fn drop_all_llqs(&mut self) {
        self.llqs.all.keys().into_iter().for_each(|key| self.drop_llq(key));
    }

    /// LLQ has no message for this. The client learns of it when it next refreshes.
    pub(super) fn drop_llq(&mut self, key: Key) {
        self.vacate(key);
        let Some(mut llq) = self.llqs.all.remove(key) else { return };
        let established = llq.is_established();
        self.llqs.deadlines.set(key, &mut llq.deadline, None);
        self.llqs.by_id.remove(&llq.id);
        self.llqs.half_open.remove(&llq.ticket);
        llq.exchange.and_then(|exchange| self.llqs.exchanges.remove(exchange));
        self.ledger.give_back(if established { Resource::Llq } else { Resource::LlqSetup }, llq.peer.address.ip());
        self.llqs.by_client.remove(&(llq.peer.address, llq.question, established));
    }

    /// Puts an LLQ on its question's topic, which begins a watch if it is the first there.
    fn seat_llq(&mut self, key: Key) {
        let Some(Llq { question, peer, seat: None, .. }) = self.llqs.all.get(key) else { return };
        let (question, peer) = (question.clone(), *peer);
        let topic = self.index.find(&question, peer.view).unwrap_or_else(|| self.start_watching(question, peer));
        if let (Some(llq), Some(entry)) = (self.llqs.all.get_mut(key), self.index.topics.get_mut(topic)) {
            llq.seat = Some((topic, entry.llqs.len()));
            entry.llqs.push(key);
        }
    }

    fn vacate(&mut self, key: Key) -> Option<()> {
        let (topic, place) = self.llqs.all.get_mut(key)?.seat.take()?;
        let llqs = &mut self.index.topics.get_mut(topic)?.llqs;
        llqs.swap_remove(place);
        if let Some(&moved) = llqs.get(place) {
            self.llqs.all.get_mut(moved)?.seat = Some((topic, place));
        }
        self.drop_if_unwatched(topic);
        Some(())
    }
}
