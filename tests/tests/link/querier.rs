use dso_core::server::Limit;
use dso_core::wire::Flags;
use dso_core::{Class, Time};
use dso_link::mdns::{GROUP_V4, GROUP_V6, Limits};
use dso_tests::lan::packets::{lines, query, questions, record, response};
use dso_tests::lan::{Lan, interface};
use dso_tests::wire::{question, rr};
use dso_tests::{HOUR, MINUTE, MS, SECOND};

use crate::{PRINTER, changes, times, watching};

#[test]
fn queries_begin_after_a_moment_and_double_their_interval_up_to_an_hour() {
    let mut lan = watching(&["_ipp._tcp.local. PTR"]);
    lan.wait(4 * HOUR);
    let sent = lan.take();
    assert!((20..=120).contains(&times(&sent, Time::ZERO)[0]));
    let gaps: Vec<_> = sent.windows(2).map(|pair| (pair[1].time - pair[0].time).as_secs()).collect();
    assert_eq!(gaps, [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 3600, 3600]);
    let first = &sent[0];
    assert_eq!((first.to, first.message.header.id, first.message.header.flags), (GROUP_V4, 0, Flags::NONE));
    assert_eq!(first.message.questions[0].class, Class::IN, "it never asks for unicast");
}

#[test]
fn questions_share_packets_over_both_families_and_stop_with_their_last_watcher() {
    let mut lan = Lan::default();
    lan.join(Limits::default(), &["192.0.2.1/24", "fe80::1/64"], [1; 32]);
    ["a.local. A", "b.local. A", "a.local. A"]
        .into_iter()
        .for_each(|text| lan.on(0, |mdns, now| mdns.watch(now, &question(text))));
    lan.wait(SECOND);
    let sent = lan.take();
    assert_eq!(Vec::from_iter(sent.iter().map(|sent| sent.to)), [GROUP_V4, GROUP_V6]);
    assert_eq!(questions(&sent[1].message), ["a.local. A", "b.local. A"]);

    ["a.local. A", "b.local. A"].into_iter().for_each(|text| lan.on(0, |mdns, _| mdns.unwatch(&question(text))));
    lan.wait(SECOND);
    assert_eq!(questions(&lan.take()[0].message), ["a.local. A"]);
    lan.on(0, |mdns, _| mdns.unwatch(&question("A.local. A")));
    assert_eq!(lan.nodes[0].mdns.deadline(), None);
}

#[test]
fn known_answers_are_listed_while_they_have_half_their_ttl() {
    let mut lan = watching(&["_ipp._tcp.local. PTR"]);
    lan.inject(&response(&["_ipp._tcp.local. 20 PTR P._ipp._tcp.local."]));
    lan.wait(15 * SECOND + 500 * MS);
    let known: Vec<_> = lan.take().iter().map(|sent| sent.message.answers.first().map(|it| it.ttl())).collect();
    assert_eq!(known, [Some(19), Some(18), Some(16), Some(12), None]);
}

#[test]
fn many_known_answers_follow_in_truncated_packets_but_not_without_end() {
    for (instances, packets) in [(100, 2), (2000, 5)] {
        let mut lan = watching(&["_ipp._tcp.local. PTR"]);
        for number in 0..instances {
            lan.inject(&response(&[&format!("_ipp._tcp.local. 4500 PTR Printer{number}._ipp._tcp.local.")]));
        }
        lan.wait(SECOND);
        let sent = lan.take();
        let shape = |at: usize| (sent[at].message.questions.len(), sent[at].message.header.flags.contains(Flags::TC));
        assert_eq!((sent.len(), shape(0), shape(packets - 1)), (packets, (1, true), (0, false)));
        assert!(sent.iter().all(|packet| packet.size <= 1440 && packet.time == sent[0].time));
    }
}

#[test]
fn a_unique_answer_is_asked_for_only_at_80_85_90_and_95_percent_of_its_ttl() {
    let mut lan = watching(&["prnt.local. A"]);
    lan.inject(&response(&["!prnt.local. 100 A 192.0.2.7"]));
    changes(&mut lan);
    lan.wait(100 * SECOND - MS);
    let percents: Vec<_> = times(&lan.take(), Time::ZERO).iter().map(|time| time / 1000).collect();
    assert!(percents.len() == 4 && percents.iter().zip([80, 85, 90, 95]).all(|(at, due)| (due..due + 2).contains(at)));
    assert_eq!(changes(&mut lan), [""; 0]);
    lan.wait(MS);
    assert_eq!(changes(&mut lan), ["-prnt.local. 100 A 192.0.2.7"]);
    lan.wait(2 * SECOND);
    assert_eq!(lan.take().len(), 2, "the search begins again");
}

#[test]
fn an_answer_to_a_refresh_renews_the_record_and_what_no_one_watches_just_expires() {
    let mut lan = watching(&["prnt.local. A"]);
    lan.inject(&response(&PRINTER));
    changes(&mut lan);
    lan.wait(99 * SECOND);
    assert_eq!(Vec::from_iter(lan.take().iter().map(|sent| questions(&sent.message))), [["prnt.local. A"]]);
    lan.inject(&response(&[PRINTER[3]]));
    lan.wait(MINUTE);
    assert_eq!(changes(&mut lan), ["-P._ipp._tcp.local. 120 SRV 0 0 631 prnt.local."]);
    assert!(lan.take().is_empty());
}

#[test]
fn a_denial_ends_the_queries_until_it_is_due_again() {
    let mut lan = watching(&["prnt.local. AAAA"]);
    lan.inject(&response(&["!prnt.local. 100 NSEC other.local. A"]));
    assert!(lan.nodes[0].mdns.is_denied(&question("prnt.local. AAAA")));
    assert!(!lan.nodes[0].mdns.is_denied(&question("prnt.local. A")));
    assert_eq!(changes(&mut lan), [""; 0], "an NSEC record is no answer");
    lan.wait(83 * SECOND);
    assert_eq!(Vec::from_iter(lan.take().iter().map(|sent| questions(&sent.message))), [["prnt.local. AAAA"]]);
}

#[test]
fn a_denial_that_lists_what_is_missing_is_not_believed() {
    let mut lan = watching(&["P._ipp._tcp.local. SRV", "prnt.local. AAAA"]);
    lan.inject(&response(&[
        "!P._ipp._tcp.local. 120 NSEC P._ipp._tcp.local. AAAA",
        "!prnt.local. 120 NSEC prnt.local. AAAA",
    ]));
    assert_eq!(lan.nodes[0].mdns.cached(), 0);
}

#[test]
fn reconfirming_asks_again_and_drops_the_record_after_ten_seconds_of_silence() {
    let mut lan = Lan::with(1);
    lan.inject(&response(&[PRINTER[0], "_ipp._tcp.local. 4500 PTR Q._ipp._tcp.local.", PRINTER[3]]));
    changes(&mut lan);
    [PRINTER[0], &PRINTER[3][1..]]
        .into_iter()
        .for_each(|text| lan.on(0, |mdns, now| mdns.reconfirm(now, &record(text))));
    let sent = lan.take();
    assert_eq!(lines(&sent[0].message.answers), ["_ipp._tcp.local. 4500 PTR Q._ipp._tcp.local."]);
    lan.inject(&response(&[PRINTER[3]]));
    lan.wait(10 * SECOND - MS);
    assert_eq!((times(&lan.take(), Time::ZERO), changes(&mut lan).len()), (vec![1000, 3000, 7000], 0));
    lan.wait(MS);
    assert_eq!(changes(&mut lan), [format!("-{}", PRINTER[0])]);
}

#[test]
fn another_hosts_query_stands_in_for_ours_unless_it_knows_more() {
    for (known, ours) in [(&[][..], 0), (&[PRINTER[0]], 1)] {
        let mut lan = watching(&["_ipp._tcp.local. PTR"]);
        lan.wait(SECOND);
        lan.take();
        lan.inject(&query(&["_ipp._tcp.local. PTR"], known));
        lan.wait(SECOND);
        assert_eq!((lan.take().len(), lan.nodes[0].mdns.cached()), (ours, 0), "known answers are never cached");
    }
}

#[test]
fn a_flood_of_questions_stays_within_the_rate_and_starves_no_refresh() {
    let mut lan = Lan::default();
    lan.join(Limits::default(), &["192.0.2.1/24", "fe80::1/64"], [1; 32]);
    lan.on(0, |mdns, now| mdns.watch(now, &question("prnt.local. A")));
    lan.inject(&response(&["!prnt.local. 5 A 192.0.2.7"]));
    lan.on(0, |mdns, now| (0..10_000).for_each(|it| mdns.watch(now, &question(&format!("random{it}.local. A")))));
    lan.wait(5 * SECOND - MS);
    let sent = lan.take();
    assert!(sent.len() == 100 && sent.windows(21).all(|run| run[20].time - run[0].time >= SECOND));
    assert!(sent.iter().any(|sent| questions(&sent.message)[0] == "prnt.local. A"));
    assert!(matches!(lan.nodes[0].mdns.poll_limit(), Some((Limit::MdnsRate, 1..))));
}

#[test]
fn an_interface_that_goes_down_loses_its_records_and_asks_again_when_it_is_back() {
    let mut lan = watching(&["prnt.local. A"]);
    lan.inject(&response(&[PRINTER[3]]));
    lan.wait(MINUTE);
    changes(&mut lan);
    lan.on(0, |mdns, now| mdns.handle_interfaces(now, []));
    assert_eq!(changes(&mut lan), ["-prnt.local. 120 A 192.0.2.7"]);
    lan.wait(HOUR);
    lan.on(0, |mdns, now| mdns.handle_interfaces(now, [interface(&["192.0.2.1/24"])]));
    lan.wait(120 * MS);
    assert_eq!(lan.take().len(), 1);
}

#[test]
fn a_new_subnet_has_the_records_reconfirmed_and_a_new_address_in_the_same_one_does_not() {
    let mut lan = watching(&["prnt.local. A"]);
    lan.inject(&response(&[PRINTER[3]]));
    changes(&mut lan);
    for (address, removed) in [("192.0.2.9/24", 0), ("203.0.113.9/24", 1)] {
        lan.on(0, |mdns, now| mdns.handle_interfaces(now, [interface(&[address])]));
        lan.wait(10 * SECOND);
        assert_eq!((changes(&mut lan).len(), lan.take().is_empty()), (removed, removed == 0));
    }
}

#[test]
fn reconfirming_again_and_again_asks_once_a_second() {
    let mut lan = Lan::with(1);
    for _ in 0..250 {
        lan.inject(&response(&[PRINTER[0]]));
        lan.on(0, |mdns, now| mdns.reconfirm(now, &rr(PRINTER[0])));
        lan.wait(10 * MS);
    }
    assert_eq!(times(&lan.take(), Time::ZERO), [0, 1000, 2000]);
}
