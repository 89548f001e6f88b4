//! Who is at the other end.

use core::net::SocketAddr;

/// A client, as a server sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// Where its bytes come from.
    pub address: SocketAddr,
    /// What carries them.
    pub transport: Transport,
    /// Which data it sees.
    pub view: View,
    /// The index of the interface on which its datagram arrived, or 0 if that is not known.
    pub interface: u32,
}

impl Peer {
    /// A client in the default view.
    pub fn new(address: SocketAddr, transport: Transport) -> Self {
        Self { address, transport, view: View::default(), interface: 0 }
    }

    /// The same client in another view.
    #[must_use]
    pub fn with_view(self, view: View) -> Self {
        Self { view, ..self }
    }

    /// The same client, whose datagram arrived on the interface with this index.
    #[must_use]
    pub fn with_interface(self, interface: u32) -> Self {
        Self { interface, ..self }
    }
}

/// What carries DNS messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transport {
    /// Datagrams, whose source address anyone can forge.
    Udp,
    /// A stream in cleartext.
    Tcp,
    /// An encrypted stream.
    Tls,
}

impl core::fmt::Display for Transport {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.pad(match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
        })
    }
}

/// A group of clients that see the same data.
///
/// The numbers mean whatever a source wants them to. A question is watched once for each view that asks it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct View(pub u32);

/// Where clients reach a server, for a source that publishes that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ports {
    /// Plain DNS on UDP and TCP, with LLQ.
    pub dns: Option<u16>,
    /// DNS over TLS, with Push.
    pub tls: Option<u16>,
}
