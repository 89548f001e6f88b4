//! Reading keys, certificates and other small files, with errors that name the file.

use std::fs::{DirBuilder, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use dso_tokio::zone::{Key, text};
use dso_tokio::{Authorities, Identity, PublicKey, TlsError, Trust};

use crate::error::{Error, Result};

/// Far above any bundle of certificates, and a bound on what a wrong path can cost.
pub(crate) const MAX_SIZE: u64 = 16 << 20;

pub(crate) fn tsig_keys(path: &Path) -> Result<Vec<Key>> {
    Key::parse_file(&read(path)?)
        .map_err(|error| Error::failed(format_args!("{}:{}: {error}", path.display(), error.line())))
}

pub(crate) fn authorities(path: &Path) -> Result<Authorities> {
    let pem = read(path)?;
    Authorities::from_pem(&pem).map_err(|error| bad_pem(path, &pem, &error))
}

pub(crate) fn ds_pins(path: &Path, algorithm: u8) -> Result<Trust> {
    let records = text::parse_records(&read(path)?)
        .map_err(|error| Error::failed(format_args!("{}:{}: {error}", path.display(), error.line())))?;
    let remedy = Some("`dso pin CERTFILE --zone ZONE` prints one");
    Trust::ds(records, algorithm).map_err(|error| Error::advising(format_args!("{}: {error}", path.display()), remedy))
}

pub(crate) fn public_key(path: &Path) -> Result<PublicKey> {
    let pem = read(path)?;
    PublicKey::from_pem(&pem).map_err(|error| bad_pem(path, &pem, &error))
}

pub(crate) fn identity(chain: &Path, key: &Path) -> Result<Identity> {
    let (chain_pem, key_pem) = (read(chain)?, read(key)?);
    Identity::from_pem(&chain_pem, &key_pem).map_err(|error| match error {
        TlsError::KeyMismatch => Error::advising(
            format_args!("{}: {error} in {}", key.display(), chain.display()),
            Some("give the key that it was made with, and put it before its authorities"),
        ),
        TlsError::NoKey | TlsError::BadKey => bad_pem(key, &key_pem, &error),
        _ => bad_pem(chain, &chain_pem, &error),
    })
}

/// The remedy goes by what the file holds instead.
fn bad_pem(path: &Path, contents: &[u8], error: &TlsError) -> Error {
    let has = |text: &str| contents.windows(text.len()).any(|window| window == text.as_bytes());
    // An ASN.1 sequence, with a length of one or two more bytes.
    let is_binary = matches!(contents, [0x30, 0x81 | 0x82, ..]);
    let remedy = match error {
        TlsError::NoKey | TlsError::BadKey if has("ENCRYPTED") => {
            Some("it has a passphrase, so save a copy without one, as `openssl pkey` does")
        }
        TlsError::NoKey if has("BEGIN CERTIFICATE") => Some("it is a certificate, so give the file with its key"),
        TlsError::NoCertificate | TlsError::NoPublicKey if has("PRIVATE KEY") => {
            Some("it is a private key, so give the file with its certificate")
        }
        TlsError::NoKey | TlsError::NoCertificate | TlsError::NoPublicKey if is_binary => Some(
            "it seems to be DER or PKCS #12, so convert it with `openssl x509`, `openssl pkey` or `openssl pkcs12`",
        ),
        _ => None,
    };
    Error::advising(format_args!("{}: {error}", path.display()), remedy)
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let mut contents = Vec::new();
    let size = File::open(path).and_then(|file| file.take(MAX_SIZE).read_to_end(&mut contents)).map_err(|error| {
        let remedy = match error.kind() {
            ErrorKind::IsADirectory => Some("name a file in it"),
            ErrorKind::PermissionDenied => Some("let the user that runs dso read it"),
            _ => None,
        };
        Error::advising(format_args!("cannot read {}: {error}", path.display()), remedy)
    });
    match size? as u64 {
        MAX_SIZE => {
            Err(Error::failed(format_args!("{} is too large to hold keys, certificates or settings", path.display())))
        }
        _ => Ok(contents),
    }
}

/// Makes a folder for its owner alone, unless it is there.
pub(crate) fn make_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => ErrorKind::NotADirectory.into(),
        _ => error,
    })
}
