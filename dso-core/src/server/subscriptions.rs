//! The server's side of Push: how subscriptions begin and end (RFC 8765 sections 6.2, 6.4 and 6.5).

use alloc::vec::Vec;

use super::connections::Seat;
use super::{Event, Limit, Resource, Server};
use crate::push::{self, Reconfirm, Subscribe, Unsubscribe};
use crate::session::{Body, DsoMessage, Encoded, MessageId, RetryDelay, Violation};
use crate::util::Key;
use crate::{Peer, Question, Rcode, Refusal, Transport};

impl Server {
    pub(super) fn subscribe(&mut self, key: Key, peer: Peer, request: &DsoMessage) -> Result<(), Violation> {
        self.end_burst();
        let id = request.id();
        let Some(Ok(Subscribe(question))) = request.primary() else {
            self.send_refusal(key, id, Rcode::FORMERR, RetryDelay(Refusal::Forbidden.retry_delay()));
            return Ok(());
        };
        let known = self.index.find(&question, peer.view);
        if known.is_some_and(|topic| self.seat(key, topic).is_some()) {
            return Err(Violation::Operation(&push::DUPLICATE));
        }
        if let Err(refusal) = self.admit(key, peer) {
            self.refuse_one(key, id, refusal);
            return Ok(());
        }

        let topic = known.unwrap_or_else(|| self.start_watching(question, peer));
        if let (Some(connection), Some(entry)) = (self.connections.all.get_mut(key), self.index.topics.get_mut(topic)) {
            connection.topics.insert(id, topic);
            connection.seats.insert(topic, Seat { id, place: entry.subscribers.len() as u32 });
            entry.subscribers.push(key);
        }
        match self.index.initial(topic) {
            Some(Ok(initial)) => self.accept_one(key, id, &initial),
            Some(Err(_)) => self.end_for_size(topic),
            None => {}
        }
        Ok(())
    }

    fn admit(&mut self, key: Key, peer: Peer) -> Result<(), Refusal> {
        // RFC 8765 section 7.
        if peer.transport != Transport::Tls {
            return Err(Refusal::Forbidden);
        }
        let held = self.connections.all.get(key).map_or(0, |connection| connection.seats.len());
        let room = match held < self.config.limits.subscriptions_per_connection {
            true => self.events.has_room().and_then(|()| self.ledger.take(Resource::Subscription, peer.address.ip())),
            false => Err(Limit::SubscriptionsPerConnection),
        };
        room.map_err(|limit| {
            self.events.limit_reached(limit, Some(peer.address));
            Refusal::Overloaded
        })
    }

    pub(super) fn start_watching(&mut self, question: Question, peer: Peer) -> Key {
        let watch = self.index.insert(question, peer.view, self.now + self.config.limits.source_timeout);
        let topic = watch.topic;
        self.events.push(Event::Watch(watch));
        topic
    }

    /// Handles an UNSUBSCRIBE or a RECONFIRM, which are all that the session lets through.
    pub(super) fn take_notice(&mut self, key: Key, peer: Peer, message: &DsoMessage) -> Result<(), Violation> {
        if let Some(reconfirm) = message.primary::<Reconfirm>() {
            let record = reconfirm?.check()?;
            if peer.transport == Transport::Tls {
                self.events.offer(Event::Reconfirm { record, peer });
            }
            return Ok(());
        }
        let topic = match message.primary().transpose()? {
            Some(Unsubscribe::Id(id)) => self.connections.all.get(key).and_then(|connection| connection.topics.get(id)),
            Some(Unsubscribe::Question(question)) => self.index.find(&question, peer.view),
            None => None,
        };
        // One that matches nothing is ignored (RFC 8765 section 6.4.1).
        let Some((topic, seat)) = topic.and_then(|topic| Some((topic, self.seat(key, topic)?))) else { return Ok(()) };
        let now = self.now;
        self.connections.update(key, |connection| {
            // If the source is still thinking, the request is owed its response. Otherwise this does nothing.
            _ = connection.session.respond(now, seat.id, Rcode::NOERROR, Body::new());
            connection.session.release(now, seat.id);
        });
        self.leave(key, topic);
        Ok(())
    }

    /// Accepts those who subscribed while the source was thinking.
    pub(super) fn accept_waiting(&mut self, topic: Key) {
        let Some(entry) = self.index.topics.get(topic) else { return };
        let (subscribers, llqs) = (entry.subscribers.clone(), entry.llqs.clone());
        for key in subscribers {
            let Some(Ok(initial)) = self.index.initial(topic) else { return self.end_for_size(topic) };
            if let Some(seat) = self.seat(key, topic) {
                self.accept_one(key, seat.id, &initial);
            }
        }
        llqs.into_iter().for_each(|key| self.proceed(key));
    }

    /// The records go right behind the response, so that no later answer overtakes them.
    fn accept_one(&mut self, key: Key, id: MessageId, initial: &Encoded) {
        let now = self.now;
        self.connections.update(key, |connection| {
            let session = &mut connection.session;
            session.respond(now, id, Rcode::NOERROR, Body::new()).and_then(|()| session.notify_bulk(now, initial))
        });
    }

    /// Refuses or cancels every subscription to a topic, which then goes.
    pub(super) fn end_topic(&mut self, topic: Key, refusal: Refusal) {
        self.end_burst();
        while let Some(&key) = self.index.topics.get(topic).and_then(|entry| entry.subscribers.last()) {
            let Some(seat) = self.leave(key, topic) else { break };
            self.refuse_one(key, seat.id, refusal);
        }
        self.llqs_of(topic).into_iter().for_each(|key| self.refuse_llq(key, refusal));
    }

    /// A record is never left out, so one that cannot be sent ends the subscriptions that would have it.
    pub(super) fn end_for_size(&mut self, topic: Key) {
        self.events.limit_reached(Limit::RecordSize, None);
        self.llqs_of(topic).into_iter().for_each(|key| self.refuse_llq_for_size(key));
        self.end_topic(topic, Refusal::Overloaded);
    }

    fn llqs_of(&self, topic: Key) -> Vec<Key> {
        self.index.topics.get(topic).map(|entry| entry.llqs.clone()).unwrap_or_default()
    }

    fn refuse_one(&mut self, key: Key, id: MessageId, refusal: Refusal) {
        // Those who are sent away together should not come back together.
        let delay = refusal.retry_delay();
        let delay = if refusal.rcode() == Rcode::SERVFAIL { self.random.between(delay, delay * 3 / 2) } else { delay };
        self.send_refusal(key, id, refusal.rcode(), RetryDelay(delay));
    }

    fn send_refusal(&mut self, key: Key, id: MessageId, rcode: Rcode, delay: RetryDelay) {
        let now = self.now;
        self.connections.update(key, |connection| connection.session.respond(now, id, rcode, &delay));
    }

    /// Drops the subscriptions of a connection whose session is over.
    pub(super) fn leave_all(&mut self, key: Key) {
        while let Some((topic, _)) = self.connections.all.get(key).and_then(|connection| connection.seats.last()) {
            self.leave(key, topic);
        }
    }

    /// Takes a subscription out of the tables, and its topic too if it was the last.
    fn leave(&mut self, key: Key, topic: Key) -> Option<Seat> {
        let connection = self.connections.all.get_mut(key)?;
        let seat = connection.seats.remove(topic)?;
        connection.topics.remove(seat.id);
        self.ledger.give_back(Resource::Subscription, connection.peer.address.ip());

        let subscribers = &mut self.index.topics.get_mut(topic)?.subscribers;
        subscribers.swap_remove(seat.place as usize);
        if let Some(&moved) = subscribers.get(seat.place as usize) {
            self.connections.all.get_mut(moved)?.seats.get_mut(topic)?.place = seat.place;
        }
        self.drop_if_unwatched(topic);
        Some(seat)
    }

    pub(super) fn drop_if_unwatched(&mut self, topic: Key) {
        if self.index.topics.get(topic).is_some_and(|entry| entry.subscribers.is_empty() && entry.llqs.is_empty()) {
            self.index.remove(topic).into_iter().for_each(|watch| self.events.push(Event::Unwatch(watch)));
        }
    }

    pub(super) fn seat(&self, key: Key, topic: Key) -> Option<Seat> {
        self.connections.all.get(key)?.seats.get(topic)
    }
}
