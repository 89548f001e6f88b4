//! Device pairing (draft-ietf-dnssd-pairing-05): two devices agree on a secret, and their users confirm it by comparing
//! seven digits.
//!
//! The host makes a TLS connection on which neither side is authenticated, and exports the [`Secret`] from it. An
//! [`Exchange`] on each side then runs over that connection:
//!
//! ```
//! use dso_core::Time;
//! use dso_link::pairing::{Exchange, Hash, Secret};
//!
//! fn carry(from: &mut Exchange, to: &mut Exchange) {
//!     from.poll_transmit().into_iter().for_each(|bytes| to.handle_input(Time::ZERO, &bytes));
//! }
//!
//! // A real program takes the secret from TLS, and each seed from the system's random numbers.
//! let secret = Secret::new(&[7; 32]);
//! let mut phone = Exchange::client(Time::ZERO, secret.clone(), Hash::Sha256, [1; 32]);
//! let mut laptop = Exchange::server(Time::ZERO, secret, Hash::Sha256, [2; 32]);
//! while laptop.code().is_none() {
//!     carry(&mut phone, &mut laptop);
//!     carry(&mut laptop, &mut phone);
//! }
//! assert_eq!(phone.code(), laptop.code());
//!
//! phone.agree("phone")?;
//! laptop.agree("laptop")?;
//! carry(&mut laptop, &mut phone);
//! assert_eq!(phone.outcome().unwrap()?.name, "laptop");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod exchange;
mod message;
mod pairings;
mod secret;

pub use self::exchange::{Code, Error, Exchange};
pub use self::message::Hash;
pub use self::pairings::{Pairing, Pairings};
pub use self::secret::Secret;

/// The type of service under which a device waits to be paired (section 2.1).
pub const SERVICE: &str = "_pairing._tcp";

/// The label with which the secret is exported from TLS (section 2.2). The context is present, and empty.
pub const EXPORTER_LABEL: &str = "PAIRING SECRET";

/// The most bytes in a device's name.
pub const MAX_NAME: usize = u8::MAX as usize;
