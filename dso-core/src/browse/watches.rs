//! The questions that a browser needs, each watched once however many instances need it.

use alloc::collections::{BTreeMap, BTreeSet};

use super::answer::Answer;
use crate::client::Status;
use crate::{Name, Question, Type};

/// What the host of a [`Browser`](super::Browser) must do. For any one question, the two alternate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Watch this question, and hand in its status and its records.
    Watch(Question),
    /// Stop watching it.
    Unwatch(Question),
}

#[derive(Debug, Default)]
pub(super) struct Watches {
    entries: BTreeMap<Question, Entry>,
    /// The questions that are needed and not watched, or the reverse.
    due: BTreeSet<Question>,
    stale: BTreeSet<Question>,
}

/// It outlives its last user until the host is told, since a host that goes on watching sends nothing again.
#[derive(Debug)]
struct Entry {
    /// The instances that need it.
    users: BTreeSet<Name>,
    is_watched: bool,
    answer: Answer,
}

impl Watches {
    pub(super) fn acquire(&mut self, name: &Name, types: [Type; 2], user: &Name) {
        for question in types.map(|rtype| Question::new(name.clone(), rtype)) {
            let new = || Entry { users: BTreeSet::new(), is_watched: false, answer: Answer::new() };
            self.entries.entry(question.clone()).or_insert_with(new).users.insert(user.clone());
            self.review(&question);
        }
    }

    pub(super) fn release(&mut self, name: &Name, types: [Type; 2], user: &Name) {
        for question in types.map(|rtype| Question::new(name.clone(), rtype)) {
            if let Some(entry) = self.entries.get_mut(&question) {
                entry.users.remove(user);
            }
            self.review(&question);
        }
    }

    /// Lets `change` work on the answer to a question, and gives the instances that it concerns.
    pub(super) fn update(
        &mut self,
        question: &Question,
        change: impl FnOnce(&mut Answer),
    ) -> impl Iterator<Item = Name> {
        if let Some(entry) = self.entries.get_mut(question) {
            change(&mut entry.answer);
        }
        self.review(question);
        self.entries.get(question).into_iter().flat_map(|entry| &entry.users).cloned()
    }

    pub(super) fn answer(&self, name: &Name, rtype: Type) -> Option<&Answer> {
        self.entries.get(&Question::new(name.clone(), rtype)).map(|entry| &entry.answer)
    }

    /// The status of one of the stale questions.
    pub(super) fn stale(&self) -> Option<&Status> {
        self.entries.get(self.stale.first()?)?.answer.stale()
    }

    pub(super) fn poll_action(&mut self) -> Option<Action> {
        let question = self.due.pop_first()?;
        let entry = self.entries.get_mut(&question)?;
        entry.is_watched = !entry.is_watched;
        let action = if entry.is_watched { Action::Watch } else { Action::Unwatch };
        self.review(&question);
        Some(action(question))
    }

    /// Brings the indexes in line with a question's entry.
    fn review(&mut self, question: &Question) {
        let Some(entry) = self.entries.get(question) else { return };
        let is_needed = !entry.users.is_empty();
        let (is_due, is_stale) = (is_needed != entry.is_watched, is_needed && entry.answer.stale().is_some());
        if !is_needed && !entry.is_watched {
            self.entries.remove(question);
        }
        for (index, belongs) in [(&mut self.due, is_due), (&mut self.stale, is_stale)] {
            _ = if belongs { index.insert(question.clone()) } else { index.remove(question) };
        }
    }
}
