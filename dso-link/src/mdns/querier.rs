//! Asking one link (RFC 6762 sections 5.2 and 7), within the rate limit.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use dso_core::internal::earliest;
use dso_core::server::Limit;
use dso_core::{Question, Record, Time, Type};

use super::Shared;
use super::cache::{Cache, Due, set_of};
use super::outbox::groups;
use super::packet::{Packer, Packet, Section};
use super::urgent::Urgent;
use crate::nsec;

const SECOND: Duration = Duration::from_secs(1);
const FIRST_DELAY: [Duration; 2] = [Duration::from_millis(20), Duration::from_millis(120)];
const LONGEST_INTERVAL: Duration = Duration::from_secs(3600);
/// The most packets of one query with its known answers. Those that are left out are only sent to us again.
const MAX_TRAIN: usize = 5;

#[derive(Debug)]
pub(super) struct Querier {
    index: u32,
    pub(super) cache: Cache,
    /// The watched questions that may have more answers.
    series: BTreeMap<Question, Series>,
    timers: BTreeSet<(Time, Question)>,
    /// These come first, so that no flood of new questions makes records expire.
    urgent: Urgent,
    /// New questions join those that wait for this time, and share their packets from then on.
    next_start: Time,
    /// When each packet of the last second was sent.
    sent: VecDeque<Time>,
    resumes: Time,
}

#[derive(Clone, Copy, Debug)]
struct Series {
    next: Time,
    /// When it was last asked.
    last: Option<Time>,
    /// Whether another host has just asked the same over IPv4, and over IPv6.
    overheard: [bool; 2],
}

impl Querier {
    pub(super) fn new(index: u32) -> Self {
        let (cache, series, timers, urgent, next_start, sent, resumes) = Default::default();
        Self { index, cache, series, timers, urgent, next_start, sent, resumes }
    }

    pub(super) fn watch(&mut self, shared: &mut Shared, question: &Question) {
        self.cache.review(shared, question);
        self.start(shared, question);
    }

    pub(super) fn unwatch(&mut self, shared: &Shared, question: &Question) {
        self.cache.review(shared, question);
        self.stop(question);
        self.urgent.remove(question);
    }

    pub(super) fn start_over(&mut self, shared: &mut Shared) {
        self.cache.doubt_all(shared);
        (self.series, self.timers) = Default::default();
        Vec::from_iter(shared.watched.keys().cloned()).iter().for_each(|question| self.start(shared, question));
    }

    pub(super) fn handle_response(&mut self, shared: &mut Shared, packet: &Packet, is_v6: bool) {
        let ours = packet.records().filter(|heard| heard.record.name().is_local() || heard.record.name().is_reverse());
        let (jitter, mut flushed) = (shared.random.below(20) as u8, BTreeSet::new());
        // An NSEC record is judged by the others.
        let (denials, others): (Vec<_>, Vec<_>) = ours.partition(|heard| heard.record.rtype() == Type::NSEC);
        for heard in others.into_iter().chain(denials) {
            if heard.record.rtype() != Type::NSEC || self.is_credible(shared, &heard.record) {
                self.cache.insert(shared, heard, is_v6, jitter);
                flushed.extend((heard.is_unique && heard.record.ttl() > 0).then(|| set_of(&heard.record)));
            }
        }
        flushed.iter().for_each(|set| self.cache.flush(shared.now, set));
    }

    /// Learns from another host's query: that ours is not needed (section 7.3), and what goes unanswered.
    pub(super) fn overhear(&mut self, shared: &Shared, packet: &Packet, is_v6: bool) {
        if packet.is_truncated() {
            return;
        }
        let (now, known) = (shared.now, BTreeSet::from_iter(packet.answers.iter().map(|heard| &heard.record)));
        for question in packet.questions.iter().filter(|asked| !asked.wants_unicast).map(|asked| &asked.question) {
            self.cache.expect(now, question, &known, is_v6);
            // Only a query that is about to be sent counts as planned.
            let Some(series) = self.series.get_mut(question).filter(|it| it.next <= now + SECOND / 2) else { continue };
            let mut theirs = known.iter().filter(|record| question.matches(record));
            // Responders that have just spoken will not answer it, so it cannot stand in for our first.
            if series.last.is_some() && theirs.all(|record| self.cache.is_known_answer(now, record)) {
                series.overheard[usize::from(is_v6)] = true;
            }
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        earliest([self.cache.deadline(), self.next_query()])
    }

    pub(super) fn handle_timeout(&mut self, shared: &mut Shared) {
        while let Some(due) = self.cache.poll_due(shared) {
            match due {
                Due::Ask(record) if record.rtype() == Type::NSEC => {
                    shared.askers(&record).for_each(|question| self.urgent.insert(shared.now, question.clone()));
                }
                Due::Ask(record) => self.urgent.insert(shared.now, set_of(&record)),
                Due::Dropped(record) => {
                    Vec::from_iter(shared.askers(&record).cloned()).iter().for_each(|it| self.start(shared, it));
                }
            }
        }
        let now = shared.now;
        while self.sent.pop_front_if(|sent| now - *sent >= SECOND).is_some() {}
        let families = shared.interfaces.get(&self.index).map_or(1, |interface| groups(interface).count());
        while self.next_query().is_some_and(|due| due <= now) {
            let room = shared.limits.query_rate.max(2).saturating_sub(self.sent.len()) / families;
            if room == 0 {
                self.resumes = self.sent.front().map_or(now, |&first| first) + SECOND;
                return shared.note_limit(Limit::MdnsRate);
            }
            let packets = self.ask(shared, room.min(MAX_TRAIN));
            self.sent.extend(std::iter::repeat_n(now, packets * families));
        }
    }

    fn next_query(&self) -> Option<Time> {
        earliest([self.urgent.deadline(), self.timers.first().map(|(due, _)| *due)]).map(|due| due.max(self.resumes))
    }

    /// Some responders list the types that a name lacks, or list them under the wrong name. So a denial counts only if
    /// it answers us, or agrees with another record.
    fn is_credible(&self, shared: &Shared, denial: &Record) -> bool {
        let Some(mut types) = nsec::types(denial) else { return false };
        let is_service = denial.name().labels().any(|label| label.starts_with(b"_"));
        if is_service && types.clone().all(|rtype| matches!(rtype, Type::A | Type::AAAA)) {
            return false;
        }
        let has = |rtype| self.cache.answers(&Question::new(denial.name().clone(), rtype)).next().is_some();
        denial.ttl() == 0 || types.any(has) || shared.askers(denial).any(|question| !has(question.rtype))
    }

    fn start(&mut self, shared: &mut Shared, question: &Question) {
        if !self.series.contains_key(question) && !self.cache.settles(question) {
            if self.next_start < shared.now + FIRST_DELAY[0] {
                self.next_start = shared.now + shared.random.between(FIRST_DELAY[0], FIRST_DELAY[1]);
            }
            self.schedule(question.clone(), self.next_start, None);
        }
    }

    fn schedule(&mut self, question: Question, next: Time, last: Option<Time>) {
        self.timers.insert((next, question.clone()));
        self.series.insert(question, Series { next, last, overheard: [false; 2] });
    }

    fn stop(&mut self, question: &Question) -> Option<Series> {
        let (question, series) = self.series.remove_entry(question)?;
        self.timers.remove(&(series.next, question));
        Some(series)
    }

    /// Sends the questions that fit one packet, and their known answers in up to `most`. Gives the number of packets.
    fn ask(&mut self, shared: &mut Shared, most: usize) -> usize {
        let mut packer = Packer::query();
        let questions = self.fill(shared, &mut packer);
        let (now, mut packets) = (shared.now, Vec::new());
        for record in questions.iter().flat_map(|question| self.cache.known_answers(now, question)) {
            if !packer.record(Section::Answer, &record, false) {
                if packets.len() + 1 == most {
                    break;
                }
                packets.push(std::mem::replace(&mut packer, Packer::query()).finish(true));
                packer.record(Section::Answer, &record, false);
            }
        }
        packets.extend((!packer.is_empty()).then(|| packer.finish(false)));
        packets.iter().for_each(|packet| shared.multicast(self.index, packet));
        packets.len()
    }

    fn fill(&mut self, shared: &Shared, packer: &mut Packer) -> BTreeSet<Question> {
        let (now, mut questions) = (shared.now, BTreeSet::new());
        questions.extend(std::iter::from_fn(|| self.urgent.take(now, |question| packer.question(question))));
        while let Some((_, question)) = self.timers.first().filter(|(due, _)| *due <= now).cloned() {
            let is_settled = self.cache.settles(&question);
            let overheard = self.series.get(&question).map_or([false; 2], |series| series.overheard);
            let mut groups = shared.interfaces.get(&self.index).into_iter().flat_map(groups);
            let is_asked = questions.contains(&question) || groups.all(|it| overheard[usize::from(it.is_ipv6())]);
            if !is_settled && !is_asked {
                if !packer.question(&question) {
                    break;
                }
                questions.insert(question.clone());
            }
            if let Some(Series { last, .. }) = self.stop(&question).filter(|_| !is_settled) {
                // The interval that there really was is doubled, however late the host or the rate limit made it.
                let interval = last.map_or(SECOND, |last| ((now - last) * 2).clamp(SECOND, LONGEST_INTERVAL));
                self.schedule(question, now + interval, Some(now));
            }
        }
        questions
    }
}
