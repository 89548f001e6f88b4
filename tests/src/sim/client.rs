//! A real client, with its host and an application that checks each update.

use std::collections::BTreeMap;

use dso_core::client::{Action, Cause, Config, Connect, Delivery, SocketId, Status, SubscriptionId, Update, Via};
use dso_core::session::{Close, CloseReason};
use dso_core::{Client, Question, Record, RecordSet, Time, Transport};

use super::faults::Fault;
use super::model::Model;
use super::network::{Event, Machine, Network, Read};
use super::{Tallies, assert_forgotten, server};
use crate::world::RESOLVER;
use crate::{HOUR, MINUTE};

const MAX_SUBSCRIPTIONS: usize = 5;

pub(super) struct ClientHost {
    number: usize,
    client: Client,
    transports: Vec<Via>,
    has_used_llq: bool,
    places: BTreeMap<SocketId, usize>,
    alarm: Option<Time>,
    readers: BTreeMap<SubscriptionId, Reader>,
    pub(super) tallies: Tallies,
}

/// What the application knows of one subscription.
#[derive(Debug)]
struct Reader {
    question: Question,
    delivery: Delivery,
    /// Whether it leaves its updates to pile up.
    is_slow: bool,
    /// All its updates, played back.
    records: RecordSet,
    status: Status,
    is_settled: bool,
}

impl ClientHost {
    pub(super) fn new(number: usize, network: &mut Network) -> Self {
        let dice = &mut network.dice;
        let mut config =
            match dice.pick(&[Some(Via::Push), Some(Via::Push), Some(Via::Llq), Some(Via::Poll), None, None]) {
                None => Config::with_resolvers([RESOLVER]),
                Some(via) => {
                    let mut config = Config::for_server(server::address(0, if via == Via::Push { 853 } else { 53 }));
                    config.transports = vec![via];
                    config
                }
            };
        config.llq_lease = dice.pick(&[2 * MINUTE, HOUR]);
        // One padded response would be above the low limits.
        config.pad_requests = dice.one_in(4) && !network.faults.has(Fault::LowLimits);
        let (places, alarm, readers, tallies) = Default::default();
        let (transports, client) = (config.transports.clone(), Client::new(config, dice.seed()));
        Self { number, client, transports, has_used_llq: false, places, alarm, readers, tallies }
    }

    /// Does one of the things that an application does.
    pub(super) fn act(&mut self, network: &mut Network, model: &Model) {
        let (now, dice) = (network.now, &mut network.dice);
        let held: Vec<_> = self.readers.keys().copied().collect();
        let one = (!held.is_empty()).then(|| dice.pick(&held));
        match (dice.below(8), one) {
            (0 | 1, Some(id)) => {
                self.client.unsubscribe(now, id);
                self.readers.remove(&id);
            }
            (2, Some(id)) => {
                self.readers[&id].records.iter().take(1).for_each(|record| self.client.reconfirm(now, record));
            }
            (3, Some(id)) => self.readers.get_mut(&id).unwrap().is_slow ^= true,
            _ if held.len() < MAX_SUBSCRIPTIONS => {
                let (question, delivery) = (
                    Model::draw_question(dice, self.transports != [Via::Llq]),
                    dice.pick(&[Delivery::Settled, Delivery::Each]),
                );
                let id = self.client.subscribe_with(now, question.clone(), delivery);
                let (is_slow, records, is_settled) = Default::default();
                let status = Status::Connecting;
                let reader = Reader { question, delivery, is_slow, records, status, is_settled };
                self.readers.insert(id, reader);
            }
            _ => {}
        }
        self.pump(network, model);
    }

    pub(super) fn network_changed(&mut self, network: &mut Network, model: &Model) {
        self.client.network_changed(network.now, vec![RESOLVER]);
        self.pump(network, model);
    }

    pub(super) fn read_promptly(&mut self, network: &mut Network, model: &Model) {
        self.readers.values_mut().for_each(|reader| reader.is_slow = false);
        self.pump(network, model);
    }

    /// Either way its connections must end, by being closed or by going idle.
    pub(super) fn leave(&mut self, network: &mut Network, model: &Model) {
        match network.dice.one_in(2) {
            true => self.client.close(network.now),
            false => self.readers.keys().for_each(|&id| self.client.unsubscribe(network.now, id)),
        }
        self.readers.clear();
        self.pump(network, model);
    }

    pub(super) fn handle(&mut self, network: &mut Network, model: &Model, event: Event) {
        let now = network.now;
        match event {
            Event::Timer => {
                self.alarm.take_if(|alarm| *alarm <= now);
                self.client.handle_timeout(now);
                assert!(self.client.deadline().is_none_or(|deadline| deadline > now), "the client would spin");
            }
            Event::Connect(place) => {
                network.sockets[place].id.iter().for_each(|&id| self.client.handle_connected(now, id))
            }
            Event::Datagram(place, bytes) => {
                network.sockets[place].id.iter().for_each(|&id| self.client.handle_input(now, id, &bytes));
            }
            Event::Readable(place) => {
                match (network.sockets[place].id, network.read(place, Machine::Client(self.number))) {
                    (Some(id), Read::Bytes(bytes)) => self.client.handle_input(now, id, &bytes),
                    (Some(_), Read::End) => self.lose(network, place),
                    _ => {}
                }
            }
            Event::Reset(place) => self.lose(network, place),
            Event::Source | Event::Start | Event::Writable(_) => {}
        }
        self.pump(network, model);
    }

    /// A subscription that does not yet hold what it should, if there is one.
    pub(super) fn laggard(&self, model: &Model) -> Option<impl std::fmt::Debug> {
        self.readers.values().find(|reader| {
            let truth = model.answer(&reader.question);
            // A TTL that differs between polls is no news.
            let has_ttls = matches!(reader.status, Status::Live { via: Via::Poll, .. })
                || truth.iter().map(Record::ttl).eq(reader.records.iter().map(Record::ttl));
            !(reader.status.is_live() && reader.is_settled && reader.records == truth && has_ttls)
        })
    }

    pub(super) fn is_at_rest(&self) -> bool {
        self.client.deadline().is_none()
    }

    pub(super) fn assert_empty(&mut self, now: Time) {
        assert_eq!(self.places, BTreeMap::new(), "a socket was left open");
        // This drops the cached answers, which need no timer.
        self.client.close(now);
        assert!(self.client.poll_update().is_none() && self.client.poll_action().is_none());
        assert_forgotten(&self.client);
    }

    fn lose(&mut self, network: &mut Network, place: usize) {
        if let Some(id) = network.sockets[place].id.take() {
            self.places.remove(&id);
            self.client.handle_closed(network.now, id, Cause::Network("the connection was lost".into()));
        }
    }

    fn pump(&mut self, network: &mut Network, model: &Model) {
        while let Some(action) = self.client.poll_action() {
            self.carry_out(network, action);
        }
        assert!(self.places.len() <= 8 * MAX_SUBSCRIPTIONS, "sockets pile up");
        for (&id, reader) in self.readers.iter_mut().filter(|(_, reader)| !reader.is_slow) {
            while let Some(update) = self.client.poll_update_of(id) {
                network.trace(format_args!("Client({}) {update:?}", self.number));
                // LLQ cannot mark the end of a set that takes several datagrams. Push can, so it is never excused.
                reader.check(
                    &update,
                    Some(model).filter(|_| !(model.is_large() && self.has_used_llq)),
                    &mut self.tallies,
                );
            }
        }
        network.set_alarm(Machine::Client(self.number), &mut self.alarm, self.client.deadline());
    }

    fn carry_out(&mut self, network: &mut Network, action: Action) {
        match action {
            Action::Connect(Connect { socket, address, transport, .. }) => {
                let server = (0..super::MAX_SERVERS).find(|&server| server::address(server, address.port()) == address);
                let server = server.map_or(Machine::Resolver, Machine::Server);
                let place = network.open(self.number, socket, server, address, transport);
                assert_eq!(self.places.insert(socket, place), None);
                self.has_used_llq |=
                    transport == Transport::Udp && server != Machine::Resolver && self.transports.contains(&Via::Llq);
                match transport {
                    Transport::Udp => self.client.handle_connected(network.now, socket),
                    _ => network.send(server, Event::Connect(place)),
                }
            }
            Action::Send(socket, bytes) => {
                let Some(&place) = self.places.get(&socket) else { return };
                match network.sockets[place].transport {
                    Transport::Udp => network.send_datagram(place, network.sockets[place].server, &bytes),
                    _ => network.write(place, network.sockets[place].server, &bytes),
                }
            }
            Action::Close(socket, how) => {
                let Some(place) = self.places.remove(&socket) else { return };
                network.sockets[place].id = None;
                match (network.sockets[place].transport, how) {
                    (Transport::Udp, _) => {}
                    (_, Close::Graceful) => network.close(place, network.sockets[place].server),
                    (_, Close::Abort) => network.abort(place, network.sockets[place].server),
                }
            }
        }
    }
}

impl Reader {
    fn check(&mut self, update: &Update, model: Option<&Model>, tallies: &mut Tallies) {
        let is_news = (&self.status, self.is_settled) != (update.status(), update.is_settled());
        assert!(is_news || !update.added().is_empty() || !update.removed().is_empty(), "an update says nothing");
        for record in update.removed() {
            assert!(self.records.remove(record).is_some(), "{record:?} was removed, and was not there");
        }
        for record in update.added() {
            assert_ne!(self.records.insert(record.clone()), Some(record.ttl()), "{record:?} was added twice");
        }
        let with_ttls = |records: &RecordSet| records.iter().map(|it| (it.clone(), it.ttl())).collect::<Vec<_>>();
        assert_eq!(with_ttls(&self.records), with_ttls(update.records()), "the updates do not add up to the set");

        match update.status() {
            Status::Live { via, .. } if self.status != *update.status() => {
                tallies.count(format_args!("live by {via}"));
            }
            Status::Stale { failure: reason, .. } => {
                let is_blame = matches!(reason.cause, Cause::Session(CloseReason::Violation(_)) | Cause::NoDso(_));
                assert!(!is_blame, "the client aborted: {reason}");
                tallies.count("went stale");
            }
            _ => {}
        }
        (self.status, self.is_settled) = (update.status().clone(), update.is_settled());

        if !self.is_settled {
            let is_early_failure = self.status.failure().is_some() && self.records.is_empty();
            return assert!(self.delivery == Delivery::Each || is_early_failure, "a set is not settled: {self:?}");
        }
        if let Some(model) = model {
            assert!(model.once_held(&self.question, &self.records), "a settled set never existed: {self:?}");
            tallies.count("saw a settled set");
        }
    }
}
