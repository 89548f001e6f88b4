//! How a client decides that a server is the right one.

use std::io;
use std::sync::Arc;

use dso_core::client::{Config, DsPins, Via};
use dso_core::{Record, Type};
use rustls::RootCertStore;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::sign::SingleCertAndKey;

use super::connector::{Connector, server_name};
use super::records::is_usable_ds;
use super::verify::Verifier;
use super::{ALPN, Identity, PROVIDER, Pin, TlsError, read_certificates};

/// Certificate authorities.
#[derive(Clone, Debug)]
pub struct Authorities {
    pub(super) roots: Arc<RootCertStore>,
    pub(crate) certificates: Arc<[CertificateDer<'static>]>,
}

impl Authorities {
    /// Reads the certificates of one or more authorities. A server's own self-signed certificate will do too.
    pub fn from_pem(pem: &[u8]) -> Result<Self, TlsError> {
        let certificates = read_certificates(pem)?;
        let mut roots = RootCertStore::empty();
        certificates.iter().try_for_each(|one| roots.add(one.clone())).map_err(|_| TlsError::BadCertificate)?;
        Ok(Self { roots: Arc::new(roots), certificates: certificates.into() })
    }
}

/// How a client authenticates servers. By default it goes by the system's authorities.
///
/// With a pin or a server name, a client uses nothing but Push, since blocking one port would otherwise defeat the
/// check. [`allow_cleartext`](Self::allow_cleartext) lifts that.
#[derive(Clone, Debug, Default)]
pub struct Trust {
    verifier: Verifier,
    ds_pins: DsPins,
    server_name: Option<ServerName<'static>>,
    identity: Option<Identity>,
    cleartext: bool,
    needs_tls13: bool,
}

impl Trust {
    /// Trusts the system's authorities, which are read when they are first needed.
    ///
    /// A Push server that is discovered is checked by its TLSA records instead, if it has usable ones and a resolver on
    /// loopback has validated them and the SRV records.
    pub fn system() -> Self {
        Self::default()
    }

    /// Trusts these authorities alone.
    pub fn authorities(authorities: Authorities) -> Self {
        Self { verifier: Verifier::Authorities(authorities), ..Self::default() }
    }

    /// Trusts a server whose own key has one of these pins, whatever its certificate says.
    pub fn pins(pins: impl IntoIterator<Item = Pin>) -> Self {
        Self { verifier: Verifier::Pins(pins.into_iter().collect()), ..Self::default() }
    }

    /// Trusts each zone's servers by that zone's DS records among these, and no server of any other zone. The algorithm
    /// is usually [`Pin::DS_ALGORITHM`], and records of other algorithms and types are passed over.
    pub fn ds(records: impl IntoIterator<Item = Record>, algorithm: u8) -> Result<Self, TlsError> {
        let is_pin = |record: &Record| record.rtype() == Type::DS && record.data().get(2) == Some(&algorithm);
        let pins: Vec<_> = records.into_iter().filter(is_pin).collect();
        if !pins.iter().any(is_usable_ds) {
            return Err(TlsError::NoDs(algorithm));
        }
        Ok(Self { verifier: Verifier::Records(Vec::new()), ds_pins: DsPins::Given(pins), ..Self::default() })
    }

    /// As [`ds`](Self::ds), with the records that a resolver on loopback has validated. A zone that it proves to have
    /// none is treated as by [`system`](Self::system).
    pub fn ds_lookup(algorithm: u8) -> Self {
        Self { ds_pins: DsPins::LookedUp { algorithm }, ..Self::default() }
    }

    /// Trusts any server, and so anyone on the path to it.
    pub fn insecure() -> Self {
        Self { verifier: Verifier::Insecure, ..Self::default() }
    }

    /// Expects a certificate for this host name or address, in place of the server's own.
    pub fn with_server_name(self, name: &str) -> Result<Self, TlsError> {
        let server_name = server_name(name).ok_or_else(|| TlsError::BadName(name.into()))?;
        Ok(Self { server_name: Some(server_name), ..self })
    }

    /// Presents this certificate to a server that asks for one.
    #[must_use]
    pub fn with_identity(self, identity: Identity) -> Self {
        Self { identity: Some(identity), ..self }
    }

    /// Lets the client use transports in cleartext, even though it has a pin or a server name.
    #[must_use]
    pub fn allow_cleartext(self) -> Self {
        Self { cleartext: true, ..self }
    }

    /// Where its DS records come from, if it goes by any.
    pub fn ds_pins(&self) -> &DsPins {
        &self.ds_pins
    }

    /// RFC 9103 section 7.2.
    #[cfg(feature = "zone")]
    pub(crate) fn for_transfers(self) -> Self {
        Self { needs_tls13: true, ..self }
    }

    #[cfg(feature = "zone")]
    pub(crate) fn without_identity(self) -> Self {
        Self { identity: None, ..self }
    }

    /// Tells the core what to look up, and what to keep away from.
    pub(crate) fn configure(&self, config: &mut Config) {
        if self.ds_pins != DsPins::Off {
            config.ds_pins = self.ds_pins.clone();
        }
        config.tlsa |= matches!(self.verifier, Verifier::System) && self.server_name.is_none();
        // With given DS records, polls are over TLS too.
        let is_all_tls = matches!(self.ds_pins, DsPins::Given(_));
        if !self.cleartext && self.ds_pins != DsPins::Off {
            config.transports.retain(|&via| via != Via::Mdns);
        }
        if !self.cleartext && !is_all_tls && (self.server_name.is_some() || matches!(self.verifier, Verifier::Pins(_)))
        {
            config.transports.retain(|&via| via == Via::Push);
        }
    }

    pub(crate) fn connector(&self) -> io::Result<Connector> {
        let builder = rustls::ClientConfig::builder_with_provider(PROVIDER.clone());
        let versions = if self.needs_tls13 { &[&rustls::version::TLS13] } else { rustls::DEFAULT_VERSIONS };
        let builder = builder.with_protocol_versions(versions).map_err(io::Error::other)?;
        let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(self.verifier.clone()));
        let mut config = match &self.identity {
            Some(identity) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity.key.clone()))),
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = vec![ALPN.into()];
        Ok(Connector::Certificates(Arc::new(config), self.server_name.clone()))
    }
}
