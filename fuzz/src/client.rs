//! A client's host and application, which check all that the client gives them.

use std::collections::{BTreeMap, VecDeque};

use dso_core::client::{Action, Cause, Config, Connect, Delivery, SocketId, SubscriptionId, Update};
use dso_core::wire::{Deframer, MAX_DATAGRAM};
use dso_core::{Bytes, Client, Question, RecordSet, Transport};

use crate::check::{Sent, exact, printable};
use crate::clock::Clock;

pub struct Host {
    pub client: Client,
    pub clock: Clock,
    /// Every socket and subscription that there has been, so that stale ones get used too.
    pub sockets: Vec<Socket>,
    pub subscriptions: Vec<SubscriptionId>,
    /// What the updates of each present subscription add up to.
    pub replayed: BTreeMap<SubscriptionId, RecordSet>,
    max_records: usize,
}

pub struct Socket {
    pub connect: Connect,
    pub stage: Stage,
    /// The client's messages that no one has answered.
    pub unanswered: VecDeque<Bytes>,
    output: Deframer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Connecting,
    Connected,
    /// The host has told the client that it is gone.
    Lost,
    /// The client has told the host to close it.
    Closed,
}

impl Host {
    pub fn new(config: Config) -> Self {
        let (clock, sockets, subscriptions, replayed) = Default::default();
        let max_records = config.max_records;
        Self { client: Client::new(config, [3; 32]), clock, sockets, subscriptions, replayed, max_records }
    }

    pub fn subscribe(&mut self, question: Question, delivery: Delivery) {
        let subscription = self.client.subscribe_with(self.clock.now, question, delivery);
        assert!(!self.subscriptions.contains(&subscription));
        self.subscriptions.push(subscription);
        self.replayed.insert(subscription, RecordSet::new());
    }

    pub fn unsubscribe(&mut self, subscription: SubscriptionId) {
        self.client.unsubscribe(self.clock.now, subscription);
        self.replayed.remove(&subscription);
    }

    pub fn close(&mut self) {
        self.client.close(self.clock.now);
        self.replayed.clear();
    }

    pub fn connected(&mut self, place: usize) {
        let socket = &mut self.sockets[place];
        if socket.stage == Stage::Connecting {
            socket.stage = Stage::Connected;
        }
        self.client.handle_connected(self.clock.now, socket.connect.socket);
    }

    pub fn lose(&mut self, place: usize, cause: Cause) {
        let socket = &mut self.sockets[place];
        if socket.stage != Stage::Closed {
            socket.stage = Stage::Lost;
        }
        self.client.handle_closed(self.clock.now, socket.connect.socket, cause);
    }

    /// Delivers one message, with its length if the socket is a stream.
    pub fn deliver(&mut self, place: usize, message: &[u8]) {
        let Connect { socket, transport, .. } = self.sockets[place].connect;
        if transport != Transport::Udp {
            let Ok(length) = u16::try_from(message.len()) else { return };
            self.client.handle_input(self.clock.now, socket, &length.to_be_bytes());
        }
        self.client.handle_input(self.clock.now, socket, message);
    }

    pub fn handle_timeout(&mut self) {
        self.client.handle_timeout(self.clock.now);
        self.clock.check(self.client.deadline());
    }

    pub fn take_actions(&mut self) {
        while let Some(action) = self.client.poll_action() {
            match action {
                Action::Connect(connect) => {
                    assert!(self.sockets.iter().all(|earlier| earlier.connect.socket != connect.socket));
                    let (unanswered, output) = Default::default();
                    self.sockets.push(Socket { connect, stage: Stage::Connecting, unanswered, output });
                }
                Action::Send(socket, bytes) => self.socket(socket).take(bytes),
                Action::Close(socket, _) => self.socket(socket).stage = Stage::Closed,
            }
        }
    }

    pub fn take_updates(&mut self) {
        while let Some(update) = self.client.poll_update() {
            self.replay(&update);
        }
    }

    pub fn replay(&mut self, update: &Update) {
        let set = self.replayed.get_mut(&update.subscription()).expect("an update of a subscription that is over");
        for record in update.removed() {
            assert!(set.remove(record).is_some(), "{record:?} was never added");
        }
        for record in update.added() {
            assert_ne!(set.insert(record.clone()), Some(record.ttl()), "{record:?} is no news");
        }
        assert!(exact(&*set) == exact(update.records()), "{set:?} is not the set of {update:?}");
        for record in set.iter() {
            let asked = Question { name: record.name().clone(), ..update.question().clone() };
            assert!(asked.matches(record), "{record:?} does not answer {asked}");
        }
        if update.is_settled() && update.status().is_live() {
            // The limit is for each name in a chain of aliases.
            assert!(set.iter().all(|record| set.at(record.name()).count() <= self.max_records), "{update:?}");
        }
        update.status().failure().inspect(|failure| printable(&failure.to_string()));
    }

    /// Ends each subscription, lets the timers run out, and checks that nothing is left.
    pub fn finish(mut self) {
        self.take_updates();
        self.subscriptions.clone().into_iter().for_each(|subscription| self.unsubscribe(subscription));
        self.take_actions();
        // One timer may start another, as when a query is tried at each resolver in turn.
        for _ in 0..32 {
            // A server may have asked for a wait of many years.
            self.clock.set(self.client.deadline().unwrap_or_default());
            if !self.clock.leap() {
                return;
            }
            if self.client.deadline().is_none() {
                break;
            }
            self.handle_timeout();
            self.take_actions();
        }
        assert_eq!((self.client.deadline(), self.client.poll_ready()), (None, None));
        for Socket { connect, stage, .. } in &self.sockets {
            assert!(matches!(stage, Stage::Lost | Stage::Closed), "{connect:?} is left open");
        }
    }

    fn socket(&mut self, id: SocketId) -> &mut Socket {
        let socket = self.sockets.iter_mut().find(|socket| socket.connect.socket == id);
        socket.filter(|socket| socket.stage != Stage::Closed).expect("an action for a socket that is not open")
    }
}

impl Socket {
    fn take(&mut self, bytes: Bytes) {
        assert_ne!(self.stage, Stage::Connecting, "bytes for a socket that is not ready");
        let known = self.unanswered.len();
        if self.connect.transport == Transport::Udp {
            assert!(bytes.len() <= MAX_DATAGRAM);
            self.unanswered.push_back(bytes);
        } else {
            self.output.push(&bytes);
            self.unanswered.extend(std::iter::from_fn(|| self.output.pop()));
        }
        for wire in self.unanswered.range(known..) {
            let is_dso = matches!(Sent::read(wire), Sent::Dso(_));
            assert!(!is_dso || self.connect.transport == Transport::Tls, "Push in cleartext");
        }
    }
}
