//! Setting zones up.

use std::collections::{BTreeMap, BTreeSet};
use std::marker::PhantomData;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, thread};

use dso_core::Name;
use dso_core::client::{Config, DsPins};
use dso_zone::registrar::{self, Registrar};
use dso_zone::secondary::{Follow, Primary, Secondary};
use dso_zone::{Access, Catalog, Limits, Revision, Zone, notifier::Notifier};

use super::lobby::{self, Links};
use super::peers::Peers;
use super::writer::Writer;
use super::{Entry, Handle, Shared, Storage, Stored, Zones, ZonesError, unix_time};
use crate::io::{devices, neighbours, now};
use crate::runtime::Runtime;
use crate::seed;
use crate::tls::Trust;

/// The settings of [`Zones`] that are stored, take registrations, are followed from primaries, or have secondaries.
#[must_use]
pub struct ZonesBuilder<R> {
    access: Access,
    files: Vec<Zone>,
    follows: Vec<Follow>,
    secondaries: BTreeMap<Name, BTreeSet<SocketAddr>>,
    registrar: registrar::Config,
    trust: Trust,
    lookups: Config,
    storage: Option<Box<dyn Storage>>,
    runtime: PhantomData<fn() -> R>,
}

/// A zone that has a file, as it was left.
struct Own {
    live: Revision,
    /// What its file held when it was last taken over.
    file: Zone,
    pages: Vec<Vec<u8>>,
}

impl<R: Runtime> ZonesBuilder<R> {
    /// No zones yet, with these keys and rules.
    pub fn new(access: Access) -> Self {
        let (files, follows, secondaries, registrar, trust, lookups, storage, runtime) = Default::default();
        Self { access, files, follows, secondaries, registrar, trust, lookups, storage, runtime }
    }

    /// Is the primary of this zone, as its file has it. Stored updates are laid over it.
    pub fn zone(mut self, zone: Zone) -> Self {
        self.files.push(zone);
        self
    }

    /// Is a secondary for a zone.
    pub fn follow(mut self, follow: Follow) -> Self {
        self.follows.push(follow);
        self
    }

    /// Sends NOTIFY to `secondary` after each change to the zone `origin`.
    pub fn notify(mut self, origin: Name, secondary: SocketAddr) -> Self {
        self.secondaries.entry(origin).or_default().insert(secondary);
        self
    }

    /// Lets hosts register their services in the zones that `config` names. It also bounds the leases of updates.
    pub fn registrar(self, config: registrar::Config) -> Self {
        Self { registrar: config, ..self }
    }

    /// Looks up primaries as a client with `lookups` would, and over TLS authenticates them by `trust`. By default both
    /// are the system's. With a trust in DS records, each zone has connections of its own.
    pub fn reach(self, lookups: Config, trust: Trust) -> Self {
        Self { lookups, trust, ..self }
    }

    /// Keeps each change here before anyone hears of it. Without a storage, all is forgotten at exit.
    pub fn storage(self, storage: impl Storage) -> Self {
        Self { storage: Some(Box::new(storage)), ..self }
    }

    /// Reads the storage, which may take a while, and starts following.
    pub fn start(mut self) -> Result<Zones, ZonesError> {
        // Nothing is stored unless the zones and the rules fit together.
        let mut catalog = Catalog::new(self.files.clone(), self.access.clone())?;
        self.follows.iter().try_for_each(|follow| catalog.follow(follow.origin.clone()))?;
        catalog.set_registrar(self.registrar.clone())?;
        let has_registrar = !self.registrar.zones.is_empty();
        if has_registrar && self.registrar.check_neighbours {
            neighbours::table()?;
        }
        self.follows.iter_mut().try_for_each(|follow| apply_pins(follow, self.trust.ds_pins()))?;

        let (mut secondary, has_peers) = (Secondary::new(now(), unix_time(), seed()?), !self.follows.is_empty());
        for follow in std::mem::take(&mut self.follows) {
            self.start_following(follow, &mut catalog, &mut secondary)?;
        }
        let (mut files, mut kept) = (BTreeMap::new(), Vec::new());
        for latest in std::mem::take(&mut self.files) {
            let Own { live, file, pages } = self.restore(&latest)?;
            catalog.commit(live);
            kept.push((file, latest, pages));
        }
        let mut registrar = Registrar::new(&catalog);
        for (earlier, latest, pages) in kept {
            registrar.restore(latest.origin(), pages)?;
            files.insert(latest.origin().clone(), self.catch_up(earlier, latest, &mut registrar, &mut catalog)?);
        }
        if has_registrar {
            let interfaces = lobby::interfaces(devices()?);
            registrar.set_interfaces(&interfaces);
            catalog.set_interfaces(interfaces);
        }
        // What has expired since the last run goes before the first query. If that cannot be stored, the timer tries again.
        registrar.handle_timeout(unix_time());
        self.commit(&mut registrar, &mut catalog, None).unwrap_or_else(|error| tracing::error!("{error}"));

        let deadline = registrar.deadline();
        let shared = Shared::new(registrar, catalog, self.secondaries);
        let mut handle = Handle { shared: shared.clone(), files: Mutex::new(files), writer: None };
        handle.writer = self.storage.map(|storage| Writer::start(&shared, storage)).transpose()?;
        shared.timer.set(deadline);
        if has_registrar {
            let run = {
                let task = Links::<R>::run(shared.clone());
                || R::block_on(task).unwrap_or_else(|error| tracing::error!("cannot follow the interfaces: {error}"))
            };
            thread::Builder::new().name("dso-links".into()).spawn(run)?;
        }
        if has_peers || !shared.secondaries.is_empty() {
            shared.peers.open();
            let task = Peers::<R>::run(shared, secondary, Notifier::new(seed()?), self.trust, self.lookups);
            let run =
                || R::block_on(task).unwrap_or_else(|error| tracing::error!("cannot reach other servers: {error}"));
            thread::Builder::new().name("dso-peers".into()).spawn(run)?;
        }
        Ok(Zones { handle: Arc::new(handle) })
    }

    fn start_following(
        &mut self,
        mut follow: Follow,
        catalog: &mut Catalog,
        secondary: &mut Secondary,
    ) -> Result<(), ZonesError> {
        let origin = follow.origin.clone();
        if let Some(Stored { revision, file, confirmed, .. }) = self.load(&origin, follow.limits, None)? {
            if file.is_some() {
                return Err(ZonesError::WasPrimary(origin));
            }
            let age = Duration::from_secs(unix_time().saturating_sub(confirmed.unwrap_or_default()));
            follow.stored = Some((revision.zone().clone(), age));
            catalog.commit(revision);
        } else if let Some((zone, _)) = &follow.stored {
            let revision = Revision::of(zone.clone());
            self.store(&[Entry::Revision(&revision)])?;
            catalog.commit(revision);
        }
        if secondary.follow(now(), follow) {
            tracing::warn!("the stored copy of {origin:#} has expired, and is not served until a primary confirms it");
            catalog.set_expired(&origin, true);
        }
        Ok(())
    }

    fn restore(&mut self, file: &Zone) -> Result<Own, ZonesError> {
        let origin = file.origin();
        let stored = self.load(origin, file.limits(), Some(file))?;
        if let Some(Stored { revision, file: None, .. }) = &stored {
            let serial = revision.zone().serial();
            tracing::warn!("the file of {origin:#} replaces the copy that was followed, which had the serial {serial}");
        }
        if let Some(Stored { revision: live, file: Some(file), pages, .. }) = stored {
            return Ok(Own { live, file, pages });
        }
        let live = Revision::of(file.clone());
        self.store(&[Entry::Revision(&live), Entry::File(file)])?;
        Ok(Own { live, file: file.clone(), pages: Vec::new() })
    }

    /// Takes over what was done to a file while the server was stopped, and gives the content that then counts.
    fn catch_up(
        &mut self,
        earlier: Zone,
        file: Zone,
        registrar: &mut Registrar,
        catalog: &mut Catalog,
    ) -> Result<Zone, ZonesError> {
        let illegal = |error| ZonesError::Edit { origin: file.origin().clone(), error };
        let mut edits = Revision::of(earlier.clone());
        if self.storage.is_some() {
            edits.replace(&file).map_err(illegal)?;
        }
        if edits.steps().len() == 0 {
            return Ok(file);
        }
        match registrar.edit(&edits).map_err(illegal) {
            Ok(_) => self.commit(registrar, catalog, Some(&file)).map(|()| file),
            // The server must run for an UPDATE to clear the way.
            Err(error) => {
                tracing::error!("{error}");
                Ok(earlier)
            }
        }
    }

    fn commit(
        &mut self,
        registrar: &mut Registrar,
        catalog: &mut Catalog,
        file: Option<&Zone>,
    ) -> Result<(), ZonesError> {
        let pages = Vec::from_iter(registrar.pages());
        let changes = registrar.revisions().map(Entry::Revision).chain(pages.iter().map(Entry::Page));
        let entries = Vec::from_iter(changes.chain(file.map(Entry::File)));
        let stored = if entries.is_empty() { Ok(()) } else { self.store(&entries) };
        stored.inspect_err(|_| registrar.roll_back())?;
        registrar.commit().into_iter().for_each(|revision| _ = catalog.commit(revision));
        Ok(())
    }

    fn load(&mut self, origin: &Name, limits: Limits, file: Option<&Zone>) -> Result<Option<Stored>, ZonesError> {
        let stored = self.storage.as_mut().map_or(Ok(None), |storage| storage.load(origin, limits, file));
        stored.map_err(ZonesError::Storage)
    }

    fn store(&mut self, entries: &[Entry<'_>]) -> Result<(), ZonesError> {
        self.storage.as_mut().map_or(Ok(()), |storage| storage.commit(entries)).map_err(ZonesError::Storage)
    }
}

/// A pin holds for one zone, so a connection that passed by it can serve no other.
fn apply_pins(follow: &mut Follow, pins: &DsPins) -> Result<(), ZonesError> {
    let has_tls = follow.primaries.iter().any(|primary| matches!(primary, Primary::Tls(_)));
    if has_tls && matches!(pins, DsPins::Given(_)) && pins.zone_of(&follow.origin) != Some(&follow.origin) {
        return Err(ZonesError::NoPin(follow.origin.clone()));
    }
    follow.is_apart |= has_tls && *pins != DsPins::Off;
    Ok(())
}

impl<R> fmt::Debug for ZonesBuilder<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ZonesBuilder")
            .field("zones", &self.files)
            .field("follows", &self.follows)
            .finish_non_exhaustive()
    }
}
