//! The task that talks to other servers: it follows primaries, and notifies secondaries.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io::{self, Read};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use dso_core::client::Config;
use dso_core::{Name, Time};
use dso_zone::notifier::Notifier;
use dso_zone::secondary::{Action, LinkId, Secondary, Ticket};
use dso_zone::{Forward, Key, Notification, notifier};
use socket2::SockRef;

use super::primary::Link;
use super::writer::Job;
use super::{Shared, Topic, unix_time};
use crate::io::{Alarm, READ_BUFFER, READS_PER_TURN, connect_datagrams, now};
use crate::lock;
use crate::runtime::{Runtime, Socket};
use crate::source::Request;
use crate::tls::Trust;

/// Requests that wait for the task. Any more get SERVFAIL.
const MAX_LETTERS: usize = 4096;

pub(super) enum Letter {
    Notify(Box<Notification>, Request),
    Forward(Box<Forward>, Request),
    Committed(Name, bool),
    Keys(Vec<Key>),
    Changed(Name),
    Stop,
}

/// It takes nothing until it is opened, since zones that have no peers have no task.
#[derive(Default)]
pub(super) struct Mailbox(Mutex<Option<(Vec<Letter>, Option<Waker>)>>);

impl Mailbox {
    pub(super) fn open(&self) {
        *lock(&self.0) = Some(Default::default());
    }

    pub(super) fn post(&self, letter: Letter) {
        self.post_within(usize::MAX, letter);
    }

    /// Says whether there was room.
    pub(super) fn post_request(&self, letter: Letter) -> bool {
        self.post_within(MAX_LETTERS, letter)
    }

    fn post_within(&self, limit: usize, letter: Letter) -> bool {
        let mut open = lock(&self.0);
        let Some((letters, task)) = open.as_mut().filter(|(letters, _)| letters.len() < limit) else { return false };
        letters.push(letter);
        let task = task.take();
        drop(open);
        task.into_iter().for_each(Waker::wake);
        true
    }

    fn take(&self, task: &Waker) -> Vec<Letter> {
        let mut open = lock(&self.0);
        open.as_mut().map(|inner| std::mem::replace(inner, (Vec::new(), Some(task.clone()))).0).unwrap_or_default()
    }
}

pub(super) struct Peers<R: Runtime> {
    shared: Arc<Shared>,
    secondary: Secondary,
    notifier: Notifier,
    trust: Trust,
    lookups: Config,
    links: BTreeMap<LinkId, Link<R>>,
    forwards: BTreeMap<Ticket, Request>,
    secondaries: BTreeMap<SocketAddr, R::Datagrams>,
    alarm: Alarm<R>,
    buffer: Box<[u8]>,
}

impl<R: Runtime> Peers<R> {
    pub(super) async fn run(
        shared: Arc<Shared>,
        secondary: Secondary,
        notifier: Notifier,
        trust: Trust,
        lookups: Config,
    ) {
        let (links, forwards, secondaries) = Default::default();
        let (alarm, buffer) = (Alarm::new(), vec![0; READ_BUFFER].into());
        let mut peers =
            Self { shared, secondary, notifier, trust, lookups, links, forwards, secondaries, alarm, buffer };
        std::future::poll_fn(|context| peers.turn(context)).await;
    }

    fn turn(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let now = now();
        self.secondary.handle_unix_time(now, unix_time());
        for letter in self.shared.peers.take(context.waker()) {
            match letter {
                Letter::Notify(notification, request) => {
                    self.shared.reply(request, self.secondary.notify(now, &notification))
                }
                Letter::Forward(forward, request) => {
                    _ = self.forwards.insert(self.secondary.forward(now, *forward), request)
                }
                Letter::Committed(origin, is_committed) => self.secondary.handle_committed(now, &origin, is_committed),
                Letter::Keys(keys) => self.secondary.set_keys(&keys),
                Letter::Changed(origin) => {
                    let secondaries = self.shared.secondaries.get(&origin).into_iter().flatten();
                    secondaries.for_each(|&secondary| self.notifier.notify(now, &origin, secondary));
                }
                Letter::Stop => return Poll::Ready(()),
            }
        }
        self.links.retain(|&id, link| link.drive(context, now, id, &mut self.secondary, &mut self.buffer));
        self.receive_datagrams(context, now);
        self.secondary.handle_timeout(now);
        self.notifier.handle_timeout(now);

        // What these open or queue is looked at in the next turn.
        while let Some(action) = self.secondary.poll_action() {
            self.follow(action);
            context.waker().wake_by_ref();
        }
        while let Some(action) = self.notifier.poll_action() {
            self.notify(action);
            context.waker().wake_by_ref();
        }
        self.alarm.set(context, self.secondary.deadline().into_iter().chain(self.notifier.deadline()).min());
        Poll::Pending
    }

    fn follow(&mut self, action: Action) {
        let submit = |job| self.shared.writer.submit(&self.shared, job);
        match action {
            Action::Connect(connect) => {
                _ = self.links.insert(connect.link, Link::connect(connect, &self.trust, &self.lookups))
            }
            Action::Send(link, bytes) => self.links.get_mut(&link).into_iter().for_each(|link| link.send(&bytes)),
            Action::Close(link) => self.links.remove(&link).into_iter().for_each(Link::close),
            Action::Commit(revision) => {
                let zone = revision.zone();
                if !self.shared.read().is_available(zone.origin()) {
                    let (origin, records, serial) = (zone.origin(), zone.record_count(), zone.serial());
                    tracing::info!("transferred {origin:#} with {records} records and serial {serial}");
                }
                submit(Job::Transfer(revision));
            }
            Action::Confirm(origin) => submit(Job::Confirm(origin)),
            Action::Expire(origin) => {
                tracing::warn!("{origin:#} has expired, and is answered with SERVFAIL until a primary is back");
                submit(Job::Expire(origin));
            }
            Action::Reply(ticket, reply) => {
                if let Some(request) = self.forwards.remove(&ticket) {
                    self.shared.reply(request, reply);
                }
            }
            Action::Report { origin, primary, error } => {
                *lock(&self.shared.failed_refreshes).entry(origin.clone()).or_default() += 1;
                let line = format_args!("cannot refresh {origin:#} from {primary}: {error}");
                self.shared.log.warn(Topic::Zone(origin.clone()), line);
            }
        }
    }

    fn notify(&mut self, action: notifier::Action) {
        match action {
            notifier::Action::Send(secondary, wire) => {
                // It is sent again, and at last reported, like one that was lost.
                self.send(secondary, &wire)
                    .unwrap_or_else(|error| tracing::debug!("cannot notify {secondary}: {error}"));
            }
            notifier::Action::Report { secondary, origin, rcode } => {
                let how = rcode.map_or_else(|| "does not answer".into(), |rcode| format!("answers {rcode} to"));
                self.shared
                    .log
                    .warn(Topic::Zone(origin.clone()), format_args!("{secondary} {how} the NOTIFY for {origin:#}"));
            }
        }
    }

    fn send(&mut self, secondary: SocketAddr, wire: &[u8]) -> io::Result<()> {
        let socket = match self.secondaries.entry(secondary) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(connect_datagrams::<R>(secondary)?),
        };
        // An error that an earlier datagram has left would fail this one.
        SockRef::from(&*socket).take_error()?;
        SockRef::from(&*socket).send(wire).map(drop)
    }

    fn receive_datagrams(&mut self, context: &mut Context<'_>, now: Time) {
        'sockets: for (&secondary, socket) in &self.secondaries {
            for _ in 0..READS_PER_TURN {
                match socket.poll_read(context, || (&*SockRef::from(socket)).read(&mut self.buffer)) {
                    Poll::Pending => continue 'sockets,
                    Poll::Ready(Ok(count)) => self.notifier.handle_datagram(now, secondary, &self.buffer[..count]),
                    Poll::Ready(Err(_)) => {}
                }
            }
            context.waker().wake_by_ref();
        }
    }
}
