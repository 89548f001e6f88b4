//! What there is to say about each update, in any format.

use std::net::SocketAddr;

use dso_tokio::{Failure, Record, Status, Update, Via};

#[derive(Debug)]
pub(super) enum Event<'a> {
    Status(State),
    Add(&'a Record),
    Remove(&'a Record),
    /// The set is whole and has no records, which is news.
    Empty,
}

/// As much of a status as is printed.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum State {
    Live(Via, SocketAddr),
    Stale(Failure),
}

/// Remembers what was said, so as not to repeat it.
#[derive(Default)]
pub(super) struct Narrator {
    state: Option<State>,
    was_ever_live: bool,
    is_empty: bool,
}

impl Narrator {
    pub(super) fn events<'a>(&mut self, update: &'a Update) -> Vec<Event<'a>> {
        let (before, after) = match self.news(update.status()) {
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

    pub(super) fn was_ever_live(&self) -> bool {
        self.was_ever_live
    }

    fn news(&mut self, status: &Status) -> Option<State> {
        self.was_ever_live |= status.is_live();
        let state = match status {
            Status::Live { via, server, .. } => State::Live(*via, *server),
            other => State::Stale(other.failure()?.clone()),
        };
        (self.state.replace(state.clone()).as_ref() != Some(&state)).then_some(state)
    }
}
