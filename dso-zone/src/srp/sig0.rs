//! Signing a request with a host's own key (RFC 2931).

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use dso_core::internal::key_tag;
use dso_core::wire::{Compression, Header, Writer};
use dso_core::{Class, Name, Record, Type};

/// ECDSA with P-256 and SHA-256, which every registrar has (RFC 9665 section 6.6).
pub(crate) const ECDSA_P256: u8 = 13;
/// How far the clocks of a host and a registrar may differ, in seconds.
const SKEW: u32 = 300;

/// The key by which a host owns its names. It is cheap to clone, and never printed.
#[derive(Clone)]
pub struct HostKey {
    pair: Arc<EcdsaKeyPair>,
}

/// Bytes that are no [`HostKey`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("it is no ECDSA P-256 key in PKCS #8")]
#[non_exhaustive]
pub struct HostKeyError;

impl HostKey {
    /// A new private key for [`from_pkcs8`](Self::from_pkcs8), from the system's random numbers. Store it, and keep it
    /// secret: the host's names belong to it.
    pub fn generate_pkcs8() -> std::io::Result<Vec<u8>> {
        let der = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).and_then(|pair| pair.to_pkcs8v1());
        der.map(|der| der.as_ref().into())
            .map_err(|_| std::io::Error::other("the system has no random numbers to give"))
    }

    /// Reads an ECDSA P-256 private key, as PKCS #8 in DER.
    pub fn from_pkcs8(der: &[u8]) -> Result<Self, HostKeyError> {
        let pair = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, der).map_err(|_| HostKeyError)?;
        Ok(Self { pair: Arc::new(pair) })
    }

    /// The RDATA of its KEY record: no flags, the protocol 3, the algorithm, and the point without its leading 4.
    pub(super) fn data(&self) -> Vec<u8> {
        [&[0, 0, 3, ECDSA_P256], &self.pair.public_key().as_ref()[1..]].concat()
    }

    /// Appends a SIG(0) record to a whole message (section 3.1).
    pub(super) fn sign(&self, mut wire: Vec<u8>, signer: &Name, unix_time: u64) -> Option<Vec<u8>> {
        let (now, mut fields) = (unix_time as u32, Writer::new(Compression::Classic));
        // The type covered, the algorithm, the labels and the original TTL.
        fields.bytes(&[0, 0, ECDSA_P256, 0, 0, 0, 0, 0]);
        fields.u32(now.wrapping_add(SKEW));
        fields.u32(now.wrapping_sub(SKEW));
        fields.u16(key_tag(&self.data()));
        fields.bytes(signer.to_lowercase().as_wire());
        let fields = fields.into_bytes();
        let signature = self.pair.sign(&SystemRandom::new(), &[&fields[..], &wire].concat()).ok()?;
        let record = Record::new(Name::root(), Type::SIG, 0, [&fields, signature.as_ref()].concat()).ok()?;
        let mut writer = Writer::new(Compression::Classic);
        writer.record(&record.with_class(Class::ANY));
        let count = wire.get_mut(..Header::SIZE)?.last_chunk_mut()?;
        *count = u16::from_be_bytes(*count).checked_add(1)?.to_be_bytes();
        wire.extend(writer.into_bytes());
        Some(wire)
    }
}

impl fmt::Debug for HostKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostKey").field("tag", &key_tag(&self.data())).finish_non_exhaustive()
    }
}
