//! The server's side of service registration (RFC 9665), and of leases on updates (RFC 9664).
//!
//! A [`Catalog`] that has a [`Config`] checks each registration as it reads it: the sender, the shape and the
//! signature. What passes comes out as a [`PendingRegistration`]. The [`Registrar`] then decides whose the names are,
//! and works out the change.
//!
//! ```
//! use dso_zone::registrar::{Config, Registrar};
//! use dso_zone::{Access, Catalog, Caller, Handling, ZoneFile};
//!
//! /// A host that stores nothing commits after each request, and at each deadline.
//! fn serve(catalog: &mut Catalog, registrar: &mut Registrar, wire: &[u8], client: &Caller<'_>, now: u64) -> Option<Vec<u8>> {
//!     let reply = match catalog.handle(wire, client, now) {
//!         Handling::Register(registration) => registrar.register(&registration, now),
//!         Handling::Update(update) => registrar.update(&update, now),
//!         _ => catalog.answer(wire, client, now),
//!     };
//!     registrar.handle_timeout(now);
//!     registrar.commit().into_iter().for_each(|revision| _ = catalog.commit(revision));
//!     reply.response
//! }
//!
//! let file = "@ 60 SOA ns hostmaster 1 2h 15m 2w 5m\n@ 60 NS ns\nns 60 A 192.0.2.53";
//! let zone = ZoneFile::new("example.com.zone").load(|_| Ok(file.into()))?.zone;
//! let mut config = Config::default();
//! config.zones.push(zone.origin().clone());
//! let mut catalog = Catalog::new([zone], Access::default())?;
//! catalog.set_registrar(config)?;
//! let registrar = Registrar::new(&catalog);
//! assert_eq!((registrar.hosts(), registrar.deadline()), (0, None));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod book;
mod holding;
mod hosts;
mod imports;
mod ledger;
mod signposts;
mod updates;

use std::collections::{BTreeMap, BTreeSet};

use dso_core::server::Ports;
use dso_core::{Interface, Name, Record, Subnet};

use self::book::Book;
use self::ledger::Ledger;
pub use crate::admission::{Config, Flaw, Limits};
pub use crate::catalog::{PendingRegistration, Unconfirmed};
use crate::srp::Lease;
use crate::{Catalog, PendingUpdate, Reply, Revision, ZoneError};

/// Knows who has which records in the zones that a catalog is the primary of, and until when.
///
/// Every change to those zones must go through it. Changes gather until [`commit`](Self::commit) or
/// [`roll_back`](Self::roll_back), so that their [`revisions`](Self::revisions) and [`pages`](Self::pages) can be
/// stored first. A reply holds only after the commit. Times are Unix times in seconds, since they outlast the process.
#[derive(Debug)]
pub struct Registrar {
    config: Config,
    books: Vec<Book>,
    by_origin: BTreeMap<Name, usize>,
    /// The books that have holdings, or wait for something. The others cost no time.
    active: BTreeSet<usize>,
    ports: Option<Ports>,
    subnets: Vec<Subnet>,
}

/// One numbered part of what a registrar must remember of a zone. It takes the place of the page with the same number.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page {
    /// The zone.
    pub origin: Name,
    /// The pages of a zone are numbered from 0, with no gap.
    pub number: usize,
    /// Its content, which may be empty.
    pub data: Vec<u8>,
}

/// Bytes that no registrar gave as a [`Page`] of this zone.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("page {number} of the leases in {origin} is malformed")]
pub struct PageError {
    origin: Name,
    number: usize,
}

/// Setting up.
impl Registrar {
    /// Takes over the catalog's own zones as they are now, and its [settings](Catalog::set_registrar).
    pub fn new(catalog: &Catalog) -> Self {
        let books = Vec::from_iter(catalog.own_zones().cloned().map(Book::new));
        let by_origin = books.iter().enumerate().map(|(at, book)| (book.zone().origin().clone(), at)).collect();
        let (active, ports, subnets) = Default::default();
        Self { config: catalog.registrar().clone(), books, by_origin, active, ports, subnets }
    }

    /// Takes back the pages that were stored with a zone, in their order. Call it before anything else.
    pub fn restore(&mut self, origin: &Name, pages: Vec<Vec<u8>>) -> Result<(), PageError> {
        if let Some(book) = self.book(origin) {
            let malformed = |number| PageError { origin: origin.clone(), number };
            (book.ledger, book.is_unsettled) = (Ledger::restore(origin, pages).map_err(malformed)?, true);
        }
        Ok(())
    }

    /// Says where the server listens. From then on it publishes the records by which hosts find it.
    pub fn set_ports(&mut self, ports: Ports) {
        self.ports = Some(ports);
        self.place_signposts();
    }

    /// Says which links the machine is on, so that their hosts can find it under their subnets' reverse names.
    pub fn set_interfaces(&mut self, interfaces: &[Interface]) {
        self.subnets = interfaces.iter().flat_map(|interface| &interface.addresses).copied().collect();
        self.place_signposts();
    }
}

/// Changing.
impl Registrar {
    /// Carries out a registration, unless one of its names is taken or a limit is reached.
    pub fn register(&mut self, registration: &PendingRegistration, unix_time: u64) -> Reply {
        let PendingRegistration { origin, instructions, sender, request, .. } = registration;
        let Some(&at) = self.by_origin.get(origin) else { return registration.fail() };
        self.activate(at).expire(unix_time);
        match self.enter(at, instructions, *sender, unix_time) {
            Ok(lease) => request.succeed(Some(lease)),
            Err(denial) => request.deny(denial),
        }
    }

    /// Carries out an ordinary UPDATE, with its lease if it has one. It cannot change what a host has registered.
    pub fn update(&mut self, update: &PendingUpdate, unix_time: u64) -> Reply {
        let request = &update.request;
        let lease = request.message.edns.as_ref().and_then(Lease::of).map(|asked| self.config.grant(asked));
        let Some(book) = self.book(update.origin()) else { return update.fail() };
        book.expire(unix_time);
        match update.plan(book.zone()).map(|diff| book.update(&request.message, diff, lease, unix_time)) {
            Ok(Ok(())) => request.succeed(lease),
            Ok(Err(denial)) => request.deny(denial),
            Err(reply) => reply,
        }
    }

    /// As [`Revision::merge`], and says whether the zone has changed. Whoever has a name loses it if the file gets it.
    pub fn edit(&mut self, file: &Revision) -> Result<bool, ZoneError> {
        let origin = file.zone().origin();
        let has_changed = self.book(origin).ok_or_else(|| ZoneError::OtherOrigin(origin.clone()))?.edit(file)?;
        // The server's name may be the SOA record's.
        if self.config.zones.contains(origin) {
            self.place_signposts();
        }
        Ok(has_changed)
    }

    /// Makes `records` all that `link` offers for a zone that takes registrations, from the next
    /// [`handle_timeout`](Self::handle_timeout) on.
    ///
    /// They are the addresses of hosts, and the SRV, TXT and PTR records of their services, with the zone's names. What
    /// could not be registered is left out, and so is a host or an instance for as long as its name is taken.
    pub fn set_imported(&mut self, origin: &Name, link: &str, records: Vec<Record>) {
        if let Some(&at) = self.by_origin.get(origin).filter(|_| self.config.zones.contains(origin)) {
            self.active.insert(at);
            self.books[at].set_imported(link, records, &self.config);
        }
    }

    /// Removes what has expired, and brings the imports and the registrar's own records up to date.
    pub fn handle_timeout(&mut self, unix_time: u64) {
        for &at in &self.active {
            let book = &mut self.books[at];
            book.expire(unix_time);
            if book.is_unsettled {
                book.settle_signposts();
                book.settle_imports();
                book.is_unsettled = false;
            }
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). Any other call may make that be at once.
    pub fn deadline(&self) -> Option<u64> {
        self.active().filter_map(|book| if book.is_unsettled { Some(0) } else { book.ledger.deadline() }).min()
    }

    /// The hosts that hold a name, in all zones.
    pub fn hosts(&self) -> usize {
        self.active().map(|book| book.ledger.hosts()).sum()
    }
}

/// Storing.
impl Registrar {
    /// The zones that have changed since the last commit.
    pub fn revisions(&self) -> impl Iterator<Item = &Revision> {
        self.active().map(|book| &book.revision).filter(|revision| revision.steps().len() > 0)
    }

    /// The pages that have changed since the last commit. They and the revisions must be stored all or none.
    pub fn pages(&self) -> impl Iterator<Item = Page> {
        self.active().flat_map(|book| {
            book.ledger.pages().map(|(number, data)| Page { origin: book.zone().origin().clone(), number, data })
        })
    }

    /// Makes the changes final, and gives the revisions for [`Catalog::commit`].
    #[must_use]
    pub fn commit(&mut self) -> Vec<Revision> {
        let revisions = self.active.iter().map(|&at| self.books[at].commit());
        let revisions = revisions.filter(|revision| revision.steps().len() > 0).collect();
        self.active.retain(|&at| self.books[at].is_unsettled || !self.books[at].ledger.is_empty());
        revisions
    }

    /// Undoes the changes since the last commit. Those that no request asked for are due again at once.
    pub fn roll_back(&mut self) {
        self.active.iter().for_each(|&at| self.books[at].roll_back());
    }

    fn active(&self) -> impl Iterator<Item = &Book> {
        self.active.iter().map(|&at| &self.books[at])
    }

    fn activate(&mut self, at: usize) -> &mut Book {
        self.active.insert(at);
        &mut self.books[at]
    }

    fn book(&mut self, origin: &Name) -> Option<&mut Book> {
        self.by_origin.get(origin).copied().map(|at| self.activate(at))
    }

    /// The book whose origin is `name` or its nearest ancestor.
    fn enclosing(&self, name: &Name) -> Option<usize> {
        std::iter::successors(Some(name.clone()), Name::parent).find_map(|name| self.by_origin.get(&name).copied())
    }
}
