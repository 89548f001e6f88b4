//! What one link has said, and when each record is to be asked for again or dropped (RFC 6762 sections 5.2 and 10).

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use dso_core::internal::earliest;
use dso_core::server::Limit;
use dso_core::{Bytes, Class, Name, Question, Record, Time, Type};

use super::Shared;
use super::packet::Heard;
use crate::nsec;

const SECOND: Duration = Duration::from_secs(1);
/// How long a record that is doubted has to come again (sections 10.4 and 10.5).
const PROBATION: Duration = Duration::from_secs(10);
/// When a record that is reconfirmed is asked for, in seconds before its end.
const RECONFIRMATIONS: [u64; 4] = [10, 9, 7, 3];
/// When a watched record is asked for again, in thousandths of its TTL, before up to 20 more at random.
const REFRESHES: [u32; 4] = [800, 850, 900, 950];
/// An RRset above this size is counted, and rests after it has been gone through for each of a peer's reasons.
const LARGE: usize = 32;

#[derive(Debug, Default)]
pub(super) struct Cache {
    entries: BTreeMap<Arc<Record>, Entry>,
    /// Each record is in one of these, by when it is next due. Those that no one watches are the first to give way.
    watched: BTreeSet<(Time, Arc<Record>)>,
    unwatched: BTreeSet<(Time, Arc<Record>)>,
    large: BTreeMap<Question, LargeSet>,
    bytes: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    heard: Time,
    expires: Time,
    /// When another host last asked for it in vain.
    missed: Option<Time>,
    /// The number of times that it has been asked for since it was heard or doubted.
    asked: u8,
    jitter: u8,
    standing: Standing,
    is_unique: bool,
    is_watched: bool,
    /// Whether it has come over IPv4, and over IPv6.
    families: [bool; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    Sound,
    /// It is being reconfirmed.
    Doubted,
    /// It goes at its time with no more asking, unless it comes again.
    Leaving,
}

#[derive(Debug, Default)]
struct LargeSet {
    size: usize,
    /// When it may next be gone through, for each [`Reason`].
    rests: [Time; 3],
}

#[derive(Clone, Copy)]
enum Reason {
    Flush,
    Query,
    Overflow,
}

/// What a record's timer has called for.
pub(super) enum Due {
    Ask(Record),
    Dropped(Record),
}

impl Cache {
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn holds(&self, record: &Record) -> bool {
        self.entries.contains_key(record)
    }

    pub(super) fn get(&self, record: &Record) -> Option<&Record> {
        self.entries.get_key_value(record).map(|(held, _)| &**held)
    }

    /// The records that answer a question, which NSEC records never do.
    pub(super) fn answers<'a>(
        &'a self,
        question: &Question,
    ) -> impl Iterator<Item = (&'a Record, &'a Entry)> + use<'a> {
        let aliases =
            (!matches!(question.rtype, Type::ANY | Type::CNAME)).then(|| self.set(&question.name, Type::CNAME));
        let all = self.set(&question.name, question.rtype).chain(aliases.into_iter().flatten());
        all.map(|(record, entry)| (&**record, entry)).filter(|(record, _)| record.rtype() != Type::NSEC)
    }

    pub(super) fn denies(&self, question: &Question) -> bool {
        let mut current = self.set(&question.name, Type::NSEC).filter(|(_, entry)| entry.standing == Standing::Sound);
        current.any(|(record, _)| nsec::denies(record, question.rtype))
    }

    /// Whether no other answer is to be expected (section 5.2).
    pub(super) fn settles(&self, question: &Question) -> bool {
        let is_whole = |(_, entry): (_, &Entry)| entry.is_unique && entry.standing == Standing::Sound;
        question.rtype != Type::ANY && (self.answers(question).take(LARGE).any(is_whole) || self.denies(question))
    }

    /// The answers that need not be sent again, with the TTL that they have left (section 7.1).
    pub(super) fn known_answers(&self, now: Time, question: &Question) -> impl Iterator<Item = Record> {
        let known = self.answers(question).filter(move |(record, entry)| entry.is_fresh(now, record));
        known.map(move |(record, entry)| record.clone().with_ttl((entry.expires - now).as_secs() as u32))
    }

    pub(super) fn is_known_answer(&self, now: Time, record: &Record) -> bool {
        self.entries.get_key_value(record).is_some_and(|(record, entry)| entry.is_fresh(now, record))
    }

    /// `jitter` is below 20, and the same for all of a packet, whose records are then asked for together.
    pub(super) fn insert(&mut self, shared: &mut Shared, Heard { record, is_unique }: &Heard, is_v6: bool, jitter: u8) {
        let now = shared.now;
        if record.ttl() == 0 {
            // Section 10.1: another responder may yet rescue it.
            return self.edit(record, |entry| entry.leave_by(now + SECOND));
        }
        let old = self.take(record);
        let is_watched = shared.askers(record).next().is_some();
        if old.is_none() {
            // A name has one list of types, and the latest holds.
            let outdated = (record.rtype() == Type::NSEC).then(|| self.set(record.name(), Type::NSEC).next());
            outdated.flatten().map(|(it, _)| it.clone()).into_iter().for_each(|it| self.remove(shared, &it));
            if !self.make_room(shared, record, is_watched) {
                return shared.note_limit(Limit::MdnsCache);
            }
            self.count(record, true);
            shared.note_move(record, 1);
        }
        let mut families = old.as_ref().map_or([false; 2], |(_, entry)| entry.families);
        families[usize::from(is_v6)] = true;
        // A record keeps the letter case in which it was first heard.
        let held = match old {
            Some((held, _)) if held.ttl() == record.ttl() => held,
            Some((held, _)) => Arc::new(Record::clone(&held).with_ttl(record.ttl())),
            None => Arc::new(self.with_shared_owner(record)),
        };
        let (expires, standing) = (now + Duration::from_secs(record.ttl().into()), Standing::Sound);
        let (missed, asked, is_unique) = (None, 0, *is_unique);
        self.put(held, Entry { heard: now, expires, missed, asked, jitter, standing, is_unique, is_watched, families });
    }

    /// A record of this RRset has come with the cache-flush bit (section 10.2).
    pub(super) fn flush(&mut self, now: Time, set: &Question) {
        if self.may_go_through(now, set, Reason::Flush) {
            let is_old = |entry: &Entry| now - entry.heard > SECOND && entry.expires > now + SECOND;
            self.edit_all(set, |_, entry| is_old(entry), |entry| entry.leave_by(now + SECOND));
        }
    }

    /// Another host has asked by multicast, and has listed these answers as known (section 10.5).
    pub(super) fn expect(&mut self, now: Time, set: &Question, known: &BTreeSet<&Record>, is_v6: bool) {
        // A responder is silent for a second after it has spoken, and the same query often comes over both families.
        let is_owed = |record: &Record, entry: &Entry| {
            let rested = now - entry.heard > SECOND && entry.missed.is_none_or(|missed| now - missed >= SECOND / 2);
            rested && entry.families[usize::from(is_v6)] && entry.standing == Standing::Sound && !known.contains(record)
        };
        // Not all responders give all that they have for ANY.
        if !matches!(set.rtype, Type::ANY | Type::NSEC) && self.may_go_through(now, set, Reason::Query) {
            self.edit_all(set, is_owed, |entry| {
                if entry.missed.replace(now).is_some() {
                    entry.leave_by(now + PROBATION);
                }
            });
        }
    }

    pub(super) fn reconfirm(&mut self, shared: &Shared, record: &Record) {
        self.edit(record, |entry| entry.doubt(shared.now));
    }

    /// Marks the records at a question's name as watched or not, after that question has come or gone.
    pub(super) fn review(&mut self, shared: &Shared, question: &Question) {
        for rtype in BTreeSet::from([question.rtype, Type::CNAME, Type::NSEC]) {
            let differs = |record: &Record, entry: &Entry| entry.is_watched != shared.askers(record).next().is_some();
            self.edit_all(&Question::new(question.name.clone(), rtype), differs, |entry| entry.is_watched ^= true);
        }
    }

    /// The link may be another one now (section 10.3). What is watched gets the time to come again.
    pub(super) fn doubt_all(&mut self, shared: &mut Shared) {
        while let Some((_, record)) = self.unwatched.first().cloned() {
            self.remove(shared, &record);
        }
        Vec::from_iter(self.entries.keys().cloned()).iter().for_each(|record| self.reconfirm(shared, record));
    }

    pub(super) fn clear(&mut self, shared: &mut Shared) {
        std::mem::take(self).entries.keys().for_each(|record| shared.note_move(record, -1));
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        earliest([&self.watched, &self.unwatched].map(|timers| timers.first().map(|(due, _)| *due)))
    }

    pub(super) fn poll_due(&mut self, shared: &mut Shared) -> Option<Due> {
        let now = shared.now;
        let firsts = [self.watched.first(), self.unwatched.first()];
        let record = firsts.into_iter().flatten().find(|(due, _)| *due <= now)?.1.clone();
        if self.entries.get(&record).is_none_or(|entry| entry.expires <= now) {
            self.remove(shared, &record);
            return Some(Due::Dropped(Record::clone(&record)));
        }
        self.edit(&record, |entry| {
            while entry.due(&record) <= now {
                entry.asked += 1;
            }
        });
        Some(Due::Ask(Record::clone(&record)))
    }

    /// One RRset, or with ANY all that `name` owns.
    fn set<'a>(&'a self, name: &Name, rtype: Type) -> impl Iterator<Item = (&'a Arc<Record>, &'a Entry)> + use<'a> {
        let least = Record::new(name.clone(), if rtype == Type::ANY { Type(0) } else { rtype }, 0, Bytes::new());
        let from = least.ok().map(|least| self.entries.range::<Record, _>(least.with_class(Class(0))..));
        let name = name.clone();
        let is_member =
            move |record: &Record| (rtype == Type::ANY || record.rtype() == rtype) && *record.name() == name;
        from.into_iter().flatten().take_while(move |(record, _)| is_member(record))
    }

    /// Thousands of PTR records have one owner, which is then in memory once.
    fn with_shared_owner(&self, record: &Record) -> Record {
        let other = self.set(record.name(), Type::ANY).next().map(|(other, _)| other.name());
        let owner = other.filter(|owner| owner.as_wire() == record.name().as_wire()).unwrap_or(record.name());
        record.clone().with_name(owner.clone())
    }

    fn make_room(&mut self, shared: &mut Shared, record: &Record, is_watched: bool) -> bool {
        let (records, bytes) = (shared.limits.cache_records, shared.limits.cache_bytes);
        let (now, set) = (shared.now, set_of(record));
        if self.large.get(&set).is_some_and(|set| set.size >= records / 4) {
            // What a flood has left behind must not keep real devices out for as long as its TTL says.
            if self.may_go_through(now, &set, Reason::Overflow) {
                let test = |entry: &mut Entry| if is_watched { entry.doubt(now) } else { entry.leave_by(now + SECOND) };
                self.edit_all(&set, |_, _| true, test);
            }
            return false;
        }
        while self.entries.len() >= records || self.bytes + size(record) > bytes {
            // A flood is best lasting long, so a record that is wanted pushes out what would last longest.
            let victim = if is_watched { self.unwatched.last() } else { self.unwatched.first() };
            let Some((_, victim)) = victim.cloned() else { return false };
            shared.note_limit(Limit::MdnsCache);
            self.remove(shared, &victim);
        }
        true
    }

    /// For a record that is not among the entries at this moment.
    fn count(&mut self, record: &Record, comes: bool) {
        let set = set_of(record);
        self.bytes = if comes { self.bytes + size(record) } else { self.bytes - size(record) };
        let grows_large =
            comes && !self.large.contains_key(&set) && self.set(&set.name, set.rtype).nth(LARGE - 1).is_some();
        match self.large.get_mut(&set) {
            Some(large) if comes => large.size += 1,
            Some(large) if large.size > LARGE + 1 => large.size -= 1,
            Some(_) => _ = self.large.remove(&set),
            None if grows_large => {
                self.large.insert(set, LargeSet { size: LARGE + 1, ..LargeSet::default() });
            }
            None => {}
        }
    }

    fn may_go_through(&mut self, now: Time, set: &Question, reason: Reason) -> bool {
        let rest = if matches!(reason, Reason::Overflow) { 60 * SECOND } else { SECOND };
        let end = self.large.get_mut(set).map(|large| &mut large.rests[reason as usize]);
        end.is_none_or(|end| (*end <= now).then(|| *end = now + rest).is_some())
    }

    fn remove(&mut self, shared: &mut Shared, record: &Record) {
        if let Some((record, _)) = self.take(record) {
            self.count(&record, false);
            shared.note_move(&record, -1);
        }
    }

    fn edit_all(&mut self, set: &Question, select: impl Fn(&Record, &Entry) -> bool, edit: impl Fn(&mut Entry)) {
        let chosen = self.set(&set.name, set.rtype).filter(|(record, entry)| select(record, entry));
        Vec::from_iter(chosen.map(|(record, _)| record.clone())).iter().for_each(|record| self.edit(record, &edit));
    }

    fn edit(&mut self, record: &Record, edit: impl FnOnce(&mut Entry)) {
        if let Some((record, mut entry)) = self.take(record) {
            edit(&mut entry);
            self.put(record, entry);
        }
    }

    fn take(&mut self, record: &Record) -> Option<(Arc<Record>, Entry)> {
        let (record, entry) = self.entries.remove_entry(record)?;
        self.timers(&entry).remove(&(entry.due(&record), record.clone()));
        Some((record, entry))
    }

    fn put(&mut self, record: Arc<Record>, entry: Entry) {
        self.timers(&entry).insert((entry.due(&record), record.clone()));
        self.entries.insert(record, entry);
    }

    fn timers(&mut self, entry: &Entry) -> &mut BTreeSet<(Time, Arc<Record>)> {
        if entry.is_watched { &mut self.watched } else { &mut self.unwatched }
    }
}

impl Entry {
    fn due(&self, record: &Record) -> Time {
        let step = usize::from(self.asked);
        let ask = match self.standing {
            Standing::Sound if self.is_watched => REFRESHES.get(step).map(|share| {
                self.heard + Duration::from_millis(u64::from(record.ttl()) * u64::from(share + u32::from(self.jitter)))
            }),
            Standing::Doubted => RECONFIRMATIONS
                .get(step)
                .map(|&left| Time::ZERO + (self.expires - Time::ZERO).saturating_sub(Duration::from_secs(left))),
            Standing::Sound | Standing::Leaving => None,
        };
        ask.map_or(self.expires, |ask| ask.min(self.expires))
    }

    fn is_fresh(&self, now: Time, record: &Record) -> bool {
        self.standing == Standing::Sound && (self.expires - now).as_secs() * 2 > record.ttl().into()
    }

    fn leave_by(&mut self, time: Time) {
        (self.standing, self.expires) = (Standing::Leaving, self.expires.min(time));
    }

    fn doubt(&mut self, now: Time) {
        if self.standing == Standing::Sound {
            (self.standing, self.asked, self.expires) = (Standing::Doubted, 0, self.expires.min(now + PROBATION));
        }
    }
}

pub(super) fn set_of(record: &Record) -> Question {
    Question::new(record.name().clone(), record.rtype())
}

fn size(record: &Record) -> usize {
    record.name().as_wire().len() + record.data().len()
}
