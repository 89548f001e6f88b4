//! A server's public key, and the DS records that pin it (draft-vandijk-dprive-ds-dot-signal-and-pin-01).

use aws_lc_rs::digest::{Algorithm, SHA256, SHA384, digest};
use dso_core::internal::key_tag;
use dso_core::{Name, Record, Type};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer};

use super::{Pin, TlsError, plain_text, read_certificates};

/// The flags and the protocol of the pseudo DNSKEY record (section 6.2).
const DNSKEY_START: [u8; 3] = [1, 1, 3];
const DIGEST_SHA256: u8 = 2;
const DIGEST_SHA384: u8 = 4;
const TTL: u32 = 3600;

/// The public key of a server, from which its pins are made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey(pub(super) SubjectPublicKeyInfoDer<'static>);

impl PublicKey {
    /// Reads the key of the first certificate, or else a bare public key.
    pub fn from_pem(pem: &[u8]) -> Result<Self, TlsError> {
        match read_certificates(pem) {
            Err(TlsError::NoCertificate) => {}
            chain => return Self::of(chain?.first().ok_or(TlsError::NoCertificate)?),
        }
        match SubjectPublicKeyInfoDer::from_pem_slice(&plain_text(pem)) {
            Ok(key) if webpki::RawPublicKeyEntity::try_from(&key).is_ok() => Ok(Self(key)),
            Err(pem::Error::NoItemsFound) => Err(TlsError::NoPublicKey),
            _ => Err(TlsError::BadPublicKey),
        }
    }

    /// Its pin.
    pub fn pin(&self) -> Pin {
        Pin::of(self)
    }

    /// The DS, CDS and CDNSKEY records that pin it for `zone`, with SHA-256. The algorithm is usually
    /// [`Pin::DS_ALGORITHM`].
    pub fn ds_records(&self, zone: &Name, algorithm: u8) -> Result<[Record; 3], TlsError> {
        let record = |rtype, data| Record::new(zone.clone(), rtype, TTL, data).map_err(|_| TlsError::BadPublicKey);
        let ds = self.ds(zone, algorithm, DIGEST_SHA256).ok_or(TlsError::BadPublicKey)?;
        Ok([record(Type::DS, ds.clone())?, record(Type::CDS, ds)?, record(Type::CDNSKEY, self.dnskey(algorithm))?])
    }

    pub(super) fn of(certificate: &CertificateDer<'_>) -> Result<Self, TlsError> {
        let certificate = webpki::EndEntityCert::try_from(certificate).map_err(|_| TlsError::BadCertificate)?;
        Ok(Self(certificate.subject_public_key_info()))
    }

    /// The RDATA of its DS record (RFC 4034 section 5.1), if the digest type is a known one.
    pub(super) fn ds(&self, zone: &Name, algorithm: u8, digest_type: u8) -> Option<Vec<u8>> {
        let dnskey = self.dnskey(algorithm);
        let digest = digest(ds_digest(digest_type)?, &[zone.to_lowercase().as_wire(), &dnskey].concat());
        Some([&key_tag(&dnskey).to_be_bytes(), &[algorithm, digest_type], digest.as_ref()].concat())
    }

    fn dnskey(&self, algorithm: u8) -> Vec<u8> {
        [&DNSKEY_START[..], &[algorithm], &self.0].concat()
    }
}

pub(super) fn ds_digest(digest_type: u8) -> Option<&'static Algorithm> {
    match digest_type {
        DIGEST_SHA256 => Some(&SHA256),
        DIGEST_SHA384 => Some(&SHA384),
        _ => None,
    }
}
