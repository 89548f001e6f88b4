//! The kinds of fault. Each run has only some, since one kind can hide another.

use super::dice::Dice;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    /// A connection is reset.
    Reset,
    /// A connection goes silent, and neither end is told.
    HalfDead,
    /// A client stops reading for a while.
    SlowReader,
    /// Datagrams are lost.
    Loss,
    /// Datagrams are repeated, and overtake each other.
    Disorder,
    /// A server crashes or shuts down, and comes back empty.
    Restart,
    /// A source is late with its answers and changes.
    LateSource,
    /// A source refuses, or ends what it has accepted.
    Refusal,
    /// Timers fire late. They fire early in every run.
    LateTimers,
    /// A machine sleeps, and finds that its clock has leapt.
    Sleep,
    /// A server's limits are low enough to be reached.
    LowLimits,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Faults(Vec<Fault>);

impl Faults {
    pub(super) fn draw(dice: &mut Dice) -> Self {
        use Fault::*;
        let all =
            [Reset, HalfDead, SlowReader, Loss, Disorder, Restart, LateSource, Refusal, LateTimers, Sleep, LowLimits];
        let share = dice.below(8);
        Self(all.into_iter().filter(|_| dice.below(8) < share).collect())
    }

    pub(super) fn has(&self, fault: Fault) -> bool {
        self.0.contains(&fault)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn pick(&self, dice: &mut Dice) -> Option<Fault> {
        (!self.is_empty()).then(|| dice.pick(&self.0))
    }
}
