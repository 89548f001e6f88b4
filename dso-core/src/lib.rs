//! DNS Stateful Operations and DNS Push as state machines that do no I/O.

#![no_std]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;

mod peer;
mod refusal;
mod set;
mod time;
pub mod wire;

pub use bytes::Bytes;
pub use peer::{Peer, Transport, View};
pub use refusal::Refusal;
pub use set::{Change, RecordSet};
pub use time::Time;
pub use wire::{Class, Name, Question, Rcode, Record, Type};
