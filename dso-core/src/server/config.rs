//! A server's settings and limits.

use core::time::Duration;

use crate::session::Keepalive;
use crate::wire::MAX_DATAGRAM;

/// The settings of a [`Server`](super::Server).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The timeouts that every session is granted, whatever it asks for.
    pub keepalive: Keepalive,
    /// Whether a whole RRset is removed with one notification. Off by default, because deployed clients ignore those.
    pub collective_removes: bool,
    /// The shortest lease that an LLQ is granted; 30 seconds by default.
    pub min_lease: Duration,
    /// The longest, which wins if the two disagree; 2 hours by default.
    pub max_lease: Duration,
    /// What the server refuses to go beyond.
    pub limits: Limits,
}

impl Config {
    pub(super) fn datagram_limit(&self) -> usize {
        self.limits.udp_answer.clamp(512, MAX_DATAGRAM)
    }

    /// The lease to grant, in seconds. Zero would mean none.
    pub(super) fn lease(&self, asked: u32) -> u32 {
        let granted = Duration::from_secs(asked.into()).max(self.min_lease).min(self.max_lease);
        granted.as_secs().clamp(1, u32::MAX.into()) as u32
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            keepalive: Keepalive::default(),
            collective_removes: false,
            min_lease: Duration::from_secs(30),
            max_lease: Duration::from_secs(7200),
            limits: Limits::default(),
        }
    }
}

/// The most that a server takes on. An address is one IPv4 address, or an IPv6 /64.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Connections in all. No limit by default: the host knows how many files it can open.
    pub connections: usize,
    /// Connections from one address; 1,024 by default.
    pub connections_per_address: usize,
    /// Subscriptions in all; 5,000,000 by default.
    pub subscriptions: usize,
    /// Subscriptions from one address; 100,000 by default.
    pub subscriptions_per_address: usize,
    /// Subscriptions on one connection; 10,000 by default.
    pub subscriptions_per_connection: usize,
    /// Established LLQs in all; 100,000 by default.
    pub llqs: usize,
    /// Established LLQs from one address, and apart from those, half-open ones; 1,024 by default.
    pub llqs_per_address: usize,
    /// Half-open LLQs in all, of which the oldest gives way to the next; 10,000 by default.
    pub llq_setups: usize,
    /// Unsent changes for one LLQ, beyond which it is dropped; 256 KiB by default.
    pub backlog_per_llq: usize,
    /// The largest datagram that is sent, from 512 to the default of 1,232 bytes. A value outside counts as the nearer.
    pub udp_answer: usize,
    /// Responses a second over UDP to one IPv4 /24 or IPv6 /56, other than loopback; 1,000 by default, and zero for no
    /// limit. Half of the requests beyond it get TC, and the rest nothing. LLQs' events and refreshes are not counted.
    pub udp_rate: u32,
    /// Ordinary requests of one connection that wait for the source; 4,096 by default.
    pub requests_per_connection: usize,
    /// Unsent bytes over all connections, beyond which those most behind are aborted; 512 MiB by default.
    pub backlog: usize,
    /// Unsent bytes on one connection, not counting the initial records of a subscription; 4 MiB by default.
    pub backlog_per_connection: usize,
    /// The time for a TLS handshake; 10 seconds by default.
    pub handshake_timeout: Duration,
    /// The time to finish a message that was begun; 30 seconds by default.
    pub message_timeout: Duration,
    /// The time for the source to answer a watch, after which subscribers get SERVFAIL; 5 seconds by default.
    pub source_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: usize::MAX,
            connections_per_address: 1024,
            subscriptions: 5_000_000,
            subscriptions_per_address: 100_000,
            subscriptions_per_connection: 10_000,
            llqs: 100_000,
            llqs_per_address: 1024,
            llq_setups: 10_000,
            backlog_per_llq: 256 << 10,
            udp_answer: MAX_DATAGRAM,
            udp_rate: 1000,
            requests_per_connection: 4096,
            backlog: 512 << 20,
            backlog_per_connection: 4 << 20,
            handshake_timeout: Duration::from_secs(10),
            message_timeout: Duration::from_secs(30),
            source_timeout: Duration::from_secs(5),
        }
    }
}
