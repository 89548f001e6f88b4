//! A host's side of registration, against a scripted network.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use dso_core::browse::Offer;
use dso_core::client::{Cause, Endpoint};
use dso_core::wire::{Edns, EdnsOption, Message};
use dso_core::{Class, Interface, Question, Rcode, Record, Time, Transport, Type};
use dso_zone::srp::{Action, Config, Error, Event, HostKey, Requester};
use dso_zone::text::{Line, parse_record};

const MS: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);
const ADVICE: &str = "dr._dns-sd._udp.example.com PTR home.example.com.";
const SOA: &str = "home.example.com SOA ns.example.com. x.example.com. 1 2 3 4 5";
const TCP: &str = "_dnssd-srp._tcp.home.example.com SRV 0 0 53 one.example.com.";
const TLS: &str = "_dnssd-srp-tls._tcp.home.example.com SRV 0 0 853 one.example.com.";

struct Rig {
    now: Time,
    requester: Requester,
    dns: Vec<Record>,
    watched: BTreeSet<Question>,
    /// The owners that another key has, and the registrars that do not answer.
    taken: Vec<&'static str>,
    down: Vec<&'static str>,
    granted: Option<u32>,
    is_silent: bool,
    connects: Vec<(Time, String, Transport)>,
    updates: VecDeque<(Time, Message)>,
}

fn offer(instance: &str) -> Offer {
    Offer::new(instance, "_ipp._tcp", 631).unwrap()
}

fn interface(name: &str, addresses: &[&str]) -> Interface {
    Interface::new(name.len() as u32, name, addresses.iter().map(|text| text.parse().unwrap()))
}

impl Rig {
    fn new(dns: &[&str], edit: impl FnOnce(&mut Config)) -> Self {
        Self::seeded(1, dns, edit)
    }

    fn seeded(seed: u8, dns: &[&str], edit: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::new("cam".parse().unwrap(), [offer("Lab").with_subtype("_color").unwrap()]);
        edit(&mut config);
        let key = HostKey::from_pkcs8(&HostKey::generate_pkcs8().unwrap()).unwrap();
        let requester = Requester::new(Time::ZERO, config, key, [seed; 32]);
        let (now, dns_, watched, taken, down, granted, is_silent, connects, updates) = Default::default();
        let mut rig = Self { now, requester, dns: dns_, watched, taken, down, granted, is_silent, connects, updates };
        rig.join(dns, &["192.0.2.7/24", "2001:db8::7/64", "fe80::7/64"]);
        rig
    }

    /// It is registered, and nothing is left to read.
    fn registered(edit: impl FnOnce(&mut Config)) -> Self {
        let mut rig = Self::new(&[ADVICE, SOA, TCP], edit);
        rig.wait(3 * SECOND);
        assert_eq!((rig.grants().len(), rig.updates.drain(..).count()), (1, 1));
        rig
    }

    fn join(&mut self, dns: &[&str], addresses: &[&str]) {
        self.dns = dns.iter().map(|text| parse_record(text, 60).unwrap()).collect();
        let interfaces = vec![interface("eth0", addresses), interface("docker0", &["172.17.0.1/16"])];
        self.requester.handle_network(self.now, vec!["example.com".parse().unwrap()], interfaces);
        self.settle();
    }

    fn publish(&mut self, dns: &[&str]) {
        self.dns = dns.iter().map(|text| parse_record(text, 60).unwrap()).collect();
        self.watched.clone().iter().for_each(|question| self.answer(question));
        self.settle();
    }

    fn answer(&mut self, question: &Question) {
        self.requester.handle_records(self.now, question, self.dns.iter().filter(|it| question.matches(it)));
    }

    fn settle(&mut self) {
        self.requester.handle_timeout(self.now);
        while let Some(action) = self.requester.poll_action() {
            match action {
                Action::Watch(question) => {
                    assert!(self.watched.insert(question.clone()));
                    self.answer(&question);
                }
                Action::Unwatch(question) => assert!(self.watched.remove(&question)),
                Action::Connect { registrar, transport, .. } => {
                    self.connects.push((self.now, registrar.to_string(), transport));
                    match self.down.contains(&registrar.to_string().as_str()) {
                        true => self.requester.handle_closed(self.now, Cause::NoAddress.into()),
                        false => self.requester.handle_connected(self.now, [192, 0, 2, 7].into(), 1_800_000_000),
                    }
                }
                Action::Send(wire) => {
                    self.updates.push_back((self.now, Message::decode(&wire).unwrap()));
                    (!self.is_silent).then(|| self.respond());
                }
                Action::Close => {}
            }
        }
        assert!(self.requester.deadline().is_none_or(|next| next > self.now), "it would spin");
    }

    fn respond(&mut self) {
        let (_, update) = self.updates.back().unwrap();
        let is_taken = |it: &Record| self.taken.iter().any(|label| it.name().labels().next() == Some(label.as_bytes()));
        let rcode = if update.authorities.iter().any(is_taken) { Rcode::YXDOMAIN } else { Rcode::NOERROR };
        let mut response = Message::new(update.header.response(rcode));
        let option = |lease: u32| EdnsOption { code: 2, data: lease.to_be_bytes().to_vec().into() };
        response.edns.insert(Edns::default()).options.extend(self.granted.map(option));
        self.requester.handle_response(self.now, &response.encode().unwrap());
    }

    fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        self.settle();
        while let Some(deadline) = self.requester.deadline().filter(|deadline| *deadline <= end) {
            self.now = deadline;
            self.settle();
        }
        self.now = end;
    }

    /// The names of each grant since the last call.
    fn grants(&mut self) -> Vec<String> {
        let names = |event| {
            let Event::Registered(grant) = event else { return None };
            Some(format!("{} {:?}", grant.host, Vec::from_iter(grant.offers.iter().map(Offer::instance))))
        };
        std::iter::from_fn(|| self.requester.poll_event()).filter_map(names).collect()
    }

    /// The steps of the oldest update, without the zone, and its leases.
    fn update(&mut self) -> (Vec<String>, [u32; 2]) {
        let (_, update) = self.updates.pop_front().expect("an update");
        let step = |record: &Record| match (record.class(), record.rtype()) {
            (Class::ANY, Type::ANY) => format!("clear {}", record.name()),
            (Class::NONE, _) => format!("delete {}", Line(&record.clone().with_class(Class::IN))),
            (_, Type::KEY) => format!("{} KEY {:?}", record.name(), &record.data()[..4]),
            _ => Line(record).to_string(),
        };
        let steps = update.authorities.iter().map(|it| step(it).replace(".home.example.com.", "").replace(" IN", ""));
        let leases = update.edns.as_ref().unwrap().option(2).unwrap().as_chunks().0;
        (steps.collect(), [0, 1].map(|place| u32::from_be_bytes(leases[place])))
    }
}

#[test]
fn one_update_has_the_host_with_its_links_addresses_and_each_instance() {
    let mut rig = Rig::new(&[ADVICE, SOA, TCP], |config| config.lease = 1000 * SECOND);
    rig.wait(3 * SECOND);
    let (_, sent) = &rig.updates[0];
    assert_eq!(sent.questions, [Question::new("home.example.com".parse().unwrap(), Type::SOA)]);
    assert_eq!((sent.answers.len(), sent.additionals.last().map(Record::rtype)), (0, Some(Type::SIG)));
    let steps = [
        "clear cam",
        "cam 120 A 192.0.2.7",
        "cam 120 AAAA 2001:db8::7",
        "cam KEY [0, 0, 3, 13]",
        "clear Lab._ipp._tcp",
        "_ipp._tcp 1000 PTR Lab._ipp._tcp",
        "_color._sub._ipp._tcp 1000 PTR Lab._ipp._tcp",
        "Lab._ipp._tcp 120 SRV 0 0 631 cam",
        "Lab._ipp._tcp 1000 TXT \"\"",
    ];
    assert_eq!(rig.update(), (steps.map(String::from).into(), [1000, 14 * 86_400]));
    assert_eq!(rig.grants(), [r#"cam.home.example.com. ["Lab"]"#]);
    assert!(!rig.requester.needs_multicast());
}

#[test]
fn the_first_update_waits_up_to_three_seconds_and_a_renewal_80_to_85_percent_of_the_granted_lease() {
    let (mut firsts, mut renewals) = (BTreeSet::new(), BTreeSet::new());
    for (seed, granted) in (0..40).zip([Some(100), Some(100_000), None].into_iter().cycle()) {
        let mut rig = Rig::seeded(seed, &[ADVICE, SOA, TCP], |_| ());
        rig.granted = granted;
        let lease = granted.unwrap_or(7200) * SECOND;
        rig.wait(lease);
        assert_eq!(rig.updates.len(), 2);
        firsts.insert((rig.updates[0].0 - Time::ZERO).as_millis());
        renewals.insert((rig.updates[1].0 - rig.updates[0].0).as_millis() * 1000 / lease.as_millis());
    }
    assert!(firsts.len() > 35 && firsts.first() < Some(&500) && (2500..3000).contains(firsts.last().unwrap()));
    assert!((800..810).contains(renewals.first().unwrap()) && (840..850).contains(renewals.last().unwrap()));
}

#[test]
fn tls_is_preferred_and_its_failure_never_leads_to_tcp() {
    let mut rig = Rig::new(&[ADVICE, SOA, TCP, TLS], |_| ());
    rig.down.push("one.example.com:853");
    rig.wait(600 * SECOND);
    assert!((8..20).contains(&rig.connects.len()) && rig.connects.iter().all(|it| it.2 == Transport::Tls));
    let mut rig = Rig::new(&[ADVICE, SOA, TCP], |config| config.require_tls = true);
    assert_eq!(rig.requester.poll_event(), Some(Event::Failed(Error::NoRegistrar)));
}

#[test]
fn the_registrar_is_found_in_each_way_that_a_network_can_name_it() {
    let by_subnet = "r._dns-sd._udp.0.2.0.192.in-addr.arpa PTR home.example.com.";
    let above = ["example.com SOA . . 1 2 3 4 5", "_dnssd-srp._tcp.example.com SRV 0 0 53 two.example.com."];
    let useless = "dr._dns-sd._udp.example.com PTR other.example.";
    let cases = [
        (vec![by_subnet, useless, SOA, TCP], "one.example.com:53", "home.example.com."),
        (vec![ADVICE, above[0], above[1]], "two.example.com:53", "example.com."),
        (
            vec![ADVICE, SOA, "_mldnssd.home.example.com PTR home.example.com."],
            "ns.example.com:53",
            "home.example.com.",
        ),
    ];
    for (dns, registrar, zone) in cases {
        let mut rig = Rig::new(&dns, |_| ());
        rig.wait(3 * SECOND);
        assert_eq!((&*rig.connects[0].1, &*rig.updates[0].1.questions[0].name.to_string()), (registrar, zone));
        assert_eq!(rig.grants(), [r#"cam.home.example.com. ["Lab"]"#]);
    }
}

#[test]
fn a_named_registrar_needs_no_look_up_with_a_domain_and_gets_the_default_one_without() {
    for (domain, host) in [(Some("a.test"), "cam.a.test."), (None, "cam.default.service.arpa.")] {
        let mut rig = Rig::new(&[], |config| {
            config.registrar = Some(Endpoint::Address(([192, 0, 2, 1], 53).into()));
            config.domain = domain.map(|domain| domain.parse().unwrap());
        });
        rig.wait(3 * SECOND);
        assert_eq!((rig.grants(), rig.watched.is_empty()), (vec![format!(r#"{host} ["Lab"]"#)], domain.is_some()));
    }
}

#[test]
fn the_next_registrar_is_tried_at_once() {
    let mut rig = Rig::new(&[ADVICE, SOA, TCP, "_dnssd-srp._tcp.home.example.com SRV 1 0 53 two.example.com."], |_| ());
    rig.down.push("one.example.com:53");
    rig.wait(3 * SECOND);
    assert_eq!((rig.connects[0].0, &*rig.connects[1].1), (rig.connects[1].0, "two.example.com:53"));
    assert_eq!(rig.grants().len(), 1);
}

#[test]
fn only_the_names_that_are_taken_are_changed() {
    let cases = [
        (vec!["cam"], r#"cam-2.home.example.com. ["Lab", "Hall"]"#),
        (vec!["Hall", "Hall (2)"], r#"cam.home.example.com. ["Lab", "Hall (3)"]"#),
        (vec!["cam", "cam-2", "Lab"], r#"cam-3.home.example.com. ["Lab (2)", "Hall"]"#),
    ];
    for (taken, names) in cases {
        let mut rig = Rig::new(&[ADVICE, SOA, TCP], |config| config.offers.push(offer("Hall")));
        rig.taken = taken;
        rig.wait(7200 * SECOND);
        assert_eq!(rig.grants(), [names; 2]);
    }
}

#[test]
fn a_registrar_that_has_every_name_taken_is_asked_ever_more_rarely() {
    let mut rig = Rig::new(&[ADVICE, SOA, TCP], |_| ());
    rig.taken = vec!["_ipp"];
    rig.wait(600 * SECOND);
    assert!((33..60).contains(&rig.updates.len()) && rig.grants().is_empty() && rig.requester.needs_multicast());
}

#[test]
fn a_failed_renewal_is_retried_within_the_lease_and_multicast_is_used_from_its_end_until_the_next_grant() {
    let mut rig = Rig::registered(|_| ());
    let end = rig.connects[0].0 + 7200 * SECOND;
    rig.down.push("one.example.com:53");
    rig.wait(end - rig.now - MS);
    assert!(rig.connects.len() > 10 && !rig.requester.needs_multicast());
    rig.wait(MS);
    assert!(rig.requester.needs_multicast());
    rig.down.clear();
    rig.wait(120 * SECOND);
    assert_eq!((rig.grants().len(), rig.requester.needs_multicast()), (1, false));
}

#[test]
fn multicast_is_used_for_just_as_long_as_the_network_names_no_registrar() {
    let mut rig = Rig::new(&[], |_| ());
    assert!(rig.requester.needs_multicast());
    rig.wait(60 * SECOND);
    rig.publish(&[ADVICE, SOA, TCP]);
    assert_eq!((rig.grants().len(), rig.requester.needs_multicast()), (1, false));
    rig.publish(&[ADVICE, SOA]);
    assert!(rig.requester.needs_multicast());
}

#[test]
fn a_silent_registrar_means_multicast_after_five_seconds_and_another_attempt_after_fifteen() {
    let mut rig = Rig::new(&[ADVICE, SOA, TCP], |_| ());
    rig.is_silent = true;
    rig.wait(5 * SECOND - MS);
    assert!(!rig.requester.needs_multicast());
    rig.wait(MS);
    assert!(rig.requester.needs_multicast());
    rig.wait(15 * SECOND);
    assert!((15 * SECOND..=16 * SECOND).contains(&(rig.connects[1].0 - rig.connects[0].0)));
}

#[test]
fn a_new_address_is_registered_at_once_and_a_new_network_is_searched_afresh() {
    let mut rig = Rig::registered(|_| ());
    rig.join(&[ADVICE, SOA, TCP], &["192.0.2.7/24", "192.0.2.8/24"]);
    assert_eq!(rig.update().0[1..3], ["cam 120 A 192.0.2.7", "cam 120 A 192.0.2.8"]);
    rig.join(&[], &["198.51.100.7/24"]);
    assert!(rig.requester.needs_multicast() && rig.updates.is_empty());
}

#[test]
fn new_instances_wait_for_the_update_under_way_and_the_old_ones_are_removed() {
    let mut rig = Rig::registered(|_| ());
    rig.is_silent = true;
    for instance in ["Hall", "Desk"] {
        rig.requester.set_offers(rig.now, [offer(instance)]);
        rig.wait(SECOND);
    }
    assert_eq!(rig.updates.len(), 1);
    rig.respond();
    rig.settle();
    for (gone, new) in [("Lab", "Hall"), ("Hall", "Desk")] {
        let clear = |instance| format!("clear {instance}._ipp._tcp");
        assert_eq!(rig.update().0[4..7], [format!("delete _ipp._tcp 0 PTR {gone}._ipp._tcp"), clear(gone), clear(new)]);
    }
}

#[test]
fn closing_removes_the_host_and_keeps_its_key_or_removes_only_the_instances() {
    let mut rig = Rig::registered(|_| ());
    rig.requester.close(rig.now);
    rig.settle();
    assert_eq!(rig.update(), (vec!["clear cam".into(), "cam KEY [0, 0, 3, 13]".into()], [0, 14 * 86_400]));
    assert_eq!((rig.requester.outcome(), rig.watched.len()), (Some(Ok(())), 0));

    let mut rig = Rig::registered(|_| ());
    rig.requester.close_keeping_host(rig.now);
    rig.settle();
    let (steps, [lease, _]) = rig.update();
    assert_eq!((steps[5..].join(", "), lease), ("clear Lab._ipp._tcp, Lab._ipp._tcp KEY [0, 0, 3, 13]".into(), 7200));
}

#[test]
fn closing_takes_three_seconds_at_most_and_sends_nothing_if_nothing_was_sent() {
    let mut rig = Rig::registered(|_| ());
    rig.is_silent = true;
    rig.requester.close(rig.now);
    rig.wait(3 * SECOND - MS);
    assert_eq!(rig.requester.outcome(), None);
    rig.wait(MS);
    assert!(matches!(rig.requester.outcome(), Some(Err(Error::Unreachable(_)))));

    let mut rig = Rig::new(&[ADVICE, SOA, TCP], |_| ());
    rig.requester.close(rig.now);
    rig.wait(10 * SECOND);
    assert_eq!((rig.requester.outcome(), rig.connects.len()), (Some(Ok(())), 0));
}

#[test]
fn a_message_that_is_no_response_to_the_update_grants_nothing() {
    let mut rig = Rig::new(&[ADVICE, SOA, TCP], |_| ());
    rig.is_silent = true;
    rig.wait(3 * SECOND);
    let echo = rig.updates[0].1.encode().unwrap();
    rig.requester.handle_response(rig.now, &echo);
    assert!(matches!(rig.requester.poll_event(), Some(Event::Failed(Error::Malformed(_)))));
}
