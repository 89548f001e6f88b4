//! DNS Stateful Operations (RFC 8490), DNS Push (RFC 8765) and Long-Lived Queries (RFC 8764), as state machines that do
//! no I/O. It is for a program with an event loop of its own; one on tokio or async-std wants `dso-tokio` or
//! `dso-async-std`.
//!
//! | Machine | What it does |
//! |---|---|
//! | [`Client`] | Keeps record sets current: finds each name's server, subscribes, falls back and reconnects. |
//! | [`Server`] | Tells any number of subscribers of the changes that a source gives it. |
//! | [`Relay`] | Makes a client the source of a server. |
//! | [`Session`] | Runs one DSO connection, for operations of your own. |
//! | [`Browser`](browse::Browser) | Turns a service's records into resolved instances. |
//!
//! All have the same verbs. `handle_*` puts something in, `poll_*` takes something out, and `deadline` says when to call
//! `handle_timeout`. A machine that works through another, as a relay does through a client, has `advance` in its place.
//! The calls may come in any order. Here a client and a server meet with no socket between them:
//!
//! ```
//! use dso_core::client::{Action, Config};
//! use dso_core::server::Event;
//! use dso_core::{Client, Peer, Question, Record, Server, Time, Transport, Type};
//!
//! // A real program takes each seed from the system's random numbers.
//! let (now, address) = (Time::ZERO, "192.0.2.53:853".parse::<std::net::SocketAddr>()?);
//! let mut client = Client::new(Config::for_server(address), [1; 32]);
//! let mut server = Server::new(Default::default(), [2; 32]);
//!
//! let www = Record::address("www.example.com".parse()?, 60, [192, 0, 2, 1]);
//! client.subscribe(now, Question::new(www.name().clone(), Type::A));
//!
//! let Some(Action::Connect(connect)) = client.poll_action() else { unreachable!() };
//! let connection = server.accept(now, Peer::new("198.51.100.1:40000".parse()?, Transport::Tls))?;
//! client.handle_connected(now, connect.socket);
//!
//! while let Some(Action::Send(_, bytes)) = client.poll_action() {
//!     server.handle_input(now, connection, &bytes);
//!     while let Some(Event::Watch(watch)) = server.poll_event() {
//!         server.answer(now, &watch, [www.clone()]);
//!     }
//!     while let Some(bytes) = server.poll_transmit(connection) {
//!         client.handle_input(now, connect.socket, &bytes);
//!     }
//! }
//! assert_eq!(client.poll_update().unwrap().added(), [www]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The crate is `no_std`, and needs `alloc`.

#![no_std]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;

pub mod browse;
pub mod client;
mod delta;
mod interface;
mod limit;
mod llq;
mod peer;
pub mod push;
mod refusal;
pub mod relay;
pub mod server;
pub mod session;
mod set;
mod time;
mod util;
pub mod wire;

pub use bytes::Bytes;
pub use client::Client;
pub use interface::{Interface, Subnet, SubnetError};
pub use peer::{Peer, Transport, View};
pub use refusal::Refusal;
pub use relay::Relay;
pub use server::Server;
pub use session::Session;
pub use set::{Change, RecordSet};
pub use time::Time;
pub use wire::{Class, Name, Question, Rcode, Record, Type};

/// What dso's other crates share with this one. It is no part of the API, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::browse::offer::{HOST_TTL, OTHER_TTL};
    pub use crate::client::local::link_status;
    pub use crate::client::order::order;
    pub use crate::client::pins::{ds_query, validated_ds};
    pub use crate::util::deadlines::earliest;
    pub use crate::util::keyed::Random;
    pub use crate::wire::rdata::key_tag;
}
