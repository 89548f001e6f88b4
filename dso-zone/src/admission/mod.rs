//! What a registration must be, whatever a zone holds. A catalog checks that, and a registrar relies on it.

mod config;
mod flaw;
mod instructions;
mod names;
mod signature;

pub use self::config::{Config, Limits};
pub use self::flaw::Flaw;
pub(crate) use self::instructions::{Instructions, is_same_key};
pub(crate) use self::names::{Role, is_usable, may_list};
pub(crate) use self::signature::is_sig0;
