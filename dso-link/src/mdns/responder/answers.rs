//! Which records answer a query, and when and how they are sent (RFC 6762 sections 5.4, 6 and 7).
//!
//! Each function is given all the records that may be given out on one link, and knows them by their places.

use std::collections::BTreeSet;
use std::time::Duration;

use dso_core::wire::{Flags, MAX_DATAGRAM, Message};
use dso_core::{Bytes, Name, Question, Rcode, Record, Time, Type};

use super::presence::{Own, REST};
use crate::mdns::packet::{Packer, Packet, Section};
use crate::mdns::{Arrival, PORT, Shared};

const fn millis(least: u64, most: u64) -> [Duration; 2] {
    [Duration::from_millis(least), Duration::from_millis(most)]
}

/// The delay of an answer that other hosts may have too, and of one whose asker has more known answers to send.
const AMONG_OTHERS: [Duration; 2] = millis(20, 120);
const AFTER_TRUNCATED: [Duration; 2] = millis(400, 500);
const REST_IN_DEFENCE: Duration = Duration::from_millis(250);
/// Answers that are due this soon go with one that is due now (section 6.4).
const AGGREGATION: Duration = Duration::from_millis(100);
const LEGACY_TTL: u32 = 10;

pub(super) fn plan(shared: &mut Shared, arrival: Arrival, query: &Packet, records: &mut [&mut Own]) {
    let (now, source) = (shared.now, arrival.source);
    let is_near = shared.interfaces.get(&arrival.interface).is_some_and(|interface| interface.is_on_link(source));
    if source.port() != PORT {
        let response = legacy_response(query, records).filter(|_| is_near);
        return response.into_iter().for_each(|bytes| shared.outbox.unicast(arrival.interface, source, bytes));
    }
    let is_known =
        |own: &Own| query.answers.iter().any(|it| it.record == own.record && it.record.ttl() >= own.record.ttl() / 2);
    let [soon, late] = [AMONG_OTHERS, AFTER_TRUNCATED].map(|[least, most]| now + shared.random.between(least, most));
    // Section 7.2.
    for own in records.iter_mut().filter(|_| query.questions.is_empty()) {
        let is_known = is_known(own);
        if let Some(due) = own.due.as_mut().filter(|due| due.asker == Some(source.ip())) {
            due.time = if query.is_truncated() { late } else { due.time };
            own.due.take_if(|_| is_known);
        }
    }

    let mut direct = BTreeSet::new();
    for asked in &query.questions {
        let is_probe = query.authorities.iter().any(|heard| *heard.record.name() == asked.question.name);
        for place in answering(&asked.question, records) {
            let own = &mut *records[place];
            let is_recent = now < own.rested(Duration::from_secs(own.record.ttl().into()) / 4);
            let wants_unicast = is_near && (asked.wants_unicast || !arrival.is_multicast);
            if is_known(own) {
                continue;
            }
            if wants_unicast && (is_recent || is_probe || !arrival.is_multicast) {
                direct.insert(place);
            }
            match () {
                () if wants_unicast && is_recent => {}
                () if is_probe => own.plan(own.rested(REST_IN_DEFENCE).max(now), None),
                () if now < own.rested(REST) => {}
                () if query.is_truncated() => own.plan(late, Some(source.ip())),
                () if own.is_unique && query.questions.len() == 1 => own.plan(now, None),
                () => own.plan(soon, None),
            }
        }
    }
    let (packets, _) = pack(&direct, records, |_| true);
    packets.into_iter().for_each(|bytes| shared.outbox.unicast(arrival.interface, source, bytes));
}

/// Learns from a response: that ours is not needed (section 7.4), or that caches need it (sections 6.6 and 10.2).
pub(super) fn overhear(now: Time, response: &Packet, records: &mut [&mut Own]) {
    for own in records {
        let set = || {
            response
                .records()
                .filter(|it| it.record.rtype() == own.record.rtype() && it.record.name() == own.record.name())
        };
        let is_flushed = set().any(|heard| heard.is_unique && heard.record.ttl() > 0);
        match set().find(|heard| heard.record == own.record).map(|heard| heard.record.ttl()) {
            Some(ttl) if ttl >= own.record.ttl() && own.due.is_some() && now >= own.rested(REST) => {
                (own.due, own.last_multicast) = (None, Some(now));
            }
            Some(ttl) if ttl < own.record.ttl() / 2 => own.plan(own.rested(REST).max(now), None),
            None if is_flushed && own.is_unique && now >= own.rested(REST) => own.plan(now, None),
            _ => {}
        }
    }
}

pub(super) fn send_due(shared: &mut Shared, index: u32, records: &mut [&mut Own]) {
    let now = shared.now;
    if !records.iter().any(|own| own.due.is_some_and(|due| due.time <= now)) {
        return;
    }
    let may_go_early = |own: &Own| own.rested(REST) <= now && own.due.is_some_and(|due| due.asker.is_none());
    let is_due =
        |own: &Own| own.due.is_some_and(|it| it.time <= now || it.time <= now + AGGREGATION && may_go_early(own));
    let due = (0..records.len()).filter(|&place| is_due(records[place])).collect();
    let (packets, sent) = pack(&due, records, |own| own.rested(REST) <= now);
    sent.into_iter().for_each(|place| (records[place].due, records[place].last_multicast) = (None, Some(now)));
    packets.iter().for_each(|packet| shared.multicast(index, packet));
}

pub(super) fn say_goodbye(shared: &mut Shared, index: u32, records: &[Record]) {
    let mut packers = Vec::new();
    records.iter().for_each(|record| add_answer(&mut packers, &record.clone().with_ttl(0), false));
    packers.into_iter().for_each(|packer| shared.multicast(index, &packer.finish(false)));
}

/// The records that match, or else the denial of a name that is claimed (section 6.1).
fn answering(question: &Question, records: &[&mut Own]) -> Vec<usize> {
    let at_name = (0..records.len()).filter(|&place| *records[place].record.name() == question.name);
    let (denials, mut others): (Vec<_>, Vec<_>) = at_name.partition(|&it| records[it].record.rtype() == Type::NSEC);
    others.retain(|&place| question.matches(&records[place].record));
    if others.is_empty() { denials } else { others }
}

/// What the asker of these answers will want next (RFC 6763 section 12, and section 6.2 here).
fn additional(answers: &BTreeSet<usize>, records: &[&mut Own]) -> BTreeSet<usize> {
    let at = |names: &BTreeSet<Name>| {
        Vec::from_iter((0..records.len()).filter(|&it| names.contains(records[it].record.name())))
    };
    let record = |place: &usize| &records[*place].record;
    let is_instance = |place: &usize| matches!(record(place).rtype(), Type::SRV | Type::TXT);
    let instances = answers.iter().filter_map(|place| record(place).as_ptr()).collect();
    let mut more = BTreeSet::from_iter(at(&instances).into_iter().filter(is_instance));
    let host_of = |it: &Record| it.as_address().map(|_| it.name().clone()).or_else(|| Some(it.as_srv()?.target));
    more.extend(at(&answers.iter().chain(&more).map(record).filter_map(host_of).collect()));
    &more - answers
}

/// Responses with these answers, and the places of all that they hold.
fn pack(answers: &BTreeSet<usize>, records: &[&mut Own], may_add: impl Fn(&Own) -> bool) -> (Vec<Bytes>, Vec<usize>) {
    let set_of = |place: usize| (records[place].record.name(), records[place].record.rtype());
    // Section 10.2: a unique RRset goes whole or not at all, since its bit flushes what is left out.
    let whole = BTreeSet::from_iter(answers.iter().filter(|&&it| records[it].is_unique).map(|&it| set_of(it)));
    let answers = (0..records.len()).filter(|it| answers.contains(it) || whole.contains(&set_of(*it))).collect();
    let (mut packers, mut sent, mut written) =
        (Vec::new(), Vec::from_iter(BTreeSet::iter(&answers).copied()), BTreeSet::new());
    for Own { record, is_unique, .. } in sent.iter().map(|&place| &*records[place]) {
        written.insert(record).then(|| add_answer(&mut packers, record, *is_unique));
    }
    let more = Vec::from_iter(additional(&answers, records));
    for set in more
        .chunk_by(|&one, &next| set_of(one) == set_of(next))
        .filter(|set| set.iter().all(|&it| may_add(records[it])))
    {
        let Some(last) = packers.last_mut() else { break };
        let mut fuller = last.clone();
        if set.iter().all(|&place| fuller.record(Section::Additional, &records[place].record, records[place].is_unique))
        {
            *last = fuller;
            sent.extend(set);
        }
    }
    (packers.into_iter().map(|packer| packer.finish(false)).collect(), sent)
}

fn add_answer(packers: &mut Vec<Packer>, record: &Record, is_unique: bool) {
    if !packers.last_mut().is_some_and(|last| last.record(Section::Answer, record, is_unique)) {
        packers.push_mut(Packer::response()).record(Section::Answer, record, is_unique);
    }
}

/// An ordinary response, for a resolver that knows nothing of Multicast DNS (section 6.7).
fn legacy_response(query: &Packet, records: &[&mut Own]) -> Option<Bytes> {
    let questions = query.questions.iter().map(|asked| &asked.question);
    let answers = BTreeSet::from_iter(questions.clone().flat_map(|question| answering(question, records)));
    let brief = |place: usize| records[place].record.clone().with_ttl(records[place].record.ttl().min(LEGACY_TTL));
    let mut response = Message::new(query.header.response(Rcode::NOERROR));
    response.header.flags = Flags::QR | Flags::AA;
    response.questions.extend(questions.cloned());
    response.additionals.extend(additional(&answers, records).into_iter().map(brief));
    response.answers.extend(BTreeSet::from_iter(answers.into_iter().map(brief)));
    (!response.answers.is_empty()).then(|| response.encode_truncated(MAX_DATAGRAM).into())
}
