//! Tests against other people's programs, over loopback: `cargo test -p dso-cli --test peers`.
//!
//! They need `named`, `nsupdate` and `dig` (Debian: `bind9`, `bind9-dnsutils`) and `gdnsd`, and fail without them.

mod bind;
mod gdnsd;
mod named;
#[path = "../support/mod.rs"]
mod support;
