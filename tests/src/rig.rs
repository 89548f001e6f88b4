//! A real server with a simple source, on a simulated clock.

use std::net::SocketAddr;
use std::time::Duration;

use dso_core::server::{Config, ConnectionId, Event, Limit, Watch};
use dso_core::session::Closed;
use dso_core::{Change, Peer, Record, RecordSet, Refusal, Server, Time, Transport};

use crate::wire::{Dso, framed, name, rr, subscribe, unframed};

/// It serves example.com and example.net.
pub struct Rig {
    pub server: Server,
    pub now: Time,
    pub records: RecordSet,
    /// Whether watches and requests are left to the test, in `waiting` and `events`.
    pub late: bool,
    pub waiting: Vec<Watch>,
    /// The watches that have begun and not ended.
    pub watched: Vec<Watch>,
    pub events: Vec<Event>,
    pub limits: Vec<Limit>,
}

impl Rig {
    pub fn new(records: &[&str]) -> Self {
        Self::with(Config::default(), records)
    }

    pub fn with(config: Config, records: &[&str]) -> Self {
        let (now, late, waiting, watched, events, limits) = Default::default();
        let records = records.iter().copied().map(rr).collect();
        Self { server: Server::new(config, [7; 32]), now, records, late, waiting, watched, events, limits }
    }

    pub fn connect(&mut self) -> ConnectionId {
        self.connect_as(Peer::new(SocketAddr::from(([198, 51, 100, 1], 40_000)), Transport::Tls)).unwrap()
    }

    pub fn connect_as(&mut self, peer: Peer) -> Result<ConnectionId, Limit> {
        let accepted = self.server.accept(self.now, peer);
        self.serve();
        accepted
    }

    /// A connection that has these subscriptions, with the IDs from 1 on, and has read their first records.
    pub fn subscriber(&mut self, questions: &[&str]) -> ConnectionId {
        let connection = self.connect();
        for (id, question) in (1..).zip(questions) {
            self.send(connection, &subscribe(id, question));
            assert_eq!(self.read(connection)[0], format!("{id} NOERROR"));
        }
        connection
    }

    pub fn send(&mut self, connection: ConnectionId, message: &[u8]) {
        self.server.handle_input(self.now, connection, &framed(message));
        self.serve();
    }

    pub fn receive(&mut self, connection: ConnectionId) -> Vec<Vec<u8>> {
        unframed(&std::iter::from_fn(|| self.server.poll_transmit(connection)).collect::<Vec<_>>().concat())
    }

    pub fn receive_dso(&mut self, connection: ConnectionId) -> Vec<Dso> {
        self.receive(connection).iter().map(|wire| Dso::read(wire)).collect()
    }

    /// The [summary](Dso::summary) of each message that waits.
    pub fn read(&mut self, connection: ConnectionId) -> Vec<String> {
        self.receive_dso(connection).iter().map(Dso::summary).collect()
    }

    pub fn closed(&mut self, connection: ConnectionId) -> Option<Closed> {
        let closed = self.server.poll_close(connection);
        self.serve();
        closed
    }

    /// One atomic change, from lines such as `+www A 192.0.2.2` and `-www A 192.0.2.1`.
    pub fn change(&mut self, lines: &[&str]) {
        let with = |sign| lines.iter().filter_map(move |line| line.strip_prefix(sign)).map(rr);
        self.apply(Change::new().adding(with('+')).removing(with('-')));
    }

    pub fn apply(&mut self, change: Change) {
        change.removed.iter().for_each(|record| _ = self.records.remove(record));
        change.added.iter().for_each(|record| _ = self.records.insert(record.clone()));
        self.server.apply(self.now, &change);
        self.serve();
    }

    /// Lets time pass, and stops at each deadline on the way.
    pub fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some(deadline) = self.server.deadline().filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.server.handle_timeout(self.now);
            assert!(self.server.deadline().is_none_or(|next| next > self.now), "the server would spin");
            self.serve();
        }
        self.now = end;
    }

    pub fn answer(&mut self, watch: &Watch) {
        if ["example.com.", "example.net."].iter().any(|zone| watch.question().name.is_within(&name(zone))) {
            let records: Vec<Record> = self.records.matching(watch.question()).cloned().collect();
            self.server.answer(self.now, watch, records);
        } else {
            self.server.refuse(self.now, watch, Refusal::NotAuthoritative);
        }
    }

    /// Plays the source.
    pub fn serve(&mut self) {
        while let Some(event) = self.server.poll_event() {
            match event {
                Event::Watch(watch) => {
                    self.watched.push(watch.clone());
                    if self.late { self.waiting.push(watch) } else { self.answer(&watch) }
                }
                Event::Unwatch(watch) => {
                    let place = self.watched.iter().rposition(|other| *other == watch);
                    self.watched.remove(place.expect("each Unwatch follows a Watch"));
                }
                Event::Request(request) if !self.late => {
                    let records = request.question().map(|asked| self.records.matching(&asked).cloned().collect());
                    let response = request.answer_response(records.unwrap_or_else(Vec::new), None);
                    self.server.respond(self.now, &request, response);
                }
                Event::LimitReached { limit, .. } => self.limits.push(limit),
                other => self.events.push(other),
            }
        }
    }
}
