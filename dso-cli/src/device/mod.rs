//! The folder that holds a device's secrets, for its owner's eyes alone. `docs/state.md` has the formats.

mod host;
#[cfg(feature = "private")]
mod pairings;

use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use dso_tokio::zone::text;
use zeroize::Zeroizing;

use crate::error::{Context, Error, Result};
use crate::files::{self, MAX_SIZE};

type Contents = Zeroizing<Vec<u8>>;

#[derive(Debug, clap::Args)]
pub(crate) struct DeviceArgs {
    /// The folder with this device's secrets; by default dso in $XDG_STATE_HOME or ~/.local/state
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

/// Any number of processes may use it at once.
pub(crate) struct Device {
    folder: PathBuf,
    has_warned: AtomicBool,
}

impl DeviceArgs {
    pub(crate) fn device(&self) -> Result<Device> {
        let variable = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        let home = || variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")));
        let folder = self.state_dir.clone().or_else(|| Some(home()?.join("dso")));
        let folder = folder.ok_or_else(|| Error::usage("there is no home folder; give --state-dir"))?;
        Ok(Device { folder, has_warned: false.into() })
    }
}

impl Device {
    /// A file's contents, unless it is not there.
    fn read(&self, name: &str) -> Result<Option<Contents>> {
        let path = self.folder.join(name);
        let read = |file: File| {
            // It never grows, which would leave a copy behind.
            let metadata = file.metadata()?;
            let mut contents = Zeroizing::new(Vec::with_capacity(metadata.len().min(MAX_SIZE) as usize + 1));
            if metadata.permissions().mode() & 0o077 != 0 && !self.has_warned.swap(true, Relaxed) {
                tracing::warn!("others can read or change {}; keep them out with chmod 600", path.display());
            }
            file.take(MAX_SIZE).read_to_end(&mut contents)?;
            // A backup may have been through an editor on Windows. What cannot be decoded is found damaged later.
            let text = text::normalize(&contents).map(|text| Zeroizing::new(text.into_owned()));
            Ok(Some(text.unwrap_or(contents)))
        };
        match File::open(&path).and_then(read) {
            // A link that leads nowhere may be to a disk that is not mounted yet.
            Err(error) if error.kind() == ErrorKind::NotFound && !path.is_symlink() => Ok(None),
            contents => contents.context(format_args!("cannot read {}", path.display())),
        }
    }

    /// Gives `edit` a file's contents, and stores what it makes of them, whole or not at all. Other writers wait.
    fn edit(&self, name: &str, edit: impl FnOnce(Option<Contents>) -> Result<Contents>) -> Result {
        let (path, lock) = (self.folder.join(name), self.lock_file("device.lock")?);
        let cannot = format!("cannot write {}", path.display());
        lock.lock().context(&cannot)?;
        let contents = edit(self.read(name)?)?;
        let write = || {
            let draft = path.with_extension("new");
            _ = fs::remove_file(&draft);
            let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
            file.write_all(&contents).and_then(|()| file.sync_all())?;
            fs::rename(&draft, &path)?;
            File::open(&self.folder)?.sync_all()
        };
        write().context(cannot)
    }

    /// It makes the folder too.
    fn lock_file(&self, name: &str) -> Result<File> {
        let made = files::make_private_folder(&self.folder);
        let open =
            |()| File::options().write(true).create(true).truncate(false).mode(0o600).open(self.folder.join(name));
        made.and_then(open).context(format_args!("cannot use {} as the state folder", self.folder.display()))
    }

    /// `version` is the one that the file has, if it has any.
    fn unreadable(&self, name: &str, version: Option<u64>, latest: u64, loss: &str) -> Error {
        let path = self.folder.join(name);
        Error::Failed(match version.filter(|version| *version > latest) {
            Some(version) => format!("{} has the format {version}, which needs a later version of dso", path.display()),
            None => format!("{} is damaged; restore it from a backup, or move it away and {loss}", path.display()),
        })
    }
}
