//! Telling secondaries of a change (RFC 1996).

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use dso_core::wire::{Flags, Header, Message, Opcode};
use dso_core::{Name, Question, Rcode, Time, Type};

use dso_core::internal::Random;

/// The wait after the first copy. It doubles after each of the five that may follow (section 3.6).
const FIRST_WAIT: Duration = Duration::from_secs(1);
const COPIES: u32 = 6;

/// Sends NOTIFY over UDP, and repeats it until it is answered.
///
/// A secondary has at most one unanswered for each zone. Changes that come meanwhile share the next.
#[derive(Debug)]
pub struct Notifier {
    random: Random,
    pending: BTreeMap<Target, Pending>,
    deadlines: BTreeSet<(Time, Target)>,
    actions: VecDeque<Action>,
}

type Target = (SocketAddr, Name);

#[derive(Debug)]
struct Pending {
    id: u16,
    copies: u32,
    sent: Time,
    due: Time,
    /// Whether the zone has changed since.
    is_outdated: bool,
}

/// What the host of a [`Notifier`] must do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Send this datagram to that secondary.
    Send(SocketAddr, Vec<u8>),
    /// Log that a secondary has not taken the news of a zone.
    Report {
        /// The secondary.
        secondary: SocketAddr,
        /// The zone.
        origin: Name,
        /// The error that it answered with, if it answered.
        rcode: Option<Rcode>,
    },
}

impl Notifier {
    /// A notifier with nothing to say. The seed must be unguessable.
    pub fn new(seed: [u8; 32]) -> Self {
        let (pending, deadlines, actions) = Default::default();
        Self { random: Random::new(seed), pending, deadlines, actions }
    }

    /// Tells `secondary` that the zone `origin` has changed.
    pub fn notify(&mut self, now: Time, origin: &Name, secondary: SocketAddr) {
        let target = (secondary, origin.clone());
        match self.take(&target) {
            None => self.send(now, target, None),
            Some(pending) => self.put(target, Pending { is_outdated: true, due: pending.sent + FIRST_WAIT, ..pending }),
        }
    }

    /// Takes a datagram from `sender`. All but the response to a NOTIFY is ignored.
    pub fn handle_datagram(&mut self, now: Time, sender: SocketAddr, wire: &[u8]) {
        let Ok(Message { header, questions, .. }) = Message::decode(wire) else { return };
        let of_sender = self.pending.range((sender, Name::root())..).take_while(|((to, _), _)| *to == sender);
        // A server that has no NOTIFY may not repeat the question (section 3.12).
        let is_answered = |(target, pending): &(&Target, &Pending)| {
            pending.id == header.id
                && questions.first().map_or(header.rcode != Rcode::NOERROR, |it| it.name == target.1)
        };
        let answered = of_sender.filter(|_| header.is_response() && header.opcode == Opcode::NOTIFY).find(is_answered);
        let Some(target) = answered.map(|(target, _)| target.clone()) else { return };
        if header.rcode != Rcode::NOERROR {
            self.report(&target, Some(header.rcode));
        }
        if self.take(&target).is_some_and(|pending| pending.is_outdated) {
            self.send(now, target, None);
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Time> {
        self.deadlines.first().map(|&(due, _)| due)
    }

    /// Acts on the timers that have run out. Calling it early, late or again is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        while let Some((_, target)) = self.deadlines.first().filter(|(due, _)| *due <= now).cloned() {
            match self.take(&target).filter(|pending| !pending.is_outdated) {
                Some(pending) if pending.copies == COPIES => self.report(&target, None),
                earlier => self.send(now, target, earlier),
            }
        }
    }

    /// The next thing for the host to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// Section 4.5.
    fn send(&mut self, now: Time, target: Target, earlier: Option<Pending>) {
        let (id, copies) = earlier.map_or_else(|| (self.random.u16(), 0), |earlier| (earlier.id, earlier.copies));
        let mut message = Message::new(Header { flags: Flags::AA, ..Header::new(id, Opcode::NOTIFY) });
        message.questions.push(Question::new(target.1.clone(), Type::SOA));
        self.actions.push_back(Action::Send(target.0, message.encode_truncated(512)));
        let due = now + FIRST_WAIT * (1 << copies);
        self.put(target, Pending { id, copies: copies + 1, sent: now, due, is_outdated: false });
    }

    fn report(&mut self, (secondary, origin): &Target, rcode: Option<Rcode>) {
        self.actions.push_back(Action::Report { secondary: *secondary, origin: origin.clone(), rcode });
    }

    fn take(&mut self, target: &Target) -> Option<Pending> {
        self.pending.remove(target).inspect(|pending| _ = self.deadlines.remove(&(pending.due, target.clone())))
    }

    fn put(&mut self, target: Target, pending: Pending) {
        self.deadlines.insert((pending.due, target.clone()));
        self.pending.insert(target, pending);
    }
}
