//! Tests against other people's programs, over loopback: `cargo test -p dso-cli --test peers`.
//!
//! They need `nsupdate` and `dig` (Debian: `bind9-dnsutils`) and `gdnsd`, and fail without them.

mod bind;
mod gdnsd;
#[path = "../support/mod.rs"]
mod support;
