//! The check of a server's certificate. All cryptography and path building are rustls's.

use std::sync::LazyLock;

use dso_core::Record;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use super::{Authorities, PROVIDER, Pin, PublicKey, records};

static SYSTEM_ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
    let found = rustls_native_certs::load_native_certs();
    found.errors.iter().for_each(|error| tracing::warn!("the system's certificate authorities: {error}"));
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.certs);
    roots
});

#[derive(Clone, Debug, Default)]
pub(super) enum Verifier {
    #[default]
    System,
    Authorities(Authorities),
    Pins(Vec<Pin>),
    /// DS or TLSA records.
    Records(Vec<Record>),
    Insecure,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let is_issued = |roots: &RootCertStore, listed| check_issuer(roots, listed, own, intermediates, name, now);
        match self {
            Self::System => is_issued(&SYSTEM_ROOTS, false)?,
            Self::Authorities(authorities) => is_issued(&authorities.roots, authorities.certificates.contains(own))?,
            Self::Records(pins) => records::check(pins, own, intermediates, |roots| {
                is_issued(roots.unwrap_or_else(|| &SYSTEM_ROOTS), false).is_ok()
            })?,
            Self::Pins(pins) if !PublicKey::of(own).is_ok_and(|key| pins.contains(&key.pin())) => {
                return Err(CertificateError::ApplicationVerificationFailure.into());
            }
            Self::Pins(_) | Self::Insecure => {}
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &PROVIDER.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &PROVIDER.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER.signature_verification_algorithms.supported_schemes()
    }
}

/// The usual check, of the path to one of `roots` and of the name. The certificate may be `listed` among the roots.
fn check_issuer(
    roots: &RootCertStore,
    listed: bool,
    own: &CertificateDer<'_>,
    intermediates: &[CertificateDer<'_>],
    name: &ServerName<'_>,
    now: UnixTime,
) -> Result<(), Error> {
    let parsed = ParsedCertificate::try_from(own)?;
    let algorithms = PROVIDER.signature_verification_algorithms.all;
    match verify_server_cert_signed_by_trust_anchor(&parsed, roots, intermediates, now, algorithms) {
        // OpenSSL marks a self-signed certificate as an authority. Its dates have passed the check by then.
        Err(error) if is_authority(&error) && listed => {}
        Err(error) if is_authority(&error) => return Err(CertificateError::UnknownIssuer.into()),
        result => result?,
    }
    verify_server_name(&parsed, name)
}

fn is_authority(error: &Error) -> bool {
    let Error::InvalidCertificate(CertificateError::Other(other)) = error else { return false };
    matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
}
