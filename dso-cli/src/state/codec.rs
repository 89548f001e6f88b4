//! Records and steps as bytes: the wire format of RFC 1035, with no compression.

use dso_tokio::dso_core::wire::{Reader, WireError};
use dso_tokio::{Change, Record};

use super::Fault;

pub(super) fn read_records(bytes: &[u8]) -> impl Iterator<Item = Result<Record, Fault>> {
    let mut reader = Reader::new(bytes);
    std::iter::from_fn(move || (reader.remaining() > 0).then(|| reader.record().map_err(damaged)))
}

/// The number of removed records, then those, then the added ones.
pub(super) fn write_step(step: &Change) -> Vec<u8> {
    let mut bytes = Vec::from((step.removed.len() as u32).to_be_bytes());
    step.removed.iter().chain(&step.added).for_each(|record| record.write_uncompressed(&mut bytes));
    bytes
}

pub(super) fn read_step(bytes: &[u8]) -> Result<Change, Fault> {
    let count = Reader::new(bytes).u32().map_err(damaged)?;
    let mut records = read_records(&bytes[4..]);
    let removed: Vec<_> = records.by_ref().take(count as usize).collect::<Result<_, _>>()?;
    Ok(Change::new().removing(removed).adding(records.collect::<Result<Vec<_>, _>>()?))
}

pub(super) fn read_time(bytes: &[u8]) -> Result<u64, Fault> {
    Reader::new(bytes).u64().map_err(damaged)
}

fn damaged(error: WireError) -> Fault {
    Fault::Damaged(format!("a block is malformed: {error}"))
}
