//! Certificates, and whom to trust.

#[cfg(feature = "private")]
pub(crate) mod anonymous;
mod connector;
mod describe;
mod identity;
mod key;
#[cfg(feature = "private")]
mod openssl;
mod pin;
#[cfg(feature = "private")]
pub(crate) mod psk;
mod records;
mod trust;
mod verify;

use std::sync::{Arc, LazyLock};

use dso_core::Name;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::server::WebPkiClientVerifier;
use rustls::sign::SingleCertAndKey;

pub(crate) use self::connector::Connector;
pub(crate) use self::describe::describe;
pub use self::identity::Identity;
pub use self::key::PublicKey;
pub use self::pin::Pin;
pub(crate) use self::records::Mismatch;
pub use self::trust::{Authorities, Trust};

/// DSO and Push have no ALPN name of their own. A peer that names no protocol is accepted too.
const ALPN: &[u8] = b"dot";

/// Its own provider, so that it neither needs nor sets the process's default.
static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(rustls::crypto::aws_lc_rs::default_provider()));

/// A certificate, key or pin that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TlsError {
    /// The text holds no certificate.
    #[error("it holds no PEM certificate (a block that starts with -----BEGIN CERTIFICATE-----)")]
    NoCertificate,
    /// A certificate cannot be read.
    #[error("a certificate in it is damaged, or not X.509 version 3")]
    BadCertificate,
    /// The text holds neither a certificate nor a public key.
    #[error("it holds no PEM certificate or public key (a block such as -----BEGIN CERTIFICATE-----)")]
    NoPublicKey,
    /// The public key cannot be read.
    #[error("the public key in it is damaged")]
    BadPublicKey,
    /// The text holds no private key.
    #[error("it holds no unencrypted PEM private key (a block such as -----BEGIN PRIVATE KEY-----)")]
    NoKey,
    /// The private key cannot be used.
    #[error("the private key is damaged, or is not RSA of 2,048 bits or more, ECDSA or Ed25519")]
    BadKey,
    /// The private key belongs to another certificate.
    #[error("the private key does not belong to the first certificate")]
    KeyMismatch,
    /// The text is not a pin.
    #[error("a pin is the base64 of a SHA-256 digest: 44 characters, of which the last is =")]
    BadPin,
    /// No record is a pin of this algorithm that can be checked.
    #[error("it holds no DS record of the algorithm {0} with a SHA-256 or SHA-384 digest")]
    NoDs(u8),
    /// A certificate cannot be for this name.
    #[error("{0:?} is neither a host name nor an address")]
    BadName(String),
    /// The TLS library failed.
    #[error("TLS cannot be set up: {0}")]
    Library(String),
}

impl TlsError {
    fn library(error: impl ToString) -> Self {
        Self::Library(error.to_string())
    }
}

/// With `clients`, a client may present a certificate from those authorities, and need not.
pub(crate) fn server_config(
    identity: &Identity,
    clients: Option<&Authorities>,
) -> Result<Arc<rustls::ServerConfig>, TlsError> {
    let builder = rustls::ServerConfig::builder_with_provider(PROVIDER.clone());
    let builder = builder.with_safe_default_protocol_versions().map_err(TlsError::library)?;
    let verifier = match clients {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(clients) => WebPkiClientVerifier::builder_with_provider(clients.roots.clone(), PROVIDER.clone())
            .allow_unauthenticated()
            .build()
            .map_err(TlsError::library)?,
    };
    let certificate = Arc::new(SingleCertAndKey::from(identity.key.clone()));
    let mut config = builder.with_client_cert_verifier(verifier).with_cert_resolver(certificate);
    config.alpn_protocols = vec![ALPN.into()];
    // Tickets let a client resume with no state kept here. Early data stays off (RFC 8490 section 11.1).
    config.ticketer = rustls::crypto::aws_lc_rs::Ticketer::new().map_err(TlsError::library)?;
    config.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
    config.send_tls13_tickets = 1;
    Ok(Arc::new(config))
}

/// The DNS names in the certificate that the peer presented, which the handshake has verified.
pub(crate) fn certified_names(connection: &rustls::Connection) -> Option<Arc<[Name]>> {
    let certificate = webpki::EndEntityCert::try_from(connection.peer_certificates()?.first()?).ok()?;
    Some(certificate.valid_dns_names().filter_map(|name| name.parse().ok()).collect())
}

fn read_certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let certificates: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&plain_text(pem)).collect();
    let certificates = certificates.map_err(|_| TlsError::BadCertificate)?;
    if certificates.is_empty() { Err(TlsError::NoCertificate) } else { Ok(certificates) }
}

/// PEM is ASCII, so this undoes a byte-order mark and UTF-16 alike, and the indentation that pasting adds.
fn plain_text(pem: &[u8]) -> Vec<u8> {
    let ascii: Vec<u8> = pem.iter().copied().filter(|byte| matches!(byte, 1..0x80)).collect();
    ascii.split(|byte| matches!(byte, b'\n' | b'\r')).map(<[u8]>::trim_ascii).collect::<Vec<_>>().join(&b'\n')
}
