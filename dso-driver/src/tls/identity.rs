//! A certificate with its private key.

use std::fmt;
use std::sync::Arc;

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::{PROVIDER, Pin, PublicKey, TlsError, plain_text, read_certificates};

/// What a server or a client proves itself with: a chain of certificates, and the first one's private key.
#[derive(Clone)]
pub struct Identity {
    pub(super) key: Arc<CertifiedKey>,
    pin: Pin,
}

impl Identity {
    /// Reads a chain, with its own certificate first, and a private key. Both may come from the same text.
    pub fn from_pem(chain: &[u8], key: &[u8]) -> Result<Self, TlsError> {
        let chain = read_certificates(chain)?;
        let key = PrivateKeyDer::from_pem_slice(&plain_text(key)).map_err(|error| match error {
            pem::Error::NoItemsFound => TlsError::NoKey,
            _ => TlsError::BadKey,
        })?;
        Self::new(chain, key)
    }

    /// Makes a new P-256 key, and a certificate for these names and addresses that it signs itself.
    ///
    /// Clients can trust it by its [`pin`](Self::pin).
    pub fn self_signed(names: impl IntoIterator<Item = impl Into<String>>) -> Result<Self, TlsError> {
        let pem = Self::generate_pem(names)?;
        Self::from_pem(pem.as_bytes(), pem.as_bytes())
    }

    /// The same as PEM text, with the certificate and then its private key. Store it to keep the pin, and give it to
    /// [`from_pem`](Self::from_pem) as both arguments.
    pub fn generate_pem(names: impl IntoIterator<Item = impl Into<String>>) -> Result<String, TlsError> {
        let names: Vec<_> = names.into_iter().map(Into::into).collect();
        let made = rcgen::generate_simple_self_signed(names).map_err(TlsError::library)?;
        Ok(made.cert.pem() + &made.signing_key.serialize_pem())
    }

    /// The pin of its key.
    pub fn pin(&self) -> Pin {
        self.pin
    }

    pub(crate) fn chain(&self) -> &[CertificateDer<'static>] {
        &self.key.cert
    }

    fn new(chain: Vec<CertificateDer<'static>>, key: PrivateKeyDer<'static>) -> Result<Self, TlsError> {
        let pin = PublicKey::of(chain.first().ok_or(TlsError::NoCertificate)?)?.pin();
        let key = CertifiedKey::from_der(chain, key, &PROVIDER).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => TlsError::KeyMismatch,
            _ => TlsError::BadKey,
        })?;
        Ok(Self { key: Arc::new(key), pin })
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity").field("pin", &self.pin).finish_non_exhaustive()
    }
}
