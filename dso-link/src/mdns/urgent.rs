//! Questions for records that are about to go: in the order of their coming, and each at most once a second.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use dso_core::{Question, Time};

const REST: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Urgent {
    queue: BTreeSet<(Time, Question)>,
    queued: BTreeMap<Question, Time>,
    /// Until when each question that was just asked rests, and the order in which those rests end.
    rests: BTreeMap<Question, Time>,
    resting: VecDeque<(Time, Question)>,
}

impl Urgent {
    pub(super) fn insert(&mut self, now: Time, question: Question) {
        if !self.queued.contains_key(&question) {
            let due = self.rests.get(&question).map_or(now, |end| now.max(*end));
            self.queued.insert(question.clone(), due);
            self.queue.insert((due, question));
        }
    }

    pub(super) fn remove(&mut self, question: &Question) {
        self.queued.remove_entry(question).into_iter().for_each(|(it, due)| _ = self.queue.remove(&(due, it)));
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.queue.first().map(|(due, _)| *due)
    }

    /// Takes the first question that is due, if `ask` has room for it.
    pub(super) fn take(&mut self, now: Time, ask: impl FnOnce(&Question) -> bool) -> Option<Question> {
        while let Some((_, rested)) = self.resting.pop_front_if(|(end, _)| *end <= now) {
            self.rests.remove(&rested);
        }
        let (_, question) = self.queue.first().filter(|(due, question)| *due <= now && ask(question))?.clone();
        self.remove(&question);
        self.rests.insert(question.clone(), now + REST);
        self.resting.push_back((now + REST, question.clone()));
        Some(question)
    }
}
