//! The operations in progress, by message ID (RFC 8490 section 5.5.2).

use super::{Kind, MessageId};
use crate::Rcode;
use crate::util::SmallMap;

/// The requests that this end sent.
#[derive(Debug, Default)]
pub(super) struct Outgoing {
    stages: SmallMap<MessageId, Stage>,
    last_id: u16,
    in_progress: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// A Keepalive awaits its response, which the application may not care about.
    Keepalive { wanted: bool },
    /// Any other request awaits its response.
    Asked(Kind),
    /// The application finished it before its response came.
    Abandoned(Kind),
    /// A long-lived operation was accepted.
    Active,
    /// It was finished here, and the peer's cancellation may still be on its way.
    Finished,
}

impl Stage {
    /// Whether it holds off the inactivity timer (RFC 8490 section 6.4.1).
    fn is_in_progress(self) -> bool {
        matches!(self, Self::Asked(_) | Self::Abandoned(_) | Self::Active)
    }
}

impl Outgoing {
    /// The next free ID. One that was finished is passed over once, so it rests for a whole round of the others.
    pub(super) fn next_id(&mut self) -> Option<MessageId> {
        for _ in 0..2 * u32::from(u16::MAX) {
            self.last_id = self.last_id.checked_add(1).unwrap_or(1);
            let id = MessageId(self.last_id);
            match self.stages.get(id) {
                None => return Some(id),
                Some(Stage::Finished) => self.set(id, None),
                Some(_) => {}
            }
        }
        None
    }

    pub(super) fn set(&mut self, id: MessageId, stage: Option<Stage>) {
        self.in_progress -= u16::from(self.stages.get(id).is_some_and(Stage::is_in_progress));
        self.in_progress += u16::from(stage.is_some_and(Stage::is_in_progress));
        match stage {
            Some(stage) => self.stages.insert(id, stage),
            None => _ = self.stages.remove(id),
        }
    }

    /// Says whether that ended an operation in progress.
    pub(super) fn finish(&mut self, id: MessageId) -> bool {
        let stage = self.stages.get(id);
        match stage {
            Some(Stage::Asked(kind)) => self.set(id, Some(Stage::Abandoned(kind))),
            Some(Stage::Active) => self.set(id, Some(Stage::Finished)),
            _ => {}
        }
        stage == Some(Stage::Active)
    }

    /// Moves an operation on by its response, and returns the stage that it was at. `None` is a fatal error.
    pub(super) fn answer(&mut self, id: MessageId, rcode: Rcode) -> Option<Stage> {
        let stage = self.stages.get(id)?;
        let next = match (stage, rcode == Rcode::NOERROR) {
            (Stage::Active | Stage::Finished, true) => return None,
            (Stage::Asked(Kind::LongLived), true) => Some(Stage::Active),
            (Stage::Abandoned(Kind::LongLived), true) => Some(Stage::Finished),
            _ => None,
        };
        self.set(id, next);
        Some(stage)
    }

    /// The number of Keepalives that await their responses.
    pub(super) fn keepalives(&self) -> u16 {
        self.stages.iter().filter(|(_, stage)| matches!(stage, Stage::Keepalive { .. })).count() as u16
    }

    pub(super) fn is_idle(&self) -> bool {
        self.in_progress == 0
    }
}

/// A request of the peer's that is unanswered, or that goes on after its response.
#[derive(Clone, Copy, Debug)]
pub(super) struct Incoming {
    pub(super) kind: Kind,
    pub(super) padded: bool,
    pub(super) answered: bool,
}
