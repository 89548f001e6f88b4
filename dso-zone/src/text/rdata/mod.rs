//! RDATA as text, in both directions.

mod fields;
mod loc;
mod parse;
mod print;
mod scanner;
mod svcb;

pub(crate) use fields::is_well_formed;
pub(super) use parse::parse;
pub(super) use print::{print, print_name};
