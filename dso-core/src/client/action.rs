//! What a client needs its host to do.

use alloc::vec::Vec;
use core::net::SocketAddr;

use bytes::Bytes;

use super::Endpoint;
use crate::session::Close;
use crate::util::Key;
use crate::{Record, Transport};

/// Names one socket of a client, and never a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SocketId(pub(super) Key);

impl SocketId {
    /// A small number that no other open socket has, for a host that keeps its sockets in a `Vec`.
    pub fn index(self) -> usize {
        self.0.index()
    }
}

/// Something that the host must do, in the order given. One for a socket that the host has lost is to be skipped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Open a socket. Call [`handle_connected`](super::Client::handle_connected) once it is ready for data, or
    /// [`handle_closed`](super::Client::handle_closed) if it fails.
    Connect(Connect),
    /// Send these bytes: on a stream after all earlier ones, and over UDP as one datagram.
    Send(SocketId, Bytes),
    /// End the socket, also if it is still connecting. The client has forgotten it.
    Close(SocketId, Close),
}

/// A socket to open.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Connect {
    /// What to call it from now on.
    pub socket: SocketId,
    /// Where to connect it. A UDP socket must be connected too, from a port that the system picks at random, so that
    /// it takes datagrams from this address alone.
    pub address: SocketAddr,
    /// What it must speak.
    pub transport: Transport,
    /// Whose certificate it must present, if that is TLS.
    pub server: Endpoint,
    /// DS or TLSA records. If there are any, the certificate must match one of them, in place of the host's usual check,
    /// and no TLS session may be resumed. There are none unless [`Config`](super::Config) asks for them.
    pub pins: Vec<Record>,
}
