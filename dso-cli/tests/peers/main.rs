//! Tests against other people's programs, over loopback and on links of their own: `cargo test -p dso-cli --test peers`.
//!
//! They need BIND with its tools, `gdnsd`, `knotd`, `nsd`, `openssl`, `avahi-daemon` and Debian's python-zeroconf, and
//! fail without them. Those on a link need `ip` and the right to make a user namespace.

mod bind;
mod daemons;
mod devices;
mod dnssec;
mod gdnsd;
mod guide;
mod named;
mod network;
mod pins;
mod primaries;
#[cfg(feature = "private")]
mod private;
mod proxy;
mod register;
mod registrar;
mod secondaries;
#[path = "../support/mod.rs"]
mod support;
