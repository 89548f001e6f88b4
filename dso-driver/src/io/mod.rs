//! Sockets, the clock and waking, as the client and the server both need them.

mod clock;
mod slots;
mod stream;
mod wakeups;

pub use self::clock::now;
pub(crate) use self::clock::{Alarm, SleepDetector};
pub(crate) use self::slots::Slots;
pub(crate) use self::stream::Stream;
pub(crate) use self::wakeups::Wakeups;

/// The size of the one buffer through which a task reads all its sockets. It holds any datagram.
pub(crate) const READ_BUFFER: usize = 1 << 16;

/// Reads from one socket before the others have their turn.
pub(crate) const READS_PER_TURN: usize = 16;
