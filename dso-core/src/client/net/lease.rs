//! One established LLQ: when to refresh it, which events it has seen, and when its set is whole.

use alloc::collections::VecDeque;
use core::time::Duration;

use super::Context;
use crate::Time;
use crate::wire::MAX_DATAGRAM;

/// A refresh is sent at these parts of the lease, in per cent (RFC 8764 section 7.1).
const REFRESHES: [u32; 3] = [80, 90, 95];
/// A server repeats an event for 14 s, and the network may hold a copy back for longer.
const EVENT_MEMORY: Duration = Duration::from_secs(120);
const MAX_EVENTS: usize = 4096;
/// A datagram above this size may have been cut off before a record that did not fit.
const LARGE: usize = MAX_DATAGRAM / 3;
/// The quiet, beyond two round trips, after which nothing more is coming; and the longest wait for it.
const QUIET: Duration = Duration::from_millis(200);
const LONGEST_BURST: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Lease {
    /// In seconds: what the challenge granted, and what holds now.
    first: u32,
    length: u32,
    began: Time,
    refresh: Option<Refresh>,
    /// Recent events, by message ID and a digest, since a server may pick the same random ID twice.
    seen: VecDeque<(Time, u16, u64)>,
    quiet: Duration,
    /// A run of datagrams that belong together: when it began, and when it counts as over.
    burst: Option<(Time, Time)>,
}

/// A refresh that is unanswered.
#[derive(Clone, Copy, Debug)]
struct Refresh {
    id: u16,
    first_sent: Time,
    /// How many of the three points have passed with it.
    passed: usize,
}

impl Lease {
    /// For a handshake that has just ended, with a reply of `size` bytes.
    pub(super) fn new(now: Time, first: u32, length: u32, round_trip: Duration, size: usize) -> Self {
        let quiet = QUIET + 2 * round_trip.min(LONGEST_BURST / 4);
        // Even a small reply may be followed at once by a record that needs a datagram to itself.
        let burst = Some((now, now + if size > LARGE { quiet } else { QUIET / 4 }));
        Self { first, length, began: now, refresh: None, seen: VecDeque::new(), quiet, burst }
    }

    /// The lease to ask for in a refresh.
    pub(super) fn wish(&self) -> u32 {
        self.first
    }

    pub(super) fn deadline(&self) -> Time {
        self.burst.map_or(self.next_refresh(), |(_, ends)| ends.min(self.next_refresh()))
    }

    pub(super) fn has_expired(&self, now: Time) -> bool {
        now >= self.at(100)
    }

    pub(super) fn needs_refresh(&self, now: Time) -> bool {
        now >= self.next_refresh()
    }

    /// Whether it can go along in another's refresh. One that is unanswered must wait for its own next turn.
    pub(super) fn may_join(&self, now: Time) -> bool {
        self.needs_refresh(now) || self.refresh.is_none() && now >= self.at(20)
    }

    pub(super) fn refresh_id(&self) -> Option<u16> {
        self.refresh.map(|refresh| refresh.id)
    }

    pub(super) fn note_refresh(&mut self, now: Time, id: u16) {
        let passed = REFRESHES.iter().filter(|&&part| now >= self.at(part)).count();
        self.refresh = Some(Refresh { id, first_sent: self.refresh.map_or(now, |earlier| earlier.first_sent), passed });
    }

    pub(super) fn renew(&mut self, now: Time, length: u32) {
        // Age alone proves nothing, since a copy may wait in the socket while the machine sleeps. But whatever had come
        // when the refresh left was read before this answer.
        if let Some(Refresh { first_sent, .. }) = self.refresh.take() {
            self.seen.retain(|&(came, ..)| came + EVENT_MEMORY > first_sent);
            self.seen.shrink_to_fit();
        }
        (self.length, self.began) = (length, now);
    }

    /// `None` for an event that came before. Otherwise says whether more of the same change may follow.
    pub(super) fn take_event(&mut self, context: &Context, id: u16, wire: &[u8]) -> Option<bool> {
        let (now, digest) = (context.now, context.digest(wire));
        if self.seen.iter().any(|&(_, other_id, other)| (other_id, other) == (id, digest)) {
            return None;
        }
        if self.seen.len() == MAX_EVENTS {
            self.seen.pop_front();
        }
        self.seen.push_back((now, id, digest));
        if wire.len() > LARGE || self.burst.is_some() {
            let began = self.burst.map_or(now, |(began, _)| began);
            self.burst = Some((began, (now + self.quiet).min(began + LONGEST_BURST)));
        }
        Some(self.burst.is_some())
    }

    /// Whether a burst has just ended.
    pub(super) fn take_synced(&mut self, now: Time) -> bool {
        self.burst.take_if(|(_, ends)| *ends <= now).is_some()
    }

    fn next_refresh(&self) -> Time {
        self.at(REFRESHES.get(self.refresh.map_or(0, |refresh| refresh.passed)).copied().unwrap_or(100))
    }

    fn at(&self, per_cent: u32) -> Time {
        self.began + Duration::from_secs(self.length.into()) * per_cent / 100
    }
}
