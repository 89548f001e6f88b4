//! What has gone wrong on a socket, for people.

use std::io::{self, ErrorKind};

use dso_core::client::Cause;
use rustls::CertificateError;

use super::Mismatch;

/// A socket's error in plain words, and whether it is about the server's certificate.
pub(crate) fn describe(error: &io::Error) -> Cause {
    let text = match (error.get_ref().and_then(|inner| inner.downcast_ref()), error.kind()) {
        (Some(rustls::Error::InvalidCertificate(fault)), _) => return Cause::Certificate(describe_certificate(fault)),
        (Some(rustls::Error::NoCertificatesPresented), _) => {
            return Cause::Certificate("the server presented no certificate".into());
        }
        (Some(rustls::Error::InvalidMessage(_)), _) => "the peer does not speak TLS on this port".into(),
        (Some(error), _) => format!("TLS failed: {error}"),
        (None, ErrorKind::ConnectionRefused) => "the connection was refused".into(),
        (None, ErrorKind::ConnectionReset | ErrorKind::BrokenPipe) => "the connection was reset".into(),
        (None, _) => error.to_string(),
    };
    Cause::Network(text)
}

fn describe_certificate(fault: &CertificateError) -> String {
    use CertificateError as Fault;
    match fault {
        Fault::UnknownIssuer => "the certificate is not from a trusted authority".into(),
        Fault::Expired | Fault::ExpiredContext { .. } => "the certificate has expired".into(),
        Fault::NotValidYet | Fault::NotValidYetContext { .. } => "the certificate is not valid yet".into(),
        Fault::NotValidForName => "the certificate is not for the server's name".into(),
        Fault::NotValidForNameContext { expected, .. } => format!("the certificate is not for {}", expected.to_str()),
        Fault::ApplicationVerificationFailure => "the certificate's key matches no pin".into(),
        Fault::Other(other) if other.0.is::<Mismatch>() => other.0.to_string(),
        other => format!("the certificate is not acceptable: {}", other.to_string().escape_debug()),
    }
}
