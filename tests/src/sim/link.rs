//! The simulator's other scene: devices that want the same names, a Discovery Proxy with subscribers, and a client.
//!
//! Packets are lost, repeated and forged, and devices and interfaces come and go. Once that ends, each name must be one
//! device's, and every subscriber must hold just what the devices offer. Once they leave, the link must fall silent.

use std::collections::BTreeSet;

use dso_core::browse::Offer;
use dso_core::client::Config as ClientConfig;
use dso_core::server::ConnectionId;
use dso_core::{Client, Name, Question, Record, RecordSet, Time};
use dso_link::LocalNames;
use dso_link::mdns::{Advert, AdvertId, Arrival, Limits};
use dso_link::proxy::Config;

use super::Tallies;
use super::dice::Dice;
use crate::lan::packets::{self, query, response};
use crate::lan::{INDEX, Lan, STRANGER};
use crate::wire::{name, question, reconfirm};
use crate::{HOUR, MINUTE, SECOND};

const QUESTIONS: [&str; 7] = [
    "_ipp._tcp.lab PTR",
    "_color._sub._ipp._tcp.lab PTR",
    "P._ipp._tcp.lab SRV",
    "P._ipp._tcp.lab TXT",
    "Q._ipp._tcp.lab ANY",
    "h.lab A",
    "h-2.lab AAAA",
];
const FORGED: [&str; 5] = [
    "!h.local. 120 A 192.0.2.99",
    "!h.local. 0 A 192.0.2.3",
    "_ipp._tcp.local. 300 PTR Ghost._ipp._tcp.local.",
    "_ipp._tcp.local. 0 PTR P._ipp._tcp.local.",
    "!P._ipp._tcp.local. 60 SRV 0 0 1 ghost.local.",
];
/// The proxy and the client come before the devices.
const FIRST_DEVICE: usize = 2;

struct Scene {
    lan: Lan,
    dice: Dice,
    rate: usize,
    /// What each device advertises, by the names that it has got.
    adverts: Vec<Option<(AdvertId, Advert)>>,
    subscribers: Vec<(ConnectionId, Question)>,
    /// When the proxy sent its latest queries.
    queries: Vec<Time>,
    unanswered: usize,
    tallies: Tallies,
    is_traced: bool,
}

/// One run. It panics if an invariant fails. If `is_traced`, it prints every packet.
pub fn run(seed: u64, is_traced: bool) -> Tallies {
    let mut scene = Scene::new(Dice::new(seed, &[]), is_traced);
    let (mut random, loss) = (fastrand::Rng::with_seed(seed), scene.dice.pick(&[0, 10, 40]));
    scene.lan.copies =
        Some(Box::new(move || if random.u8(..100) < loss { 0 } else { 1 + usize::from(random.u8(..) < 9) }));
    for _ in 0..40 {
        scene.step();
        let pause = scene.dice.up_to(2 * MINUTE);
        scene.wait(pause);
    }
    scene.heal();
    scene.compare();
    scene.leave();
    scene.tallies
}

impl Scene {
    fn new(mut dice: Dice, is_traced: bool) -> Self {
        let (mut lan, mut limits, devices) = (Lan::default(), Limits::default(), 1 + dice.below(3));
        limits.query_rate = dice.pick(&[4, 20]);
        for number in 1..=FIRST_DEVICE + devices {
            let addresses = [format!("192.0.2.{number}/24"), format!("2001:db8::{number}/64")];
            lan.join(limits.clone(), &[addresses[0].as_str(), &addresses[1]][..1 + dice.below(2)], dice.seed());
        }
        lan.start_proxy(Config::new(name("lab"), name("proxy")));
        let mut client = Client::new(ClientConfig::default(), dice.seed());
        let names = LocalNames::new(&mut client).unwrap();
        lan.nodes[1].client = Some((client, names));
        let (subscribers, queries, unanswered, tallies) = Default::default();
        let (rate, adverts) = (limits.query_rate, vec![None; devices]);
        Self { lan, dice, rate, adverts, subscribers, queries, unanswered, tallies, is_traced }
    }

    fn step(&mut self) {
        let (lan, dice, devices) = (&mut self.lan, &mut self.dice, self.adverts.len());
        let (device, any, asked) = (dice.below(devices), dice.below(lan.nodes.len()), dice.pick(&QUESTIONS));
        match dice.below(12) {
            0..3 => self.advertise(device),
            3 => self.withdraw(device),
            4 | 5 => self.subscribers.push((lan.subscribe(asked), question(asked))),
            6 if !self.subscribers.is_empty() => lan.hang_up(self.subscribers.swap_remove(0).0),
            6 | 7 => {
                lan.ask(asked);
                self.unanswered += 1;
            }
            8 => {
                lan.nodes[any].is_plugged ^= true;
                self.tallies.count("unplugged");
            }
            9 => {
                let interface = Some(lan.nodes[any].interface.clone()).filter(|_| dice.one_in(2));
                lan.on(any, |mdns, now| mdns.handle_interfaces(now, interface));
            }
            10 => {
                let on_link = asked.replace(".lab", ".local.");
                let message = if dice.one_in(2) { response(&[dice.pick(&FORGED)]) } else { query(&[&on_link], &[]) };
                let wire = message.encode().unwrap();
                let length = if dice.one_in(4) { dice.below(wire.len()) } else { wire.len() };
                lan.inject_bytes(Arrival::multicast(INDEX, STRANGER.parse().unwrap()), &wire[..length]);
            }
            _ => {
                if let Some(&(connection, _)) = self.subscribers.last() {
                    lan.held(connection).iter().for_each(|record| lan.send(connection, &reconfirm(record)));
                }
            }
        }
    }

    fn advertise(&mut self, device: usize) {
        let offer = Offer::new(self.dice.pick(&["P", "Q"]), "_ipp._tcp", 631).unwrap();
        let offer = offer.with_key(format!("k={}", self.dice.below(3))).unwrap();
        let offer = if self.dice.one_in(2) { offer.with_subtype("_color").unwrap() } else { offer };
        let advert = Advert::new(self.dice.pick(&["h", "g"]).parse().unwrap()).with_offer(offer);
        let known = self.adverts[device].as_ref().map(|(id, _)| *id);
        let id = self.lan.on(FIRST_DEVICE + device, |mdns, now| match known {
            Some(id) => (mdns.update(now, id, advert.clone()), id).1,
            None => mdns.advertise(now, advert.clone()),
        });
        self.adverts[device] = Some((id, advert));
    }

    fn withdraw(&mut self, device: usize) {
        if let Some((id, _)) = self.adverts[device].take() {
            self.lan.on(FIRST_DEVICE + device, |mdns, now| mdns.withdraw(now, id));
        }
    }

    fn wait(&mut self, duration: std::time::Duration) {
        self.lan.wait(duration);
        for (node, advert) in self.lan.nodes[FIRST_DEVICE..].iter_mut().zip(&mut self.adverts) {
            if let Some(latest) = node.mdns.poll_advertised() {
                (advert.replace(latest.clone()) != Some(latest)).then(|| self.tallies.count("renamed"));
            }
        }
        for sent in self.lan.take() {
            if self.is_traced {
                let (asked, told) = (packets::questions(&sent.message), packets::lines(&sent.message.answers));
                println!("{:?} {} to {}: {asked:?} {told:?}", sent.time - Time::ZERO, sent.node, sent.to);
            }
            assert!(sent.size <= 1440);
            self.queries.retain(|&time| sent.time - time < SECOND);
            self.queries.extend((sent.node == 0).then_some(sent.time));
            assert!(self.queries.len() <= self.rate, "the proxy has passed its rate");
        }
        for (_, response) in self.lan.proxy().responses.drain(..) {
            assert!(response.answers.iter().chain(&response.additionals).all(|record| record.ttl() <= 10));
            self.tallies.count(if response.answers.is_empty() { "no data" } else { "answered" });
            self.unanswered -= 1;
        }
    }

    /// A conflict that arose while devices were apart shows only when both answer, so every name is asked for.
    fn heal(&mut self) {
        self.lan.copies = None;
        for place in 0..self.lan.nodes.len() {
            self.lan.nodes[place].is_plugged = true;
            let interface = self.lan.nodes[place].interface.clone();
            self.lan.on(place, |mdns, now| mdns.handle_interfaces(now, [interface]));
        }
        self.subscribers.push((self.lan.subscribe(QUESTIONS[0]), question(QUESTIONS[0])));
        for _ in 0..4 {
            self.wait(10 * SECOND);
            for advert in self.adverts.iter().flatten().map(|(_, advert)| advert) {
                let names = [advert.host().unwrap(), advert.offers()[0].name(&Name::local()).unwrap()];
                names.iter().for_each(|name| self.lan.inject(&query(&[&format!("{name} ANY")], &[])));
            }
        }
        assert_eq!(self.unanswered, 0, "a query has waited for more than six seconds");
        // The longest TTL, and the longest pause between two queries.
        self.wait(HOUR + 20 * MINUTE);
    }

    fn compare(&mut self) {
        let offered = self.offered(&name("lab"));
        let owners = BTreeSet::from_iter(offered.iter().filter(|it| it.as_ptr().is_none()).map(Record::name));
        assert_eq!(owners.len(), 2 * self.adverts.iter().flatten().count(), "two devices have one name");
        for (connection, question) in &self.subscribers {
            assert_eq!(self.lan.held(*connection), offered.matching(question).cloned().collect(), "{question}");
            self.tallies.count("pushed");
        }

        let (listing, now) = (question("_ipp._tcp.local. PTR"), self.lan.now);
        self.lan.nodes[1].client.as_mut().unwrap().0.subscribe(now, listing.clone());
        self.wait(5 * SECOND);
        let update = self.lan.nodes[1].client.as_mut().unwrap().0.poll_update().expect("a whole set");
        assert_eq!(*update.records(), self.offered(&Name::local()).matching(&listing).cloned().collect());
    }

    fn offered(&self, domain: &Name) -> RecordSet {
        let mut all = Vec::new();
        for (node, advert) in self.lan.nodes[FIRST_DEVICE..].iter().zip(&self.adverts) {
            let Some((_, advert)) = advert else { continue };
            let host = advert.host().unwrap().moved(&Name::local(), domain).unwrap();
            all.extend(advert.offers()[0].records(domain, &host).unwrap());
            all.extend(node.interface.addresses.iter().map(|it| Record::address(host.clone(), 0, it.address())));
        }
        all.into_iter().collect()
    }

    fn leave(&mut self) {
        let now = self.lan.now;
        self.lan.nodes[1].client.as_mut().unwrap().0.close(now);
        std::mem::take(&mut self.subscribers).into_iter().for_each(|(connection, _)| self.lan.hang_up(connection));
        self.wait(SECOND);
        self.lan.wait(2 * HOUR);
        assert_eq!(self.lan.take().len(), 0, "no one wants to know, and the link is still asked");
        assert!(self.lan.nodes.iter().all(|node| node.mdns.cached() == 0 && node.mdns.deadline().is_none()));
        assert_eq!(self.lan.proxy().proxy.questions(), 0);
    }
}
