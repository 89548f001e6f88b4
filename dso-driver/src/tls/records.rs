//! Checking a certificate against DS or TLSA records.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, SHA512, digest};
use dso_core::{Name, Record, Type};
use rustls::pki_types::CertificateDer;
use rustls::{CertificateError, Error, OtherError, RootCertStore};

use super::PublicKey;
use super::key::ds_digest;

/// The certificate usages of TLSA records.
const PKIX_EE: u8 = 1;
const DANE_TA: u8 = 2;
const DANE_EE: u8 = 3;

/// Why no record has vouched for a certificate.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Mismatch {
    #[error("the certificate's key matches no DS record of {0:#}")]
    Ds(Name),
    #[error("no DS record that pins {0:#} has a SHA-256 or SHA-384 digest")]
    UnusableDs(Name),
    #[error("the certificate matches no TLSA record of {0:#}")]
    Tlsa(Name),
    #[error("DS records pin the servers of one zone, and this connection is for none")]
    NoZone,
}

/// Passes if any of the records vouches for the chain. `is_issued` says whether the chain leads to these authorities, or
/// with none given to the system's, and is for the server's name.
pub(super) fn check(
    records: &[Record],
    own: &CertificateDer<'_>,
    intermediates: &[CertificateDer<'_>],
    is_issued: impl Fn(Option<&RootCertStore>) -> bool,
) -> Result<(), Error> {
    let key = PublicKey::of(own).map_err(|_| CertificateError::BadEncoding)?;
    let is_anchor = |authority: &CertificateDer<'_>| {
        let mut roots = RootCertStore::empty();
        roots.add(authority.clone()).is_ok() && is_issued(Some(&roots))
    };
    let vouches = |record: &Record| match (record.rtype(), &record.data()[..]) {
        (Type::DS, ds @ &[_, _, algorithm, digest_type, ..]) => {
            key.ds(record.name(), algorithm, digest_type).is_some_and(|own| own == ds)
        }
        (Type::TLSA, [DANE_EE, rest @ ..]) => is_described(own, rest),
        (Type::TLSA, [PKIX_EE, rest @ ..]) => is_described(own, rest) && is_issued(None),
        (Type::TLSA, [DANE_TA, rest @ ..]) => intermediates.iter().any(|it| is_described(it, rest) && is_anchor(it)),
        _ => false,
    };
    let mismatch = match records.first() {
        _ if records.iter().any(vouches) => return Ok(()),
        None => Mismatch::NoZone,
        Some(first) if first.rtype() == Type::TLSA => Mismatch::Tlsa(first.name().clone()),
        Some(first) if records.iter().any(is_usable_ds) => Mismatch::Ds(first.name().clone()),
        Some(first) => Mismatch::UnusableDs(first.name().clone()),
    };
    Err(CertificateError::Other(OtherError(Arc::new(mismatch))).into())
}

/// Whether the digest is of a known type, and has that type's length.
pub(super) fn is_usable_ds(record: &Record) -> bool {
    let [_, _, _, digest_type, digest @ ..] = &record.data()[..] else { return false };
    ds_digest(*digest_type).is_some_and(|algorithm| algorithm.output_len() == digest.len())
}

/// By a TLSA record's selector, matching type and data.
fn is_described(certificate: &CertificateDer<'_>, description: &[u8]) -> bool {
    let [selector, matching, data @ ..] = description else { return false };
    let key = PublicKey::of(certificate);
    let selected: &[u8] = match (selector, &key) {
        (0, _) => certificate,
        (1, Ok(key)) => &key.0,
        _ => return false,
    };
    match matching {
        0 => selected == data,
        1 => digest(&SHA256, selected).as_ref() == data,
        2 => digest(&SHA512, selected).as_ref() == data,
        _ => false,
    }
}
