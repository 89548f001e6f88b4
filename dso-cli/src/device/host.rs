//! The key that owns a host's names, and which processes are registering that host.

use std::fs::File;

use dso_tokio::zone::srp::{Config, HostKey};
use rcgen::KeyPair;

use super::Device;
use crate::error::{Context, Result};

const FILE: &str = "host.key";
const HEADING: &str = "dso host key, format ";
const VERSION: u64 = 1;

/// One process's share in a host's registration.
pub(crate) struct Share(File);

impl Device {
    /// It is made at the first call.
    pub(crate) fn host_key(&self) -> Result<HostKey> {
        if self.read(FILE)?.is_none() {
            let made = HostKey::generate_pkcs8().context("cannot make a key")?;
            let made = KeyPair::try_from(made).context("cannot write the key as PEM")?.serialize_pem();
            self.edit(FILE, |other| Ok(other.unwrap_or(format!("{HEADING}{VERSION}\n{made}").into_bytes().into())))?;
        }
        let contents = self.read(FILE)?.unwrap_or_default();
        let (heading, pem) = str::from_utf8(&contents).ok().and_then(|it| it.split_once('\n')).unwrap_or_default();
        let version = heading.strip_prefix(HEADING).and_then(|number| number.trim_end().parse().ok());
        let pair = KeyPair::from_pem(pem).ok().filter(|_| version == Some(VERSION));
        let key = pair.and_then(|pair| HostKey::from_pkcs8(pair.serialized_der()).ok());
        key.ok_or_else(|| self.unreadable(FILE, version, VERSION, "lose the names that it owns"))
    }

    pub(crate) fn share_host(&self, Config { host, domain, registrar, .. }: &Config) -> Result<Share> {
        let identity = crc32fast::hash(format!("{host} {domain:?} {registrar:?}").to_lowercase().as_bytes());
        let file = self.lock_file(&format!("host-{identity:08x}.lock"))?;
        file.lock_shared().context(format_args!("cannot lock a file in {}", self.folder.display()))?;
        Ok(Share(file))
    }
}

impl Share {
    /// Gives it up, and says whether no other process has one.
    pub(crate) fn was_last(self) -> bool {
        self.0.unlock().is_err() || self.0.try_lock().is_ok()
    }
}
