//! What sessions are set up with.

use alloc::vec::Vec;
use core::time::Duration;

use super::{Keepalive, Kind, Operation, Role, TlvType};

/// The settings of a [`Session`](super::Session). Any number of sessions can share one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The timeouts that a client asks for, or that a server grants whatever it is asked. A server raises an interval
    /// below ten seconds to that.
    pub keepalive: Keepalive,
    /// Whether both ends know that the other speaks DSO, so that a session is established from the start (RFC 8490
    /// section 5.1). Off by default.
    pub implicit: bool,
    /// Whether requests are padded to a multiple of 128 bytes on an encrypted transport. Off by default, because each
    /// response then takes 468 bytes.
    pub pad_requests: bool,
    /// The bytes that may wait to be sent, and to be read by the application, before the session is aborted. 4 MiB by
    /// default.
    pub max_backlog: usize,
    /// How long the peer may take to finish a message that it has begun. 30 seconds by default.
    pub message_timeout: Duration,
    operations: Vec<Rules>,
}

/// What an [`Operation`] declares.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rules {
    tlv_type: TlvType,
    pub(super) kind: Kind,
    sender: Option<Role>,
}

impl Config {
    /// Makes an operation known. A request for any other gets DSOTYPENI.
    #[must_use]
    pub fn with<T: Operation>(mut self) -> Self {
        self.operations.retain(|rules| rules.tlv_type != T::TYPE);
        self.operations.push(Rules { tlv_type: T::TYPE, kind: T::KIND, sender: T::SENDER });
        self
    }

    pub(super) fn rules(&self, tlv_type: TlvType) -> Option<Rules> {
        self.operations.iter().find(|rules| rules.tlv_type == tlv_type).copied()
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            keepalive: Keepalive::default(),
            implicit: false,
            pad_requests: false,
            max_backlog: 4 << 20,
            message_timeout: Duration::from_secs(30),
            operations: Vec::new(),
        }
    }
}

impl Rules {
    pub(super) fn may_be_sent_by(self, role: Role) -> bool {
        self.sender.is_none_or(|sender| sender == role)
    }
}
