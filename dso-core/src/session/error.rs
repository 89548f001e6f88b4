//! How a session ends, and how it can be misused.

use core::time::Duration;

use super::TlvType;
use crate::Rcode;
use crate::wire::WireError;

/// How the host must end a connection (RFC 8490 section 5.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Close {
    /// Send what was handed over, then the TLS close alert if there is TLS, then FIN.
    Graceful,
    /// Reset the connection at once, with no alert: set `SO_LINGER` to zero, and close.
    Abort,
}

/// The end of a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Closed {
    /// What the host must do with the connection.
    pub how: Close,
    /// Why.
    pub reason: CloseReason,
}

/// Why a session ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CloseReason {
    /// The application closed it.
    #[error("closed by this end")]
    Local,
    /// The host reported that the connection is gone.
    #[error("the peer closed the connection")]
    PeerClosed,
    /// It had no operation in progress for too long (RFC 8490 section 6.4.1).
    #[error("no operation was in progress for too long (RFC 8490 section 6.4.1)")]
    Inactive,
    /// The client sent nothing for twice the keepalive interval (RFC 8490 section 6.5.1).
    #[error("the client sent no Keepalive in time (RFC 8490 section 6.5.1)")]
    Silent,
    /// The server did not answer the opening request or a Keepalive.
    #[error("the server stopped answering")]
    Unanswered,
    /// The peer did not finish the TLS handshake in time.
    #[error("the TLS handshake was left unfinished")]
    UnfinishedHandshake,
    /// The peer began a message and did not finish it in time.
    #[error("a message was left unfinished")]
    UnfinishedMessage,
    /// More bytes were waiting than the limit allows.
    #[error("too much data was waiting to be read")]
    Backlog,
    /// The server had too much unsent data in all, and this connection was among those most behind.
    #[error("the server had too much unsent data, and this client was far behind")]
    Shed,
    /// The server sent a Retry Delay (RFC 8490 section 6.6.1).
    #[error("the server {}, and asked for a wait of {delay:.1?}", dismissal(*rcode))]
    RetryDelay {
        /// How long the client must stay away.
        delay: Duration,
        /// The server's reason.
        rcode: Rcode,
    },
    /// The client did not close within five seconds of being sent a Retry Delay.
    #[error("the client stayed after a Retry Delay (RFC 8490 section 6.6.1)")]
    Overstayed,
    /// The peer broke the protocol.
    #[error("the peer broke the protocol: {0}")]
    Violation(#[from] Violation),
}

/// A fatal error of the peer's. Each names the rule that was broken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Violation {
    /// A message that cannot be answered with FORMERR is malformed.
    #[error("a message is malformed: {0} (RFC 8490 section 5.4)")]
    Malformed(#[from] WireError),
    /// A response or a unidirectional message has a count that is not zero.
    #[error("a DSO message has a count that is not zero (RFC 8490 section 5.4)")]
    NonzeroCount,
    /// A unidirectional message has no TLV.
    #[error("a unidirectional message has no TLV (RFC 8490 section 5.4.2)")]
    NoPrimaryTlv,
    /// A response matches no operation in progress.
    #[error("the response with ID {0} matches no operation in progress (RFC 8490 section 5.5.2)")]
    UnexpectedResponse(u16),
    /// A request has the ID of an operation in progress.
    #[error("a request has the ID {0}, which is in use (RFC 8490 section 5.5.2)")]
    IdInUse(u16),
    /// A unidirectional message is of an unknown type.
    #[error("a unidirectional message has the unknown TLV {0:?} (RFC 8490 section 5.4.5)")]
    UnknownUnidirectional(TlvType),
    /// A unidirectional message, or a server's request, came before the client had asked for a session.
    #[error("a DSO message came before the session was established (RFC 8490 section 5.1)")]
    NotEstablished,
    /// A TLV that must be in a request has the ID zero.
    #[error("the TLV {0:?} must be sent as a request, with an ID (RFC 8490 section 5.4.1)")]
    MustBeRequest(TlvType),
    /// A TLV that must be unidirectional leads a request or a response.
    #[error("the TLV {0:?} must be sent as a unidirectional message (RFC 8490 section 5.4.1)")]
    MustBeUnidirectional(TlvType),
    /// A TLV came from the end that may not send it.
    #[error("the TLV {0:?} came from the end that may not send it (RFC 8490 section 8.2)")]
    WrongSender(TlvType),
    /// A Keepalive response has more than one Keepalive TLV.
    #[error("a response has more than one Keepalive TLV (RFC 8490 section 7.1)")]
    RepeatedKeepalive,
    /// The server set a keepalive interval below ten seconds.
    #[error("the keepalive interval is below ten seconds (RFC 8490 section 6.5.2)")]
    KeepaliveTooShort,
    /// A DNS message on an established session has the edns-tcp-keepalive option.
    #[error("edns-tcp-keepalive was used on a DSO session (RFC 8490 section 7.1.2)")]
    EdnsTcpKeepalive,
    /// A rule of some operation was broken.
    #[error("{0}")]
    Operation(&'static Rule),
}

/// A rule of an [`Operation`](super::Operation), in words that say what went wrong and where that is laid down.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Rule(pub &'static str);

/// A call that the session cannot carry out. Nothing was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UsageError {
    /// The session has ended, or is ending.
    #[error("the session is closed")]
    Closed,
    /// The message needs an established session.
    #[error("the session is not established")]
    NotEstablished,
    /// The server has answered that it has no DSO.
    #[error("the server does not speak DSO")]
    Unsupported,
    /// The first TLV is not a known operation, of this kind, that this end may send.
    #[error("the first TLV is not an operation of this kind that this end may send")]
    WrongOperation,
    /// No request with this ID waits for such a response.
    #[error("no request with this ID waits for such a response")]
    UnknownRequest,
    /// Every message ID is in use.
    #[error("every message ID is in use")]
    OutOfIds,
    /// The message is too large, is not an ordinary DNS message, or has what DSO forbids.
    #[error("the message is too large, or may not be sent on this connection")]
    BadMessage,
}

/// RFC 8490 section 7.2.1.
fn dismissal(rcode: Rcode) -> alloc::string::String {
    if rcode == Rcode::NOERROR { "is shutting down".into() } else { alloc::format!("ended the session with {rcode}") }
}
