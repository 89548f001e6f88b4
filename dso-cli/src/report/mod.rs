//! What `watch` and `browse` print alike: the state of a subscription, and the frame of each line.

pub(crate) mod json;
pub(crate) mod text;

use std::net::SocketAddr;

use dso_tokio::{Failure, Status, Via};

use crate::args::SubscribeArgs;
use crate::error::{Error, Result};
use crate::output;

/// As much of a status as is printed.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum State {
    Live(Via, SocketAddr),
    Stale(Failure),
}

/// Follows a subscription's status, and picks out the news.
pub(crate) struct Monitor<'a> {
    args: &'a SubscribeArgs,
    state: Option<State>,
    was_ever_live: bool,
}

impl<'a> Monitor<'a> {
    pub(crate) fn new(args: &'a SubscribeArgs) -> Self {
        Self { args, state: None, was_ever_live: false }
    }

    /// The state, if it is not the last one again. It fails if there is no use in going on.
    pub(crate) fn news(&mut self, status: &Status) -> Result<Option<State>> {
        self.was_ever_live |= status.is_live();
        // Trying again does not mend wrong flags, but a server that was once right may be so again.
        if !self.was_ever_live {
            self.args.diagnose(status)?;
        }
        let state = match status {
            Status::Live { via, server, .. } => Some(State::Live(*via, *server)),
            other => other.failure().cloned().map(State::Stale),
        };
        let news = state.filter(|state| self.state.replace(state.clone()).as_ref() != Some(state));
        if let (Some(State::Stale(failure)), false) = (&news, self.was_ever_live)
            && let Some(hint) = self.args.hint(failure)
        {
            tracing::warn!("cannot subscribe; {hint}");
        }
        Ok(news)
    }
}

/// Runs `printing` for as long as there is a reader. It has no end of its own, unless the client has failed.
pub(crate) async fn while_read(printing: impl Future<Output = Result>) -> Result {
    tokio::select! {
        outcome = printing => outcome.and(Err(Error::failed("the client stopped after an internal error"))),
        () = output::closed() => Err(Error::ClosedPipe),
    }
}
