//! The containers that the machines share.

mod arena;
pub(crate) mod deadlines;
pub(crate) mod keyed;
mod small_map;

pub(crate) use arena::{Arena, Key};
pub(crate) use deadlines::{Deadlines, earliest};
pub(crate) use keyed::{KeyedHasher, KeyedMap, Random};
pub(crate) use small_map::SmallMap;
