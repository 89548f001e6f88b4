//! A deterministic simulator: real clients and servers on a virtual clock and network, with a model as the oracle.
//!
//! One seed decides a whole run, which has three parts:
//!
//! 1. Records change, applications come and go, and faults strike.
//! 2. The faults end. Every subscription must come to hold the true set, and then follow one more change.
//! 3. Everyone leaves. Nothing may be left.
//!
//! The hosts check the other invariants after every event, and panic at the first that fails.

mod client;
mod dice;
mod faults;
pub mod link;
mod model;
mod network;
mod resolver;
mod server;

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::time::Duration;

use dso_core::{Change, Time, Transport};

use self::client::ClientHost;
use self::dice::Dice;
use self::faults::{Fault, Faults};
use self::model::Model;
use self::network::{Event, Health, Machine, Network};
use self::resolver::ResolverHost;
use self::server::ServerHost;
use crate::{HOUR, MINUTE, SECOND};

const MAX_CLIENTS: usize = 3;
const MAX_SERVERS: usize = 2;
/// A silent session lasts for two keepalive intervals of an hour, and a silent LLQ server is then left alone for one.
const PATIENCE: Duration = Duration::from_secs(4 * 3600);
/// Many times what the busiest run needs.
const MAX_EVENTS: u64 = 500_000;

/// How often each thing of note has happened. It shows that the runs reach what they are meant to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tallies(pub BTreeMap<String, u64>);

impl Tallies {
    fn count(&mut self, what: impl Display) {
        *self.0.entry(what.to_string()).or_default() += 1;
    }

    pub fn add(&mut self, other: &Self) {
        other.0.iter().for_each(|(what, count)| *self.0.entry(what.clone()).or_default() += count);
    }
}

/// One run. It panics if an invariant fails. If `is_traced`, it prints every event.
pub fn run(seed: u64, is_traced: bool) -> Tallies {
    Simulation::new(Dice::new(seed, &[]), seed, is_traced).run(60)
}

/// A run whose set-up and steps a fuzzer chooses.
pub fn run_script(script: &[u8]) -> Tallies {
    Simulation::new(Dice::new(0, script), 0, false).run((script.len() / 6).min(200))
}

struct Simulation {
    /// What the world does is drawn from these dice, and how the network takes it from the network's.
    script: Dice,
    network: Network,
    model: Model,
    clients: Vec<ClientHost>,
    servers: Vec<ServerHost>,
    resolver: ResolverHost,
    /// When each machine that has slept wakes.
    sleepers: Vec<(Machine, Time)>,
    events: u64,
}

impl Simulation {
    fn new(mut script: Dice, seed: u64, is_traced: bool) -> Self {
        let noise = Dice::new(!seed ^ script.below(256) as u64, &[]);
        let mut network = Network::new(noise, Faults::draw(&mut script), is_traced);
        let model = Model::new(script.one_in(6));
        let clients = (0..=script.below(MAX_CLIENTS)).map(|number| ClientHost::new(number, &mut network)).collect();
        let servers: Vec<_> = (0..=script.below(MAX_SERVERS))
            .map(|number| ServerHost::new(Machine::Server(number), &mut network))
            .collect();
        let resolver = ResolverHost::new(servers.len(), &mut network);
        Self { script, network, model, clients, servers, resolver, sleepers: Vec::new(), events: 0 }
    }

    fn run(mut self, steps: usize) -> Tallies {
        let (is_calm, pace) = (self.network.faults.is_empty(), self.script.pick(&[SECOND, 30 * SECOND]));
        self.network.trace(format_args!("{:?}", self.network.faults));
        for _ in 0..steps {
            self.step();
            let pause = self.script.up_to(pace);
            self.run_until(self.network.now + pause, |_| false);
        }

        self.network.faults = Faults::default();
        self.clients.iter_mut().for_each(|client| client.read_promptly(&mut self.network, &self.model));
        self.converge();
        let change = self.model.change_everything();
        self.publish(change);
        self.converge();

        self.clients.iter_mut().for_each(|client| client.leave(&mut self.network, &self.model));
        let is_at_rest =
            |it: &Self| it.clients.iter().all(ClientHost::is_at_rest) && it.servers.iter().all(ServerHost::is_at_rest);
        assert!(self.run_until(self.network.now + PATIENCE, is_at_rest), "timers go on after everyone has left");
        self.servers.iter().for_each(ServerHost::assert_empty);
        self.clients.iter_mut().for_each(|client| client.assert_empty(self.network.now));

        let mut tallies = Tallies([("events".into(), self.events)].into());
        self.clients.iter().for_each(|client| tallies.add(&client.tallies));
        self.servers.iter().for_each(|server| tallies.add(&server.tallies));
        let is_trouble =
            |what: &&String| what.contains("stale") || what.contains("aborted") || what.contains("reached");
        assert_eq!(tallies.0.keys().find(is_trouble).filter(|_| is_calm), None, "there was trouble with no fault");
        tallies
    }

    fn step(&mut self) {
        let client = self.script.below(self.clients.len());
        match self.script.below(10) {
            0..=3 => {
                let change = self.model.draw_change(&mut self.script);
                self.publish(change);
            }
            4..=6 if self.wakes(Machine::Client(client)).is_none() => {
                self.clients[client].act(&mut self.network, &self.model);
            }
            7 => {
                let machine = self.draw_machine();
                self.network.schedule(self.network.now, machine, Event::Timer);
            }
            _ => self.network.faults.pick(&mut self.script).into_iter().for_each(|fault| self.strike(fault)),
        }
    }

    fn strike(&mut self, fault: Fault) {
        let (machine, server) = (self.draw_machine(), self.script.below(self.servers.len()));
        let Self { network, script, .. } = self;
        let is_open =
            |&place: &usize| network.sockets[place].id.is_some() && network.sockets[place].transport != Transport::Udp;
        let streams: Vec<_> = (0..network.sockets.len()).filter(is_open).collect();
        let stream = (!streams.is_empty()).then(|| script.pick(&streams));
        network.trace(format_args!("{fault:?} (stream {stream:?}, server {server}, {machine:?})"));
        match (fault, stream) {
            (Fault::Reset, Some(place)) => {
                network.abort(place, network.sockets[place].server);
                network.abort(place, Machine::Client(network.sockets[place].client));
                network.sockets[place].health = Health::Forgotten;
            }
            (Fault::HalfDead, Some(place)) => {
                network.sockets[place].health = script.pick(&[Health::Silent, Health::Forgotten]);
            }
            (Fault::SlowReader, Some(place)) => network.stall(place, script.up_to(5 * MINUTE)),
            (Fault::Restart, _) => self.servers[server].restart(network),
            (Fault::Refusal, _) => self.servers[server].upset_source(network),
            (Fault::Sleep, _) => match machine {
                Machine::Client(client) if script.one_in(3) => {
                    self.clients[client].network_changed(network, &self.model)
                }
                _ => self.sleepers.push((machine, network.now + script.up_to(2 * HOUR))),
            },
            // The others strike as messages and timers come.
            _ => {}
        }
    }

    fn draw_machine(&mut self) -> Machine {
        match self.script.one_in(3) {
            true => Machine::Server(self.script.below(self.servers.len())),
            false => Machine::Client(self.script.below(self.clients.len())),
        }
    }

    fn publish(&mut self, change: Change) {
        self.network.trace(format_args!("{change:?}"));
        self.resolver.publish(&change);
        for server in &mut self.servers {
            server.publish(&mut self.network, change.clone(), self.model.records().clone());
        }
    }

    fn converge(&mut self) {
        let is_exact = |it: &Self| it.clients.iter().all(|client| client.laggard(&it.model).is_none());
        let awake = self.sleepers.iter().map(|&(_, wakes)| wakes).fold(self.network.now, Time::max);
        if !self.run_until(awake + PATIENCE, is_exact) {
            let laggard = self.clients.iter().find_map(|client| client.laggard(&self.model));
            panic!("{laggard:?} never came to match {:?}", self.model.records());
        }
    }

    /// Says whether `is_done` came true before the end.
    fn run_until(&mut self, end: Time, is_done: impl Fn(&Self) -> bool) -> bool {
        // Looking costs more than an event does.
        while !(self.events.is_multiple_of(8) && is_done(self)) {
            let Some((machine, event)) = self.network.next(end) else { return is_done(self) };
            self.events += 1;
            assert!(self.events < MAX_EVENTS, "the machines keep each other busy");
            if let Some(wakes) = self.wakes(machine) {
                self.network.schedule(wakes, machine, event);
                continue;
            }
            self.network.trace(format_args!("{machine:?} {event:?}"));
            match machine {
                Machine::Client(client) => self.clients[client].handle(&mut self.network, &self.model, event),
                Machine::Server(server) => self.servers[server].handle(&mut self.network, event),
                Machine::Resolver => self.resolver.handle(&mut self.network, event),
            }
        }
        true
    }

    fn wakes(&self, machine: Machine) -> Option<Time> {
        let sleeps = self.sleepers.iter().filter(|(sleeper, wakes)| *sleeper == machine && *wakes > self.network.now);
        sleeps.map(|&(_, wakes)| wakes).max()
    }
}

/// A machine's debug text shows all its tables, and each name that is watched here begins so.
fn assert_forgotten(machine: &impl Debug) {
    let text = format!("{machine:?}");
    assert!(!text.contains("probe-"), "a name is still held: {text}");
}
