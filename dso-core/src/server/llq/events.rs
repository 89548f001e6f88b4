//! An established LLQ's answers and events (RFC 8764 sections 5.2.4 and 6).

use alloc::collections::VecDeque;
use alloc::sync::Arc;
use alloc::vec::Vec;

use bytes::Bytes;

use super::Llq;
use crate::delta::Delta;
use crate::llq::{self, LlqOption, Operation, Packet, WAITS};
use crate::push::Notification;
use crate::server::{Datagram, Limit, Server};
use crate::util::{Key, Random};
use crate::{Record, RecordSet, Time};

/// What an LLQ has yet to be told. One event is in flight at a time, so that a remove cannot overtake a lost add.
#[derive(Debug)]
pub(super) struct Outbox {
    first: First,
    /// How far the set has been sent. The rest is read from the topic as it then is, and the changes since the
    /// handshake follow it, which brings any record to its latest state. So no LLQ holds a copy of a large set.
    scan: Scan,
    changes: VecDeque<Arc<Batch>>,
    /// How many notifications of the first batch were sent.
    sent: usize,
    backlog: usize,
    flight: Option<Flight>,
    /// Message IDs go up by an odd step, so that none comes again before all others have.
    last_id: u16,
    id_step: u16,
    in_ready: bool,
}

/// The answers in the reply that ended the handshake. If that is asked for again, the events still build on these.
#[derive(Debug)]
enum First {
    Unsent,
    Sent(Vec<Record>),
    Forgotten,
}

#[derive(Debug)]
enum Scan {
    After(Option<Record>),
    Done,
}

/// One change to one topic, which all its LLQs share.
#[derive(Debug)]
struct Batch {
    notifications: Vec<Notification>,
    size: usize,
}

#[derive(Debug)]
struct Flight {
    id: u16,
    bytes: Bytes,
    transmissions: usize,
    /// `None` while it waits to be sent again.
    overdue: Option<Time>,
}

impl Outbox {
    pub(super) fn new(random: &mut Random) -> Self {
        let (changes, sent, backlog, flight, in_ready) = Default::default();
        let (last_id, id_step) = (random.u16(), random.u64() as u16 | 1);
        Self {
            first: First::Unsent,
            scan: Scan::After(None),
            changes,
            sent,
            backlog,
            flight,
            last_id,
            id_step,
            in_ready,
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.flight.as_ref()?.overdue
    }

    /// The client has shown that it got them.
    pub(super) fn forget_first_answers(&mut self) {
        if let First::Sent(_) = self.first {
            self.first = First::Forgotten;
        }
    }

    /// Adds as much of the rest of the set as fits, and returns that.
    fn scan_into(&mut self, records: &RecordSet, packet: &mut Packet) -> Vec<Record> {
        let Scan::After(last) = &self.scan else { return Vec::new() };
        let (mut rest, mut added) = (records.after(last.as_ref()).peekable(), Vec::new());
        while let Some(record) = rest.next_if(|&record| packet.add_answer(&Notification::Add(record.clone()))) {
            added.push(record.clone());
        }
        self.scan =
            if rest.peek().is_some() { Scan::After(added.last().or(last.as_ref()).cloned()) } else { Scan::Done };
        added
    }

    /// Fills an event, and says whether there was anything for it. Separate changes go in separate events.
    fn fill(&mut self, records: &RecordSet, event: &mut Packet) -> bool {
        if !self.scan_into(records, event).is_empty() {
            return true;
        }
        let Some(batch) = self.changes.front() else { return false };
        self.sent += batch.notifications[self.sent..].iter().take_while(|change| event.add_answer(change)).count();
        if self.sent == batch.notifications.len() {
            (self.backlog, self.sent) = (self.backlog - batch.size, 0);
            self.changes.pop_front();
        }
        true
    }
}

impl Server {
    /// Puts an LLQ's answers into the reply that ends its handshake.
    pub(super) fn add_first_answers(&mut self, key: Key, reply: &mut Packet) {
        let Some(llq) = self.llqs.all.get_mut(key) else { return };
        let Some(records) = llq.seat.and_then(|(topic, _)| self.index.topics.get(topic)?.records.as_ref()) else {
            return;
        };
        let Some(outbox) = llq.outbox() else { return };
        let mut add = |record: &Record| reply.add_answer(&Notification::Add(record.clone()));
        match &outbox.first {
            First::Unsent => {
                // The set is read as it is now, with whatever has changed while other questions were waited for.
                (outbox.changes, outbox.backlog) = Default::default();
                outbox.first = First::Sent(outbox.scan_into(records, reply));
            }
            // Asked for beside other questions than before, they may not fit, and then the whole set follows again.
            First::Sent(first) if !first.iter().all(&mut add) => outbox.scan = Scan::After(None),
            First::Sent(_) => {}
            First::Forgotten => _ = records.iter().all(add),
        }
        self.wake_llq(key);
    }

    /// Queues a topic's change for each of its LLQs.
    pub(in crate::server) fn notify_llqs(&mut self, topic: Key, delta: &Delta) {
        let Some(topic) = self.index.topics.get(topic).filter(|topic| !topic.llqs.is_empty()) else { return };
        let (added, removed) = (delta.added().map(Notification::Add), delta.removed().map(Notification::Remove));
        let size = delta.added().chain(delta.removed()).map(|record| record.data().len() + 12).sum();
        let batch = Arc::new(Batch { notifications: added.chain(removed).collect(), size });
        let fits = |llq: &Llq| delta.added().all(|record| Packet::can_hold(&llq.question, &record, llq.limit));

        let (mut doomed, mut fitting) = (Vec::new(), usize::MAX);
        for &key in &topic.llqs {
            let Some(llq) = self.llqs.all.get_mut(key) else { continue };
            let (client, fits) = (llq.peer.address, llq.limit >= fitting || fits(llq));
            fitting = if fits { fitting.min(llq.limit) } else { fitting };
            match llq.outbox() {
                None => {}
                Some(_) if !fits => doomed.push((key, Limit::RecordSize, client)),
                Some(outbox) if outbox.backlog > self.config.limits.backlog_per_llq => {
                    doomed.push((key, Limit::BacklogPerLlq, client));
                }
                Some(outbox) => {
                    outbox.backlog += size;
                    outbox.changes.push_back(batch.clone());
                    if outbox.flight.is_none() && !core::mem::replace(&mut outbox.in_ready, true) {
                        self.llqs.ready.push_back(key);
                    }
                }
            }
        }
        for (key, limit, client) in doomed {
            self.events.limit_reached(limit, Some(client));
            self.drop_llq(key);
        }
    }

    pub(super) fn acknowledge(&mut self, key: Key, id: u16) {
        let outbox = self.llqs.all.get_mut(key).and_then(Llq::outbox);
        if let Some(outbox) = outbox.filter(|outbox| outbox.flight.as_ref().is_some_and(|flight| flight.id == id)) {
            outbox.flight = None;
            outbox.forget_first_answers();
            self.llqs.reschedule(key);
            self.wake_llq(key);
        }
    }

    /// Has an overdue event sent again, unless it was sent three times.
    pub(super) fn repeat_event(&mut self, key: Key) -> bool {
        let flight = self.llqs.all.get_mut(key).and_then(|llq| llq.outbox()?.flight.as_mut());
        let Some(flight) = flight.filter(|flight| flight.transmissions < WAITS.len()) else { return false };
        flight.overdue = None;
        self.wake_llq(key);
        true
    }

    pub(super) fn wake_llq(&mut self, key: Key) {
        let outbox = self.llqs.all.get_mut(key).and_then(Llq::outbox);
        if outbox.is_some_and(|outbox| !core::mem::replace(&mut outbox.in_ready, true)) {
            self.llqs.ready.push_back(key);
        }
    }

    /// Events are made only as the host takes them, so that a change for many LLQs fills no queue.
    pub(in crate::server) fn next_event(&mut self) -> Option<Datagram> {
        while let Some(key) = self.llqs.ready.pop_front() {
            if let Some(datagram) = self.event_for(key) {
                self.llqs.reschedule(key);
                return Some(datagram);
            }
        }
        None
    }

    fn event_for(&mut self, key: Key) -> Option<Datagram> {
        let llq = self.llqs.all.get_mut(key)?;
        let records = self.index.topics.get(llq.seat?.0)?.records.as_ref()?;
        let Llq {
            id, ref question, peer, local, limit, expires, stage: super::Stage::Established(ref mut outbox), ..
        } = *llq
        else {
            return None;
        };
        outbox.in_ready = false;
        // The events build on the first answers, and none is sent once the lease is over (RFC 8764 section 5.2.2).
        if matches!(outbox.first, First::Unsent) || expires <= self.now {
            return None;
        }
        if outbox.flight.is_none() {
            let message_id = outbox.last_id.wrapping_add(outbox.id_step);
            let mut event = Packet::new(llq::event_header(message_id), limit);
            event.add_llq(Some(question), LlqOption::new(Operation::EVENT, id, 0));
            outbox.fill(records, &mut event).then_some(())?;
            outbox.last_id = message_id;
            outbox.flight =
                Some(Flight { id: message_id, bytes: event.finish().into(), transmissions: 0, overdue: None });
        }
        let flight = outbox.flight.as_mut().filter(|flight| flight.overdue.is_none())?;
        flight.overdue = Some(self.now + *WAITS.get(flight.transmissions)?);
        flight.transmissions += 1;
        Some(Datagram { local, remote: peer.address, bytes: flight.bytes.clone() })
    }
}
