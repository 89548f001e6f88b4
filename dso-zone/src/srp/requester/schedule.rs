//! When to register, to renew and to try again (RFC 9664 sections 4.2 and 5.2), and when to do without a registrar.

use std::time::Duration;

use dso_core::Time;
use dso_core::internal::{Random, earliest};

const SECOND: Duration = Duration::from_secs(1);
const FIRST_DELAY: Duration = Duration::from_secs(3);
/// How long a host on a new network looks for a registrar before it also uses Multicast DNS.
const PATIENCE: Duration = Duration::from_secs(5);
/// The attempts between a failed renewal and the end of the lease.
const RETRIES: u32 = 9;
const LONGEST_BACKOFF: Duration = Duration::from_secs(120);

#[derive(Debug)]
pub(super) struct Schedule {
    /// No update is sent before this, whatever changes.
    start: Time,
    pub(super) next: Time,
    expires: Option<Time>,
    /// Until when it waits for a registrar on this network.
    hopes: Option<Time>,
    /// The failures in a row.
    failures: u32,
}

impl Schedule {
    pub(super) fn new(now: Time, random: &mut Random) -> Self {
        let start = now + random.between(Duration::ZERO, FIRST_DELAY);
        Self { start, next: start, expires: None, hopes: Some(now + PATIENCE), failures: 0 }
    }

    pub(super) fn is_unregistered(&self) -> bool {
        self.expires.is_none() && self.hopes.is_none()
    }

    pub(super) fn hurry(&mut self, now: Time) {
        self.next = now.max(self.start);
    }

    /// The lease may be of no use from here on.
    pub(super) fn doubt(&mut self, now: Time) {
        if self.expires.take().is_some() {
            self.hopes = Some(now + PATIENCE);
        }
        self.failures = 0;
        self.hurry(now);
    }

    pub(super) fn give_up(&mut self) {
        (self.expires, self.hopes) = (None, None);
    }

    /// The lease counts from when its update was `sent` (RFC 9665 section 5.1).
    pub(super) fn handle_grant(&mut self, now: Time, sent: Time, lease: Duration, random: &mut Random) {
        // A registrar that grants next to nothing must not be asked without end.
        self.next = (sent + random.between(lease * 80 / 100, lease * 85 / 100)).max(now + SECOND / 2);
        (self.expires, self.hopes, self.failures) = (Some(sent + lease), None, 0);
    }

    pub(super) fn handle_failure(&mut self, now: Time, random: &mut Random) {
        let backoff = (SECOND * (1 << self.failures.min(8))).min(LONGEST_BACKOFF);
        let backoff = random.between(backoff * 3 / 4, backoff);
        // A short outage is over soon, and a long one still gets all its attempts within the lease.
        let share = self.expires.map(|end| ((end - now) / RETRIES.saturating_sub(self.failures).max(1)).max(SECOND));
        self.next = now + share.map_or(backoff, |share| share.min(backoff));
        (self.hopes, self.failures) = (None, self.failures.saturating_add(1));
    }

    /// Leaves out `next`, which counts only while an update could be sent.
    pub(super) fn deadline(&self) -> Option<Time> {
        earliest([self.expires, self.hopes])
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        self.expires.take_if(|end| *end <= now);
        self.hopes.take_if(|end| *end <= now);
    }
}
