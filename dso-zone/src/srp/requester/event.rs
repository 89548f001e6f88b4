//! What a requester asks of its host, and tells the application.

use std::time::Duration;

use dso_core::browse::Offer;
use dso_core::client::{Endpoint, Failure};
use dso_core::{Bytes, Name, Question, Rcode, Transport};

/// Something that a requester's host must do, in the order given.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Watch this question, and give its news to [`Requester::handle_update`](super::Requester::handle_update).
    Watch(Question),
    /// End that watch.
    Unwatch(Question),
    /// Connect to a registrar of the zone. There is one connection at a time.
    Connect {
        /// The registrar.
        registrar: Endpoint,
        /// TCP or TLS.
        transport: Transport,
        /// The zone.
        zone: Name,
    },
    /// Send this message there, with its length in front, and wait for the response.
    Send(Bytes),
    /// Close the connection, or stop making it.
    Close,
}

/// News for the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The registrar has granted or renewed the lease.
    Registered(Grant),
    /// An attempt has failed. There will be another.
    Failed(Error),
}

/// A lease, and the names that it is for. After a conflict they are not the ones that were asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grant {
    /// The host's full name.
    pub host: Name,
    /// Its instances, in the order of the settings.
    pub offers: Vec<Offer>,
    /// The lease that was granted.
    pub lease: Duration,
    /// Who granted it.
    pub registrar: Endpoint,
}

/// Why a host is not registered.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No domain is recommended, or its zone names no registrar that may be used.
    #[error("no registrar is advertised")]
    NoRegistrar,
    /// The registrar did not answer.
    #[error(transparent)]
    Unreachable(Failure),
    /// The registrar turned the update down.
    #[error("{registrar}: the registrar {} ({rcode})", meaning(*rcode))]
    #[non_exhaustive]
    Rejected {
        /// Which one.
        registrar: Endpoint,
        /// What it said.
        rcode: Rcode,
    },
    /// What came from this registrar is no response to the update.
    #[error("{0}: the response is malformed")]
    Malformed(Endpoint),
    /// A name is too long in the domain, or the records do not fit a message.
    #[error("the names are too long for the domain, or the services too large for one message")]
    TooLarge,
}

fn meaning(rcode: Rcode) -> &'static str {
    match rcode {
        Rcode::REFUSED => "does not admit this host, its names, its addresses or its clock",
        Rcode::NOTAUTH | Rcode::NOTZONE => "does not have that zone",
        Rcode::YXDOMAIN => "says that every name is taken",
        Rcode::NOTIMP | Rcode::FORMERR => "takes no registrations",
        _ => "did not take the registration",
    }
}
