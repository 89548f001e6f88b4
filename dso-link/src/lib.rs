//! The local link, as state machines that do no I/O. A program on tokio or async-std wants the feature `link` of
//! `dso-tokio` or `dso-async-std`.
//!
//! | Machine | What it does |
//! |---|---|
//! | [`Mdns`] | Asks and answers with Multicast DNS (RFC 6762), on any number of interfaces. |
//! | [`Proxy`] | Makes an engine the source of a server, as a Discovery Proxy (RFC 8766). |
//! | [`Importer`] | Gathers all the services of a link, as records for a zone. |
//! | [`LocalNames`] | Lets a client watch names under `local.` through an engine. |
//! | `pairing::Exchange` | Has two users confirm their devices' shared secret. It needs the feature `private`, as the next two do. |
//! | `private::Publisher` | Offers services to paired devices alone. |
//! | `private::Finder` | Finds the services that paired devices offer. |
//!
//! Only the engine needs a host with sockets. Here one engine finds what another offers, with none between them:
//!
//! ```
//! use dso_core::browse::Offer;
//! use dso_core::{Interface, Question, Time, Type};
//! use dso_link::mdns::{Advert, Arrival};
//! use dso_link::Mdns;
//!
//! // A real program takes each seed from the system's random numbers.
//! let (mut printer, mut laptop) = (Mdns::new(Default::default(), [1; 32]), Mdns::new(Default::default(), [2; 32]));
//! printer.handle_interfaces(Time::ZERO, [Interface::new(1, "eth0", ["192.0.2.7/24".parse()?])]);
//! laptop.handle_interfaces(Time::ZERO, [Interface::new(1, "eth0", ["192.0.2.8/24".parse()?])]);
//! printer.advertise(Time::ZERO, Advert::new("p1".parse()?).with_offer(Offer::new("Lab", "_ipp._tcp", 631)?));
//!
//! while let Some(now) = printer.deadline() {
//!     printer.handle_timeout(now);
//!     while let Some(datagram) = printer.poll_transmit() {
//!         laptop.handle_datagram(now, Arrival::multicast(1, "192.0.2.7:5353".parse()?), &datagram.bytes);
//!     }
//! }
//! let found = laptop.records(&Question::new("_ipp._tcp.local".parse()?, Type::PTR)).next().unwrap();
//! assert_eq!(found.as_ptr(), Some("Lab._ipp._tcp.local".parse()?));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod import;
mod local;
pub mod mdns;
mod nsec;
#[cfg(feature = "private")]
pub mod pairing;
#[cfg(feature = "private")]
pub mod private;
pub mod proxy;
mod reach;

pub use import::Importer;
pub use local::LocalNames;
pub use mdns::Mdns;
pub use proxy::Proxy;
