//! Runs the state machines of [`dso_core`] on real sockets, with TLS, on any async runtime.
//!
//! Applications use it through an adapter such as `dso-tokio`, which re-exports all that they need. This crate is for
//! writing an adapter: implement [`runtime::Runtime`], and name [`Client`], [`Server`] and [`Connection`] with it.
//!
//! ```
//! use dso_driver::prelude::*;
//! use dso_driver::runtime::Runtime;
//! use dso_driver::{Client, Server};
//!
//! /// A library can also leave the choice of runtime to its user.
//! fn publish_and_watch<R: Runtime>() -> std::io::Result<()> {
//!     R::block_on(async {
//!         let www: Name = "www.example.com".parse().unwrap();
//!         let records = Records::new(www.clone());
//!         records.add(Record::address(www.clone(), 60, [192, 0, 2, 1])).unwrap();
//!         let server = Server::<R>::builder(records).listen_tls(([127, 0, 0, 1], 0)).start().unwrap();
//!
//!         let config = ClientConfig::for_server(server.tls_addresses()[0]);
//!         let client = Client::<R>::new(config, Trust::pins([server.pin()])).unwrap();
//!         assert_eq!(client.watch(www, Type::A).next().await.unwrap().records().len(), 1);
//!     })
//! }
//!
//! publish_and_watch::<dso_tokio::Tokio>()?;
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! # Features
//!
//! None is on by default, so a program that only watches or publishes compiles none of these.
//!
//! | Feature | It adds |
//! |---|---|
//! | `zone` | `source::Zones` and `ZonesBuilder`: zone files, UPDATE, TSIG, zone transfer and the registrar. |
//! | `link` | Names under `local.` by Multicast DNS, and `Proxy`. With `zone`, also `Registration` and `Importer`. |
//! | `private` | `link`, and `PairingListener`, `PairingAttempt`, `PrivateServer` and `PrivateBrowse`. It builds OpenSSL. |

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod client;
mod io;
#[cfg(feature = "link")]
mod link;
#[cfg(feature = "private")]
mod private;
#[cfg(all(feature = "link", feature = "zone"))]
mod register;
pub mod runtime;
mod server;
pub mod source;
mod throttle;
mod tls;

pub use self::client::{Client, Connection, Relay};
#[cfg(all(feature = "link", feature = "zone"))]
pub use self::link::Importer;
#[cfg(feature = "link")]
pub use self::link::Proxy;
#[cfg(feature = "private")]
pub use self::private::{PairingAttempt, PairingListener, PrivateBrowse, PrivateServer};
#[cfg(all(feature = "link", feature = "zone"))]
pub use self::register::{Registration, RegistrationBuilder};
pub use self::server::{Server, ServerBuilder};
#[cfg(feature = "zone")]
pub use self::source::zones::ZonesBuilder;

/// All that an adapter re-exports, beside the types that it names with its runtime.
pub mod prelude {
    pub use dso_core;
    pub use dso_core::browse::{
        Event as BrowseEvent, HostLabel, HostLabelError, Instance, Offer, OfferError, Service, ServiceError, Skipped,
        Txt,
    };
    pub use dso_core::client::{
        Cause, Config as ClientConfig, Delivery, DsPins, Endpoint, EndpointError, Failure, Status, Update, Via,
    };
    pub use dso_core::relay::Limits as RelayLimits;
    pub use dso_core::server::{Config as ServerConfig, Limit, Limits};
    pub use dso_core::session::{CloseReason, Keepalive};
    pub use dso_core::wire::{NameError, Soa, Srv, WireError};
    pub use dso_core::{
        Bytes, Change, Class, Name, Question, Rcode, Record, RecordSet, Refusal, Subnet, Time, Transport, Type, View,
    };
    #[cfg(feature = "link")]
    pub use dso_link as link;
    #[cfg(feature = "zone")]
    pub use dso_zone as zone;

    pub use crate::client::{Browse, Watch, system_config};
    pub use crate::io::now;
    #[cfg(feature = "link")]
    pub use crate::link::{LinkError, check_interfaces};
    #[cfg(feature = "private")]
    pub use crate::private::{PairingConfig, PairingError, PrivateConfig};
    #[cfg(all(feature = "link", feature = "zone"))]
    pub use crate::register::RegistrationEvent;
    pub use crate::server::StartError;
    pub use crate::source::{self, Records};
    pub use crate::tls::{Authorities, Identity, Pin, PublicKey, TlsError, Trust};
}

/// Goes on after a panic in another thread, which is that thread's to report.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// The seed of a state machine, from the system's generator.
fn seed() -> std::io::Result<[u8; 32]> {
    let mut seed = [0; 32];
    aws_lc_rs::rand::fill(&mut seed).map_err(|_| std::io::Error::other("the system has no random numbers to give"))?;
    Ok(seed)
}
