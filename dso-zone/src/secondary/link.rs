//! One connection to a primary, which carries the requests of many zones at once (RFC 9103 section 6.3).

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use dso_core::wire::{Deframer, EdnsOption, Message, frame};
use dso_core::{Rcode, Time, Transport};

use super::exchange::{Answer, Ask, Exchange, Kind};
use super::{LinkId, TransferError};

/// Requests in flight. BIND allows ten transfers at once.
const WINDOW: usize = 8;
/// How long an unused connection is kept if the server does not say, and the most if it does.
const IDLE: Duration = Duration::from_secs(5);
const LONGEST_IDLE: Duration = Duration::from_secs(120);
/// The host's own limit comes sooner.
const CONNECTING: Duration = Duration::from_secs(60);

pub(super) struct Link {
    pub(super) id: LinkId,
    transport: Transport,
    is_open: bool,
    /// Whether it has brought a whole answer.
    is_proven: bool,
    uses_edns: bool,
    input: Deframer,
    waiting: VecDeque<Ask>,
    active: BTreeMap<u16, Exchange>,
    last_id: u16,
    /// When it last began or ended something, and when an unfinished transfer last brought a record.
    used: Time,
    progress: Time,
    idle: Duration,
    pub(super) output: Vec<u8>,
    pub(super) outcomes: Vec<(Ask, Result<Answer, TransferError>)>,
    /// Why it must be closed once its other requests are answered, and why at once.
    flaw: Option<TransferError>,
    pub(super) fault: Option<TransferError>,
}

/// What becomes of a request whose connection has ended.
pub(super) enum Fate {
    /// It never left.
    Unsent,
    /// The connection had worked, and may just have been closed as it left.
    Unlucky,
    Failed,
}

impl Link {
    pub(super) fn new(id: LinkId, transport: Transport, first_id: u16, now: Time) -> Self {
        let (is_open, is_proven, input, waiting, active, output, outcomes, flaw, fault) = Default::default();
        let (uses_edns, last_id, used, progress, idle) = (true, first_id, now, now, IDLE);
        Self {
            id,
            transport,
            is_open,
            is_proven,
            uses_edns,
            input,
            waiting,
            active,
            last_id,
            used,
            progress,
            idle,
            output,
            outcomes,
            flaw,
            fault,
        }
    }

    pub(super) fn ask(&mut self, ask: Ask) {
        self.waiting.push_back(ask);
    }

    pub(super) fn handle_connected(&mut self, now: Time) {
        (self.is_open, self.used) = (true, now);
    }

    pub(super) fn handle_input(&mut self, now: Time, unix_time: u64, bytes: &[u8]) {
        self.input.push(bytes);
        while let Some(wire) = self.input.pop().filter(|_| self.fault.is_none()) {
            match Message::decode(&wire) {
                Ok(message) => self.receive(now, unix_time, &wire, message),
                Err(error) => {
                    let id = wire.first_chunk().copied().map(u16::from_be_bytes);
                    id.into_iter().for_each(|id| self.finish(now, id, Err(error.into())));
                    self.fault = Some(error.into());
                }
            }
        }
    }

    pub(super) fn deadline(&self) -> Time {
        let patience = if self.is_open { self.idle } else { CONNECTING };
        self.active.values().map(|exchange| exchange.deadline(self.progress)).min().unwrap_or(self.used + patience)
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        let overdue = self.active.iter().filter(|(_, exchange)| exchange.deadline(self.progress) <= now);
        let overdue: Vec<_> = overdue.map(|(&id, exchange)| (id, exchange.has_lone_soa())).collect();
        if self.active.is_empty() && self.deadline() <= now || overdue.iter().any(|&(_, has_lone_soa)| !has_lone_soa) {
            self.fault = Some(TransferError::Timeout);
        }
        overdue.into_iter().for_each(|(id, _)| self.finish(now, id, Err(TransferError::Timeout)));
    }

    /// Sends what there is room for.
    pub(super) fn advance(&mut self, now: Time, unix_time: u64) {
        while self.is_open && self.flaw.is_none() && self.active.len() < WINDOW {
            let has_free_id = |ask: &mut Ask| ask.id.is_none_or(|id| !self.active.contains_key(&id));
            let Some(mut ask) = self.waiting.pop_front_if(has_free_id) else { return };
            let id = ask.id.unwrap_or_else(|| self.next_id());
            ask.has_edns &= self.uses_edns;
            let (exchange, wire) = Exchange::start(ask, id, self.transport, now, unix_time);
            self.output.extend(frame(&wire).unwrap_or_default());
            self.active.insert(id, exchange);
        }
    }

    /// The requests that have no outcome.
    pub(super) fn into_leftovers(self) -> impl Iterator<Item = (Ask, Fate)> {
        let sent = self.active.into_values().map(move |exchange| {
            let may_repeat = self.is_proven && !exchange.has_response && !matches!(exchange.ask.kind, Kind::Update(_));
            (exchange.ask, if may_repeat { Fate::Unlucky } else { Fate::Failed })
        });
        sent.chain(
            self.waiting.into_iter().map(move |ask| (ask, if self.is_proven { Fate::Unlucky } else { Fate::Unsent })),
        )
    }

    /// An ID comes again as late as it can, since the rest of an answer that was given up may be on its way.
    fn next_id(&mut self) -> u16 {
        self.last_id = self.last_id.wrapping_add(1);
        while self.active.contains_key(&self.last_id) {
            self.last_id = self.last_id.wrapping_add(1);
        }
        self.last_id
    }

    fn receive(&mut self, now: Time, unix_time: u64, wire: &[u8], message: Message) {
        let (id, rcode) = (message.header.id, message.header.rcode);
        // RFC 5936 section 2.2.1.
        let Some(exchange) = self.active.get_mut(&id).filter(|_| message.header.is_response()) else { return };
        // RFC 7828 section 3.2.2.
        if let Some(&[high, low]) =
            message.edns.as_ref().and_then(|it| it.option(EdnsOption::TCP_KEEPALIVE)).map(|it| &it[..])
        {
            self.idle =
                (Duration::from_millis(100) * u16::from_be_bytes([high, low]).into() * 9 / 10).min(LONGEST_IDLE);
        }
        // RFC 5936 section 2.1.5. The request itself is changed, since the server may close the connection as well.
        if rcode == Rcode::FORMERR && message.edns.is_none() && exchange.ask.has_edns {
            (self.uses_edns, self.is_proven, exchange.ask.has_edns) = (false, true, false);
            return self.waiting.extend(self.active.remove(&id).map(|exchange| exchange.ask));
        }
        match exchange.read(now, unix_time, wire, message).transpose() {
            None => self.progress = self.progress.max(exchange.progress),
            Some(outcome) => {
                // Only closing the connection stops a transfer (RFC 5936 section 4.1.1), but an error code has ended it.
                let goes_on = rcode == Rcode::NOERROR && matches!(exchange.ask.kind, Kind::Transfer(_));
                self.flaw = outcome.as_ref().err().filter(|_| goes_on).cloned().or(self.flaw.take());
                self.is_proven = true;
                self.finish(now, id, outcome);
            }
        }
    }

    fn finish(&mut self, now: Time, id: u16, outcome: Result<Answer, TransferError>) {
        self.outcomes.extend(self.active.remove(&id).map(|exchange| (exchange.ask, outcome)));
        self.used = now;
        if self.active.is_empty() && self.flaw.is_some() {
            self.fault = self.flaw.clone();
        }
    }
}
