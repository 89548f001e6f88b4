//! The database's one table: numbered blocks of bytes, each with a checksum, since SQLite checks no content.

use rusqlite::{Connection, OptionalExtension, Row, params};

use super::Fault;

/// It has row IDs, because a search of a table without them reads the whole of each large block that it passes.
pub(super) const SCHEMA: &str = "CREATE TABLE blocks (
    zone TEXT NOT NULL, kind TEXT NOT NULL, number INTEGER NOT NULL, checksum INTEGER NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (zone, kind, number)
) STRICT";

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Snapshot,
    Step,
    File,
    Confirmed,
    Lease,
    Identity,
}

/// The blocks of one zone, or with no zone those of the server.
pub(super) struct Blocks<'a> {
    database: &'a Connection,
    zone: &'a str,
}

impl<'a> Blocks<'a> {
    pub(super) fn new(database: &'a Connection, zone: &'a str) -> Self {
        Self { database, zone }
    }

    pub(super) fn read(&self, kind: Kind, mut take: impl FnMut(&[u8]) -> Result<(), Fault>) -> Result<(), Fault> {
        let sql = "SELECT data FROM blocks WHERE zone = ?1 AND kind = ?2 ORDER BY number";
        let mut statement = self.database.prepare_cached(sql)?;
        let mut rows = statement.query([self.zone, kind.name()])?;
        while let Some(row) = rows.next()? {
            take(blob(row, 0)?)?;
        }
        Ok(())
    }

    pub(super) fn get(&self, kind: Kind, number: u32) -> Result<Option<Vec<u8>>, Fault> {
        let sql = "SELECT data FROM blocks WHERE zone = ?1 AND kind = ?2 AND number = ?3";
        let mut statement = self.database.prepare_cached(sql)?;
        Ok(statement.query_row(params![self.zone, kind.name(), number], |row| row.get(0)).optional()?)
    }

    pub(super) fn write(&self, kind: Kind, number: u32, data: &[u8]) -> Result<(), Fault> {
        let mut statement =
            self.database.prepare_cached("INSERT OR REPLACE INTO blocks VALUES (?1, ?2, ?3, ?4, ?5)")?;
        statement.execute(params![
            self.zone,
            kind.name(),
            number,
            checksum(self.zone, kind.name(), number, data),
            data
        ])?;
        Ok(())
    }

    pub(super) fn clear(&self, kind: Kind) -> Result<(), Fault> {
        self.database
            .prepare_cached("DELETE FROM blocks WHERE zone = ?1 AND kind = ?2")?
            .execute([self.zone, kind.name()])?;
        Ok(())
    }
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Snapshot => "snapshot",
            Self::Step => "step",
            Self::File => "file",
            Self::Confirmed => "confirmed",
            Self::Lease => "lease",
            Self::Identity => "identity",
        }
    }
}

pub(super) fn zones(database: &Connection) -> Result<Vec<String>, Fault> {
    let mut statement = database.prepare("SELECT zone FROM blocks WHERE kind = ?1 AND number = 0 ORDER BY zone")?;
    Ok(statement.query_map([Kind::Snapshot.name()], |row| row.get(0))?.collect::<Result<_, _>>()?)
}

/// Checks that each block is as it was written, and that none is missing before it.
pub(super) fn verify(database: &Connection) -> Result<(), Fault> {
    let mut statement = database.prepare("SELECT zone, kind, number, checksum, data FROM blocks ORDER BY 1, 2, 3")?;
    let (mut rows, mut next) = (statement.query([])?, None);
    while let Some(row) = rows.next()? {
        let (zone, kind, number): (String, String, u32) = (row.get(0)?, row.get(1)?, row.get(2)?);
        let block = format!("block {number} of the kind {kind} in the zone {zone:?}");
        if row.get::<_, u32>(3)? != checksum(&zone, &kind, number, blob(row, 4)?) {
            return Err(Fault::Damaged(format!("{block} does not match its checksum")));
        }
        if number > 0 && next != Some((zone.clone(), kind.clone(), number)) {
            return Err(Fault::Damaged(format!("what comes before {block} is missing")));
        }
        next = Some((zone, kind, number.wrapping_add(1)));
    }
    Ok(())
}

fn blob<'a>(row: &'a Row<'_>, column: usize) -> rusqlite::Result<&'a [u8]> {
    Ok(row.get_ref(column)?.as_blob()?)
}

fn checksum(zone: &str, kind: &str, number: u32, data: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    [zone.as_bytes(), kind.as_bytes(), &number.to_be_bytes(), data].into_iter().for_each(|part| hasher.update(part));
    hasher.finalize()
}
