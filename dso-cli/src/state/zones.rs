//! Each zone as a snapshot and the steps since, so that a change costs the same whatever the size of its zone.

use std::collections::BTreeMap;
use std::io;

use dso_tokio::Name;
use dso_tokio::source::{Entry, Storage, Stored};
use dso_tokio::zone::{Limits, Revision, Zone, ZoneError};

use super::blocks::{self, Blocks, Kind};
use super::{Fault, State, codec};

const BLOCK: usize = 64 << 10;
/// A new snapshot takes the place of the steps once they are this many, or as large as the old one and not small. That
/// bounds the time to start, and the space.
const MAX_STEPS: u32 = 50_000;
const SMALL: usize = 1 << 20;

/// How much is stored of a zone.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    snapshot_bytes: usize,
    step_bytes: usize,
    steps: u32,
    /// The steps at which a snapshot last failed.
    failed_at: Option<u32>,
}

impl State {
    /// The zones that are stored.
    pub(crate) fn origins(&self) -> io::Result<Vec<Name>> {
        let zones = blocks::zones(&self.database).map_err(|fault| self.explain(&fault))?;
        Ok(zones.iter().filter_map(|zone| zone.parse().ok()).collect())
    }

    fn try_load(&mut self, origin: &Name, limits: Limits, like: Option<&Zone>) -> Result<Option<Stored>, Fault> {
        let (key, mut extent) = (key(origin), Extent::default());
        let blocks = Blocks::new(&self.database, &key);
        let file = read_zone(&blocks, Kind::File, origin, limits, like)?.map(|(file, _)| file);
        let mut stored = read_zone(&blocks, Kind::Snapshot, origin, limits, like)?.map(|(zone, size)| {
            extent.snapshot_bytes = size;
            Stored::new(Revision::of(zone))
        });
        let lost = || Fault::Damaged(format!("the snapshot of {origin} is missing"));
        blocks.read(Kind::Step, |data| {
            (extent.steps, extent.step_bytes) = (extent.steps + 1, extent.step_bytes + data.len());
            stored.as_mut().ok_or_else(lost)?.revision.apply(&codec::read_step(data)?).map_err(|it| unfit(origin, &it))
        })?;
        let Some(mut stored) = stored else { return file.map_or(Ok(None), |_| Err(lost())) };
        blocks.read(Kind::Confirmed, |data| codec::read_time(data).map(|time| stored.confirmed = Some(time)))?;
        blocks.read(Kind::Lease, |data| {
            stored.pages.push(data.into());
            Ok(())
        })?;
        stored.file = file;
        self.zones.insert(origin.clone(), extent);
        Ok(Some(stored))
    }

    /// Gives the extents that hold if it succeeds.
    fn try_commit(&mut self, entries: &[Entry<'_>]) -> Result<BTreeMap<Name, Extent>, Fault> {
        let (transaction, mut extents) = (self.database.transaction()?, BTreeMap::new());
        for entry in entries {
            let origin = match entry {
                Entry::Revision(revision) => revision.zone().origin(),
                Entry::File(file) => file.origin(),
                Entry::Page(page) => &page.origin,
                Entry::Confirmed { origin, .. } => origin,
            };
            let key = key(origin);
            let blocks = Blocks::new(&transaction, &key);
            match entry {
                Entry::Revision(revision) => {
                    let extent =
                        extents.entry(origin.clone()).or_insert(self.zones.get(origin).copied().unwrap_or_default());
                    write_revision(&blocks, revision, extent)?;
                }
                Entry::File(file) => _ = write_zone(&blocks, Kind::File, file)?,
                Entry::Page(page) => blocks.write(Kind::Lease, page.number as u32, &page.data)?,
                Entry::Confirmed { unix_time, .. } => blocks.write(Kind::Confirmed, 0, &unix_time.to_be_bytes())?,
            }
        }
        transaction.commit()?;
        Ok(extents)
    }

    /// A disk that has no room for a snapshot may have room for a step. Says whether one was due that can be put off.
    fn put_off_snapshots(&mut self) -> bool {
        let due = self.zones.values_mut().filter(|extent| extent.wants_snapshot());
        due.map(|extent| extent.failed_at = Some(extent.steps)).count() > 0
    }
}

impl Storage for State {
    fn load(&mut self, origin: &Name, limits: Limits, file: Option<&Zone>) -> io::Result<Option<Stored>> {
        self.try_load(origin, limits, file).map_err(|fault| self.explain(&fault))
    }

    fn commit(&mut self, entries: &[Entry<'_>]) -> io::Result<()> {
        if self.lock.is_none() {
            return Ok(());
        }
        let mut outcome = self.try_commit(entries);
        if outcome.is_err() && self.put_off_snapshots() {
            outcome = self.try_commit(entries);
        }
        let extents = outcome.map_err(|fault| self.explain(&fault))?;
        self.zones.extend(extents);
        Ok(())
    }
}

impl Extent {
    fn wants_snapshot(&self) -> bool {
        let is_due = self.steps >= MAX_STEPS || self.step_bytes > self.snapshot_bytes.max(SMALL);
        is_due && self.failed_at.is_none_or(|failed_at| self.steps - failed_at >= MAX_STEPS / 10)
    }
}

fn write_revision(blocks: &Blocks<'_>, revision: &Revision, extent: &mut Extent) -> Result<(), Fault> {
    let steps: Vec<_> = revision.steps().map(codec::write_step).collect();
    let is_huge = steps.iter().any(|step| step.len() > extent.snapshot_bytes.clamp(SMALL, 256 * SMALL));
    if steps.is_empty() || is_huge || extent.wants_snapshot() {
        blocks.clear(Kind::Step)?;
        *extent = Extent { snapshot_bytes: write_zone(blocks, Kind::Snapshot, revision.zone())?, ..Extent::default() };
        return Ok(());
    }
    for step in steps {
        blocks.write(Kind::Step, extent.steps, &step)?;
        (extent.steps, extent.step_bytes) = (extent.steps + 1, extent.step_bytes + step.len());
    }
    Ok(())
}

/// An empty block marks the end. Returns the size.
fn write_zone(blocks: &Blocks<'_>, kind: Kind, zone: &Zone) -> Result<usize, Fault> {
    blocks.clear(kind)?;
    let (mut records, mut block, mut size) = (zone.records(), Vec::new(), 0);
    for number in 0.. {
        block.clear();
        while block.len() < BLOCK
            && let Some(record) = records.next()
        {
            record.write_uncompressed(&mut block);
        }
        blocks.write(kind, number, &block)?;
        size += block.len();
        if block.is_empty() {
            break;
        }
    }
    Ok(size)
}

/// With its size. It shares what it can with `like`, and only one block is in memory at a time.
fn read_zone(
    blocks: &Blocks<'_>,
    kind: Kind,
    origin: &Name,
    limits: Limits,
    like: Option<&Zone>,
) -> Result<Option<(Zone, usize)>, Fault> {
    if blocks.get(kind, 0)?.is_none() {
        return Ok(None);
    }
    let (mut size, mut fault) = (0, None);
    let read = |number| {
        let data =
            blocks.get(kind, number)?.ok_or_else(|| Fault::Damaged(format!("the end of {origin} is missing")))?;
        size += data.len();
        codec::read_records(&data).collect::<Result<Vec<_>, _>>()
    };
    let parts = (0..).map(read).map_while(|part| part.map_err(|it| fault = Some(it)).ok());
    let records = parts.take_while(|part| !part.is_empty()).flatten();
    let zone = match like {
        Some(like) => like.with_only(records),
        None => Zone::new(origin.clone(), records, limits),
    };
    Ok(Some((fault.map_or(zone.map_err(|error| unfit(origin, &error)), Err)?, size)))
}

fn unfit(origin: &Name, error: &ZoneError) -> Fault {
    let text = format!("in {origin:#}, {error}");
    if let ZoneError::TooLarge(_) = error { Fault::TooLarge(text) } else { Fault::Damaged(text) }
}

fn key(origin: &Name) -> String {
    origin.to_lowercase().to_string()
}
