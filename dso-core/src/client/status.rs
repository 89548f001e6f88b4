//! Whether a subscription's records can be trusted to be current, and if not, why.

use alloc::string::String;
use core::fmt;
use core::net::SocketAddr;

use super::{Endpoint, Via};
use crate::session::CloseReason;
use crate::{Name, Rcode, Time};

/// How a subscription is doing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// No server has accepted or failed it yet.
    Connecting,
    /// Changes are arriving.
    #[non_exhaustive]
    Live {
        /// How.
        via: Via,
        /// From where.
        server: SocketAddr,
    },
    /// Changes are not arriving. The records are kept as they were, and the client keeps trying.
    #[non_exhaustive]
    Stale {
        /// When it was last known to be live, or when it first failed.
        since: Time,
        /// The latest failure.
        failure: Failure,
    },
}

impl Status {
    /// Whether changes are arriving.
    pub fn is_live(&self) -> bool {
        matches!(self, Self::Live { .. })
    }

    /// Why it is stale, if it is.
    pub fn failure(&self) -> Option<&Failure> {
        if let Self::Stale { failure, .. } = self { Some(failure) } else { None }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Connecting => f.write_str("connecting"),
            Self::Live { via, server } => write!(f, "live via {via} from {server}"),
            Self::Stale { failure, .. } => write!(f, "stale: {failure}"),
        }
    }
}

/// What went wrong, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// The server or resolver, where it was one in particular.
    pub server: Option<Endpoint>,
    /// What went wrong.
    pub cause: Cause,
}

impl Failure {
    /// A failure of one server.
    pub fn at(server: impl Into<Endpoint>, cause: Cause) -> Self {
        Self { server: Some(server.into()), cause }
    }
}

impl From<Cause> for Failure {
    fn from(cause: Cause) -> Self {
        Self { server: None, cause }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.server {
            Some(server) => write!(f, "{server}: {}", self.cause),
            None => self.cause.fmt(f),
        }
    }
}

impl core::error::Error for Failure {}

/// The kind of a [`Failure`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The host could not open or keep a socket, in the host's words.
    #[error("{0}")]
    Network(String),
    /// The host did not accept the server's certificate, in the host's words. Nothing in cleartext is tried after this.
    /// A stale status has this cause only if every server of the name failed so.
    #[error("{0}")]
    Certificate(String),
    /// DS records were given, and none for this zone, or for the zone of this name.
    #[error("none of the DS records that were given is for the zone of {0:#}")]
    NoPin(Name),
    /// DS records were to be looked up, and no resolver can vouch for those of this zone, or of the zone of this name.
    #[error("no resolver on loopback has validated the DS records for {0:#} with DNSSEC")]
    Unvalidated(Name),
    /// The zone has lost a pin, or got its first, so its server must be checked again.
    #[error("the zone's DS records have changed")]
    PinsChanged,
    /// The session ended.
    #[error(transparent)]
    Session(#[from] CloseReason),
    /// No answer came.
    #[error("no answer came in time")]
    Timeout,
    /// The server does not speak DSO.
    #[error("the server answered {0} to a DSO request, so it has no DNS Push")]
    NoDso(Rcode),
    /// The server refused or ended the subscription.
    #[error("the server {}", refusal(*.0))]
    Refused(Rcode),
    /// The LLQ server would not grant an LLQ, for this reason.
    #[error("the server {0}")]
    Declined(&'static str),
    /// The LLQ server says that the records are static, and to be asked for only as their TTL runs out.
    #[error("the server says that the records do not change")]
    Static,
    /// The LLQ server no longer has the LLQ, or did not renew it.
    #[error("the LLQ has lapsed")]
    Lapsed,
    /// A query was answered with an error.
    #[error("a query was answered with {0}")]
    Query(Rcode),
    /// A query was answered by a server that neither recurses nor has the zone.
    #[error("a query was answered with a referral, so this is no resolver for that name")]
    Referral,
    /// A look-up was needed, and the client has no resolver.
    #[error("no resolver is configured")]
    NoResolver,
    /// The name is on the local link, and the machine is on none.
    #[error("no interface is up that Multicast DNS could use")]
    NoLink,
    /// The server's name has no address.
    #[error("the server's name has no address")]
    NoAddress,
    /// The name's zone names no server for the transports that are allowed, or none of those can carry the question.
    #[error("no transport that is allowed has a server for this question")]
    NoServer,
    /// The name has more records, or the server more subscriptions, than the client's limits allow.
    #[error("the client's limit on records or subscriptions was reached")]
    TooLarge,
    /// The application said that the network has changed.
    #[error("the network changed")]
    NetworkChanged,
}

fn refusal(rcode: Rcode) -> String {
    let meaning = match rcode {
        Rcode::NOTAUTH => "does not have the zone of that name",
        Rcode::REFUSED => "does not allow the subscription",
        Rcode::SERVFAIL => "cannot serve the subscription just now",
        Rcode::DSOTYPENI => "has no DNS Push",
        _ => "refused the subscription",
    };
    alloc::format!("{meaning} ({rcode})")
}
