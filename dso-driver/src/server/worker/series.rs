//! Responses that take many messages, such as zone transfers. Each message is made only once its socket has room.

use std::task::Waker;
use std::time::Duration;

use dso_core::Time;
use dso_core::server::Request;

use super::Worker;
use crate::runtime::Runtime;
use crate::server::shared::Trouble;
use crate::source::inbox::Messages;

/// Over all series, so that they hold no delivery up for long.
const MESSAGES_PER_TURN: usize = 4;
/// A client that takes nothing for this long is disconnected, since its series may hold a whole zone.
const STALL: Duration = Duration::from_secs(60);

pub(super) struct Series {
    request: Request,
    messages: Messages,
    moved: Time,
}

impl<R: Runtime> Worker<R> {
    pub(super) fn begin_series(&mut self, request: Request, messages: Messages) {
        self.series.push_back(Series { request, messages, moved: self.now });
    }

    /// Gives each series its turn, and returns when the first that waits for its client runs out of time.
    pub(super) fn continue_series(&mut self, task: &Waker) -> Option<Time> {
        let (mut sent, mut skipped) = (0, 0);
        while sent < MESSAGES_PER_TURN
            && skipped < self.series.len()
            && let Some(mut series) = self.series.pop_front()
        {
            let Some(connection) = series.request.connection().and_then(|id| self.connection(id)) else { continue };
            let (id, address) = (connection.id, connection.caller.address);
            if connection.behind && self.now >= series.moved + STALL {
                self.presence.shared.log.warn(Trouble::Stall, format_args!("aborted {address}: it stopped reading"));
                self.abort(id);
            } else if connection.behind {
                skipped += 1;
                self.series.push_back(series);
            } else if let Some(message) = series.messages.0.next() {
                (sent, skipped) = (sent + 1, 0);
                match series.messages.0.peek() {
                    None => self.core.respond(self.now, &series.request, message),
                    Some(_) => {
                        self.core.respond_in_part(self.now, &series.request, message);
                        self.series.push_back(Series { moved: self.now, ..series });
                    }
                }
                self.flush(id);
            }
        }
        if sent == MESSAGES_PER_TURN {
            task.wake_by_ref();
        }
        self.series.iter().map(|series| series.moved + STALL).min()
    }
}
