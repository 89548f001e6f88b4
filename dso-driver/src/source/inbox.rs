//! The one ordered queue through which a worker gets everything from outside its thread.

use std::fmt;
use std::iter::Peekable;
use std::net::{SocketAddr, TcpStream};
use std::sync::Mutex;
use std::task::Waker;

use dso_core::server::{Request, Watch};
use dso_core::{Bytes, Record, Refusal, Transport};

use super::feed::News;
use crate::lock;

/// A worker that is this many changes behind its source starts over, rather than let them pile up.
const MAX_CHANGES: usize = 65_536;

/// Answers, responses and connections are bounded by what the worker itself asked for or may accept.
#[derive(Debug)]
pub(crate) enum Mail {
    Answer(Watch, Result<Vec<Record>, Refusal>),
    News(News),
    Response(Request, Bytes),
    Series(Request, Messages),
    Connection(TcpStream, SocketAddr, Transport),
    ShutDown,
}

/// The messages of one response, which are made as they are taken.
pub(crate) struct Messages(pub(crate) Peekable<Box<dyn Iterator<Item = Vec<u8>> + Send>>);

impl fmt::Debug for Messages {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Messages")
    }
}

impl Mail {
    /// About the most that it adds to one connection's backlog.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::News(news) => {
                news.changes().flat_map(|it| it.added.iter().chain(&it.removed)).map(Record::size).sum()
            }
            Self::Response(_, response) => response.len(),
            _ => 0,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Inbox {
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    mail: Vec<Mail>,
    changes: usize,
    /// Set only while the worker is not running, which saves waking it for its own mail.
    sleeper: Option<Waker>,
    closed: bool,
}

impl Inbox {
    pub(crate) fn push(&self, mail: Mail) {
        let mut state = lock(&self.state);
        let is_change = matches!(&mail, Mail::News(news) if news.is_change());
        let mail = match mail {
            _ if state.closed => return,
            mail if !is_change => mail,
            mail if state.changes < MAX_CHANGES => {
                state.changes += 1;
                mail
            }
            // A change is never dropped silently: every subscriber is sent back for the whole set.
            _ if matches!(state.mail.last(), Some(Mail::News(News::EndAll(_)))) => return,
            _ => Mail::News(News::EndAll(Refusal::Unavailable)),
        };
        state.mail.push(mail);
        let sleeper = state.sleeper.take();
        drop(state);
        sleeper.into_iter().for_each(Waker::wake);
    }

    pub(crate) fn take(&self) -> Vec<Mail> {
        let mut state = lock(&self.state);
        (state.changes, state.sleeper) = (0, None);
        std::mem::take(&mut state.mail)
    }

    /// Has `worker` woken by the next mail, or at once if there is some.
    pub(crate) fn sleep(&self, worker: &Waker) {
        let mut state = lock(&self.state);
        if state.mail.is_empty() { state.sleeper = Some(worker.clone()) } else { worker.wake_by_ref() }
    }

    pub(crate) fn close(&self) {
        *lock(&self.state) = State { closed: true, ..State::default() };
    }

    pub(crate) fn is_closed(&self) -> bool {
        lock(&self.state).closed
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_worker_that_falls_behind_ends_its_watches_in_bounded_memory() {
        let (inbox, change) = (Inbox::default(), News::Change(None, Arc::default()));
        (0..2 * MAX_CHANGES).for_each(|_| inbox.push(Mail::News(change.clone())));
        let mail = inbox.take();
        assert_eq!(mail.len(), MAX_CHANGES + 1);
        assert!(matches!(mail.last(), Some(Mail::News(News::EndAll(Refusal::Unavailable)))));

        inbox.push(Mail::News(change));
        assert!(matches!(inbox.take()[..], [Mail::News(News::Change(..))]));
    }
}
