//! Any packets on a link that has a Discovery Proxy with subscribers, and a responder, among calls in any order.

#![no_main]

use dso_core::browse::Offer;
use dso_core::wire::Flags;
use dso_core::{Name, Question, Record, RecordSet};
use dso_fuzz::script::Script;
use dso_link::mdns::{Advert, Arrival, Limits};
use dso_link::proxy::Config;
use dso_tests::lan::packets::{query, response};
use dso_tests::lan::{INDEX, Lan, interface};
use dso_tests::wire::{name, question, reconfirm};
use dso_tests::{HOUR, MS, SECOND};

const RECORDS: [&str; 12] = [
    "_ipp._tcp.local. PTR P._ipp._tcp.local.",
    "_ipp._tcp.local. PTR Q._ipp._tcp.local.",
    "!P._ipp._tcp.local. SRV 0 0 631 h.local.",
    "!P._ipp._tcp.local. SRV 0 0 632 g.local.",
    "!Q._ipp._tcp.local. SRV 0 0 631 h.local.",
    "!P._ipp._tcp.local. TXT adminurl=http://h.local/",
    "!h.local. A 192.0.2.7",
    "!h.local. A 169.254.0.7",
    "!g.local. AAAA fd00::7",
    "!h.local. NSEC h.local. A",
    "g.local. CNAME h.local.",
    "!7.2.0.192.in-addr.arpa. PTR h.local.",
];
const QUESTIONS: [&str; 8] = [
    "_ipp._tcp.lab PTR",
    "P._ipp._tcp.lab SRV",
    "P._ipp._tcp.lab ANY",
    "h.lab A",
    "h.lab AAAA",
    "g.lab A",
    "h.lab NSEC",
    "7.2.0.192.in-addr.arpa. PTR",
];
const SOURCES: [&str; 4] = ["192.0.2.200:5353", "[fe80::9]:5353", "192.0.2.200:40000", "203.0.113.9:5353"];
const CLIENTS: [&str; 3] = ["198.51.100.1", "192.0.2.9", "10.0.0.1"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut script, mut lan, mut limits) = (Script::new(input), Lan::default(), Limits::default());
    limits.cache_records = script.pick(&[100, 4]);
    lan.join(limits.clone(), &["192.0.2.1/24", "fe80::1/64"], [1; 32]);
    lan.join(limits.clone(), &["192.0.2.2/24"], [2; 32]);
    let mut config = Config::new(name("lab"), name("proxy"));
    config.zones.push(name("2.0.192.in-addr.arpa."));
    config.realm.push("10.0.0.0/8".parse().unwrap());
    lan.start_proxy(config);
    let advert = || Advert::new("h".parse().unwrap()).with_offer(Offer::new("P", "_ipp._tcp", 631).unwrap());
    let (id, mut subscribers, mut asked) = (lan.on(1, |mdns, now| mdns.advertise(now, advert())), Vec::new(), 0);
    lan.inject_bytes(Arrival::multicast(INDEX, SOURCES[0].parse().unwrap()), input);

    for _ in 0..200 {
        if script.is_over() {
            break;
        }
        let (client, text) = (script.pick(&CLIENTS), script.pick(&QUESTIONS));
        match script.below(10) {
            0..4 => {
                let (source, wire) = (script.pick(&SOURCES).parse().unwrap(), packet(&mut script));
                lan.inject_bytes(
                    script.mostly(Arrival::multicast(INDEX, source), &[Arrival::unicast(INDEX, source)]),
                    &wire,
                );
            }
            4 => lan.wait(script.pick(&[MS, 100 * MS, SECOND, 11 * SECOND, 100 * SECOND])),
            5 => subscribers.push((lan.subscribe_from(client, text), client, text)),
            6 => (lan.ask(text), asked += 1).0,
            7 => match script.recent_place(subscribers.len()) {
                Some(place) if script.rarely() => lan.hang_up(subscribers.swap_remove(place).0),
                Some(place) => {
                    lan.held(subscribers[place].0).iter().for_each(|it| lan.send(subscribers[place].0, &reconfirm(it)))
                }
                None => {}
            },
            8 => {
                let interface = interface(script.pick(&[&["192.0.2.3/24"][..], &["192.0.2.3/24", "fd00::3/64"], &[]]));
                lan.on(script.below(2), |mdns, now| mdns.handle_interfaces(now, [interface]));
            }
            _ => lan.on(1, |mdns, now| mdns.update(now, id, script.mostly(advert(), &[Advert::default()]))),
        }
        assert!(lan.nodes.iter().all(|node| node.mdns.cached() <= limits.cache_records));
        assert!(lan.take().iter().all(|sent| sent.size <= 9000));
    }

    // What a subscriber was told step by step is among what is cached.
    for &(connection, _, text) in &subscribers {
        let Question { name: owner, rtype, .. } = question(text);
        let owner = owner.moved(&name("lab"), &Name::local()).unwrap_or(owner);
        let cached: RecordSet = lan.nodes[0].mdns.records(&Question::new(owner, rtype)).collect();
        let held = lan.held(connection);
        assert!(
            held.len() <= cached.len() && held.iter().flat_map(Record::names).all(|it| !it.is_within(&Name::local()))
        );
    }
    subscribers.into_iter().for_each(|(connection, ..)| lan.hang_up(connection));
    lan.wait(6 * SECOND);
    assert_eq!(lan.proxy().responses.len(), asked);
    lan.wait(20 * SECOND);
    lan.take();
    lan.wait(2 * HOUR);
    assert!(lan.take().iter().all(|sent| sent.node != 0), "no one wants to know, and the link is still asked");
});

fn packet(script: &mut Script<'_>) -> Vec<u8> {
    let records = Vec::from_iter((0..script.below(5)).map(|_| script.pick(&RECORDS)));
    let mut message = match script.below(4) {
        0..3 => response(&records),
        _ => query(
            &[&format!("{}{}", script.pick(&["", "!"]), script.pick(&QUESTIONS).replace(".lab", ".local."))],
            &records,
        ),
    };
    message.answers.iter_mut().for_each(|it| *it = it.clone().with_ttl(script.mostly(120, &[0, 1, 4500, u32::MAX])));
    if script.rarely() {
        message.authorities = std::mem::take(&mut message.answers);
    }
    message.header.flags |= script.mostly(Flags::NONE, &[Flags::TC]);
    script.damaged(message.encode().unwrap())
}
