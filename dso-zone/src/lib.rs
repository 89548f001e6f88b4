//! Authoritative DNS data without I/O: zone files, answers, UPDATE, TSIG and zone transfer.
//!
//! A [`ZoneFile`] loads a [`Zone`]. A [`Catalog`] holds zones with their [`Access`] rules, replies to messages, and
//! says what each UPDATE changes for the questions that are being watched, which makes it a source for a Push server.
//! [`Update`] is the client's side, and [`text`] reads and prints single records.
//!
//! A catalog also makes each [`Transfer`] that it is asked for. A [`notifier`] tells secondaries when to ask, and the
//! module [`secondary`] is their side. The module [`registrar`] lets hosts register their services, and keeps leases.
//!
//! The crate opens no file or socket and reads no clock. Bytes and the time come in as arguments.
//!
//! ```
//! use std::net::Ipv4Addr;
//!
//! use dso_core::{Question, Transport, Type};
//! use dso_zone::{Access, Catalog, Caller, Update, ZoneFile, text};
//!
//! let file = "$TTL 1h
//! @    SOA  ns hostmaster 1 2h 15m 2w 5m
//!      NS   ns
//! ns   A    192.0.2.53
//! *    A    192.0.2.1";
//! // For a file on disk, the closure is `|path| std::fs::read(path)`.
//! let loaded = ZoneFile::new("example.com.zone").load(|_| Ok(file.into()))?;
//!
//! let mut access = Access::default();
//! access.update.push("127.0.0.1".parse()?);
//! let mut catalog = Catalog::new([loaded.zone], access)?;
//!
//! // A subscriber sees what the wildcard gives it.
//! let seen = catalog.watch(&Question::new("www.example.com".parse()?, Type::A)).unwrap();
//! assert_eq!(text::Line(&seen[0]).to_string(), "www.example.com. 3600 IN A 192.0.2.1");
//!
//! // Then the name gets an address of its own.
//! let now = 1_800_000_000;
//! let record = text::parse_record("www.example.com A 192.0.2.2", 300)?;
//! let request = Update::new("example.com".parse()?).adding([record.clone()]).request(7, None, now)?;
//! let client = Caller::new(Ipv4Addr::LOCALHOST.into(), Transport::Tcp);
//! let (reply, effect) = catalog.update(request.wire(), &client, now);
//!
//! request.verify(&reply.response.unwrap(), now)?;
//! assert_eq!((effect.change.removed, effect.change.added), (seen, vec![record]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod access;
mod admission;
mod catalog;
mod file;
pub mod notifier;
mod primary;
pub mod registrar;
pub mod secondary;
pub mod srp;
pub mod text;
mod tsig;
mod update;
mod zone;

pub use access::{Access, Caller, Rule, RuleError, ZoneAccess};
pub use catalog::{
    Catalog, CatalogError, Denial, Effect, Forward, Handling, Notification, PendingUpdate, Reply, Transfer,
};
pub use file::{Diagnostic, LoadError, Loaded, Progress, ZoneFile};
pub use tsig::{Key, KeyFileError, SignatureError};
pub use update::{Update, UpdateError, UpdateRequest, ZoneSearch};
pub use zone::{Limits, Revision, Zone, ZoneError};
