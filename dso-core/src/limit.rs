//! The names of all limits, so that one counter and one log serve a server and its sources.

use core::fmt;

/// A limit that was reached. Most are named after their fields in [`Limits`](crate::server::Limits).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Limit {
    Connections,
    ConnectionsPerAddress,
    Subscriptions,
    SubscriptionsPerAddress,
    SubscriptionsPerConnection,
    Llqs,
    LlqsPerAddress,
    LlqSetups,
    BacklogPerLlq,
    UdpRate,
    RequestsPerConnection,
    Backlog,
    BacklogPerConnection,
    HandshakeTimeout,
    MessageTimeout,
    SourceTimeout,
    /// A record is too large for any message that could carry it.
    RecordSize,
    /// The host has left too many events untaken.
    Events,
    /// A relay's [`questions`](crate::relay::Limits::questions).
    RelayQuestions,
    /// A relay's [`queries`](crate::relay::Limits::queries).
    RelayQueries,
    /// The records that are cached of a link, or their bytes.
    MdnsCache,
    /// The rate of queries to a link.
    MdnsRate,
    /// The questions that a Discovery Proxy's subscribers ask.
    ProxyQuestions,
    /// The ordinary queries that wait for a Discovery Proxy's link.
    ProxyQueries,
    /// The hosts that a registrar holds.
    Registrations,
    /// Those that were registered from one address.
    HostsPerAddress,
    /// The service names that one of them holds.
    ServicesPerHost,
    /// The size of all that one of them holds.
    RegistrationBytes,
}

impl Limit {
    /// Every limit, for a table of counters.
    pub const ALL: &[Self] = &[
        Self::Connections,
        Self::ConnectionsPerAddress,
        Self::Subscriptions,
        Self::SubscriptionsPerAddress,
        Self::SubscriptionsPerConnection,
        Self::Llqs,
        Self::LlqsPerAddress,
        Self::LlqSetups,
        Self::BacklogPerLlq,
        Self::UdpRate,
        Self::RequestsPerConnection,
        Self::Backlog,
        Self::BacklogPerConnection,
        Self::HandshakeTimeout,
        Self::MessageTimeout,
        Self::SourceTimeout,
        Self::RecordSize,
        Self::Events,
        Self::RelayQuestions,
        Self::RelayQueries,
        Self::MdnsCache,
        Self::MdnsRate,
        Self::ProxyQuestions,
        Self::ProxyQueries,
        Self::Registrations,
        Self::HostsPerAddress,
        Self::ServicesPerHost,
        Self::RegistrationBytes,
    ];
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Connections => "the limit on connections",
            Self::ConnectionsPerAddress => "the limit on connections from one address",
            Self::Subscriptions => "the limit on subscriptions",
            Self::SubscriptionsPerAddress => "the limit on subscriptions from one address",
            Self::SubscriptionsPerConnection => "the limit on subscriptions on one connection",
            Self::Llqs => "the limit on LLQs",
            Self::LlqsPerAddress => "the limit on LLQs from one address",
            Self::LlqSetups => "the limit on half-open LLQs",
            Self::BacklogPerLlq => "the limit on unsent changes for one LLQ",
            Self::UdpRate => "the limit on the rate of responses over UDP",
            Self::RequestsPerConnection => "the limit on unanswered requests on one connection",
            Self::Backlog => "the limit on unsent bytes over all connections",
            Self::BacklogPerConnection => "the limit on unsent bytes on one connection",
            Self::HandshakeTimeout => "the time limit for a TLS handshake",
            Self::MessageTimeout => "the time limit for finishing a message",
            Self::SourceTimeout => "the time limit for the source to answer",
            Self::RecordSize => "the limit on the size of a record",
            Self::Events => "the limit on events that wait for the host",
            Self::RelayQuestions => "the limit on a relay's questions",
            Self::RelayQueries => "the limit on a relay's unanswered queries",
            Self::MdnsCache => "the limit on a link's cache",
            Self::MdnsRate => "the limit on the rate of queries to a link",
            Self::ProxyQuestions => "the limit on a proxy's questions",
            Self::ProxyQueries => "the limit on a proxy's unanswered queries",
            Self::Registrations => "the limit on registrations",
            Self::HostsPerAddress => "the limit on hosts that are registered from one address",
            Self::ServicesPerHost => "the limit on the services of one host",
            Self::RegistrationBytes => "the limit on the size of one host's registration",
        })
    }
}

impl core::error::Error for Limit {}
