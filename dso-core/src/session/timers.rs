//! When a session times out (RFC 8490 section 6).

use core::time::Duration;

use super::{Close, CloseReason, Keepalive, Phase, Role, Session};
use crate::Time;

/// How long a peer gets to close, or to read the last bytes (RFC 8490 sections 6.4.1, 6.6.1 and 7.1.1).
pub(super) const GRACE: Duration = Duration::from_secs(5);
/// RFC 8490 section 5.1.1.
const OPENING_TIMEOUT: Duration = Duration::from_secs(30);
/// A server that owes a Keepalive response and sends no byte for this long is gone.
const PROBE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Timers {
    /// The latest time that the host gave, so that a clock which steps back does no harm.
    pub(super) now: Time,
    pub(super) timeouts: Keepalive,
    /// The start of the keepalive timer.
    pub(super) last_message: Time,
    /// The start of the inactivity timer.
    last_activity: Time,
    /// When the message that is now arriving began.
    pub(super) message_began: Time,
    /// The last sign of life, or when the oldest probe was sent if that is later.
    pub(super) silent_since: Time,
    /// The end of the peer's time to close: after a cut in the inactivity timeout, or in a phase that ends the session.
    pub(super) grace_until: Time,
    /// Unanswered requests whose answers are owed promptly: Keepalives, and any that opens the session.
    pub(super) probes: u16,
}

/// What happens when a timer runs out.
#[derive(Clone, Copy)]
enum Expiry {
    SendKeepalive,
    Close(Close, CloseReason),
}

impl Timers {
    pub(super) fn new(now: Time, timeouts: Keepalive) -> Self {
        let (last_message, last_activity, message_began, silent_since, grace_until) = (now, now, now, now, now);
        Self { now, timeouts, last_message, last_activity, message_began, silent_since, grace_until, probes: 0 }
    }

    pub(super) fn advance(&mut self, now: Time) {
        self.now = self.now.max(now);
    }

    /// Any message but a Keepalive restarts both timers (RFC 8490 section 6.3).
    pub(super) fn note_activity(&mut self) {
        (self.last_message, self.last_activity) = (self.now, self.now);
    }

    pub(super) fn note_probe(&mut self) {
        if self.probes == 0 {
            self.silent_since = self.now;
        }
        self.probes = self.probes.saturating_add(1);
    }

    pub(super) fn set_timeouts(&mut self, timeouts: Keepalive) {
        // RFC 8490 section 7.1.1.
        if timeouts.inactivity_timeout() < self.timeouts.inactivity_timeout() {
            self.grace_until = self.now + GRACE.max(timeouts.inactivity_timeout() / 4);
        }
        self.timeouts = timeouts;
    }
}

impl Session {
    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Time> {
        self.timers().into_iter().flatten().map(|(deadline, _)| deadline).min()
    }

    /// Acts on the timers that have run out. Calling it early, late or again is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        self.timers.advance(now);
        self.advance();
        while let Some((_, expiry)) = self.timers().into_iter().flatten().find(|timer| timer.0 <= self.timers.now) {
            match expiry {
                Expiry::Close(how, reason) => self.end(how, reason),
                Expiry::SendKeepalive if self.send_keepalive(false).is_ok() => {}
                Expiry::SendKeepalive => self.end(Close::Abort, CloseReason::Unanswered),
            }
        }
    }

    /// The timers that are running, the gravest first.
    fn timers(&self) -> [Option<(Time, Expiry)>; 4] {
        let timers = &self.timers;
        let abort_at = |deadline, reason| Some((deadline, Expiry::Close(Close::Abort, reason)));
        let established = match self.phase {
            Phase::Established => true,
            Phase::Plain | Phase::Opening | Phase::Unsupported => false,
            Phase::Dismissed => return [abort_at(timers.grace_until, CloseReason::Overstayed), None, None, None],
            Phase::Closing(closed) if self.outbox.bytes() > 0 => {
                return [abort_at(timers.grace_until, closed.reason), None, None, None];
            }
            Phase::Closing(_) | Phase::Closed => return [None; 4],
        };
        let (inactivity, interval) = (timers.timeouts.inactivity_timeout(), timers.timeouts.interval());
        let unfinished = after(timers.message_began, self.config.message_timeout)
            .filter(|_| self.inbox.is_mid_message())
            .and_then(|deadline| abort_at(deadline, CloseReason::UnfinishedMessage));

        match self.role {
            Role::Client => {
                let probing = timers.probes > 0;
                let patience = if established { PROBE_TIMEOUT } else { OPENING_TIMEOUT };
                let unanswered = abort_at(timers.silent_since + patience, CloseReason::Unanswered).filter(|_| probing);
                let inactive = after(timers.last_activity, inactivity)
                    .filter(|_| self.is_idle() && (established || !probing))
                    .map(|deadline| (deadline, Expiry::Close(Close::Graceful, CloseReason::Inactive)));
                let keepalive = after(timers.last_message, interval)
                    .filter(|_| established && !probing)
                    .map(|deadline| (deadline, Expiry::SendKeepalive));
                [unfinished, unanswered, inactive, keepalive]
            }
            Role::Server => {
                // With no session, an idle client has broken no rule, and is closed as RFC 7766 section 6.2.3 has it.
                let how = if established { Close::Abort } else { Close::Graceful };
                let inactive = after(timers.last_activity, inactivity.saturating_mul(2).max(GRACE))
                    .filter(|_| self.is_idle())
                    .map(|deadline| (deadline.max(timers.grace_until), Expiry::Close(how, CloseReason::Inactive)));
                let silent = after(timers.last_message, interval.saturating_mul(2))
                    .map(|deadline| (deadline, Expiry::Close(how, CloseReason::Silent)));
                [unfinished, inactive, silent, None]
            }
        }
    }
}

fn after(start: Time, timeout: Duration) -> Option<Time> {
    (timeout != Duration::MAX).then(|| start + timeout)
}
