//! One thread of a server: a state machine of its own, and the sockets that it is the host of.

mod accept;
mod series;
mod streams;

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};

use dso_core::server::{ConnectionId, Datagram, Event};
use dso_core::{Peer, Time, Transport};

use self::accept::Acceptor;
use self::series::Series;
use self::streams::{BATCH, Connection};
use super::datagram::{self, Arrivals};
use super::listen::Sockets;
use super::shared::Presence;
use crate::io::{Alarm, READ_BUFFER, Slots, Wakeups, now};
use crate::runtime::{Runtime, Socket};
use crate::source::feed::News;
use crate::source::inbox::Mail;
use crate::source::{Caller, Request, Watch};

pub(super) struct Worker<R: Runtime> {
    core: dso_core::Server,
    now: Time,
    acceptor: Acceptor<R>,
    datagrams: Vec<Datagrams<R>>,
    arrivals: Arrivals,
    departures: Vec<Datagram>,
    connections: Slots<Connection<R>>,
    /// Connections that are ready for the next step of their TLS handshakes.
    handshakes: VecDeque<ConnectionId>,
    series: VecDeque<Series>,
    wakeups: Wakeups<Token>,
    alarm: Alarm<R>,
    stopping: bool,
    /// This worker's part of the limit on unsent bytes.
    backlog_limit: usize,
    /// About the most that the mail has queued for any one connection since the sockets were last written.
    queued: usize,
    /// The buffers through which every socket is read and written, so that an idle connection has none.
    input: Box<[u8]>,
    output: Vec<u8>,
    /// Last, so that the sockets are closed before anyone learns that the worker has stopped.
    presence: Presence,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Token {
    Connection(ConnectionId),
    Datagrams(usize),
    Listeners,
}

struct Datagrams<R: Runtime> {
    socket: R::Datagrams,
    bound: SocketAddr,
    waker: Waker,
}

impl<R: Runtime> Worker<R> {
    pub(super) fn new(
        presence: Presence,
        core: dso_core::Server,
        backlog_limit: usize,
        sockets: Sockets,
    ) -> io::Result<Self> {
        let wakeups = Wakeups::new();
        let datagrams = sockets.datagrams.into_iter().enumerate().map(|(index, socket)| {
            let (bound, waker) = (socket.local_addr()?, wakeups.waker(Token::Datagrams(index)));
            Ok(Datagrams { socket: socket.try_into()?, bound, waker })
        });
        Ok(Self {
            core,
            now: now(),
            datagrams: datagrams.collect::<io::Result<_>>()?,
            arrivals: Arrivals::default(),
            departures: Vec::new(),
            acceptor: Acceptor::new(sockets.listeners, wakeups.waker(Token::Listeners))?,
            connections: Slots::new(),
            handshakes: VecDeque::new(),
            series: VecDeque::new(),
            wakeups,
            alarm: Alarm::new(),
            stopping: false,
            backlog_limit,
            queued: 0,
            input: vec![0; READ_BUFFER].into(),
            output: Vec::new(),
            presence,
        })
    }

    pub(super) async fn run(mut self) {
        std::future::poll_fn(|context| self.turn(context)).await;
    }

    /// Reads all that is ready before it writes, so that the changes of one turn cost each subscriber one write.
    fn turn(&mut self, context: &mut Context<'_>) -> Poll<()> {
        self.now = now();
        for token in self.wakeups.take(context.waker()) {
            match token {
                Token::Connection(id) if self.is_shaking_hands(id) => self.handshakes.push_back(id),
                Token::Connection(id) => self.serve(id),
                Token::Datagrams(index) => self.receive_datagrams(index),
                Token::Listeners => self.acceptor.accept(&self.presence.shared),
            }
        }
        self.shake_hands(context.waker());
        self.core.handle_timeout(self.now);
        self.exchange();
        self.flush_all();
        self.send_datagrams();
        let stall = self.continue_series(context.waker());
        while self.ask_source() {}

        if self.stopping && self.core.connections() == 0 {
            return Poll::Ready(());
        }
        self.alarm.set(context, self.core.deadline().into_iter().chain(stall).min());
        self.presence.inbox.sleep(context.waker());
        Poll::Pending
    }

    fn flush_all(&mut self) {
        self.queued = 0;
        while let Some(id) = self.core.poll_ready() {
            self.flush(id);
        }
    }

    /// Gives the source what is asked of it, and takes each answer as it comes, since no limit counts those that wait.
    fn exchange(&mut self) {
        self.read_mail();
        while self.ask_source() {
            self.read_mail();
        }
    }

    /// Passes one event on, and says whether there was one.
    fn ask_source(&mut self) -> bool {
        let Presence { shared, inbox, .. } = &self.presence;
        let Some(event) = self.core.poll_event() else { return false };
        match event {
            Event::Watch(watch) => shared.source.watch(Watch::new(watch, inbox.clone())),
            Event::Unwatch(watch) => shared.source.unwatch(&Watch::new(watch, inbox.clone())),
            Event::Request(request) => {
                let Peer { address, transport, interface, .. } = request.peer();
                let connection = request.connection().and_then(|id| self.connection(id));
                let caller = connection
                    .map_or_else(|| Caller::new(address, transport).arrived_on(interface), |it| it.caller.clone());
                shared.requests(transport).fetch_add(1, Relaxed);
                shared.source.request(Request::new(request, caller, inbox.clone()));
            }
            Event::Reconfirm { record, peer, .. } => shared.source.reconfirm(&record, peer.view),
            Event::LimitReached { limit, client, .. } => shared.note_limit(limit, client),
            _ => {}
        }
        true
    }

    /// This comes between reading a request and acting on it, so that the client sees every change that was
    /// acknowledged before it wrote.
    fn read_mail(&mut self) {
        let now = self.now;
        for mail in self.presence.inbox.take() {
            // No client may count as behind for bytes that it was never offered.
            if self.queued >= BATCH || self.core.backlog() > self.backlog_limit {
                self.flush_all();
            }
            self.queued += mail.size();
            match mail {
                Mail::Answer(watch, Ok(records)) => self.core.answer(now, &watch, records),
                Mail::Answer(watch, Err(refusal)) => self.core.refuse(now, &watch, refusal),
                Mail::News(News::Change(None, change)) => self.core.apply(now, &change),
                Mail::News(News::Change(Some(view), change)) => self.core.apply_in(now, view, &change),
                Mail::News(News::Parts(parts)) => self.core.apply_by_question(now, &parts),
                Mail::News(News::End(question, refusal)) => self.core.end(now, &question, refusal),
                Mail::News(News::EndAll(refusal)) => self.core.end_all(now, refusal),
                #[cfg(feature = "private")]
                Mail::News(News::Evict(view)) => self.evict(view),
                Mail::Response(request, response) => self.core.respond(now, &request, response),
                Mail::Series(request, messages) => self.begin_series(request, messages),
                Mail::Connection(..) | Mail::ShutDown if self.stopping => {}
                Mail::Connection(socket, address, transport) => self.adopt(socket, address, transport),
                Mail::ShutDown => {
                    self.stopping = true;
                    self.acceptor.close();
                    self.core.shut_down(now);
                }
            }
        }
    }

    fn receive_datagrams(&mut self, index: usize) {
        let Datagrams { socket, bound, waker } = &self.datagrams[index];
        let receive = || self.arrivals.receive(socket.as_fd(), *bound);
        // There may be more after a full batch, and after an error, which concerns some earlier datagram.
        if socket.poll_read(&mut Context::from_waker(waker), receive).is_ready() {
            waker.wake_by_ref();
        }
        self.read_mail();
        let mut arrivals = std::mem::take(&mut self.arrivals);
        for (message, envelope) in arrivals.drain() {
            let view = self.presence.shared.source.view(&Caller::new(envelope.remote, Transport::Udp));
            let peer = Peer::new(envelope.remote, Transport::Udp).with_view(view).with_interface(envelope.interface);
            self.core.handle_datagram(self.now, peer, envelope.local, message);
            while self.ask_source() {
                self.read_mail();
            }
        }
        self.arrivals = arrivals;
        self.send_datagrams();
    }

    fn send_datagrams(&mut self) {
        loop {
            self.departures.extend(std::iter::from_fn(|| self.core.poll_datagram()).take(datagram::BATCH));
            if self.departures.is_empty() {
                return;
            }
            for run in self.departures.chunk_by(|one, next| one.local == next.local) {
                let from = self.datagrams.iter().find(|from| datagram::serves(from.bound, run[0].local));
                from.into_iter().for_each(|from| datagram::send(from.socket.as_fd(), from.bound, run));
            }
            self.departures.clear();
        }
    }

    fn connection(&self, id: ConnectionId) -> Option<&Connection<R>> {
        self.connections.get(id.index()).filter(|connection| connection.id == id)
    }
}
