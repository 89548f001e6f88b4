//! Runs the state machines of [`dso_core`] on real sockets, with TLS, on any async runtime.
//!
//! Applications use it through an adapter such as `dso-tokio`, which re-exports all that they need. This crate is for
//! writing an adapter: implement [`runtime::Runtime`], and name [`Client`], [`Server`] and [`Connection`] with it.
//!
//! The feature `zone` adds `source::Zones`, which serves zones with answers, UPDATE, TSIG and zone transfer. The
//! feature `link` adds `Proxy`, and lets a client watch names under `local.` with Multicast DNS. Both together add
//! `Registration`, which keeps a host's services registered, and `Importer`. The feature `private` adds pairing and
//! private discovery: `PairingListener`, `PairingAttempt`, `PrivateServer` and `PrivateBrowse`.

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
    pub use dso_core as core;
    pub use dso_core::browse::{
        Event as BrowseEvent, HostLabel, HostLabelError, Instance, Offer, OfferError, Service, ServiceError, Txt,
    };
    pub use dso_core::client::{
        Cause, Config as ClientConfig, Delivery, DsPins, Endpoint, Failure, Status, Update, Via,
    };
    pub use dso_core::relay::Limits as RelayLimits;
    pub use dso_core::server::{Config as ServerConfig, Limit, Limits};
    pub use dso_core::wire::{Soa, Srv};
    pub use dso_core::{
        Change, Class, Name, Question, Rcode, Record, RecordSet, Refusal, Subnet, Time, Transport, Type, View,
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
