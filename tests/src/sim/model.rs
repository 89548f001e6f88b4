//! The oracle: the records as they truly are, and all that they have ever been.

use std::rc::Rc;
use std::sync::LazyLock;

use dso_core::{Change, Name, Question, Record, RecordSet, Type};

use super::dice::Dice;
use crate::wire::name;

static HOSTS: LazyLock<[Name; 3]> = LazyLock::new(|| ["probe-a", "probe-b", "probe-c"].map(name));
static ALIAS: LazyLock<Name> = LazyLock::new(|| name("probe-alias"));

pub(super) struct Model {
    history: Vec<Rc<RecordSet>>,
    /// Whether sets and changes may be larger than a message.
    is_large: bool,
}

impl Model {
    pub(super) fn new(is_large: bool) -> Self {
        Self { history: vec![Rc::default()], is_large }
    }

    pub(super) fn is_large(&self) -> bool {
        self.is_large
    }

    pub(super) fn records(&self) -> &Rc<RecordSet> {
        self.history.last().unwrap()
    }

    pub(super) fn draw_question(dice: &mut Dice, may_be_any: bool) -> Question {
        let name = if dice.one_in(5) { ALIAS.clone() } else { dice.pick(&*HOSTS) };
        Question::new(name, dice.pick(&[Type::A, Type::A, Type::TXT, Type::ANY][..3 + usize::from(may_be_any)]))
    }

    /// Makes a few edits at once, among them ones that do nothing or undo each other.
    pub(super) fn draw_change(&mut self, dice: &mut Dice) -> Change {
        let mut change = Change::new();
        for _ in 0..=dice.below(3) {
            let (host, ttl) = (dice.pick(&*HOSTS), dice.pick(&[30, 300]));
            let address = Record::address(host.clone(), ttl, [192, 0, 2, dice.below(4) as u8]);
            let text = |number: usize, size| {
                let strings = vec![b'0' + number as u8; size];
                Record::txt(host.clone(), ttl, strings.chunks(255)).unwrap()
            };
            match dice.below(10) {
                0..=2 => change.added.push(address),
                3 | 4 => change.removed.push(address),
                5 => change.added.push(text(dice.below(3), 1)),
                6 => change.removed.extend(self.records().at(&host).cloned()),
                7 if self.is_large => {
                    let (first, count) = (dice.below(40), dice.pick(&[2, 5, 30]));
                    change.added.extend((first..first + count).map(|number| text(number, 700)));
                }
                7 => change.removed.push(text(dice.below(3), 1)),
                _ if change.added.iter().any(|record| *record.name() == *ALIAS) => {}
                kind => {
                    change.removed.extend(self.records().at(&ALIAS).cloned());
                    change.added.extend((kind == 8).then(|| Record::cname(ALIAS.clone(), ttl, &host)));
                }
            }
        }
        self.commit(change)
    }

    /// A change that every subscriber must notice, unless its name is a dead alias.
    pub(super) fn change_everything(&mut self) -> Change {
        let both = |host: &Name| {
            [Record::address(host.clone(), 30, [192, 0, 2, 99]), Record::txt(host.clone(), 30, ["last"]).unwrap()]
        };
        self.commit(Change::new().adding(HOSTS.iter().flat_map(both)))
    }

    /// What a subscription should hold now.
    pub(super) fn answer(&self, question: &Question) -> RecordSet {
        let own = self.records().matching(question);
        let target = own_alias(self.records(), question).map(|target| Question::new(target, question.rtype));
        own.chain(target.iter().flat_map(|target| self.records().matching(target))).cloned().collect()
    }

    /// Whether each name in `seen` once had just those records. An alias and its target may come by different ways, so
    /// they need not be of the same moment.
    pub(super) fn once_held(&self, question: &Question, seen: &RecordSet) -> bool {
        let target = own_alias(seen, question).map(|target| Question::new(target, question.rtype));
        let questions = || [question].into_iter().chain(&target);
        seen.iter().all(|record| questions().any(|question| question.matches(record)))
            && questions().all(|it| self.history.iter().rev().any(|past| past.matching(it).eq(seen.matching(it))))
    }

    fn commit(&mut self, change: Change) -> Change {
        let mut records = RecordSet::clone(self.records());
        change.removed.iter().for_each(|record| _ = records.remove(record));
        change.added.iter().for_each(|record| _ = records.insert(record.clone()));
        self.history.push(Rc::new(records));
        change
    }
}

fn own_alias(records: &RecordSet, question: &Question) -> Option<Name> {
    records.matching(question).find_map(Record::as_cname).filter(|_| question.rtype != Type::ANY)
}
