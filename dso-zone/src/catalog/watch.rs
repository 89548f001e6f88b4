//! Turning a change to a zone into a change to what its watched questions see.
//!
//! Each watched name remembers where its records come from. While that stays the same, the zone's own difference is
//! passed on, and no RRset is read. Only when it moves, as from a wildcard to the name itself, are both sets compared.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use dso_core::{Change, Class, Name, Question, Record, Refusal, Type};

use super::Effect;
use crate::zone::{Diff, Path, Place, Zone, is_hashed, is_wildcard, synthesize};

/// The watched names of one zone.
#[derive(Debug, Default)]
pub(super) struct Watches {
    names: BTreeMap<Path, Watched>,
    /// Those that do not exist, and so are all that a wildcard can concern.
    absent: BTreeSet<Path>,
}

/// What a zone is to a watched name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    /// The nearest zone.
    Own,
    /// The parent of the zone whose apex the name is. It supplies DS records and nothing else.
    Parent,
}

#[derive(Debug)]
struct Watched {
    /// As the first watcher spelled it, so that a record is removed under the spelling that it was added with.
    name: Name,
    side: Side,
    source: Source,
    /// How often each question is watched.
    questions: BTreeMap<(Type, Class), usize>,
}

/// Where a watched name's records come from.
#[derive(Debug)]
enum Source {
    /// The name itself.
    Own,
    /// This wildcard.
    Wildcard(Name),
    /// Nowhere, for now.
    Absent,
    /// A DNAME above it, which gives this CNAME.
    Alias(Option<Record>),
    /// The name is a delegation, and only its DS records are ours.
    Cut,
    /// The name is below a delegation, or the zone is not available.
    Elsewhere,
}

impl Watches {
    /// Counts a watcher, and returns its records if the question can be served.
    pub(super) fn add(
        &mut self,
        origin: &Name,
        zone: Option<&Zone>,
        question: &Question,
        side: Side,
    ) -> Option<Vec<Record>> {
        let path = Path::new(&question.name, origin);
        let watched = self.names.entry(path.clone()).or_insert_with(|| {
            let source = zone.map_or(Source::Elsewhere, |zone| Source::of(zone, &question.name, side));
            Watched { name: question.name.clone(), side, source, questions: BTreeMap::new() }
        });
        if watched.source.is_absent() {
            self.absent.insert(path);
        }
        *watched.questions.entry((question.rtype, question.class)).or_default() += 1;
        let (zone, types) = (zone?, Types(vec![question.rtype]));
        watched.serves(&watched.source, question.rtype).then(|| watched.records(zone, &watched.source, &types))
    }

    pub(super) fn remove(&mut self, origin: &Name, question: &Question) {
        let path = Path::new(&question.name, origin);
        let Some(watched) = self.names.get_mut(&path) else { return };
        let Entry::Occupied(mut count) = watched.questions.entry((question.rtype, question.class)) else { return };
        *count.get_mut() -= 1;
        if *count.get() == 0 {
            count.remove();
        }
        if watched.questions.is_empty() {
            self.names.remove(&path);
            self.absent.remove(&path);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    /// Sends every watcher away, to come back for what the zone now is.
    pub(super) fn start_over(&mut self, zone: Option<&Zone>) -> Effect {
        let mut effect = Effect::default();
        self.absent.clear();
        for (path, Watched { name, side, source, questions }) in &mut self.names {
            *source = zone.map_or(Source::Elsewhere, |zone| Source::of(zone, name, *side));
            self.absent.extend(source.is_absent().then(|| path.clone()));
            let questions = questions.keys().map(|&(rtype, class)| Question { name: name.clone(), rtype, class });
            effect.ended.extend(questions.map(|question| (question, Refusal::Unavailable)));
        }
        effect
    }

    /// Says what the watchers make of the `diff` that has turned `before` into `zone`.
    pub(super) fn apply(&mut self, before: &Zone, zone: &Zone, diff: &Diff) -> Effect {
        // Looking at every watched name is the shorter way through a large change.
        let concerned = match diff.len() >= self.names.len() {
            true => self.names.keys().cloned().collect(),
            false => self.concerned(zone, diff, &flipped(before, zone, diff)),
        };
        let mut effect = Effect::default();
        for path in concerned {
            let Some(watched) = self.names.get_mut(&path) else { continue };
            watched.catch_up(zone, diff, &mut effect);
            if watched.source.is_absent() {
                self.absent.insert(path);
            } else {
                self.absent.remove(&path);
            }
        }
        effect
    }

    /// The names that may see a difference.
    fn concerned(&self, zone: &Zone, diff: &Diff, flipped: &BTreeSet<Name>) -> BTreeSet<Path> {
        let path = |name: &Name| Path::new(name, zone.origin());
        let mut concerned = BTreeSet::new();
        for name in diff.keys().chain(flipped) {
            concerned.insert(path(name));
            if let Some(encloser) = name.parent().filter(|_| is_wildcard(name) && name != zone.origin()) {
                self.covered(zone, &encloser, &mut concerned);
            }
        }

        let redirects = |record: &Record| match record.rtype() {
            Type::NS => record.name() != zone.origin(),
            rtype => rtype == Type::DNAME,
        };
        let redirected = diff.iter().filter(|(_, change)| change.added.iter().chain(&change.removed).any(redirects));
        // A name that exists shields its whole subtree from the wildcard beside it.
        let shields = flipped.iter().filter(|name| {
            let wildcard = name.parent().and_then(|parent| parent.child("*").ok());
            wildcard.is_some_and(|wildcard| zone.store.exists(&wildcard) || flipped.contains(&wildcard))
        });
        for top in redirected.map(|(name, _)| name).chain(shields).map(path) {
            let subtree = self.names.range(&top..).map(|(path, _)| path).take_while(|path| path.is_within(&top));
            concerned.extend(subtree.cloned());
        }
        concerned
    }

    /// Finds the watched names that the wildcard under `encloser` would cover.
    fn covered(&self, zone: &Zone, encloser: &Name, found: &mut BTreeSet<Path>) {
        let top = Path::new(encloser, zone.origin());
        let mut rest = self.absent.range(&top..);
        while let Some(path) = rest.next().filter(|path| path.is_within(&top)) {
            let lineage = self.names.get(path).into_iter().flat_map(|watched| zone.lineage(&watched.name));
            let child = lineage.take_while(|name| name != encloser).last();
            let shield = child.filter(|child| zone.store.exists(child));
            match shield.and_then(|shield| Path::new(&shield, zone.origin()).after_subtree()) {
                Some(beyond) => rest = self.absent.range(beyond..),
                None => _ = found.insert(path.clone()),
            }
        }
    }
}

/// The names that began or ceased to exist.
fn flipped(before: &Zone, after: &Zone, diff: &Diff) -> BTreeSet<Name> {
    let mut names = BTreeSet::new();
    for owner in diff.keys() {
        // A name that is known has its ancestors there too. By compression, thousands of owners can share a hundred.
        _ = after.lineage(owner).all(|name| names.insert(name));
    }
    names.retain(|name| before.store.exists(name) != after.store.exists(name));
    names
}

impl Watched {
    /// The questions for `rtype`, in any class.
    fn asking(&self, rtype: Type) -> impl Iterator<Item = (Type, Class)> {
        self.questions.range((rtype, Class(0))..=(rtype, Class(u16::MAX))).map(|(&question, _)| question)
    }

    fn serves(&self, source: &Source, rtype: Type) -> bool {
        match source {
            Source::Cut => rtype == Type::DS || self.side == Side::Parent,
            Source::Elsewhere => false,
            _ => true,
        }
    }

    fn catch_up(&mut self, zone: &Zone, diff: &Diff, effect: &mut Effect) {
        let old = std::mem::replace(&mut self.source, Source::of(zone, &self.name, self.side));
        let unchanged = Change::new();
        let edits = self.owner(&old).and_then(|owner| diff.get(owner)).unwrap_or(&unchanged);
        let edited: BTreeSet<_> =
            edits.removed.iter().chain(&edits.added).map(Record::rtype).chain([Type::ANY]).collect();
        // A name may be watched for thousands of types, and only a CNAME or a move concerns them all.
        let concerned: Vec<_> = match old.continues_as(&self.source) && !edited.contains(&Type::CNAME) {
            true => edited.into_iter().flat_map(|rtype| self.asking(rtype)).collect(),
            false => self.questions.keys().copied().collect(),
        };
        let mut served = Vec::new();
        for (rtype, class) in concerned {
            if self.serves(&self.source, rtype) {
                served.push(rtype);
            } else if self.serves(&old, rtype) {
                effect.ended.push((Question { name: self.name.clone(), rtype, class }, Refusal::NotAuthoritative));
            }
        }
        let types = Types(served);

        let mut before = self.visible(&edits.removed, &old, &types);
        let mut after = self.visible(&edits.added, &old, &types);
        if !old.continues_as(&self.source) {
            // The old source held what it holds now, with the edits undone.
            before.extend(self.records(zone, &old, &types).into_iter().filter(|record| !after.contains(record)));
            after = self.records(zone, &self.source, &types).into_iter().collect();
        }
        let is_news = |record: &&Record| before.get(*record).is_none_or(|held| held.ttl() != record.ttl());
        effect.change.added.extend(after.iter().filter(is_news).cloned());
        effect.change.removed.extend(before.difference(&after).cloned());
    }

    /// The name in the zone that owns the records of `source`.
    fn owner<'a>(&'a self, source: &'a Source) -> Option<&'a Name> {
        match source {
            Source::Own | Source::Cut => Some(&self.name),
            Source::Wildcard(wildcard) => Some(wildcard),
            Source::Absent | Source::Alias(_) | Source::Elsewhere => None,
        }
    }

    /// What `source` holds now.
    fn records(&self, zone: &Zone, source: &Source, types: &Types) -> Vec<Record> {
        if let Source::Alias(cname) = source {
            return cname.iter().filter(|_| types.contains(Type::CNAME)).cloned().collect();
        }
        let Some(owner) = self.owner(source) else { return Vec::new() };
        let wanted: BTreeSet<_> = match types.contains(Type::ANY) {
            true => zone.store.rrsets(owner).map(|(rtype, _)| rtype).collect(),
            false => types.0.iter().flat_map(|&rtype| [rtype, Type::CNAME]).collect(),
        };
        let shown = wanted.into_iter().filter(|&rtype| source.shows(rtype));
        let records = shown.flat_map(|rtype| zone.store.records(owner, rtype));
        records.map(|record| record.with_name(self.name.clone())).collect()
    }

    /// What watchers see of `records`, which belong to `source`.
    fn visible(&self, records: &[Record], source: &Source, types: &Types) -> BTreeSet<Record> {
        let seen = records.iter().filter(|record| source.shows(record.rtype()) && types.contains(record.rtype()));
        seen.filter(|record| !is_hashed(record)).map(|record| record.clone().with_name(self.name.clone())).collect()
    }
}

impl Source {
    fn of(zone: &Zone, name: &Name, side: Side) -> Self {
        match zone.locate(name) {
            Place::Delegated(cut) if cut == *name => Self::Cut,
            _ if side == Side::Parent => Self::Absent,
            Place::Delegated(_) => Self::Elsewhere,
            Place::Exists => Self::Own,
            Place::Wildcard(wildcard) => Self::Wildcard(wildcard),
            Place::Absent => Self::Absent,
            Place::Redirected(dname) => Self::Alias(synthesize(&dname, name)),
        }
    }

    fn is_absent(&self) -> bool {
        matches!(self, Self::Wildcard(_) | Self::Absent)
    }

    fn shows(&self, rtype: Type) -> bool {
        !matches!(self, Self::Cut) || rtype == Type::DS
    }

    /// Whether both show the same stored records.
    fn continues_as(&self, next: &Self) -> bool {
        match (self, next) {
            (Self::Own, Self::Own) | (Self::Cut, Self::Cut) => true,
            (Self::Wildcard(old), Self::Wildcard(new)) => old == new,
            _ => false,
        }
    }
}

/// The types that some questions ask for, sorted.
struct Types(Vec<Type>);

impl Types {
    /// Whether records of this type match any of the questions, as a CNAME always does.
    fn contains(&self, rtype: Type) -> bool {
        let asked = |rtype| self.0.binary_search(&rtype).is_ok();
        asked(rtype) || asked(Type::ANY) || rtype == Type::CNAME && !self.0.is_empty()
    }
}
