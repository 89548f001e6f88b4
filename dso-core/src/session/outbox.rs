//! Frames that wait for the host to take them.

use alloc::collections::VecDeque;

use bytes::Bytes;

use crate::wire::MAX_MESSAGE;

/// The most that the host is given at once, which is the largest frame. What the host holds is beyond every limit.
const PIECE: usize = 2 + MAX_MESSAGE;

/// A queue whose first entry needs no allocation, and which holds no memory once it is empty.
#[derive(Debug, Default)]
pub(super) struct Outbox {
    first: Option<Bytes>,
    rest: VecDeque<Bytes>,
    bytes: usize,
    /// How many of those bytes were queued as bulk, less all that were taken since.
    bulk: usize,
    /// Whether a piece of the first entry was taken.
    begun: bool,
}

impl Outbox {
    pub(super) fn push(&mut self, frames: Bytes) {
        self.bytes += frames.len();
        match self.first {
            None => self.first = Some(frames),
            Some(_) => self.rest.push_back(frames),
        }
    }

    pub(super) fn push_bulk(&mut self, frames: Bytes) {
        self.bulk += frames.len();
        self.push(frames);
    }

    pub(super) fn pop(&mut self) -> Option<Bytes> {
        let first = self.first.as_mut()?;
        self.begun = first.len() > PIECE;
        let frames = match self.begun {
            true => first.split_to(PIECE),
            false => core::mem::replace(&mut self.first, self.rest.pop_front())?,
        };
        if self.first.is_none() && self.rest.capacity() > 0 {
            self.rest = VecDeque::new();
        }
        self.bytes -= frames.len();
        self.bulk = self.bulk.saturating_sub(frames.len());
        Some(frames)
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// The bytes that count towards the limit.
    pub(super) fn backlog(&self) -> usize {
        self.bytes - self.bulk
    }

    /// The backlog, without the rest of a delivery that the host is in the middle of.
    pub(super) fn waiting(&self) -> usize {
        self.bytes - self.first.as_ref().filter(|_| self.begun).map_or(0, Bytes::len).max(self.bulk)
    }
}
