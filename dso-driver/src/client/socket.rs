//! One socket of a client.

use std::io::{self, ErrorKind, Read};
use std::task::{Context, Poll, Waker, ready};

use dso_core::client::{Cause, Connect, SocketId};
use dso_core::session::CloseReason;
use dso_core::{Time, Transport};
use socket2::SockRef;

use crate::io::{Layer, READS_PER_TURN, Stream, connect_datagrams};
use crate::runtime::{Runtime, Socket as _};
use crate::tls::{Connector, describe};

/// A server that leaves this much unread has stopped reading.
const MAX_UNFLUSHED: usize = 16 << 20;

pub(super) struct Socket<R: Runtime> {
    pub(super) id: SocketId,
    waker: Waker,
    kind: Kind<R>,
    open: bool,
    /// The bytes that were queued since the socket last took them all.
    unflushed: usize,
}

enum Kind<R: Runtime> {
    Datagram(R::Datagrams),
    Stream(Stream<R>),
}

impl<R: Runtime> Socket<R> {
    pub(super) fn connect(connect: &Connect, connector: &Connector, waker: Waker) -> io::Result<Self> {
        let kind = match connect.transport {
            Transport::Udp => Kind::Datagram(connect_datagrams::<R>(connect.address)?),
            Transport::Tcp => Kind::Stream(Stream::connect(connect.address, Layer::PLAIN)?),
            Transport::Tls => {
                Kind::Stream(Stream::connect(connect.address, connector.start(&connect.server, &connect.pins)?)?)
            }
        };
        Ok(Self { id: connect.socket, waker, kind, open: false, unflushed: 0 })
    }

    /// Sends a datagram at once. Bytes of a stream leave with the next [`drive`](Self::drive).
    pub(super) fn send(&mut self, bytes: &[u8]) -> Result<(), Cause> {
        let sent = match &mut self.kind {
            Kind::Datagram(socket) => match SockRef::from(&*socket).send(bytes) {
                // A datagram that finds no room is lost like any other.
                Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
                // Not every runtime wakes a reader for an error, and one from this machine is known already.
                sent => sent.and_then(|_| SockRef::from(&*socket).take_error()?.map_or(Ok(()), Err)),
            },
            Kind::Stream(_) if self.unflushed > MAX_UNFLUSHED => return Err(CloseReason::Backlog.into()),
            Kind::Stream(stream) => {
                self.unflushed += bytes.len();
                self.waker.wake_by_ref();
                stream.queue(bytes)
            }
        };
        sent.map_err(|error| describe(&error))
    }

    /// Moves what can be moved, in both directions, until the socket is lost.
    pub(super) fn drive(&mut self, core: &mut dso_core::Client, now: Time, buffer: &mut [u8]) -> Poll<Cause> {
        self.try_drive(core, now, buffer).map(|ended| match ended {
            Ok(()) => CloseReason::PeerClosed.into(),
            Err(error) => describe(&error),
        })
    }

    fn try_drive(&mut self, core: &mut dso_core::Client, now: Time, buffer: &mut [u8]) -> Poll<io::Result<()>> {
        let context = &mut Context::from_waker(&self.waker);
        if let Kind::Stream(stream) = &mut self.kind {
            ready!(stream.poll_open(context))?;
            // What the server said before it went counts, so a write that fails leaves the verdict to the read.
            if stream.poll_flush(context).is_ready() {
                self.unflushed = 0;
            }
        }
        if !std::mem::replace(&mut self.open, true) {
            core.handle_connected(now, self.id);
        }
        for _ in 0..READS_PER_TURN {
            let count = match &mut self.kind {
                Kind::Datagram(socket) => {
                    ready!(socket.poll_read(context, || (&*SockRef::from(&*socket)).read(buffer)))?
                }
                Kind::Stream(stream) => match ready!(stream.poll_read(context, buffer))? {
                    0 => return Poll::Ready(Ok(())),
                    count => count,
                },
            };
            core.handle_input(now, self.id, &buffer[..count]);
        }
        self.waker.wake_by_ref();
        Poll::Pending
    }

    /// The connection, if there is one to be ended with care.
    pub(super) fn into_stream(self) -> Option<Stream<R>> {
        if let Kind::Stream(stream) = self.kind { Some(stream).filter(|_| self.open) } else { None }
    }
}
