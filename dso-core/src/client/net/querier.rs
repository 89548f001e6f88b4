//! The client's side of Long-Lived Queries at one server (RFC 8764 sections 5 to 7).

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use bytes::Bytes;

use super::lease::Lease;
use super::{Context, Interest, Report, Source};
use crate::client::Cause;
use crate::llq::{self, Error, LlqOption, Operation, Packet, WAITS};
use crate::util::{Deadlines, Key, earliest};
use crate::wire::{Flags, Header, MAX_DATAGRAM, Message, Opcode};
use crate::{Question, Rcode, Record, Time};

/// Handshake messages that may await their replies at once. The LLQs that come meanwhile share the next.
const WINDOW: usize = 4;

#[derive(Debug)]
pub(super) struct Querier {
    source: Source,
    entries: BTreeMap<Key, Entry>,
    by_id: BTreeMap<u64, Key>,
    /// Those whose next handshake message is yet to be sent: the first step, and the third.
    unsent: [BTreeSet<Key>; 2],
    requests: Vec<Request>,
    /// When each established LLQ next needs care.
    deadlines: Deadlines<Key>,
    cancelled: VecDeque<(Question, u64)>,
    outgoing: VecDeque<Bytes>,
    troubles: VecDeque<(Interest, Trouble)>,
    renewed: bool,
}

#[derive(Debug)]
struct Entry {
    interest: Interest,
    /// The challenge, once it has come.
    granted: Option<LlqOption>,
    /// The handshake message that awaits its reply.
    request: Option<u16>,
    lease: Option<Lease>,
    deadline: Option<Time>,
}

/// A Setup Request or a Challenge Response.
#[derive(Debug)]
struct Request {
    id: u16,
    asked: Vec<(Key, Question, LlqOption)>,
    bytes: Bytes,
    transmissions: usize,
    sent: Time,
}

/// Why an LLQ was given up.
#[derive(Clone, Debug)]
pub(super) enum Trouble {
    /// It was established, and the server no longer has it or no longer answers.
    Lost,
    /// The server forgot it in the middle of the handshake.
    Forgotten,
    Silence,
    Full(Duration),
    Static,
    /// The server will not take this question.
    Declined(Cause),
    /// It will take none.
    Unsupported(&'static str),
}

impl Querier {
    pub(super) fn new(source: Source) -> Self {
        let (entries, by_id, unsent, requests, deadlines, cancelled, outgoing, troubles, renewed) = Default::default();
        Self { source, entries, by_id, unsent, requests, deadlines, cancelled, outgoing, troubles, renewed }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn lookups(&self) -> Vec<Key> {
        self.entries.keys().copied().collect()
    }

    pub(super) fn add(&mut self, interest: Interest) {
        self.unsent[0].insert(interest.lookup);
        self.entries
            .insert(interest.lookup, Entry { interest, granted: None, request: None, lease: None, deadline: None });
    }

    /// Tells the server once. If that is lost, the lease runs out (RFC 8764 section 7.1).
    pub(super) fn cancel(&mut self, lookup: Key) {
        if let Some(Entry { interest, granted: Some(granted), .. }) = self.forget(lookup) {
            self.cancelled.push_back((interest.question, granted.id));
        }
    }

    pub(super) fn poll_trouble(&mut self) -> Option<(Interest, Trouble)> {
        self.troubles.pop_front()
    }

    /// Whether a lease was renewed since the last call, which shows that the server has lasted.
    pub(super) fn take_renewed(&mut self) -> bool {
        core::mem::take(&mut self.renewed)
    }

    /// The handshake messages that are on their way, for another address of the server.
    pub(super) fn unanswered(&self) -> impl Iterator<Item = Bytes> {
        self.requests.iter().map(|request| request.bytes.clone())
    }

    /// Whether this is the reply to one of those.
    pub(super) fn expects(&self, wire: &[u8]) -> bool {
        Message::decode(wire).is_ok_and(|reply| self.requests.iter().any(|request| request.is_answered_by(&reply)))
    }

    pub(super) fn poll_datagram(&mut self, context: &mut Context) -> Option<Bytes> {
        if !self.cancelled.is_empty() {
            let mut packet = Packet::new(Header::new(context.random.u16(), Opcode::QUERY), MAX_DATAGRAM);
            let mut add =
                |(question, id): &mut _| packet.add_llq(Some(question), LlqOption::new(Operation::REFRESH, *id, 0));
            while self.cancelled.pop_front_if(&mut add).is_some() {}
            return Some(packet.finish().into());
        }
        self.outgoing.pop_front().or_else(|| self.next_request(context))
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        earliest(self.requests.iter().map(|request| Some(request.overdue())).chain([self.deadlines.next()]))
    }

    pub(super) fn handle_timeout(&mut self, context: &mut Context) {
        let now = context.now;
        while let Some(place) = self.requests.iter().position(|request| request.overdue() <= now) {
            let request = &mut self.requests[place];
            if request.transmissions < WAITS.len() {
                (request.transmissions, request.sent) = (request.transmissions + 1, now);
                self.outgoing.push_back(request.bytes.clone());
            } else {
                // What waits behind it would fare no better.
                let waiting = self.requests.swap_remove(place).asked.into_iter().map(|(lookup, ..)| lookup);
                let waiting: Vec<_> = waiting.chain(self.unsent.iter().flatten().copied()).collect();
                waiting.into_iter().for_each(|lookup| self.give_up(lookup, Trouble::Silence));
            }
        }
        while let Some(lookup) = self.deadlines.first_due(now) {
            let Some(lease) = self.entries.get_mut(&lookup).and_then(|entry| entry.lease.as_mut()) else { return };
            if lease.take_synced(now) {
                context.reports.push_back(Report::Synced { lookup, source: self.source });
            }
            if lease.has_expired(now) {
                self.give_up(lookup, Trouble::Lost);
            } else if lease.needs_refresh(now) {
                self.refresh(context, lookup);
            }
            self.reschedule(lookup);
        }
    }

    /// Takes a datagram. Whatever is malformed, repeated or not for an LLQ of ours changes nothing.
    pub(super) fn receive(&mut self, context: &mut Context, server: SocketAddr, wire: &[u8]) {
        let Some(message) = Message::decode(wire).ok().filter(|message| message.header.is_response()) else { return };
        if message.header.opcode != Opcode::QUERY {
            return;
        }
        if let Some(place) = self.requests.iter().position(|request| request.is_answered_by(&message)) {
            let request = self.requests.swap_remove(place);
            return self.take_reply(context, server, &request, &message, wire.len());
        }
        let mut acknowledge = false;
        for option in LlqOption::all_in(&message).into_iter().flatten() {
            let Some(&lookup) = self.by_id.get(&option.id) else { continue };
            let Some(Entry { lease: Some(lease), interest, .. }) = self.entries.get_mut(&lookup) else { continue };
            match (option.operation, option.error) {
                (Operation::EVENT, Error::NONE) => {
                    acknowledge = true;
                    if let Some(partial) = lease.take_event(context, message.header.id, wire) {
                        report_changes(context, self.source, interest, &message.answers, partial);
                    }
                }
                (Operation::REFRESH, _) if lease.refresh_id() != Some(message.header.id) => {}
                (Operation::REFRESH, Error::NONE) if option.lease > 0 => {
                    lease.renew(context.now, option.lease);
                    self.renewed = true;
                }
                (Operation::REFRESH, _) => self.give_up(lookup, Trouble::Lost),
                _ => {}
            }
            self.reschedule(lookup);
        }
        if acknowledge {
            // RFC 8764 section 6.3.
            let header = Header { flags: Flags::QR, ..Header::new(message.header.id, Opcode::QUERY) };
            let echo = Message { questions: message.questions, edns: message.edns, ..Message::new(header) };
            self.outgoing.extend(echo.encode().ok().filter(|echo| echo.len() <= MAX_DATAGRAM).map(Bytes::from));
        }
    }

    fn next_request(&mut self, context: &mut Context) -> Option<Bytes> {
        // Finishing a handshake comes before starting one.
        let unsent = self.unsent.iter_mut().rev().find(|unsent| !unsent.is_empty() && self.requests.len() < WINDOW)?;
        let in_use = |id: &u16| self.requests.iter().any(|request| request.id == *id);
        let id = core::iter::repeat_with(|| context.random.u16()).find(|id| !in_use(id))?;
        let (mut packet, mut asked) = (Packet::new(Header::new(id, Opcode::QUERY), MAX_DATAGRAM), Vec::new());
        let wish =
            LlqOption::new(Operation::SETUP, 0, context.config.llq_lease.as_secs().clamp(1, u32::MAX.into()) as u32);
        while let Some(entry) = unsent.first().and_then(|lookup| self.entries.get_mut(lookup))
            && packet.add_llq(Some(&entry.interest.question), entry.granted.unwrap_or(wish))
        {
            unsent.pop_first();
            entry.request = Some(id);
            asked.push((entry.interest.lookup, entry.interest.question.clone(), entry.granted.unwrap_or(wish)));
        }
        let bytes = Bytes::from(packet.finish());
        self.requests.push(Request { id, asked, bytes: bytes.clone(), transmissions: 1, sent: context.now });
        Some(bytes)
    }

    fn take_reply(
        &mut self,
        context: &mut Context,
        server: SocketAddr,
        request: &Request,
        reply: &Message,
        size: usize,
    ) {
        let options = LlqOption::all_in(reply);
        for (place, (lookup, _, sent)) in request.asked.iter().enumerate() {
            let Some(entry) = self.entries.get_mut(lookup).filter(|entry| entry.request == Some(request.id)) else {
                continue;
            };
            entry.request = None;
            match (judge(reply.header.rcode, options.get(place)), sent.id) {
                (Err(trouble @ (Trouble::Full(_) | Trouble::Unsupported(_))), _) => {
                    // The server is left alone now, so the setups that were queued are not sent either.
                    let queued = core::mem::take(&mut self.unsent[0]);
                    [*lookup].into_iter().chain(queued).for_each(|lookup| self.give_up(lookup, trouble.clone()));
                }
                (Err(trouble), _) => self.give_up(*lookup, trouble),
                (Ok(granted), 0) if self.by_id.contains_key(&granted.id) => {
                    self.give_up(*lookup, Trouble::Declined(Cause::Declined("gave two LLQs one ID")));
                }
                (Ok(granted), 0) => {
                    entry.granted = Some(granted);
                    self.by_id.insert(granted.id, *lookup);
                    self.unsent[1].insert(*lookup);
                }
                (Ok(granted), _) => {
                    // The answers of several questions share the room, so any of them may have more to come.
                    let lease = Lease::new(context.now, sent.lease, granted.lease, context.now - request.sent, size);
                    context.reports.push_back(Report::Accepted { lookup: *lookup, source: self.source, server });
                    report_changes(context, self.source, &entry.interest, &reply.answers, true);
                    entry.lease = Some(lease);
                    self.reschedule(*lookup);
                }
            }
        }
    }

    /// Refreshes an LLQ that is due, and as many others as fit, soonest first (RFC 8764 section 7.1).
    fn refresh(&mut self, context: &mut Context, due: Key) {
        let earlier = self.entries.get(&due).and_then(|entry| entry.lease.as_ref()?.refresh_id());
        let id = earlier.unwrap_or_else(|| context.random.u16());
        let mut packet = Packet::new(Header::new(id, Opcode::QUERY), MAX_DATAGRAM);
        let mut included = Vec::new();
        for lookup in [due].into_iter().chain(self.deadlines.keys().filter(|&other| other != due)) {
            let Some(Entry { interest, granted: Some(granted), lease: Some(lease), .. }) =
                self.entries.get_mut(&lookup)
            else {
                continue;
            };
            if lookup != due && !lease.may_join(context.now) {
                continue;
            }
            if !packet.add_llq(Some(&interest.question), LlqOption::new(Operation::REFRESH, granted.id, lease.wish())) {
                break;
            }
            lease.note_refresh(context.now, id);
            included.push(lookup);
        }
        included.into_iter().for_each(|lookup| self.reschedule(lookup));
        self.outgoing.push_back(packet.finish().into());
    }

    fn reschedule(&mut self, lookup: Key) {
        if let Some(entry) = self.entries.get_mut(&lookup) {
            self.deadlines.set(lookup, &mut entry.deadline, entry.lease.as_ref().map(Lease::deadline));
        }
    }

    fn give_up(&mut self, lookup: Key, trouble: Trouble) {
        let forgotten = self.forget(lookup);
        self.troubles.extend(forgotten.map(|entry| (entry.interest, trouble)));
    }

    fn forget(&mut self, lookup: Key) -> Option<Entry> {
        let mut entry = self.entries.remove(&lookup)?;
        self.unsent.iter_mut().for_each(|unsent| _ = unsent.remove(&lookup));
        self.deadlines.set(lookup, &mut entry.deadline, None);
        entry.granted.and_then(|granted| self.by_id.remove(&granted.id));
        if let Some(id) = entry.request {
            let wanted = |(other, ..): &(Key, _, _)| self.entries.get(other).is_some_and(|it| it.request == Some(id));
            self.requests.retain(|request| request.id != id || request.asked.iter().any(wanted));
        }
        Some(entry)
    }
}

impl Request {
    fn overdue(&self) -> Time {
        self.sent + WAITS[self.transmissions - 1]
    }

    fn is_answered_by(&self, reply: &Message) -> bool {
        let repeats_questions = reply.questions.iter().eq(self.asked.iter().map(|(_, question, _)| question));
        let could_not_read = reply.questions.is_empty() && reply.header.rcode != Rcode::NOERROR;
        // An event, or the reply to another step, may have the same message ID.
        let same_step = |(option, (_, _, sent)): (Result<LlqOption, _>, &(_, _, LlqOption))| match option {
            Ok(option) if option.operation != Operation::SETUP => false,
            Ok(option) => sent.id == 0 || option.error != Error::NONE || option.id == sent.id,
            Err(_) => true,
        };
        reply.header.is_response()
            && reply.header.id == self.id
            && (repeats_questions || could_not_read)
            && LlqOption::all_in(reply).into_iter().zip(&self.asked).all(same_step)
    }
}

/// What a reply in the handshake says of one question (RFC 8764 section 5.2.3).
fn judge(rcode: Rcode, option: Option<&Result<LlqOption, LlqOption>>) -> Result<LlqOption, Trouble> {
    let declined = |why| Trouble::Declined(Cause::Declined(why));
    let option = match option {
        _ if rcode != Rcode::NOERROR => return Err(Trouble::Declined(Cause::Query(rcode))),
        None => return Err(Trouble::Unsupported("has no LLQ")),
        Some(Err(_)) => return Err(Trouble::Unsupported("speaks another version of LLQ")),
        Some(Ok(option)) => *option,
    };
    Err(match option.error {
        Error::NONE if option.id != 0 && option.lease != 0 => return Ok(option),
        Error::SERV_FULL => Trouble::Full(Duration::from_secs(option.lease.into())),
        Error::STATIC => Trouble::Static,
        Error::NO_SUCH_LLQ => Trouble::Forgotten,
        Error::BAD_VERS => Trouble::Unsupported("speaks another version of LLQ"),
        Error::FORMAT_ERR => declined("took the LLQ for malformed"),
        _ => declined("would not grant the LLQ"),
    })
}

fn report_changes(context: &mut Context, source: Source, interest: &Interest, answers: &[Record], partial: bool) {
    let own = answers.iter().filter(|record| interest.question.matches(record)).cloned().map(llq::notification);
    let changes = alloc::vec![(interest.lookup, own.collect())];
    context.reports.push_back(Report::Changes { source, changes, partial });
}
