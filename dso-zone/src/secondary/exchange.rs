//! One request to a primary, and the checks on its responses.

use std::time::Duration;

use dso_core::wire::{Edns, EdnsOption, Flags, Header, Message, Opcode};
use dso_core::{Bytes, Name, Question, Rcode, Time, Transport, Type};

use super::reader::{Reader, Start};
use super::{Ticket, TransferError};
use crate::{Key, Revision, tsig};

/// How long a primary may go without sending a record.
const SILENCE: Duration = Duration::from_secs(15);
/// How long more is waited for after a later SOA record alone, before the whole zone is asked for.
const AFTER_LONE_SOA: Duration = Duration::from_secs(2);
const LONGEST: Duration = Duration::from_secs(2 * 3600);
/// RFC 8467 section 4.1.
const PADDING_BLOCK: usize = 128;

/// Who waits for an answer.
#[derive(Clone, Copy, Debug)]
pub(super) enum Asker {
    /// A zone, and the place of the primary in its list.
    Serial(usize, usize),
    Transfer(usize, usize),
    Forward(Ticket),
}

#[derive(Clone, Debug)]
pub(super) struct Ask {
    pub(super) asker: Asker,
    pub(super) key: Option<Key>,
    /// Whether we add an OPT record.
    pub(super) has_edns: bool,
    /// The ID that it must have, if the link cannot choose.
    pub(super) id: Option<u16>,
    pub(super) kind: Kind,
}

#[derive(Clone, Debug)]
pub(super) enum Kind {
    Serial(Name),
    Transfer(Start),
    Update(Vec<u8>),
}

#[derive(Debug)]
pub(super) enum Answer {
    Serial(u32),
    /// With nothing, the zone is current.
    Transfer(Option<Revision>),
    Update(Vec<u8>),
}

pub(super) struct Exchange {
    pub(super) ask: Ask,
    pub(super) has_response: bool,
    signatures: Option<tsig::Exchange>,
    reader: Option<Reader>,
    began: Time,
    /// When its last record came.
    pub(super) progress: Time,
}

impl Exchange {
    /// Also gives the request.
    pub(super) fn start(ask: Ask, id: u16, over: Transport, now: Time, unix_time: u64) -> (Self, Vec<u8>) {
        let mut wire = ask.request(id, over);
        let signatures = ask.key.as_ref().map(|key| tsig::Exchange::start(key, &mut wire, id, unix_time));
        let reader = if let Kind::Transfer(start) = &ask.kind { Some(Reader::new(start.clone())) } else { None };
        (Self { ask, has_response: false, signatures, reader, began: now, progress: now }, wire)
    }

    /// A server may answer one request at a time, so those behind a transfer wait for as long as that `progress`es.
    pub(super) fn deadline(&self, progress: Time) -> Time {
        let patience = if self.has_lone_soa() { AFTER_LONE_SOA } else { SILENCE };
        (self.progress.max(progress) + patience).min(self.began + LONGEST)
    }

    pub(super) fn has_lone_soa(&self) -> bool {
        self.reader.as_ref().is_some_and(Reader::has_lone_soa)
    }

    /// Takes a response that has its ID, and gives the answer once that is whole.
    pub(super) fn read(
        &mut self,
        now: Time,
        unix_time: u64,
        wire: &[u8],
        message: Message,
    ) -> Result<Option<Answer>, TransferError> {
        self.has_response = true;
        let Some(asked) = self.ask.question() else { return Ok(Some(Answer::Update(wire.into()))) };
        let verdict = self.signatures.as_mut().map_or(Ok(()), |it| it.check(wire, &message, unix_time));
        // An error changes nothing, so it needs no signature to be worth telling.
        match (message.header.rcode, verdict) {
            (Rcode::NOERROR, verdict) | (_, verdict @ Err(tsig::Distrust::Rejected(_))) => verdict?,
            (rcode, _) => return Err(TransferError::Rejected(rcode)),
        }
        let Message { header, questions, answers, .. } = message;
        // Some servers answer an IXFR with the whole zone under the type AXFR.
        if header.opcode != Opcode::QUERY || questions.iter().any(|question| question.name != asked.name) {
            return Err(TransferError::Disordered("is about something else"));
        }
        if header.flags.contains(Flags::TC) {
            return Err(TransferError::Disordered("is truncated"));
        }
        if !answers.is_empty() {
            self.progress = now;
        }
        let answer = match &mut self.reader {
            Some(reader) => {
                answers.into_iter().try_for_each(|record| reader.read(record))?;
                reader.take_outcome().map(Answer::Transfer)
            }
            None => {
                let own =
                    answers.iter().filter(|record| *record.name() == asked.name && header.flags.contains(Flags::AA));
                let soa = own.filter_map(|record| record.as_soa()).next();
                Some(Answer::Serial(soa.ok_or(TransferError::Disordered("has no authoritative SOA record"))?.serial))
            }
        };
        match answer.is_some() && self.signatures.as_ref().is_some_and(|it| !it.is_covered()) {
            true => Err(TransferError::Unsigned),
            false => Ok(answer),
        }
    }
}

impl Ask {
    fn question(&self) -> Option<Question> {
        match &self.kind {
            Kind::Serial(origin) => Some(Question::new(origin.clone(), Type::SOA)),
            Kind::Transfer(start) => {
                Some(Question::new(start.origin.clone(), if start.is_incremental { Type::IXFR } else { Type::AXFR }))
            }
            Kind::Update(_) => None,
        }
    }

    fn request(&self, id: u16, over: Transport) -> Vec<u8> {
        let mut message = Message::new(Header::new(id, Opcode::QUERY));
        match &self.kind {
            // RFC 2136 section 6. A TSIG record names the sender's own ID, and so still holds.
            Kind::Update(wire) => return [&id.to_be_bytes(), &wire[2..]].concat(),
            Kind::Transfer(Start { zone: Some(zone), is_incremental: true, .. }) => {
                message.authorities.extend(zone.soa())
            }
            _ => {}
        }
        message.questions.extend(self.question());
        // RFC 9103 section 6.3.4.
        let mut edns = Edns::default();
        edns.options.push(EdnsOption { code: EdnsOption::TCP_KEEPALIVE, data: Bytes::new() });
        message.edns = self.has_edns.then_some(edns);
        let size = message.encode_truncated(usize::MAX).len() + 4;
        if let Some(edns) = message.edns.as_mut().filter(|_| over == Transport::Tls) {
            let data = vec![0; size.next_multiple_of(PADDING_BLOCK) - size].into();
            edns.options.push(EdnsOption { code: EdnsOption::PADDING, data });
        }
        message.encode_truncated(usize::MAX)
    }
}
