//! The files that hold a server's keys and certificates.

use std::path::PathBuf;

use dso_tokio::zone::Key;
use dso_tokio::{Authorities, Identity};

use crate::error::Result;
use crate::files;

#[derive(Debug, Default)]
pub(super) struct Credentials {
    /// The certificate chain, and its private key.
    pub(super) identity: Option<(PathBuf, PathBuf)>,
    pub(super) client_ca: Option<PathBuf>,
    pub(super) tsig: Vec<PathBuf>,
}

impl Credentials {
    pub(super) fn identity(&self) -> Result<Option<Identity>> {
        self.identity.as_ref().map(|(chain, key)| files::identity(chain, key)).transpose()
    }

    pub(super) fn client_authorities(&self) -> Result<Option<Authorities>> {
        self.client_ca.as_deref().map(files::authorities).transpose()
    }

    pub(super) fn keys(&self) -> Result<Vec<Key>> {
        Ok(self.tsig.iter().map(|path| files::tsig_keys(path)).collect::<Result<Vec<_>>>()?.concat())
    }
}
