//! Which zones to follow, and from where.

use std::time::Duration;

use dso_core::Name;

use super::Primary;
use crate::{Key, Limits, Zone};

/// A zone to be a secondary for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Follow {
    /// Its origin.
    pub origin: Name,
    /// Its primaries. The one with the highest serial is used, and of equals the first.
    pub primaries: Vec<Primary>,
    /// The key that requests are signed with, and that responses must be signed with.
    pub key: Option<Key>,
    /// How large it may be.
    pub limits: Limits,
    /// Whether it needs connections of its own, as it does if its primaries are trusted for this zone alone.
    pub is_apart: bool,
    /// The copy that an earlier run has left, and how long ago a primary last confirmed it.
    pub stored: Option<(Zone, Duration)>,
}

impl Follow {
    /// The zone `origin` from these primaries, with no key.
    pub fn new(origin: Name, primaries: impl IntoIterator<Item = Primary>) -> Self {
        let (key, limits, is_apart, stored) = Default::default();
        Self { origin, primaries: primaries.into_iter().collect(), key, limits, is_apart, stored }
    }
}
