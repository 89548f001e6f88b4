//! What the fuzz targets share: choices that are read from the input, and hosts that check all that passes them.

pub mod check;
pub mod client;
pub mod clock;
pub mod messages;
pub mod script;
pub mod server;
