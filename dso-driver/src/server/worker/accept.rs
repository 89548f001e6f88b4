//! Taking new connections, and dealing them out to the workers in turn.

use std::io::{self, ErrorKind};
use std::net::TcpListener;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use dso_core::Transport;

use crate::io::{Alarm, now};
use crate::runtime::{Listener, Runtime};
use crate::server::shared::{Shared, Trouble};
use crate::source::inbox::Mail;

/// Each costs a handshake in the next turn, which is time taken from deliveries.
pub(super) const ACCEPTS_PER_TURN: usize = 8;
/// The rest after an error such as running out of files, which trying again at once would only repeat.
const PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Acceptor<R: Runtime> {
    listeners: Vec<(R::Listener, Transport)>,
    waker: Waker,
    pause: Alarm<R>,
    dealt: usize,
}

impl<R: Runtime> Acceptor<R> {
    pub(super) fn new(listeners: Vec<(TcpListener, Transport)>, waker: Waker) -> io::Result<Self> {
        let listeners = listeners.into_iter().map(|(listener, transport)| Ok((listener.try_into()?, transport)));
        Ok(Self { listeners: listeners.collect::<io::Result<_>>()?, waker, pause: Alarm::new(), dealt: 0 })
    }

    pub(super) fn accept(&mut self, shared: &Shared) {
        let context = &mut Context::from_waker(&self.waker);
        'listeners: for (listener, transport) in &self.listeners {
            for _ in 0..ACCEPTS_PER_TURN {
                match listener.poll_accept(context) {
                    Poll::Pending => continue 'listeners,
                    Poll::Ready(Ok((socket, address))) => {
                        self.dealt = (self.dealt + 1) % shared.inboxes.len();
                        shared.inboxes[self.dealt].push(Mail::Connection(socket, address, *transport));
                    }
                    Poll::Ready(Err(error)) if error.kind() == ErrorKind::ConnectionAborted => {}
                    Poll::Ready(Err(error)) => {
                        shared.log.warn(Trouble::Accept, format_args!("cannot accept a connection: {error}"));
                        self.pause.set(context, Some(now() + PAUSE));
                        continue 'listeners;
                    }
                }
            }
            self.waker.wake_by_ref();
        }
    }

    pub(super) fn close(&mut self) {
        self.listeners.clear();
    }
}
