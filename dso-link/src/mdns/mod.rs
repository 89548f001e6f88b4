//! Multicast DNS (RFC 6762): a querier with its cache, and a responder.

mod advert;
mod cache;
mod outbox;
mod packet;
mod querier;
mod responder;
mod urgent;

use std::collections::{BTreeMap, BTreeSet, btree_map};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use dso_core::internal::{Random, earliest};
use dso_core::server::Limit;
use dso_core::{Change, Class, Interface, Name, Question, Record, Time, Type};

pub(crate) use self::advert::type_list;
#[cfg(feature = "private")]
pub(crate) use self::advert::type_pointer;
pub use self::advert::{Advert, AdvertId};
use self::outbox::Outbox;
pub use self::outbox::Transmit;
use self::packet::Packet;
use self::querier::Querier;
use self::responder::Responder;

/// The port of Multicast DNS.
pub const PORT: u16 = 5353;
/// Its group over IPv4.
pub const GROUP_V4: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(224, 0, 0, 251)), PORT);
/// Its group over IPv6, without a scope.
pub const GROUP_V6: SocketAddr = SocketAddr::new(IpAddr::V6(Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 0, 0, 0xFB)), PORT);

/// The largest packet that is read (section 17).
const MAX_PACKET: usize = 9000;

/// Asks and answers on any number of interfaces, over IPv4 and IPv6.
///
/// Each interface has a cache of its own, and the application sees what any of them holds. For links that must stay
/// apart, use an engine for each. It never asks for a unicast response, so its host can share the port with another
/// program and leave unicast to that.
#[derive(Debug)]
pub struct Mdns {
    shared: Shared,
    queriers: BTreeMap<u32, Querier>,
    responder: Responder,
    /// How often an interface has come or changed, or the machine has woken.
    arrivals: u64,
}

/// What all parts of the engine use.
#[derive(Debug)]
struct Shared {
    now: Time,
    limits: Limits,
    random: Random,
    interfaces: BTreeMap<u32, Interface>,
    /// How often each question is watched.
    watched: BTreeMap<Question, usize>,
    /// The records that have come or gone since the application last asked, each with the number of caches that it has
    /// entered since, less those that it has left.
    moves: BTreeMap<Record, isize>,
    /// The names among the watched that have got an NSEC record.
    denied: BTreeSet<Name>,
    outbox: Outbox,
    reached: BTreeMap<Limit, u64>,
}

/// The most that an engine takes on, for each interface.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Records in the cache; 50,000 by default. One RRset may have a quarter of them.
    pub cache_records: usize,
    /// The bytes of their names and data; 16 MiB by default.
    pub cache_bytes: usize,
    /// Query packets in any one second, over both families; 20 by default (RFC 8766 section 9.3), and at least 2.
    pub query_rate: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { cache_records: 50_000, cache_bytes: 16 << 20, query_rate: 20 }
    }
}

/// How a datagram came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrival {
    interface: u32,
    source: SocketAddr,
    is_multicast: bool,
}

impl Arrival {
    /// It was sent to one of the groups, and came in by the interface with this index.
    pub fn multicast(interface: u32, source: SocketAddr) -> Self {
        Self { interface, source, is_multicast: true }
    }

    /// It was sent to an address of this machine.
    pub fn unicast(interface: u32, source: SocketAddr) -> Self {
        Self { interface, source, is_multicast: false }
    }
}

/// What the application does.
impl Mdns {
    /// An engine with no interfaces.
    pub fn new(limits: Limits, seed: [u8; 32]) -> Self {
        let (now, interfaces, watched, moves, denied, outbox, reached) = Default::default();
        let shared =
            Shared { now, limits, random: Random::new(seed), interfaces, watched, moves, denied, outbox, reached };
        Self { shared, queriers: BTreeMap::new(), responder: Responder::default(), arrivals: 0 }
    }

    /// Asks the links for a question, and keeps its answers current. Calls are counted, and all share one series of
    /// queries. The class is always IN.
    pub fn watch(&mut self, now: Time, question: &Question) {
        let (question, shared) = (in_class(question), self.shared.at(now));
        let count = shared.watched.entry(question.clone()).or_default();
        *count += 1;
        if *count == 1 {
            self.queriers.values_mut().for_each(|querier| querier.watch(shared, &question));
        }
    }

    /// Undoes one [`watch`](Self::watch). After the last, the links are asked no more.
    pub fn unwatch(&mut self, question: &Question) {
        let btree_map::Entry::Occupied(mut count) = self.shared.watched.entry(in_class(question)) else { return };
        *count.get_mut() -= 1;
        if *count.get() == 0 {
            let (question, _) = count.remove_entry();
            if self.shared.askers_at(&question.name).next().is_none() {
                self.shared.denied.remove(&question.name);
            }
            self.queriers.values_mut().for_each(|querier| querier.unwatch(&self.shared, &question));
        }
    }

    /// Watches just what is `wanted`, of which `held` is what an earlier call has left.
    pub(crate) fn rewatch(&mut self, now: Time, held: &mut BTreeSet<Question>, wanted: BTreeSet<Question>) {
        wanted.difference(held).for_each(|question| self.watch(now, question));
        held.difference(&wanted).for_each(|question| self.unwatch(question));
        *held = wanted;
    }

    /// The answers that are cached, watched or not, each once and with the TTL that it came with.
    pub fn records<'a>(&'a self, question: &Question) -> impl Iterator<Item = Record> + use<'a> {
        let question = in_class(question);
        self.queriers.iter().flat_map(move |(index, querier)| {
            let is_first = move |record: &&Record| !self.queriers.range(..index).any(|(_, it)| it.cache.holds(record));
            querier.cache.answers(&question).map(|(record, _)| record).filter(is_first).cloned()
        })
    }

    /// Whether the owner of the name has said that it has no such records (section 6.1).
    pub fn is_denied(&self, question: &Question) -> bool {
        self.queriers.values().any(|querier| querier.cache.denies(question)) && self.records(question).next().is_none()
    }

    /// The next name that has got such a denial for a question that is watched.
    pub(crate) fn poll_denial(&mut self) -> Option<Name> {
        self.shared.denied.pop_first()
    }

    /// The cache's own copy of `record`, with its TTL and letter case.
    pub fn get(&self, record: &Record) -> Option<&Record> {
        self.queriers.values().find_map(|querier| querier.cache.get(record))
    }

    /// The net change to the cached records since the last call, if there is one. A new TTL is none.
    pub fn poll_change(&mut self) -> Option<Change> {
        let mut change = Change::new();
        for (record, moves) in std::mem::take(&mut self.shared.moves) {
            match self.queriers.values().filter(|querier| querier.cache.holds(&record)).count() as isize {
                0 => change.removed.push(record),
                holders if holders == moves => change.added.push(record),
                _ => {}
            }
        }
        Some(change).filter(|change| !change.is_empty())
    }

    /// Asks whether a cached record still holds, and drops it unless it comes again in ten seconds (section 10.4).
    pub fn reconfirm(&mut self, now: Time, record: &Record) {
        let shared = self.shared.at(now);
        self.queriers.values_mut().for_each(|querier| querier.cache.reconfirm(shared, record));
    }

    /// Claims the names of an advert on every link, announces its records, and answers for them from then on.
    pub fn advertise(&mut self, now: Time, advert: Advert) -> AdvertId {
        self.responder.advertise(self.shared.at(now), advert)
    }

    /// Puts another advert in the place of one. Only a new name is claimed anew.
    pub fn update(&mut self, now: Time, id: AdvertId, advert: Advert) {
        self.responder.update(self.shared.at(now), id, advert);
    }

    /// Ends an advert, and says goodbye to its records.
    pub fn withdraw(&mut self, now: Time, id: AdvertId) {
        self.responder.withdraw(self.shared.at(now), id);
    }

    /// The next advert whose names are now its own on every link, with those names. After a conflict they are new ones.
    pub fn poll_advertised(&mut self) -> Option<(AdvertId, Advert)> {
        self.responder.poll_advertised()
    }

    /// The interfaces that it runs on.
    pub fn interfaces(&self) -> impl Iterator<Item = &Interface> {
        self.shared.interfaces.values()
    }

    /// A number that is another one whenever the machine may be on another network.
    #[cfg(feature = "private")]
    pub(crate) fn whereabouts(&self) -> u64 {
        self.arrivals
    }

    /// The number of cached records, over all interfaces.
    pub fn cached(&self) -> usize {
        self.queriers.values().map(|querier| querier.cache.len()).sum()
    }

    /// The next limit that was reached since it was last named, and how often.
    pub fn poll_limit(&mut self) -> Option<(Limit, u64)> {
        self.shared.reached.pop_first()
    }
}

/// What the host does.
impl Mdns {
    /// Takes the whole list of interfaces to run on, at the start and whenever it may have changed.
    ///
    /// What was learnt on one that is gone is dropped. On one that has moved to another subnet, it is reconfirmed.
    pub fn handle_interfaces(&mut self, now: Time, interfaces: impl IntoIterator<Item = Interface>) {
        let usable = interfaces.into_iter().filter(|interface| !interface.addresses.is_empty());
        let current: BTreeMap<_, _> = usable.map(|interface| (interface.index, interface)).collect();
        let before = std::mem::replace(&mut self.shared.at(now).interfaces, current.clone());
        for (index, mut querier) in self.queriers.extract_if(.., |index, _| !current.contains_key(index)) {
            querier.cache.clear(&mut self.shared);
            self.responder.leave(index);
        }
        for (index, new) in current {
            self.arrivals += u64::from(before.get(&index) != Some(&new));
            match before.get(&index) {
                Some(old) if *old == new => {}
                Some(old) if old.has_same_subnets(&new) => self.responder.renumber(&mut self.shared, index),
                _ => self.start_over(index),
            }
        }
    }

    /// Starts over on every link, as is due after the machine has slept.
    pub fn network_changed(&mut self, now: Time) {
        self.arrivals += 1;
        Vec::from_iter(self.shared.at(now).interfaces.keys().copied()).into_iter().for_each(|it| self.start_over(it));
    }

    /// Takes a datagram that came to port 5353.
    pub fn handle_datagram(&mut self, now: Time, arrival: Arrival, bytes: &[u8]) {
        let shared = self.shared.at(now);
        let Some(interface) = shared.interfaces.get(&arrival.interface) else { return };
        let Some(querier) = self.queriers.get_mut(&arrival.interface) else { return };
        // Section 11: what is sent to a group cannot have crossed a router.
        let is_local = arrival.is_multicast || interface.is_on_link(arrival.source);
        let Some(packet) = (is_local && bytes.len() <= MAX_PACKET).then(|| Packet::decode(bytes)).flatten() else {
            return;
        };
        let is_own = interface.has_address(arrival.source.ip());
        // Section 6: a unicast response counts only if one was asked for.
        let is_full = arrival.is_multicast && arrival.source.port() == PORT;
        match packet.header.is_response() {
            true if is_full => {
                querier.handle_response(shared, &packet, arrival.source.is_ipv6());
                self.responder.handle_response(shared, arrival.interface, &packet);
            }
            true => {}
            false => {
                if is_full && !is_own {
                    querier.overhear(shared, &packet, arrival.source.is_ipv6());
                }
                self.responder.handle_query(shared, arrival, &packet);
            }
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Time> {
        earliest(self.queriers.values().map(Querier::deadline).chain([self.responder.deadline()]))
    }

    /// Acts on the timers that have run out. Calling it early, late or again is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        let shared = self.shared.at(now);
        self.queriers.values_mut().for_each(|querier| querier.handle_timeout(shared));
        self.responder.handle_timeout(shared);
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.shared.outbox.pop()
    }

    fn start_over(&mut self, index: u32) {
        self.queriers.entry(index).or_insert_with(|| Querier::new(index)).start_over(&mut self.shared);
        self.responder.start_over(&mut self.shared, index);
    }
}

impl Shared {
    fn at(&mut self, now: Time) -> &mut Self {
        self.now = self.now.max(now);
        self
    }

    /// The watched questions that `record` has a bearing on.
    fn askers<'a>(&'a self, record: &'a Record) -> impl Iterator<Item = &'a Question> {
        self.askers_at(record.name()).filter(|asked| match record.rtype() {
            Type::NSEC => crate::nsec::denies(record, asked.rtype),
            _ => asked.matches(record),
        })
    }

    fn askers_at<'a>(&'a self, name: &'a Name) -> impl Iterator<Item = &'a Question> {
        let from = self.watched.range(Question::new(name.clone(), Type(0))..).map(|(question, _)| question);
        from.take_while(move |question| question.name == *name)
    }

    fn note_move(&mut self, record: &Record, step: isize) {
        if record.rtype() == Type::NSEC {
            if self.askers(record).next().is_some() {
                self.denied.insert(record.name().clone());
            }
            return;
        }
        match self.moves.entry(record.clone()) {
            btree_map::Entry::Vacant(entry) => _ = entry.insert(step),
            btree_map::Entry::Occupied(entry) if *entry.get() == -step => _ = entry.remove(),
            btree_map::Entry::Occupied(entry) => *entry.into_mut() += step,
        }
    }

    fn note_limit(&mut self, limit: Limit) {
        *self.reached.entry(limit).or_default() += 1;
    }

    fn multicast(&mut self, index: u32, bytes: &dso_core::Bytes) {
        self.interfaces.get(&index).into_iter().for_each(|interface| self.outbox.multicast(interface, bytes));
    }
}

fn in_class(question: &Question) -> Question {
    Question { class: Class::IN, ..question.clone() }
}
