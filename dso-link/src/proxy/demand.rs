//! What the link is asked: the clients' questions, and what it takes to tell whether their answers are of use.
//!
//! A PTR record is of as much use as its instance's SRV records, and those as their hosts' addresses. So each instance
//! and host behind a wanted record is watched too.

use std::collections::{BTreeMap, BTreeSet, btree_map};
use std::time::Duration;

use dso_core::{Change, Name, Question, Record, Time, Type};

use crate::Mdns;
use crate::reach::{FAMILIES, Reach, addresses, cached, has_told_all, host_of, instance_of};

/// How long an instance has to show its SRV record. Without one, nothing speaks against its PTR record.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Demand {
    suppresses: bool,
    /// How many watches and queries have each question.
    questions: BTreeMap<Question, usize>,
    instances: BTreeMap<Name, Evidence>,
    hosts: BTreeMap<Name, Host>,
    /// From each instance to the owners of the wanted PTR records that name it, and to its hosts. The last is the reverse.
    listings: Edges,
    targets: Edges,
    users: Edges,
    graces: BTreeSet<(Time, Name)>,
}

/// Whether an instance has had an SRV record while it was watched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Evidence {
    AwaitedUntil(Time),
    Never,
    Seen,
}

#[derive(Clone, Copy, Debug, Default)]
struct Host {
    /// Which families of its addresses are watched.
    watched: [bool; 2],
    /// All that its instances go by: its reach, and whether it has told all.
    standing: (Option<Reach>, bool),
}

#[derive(Debug, Default)]
struct Edges(BTreeSet<(Name, Name)>);

impl Demand {
    pub(super) fn new(suppresses: bool) -> Self {
        Self { suppresses, ..Self::default() }
    }

    /// Like [`release`](Self::release), it needs every change of the engine to have gone through [`advance`](Self::advance).
    pub(super) fn acquire(&mut self, now: Time, mdns: &mut Mdns, question: &Question) {
        let count = self.questions.entry(question.clone()).or_default();
        *count += 1;
        if *count == 1 {
            mdns.watch(now, question);
            self.review_question(now, mdns, question);
        }
    }

    pub(super) fn release(&mut self, now: Time, mdns: &mut Mdns, question: &Question) {
        let btree_map::Entry::Occupied(mut count) = self.questions.entry(question.clone()) else { return };
        *count.get_mut() -= 1;
        if *count.get() == 0 {
            count.remove();
            mdns.unwatch(question);
            self.review_question(now, mdns, question);
        }
    }

    /// How far away a cached record is of use, if anywhere.
    pub(super) fn reach(&self, record: &Record, mdns: &Mdns) -> Option<Reach> {
        if !self.suppresses {
            return Some(Reach::Everywhere);
        }
        let Some(instance) = instance_of(record) else { return Reach::of_record(record, mdns) };
        let best = cached(&instance, Type::SRV, mdns).map(|srv| Reach::of_record(&srv, mdns)).max();
        best.unwrap_or_else(|| (self.instances.get(&instance) == Some(&Evidence::Never)).then_some(Reach::Everywhere))
    }

    /// Whether a PTR record is left out only because what it goes by has not been asked for yet.
    pub(super) fn is_unresolved(&self, pointer: &Record, mdns: &Mdns) -> bool {
        let Some(instance) = instance_of(pointer).filter(|_| self.suppresses) else { return false };
        let lacks_address = |offer: Record| host_of(&offer).is_some_and(|host| addresses(&host, mdns).next().is_none());
        let is_awaited = matches!(self.instances.get(&instance), None | Some(Evidence::AwaitedUntil(_)));
        cached(&instance, Type::SRV, mdns).map(lacks_address).min().unwrap_or(is_awaited)
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.graces.first().map(|(end, _)| *end)
    }

    /// Takes the engine's change and denials. Gives each wanted record whose reach may have changed, and whether it is
    /// still cached.
    pub(super) fn advance(
        &mut self,
        now: Time,
        mdns: &mut Mdns,
        change: Change,
        denied: &[Name],
    ) -> BTreeMap<Record, bool> {
        let (mut affected, mut touched) = (BTreeMap::new(), BTreeSet::new());
        let mut hosts = BTreeSet::from_iter(denied.iter().cloned());
        let removed = change.removed.into_iter().map(|record| (record, false));
        for (record, is_cached) in removed.chain(change.added.into_iter().map(|record| (record, true))) {
            match record.rtype() {
                Type::PTR => touched.extend(self.list(&record, is_cached)),
                Type::SRV => _ = touched.insert(record.name().clone()),
                Type::A | Type::AAAA => _ = hosts.insert(record.name().clone()),
                _ => {}
            }
            if self.wants(record.name(), record.rtype()) {
                affected.insert(record, is_cached);
            }
        }
        for host in hosts {
            if self.hosts.contains_key(&host) && self.review_host(now, mdns, &host) {
                touched.extend(self.users.from(&host).cloned());
            }
        }
        while let Some((_, instance)) = self.deadline().filter(|end| *end <= now).and_then(|_| self.graces.pop_first())
        {
            self.instances.insert(instance.clone(), Evidence::Never);
            touched.insert(instance);
        }
        for instance in touched {
            self.review_instance(now, mdns, &instance);
            let pointers =
                self.listings.from(&instance).filter_map(|it| mdns.get(&Record::ptr(it.clone(), 0, &instance)));
            let offers =
                cached(&instance, Type::SRV, mdns).filter(|_| self.suppresses && self.wants(&instance, Type::SRV));
            let pointers = Vec::from_iter(pointers.cloned());
            affected.extend(pointers.iter().cloned().chain(offers).map(|record| (record, true)));
            // A PTR record outlives its SRV record by an hour, so this is how an unplugged device looks.
            let is_overdue = matches!(self.instances.get(&instance), Some(Evidence::Never | Evidence::Seen));
            if is_overdue && cached(&instance, Type::SRV, mdns).next().is_none() {
                pointers.iter().for_each(|pointer| mdns.reconfirm(now, pointer));
            }
        }
        affected
    }

    fn wants(&self, name: &Name, rtype: Type) -> bool {
        let from = self.questions.range(Question::new(name.clone(), Type(0))..).map(|(question, _)| question);
        from.take_while(|it| it.name == *name).any(|it| [rtype, Type::ANY].contains(&it.rtype) || rtype == Type::CNAME)
    }

    fn review_question(&mut self, now: Time, mdns: &mut Mdns, Question { name, rtype, .. }: &Question) {
        if matches!(*rtype, Type::PTR | Type::ANY) {
            let instances = Vec::from_iter(cached(name, Type::PTR, mdns).filter_map(|record| self.list(&record, true)));
            instances.iter().for_each(|instance| self.review_instance(now, mdns, instance));
        }
        self.review_instance(now, mdns, name);
    }

    /// Notes whether a PTR record is a reason to watch its instance, and gives that.
    fn list(&mut self, pointer: &Record, is_cached: bool) -> Option<Name> {
        let instance = instance_of(pointer).filter(|_| self.suppresses)?;
        self.listings.set(&instance, pointer.name(), is_cached && self.wants(pointer.name(), Type::PTR));
        Some(instance)
    }

    fn review_instance(&mut self, now: Time, mdns: &mut Mdns, instance: &Name) {
        let question = Question::new(instance.clone(), Type::SRV);
        let is_listed = self.listings.from(instance).next().is_some();
        let is_asked = self.wants(instance, Type::SRV) && cached(instance, Type::SRV, mdns).next().is_some();
        let is_needed = self.suppresses && (is_listed || is_asked);
        let offers = Vec::from_iter(cached(instance, Type::SRV, mdns).filter(|_| is_needed));
        let before = self.instances.remove(instance);
        if let Some(Evidence::AwaitedUntil(end)) = before {
            self.graces.remove(&(end, instance.clone()));
        }
        if is_needed {
            let evidence =
                if offers.is_empty() { before.unwrap_or(Evidence::AwaitedUntil(now + GRACE)) } else { Evidence::Seen };
            if let Evidence::AwaitedUntil(end) = evidence {
                self.graces.insert((end, instance.clone()));
            }
            self.instances.insert(instance.clone(), evidence);
        }
        set_watch(now, mdns, &question, before.is_some(), is_needed);

        let hosts = BTreeSet::from_iter(offers.iter().filter_map(host_of));
        let earlier = BTreeSet::from_iter(self.targets.from(instance).cloned());
        for host in hosts.symmetric_difference(&earlier) {
            self.targets.set(instance, host, hosts.contains(host));
            self.users.set(host, instance, hosts.contains(host));
            self.review_host(now, mdns, host);
        }
    }

    /// Once one family has an address that is of use off the link, the link is not asked for the other in vain.
    /// Says whether its standing has changed.
    fn review_host(&mut self, now: Time, mdns: &mut Mdns, name: &Name) -> bool {
        let is_needed = self.users.from(name).next().is_some();
        let [v4, v6] = Reach::of_host(name, mdns);
        let watched = match () {
            () if !is_needed => [false; 2],
            () if v4.max(v6) <= Some(Reach::Link) => [true; 2],
            () => [v4 >= v6, v4 < v6],
        };
        let host = Host { watched, standing: (v4.max(v6), has_told_all(name, mdns)) };
        let before = if is_needed { self.hosts.insert(name.clone(), host) } else { self.hosts.remove(name) };
        let before = before.unwrap_or_default();
        for ((rtype, was), is) in FAMILIES.into_iter().zip(before.watched).zip(watched) {
            set_watch(now, mdns, &Question::new(name.clone(), rtype), was, is);
        }
        before.standing != host.standing
    }
}

fn set_watch(now: Time, mdns: &mut Mdns, question: &Question, was_watched: bool, is_watched: bool) {
    match (was_watched, is_watched) {
        (false, true) => mdns.watch(now, question),
        (true, false) => mdns.unwatch(question),
        _ => {}
    }
}

impl Edges {
    fn set(&mut self, from: &Name, to: &Name, exists: bool) {
        let edge = (from.clone(), to.clone());
        _ = if exists { self.0.insert(edge) } else { self.0.remove(&edge) };
    }

    fn from<'a>(&'a self, from: &'a Name) -> impl Iterator<Item = &'a Name> {
        self.0.range((from.clone(), Name::root())..).take_while(move |edge| edge.0 == *from).map(|edge| &edge.1)
    }
}
