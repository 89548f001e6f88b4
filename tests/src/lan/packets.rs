//! Packets of Multicast DNS, as text.

use dso_core::wire::{Flags, Header, Message, Opcode};
use dso_core::{Class, Question, Record, Type};

use crate::wire::{question, rr};

const TOP_BIT: Class = Class(0x8001);

/// As [`rr`] reads it, with `!` in front for the cache-flush bit.
pub fn record(text: &str) -> Record {
    text.strip_prefix('!').map_or_else(|| rr(text), |text| rr(text).with_class(TOP_BIT))
}

pub fn response(records: &[&str]) -> Message {
    let mut message = Message::new(Header { flags: Flags::QR | Flags::AA, ..Header::new(0, Opcode::QUERY) });
    message.answers.extend(records.iter().copied().map(record));
    message
}

/// A question with `!` in front asks for a unicast response.
pub fn query(questions: &[&str], known: &[&str]) -> Message {
    let asked = |text: &&str| match text.strip_prefix('!') {
        Some(text) => Question { class: TOP_BIT, ..question(text) },
        None => question(text),
    };
    let mut message = Message::new(Header::new(0, Opcode::QUERY));
    message.questions.extend(questions.iter().map(asked));
    message.answers.extend(known.iter().copied().map(record));
    message
}

/// The form that [`record`] reads.
pub fn line(record: &Record) -> String {
    let flush = if record.class() == TOP_BIT { "!" } else { "" };
    let (name, ttl, rtype) = (record.name(), record.ttl(), record.rtype());
    format!("{flush}{name} {ttl} {rtype} {}", dso_zone::text::Rdata(&record.clone().with_class(Class::IN)))
}

pub fn lines(records: &[Record]) -> Vec<String> {
    records.iter().map(line).collect()
}

pub fn questions(message: &Message) -> Vec<String> {
    message.questions.iter().map(|asked| format!("{} {}", asked.name, asked.rtype)).collect()
}

pub fn is_probe(message: &Message) -> bool {
    !message.authorities.is_empty() && message.questions.iter().all(|asked| asked.rtype == Type::ANY)
}
