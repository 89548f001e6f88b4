//! Pins of public keys (RFC 7858 section 4.2).

use std::fmt;
use std::str::FromStr;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustls::pki_types::CertificateDer;

use super::TlsError;

/// The SHA-256 digest of a certificate's SubjectPublicKeyInfo. As text it is base64.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Pin([u8; 32]);

impl Pin {
    pub(super) fn of(certificate: &CertificateDer<'_>) -> Result<Self, TlsError> {
        let certificate = webpki::EndEntityCert::try_from(certificate).map_err(|_| TlsError::BadCertificate)?;
        let digest = digest(&SHA256, &certificate.subject_public_key_info());
        digest.as_ref().try_into().map(Self).map_err(TlsError::library)
    }
}

impl FromStr for Pin {
    type Err = TlsError;

    fn from_str(text: &str) -> Result<Self, TlsError> {
        let bytes = STANDARD.decode(text.trim()).map_err(|_| TlsError::BadPin)?;
        bytes.try_into().map(Self).map_err(|_| TlsError::BadPin)
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&STANDARD.encode(self.0))
    }
}

impl fmt::Debug for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Pin({self})")
    }
}
