//! Shared secrets.

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::hmac;
use dso_core::Name;

/// RFC 8945 section 6.
const ALGORITHMS: [(&str, hmac::Algorithm); 5] = [
    ("sha1", hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY),
    ("sha224", hmac::HMAC_SHA224),
    ("sha256", hmac::HMAC_SHA256),
    ("sha384", hmac::HMAC_SHA384),
    ("sha512", hmac::HMAC_SHA512),
];

/// A TSIG key, cheap to clone. Its secret cannot be read back, and `Debug` does not show it.
#[derive(Clone)]
pub struct Key {
    name: Name,
    algorithm: Algorithm,
    secret: Arc<hmac::Key>,
}

/// A hash function, and how much of its output a signature must carry.
#[derive(Clone)]
pub(super) struct Algorithm {
    name: Name,
    hmac: hmac::Algorithm,
    shortest_mac: usize,
}

impl Key {
    pub(super) fn new(name: Name, algorithm: Algorithm, secret: &[u8]) -> Self {
        Self { name, secret: Arc::new(hmac::Key::new(algorithm.hmac, secret)), algorithm }
    }

    /// The name that both sides know the key by.
    pub fn name(&self) -> &Name {
        &self.name
    }

    pub(super) fn algorithm(&self) -> &Name {
        &self.algorithm.name
    }

    pub(super) fn mac_size(&self) -> usize {
        self.algorithm.hmac.digest_algorithm().output_len()
    }

    pub(super) fn shortest_mac(&self) -> usize {
        self.algorithm.shortest_mac
    }

    pub(super) fn sign(&self, parts: &[&[u8]]) -> Vec<u8> {
        let mut context = hmac::Context::with_key(&self.secret);
        parts.iter().for_each(|part| context.update(part));
        context.sign().as_ref().to_vec()
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key").field("name", &self.name).field("algorithm", self.algorithm()).finish_non_exhaustive()
    }
}

impl Algorithm {
    /// Reads `hmac-sha256`, or as BIND has it `hmac-sha256-128` for a key whose MACs may be cut to that many bits.
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        const UNKNOWN: &str = "the algorithm must be hmac-sha1, hmac-sha224, hmac-sha256, hmac-sha384 or hmac-sha512";
        let text = text.to_ascii_lowercase();
        let rest = text.trim_end_matches('.').strip_prefix("hmac-").ok_or(UNKNOWN)?;
        if rest.starts_with("md5") {
            return Err("hmac-md5 is no longer safe; make a new key with `tsig-keygen -a hmac-sha256`");
        }
        let (hash, bits) = rest.split_once('-').map_or((rest, None), |(hash, bits)| (hash, Some(bits)));
        let (_, hmac) = ALGORITHMS.into_iter().find(|(known, _)| *known == hash).ok_or(UNKNOWN)?;
        let full = hmac.digest_algorithm().output_len() * 8;
        let allowed = |bits: &usize| bits.is_multiple_of(8) && (full / 2..=full).contains(bits);
        let bits = bits.map_or(Some(full), |bits| bits.parse().ok().filter(allowed));
        let bits = bits.ok_or("a MAC can be cut only to whole bytes, and to no less than half of its bits")?;
        Ok(Self { name: format!("hmac-{hash}").parse().map_err(|_| UNKNOWN)?, hmac, shortest_mac: bits / 8 })
    }
}
