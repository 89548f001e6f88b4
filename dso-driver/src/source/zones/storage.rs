//! Keeping zones across restarts.

use std::io;

use dso_core::Name;
use dso_zone::registrar::Page;
use dso_zone::{Limits, Revision, Zone};

/// Where [`Zones`](super::Zones) keep what they must not forget. Its methods may block.
///
/// Loading and the first commits run within `ZonesBuilder::start`, so call that where blocking is allowed. Later commits
/// have a thread to themselves.
pub trait Storage: Send + 'static {
    /// What is kept of a zone, if anything. It is called once for each, at the start.
    ///
    /// If the zone has a `file`, what is kept is probably much like that, and [`Zone::with_only`] lets the two share.
    fn load(&mut self, origin: &Name, limits: Limits, file: Option<&Zone>) -> io::Result<Option<Stored>>;

    /// Keeps all of `entries`, in order, or none of them. Once it has succeeded, they must survive a loss of power.
    fn commit(&mut self, entries: &[Entry<'_>]) -> io::Result<()>;
}

/// Something for a [`Storage`] to keep.
#[derive(Clone, Copy, Debug)]
pub enum Entry<'a> {
    /// A zone's next version. Its steps lead from the one that was last kept. With no steps, keep the zone whole.
    Revision(&'a Revision),
    /// What a zone's file now holds, so that its next edit can be told apart from the updates.
    File(&'a Zone),
    /// Part of who has which records of a zone, and until when. It replaces the zone's page with the same number.
    Page(&'a Page),
    /// A primary has said that a zone which is followed is current.
    Confirmed {
        /// The zone.
        origin: &'a Name,
        /// When, in seconds.
        unix_time: u64,
    },
}

/// What a [`Storage`] has of one zone.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stored {
    /// Its last version, with as many of the latest steps as are to be offered to IXFR.
    pub revision: Revision,
    /// The last [`Entry::File`].
    pub file: Option<Zone>,
    /// The time of the last [`Entry::Confirmed`].
    pub confirmed: Option<u64>,
    /// The data of each [`Entry::Page`], by its number.
    pub pages: Vec<Vec<u8>>,
}

impl Stored {
    /// A zone of which nothing else is kept.
    pub fn new(revision: Revision) -> Self {
        Self { revision, file: None, confirmed: None, pages: Vec::new() }
    }
}
