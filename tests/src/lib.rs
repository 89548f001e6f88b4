//! What the tests share: short ways to write messages, and a simulated network and clock.

pub mod crowd;
pub mod lan;
pub mod llq;
pub mod loopback;
pub mod registrar;
pub mod rig;
pub mod sim;
pub mod usage;
pub mod wire;
pub mod world;

use std::time::Duration;

pub const MS: Duration = Duration::from_millis(1);
pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);

/// Compiles the examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Manual;

#[cfg(doctest)]
#[doc = include_str!("../../docs/embedding.md")]
struct Embedding;

#[cfg(doctest)]
#[doc = include_str!("../../docs/relay.md")]
struct Relay;

#[cfg(doctest)]
#[doc = include_str!("../../docs/proxy.md")]
struct Proxy;

#[cfg(doctest)]
#[doc = include_str!("../../docs/register.md")]
struct Register;

#[cfg(all(doctest, feature = "private"))]
#[doc = include_str!("../../docs/private.md")]
struct Private;
