//! A clock that goes anywhere.

use std::time::Duration;

use dso_core::Time;

use crate::script::Script;

#[derive(Default)]
pub struct Clock {
    pub now: Time,
    /// The latest time that it has shown.
    latest: Time,
}

impl Clock {
    /// Goes to the machine's deadline, or forwards, or backwards.
    pub fn wander(&mut self, script: &mut Script<'_>, deadline: Option<Time>) {
        match script.below(8) {
            0..4 => self.set(deadline.unwrap_or(self.now)),
            4..7 => self.set(self.now + script.duration()),
            _ => self.set(Time::ZERO + (self.now - Time::ZERO).saturating_sub(script.duration())),
        }
    }

    pub fn set(&mut self, now: Time) {
        (self.now, self.latest) = (now, self.latest.max(now));
    }

    /// Goes far enough for every finite timer that is running to run out. It is false if time ends before that.
    pub fn leap(&mut self) -> bool {
        self.set(self.latest + Duration::from_secs(366 * 86_400));
        self.now < Time::ZERO + Duration::MAX
    }

    /// Takes the deadline of a machine whose `handle_timeout` has just run.
    pub fn check(&self, deadline: Option<Time>) {
        assert!(deadline.is_none_or(|deadline| deadline > self.now), "a host would spin: {deadline:?}, {:?}", self.now);
    }
}
