//! Why a server is left alone for now, as a whole or for some names.

use alloc::collections::BTreeMap;
use core::time::Duration;

use super::{Backoff, Context, Setback};
use crate::Time;
use crate::client::Failure;

/// How long an unused server's failures are remembered after they have stopped mattering.
const MEMORY: Duration = Duration::from_secs(120);
const MAX_SCOPES: usize = 65_536;

#[derive(Debug)]
pub(super) struct Holds<Scope> {
    whole: Option<Setback>,
    scoped: BTreeMap<Scope, Setback>,
    /// When the last of them ends.
    until: Time,
    pub(super) backoff: Backoff,
    backoff_until: Time,
}

impl<Scope: Ord> Holds<Scope> {
    pub(super) fn new(now: Time) -> Self {
        Self { whole: None, scoped: BTreeMap::new(), until: now, backoff: Backoff::default(), backoff_until: now }
    }

    pub(super) fn check(&self, now: Time, scope: &Scope) -> Result<(), Setback> {
        let holds = self.whole.iter().chain(self.scoped.get(scope)).filter(|hold| hold.retry_at > now);
        holds.max_by_key(|hold| hold.retry_at).cloned().map_or(Ok(()), Err)
    }

    /// Stays away for `asked`, but backs off too, so that no server can make the client spin.
    pub(super) fn hold(
        &mut self,
        context: &mut Context,
        scope: Option<Scope>,
        failure: Failure,
        asked: Duration,
    ) -> Setback {
        let now = context.now;
        if self.until <= now {
            self.scoped.clear();
        }
        // Failures that come together count as one.
        if self.backoff_until <= now {
            self.backoff_until = now + self.backoff.next(&mut context.random);
        }
        let wait = self.backoff_until - now;
        let setback = Setback { failure, retry_at: now + asked.max(wait), brief: false };
        self.until = self.until.max(setback.retry_at);
        match scope {
            Some(scope) if self.scoped.len() < MAX_SCOPES || self.scoped.contains_key(&scope) => {
                self.scoped.insert(scope, setback.clone());
            }
            _ if self.whole.as_ref().is_some_and(|hold| hold.retry_at >= setback.retry_at) => {}
            _ => self.whole = Some(setback.clone()),
        }
        setback
    }

    /// Marks the hold on the whole server as one that is worth waiting out.
    pub(super) fn make_brief(&mut self, setback: &mut Setback) {
        setback.brief = true;
        self.whole.iter_mut().filter(|hold| hold.retry_at == setback.retry_at).for_each(|hold| hold.brief = true);
    }

    /// Forgets the failures that may have been the network's, and keeps what the server itself asked for.
    pub(super) fn forgive(&mut self, now: Time, was_asked_for: impl Fn(&Failure) -> bool) {
        self.whole.take_if(|hold| !was_asked_for(&hold.failure));
        self.until = self.whole.iter().chain(self.scoped.values()).map(|hold| hold.retry_at).fold(now, Time::max);
        (self.backoff, self.backoff_until) = (Backoff::default(), now);
    }

    /// When a server that is not in use can be forgotten, unless that is now.
    pub(super) fn forget_at(&self, now: Time) -> Option<Time> {
        Some(self.until + MEMORY).filter(|&forget| forget > now)
    }
}
