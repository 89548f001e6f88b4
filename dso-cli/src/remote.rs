//! Queries and UPDATEs over a connection, with the clock and the random numbers that they need.

use std::time::{SystemTime, UNIX_EPOCH};

use dso_tokio::dso_core::wire::Message;
use dso_tokio::zone::{Key, SignatureError, Update, UpdateError};
use dso_tokio::{ClientConfig, Connection, Endpoint, Failure, Name, Question, Rcode, Trust};

use crate::error::{Context, Error, Result};

/// A server that we are connected to.
pub(crate) struct Remote {
    pub(crate) server: Endpoint,
    connection: Connection,
    is_tls: bool,
}

impl Remote {
    /// Connects over TCP, or with `tls` over TLS, to a server of that zone.
    pub(crate) async fn open(
        server: Endpoint,
        tls: Option<(&Trust, &Name)>,
        config: &ClientConfig,
    ) -> std::result::Result<Self, Failure> {
        let connection = match tls {
            Some((trust, zone)) => Connection::open_for(zone, &server, trust, config).await?,
            None => Connection::open(&server, None, config).await?,
        };
        Ok(Self { server, connection, is_tls: tls.is_some() })
    }

    pub(crate) async fn query(&mut self, question: Question) -> Result<Message> {
        let query = Message::query(random_id()?, question).encode().context("cannot write a query")?;
        // A port for TLS takes the connection, and drops it at the first message in cleartext.
        let remedy =
            (!self.is_tls).then_some("check that this is the server's port for plain DNS, and not the one for TLS");
        let response = self.connection.exchange(&query).await.map_err(|failure| Error::advising(failure, remedy))?;
        Message::decode(&response).context(format_args!("{}: the response is malformed", self.server))
    }

    /// Succeeds once the server has said that it made the changes.
    pub(crate) async fn update(&mut self, update: &Update, key: Option<&Key>) -> Result {
        let request = update.request(random_id()?, key, unix_time()).map_err(Error::failed)?;
        let response = self.connection.exchange(request.wire()).await;
        let response = response.context("the changes may or may not have been made")?;
        request
            .verify(&response, unix_time())
            .map_err(|error| Error::advising(format_args!("{}: {error}", self.server), remedy(&error, key.is_some())))
    }

    pub(crate) async fn close(self) {
        self.connection.close().await;
    }
}

fn remedy(error: &UpdateError, signed: bool) -> Option<&'static str> {
    Some(match error {
        UpdateError::Rejected(Rcode::REFUSED) if signed => "have it admit this key, as with --allow-update key:NAME",
        UpdateError::Rejected(Rcode::REFUSED) => {
            "sign it with --tsig, or have the server admit you with --allow-update"
        }
        UpdateError::Rejected(Rcode::NOTAUTH) => "check --zone, and that the server is the zone's primary",
        UpdateError::SignatureRejected(SignatureError::BadKey | SignatureError::BadSig) => {
            "give --tsig the key file that the server has"
        }
        UpdateError::SignatureRejected(SignatureError::BadTime { .. }) => "set both clocks",
        _ => return None,
    })
}

fn random_id() -> Result<u16> {
    let mut id = [0; 2];
    getrandom::fill(&mut id).context("the system has no random numbers to give")?;
    Ok(u16::from_ne_bytes(id))
}

pub(crate) fn unix_time() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}
