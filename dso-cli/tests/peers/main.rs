//! Tests against other people's programs, over loopback: `cargo test -p dso-cli --test peers`.
//!
//! They need BIND with its tools, `gdnsd`, `knotd`, `nsd` and `openssl`, and fail without them. One needs
//! `ip` and the right to make a user namespace.

mod bind;
mod daemons;
mod dnssec;
mod gdnsd;
mod guide;
mod named;
mod pins;
mod primaries;
mod secondaries;
#[path = "../support/mod.rs"]
mod support;
