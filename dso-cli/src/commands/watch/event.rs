//! What there is to say about each update, in any format.

use dso_tokio::{Record, Update};

use crate::report::State;

#[derive(Debug)]
pub(super) enum Event<'a> {
    Status(State),
    Add(&'a Record),
    Remove(&'a Record),
    /// The set is whole and has no records, which is news.
    Empty,
}

/// Remembers what was said, so as not to repeat it.
#[derive(Default)]
pub(super) struct Narrator {
    is_empty: bool,
}

impl Narrator {
    pub(super) fn events<'a>(&mut self, news: Option<State>, update: &'a Update) -> Vec<Event<'a>> {
        let (before, after) = match news {
            live @ Some(State::Live(..)) => (live, None),
            // Any records came while the server was still there.
            stale => (None, stale),
        };
        let mut events: Vec<_> = before.into_iter().map(Event::Status).collect();
        events.extend(update.added().iter().map(Event::Add));
        events.extend(update.removed().iter().map(Event::Remove));
        if update.is_settled() && self.is_empty != update.records().is_empty() {
            self.is_empty = !self.is_empty;
            events.extend(self.is_empty.then_some(Event::Empty));
        }
        events.extend(after.map(Event::Status));
        events
    }
}
