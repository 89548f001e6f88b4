//! Reading keys, certificates and other small files, with errors that name the file.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use dso_tokio::zone::{Key, text};
use dso_tokio::{Authorities, Identity, PublicKey, TlsError, Trust};

use crate::error::{Context, Error, Result};

/// Far above any bundle of certificates, and a bound on what a wrong path can cost.
const MAX_SIZE: u64 = 16 << 20;

pub(crate) fn tsig_keys(path: &Path) -> Result<Vec<Key>> {
    Key::parse_file(&read(path)?)
        .map_err(|error| Error::failed(format_args!("{}:{}: {error}", path.display(), error.line())))
}

pub(crate) fn authorities(path: &Path) -> Result<Authorities> {
    Authorities::from_pem(&read(path)?).context(path.display())
}

pub(crate) fn ds_pins(path: &Path, algorithm: u8) -> Result<Trust> {
    let records = text::parse_records(&read(path)?)
        .map_err(|error| Error::failed(format_args!("{}:{}: {error}", path.display(), error.line())))?;
    let remedy = Some("`dso pin CERTFILE --zone ZONE` prints one");
    Trust::ds(records, algorithm).map_err(|error| Error::advising(format_args!("{}: {error}", path.display()), remedy))
}

pub(crate) fn public_key(path: &Path) -> Result<PublicKey> {
    PublicKey::from_pem(&read(path)?).context(path.display())
}

pub(crate) fn identity(chain: &Path, key: &Path) -> Result<Identity> {
    Identity::from_pem(&read(chain)?, &read(key)?).map_err(|error| {
        let (chain, key) = (chain.display(), key.display());
        Error::Failed(match error {
            TlsError::KeyMismatch => format!("{key}: {error} in {chain}"),
            TlsError::NoKey | TlsError::BadKey => format!("{key}: {error}"),
            _ => format!("{chain}: {error}"),
        })
    })
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let mut contents = Vec::new();
    let size = File::open(path).and_then(|file| file.take(MAX_SIZE).read_to_end(&mut contents));
    match size.context(format_args!("cannot read {}", path.display()))? as u64 {
        MAX_SIZE => {
            Err(Error::failed(format_args!("{} is too large to hold keys, certificates or settings", path.display())))
        }
        _ => Ok(contents),
    }
}
