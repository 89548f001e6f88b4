//! Watch DNS names, and serve DNS Push, on tokio.
//!
//! ```
//! use dso_tokio::{Client, ClientConfig, Name, Record, Records, Server, Trust, Type};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let www: Name = "www.example.com".parse()?;
//!
//! // A server for records that this program publishes.
//! let records = Records::new("example.com".parse()?);
//! records.add(Record::address(www.clone(), 60, [192, 0, 2, 1]))?;
//! let server = Server::builder(records.clone()).listen_tls(([127, 0, 0, 1], 0)).start()?;
//!
//! // A client that trusts it by its key.
//! let client = Client::new(ClientConfig::for_server(server.tls_addresses()[0]), Trust::pins([server.pin()]))?;
//! let mut watch = client.watch(www.clone(), Type::A);
//! assert_eq!(watch.next().await.unwrap().records().len(), 1);
//!
//! records.add(Record::address(www, 60, [192, 0, 2, 2]))?;
//! let update = watch.next().await.unwrap();
//! assert_eq!((update.added().len(), update.records().len()), (1, 2));
//! # Ok(()) }
//! ```
//!
//! A [`Client`] runs on the caller's runtime, which needs its I/O and time drivers. A [`Server`] has threads of its own,
//! each with a runtime of its own.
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

mod runtime;

pub use dso_driver::prelude::*;

pub use self::runtime::Tokio;

/// Watches DNS names. See [`dso_driver::Client`] for its methods.
pub type Client = dso_driver::Client<Tokio>;

/// A running server. See [`dso_driver::Server`] for its methods.
pub type Server = dso_driver::Server<Tokio>;

/// The settings of a server that has yet to start. See [`dso_driver::ServerBuilder`] for its methods.
pub type ServerBuilder = dso_driver::ServerBuilder<Tokio>;

/// A source that subscribes upstream. See [`dso_driver::Relay`] for its methods.
pub type Relay = dso_driver::Relay<Tokio>;

/// A source that is the Discovery Proxy of a link. See [`dso_driver::Proxy`] for its methods.
#[cfg(feature = "link")]
pub type Proxy = dso_driver::Proxy<Tokio>;

/// A connection for ordinary requests. See [`dso_driver::Connection`] for its methods.
pub type Connection = dso_driver::Connection<Tokio>;

/// The settings of zones that are stored, followed or notified. See [`dso_driver::ZonesBuilder`] for its methods.
#[cfg(feature = "zone")]
pub type ZonesBuilder = dso_driver::ZonesBuilder<Tokio>;

/// Keeps a host's services registered. See [`dso_driver::Registration`] for its methods.
#[cfg(all(feature = "link", feature = "zone"))]
pub type Registration = dso_driver::Registration<Tokio>;

/// The settings of a registration that has yet to start. See [`dso_driver::RegistrationBuilder`] for its methods.
#[cfg(all(feature = "link", feature = "zone"))]
pub type RegistrationBuilder = dso_driver::RegistrationBuilder<Tokio>;

/// Keeps a link's Multicast DNS services in a registrar's zone. See [`dso_driver::Importer`] for its methods.
#[cfg(all(feature = "link", feature = "zone"))]
pub type Importer = dso_driver::Importer<Tokio>;

/// Waits for one device to pair with. See [`dso_driver::PairingListener`] for its methods.
#[cfg(feature = "private")]
pub type PairingListener = dso_driver::PairingListener<Tokio>;

/// An attempt at pairing, whose code the user has yet to compare. See [`dso_driver::PairingAttempt`] for its methods.
#[cfg(feature = "private")]
pub type PairingAttempt = dso_driver::PairingAttempt<Tokio>;

/// Offers services to paired devices alone. See [`dso_driver::PrivateServer`] for its methods.
#[cfg(feature = "private")]
pub type PrivateServer = dso_driver::PrivateServer<Tokio>;

/// The private services of paired devices nearby. See [`dso_driver::PrivateBrowse`] for its methods.
#[cfg(feature = "private")]
pub type PrivateBrowse = dso_driver::PrivateBrowse<Tokio>;
