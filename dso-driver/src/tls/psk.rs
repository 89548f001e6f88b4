//! TLS with a pairing's secret as the pre-shared key (draft-ietf-dnssd-privacy-05 section 3.3.1).

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};

use dso_core::View;
use dso_link::pairing::Secret;
use dso_link::private::identity;
use openssl::error::ErrorStack;
use openssl::ex_data::Index;
use openssl::ssl::{Ssl, SslContext, SslRef, SslVerifyMode};

use super::openssl::context;
use crate::io::{Layer, OpenSsl, unix_time};

/// In TLS 1.3 such a key goes with SHA-256. All have forward secrecy but the last, which every server must have.
const RECENT: &str = "TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256";
const OLDER: &str = "ECDHE-PSK-CHACHA20-POLY1305:DHE-PSK-AES256-GCM-SHA384:PSK-AES256-GCM-SHA384";

/// Where a connection keeps the view of the key that it was given.
static VIEW: LazyLock<Option<Index<Ssl, View>>> = LazyLock::new(|| Ssl::new_ex_index().ok());

pub(crate) struct Connector(SslContext);

pub(crate) struct Acceptor {
    context: SslContext,
    gate: Arc<dyn Gate>,
}

/// Knows who may come in.
pub(crate) trait Gate: Send + Sync + 'static {
    fn is_near(&self, client: SocketAddr) -> bool;

    fn admit(&self, identity: &[u8]) -> Option<(View, Secret)>;
}

impl Connector {
    pub(crate) fn new(secret: Secret) -> io::Result<Self> {
        let mut context = context(RECENT, OLDER)?;
        // In TLS 1.3 a server may pass the key over and present a certificate. With no authority, none is accepted.
        context.set_verify(SslVerifyMode::PEER);
        context.set_psk_client_callback(move |_, _, mut name, key| {
            let written = write!(name, "{}\0", identity(&secret, unix_time()));
            written.map_err(|_| ErrorStack::get()).and_then(|()| give(&secret, key))
        });
        Ok(Self(context.build()))
    }

    pub(super) fn start(&self) -> io::Result<Layer> {
        let mut ssl = Ssl::new(&self.0)?;
        ssl.set_connect_state();
        OpenSsl::start(ssl)
    }
}

impl Acceptor {
    pub(crate) fn new(gate: Arc<dyn Gate>) -> io::Result<Self> {
        let (mut context, keeper) = (context(RECENT, OLDER)?, gate.clone());
        // An unknown identity must fail just as a wrong key does, or a stranger could try out which names are fakes.
        let stranger = (View::default(), Secret::new(&crate::seed()?));
        context.set_psk_server_callback(move |ssl, identity, key| {
            let (view, secret) = identity.and_then(|it| keeper.admit(it)).unwrap_or_else(|| stranger.clone());
            ssl.set_ex_data(VIEW.ok_or_else(ErrorStack::get)?, view);
            give(&secret, key)
        });
        Ok(Self { context: context.build(), gate })
    }

    pub(crate) fn start(&self, client: SocketAddr) -> io::Result<Layer> {
        if !self.gate.is_near(client) {
            return Err(io::Error::new(ErrorKind::PermissionDenied, "it is on none of the links"));
        }
        let mut ssl = Ssl::new(&self.context)?;
        ssl.set_accept_state();
        OpenSsl::start(ssl)
    }
}

/// The view of the key that a finished handshake has proved. OpenSSL takes the first key that it is given.
pub(crate) fn view(ssl: &SslRef) -> Option<View> {
    ssl.ex_data((*VIEW)?).copied()
}

fn give(secret: &Secret, mut key: &mut [u8]) -> Result<usize, ErrorStack> {
    key.write_all(secret.expose()).map(|()| secret.expose().len()).map_err(|_| ErrorStack::get())
}
