//! TLS on which neither side is authenticated, for pairing (draft-ietf-dnssd-pairing-05 section 2.2).

use std::io;

use dso_link::pairing::{EXPORTER_LABEL, Hash, Secret};
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey};
use openssl::ssl::{Ssl, SslContextBuilder, SslRef, SslVersion};
use openssl::x509::X509;
use zeroize::Zeroizing;

use crate::io::{Layer, OpenSsl};

/// Each has forward secrecy and a key of 256 bits. Anonymous DH, which every device must have, needs the level 0.
const RECENT: &str = "TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";
const OLDER: &str = "ECDHE-ECDSA-AES256-GCM-SHA384:ECDHE-RSA-AES256-GCM-SHA384:ADH-AES256-SHA256:@SECLEVEL=0";
/// At the level 0, OpenSSL takes any.
const LEAST_GROUP: u32 = 2048;

pub(crate) fn client() -> io::Result<Layer> {
    let mut ssl = Ssl::new(&context()?.build())?;
    ssl.set_connect_state();
    OpenSsl::start(ssl)
}

/// TLS 1.3 needs a certificate. This one has no name, and is used once.
pub(crate) fn server() -> io::Result<Layer> {
    let (mut context, made) = (context()?, rcgen::generate_simple_self_signed([]).map_err(io::Error::other)?);
    context.set_certificate(&*X509::from_der(made.cert.der())?)?;
    context.set_private_key(&*PKey::private_key_from_der(made.signing_key.serialized_der())?)?;
    let mut ssl = Ssl::new(&context.build())?;
    ssl.set_accept_state();
    OpenSsl::start(ssl)
}

/// The secret and the hash of a finished handshake, or what makes it unfit.
pub(crate) fn export(ssl: &SslRef) -> Result<(Secret, Hash), &'static str> {
    // Without it, someone in the middle can give both connections the same secret, and so both users the same code.
    if ssl.version2() != Some(SslVersion::TLS1_3) && ssl.extms_support() != Some(true) {
        return Err("TLS 1.2 without the extended master secret of RFC 7627");
    }
    if ssl.peer_tmp_key().is_ok_and(|key| key.id() == Id::DH && key.bits() < LEAST_GROUP) {
        return Err("a Diffie-Hellman group of less than 2,048 bits");
    }
    let hash = match ssl.current_cipher().and_then(|suite| suite.handshake_digest()).map(|digest| digest.type_()) {
        // The second stands for the default PRF, which in TLS 1.2 is the first (RFC 5246 section 5).
        Some(Nid::SHA256 | Nid::MD5_SHA1) => Hash::Sha256,
        Some(Nid::SHA384) => Hash::Sha384,
        _ => return Err("a hash other than SHA-256 and SHA-384"),
    };
    let mut bytes = Zeroizing::new([0; 32]);
    ssl.export_keying_material(&mut *bytes, EXPORTER_LABEL, Some(&[])).map_err(|_| "TLS that exports no secret")?;
    Ok((Secret::new(&bytes), hash))
}

fn context() -> io::Result<SslContextBuilder> {
    Ok(super::openssl::context(RECENT, OLDER)?)
}
