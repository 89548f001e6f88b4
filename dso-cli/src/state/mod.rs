//! The state folder: what `dso serve` keeps across restarts, in one SQLite database. `docs/state.md` has the format.

mod blocks;
mod codec;
mod zones;

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use dso_tokio::{Identity, Name};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use self::blocks::{Blocks, Kind};
use crate::error::{Context, Error, Result};
use crate::files;

const FILE: &str = "state.sqlite";
/// `dsos`, which marks the database as ours.
const APPLICATION: u32 = 0x6473_6F73;
const VERSION: u32 = 1;

pub(crate) struct State {
    path: PathBuf,
    database: Connection,
    zones: BTreeMap<Name, zones::Extent>,
    /// The lock on the folder, which is given up after the database is closed. A reader has none, and writes nothing.
    lock: Option<File>,
}

/// Why the state cannot be read or written.
#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("it is damaged ({0}); restore it from a backup, or move it away to start afresh")]
    Damaged(String),
    #[error("it has the format {0}, and this version of dso reads none after {VERSION}; use a later version")]
    Newer(u32),
    #[error("it belongs to another program; give --state-dir another folder")]
    Foreign,
    #[error("{0}; raise that with --limit")]
    TooLarge(String),
    #[error("{0}")]
    Database(rusqlite::Error),
    #[error("{0}")]
    System(#[from] io::Error),
}

impl State {
    /// Takes the folder for this process, and makes it if need be. State that is refused is left as it is.
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let cannot = format!("cannot use {} as the state folder", folder.display());
        files::make_private_folder(folder).context(&cannot)?;
        let lock = File::open(folder).context(&cannot)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                Error::advising(format_args!("{cannot}: another server has it locked"), Some("give each its own"))
            }
            TryLockError::Error(error) => Error::failed(format_args!("{cannot}: {error}")),
        })?;
        let path = folder.join(FILE);
        let database =
            create_if_absent(&path, &lock).and_then(|()| inspect(&path)).map(drop).and_then(|()| connect(&path));
        Ok(Self { database: database.context(path.display())?, path, zones: BTreeMap::new(), lock: Some(lock) })
    }

    /// One moment of the state, which a server may be using. What is committed to it is dropped.
    pub(crate) fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        fs::metadata(&path).context(format_args!("cannot read {}", path.display()))?;
        Ok(Self { database: inspect(&path).context(path.display())?, path, zones: BTreeMap::new(), lock: None })
    }

    /// The self-signed certificate, which is made once, so that its pin stays the same.
    pub(crate) fn identity(&mut self) -> Result<Identity> {
        let blocks = Blocks::new(&self.database, "");
        let pem = match blocks.get(Kind::Identity, 0).context(self.path.display())? {
            Some(pem) => pem,
            None => {
                let made = Identity::generate_pem(["localhost", "127.0.0.1", "::1"]);
                let pem = made.context("cannot make a certificate")?.into_bytes();
                blocks.write(Kind::Identity, 0, &pem).context(self.path.display())?;
                pem
            }
        };
        Identity::from_pem(&pem, &pem).context(format_args!("the certificate in {}", self.path.display()))
    }

    fn explain(&self, fault: &Fault) -> io::Error {
        io::Error::other(format!("{}: {fault}", self.path.display()))
    }
}

/// It is made under another name, so that a database which is there is whole, and an empty one is a damaged one.
fn create_if_absent(path: &Path, folder: &File) -> std::result::Result<(), Fault> {
    // A link that leads nowhere may be to a disk that is not mounted yet.
    if path.is_symlink() || fs::exists(path)? {
        return Ok(());
    }
    if fs::exists(beside(path, "-wal"))? {
        return Err(Fault::Damaged("only its write-ahead log is left".into()));
    }
    let draft = path.with_extension("new");
    let file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    let database = Connection::open(resolve(&draft)?)?;
    database.execute_batch(&format!(
        "PRAGMA journal_mode = OFF; PRAGMA application_id = {APPLICATION}; PRAGMA user_version = {VERSION}; {};
         PRAGMA journal_mode = WAL",
        blocks::SCHEMA
    ))?;
    database.close().map_err(|(_, error)| error)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    Ok(folder.sync_all()?)
}

/// Checks all of a database without changing any file, and gives the connection, still in its transaction.
fn inspect(path: &Path) -> std::result::Result<Connection, Fault> {
    let path = resolve(path)?;
    // Left to itself, even a reader makes a log and an index of it, or rewrites the index. A database that lacks either
    // has no server, and so needs no locks.
    let (query, locking) = match (fs::exists(beside(&path, "-wal"))?, fs::exists(beside(&path, "-shm"))?) {
        (false, _) => ("immutable=1", "NORMAL"),
        (true, true) => ("readonly_shm=1", "NORMAL"),
        // An exclusive connection keeps the index in memory.
        (true, false) => ("vfs=unix-none", "EXCLUSIVE"),
    };
    let escaped: String = path.as_os_str().as_bytes().iter().map(|byte| format!("%{byte:02X}")).collect();
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let database = Connection::open_with_flags(format!("file:{escaped}?{query}"), flags)?;
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    database.execute_batch(&format!("PRAGMA locking_mode = {locking}; BEGIN"))?;
    let number = |name| database.pragma_query_value(None, name, |row| row.get::<_, u32>(0));
    match (number("page_count")?, number("application_id")?, number("user_version")?) {
        (0, ..) => return Err(Fault::Damaged("it is empty".into())),
        (_, APPLICATION, VERSION) => {}
        (_, APPLICATION, 0) => return Err(Fault::Damaged("it has no format version".into())),
        (_, APPLICATION, version) => return Err(Fault::Newer(version)),
        _ => return Err(Fault::Foreign),
    }
    match database.query_row("PRAGMA integrity_check(1)", [], |row| row.get::<_, String>(0))?.as_str() {
        "ok" => blocks::verify(&database).map(|()| database),
        finding => Err(Fault::Damaged(finding.lines().last().unwrap_or_default().into())),
    }
}

fn connect(path: &Path) -> std::result::Result<Connection, Fault> {
    let database = Connection::open_with_flags(resolve(path)?, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    if database.is_readonly(rusqlite::MAIN_DB)? {
        return Err(io::Error::from(ErrorKind::PermissionDenied).into());
    }
    // A large zone passes through the log once, and must not leave it that large.
    database
        .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216")?;
    Ok(database)
}

/// SQLite takes a name that begins with `file:` for a URI, and keeps its other files beside the target of a link.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(path)
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            // Our statements are fixed, so one that does not fit the tables, or their values, has met damage.
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) | None => {
                Self::Damaged(error.to_string())
            }
            Some(_) => Self::Database(error),
        }
    }
}
