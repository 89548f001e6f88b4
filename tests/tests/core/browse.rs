//! The browser, fed by a real client on the simulated network.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dso_core::browse::{Action, Browser, Event, Instance, Service, ServiceError};
use dso_core::client::{Config, Delivery, SubscriptionId, Via};
use dso_core::wire::NameError;
use dso_core::{Change, Question, Record, Type};
use dso_tests::wire::{name, question};
use dso_tests::world::{World, host};
use dso_tests::{MINUTE, MS, SECOND};

const SERVER: IpAddr = host(100);
const NOTHING: [&str; 0] = [];
const LAB: [&str; 4] = [
    "_ipp._tcp PTR Lab._ipp._tcp.example.com",
    "Lab._ipp._tcp SRV 0 0 631 p1.example.com",
    "Lab._ipp._tcp TXT rp=q1",
    "p1 A 192.0.2.1",
];
const HALL: [&str; 2] = ["_ipp._tcp PTR Hall._ipp._tcp.example.com", "Hall._ipp._tcp SRV 0 0 632 p1.example.com"];

#[test]
fn an_instance_comes_up_at_once_and_whole() {
    for via in [Via::Push, Via::Llq, Via::Poll] {
        for (more, addresses) in [(&[][..], "192.0.2.1"), (&["p1 AAAA ::1"], "192.0.2.1 ::1")] {
            let mut stage = Stage::with(via, browser("_ipp._tcp"), &[&LAB, more].concat());
            stage.wait(if via == Via::Llq { 500 * MS } else { Duration::ZERO });
            assert_eq!(stage.news(), ["live", &format!("up Lab p1:631 [{addresses}] rp=q1"), "settled"], "{via}");
            stage.wait(MINUTE);
            assert_eq!(stage.news(), NOTHING, "{via}");
        }
    }
}

#[test]
fn live_does_not_wait_for_an_empty_list_to_settle() {
    let mut stage = Stage::new(&[]);
    assert_eq!(stage.news(), ["live"]);
    stage.wait(2 * SECOND);
    assert_eq!(stage.news(), ["settled"]);
}

#[test]
fn replacing_a_record_is_a_change() {
    let mut stage = Stage::settled(&[&LAB[..], &["p2 AAAA ::2"]].concat());
    stage.change(&["-Lab._ipp._tcp TXT rp=q1", "+Lab._ipp._tcp TXT rp=Q1"]);
    assert_eq!(stage.news(), ["change Lab p1:631 [192.0.2.1] rp=Q1"]);
    stage.change(&["-p1 A 192.0.2.1", "+p1 AAAA ::1"]);
    assert_eq!(stage.news(), ["change Lab p1:631 [::1] rp=Q1"]);
    stage.change(&["+p1 5 AAAA ::1"]);
    assert_eq!(stage.news(), NOTHING);
    stage.change(&["-p1 AAAA ::1"]);
    assert_eq!(stage.news(), ["change Lab p1:631 [] rp=Q1"]);
}

#[test]
fn a_new_host_is_shown_once_its_addresses_are_known() {
    let mut stage = Stage::settled(&[&LAB[..], &["p2 AAAA ::2"]].concat());
    stage.world.rig(SERVER).late = true;
    stage.change(&["-Lab._ipp._tcp SRV 0 0 631 p1.example.com", "+Lab._ipp._tcp SRV 0 0 632 p2.example.com"]);
    assert_eq!(stage.news(), NOTHING);
    let rig = stage.world.rig(SERVER);
    std::mem::take(&mut rig.waiting).iter().for_each(|watch| rig.answer(watch));
    stage.run();
    assert_eq!(stage.news(), ["change Lab p2:632 [::2] rp=q1"]);
    assert!(!stage.subscriptions.contains_key(&question("p1 A")));
}

#[test]
fn the_best_srv_is_shown_and_a_dot_is_no_service() {
    let others = ["1 9 1 p1.example.com", "0 5 2 p1.example.com", "0 5 3 p1.example.com", "0 9 0 ."];
    let mut stage = Stage::settled(&LAB);
    let srv = |sign, data| format!("{sign}Lab._ipp._tcp SRV {data}");
    others.iter().for_each(|data| stage.change(&[&srv('+', data)]));
    assert_eq!(stage.news(), ["change Lab p1:2 [192.0.2.1] rp=q1"]);
    others[..3].iter().chain(&["0 0 631 p1.example.com"]).for_each(|data| stage.change(&[&srv('-', data)]));
    assert_eq!(stage.news(), ["down Lab"]);
    assert_eq!(stage.subscriptions.len(), 3);
}

#[test]
fn a_shared_host_is_watched_once_and_until_its_last_instance_goes() {
    let mut stage = Stage::settled(&[&LAB[..], &HALL].concat());
    assert_eq!(stage.subscriptions.len(), 1 + 2 * 2 + 2);
    stage.change(&[&format!("-{}", LAB[0]), "+p1 A 192.0.2.2"]);
    assert_eq!(stage.news(), ["change Hall p1:632 [192.0.2.1 192.0.2.2]", "down Lab"]);
    stage.change(&[&format!("-{}", HALL[0])]);
    assert_eq!(stage.news(), ["down Hall"]);
    assert_eq!(stage.world.rig(SERVER).watched.len(), 1);
}

#[test]
fn an_instance_name_is_one_plain_label() {
    let target = r"Büro\ 2\.1\ \(east\)._ipp._tcp.example.com.";
    let mut stage = Stage::settled(&LAB);
    let srv = dso_core::wire::Srv { priority: 0, weight: 0, port: 1, target: name("p1") };
    stage.add([Record::ptr(name("_ipp._tcp"), 60, &name(target)), Record::srv(name(target), 60, &srv)]);
    assert_eq!(stage.news(), ["up Büro 2.1 (east) p1:1 [192.0.2.1]"]);
}

#[test]
fn the_three_empty_txts_are_alike() {
    let mut stage = Stage::new(&[&HALL[..], &LAB[3..]].concat());
    assert_eq!(stage.news(), ["live", "up Hall p1:632 [192.0.2.1]", "settled"]);
    for data in [&b""[..], b"\0"] {
        stage.add([Record::new(name("Hall._ipp._tcp"), Type::TXT, 60, data).unwrap()]);
        assert_eq!(stage.news(), NOTHING);
    }
}

#[test]
fn txt_keys_follow_section_6() {
    let mut stage = Stage::settled(&[&HALL[..], &LAB[3..]].concat());
    let strings = [&b"RP=a=b"[..], b"rp=c", b"flag", b"Flag=no", b"note=", b"=x", b"", b"\xffk=v", b"raw=\xff\0"];
    stage.add([Record::txt(name("Hall._ipp._tcp"), 60, strings).unwrap()]);
    let Some(Event::Change(Instance { txt, .. })) = stage.browser.poll_event() else { panic!("no change") };
    assert_eq!(
        txt.iter().collect::<Vec<_>>(),
        [("flag", None), ("note", Some(&b""[..])), ("raw", Some(b"\xff\0")), ("rp", Some(b"a=b"))]
    );
    assert_eq!((txt.get("FLAG"), txt.get("other")), (Some(None), None));
}

#[test]
fn a_subtype_lists_some_instances_of_its_type() {
    let records = [&LAB[..], &HALL, &["_color._sub._ipp._tcp PTR Lab._IPP._tcp.example.com"]].concat();
    let mut stage = Stage::with(Via::Push, browser("_color._sub._ipp._tcp"), &records);
    let events: Vec<_> = std::iter::from_fn(|| stage.browser.poll_event()).collect();
    let [Event::Status(_), Event::Up(lab), Event::Settled] = &events[..] else { panic!("{events:?}") };
    assert_eq!((&*lab.name, &lab.service), ("Lab", &Service::new("_ipp._tcp", name("@")).unwrap()));
}

#[test]
fn a_target_may_be_in_another_domain_but_must_be_an_instance_of_the_type() {
    let mut stage = Stage::settled(&LAB);
    for target in [".", "www.example.com", "Lab._ssh._tcp.example.com", r"\255._ipp._tcp.example.com", r"a._ipp\._tcp"]
    {
        stage.change(&[&format!("+_ipp._tcp PTR {target}")]);
    }
    assert_eq!(stage.news(), ["skipped 5 invalid, 0 excess"]);
    stage.change(&["+_ipp._tcp PTR Far._ipp._tcp.example.net", "+Far._ipp._tcp.example.net. SRV 0 0 1 p1.example.com"]);
    let Some(Event::Up(far)) = stage.browser.poll_event() else { panic!("it is not up") };
    assert_eq!(*far.service.domain(), name("example.net."));
}

#[test]
fn a_host_outside_the_servers_zones_has_no_addresses() {
    let mut stage = Stage::new(&[LAB[0], "Lab._ipp._tcp SRV 0 0 631 far.example.org"]);
    assert_eq!(stage.news(), ["live", "up Lab far:631 []", "settled"]);
    stage.wait(60 * MINUTE);
    assert_eq!(stage.news(), NOTHING);
}

#[test]
fn at_the_limit_newcomers_wait_for_room() {
    let service = Service::new("_ipp._tcp", name("@")).unwrap();
    let mut stage = Stage::with(Via::Push, Browser::with_max_instances(service, 1), &[&LAB[..], &HALL[1..]].concat());
    stage.news();
    stage.change(&[&format!("+{}", HALL[0])]);
    assert_eq!(stage.news(), ["skipped 0 invalid, 1 excess"]);
    stage.change(&[&format!("-{}", LAB[0])]);
    assert_eq!(stage.news(), ["up Hall p1:632 [192.0.2.1]", "down Lab", "skipped 0 invalid, 0 excess"]);
}

#[test]
fn an_outage_is_stale_and_then_only_the_difference() {
    let mut stage = Stage::settled(&[&LAB[..], &HALL].concat());
    stage.world.kill(SERVER);
    stage.wait(MINUTE);
    assert_eq!(stage.news(), ["stale"]);
    stage.world.add_server(SERVER, &LAB);
    stage.wait(2 * MINUTE);
    assert_eq!(stage.news(), ["live", "down Hall"]);
}

#[test]
fn a_slow_reader_gets_the_net_difference_with_live_first() {
    let mut stage = Stage::new(&[&LAB[..], &HALL].concat());
    stage.change(&[&format!("-{}", HALL[0]), "+p1 A 192.0.2.2"]);
    stage.world.kill(SERVER);
    stage.run();
    assert_eq!(stage.news(), ["live", "up Lab p1:631 [192.0.2.1 192.0.2.2] rp=q1", "settled", "stale"]);
}

#[test]
fn an_instance_that_leaves_and_returns_between_turns_keeps_its_watches() {
    let mut stage = Stage::settled(&LAB);
    for sign in ['-', '+'] {
        stage.world.change(SERVER, &[&format!("{sign}{}", LAB[0])]);
    }
    stage.change(&["+p1 A 192.0.2.2"]);
    assert_eq!(stage.news(), ["change Lab p1:631 [192.0.2.1 192.0.2.2] rp=q1"]);
}

#[test]
fn a_malformed_service_says_what_is_wrong() {
    for (text, error) in [
        ("_ipp", ServiceError::Form),
        ("_ipp._tcp.example.com", ServiceError::Form),
        ("ipp._tcp", ServiceError::ServiceName),
        ("_._tcp", ServiceError::ServiceName),
        (r"_a\.b._tcp", ServiceError::ServiceName),
        ("_ipp._sctp", ServiceError::Protocol),
        ("_Services._dns-sd._udp.", ServiceError::TypeEnumeration),
        ("_ipp.._tcp", ServiceError::Name(NameError::EmptyLabel)),
    ] {
        assert_eq!(Service::new(text, name("@")), Err(error), "{text}");
    }
}

struct Stage {
    world: World,
    browser: Browser,
    subscriptions: BTreeMap<Question, SubscriptionId>,
}

impl Stage {
    fn new(records: &[&str]) -> Self {
        Self::with(Via::Push, browser("_ipp._tcp"), records)
    }

    /// With the first events taken, and every empty set settled.
    fn settled(records: &[&str]) -> Self {
        let mut stage = Self::new(records);
        stage.wait(3 * SECOND);
        stage.news();
        stage
    }

    fn with(via: Via, browser: Browser, records: &[&str]) -> Self {
        let mut config = Config::for_server(SocketAddr::new(SERVER, 853));
        config.transports = vec![via];
        let mut stage = Self { world: World::new(config), browser, subscriptions: BTreeMap::new() };
        stage.world.add_server(SERVER, records);
        stage.run();
        stage
    }

    fn change(&mut self, lines: &[&str]) {
        self.world.change(SERVER, lines);
        self.run();
    }

    fn add(&mut self, records: impl IntoIterator<Item = Record>) {
        self.world.rig(SERVER).apply(Change::new().adding(records));
        self.run();
    }

    fn wait(&mut self, duration: Duration) {
        let end = self.world.now + duration;
        while self.world.now < end {
            self.world.wait(100 * MS);
            self.run();
        }
    }

    fn run(&mut self) {
        let Self { world, browser, subscriptions } = self;
        loop {
            world.settle();
            world.updates().iter().for_each(|update| browser.handle_update(update));
            match browser.poll_action() {
                Some(Action::Watch(question)) => {
                    let subscription = world.client.subscribe_with(world.now, question.clone(), Delivery::Each);
                    assert_eq!(subscriptions.insert(question, subscription), None);
                }
                Some(Action::Unwatch(question)) => world.unsubscribe(subscriptions.remove(&question).unwrap()),
                None => return,
            }
        }
    }

    fn news(&mut self) -> Vec<String> {
        let describe = |event| match event {
            Event::Status(status) => if status.is_live() { "live" } else { "stale" }.into(),
            Event::Up(instance) => format!("up {}", show(&instance)),
            Event::Change(instance) => format!("change {}", show(&instance)),
            Event::Down(instance) => format!("down {}", instance.name),
            Event::Settled => "settled".into(),
            Event::Skipped(skipped) => format!("skipped {} invalid, {} excess", skipped.invalid, skipped.excess),
            other => panic!("{other:?}"),
        };
        std::iter::from_fn(|| self.browser.poll_event()).map(describe).collect()
    }
}

fn browser(service: &str) -> Browser {
    Browser::new(Service::new(service, name("@")).unwrap())
}

/// Such as `Lab p1:631 [192.0.2.1] rp=q1`.
fn show(Instance { name, host, port, addresses, txt, .. }: &Instance) -> String {
    let host = host.labels().next().unwrap().escape_ascii();
    let addresses = addresses.iter().map(IpAddr::to_string).collect::<Vec<_>>().join(" ");
    let keys = txt.iter().map(|(key, value)| format!(" {key}={}", value.unwrap_or_default().escape_ascii()));
    format!("{name} {host}:{port} [{addresses}]{}", keys.collect::<String>())
}
