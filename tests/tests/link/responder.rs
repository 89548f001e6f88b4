use dso_core::browse::Offer;
use dso_core::wire::Flags;
use dso_core::{Interface, Time};
use dso_link::mdns::{Advert, AdvertId, Arrival, GROUP_V4};
use dso_tests::lan::packets::{is_probe, lines, query, questions, record, response};
use dso_tests::lan::{INDEX, Lan, STRANGER, Sent, interface};
use dso_tests::{HOUR, MINUTE, MS, SECOND};

use crate::times;

const PTR: &str = "_ipp._tcp.local. 4500 PTR P._ipp._tcp.local.";
const SRV: &str = "!P._ipp._tcp.local. 120 SRV 0 0 631 prnt.local.";
const TXT: &str = "!P._ipp._tcp.local. 4500 TXT \"rp=q1\"";
const A: &str = "!prnt.local. 120 A 192.0.2.1";
const NSEC: &str = "!prnt.local. 120 NSEC prnt.local. A";
const TYPES: &str = "_services._dns-sd._udp.local. 4500 PTR _ipp._tcp.local.";

fn printer(key: &str) -> Advert {
    Advert::new("prnt".parse().unwrap()).with_offer(Offer::new("P", "_ipp._tcp", 631).unwrap().with_key(key).unwrap())
}

/// A link whose one node has finished announcing.
fn established() -> (Lan, AdvertId) {
    let mut lan = Lan::with(1);
    let id = lan.on(0, |mdns, now| mdns.advertise(now, printer("rp=q1")));
    lan.wait(10 * SECOND);
    lan.take();
    assert_eq!(names(&mut lan, 0), ["prnt.local.", "P"]);
    (lan, id)
}

fn names(lan: &mut Lan, node: usize) -> [String; 2] {
    let (_, advert) = lan.nodes[node].mdns.poll_advertised().expect("names of its own");
    [advert.host().unwrap().to_string(), advert.offers()[0].instance().into()]
}

/// The one packet that the next second brings, and its delay in milliseconds.
fn reply(lan: &mut Lan, start: Time) -> (Sent, u128) {
    lan.wait(SECOND);
    let [sent] = &lan.take()[..] else { panic!("not one packet") };
    (sent.clone(), (sent.time - start).as_millis())
}

fn ask(lan: &mut Lan, questions: &[&str], known: &[&str]) -> (Sent, u128) {
    lan.inject(&query(questions, known));
    reply(lan, lan.now)
}

#[test]
fn it_probes_three_times_announces_three_times_and_is_then_silent() {
    let mut lan = Lan::with(1);
    lan.on(0, |mdns, now| mdns.advertise(now, printer("rp=q1")));
    lan.wait(700 * MS);
    lan.inject(&query(&["prnt.local. A"], &[]));
    assert!(lan.nodes[0].mdns.poll_advertised().is_none());
    lan.wait(HOUR);
    let sent = lan.take();
    assert!(sent[0].time <= Time::ZERO + 250 * MS);
    assert_eq!(times(&sent, sent[0].time), [0, 0, 250, 250, 500, 500, 750, 1750, 3750]);
    assert_eq!(questions(&sent[0].message), ["P._ipp._tcp.local. ANY"]);
    assert_eq!(lines(&sent[0].message.authorities), [&TXT[1..], &SRV[1..]]);
    let announcement = &sent[6].message;
    assert_eq!(lines(&announcement.answers), [PTR, TXT, SRV, TYPES, A]);
    assert_eq!((announcement.header.flags, announcement.header.id), (Flags::QR | Flags::AA, 0));
}

#[test]
fn a_unique_answer_comes_at_once_and_a_shared_one_after_a_moment_with_its_additional_records() {
    let (mut lan, _) = established();
    let (sent, delay) = ask(&mut lan, &["PRNT.local. A"], &[]);
    assert_eq!(
        (lines(&sent.message.answers), lines(&sent.message.additionals), delay),
        (vec![A.into()], vec![NSEC.into()], 0)
    );
    let (sent, delay) = ask(&mut lan, &["_ipp._tcp.local. PTR"], &[]);
    assert!((20..=120).contains(&delay) && sent.message.questions.is_empty());
    assert_eq!(lines(&sent.message.additionals), [TXT, SRV, A, NSEC]);
    lan.wait(SECOND);
    let (sent, delay) = ask(&mut lan, &["prnt.local. A", "P._ipp._tcp.local. ANY", "other.local. A"], &[]);
    assert!((20..=120).contains(&delay) && lines(&sent.message.answers) == [TXT, SRV, A]);
}

#[test]
fn a_type_that_a_claimed_name_lacks_is_denied_and_a_shared_name_gets_silence() {
    let (mut lan, _) = established();
    assert_eq!(lines(&ask(&mut lan, &["prnt.local. AAAA"], &[]).0.message.answers), [NSEC]);
    lan.inject(&query(&["_ipp._tcp.local. TXT"], &[]));
    lan.wait(MINUTE);
    assert!(lan.take().is_empty());
}

#[test]
fn a_known_answer_is_not_sent_unless_it_has_less_than_half_its_ttl() {
    let (mut lan, _) = established();
    lan.inject(&query(&["_ipp._tcp.local. PTR"], &[&PTR.replace("4500", "2250")]));
    lan.wait(SECOND);
    assert!(lan.take().is_empty());
    assert_eq!(
        lines(&ask(&mut lan, &["_ipp._tcp.local. PTR"], &[&PTR.replace("4500", "2249")]).0.message.answers),
        [PTR]
    );
}

#[test]
fn a_truncated_query_is_answered_late_and_not_at_all_if_the_answer_follows() {
    let (mut lan, _) = established();
    let mut truncated = query(&["_ipp._tcp.local. PTR"], &[]);
    truncated.header.flags = Flags::TC;
    lan.inject(&truncated);
    lan.inject(&query(&[], &[PTR]));
    lan.wait(SECOND);
    assert!(lan.take().is_empty());
    lan.inject(&truncated);
    let start = lan.now;
    assert!((400..=500).contains(&reply(&mut lan, start).1));
}

#[test]
fn a_record_is_multicast_at_most_once_a_second_but_in_defence() {
    let (mut lan, _) = established();
    let (start, mut probe) = (lan.now, query(&["prnt.local. ANY"], &[]));
    probe.authorities.push(record("prnt.local. 120 A 192.0.2.200"));
    for _ in 0..100 {
        lan.inject(&query(&["prnt.local. A"], &[]));
        lan.wait(15 * MS);
    }
    lan.inject(&probe);
    lan.inject(&probe);
    lan.wait(SECOND);
    assert_eq!(times(&lan.take(), start), [0, 1005, 1500, 1750]);
}

#[test]
fn another_hosts_equal_answer_stands_in_for_ours_and_its_goodbye_is_countered() {
    let (mut lan, _) = established();
    lan.inject(&query(&["_services._dns-sd._udp.local. PTR"], &[]));
    lan.inject(&response(&[TYPES]));
    lan.wait(2 * SECOND);
    assert!(lan.take().is_empty());
    lan.inject(&response(&[&TYPES.replace("4500", "0")]));
    assert_eq!(lines(&lan.take()[0].message.answers), [TYPES]);
}

#[test]
fn a_unicast_response_is_given_if_asked_for_unless_the_link_has_not_heard_the_record_for_long() {
    let (mut lan, _) = established();
    assert_eq!(ask(&mut lan, &["!prnt.local. A"], &[]).0.to, STRANGER.parse().unwrap());
    lan.wait(30 * SECOND);
    assert_eq!(ask(&mut lan, &["!prnt.local. A"], &[]).0.to, GROUP_V4);
    // Its sender would ignore a unicast from another subnet.
    let wire = query(&["!prnt.local. A"], &[]).encode().unwrap();
    lan.inject_bytes(Arrival::multicast(INDEX, "169.254.1.1:5353".parse().unwrap()), &wire);
    assert_eq!(lan.take()[0].to, GROUP_V4);
}

#[test]
fn a_simple_resolver_gets_an_ordinary_response_and_one_off_the_link_none() {
    let ((mut lan, _), mut message) = (established(), query(&["P._ipp._tcp.local. SRV"], &[]));
    message.header.id = 77;
    for source in ["203.0.113.9:40000", "192.0.2.9:40000", "203.0.113.9:5353"] {
        lan.inject_bytes(Arrival::unicast(INDEX, source.parse().unwrap()), &message.encode().unwrap());
    }
    let [Sent { to, message: answer, .. }] = &lan.take()[..] else { panic!("not one response") };
    assert_eq!((to.port(), answer.header.id, &answer.questions), (40000, 77, &message.questions));
    assert_eq!(lines(&answer.answers), ["P._ipp._tcp.local. 10 SRV 0 0 631 prnt.local."]);
}

#[test]
fn a_newcomer_takes_the_next_names_and_the_owner_keeps_its_own() {
    let (mut lan, _) = established();
    lan.join(Default::default(), &["192.0.2.2/24"], [2; 32]);
    lan.on(1, |mdns, now| mdns.advertise(now, printer("rp=q2")));
    lan.wait(MINUTE);
    assert_eq!(names(&mut lan, 1), ["prnt-2.local.", "P (2)"]);
    assert!(lan.nodes[0].mdns.poll_advertised().is_none());
    assert!(lan.take().iter().flat_map(|sent| &sent.message.answers).all(|record| record.ttl() > 0));
}

#[test]
fn of_two_that_probe_at_once_the_later_data_wins() {
    let mut lan = Lan::with(2);
    [0, 1]
        .into_iter()
        .for_each(|node| _ = lan.on(node, |mdns, now| mdns.advertise(now, printer(["rp=z", "rp=a"][node]))));
    lan.wait(MINUTE);
    let [first, second] = [0, 1].map(|node| names(&mut lan, node));
    assert!(first[0] != second[0] && first[1] != second[1]);

    let mut lan = Lan::with(2);
    [0, 1]
        .into_iter()
        .for_each(|node| _ = lan.on(node, |mdns, now| mdns.advertise(now, Advert::new("prnt".parse().unwrap()))));
    lan.wait(MINUTE);
    let hosts = [0, 1].map(|node| lan.nodes[node].mdns.poll_advertised().unwrap().1.host().unwrap().to_string());
    assert_eq!(hosts, ["prnt-2.local.", "prnt.local."]);
}

#[test]
fn a_conflicting_response_sends_it_back_to_probing_and_it_keeps_a_name_that_no_one_defends() {
    let (mut lan, _) = established();
    lan.inject(&response(&[A, "!prnt.local. 120 TXT other"]));
    lan.wait(SECOND);
    assert!(lan.take().is_empty(), "neither the same data nor another type is a conflict");
    lan.inject(&response(&["!prnt.local. 120 A 192.0.2.200"]));
    lan.wait(2 * SECOND);
    let sent = lan.take();
    assert!(is_probe(&sent[0].message) && lines(&sent[6].message.answers).contains(&A.into()));
}

#[test]
fn after_fifteen_conflicts_each_attempt_waits_five_seconds() {
    let (mut lan, mut attempts) = (Lan::with(1), Vec::new());
    lan.on(0, |mdns, now| mdns.advertise(now, Advert::new("prnt".parse().unwrap())));
    while attempts.len() < 18 {
        lan.wait(100 * MS);
        for sent in lan.take() {
            attempts.push(sent.time);
            lan.inject(&response(&[&format!("!{} 120 A 192.0.2.200", sent.message.questions[0].name)]));
        }
    }
    let waits: Vec<_> = attempts.windows(2).map(|pair| (pair[1] - pair[0]).as_secs()).collect();
    assert_eq!(waits, [[0; 14].as_slice(), &[5; 3]].concat());
}

#[test]
fn an_update_is_announced_without_probing_and_a_withdrawal_says_goodbye() {
    let (mut lan, id) = established();
    lan.on(0, |mdns, now| mdns.update(now, id, printer("rp=q2")));
    assert!(lines(&lan.take()[0].message.answers).contains(&TXT.replace("q1", "q2")));
    lan.wait(MINUTE);
    lan.take();
    lan.on(0, |mdns, now| mdns.withdraw(now, id));
    let goodbye = &lan.take()[0].message;
    assert!(goodbye.answers.len() >= 5 && goodbye.answers.iter().all(|record| record.ttl() == 0));
    lan.inject(&query(&["prnt.local. A"], &[]));
    lan.wait(MINUTE);
    assert!(lan.take().is_empty());
}

#[test]
fn a_new_address_is_announced_and_a_new_subnet_probed() {
    let (mut lan, _) = established();
    for (address, probes) in [("192.0.2.9", false), ("203.0.113.9", true)] {
        lan.on(0, |mdns, now| mdns.handle_interfaces(now, [interface(&[&format!("{address}/24")])]));
        lan.wait(MINUTE);
        let sent = lan.take();
        assert_eq!(sent.iter().any(|sent| is_probe(&sent.message)), probes);
        assert!(lines(&sent.last().unwrap().message.answers).contains(&A.replace("192.0.2.1", address)));
    }
}

#[test]
fn each_link_is_told_its_own_addresses_and_hearing_the_others_is_no_conflict() {
    let (mut lan, second) = (Lan::with(1), Interface::new(9, "eth1", ["203.0.113.1/24".parse().unwrap()]));
    lan.on(0, |mdns, now| mdns.handle_interfaces(now, [interface(&["192.0.2.1/24"]), second]));
    lan.on(0, |mdns, now| mdns.advertise(now, printer("rp=q1")));
    // The simulated link brings back both interfaces' packets to the first, as a bridge would.
    lan.wait(MINUTE);
    assert_eq!(names(&mut lan, 0), ["prnt.local.", "P"]);
    let addresses = |sent: &Sent| sent.message.answers.iter().filter(|record| record.as_address().is_some()).count();
    assert!(lan.take().iter().all(|sent| addresses(sent) <= 1 && sent.time < Time::ZERO + 10 * SECOND));
}

#[test]
fn a_shared_offer_is_not_probed_for_and_flushes_nothing() {
    let (mut lan, offer) = (Lan::with(2), Offer::new("Same", "_pds._tcp", 9).unwrap());
    for (node, host) in ["a", "b"].into_iter().enumerate() {
        lan.on(node, |mdns, now| {
            mdns.advertise(now, Advert::new(host.parse().unwrap()).with_shared_offer(offer.clone()))
        });
    }
    lan.wait(MINUTE);
    assert!(lan.take().iter().flat_map(|sent| questions(&sent.message)).all(|asked| !asked.contains("_pds")));
    assert_eq!(lan.nodes[0].mdns.records(&dso_tests::wire::question("Same._pds._tcp.local. SRV")).count(), 2);
}

#[test]
fn a_new_name_has_the_next_number_and_fits_a_label() {
    let mut offer = Offer::new(&"ü".repeat(31), "_ipp._tcp", 631).unwrap();
    (0..9).for_each(|_| offer.rename());
    assert_eq!(offer.instance(), format!("{} (10)", "ü".repeat(29)));
    let next = |text: &str| {
        let mut label: dso_core::browse::HostLabel = text.parse().unwrap();
        label.rename();
        label.to_string()
    };
    assert_eq!(["cam", "cam-9", "a-b"].map(next), ["cam-2", "cam-10", "a-b-2"]);
}

#[test]
fn a_tie_is_broken_though_the_txt_records_do_not_fit_a_probe() {
    let mut lan = Lan::with(2);
    for node in 0..2 {
        let offer = Offer::new("P", "_ipp._tcp", 631).unwrap();
        let offer = (0..6).fold(offer, |offer, key| offer.with_key(format!("{key}={}", "x".repeat(250))).unwrap());
        lan.on(node, |mdns, now| {
            mdns.advertise(now, Advert::new(format!("h{node}").parse().unwrap()).with_offer(offer))
        });
    }
    lan.wait(10 * SECOND);
    assert_eq!([names(&mut lan, 0)[1].clone(), names(&mut lan, 1)[1].clone()], ["P (2)", "P"]);
}
