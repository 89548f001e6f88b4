//! TLVs and operations: what a protocol on top of DSO defines.

use core::fmt;
use core::time::Duration;

use super::Role;
use crate::wire::{Reader, WireError, Writer};

/// A DSO-TYPE. The numbers from 0xF800 to 0xFBFF are for private use.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TlvType(pub u16);

impl TlvType {
    pub(super) const PADDING: Self = Self(3);
}

impl fmt::Debug for TlvType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#06x}", self.0)
    }
}

/// The content of one kind of TLV.
pub trait Tlv: Sized {
    /// Its DSO-TYPE.
    const TYPE: TlvType;

    /// Writes the DSO-DATA.
    fn encode(&self, writer: &mut Writer);

    /// Reads the DSO-DATA, to which `reader` is confined. Bytes that are left over count as an error.
    fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError>;
}

/// A TLV that can lead a message, and so says what the message is for (RFC 8490 section 5.4.2).
///
/// A session enforces these two rules on both ends once it is [told of the operation](super::Config::with).
pub trait Operation: Tlv {
    /// Whether it is answered, and how long it lasts.
    const KIND: Kind;
    /// The only end that may send it, or `None` if both may.
    const SENDER: Option<Role>;
}

/// The course that an [`Operation`] takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// It gets one response, which ends it.
    Request,
    /// After a successful response it goes on, until one end finishes or cancels it (RFC 8490 section 5.6).
    LongLived,
    /// It gets no response.
    Unidirectional,
}

/// The two session timeouts (RFC 8490 section 7.1), kept to the millisecond. [`Duration::MAX`] stands for infinity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Keepalive {
    inactivity_timeout: u32,
    interval: u32,
}

impl Keepalive {
    /// The shortest keepalive interval that a server may grant (RFC 8490 section 6.5.2).
    pub const MIN_INTERVAL: Duration = Duration::from_secs(10);

    /// What holds until a server says otherwise (RFC 8490 section 6.2).
    pub(super) const INITIAL: Self = Self { inactivity_timeout: 15_000, interval: 15_000 };

    /// Timeouts of these lengths. One that is above 49 days is infinite.
    pub fn new(inactivity_timeout: Duration, interval: Duration) -> Self {
        Self { inactivity_timeout: to_millis(inactivity_timeout), interval: to_millis(interval) }
    }

    /// How long a client may keep a session open with no operation in progress.
    pub fn inactivity_timeout(self) -> Duration {
        from_millis(self.inactivity_timeout)
    }

    /// The longest that a client may let pass with no message in either direction.
    pub fn interval(self) -> Duration {
        from_millis(self.interval)
    }

    /// These timeouts as a server may grant them.
    pub(super) fn grantable(self) -> Self {
        Self::new(self.inactivity_timeout(), self.interval().max(Self::MIN_INTERVAL))
    }
}

impl Default for Keepalive {
    /// An inactivity timeout of 15 seconds, and the interval of an hour that RFC 8490 section 6.5.2 recommends.
    fn default() -> Self {
        Self { interval: 3_600_000, ..Self::INITIAL }
    }
}

impl Tlv for Keepalive {
    const TYPE: TlvType = TlvType(1);

    fn encode(&self, writer: &mut Writer) {
        writer.u32(self.inactivity_timeout);
        writer.u32(self.interval);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError> {
        Ok(Self { inactivity_timeout: reader.u32()?, interval: reader.u32()? })
    }
}

/// How long to wait before trying again (RFC 8490 section 7.2). It is kept to the millisecond, up to 49 days.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RetryDelay(pub Duration);

impl Tlv for RetryDelay {
    const TYPE: TlvType = TlvType(2);

    fn encode(&self, writer: &mut Writer) {
        writer.u32(to_millis(self.0));
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError> {
        Ok(Self(Duration::from_millis(reader.u32()?.into())))
    }
}

fn to_millis(duration: Duration) -> u32 {
    duration.as_millis().try_into().unwrap_or(u32::MAX)
}

fn from_millis(millis: u32) -> Duration {
    if millis == u32::MAX { Duration::MAX } else { Duration::from_millis(millis.into()) }
}
