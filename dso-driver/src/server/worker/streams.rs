//! A worker's connections: moving bytes between each socket and the state machine.

use std::io;
use std::net::{SocketAddr, TcpStream};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use dso_core::server::ConnectionId;
use dso_core::session::{Close, CloseReason};
use dso_core::{Peer, Transport};
use socket2::SockRef;

use super::accept::ACCEPTS_PER_TURN;
use super::{Token, Worker};
use crate::io::Stream;
use crate::runtime::Runtime;
use crate::server::shared::Trouble;
use crate::source::Caller;
use crate::tls::describe;

/// No more is encrypted once this much is ahead of the socket. A connection sends a few such batches in a turn.
pub(super) const BATCH: usize = 64 << 10;
const BATCHES_PER_TURN: usize = 4;
/// It bounds the responses that one read can cause.
const READ_SIZE: usize = 16 << 10;
/// In one turn. They can hold 1,500 requests.
const READS_PER_CLIENT: usize = 4;
/// A handshake has three steps, so this keeps up with the listener. More come only from clients that connected early.
const HANDSHAKE_STEPS_PER_TURN: usize = 3 * ACCEPTS_PER_TURN;

pub(super) struct Connection<R: Runtime> {
    pub(super) id: ConnectionId,
    pub(super) caller: Caller,
    stream: Stream<R>,
    waker: Waker,
    open: bool,
    /// Whether the client has closed its side. It is kept until it has all its responses.
    has_ended: bool,
    /// Whether output is waiting. A client that does not read is not read from.
    pub(super) behind: bool,
}

impl<R: Runtime> Worker<R> {
    pub(super) fn adopt(&mut self, socket: TcpStream, address: SocketAddr, transport: Transport) {
        let shared = &self.presence.shared;
        let caller = Caller::new(address, transport);
        let Ok(id) = self.core.accept(self.now, Peer::new(address, transport).with_view(shared.source.view(&caller)))
        else {
            _ = SockRef::from(&socket).set_linger(Some(Duration::ZERO));
            return;
        };
        let stream = shared.layer(address, transport).and_then(|layer| {
            socket.set_nonblocking(true)?;
            // Else the system keeps megabytes for each client that does not read, and no limit counts them.
            #[cfg(target_os = "linux")]
            let _ = SockRef::from(&socket).set_tcp_notsent_lowat(2 * BATCH as u32);
            Stream::new(socket, layer)
        });
        match stream {
            Ok(stream) => {
                let waker = self.wakeups.waker(Token::Connection(id));
                let connection = Connection { id, caller, stream, waker, open: false, has_ended: false, behind: false };
                self.connections.insert(id.index(), connection);
            }
            Err(error) => {
                tracing::debug!("cannot serve {address}: {error}");
                self.core.handle_closed(self.now, id);
            }
        }
    }

    pub(super) fn is_shaking_hands(&self, id: ConnectionId) -> bool {
        self.connection(id).is_some_and(|connection| !connection.open && !connection.stream.layer().is_plain())
    }

    /// Serves the handshakes that have waited longest, but not so many that deliveries wait long for them.
    pub(super) fn shake_hands(&mut self, task: &Waker) {
        for _ in 0..HANDSHAKE_STEPS_PER_TURN {
            let Some(id) = self.handshakes.pop_front() else { return };
            self.serve(id);
        }
        task.wake_by_ref();
    }

    /// Serves a connection whose socket may be ready.
    pub(super) fn serve(&mut self, id: ConnectionId) {
        if self.connection(id).is_some_and(|connection| connection.behind) {
            self.flush(id);
        }
        match self.read(id) {
            Poll::Pending => {}
            // A client that closes right after its request can still be reading.
            Poll::Ready(Ok(())) => {
                self.connections.get_mut(id.index()).into_iter().for_each(|connection| connection.has_ended = true);
                self.flush(id);
            }
            Poll::Ready(Err(error)) => self.lose(id, Some(error)),
        }
    }

    /// Ready once the client has closed.
    fn read(&mut self, id: ConnectionId) -> Poll<io::Result<()>> {
        for has_read in (0..READS_PER_CLIENT).map(|reads| reads > 0) {
            let connection =
                self.connections.get_mut(id.index()).filter(|it| it.id == id && !it.behind && !it.has_ended);
            let Some(Connection { caller, stream, waker, open, .. }) = connection else { return Poll::Pending };
            let context = &mut Context::from_waker(waker);
            if !*open {
                ready!(stream.poll_open(context))?;
                *open = true;
                caller.learn_from(stream.layer());
                self.core.handle_handshake(self.now, id, self.presence.shared.source.view(caller));
            }
            let Poll::Ready(count) = stream.poll_read(context, &mut self.input[..READ_SIZE])? else {
                // What TLS has of its own to send, such as a ticket, can wait for the response if there is to be one.
                if !has_read {
                    self.flush(id);
                }
                return Poll::Pending;
            };
            if count == 0 {
                return Poll::Ready(Ok(()));
            }
            self.read_mail();
            self.core.handle_input(self.now, id, &self.input[..count]);
            self.exchange();
        }
        self.connection(id).into_iter().for_each(|connection| connection.waker.wake_by_ref());
        Poll::Pending
    }

    /// Sends what the socket takes, and ends the connection if its session is over.
    pub(super) fn flush(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get_mut(id.index()).filter(|it| it.id == id) else { return };
        match connection.write(&mut self.core, &mut self.output) {
            Poll::Ready(Err(error)) => return self.lose(id, Some(error)),
            Poll::Ready(Ok(())) if connection.behind => {
                connection.behind = false;
                connection.waker.wake_by_ref();
            }
            Poll::Ready(Ok(())) => {}
            Poll::Pending => connection.behind = true,
        }
        let Some(closed) = self.core.poll_close(id) else {
            if connection.has_ended && !connection.behind && !self.core.owes_response(id) {
                self.lose(id, None);
            }
            return;
        };
        let Some(mut connection) = self.connections.remove_if(id.index(), |_| true) else { return };
        let (address, reason) = (connection.caller.address, closed.reason);
        match reason {
            CloseReason::Violation(_) => {
                self.presence.shared.log.warn(Trouble::Violation, format_args!("aborted {address}: {reason}"))
            }
            _ => tracing::debug!("closed {address}: {reason}"),
        }
        let context = &mut Context::from_waker(&connection.waker);
        if closed.how == Close::Abort || connection.behind || connection.stream.poll_shutdown(context).is_pending() {
            connection.stream.abort();
        }
    }

    pub(super) fn abort(&mut self, id: ConnectionId) {
        self.core.handle_closed(self.now, id);
        self.connections.remove_if(id.index(), |it| it.id == id).into_iter().for_each(|it| it.stream.abort());
    }

    /// Aborts the connections whose key has admitted them to `view`.
    #[cfg(feature = "private")]
    pub(super) fn evict(&mut self, view: dso_core::View) {
        let admitted = self.connections.iter().filter(|connection| connection.caller.keyed == Some(view));
        Vec::from_iter(admitted.map(|connection| connection.id)).into_iter().for_each(|id| self.abort(id));
    }

    fn lose(&mut self, id: ConnectionId, error: Option<io::Error>) {
        self.core.handle_closed(self.now, id);
        let Some(mut connection) = self.connections.remove_if(id.index(), |it| it.id == id) else { return };
        let address = connection.caller.address;
        match error {
            None => _ = connection.stream.poll_shutdown(&mut Context::from_waker(&connection.waker)),
            Some(error) if error.kind() == io::ErrorKind::InvalidData => {
                self.presence.shared.log.warn(Trouble::Tls, format_args!("lost {address}: {}", describe(&error)));
            }
            Some(error) => tracing::debug!("lost {address}: {}", describe(&error)),
        }
    }
}

impl<R: Runtime> Connection<R> {
    /// Ready once nothing is left to send. All that is queued goes in one write, in as few TLS records as hold it.
    fn write(&mut self, core: &mut dso_core::Server, batch: &mut Vec<u8>) -> Poll<io::Result<()>> {
        let context = &mut Context::from_waker(&self.waker);
        if self.behind {
            ready!(self.stream.poll_flush(context))?;
        }
        for _ in 0..BATCHES_PER_TURN {
            batch.clear();
            while batch.len() < BATCH
                && let Some(bytes) = core.poll_transmit(self.id)
            {
                batch.extend_from_slice(&bytes);
            }
            self.stream.queue(batch)?;
            ready!(self.stream.poll_flush(context))?;
            if batch.len() < BATCH {
                return Poll::Ready(Ok(()));
            }
        }
        self.waker.wake_by_ref();
        Poll::Pending
    }
}
