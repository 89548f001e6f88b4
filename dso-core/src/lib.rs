//! DNS Stateful Operations and DNS Push as state machines that do no I/O.

#![no_std]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;

pub mod browse;
pub mod client;
mod delta;
mod llq;
mod peer;
pub mod push;
mod refusal;
pub mod server;
pub mod session;
mod set;
mod time;
mod util;
pub mod wire;

pub use bytes::Bytes;
pub use client::Client;
pub use peer::{Peer, Transport, View};
pub use refusal::Refusal;
pub use server::Server;
pub use session::Session;
pub use set::{Change, RecordSet};
pub use time::Time;
pub use wire::{Class, Name, Question, Rcode, Record, Type};
