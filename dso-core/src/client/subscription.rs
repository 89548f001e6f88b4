//! What the application sees of one subscription: its updates, queued in bounded memory.

use alloc::collections::VecDeque;
use alloc::sync::Arc;
use alloc::vec::Vec;

use smallvec::SmallVec;

use super::{Delivery, Status};
use crate::delta::Delta;
use crate::util::Key;
use crate::{Question, Record, RecordSet};

/// How many updates of [`Delivery::Each`] are kept apart, and how many records they may name together.
const MAX_STEPS: usize = 1000;
const MAX_EDITS: usize = 100_000;

/// Names one subscription of a client, and never a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubscriptionId(pub(super) Key);

/// News of a subscription: how its records and its status have changed since its last update.
#[derive(Clone, Debug)]
pub struct Update {
    subscription: SubscriptionId,
    question: Question,
    records: Arc<RecordSet>,
    added: Vec<Record>,
    removed: Vec<Record>,
    status: Status,
    settled: bool,
}

impl Update {
    /// The subscription that it is about.
    pub fn subscription(&self) -> SubscriptionId {
        self.subscription
    }

    /// The question that was subscribed to.
    pub fn question(&self) -> &Question {
        &self.question
    }

    /// The whole set as it is now, with any CNAME records that lead to the others.
    pub fn records(&self) -> &RecordSet {
        &self.records
    }

    /// The records that are new, or that a server has given a new TTL.
    pub fn added(&self) -> &[Record] {
        &self.added
    }

    /// The records that are gone.
    pub fn removed(&self) -> &[Record] {
        &self.removed
    }

    /// Whether changes are arriving, and from where.
    pub fn status(&self) -> &Status {
        &self.status
    }

    /// Whether [`records`](Self::records) is a whole set.
    ///
    /// With [`Delivery::Settled`] it is false only if the subscription has gone stale before it ever had one.
    pub fn is_settled(&self) -> bool {
        self.settled
    }
}

#[derive(Debug)]
pub(super) struct Subscription {
    pub(super) question: Question,
    delivery: Delivery,
    /// The lookup of the question, then that of each alias's target.
    pub(super) chain: SmallVec<[Key; 2]>,
    /// Changes that are in no step yet.
    pub(super) open: Delta,
    steps: VecDeque<Step>,
    edits: usize,
    /// What the application has been given. It is copied only if the application keeps an update while the next comes.
    records: Arc<RecordSet>,
    reported: (Status, bool),
}

#[derive(Debug)]
struct Step {
    delta: Delta,
    /// The status, and whether the set is settled.
    state: (Status, bool),
}

impl Subscription {
    pub(super) fn new(question: Question, delivery: Delivery) -> Self {
        let (chain, open, steps, edits, records) = Default::default();
        Self { question, delivery, chain, open, steps, edits, records, reported: (Status::Connecting, false) }
    }

    pub(super) fn records(&self) -> &RecordSet {
        &self.records
    }

    pub(super) fn has_update(&self) -> bool {
        !self.steps.is_empty()
    }

    /// Queues what the application should hear of the present state.
    pub(super) fn commit(&mut self, status: Status, settled: bool) {
        let latest = self.steps.back().map_or(&self.reported, |step| &step.state);
        let step = match self.delivery {
            Delivery::Settled if !settled && status.failure().is_none() => return,
            // A failure is told at once, with the last set that was whole.
            Delivery::Settled if !settled => Step { delta: Delta::default(), state: (status, latest.1) },
            Delivery::Settled | Delivery::Each => {
                Step { delta: core::mem::take(&mut self.open), state: (status, settled) }
            }
        };
        if step.delta.is_empty() && step.state == *latest {
            return;
        }
        let apart = self.delivery == Delivery::Each && self.steps.len() < MAX_STEPS && self.edits < MAX_EDITS;
        let step = match self.steps.pop_back_if(|_| !apart) {
            Some(mut last) => {
                self.edits -= last.delta.len();
                last.delta.extend(&step.delta);
                Step { delta: last.delta, state: step.state }
            }
            None => step,
        };
        if !step.delta.is_empty() || step.state != *self.steps.back().map_or(&self.reported, |step| &step.state) {
            self.edits += step.delta.len();
            self.steps.push_back(step);
        }
    }

    pub(super) fn take_update(&mut self, subscription: SubscriptionId) -> Option<Update> {
        let Step { delta, state } = self.steps.pop_front()?;
        if self.steps.is_empty() {
            self.steps = VecDeque::new();
        }
        self.edits -= delta.len();
        if !delta.is_empty() {
            delta.replay(Arc::make_mut(&mut self.records));
        }
        self.reported = state.clone();
        let (added, removed, (status, settled)) = (delta.added().collect(), delta.removed().collect(), state);
        let (question, records) = (self.question.clone(), self.records.clone());
        Some(Update { subscription, question, records, added, removed, status, settled })
    }
}
