//! The client's side of a handshake.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use dso_core::Record;
use dso_core::client::Endpoint;
use rustls::CertificateError;
use rustls::client::Resumption;
use rustls::pki_types::ServerName;

use super::verify::Verifier;
use crate::io::Layer;

/// Starts the client's side of TLS connections.
pub(crate) enum Connector {
    /// With the name that every server must have, if there is one. It resumes earlier sessions.
    Certificates(Arc<rustls::ClientConfig>, Option<ServerName<'static>>),
    #[cfg(feature = "private")]
    Paired(super::psk::Connector),
}

impl Connector {
    /// With `pins`, those DS or TLSA records take the place of the usual check.
    pub(crate) fn start(&self, server: &Endpoint, pins: &[Record]) -> io::Result<Layer> {
        let (mut config, name) = match self {
            Self::Certificates(config, name) => (config.clone(), name.clone()),
            #[cfg(feature = "private")]
            Self::Paired(connector) => return connector.start(),
        };
        if !pins.is_empty() {
            let own = Arc::make_mut(&mut config);
            own.dangerous().set_certificate_verifier(Arc::new(Verifier::Records(pins.to_vec())));
            // A session that is resumed shows no certificate, and may have passed by other pins.
            own.resumption = Resumption::disabled();
        }
        let name = name.or_else(|| match server {
            Endpoint::Named(name, _) => server_name(&name.to_string()),
            Endpoint::Address(address) => Some(address.ip().into()),
        });
        let unfit = || io::Error::new(ErrorKind::InvalidData, rustls::Error::from(CertificateError::NotValidForName));
        let connection = rustls::ClientConnection::new(config, name.ok_or_else(unfit)?);
        connection.map(Layer::new).map_err(io::Error::other)
    }
}

pub(super) fn server_name(text: &str) -> Option<ServerName<'static>> {
    ServerName::try_from(text.strip_suffix('.').unwrap_or(text).to_owned()).ok()
}
