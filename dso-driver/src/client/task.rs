//! The background task that is a client's host.

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use dso_core::Time;
use dso_core::client::{Action, Cause, SocketId};
use dso_core::internal::earliest;
use dso_core::session::Close;

use super::Shared;
use super::local::Local;
use super::socket::Socket;
use crate::io::{Alarm, Monitor, READ_BUFFER, READS_PER_TURN, SleepDetector, Slots, Stream, Wakeups, devices, now};
use crate::lock;
use crate::runtime::Runtime;
use crate::tls::{Connector, describe};

/// How long a server gets to answer a graceful close with its own.
const LINGER: Duration = Duration::from_secs(2);

pub(super) struct Task<R: Runtime> {
    shared: Arc<Mutex<Shared>>,
    connector: Connector,
    sockets: Slots<Socket<R>>,
    closing: Vec<Closing<R>>,
    local: Option<Local<R>>,
    monitor: Option<Monitor<R>>,
    wakeups: Wakeups<SocketId>,
    alarm: Alarm<R>,
    sleep: SleepDetector,
    buffer: Box<[u8]>,
}

/// A connection that is read to its end, so that unread bytes do not turn the close into a reset (RFC 8765 section 6.7).
struct Closing<R: Runtime> {
    stream: Stream<R>,
    shut_down: bool,
    until: Time,
}

impl<R: Runtime> Task<R> {
    pub(super) fn new(shared: Arc<Mutex<Shared>>, connector: Connector, local: Option<Local<R>>) -> Self {
        let (sockets, closing, wakeups, alarm) = (Slots::new(), Vec::new(), Wakeups::new(), Alarm::new());
        let (sleep, buffer) = (SleepDetector::new(now()), vec![0; READ_BUFFER].into());
        Self { shared, connector, sockets, closing, local, monitor: None, wakeups, alarm, sleep, buffer }
    }

    pub(super) async fn run(mut self) {
        std::future::poll_fn(|context| self.turn(context)).await;
    }

    fn turn(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let (now, shared) = (now(), self.shared.clone());
        let mut shared = lock(&shared);
        shared.task = Some(context.waker().clone());
        if self.sleep.has_slept(now, Instant::now()) {
            shared.check_network(now, true);
        }
        self.act(&mut shared, now);
        for id in self.wakeups.take(context.waker()) {
            let Some(socket) = self.sockets.get_mut(id.index()).filter(|socket| socket.id == id) else { continue };
            let lost = socket.drive(&mut shared.core, now, &mut self.buffer);
            // The last bytes may have been a reason to close in a particular way.
            self.act(&mut shared, now);
            if let Poll::Ready(cause) = lost {
                self.lose(&mut shared, now, id, cause);
            }
        }
        shared.core.handle_timeout(now);
        let mut woken = self.follow_network(context, &mut shared, now);
        let on_link = self.local.as_mut().and_then(|local| local.turn(context, now, &mut shared.core));
        self.act(&mut shared, now);
        shared.advance_relay(now);
        // Acting can lose a socket, which is news for the relay again.
        while self.act(&mut shared, now) {
            shared.advance_relay(now);
        }

        let Shared { core, relay, readers, closed, .. } = &mut *shared;
        woken.extend(std::iter::from_fn(|| core.poll_ready()).filter_map(|id| readers.remove(&id)));
        if *closed {
            woken.extend(readers.drain().map(|(_, waker)| waker));
        }
        if core.has_local_news() {
            context.waker().wake_by_ref();
        }
        let deadline = earliest([core.deadline(), relay.as_ref().and_then(|relay| relay.deadline()), on_link]);
        let closed = *closed;
        drop(shared);
        woken.into_iter().for_each(Waker::wake);

        self.closing.retain_mut(|closing| closing.until > now && closing.poll(context, &mut self.buffer).is_pending());
        self.alarm.set(context, self.closing.iter().map(|closing| closing.until).chain(deadline).min());
        if closed && self.closing.is_empty() { Poll::Ready(()) } else { Poll::Pending }
    }

    /// Gives those who wait for news of it.
    fn follow_network(&mut self, context: &mut Context<'_>, shared: &mut Shared, now: Time) -> Vec<Waker> {
        let has_moved = std::mem::take(&mut shared.has_moved);
        self.local.iter_mut().filter(|_| has_moved).for_each(|local| local.network_changed(now));
        if !shared.surroundings.is_wanted() {
            return Vec::new();
        }
        let changed = self.monitor.get_or_insert_with(Monitor::new).poll(context);
        let current = changed.or_else(|| has_moved.then(devices)?.ok());
        current.map(|devices| shared.surroundings.update(devices)).unwrap_or_default()
    }

    /// Says whether there was anything to do.
    fn act(&mut self, shared: &mut Shared, now: Time) -> bool {
        let mut has_acted = false;
        while let Some(action) = shared.core.poll_action() {
            has_acted = true;
            match action {
                Action::Connect(connect) => {
                    shared.check_network(now, false);
                    let id = connect.socket;
                    tracing::debug!("connecting to {} over {:?}", connect.address, connect.transport);
                    match Socket::connect(&connect, &self.connector, self.wakeups.waker(id)) {
                        Ok(socket) => self.sockets.insert(id.index(), socket),
                        Err(error) => shared.core.handle_closed(now, id, describe(&error)),
                    }
                }
                Action::Send(id, bytes) => {
                    let socket = self.sockets.get_mut(id.index()).filter(|socket| socket.id == id);
                    if let Some(Err(cause)) = socket.map(|socket| socket.send(&bytes)) {
                        self.lose(shared, now, id, cause);
                    }
                }
                Action::Close(id, how) => match (self.take(id).and_then(Socket::into_stream), how) {
                    (Some(stream), Close::Abort) => stream.abort(),
                    (Some(stream), Close::Graceful) => {
                        self.closing.push(Closing { stream, shut_down: false, until: now + LINGER });
                    }
                    (None, _) => {}
                },
            }
        }
        has_acted
    }

    fn lose(&mut self, shared: &mut Shared, now: Time, id: SocketId, cause: Cause) {
        if self.take(id).is_some() {
            tracing::debug!("a socket was lost: {cause}");
            shared.core.handle_closed(now, id, cause);
        }
    }

    fn take(&mut self, id: SocketId) -> Option<Socket<R>> {
        self.sockets.remove_if(id.index(), |socket| socket.id == id)
    }
}

/// It is also dropped when its runtime shuts down, and no one may be left waiting for it then.
impl<R: Runtime> Drop for Task<R> {
    fn drop(&mut self) {
        let mut shared = lock(&self.shared);
        shared.closed = true;
        shared.relay.take().into_iter().for_each(|mut relay| relay.close(now(), &mut shared.core));
        let waiting = (shared.mourners.take(), std::mem::take(&mut shared.readers));
        drop(shared);
        waiting.0.into_iter().flatten().chain(waiting.1.into_values()).for_each(Waker::wake);
    }
}

impl<R: Runtime> Closing<R> {
    fn poll(&mut self, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<std::io::Result<()>> {
        if !self.shut_down {
            ready!(self.stream.poll_shutdown(context))?;
            self.shut_down = true;
        }
        for _ in 0..READS_PER_TURN {
            if ready!(self.stream.poll_read(context, buffer))? == 0 {
                return Poll::Ready(Ok(()));
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }
}
