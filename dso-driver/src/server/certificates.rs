//! The certificates that new connections meet, which can be replaced while the server runs.

use std::sync::Arc;

use crate::tls::{Authorities, Identity, TlsError, server_config};

pub(super) struct Certificates {
    pub(super) identity: Identity,
    clients: Option<Authorities>,
    config: Arc<rustls::ServerConfig>,
}

impl Certificates {
    pub(super) fn new(identity: Identity, clients: Option<Authorities>) -> Result<Self, TlsError> {
        Ok(Self { config: server_config(&identity, clients.as_ref())?, identity, clients })
    }

    pub(super) fn config(&self) -> Arc<rustls::ServerConfig> {
        self.config.clone()
    }

    pub(super) fn set_identity(&mut self, identity: Identity) -> Result<bool, TlsError> {
        self.replace(identity, self.clients.clone())
    }

    pub(super) fn set_clients(&mut self, clients: Authorities) -> Result<bool, TlsError> {
        self.replace(self.identity.clone(), Some(clients))
    }

    /// A resumed handshake checks no certificate, so a change must void the tickets, as the new configuration's own
    /// ticket key does. Without a change they stay good.
    fn replace(&mut self, identity: Identity, clients: Option<Authorities>) -> Result<bool, TlsError> {
        let [old, new] = [&self.clients, &clients].map(|it| it.as_ref().map(|it| &it.certificates));
        let has_changed = identity.chain() != self.identity.chain() || old != new;
        if has_changed {
            *self = Self::new(identity, clients)?;
        }
        Ok(has_changed)
    }
}
