//! What a peer might send: messages of the right shape, with anything in their fields.

use dso_core::wire::{EdnsOption, Message};
use dso_core::{Question, Record};
use dso_tests::llq::LlqOption;
use dso_tests::wire::{self, REMOVE, REMOVE_ALL, Tlv, question_bytes, record_bytes};

use crate::script::Script;

/// The first of three DSO-TYPEs for private use.
pub const PRIVATE: u16 = 0xF800;

/// Any DSO message. `ids` are those of the requests that the other end has sent.
pub fn dso(script: &mut Script<'_>, ids: &[u16]) -> Vec<u8> {
    let tlvs: Vec<_> = (0..script.pick(&[1, 0, 2, 3])).map(|_| tlv(script)).collect();
    let mut message = match script.below(3) {
        0 => wire::response(script.recent(ids).unwrap_or(0), script.rcode(), &tlvs),
        1 => wire::dso(id(script), &tlvs),
        _ => wire::dso(0, &tlvs),
    };
    message.truncate(u16::MAX.into());
    script.damaged(message)
}

/// The ID of one of the peer's own requests.
pub fn id(script: &mut Script<'_>) -> u16 {
    1 + script.below(8) as u16
}

pub fn tlv(script: &mut Script<'_>) -> Tlv {
    match script.below(9) {
        0 => wire::timers(script.millis(), script.millis()),
        1 => wire::retry_delay(script.millis()),
        2 => (wire::PADDING, script.bytes()),
        3 => (wire::SUBSCRIBE, question_bytes(&script.question())),
        4 => {
            let question = script.question();
            push(script, &question)
        }
        5 | 6 => notice(script),
        7 => (PRIVATE + script.below(3) as u16, script.bytes()),
        _ => (script.any(), script.bytes()),
    }
}

/// An UNSUBSCRIBE in either form, or a RECONFIRM.
pub fn notice(script: &mut Script<'_>) -> Tlv {
    match script.below(3) {
        0 => (wire::UNSUBSCRIBE, id(script).to_be_bytes().into()),
        1 => (wire::UNSUBSCRIBE, question_bytes(&script.question())),
        _ => (wire::RECONFIRM, [question_bytes(&script.question()), script.bytes()].concat()),
    }
}

pub fn push(script: &mut Script<'_>, question: &Question) -> Tlv {
    let mut data: Vec<u8> = changes(script, question, 20_000).iter().flat_map(record_bytes).collect();
    if script.rarely() {
        data.extend([&question_bytes(question)[..], &REMOVE_ALL.to_be_bytes(), &[0, 0]].concat());
    }
    (wire::PUSH, data)
}

/// Adds and removes, as both Push and LLQ write them, in at most `room` bytes.
pub fn changes(script: &mut Script<'_>, question: &Question, mut room: usize) -> Vec<Record> {
    let mut records = script.answers(question);
    records.retain(|record| room.checked_sub(record_bytes(record).len()).map(|left| room = left).is_some());
    records.into_iter().map(|record| if script.below(4) == 3 { record.with_ttl(REMOVE) } else { record }).collect()
}

/// `option`, or rarely that with one field changed.
pub fn llq_option(script: &mut Script<'_>, option: LlqOption) -> LlqOption {
    match script.rarely().then(|| script.below(5)) {
        None => option,
        Some(0) => LlqOption { error: script.below(8) as u16, ..option },
        Some(1) => LlqOption { operation: script.below(5) as u16, ..option },
        Some(2) => LlqOption { id: script.below(4) as u64, ..option },
        Some(3) => LlqOption { lease: script.seconds(), ..option },
        Some(_) => LlqOption { version: 2, ..option },
    }
}

/// An ordinary query, or rarely a response to one.
pub fn dns(script: &mut Script<'_>) -> Vec<u8> {
    let mut query = Message::query(id(script), script.question());
    if let Some(edns) = query.edns.as_mut().filter(|_| script.rarely()) {
        edns.options.push(EdnsOption { code: script.below(16) as u16, data: script.bytes().into() });
    }
    let message = if script.rarely() { query.response(script.rcode()) } else { query };
    script.damaged(message.encode().unwrap())
}
