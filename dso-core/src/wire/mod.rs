//! The DNS wire format: names, records, messages, EDNS and stream framing.
//!
//! RDATA is kept as bytes with its names expanded, so a record of any type comes back as it went in.

mod codes;
mod edns;
mod frame;
mod layout;
mod message;
pub(crate) mod name;
mod name_text;
pub(crate) mod rdata;
mod reader;
mod record;
mod writer;

pub use codes::{Class, Opcode, Rcode, Type, UnknownMnemonic};
pub use edns::{Edns, EdnsOption};
pub use frame::{Deframer, frame};
pub use message::{Flags, Header, Message};
pub use name::{Labels, Name, NameError};
pub use rdata::{Soa, Srv};
pub use reader::Reader;
pub use record::{Question, Record};
pub use writer::{Compression, Writer};

/// The largest DNS message, which is what a stream's length prefix can describe.
pub const MAX_MESSAGE: usize = 65_535;

/// The largest datagram that this crate sends. It crosses any IPv6 path without being fragmented.
pub const MAX_DATAGRAM: usize = 1232;

/// Bytes that are not what the wire format calls for, or a value that it cannot hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WireError {
    /// The data ends in the middle of a field.
    #[error("the data ends in the middle of a field")]
    Truncated,
    /// Bytes are left after the last field.
    #[error("bytes are left after the last field")]
    TrailingBytes,
    /// A compression pointer does not lead back to an earlier name.
    #[error("a compression pointer does not lead back to an earlier name")]
    BadPointer,
    /// A label is of a reserved kind.
    #[error("a label is of a reserved kind")]
    BadLabel,
    /// A name is longer than 255 bytes.
    #[error("a name is longer than 255 bytes")]
    NameTooLong,
    /// An OPT record is repeated, misplaced or not owned by the root.
    #[error("an OPT record is repeated, misplaced or not owned by the root")]
    BadOpt,
    /// A field has a value that its protocol does not allow.
    #[error("a field has a value that is not allowed")]
    Invalid,
    /// A value is too large for its length field.
    #[error("a value is too large for its length field")]
    TooLarge,
}
