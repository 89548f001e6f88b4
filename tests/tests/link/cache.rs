use dso_core::server::Limit;
use dso_core::wire::Opcode;
use dso_core::{Class, Interface, Rcode, Record, Type};
use dso_link::mdns::{Arrival, Limits};
use dso_tests::lan::packets::{query, record, response};
use dso_tests::lan::{INDEX, Lan, STRANGER, interface};
use dso_tests::wire::{name, question};
use dso_tests::{MINUTE, MS, SECOND};

use crate::{PRINTER, changes};

fn holding(records: &[&str]) -> Lan {
    let mut lan = Lan::with(1);
    lan.inject(&response(records));
    assert_eq!(changes(&mut lan).len(), records.len());
    lan
}

#[test]
fn a_goodbye_takes_effect_after_a_second() {
    let mut lan = holding(&[PRINTER[0]]);
    lan.inject(&response(&["_ipp._tcp.local. 0 PTR p._ipp._tcp.local."]));
    lan.wait(SECOND - MS);
    assert_eq!(changes(&mut lan), [""; 0]);
    lan.wait(MS);
    assert_eq!(changes(&mut lan), [format!("-{}", PRINTER[0])]);
}

#[test]
fn a_goodbye_that_the_same_record_follows_within_a_second_is_no_event() {
    let mut lan = holding(&[PRINTER[0]]);
    lan.inject(&response(&["_ipp._tcp.local. 0 PTR P._ipp._tcp.local."]));
    lan.wait(SECOND - MS);
    lan.inject(&response(&["_ipp._tcp.local. 4000 PTR P._ipp._tcp.local."]));
    lan.wait(MINUTE);
    assert_eq!(changes(&mut lan), [""; 0]);
}

#[test]
fn a_cache_flush_spares_the_records_of_the_last_second_and_gives_the_others_one_more() {
    let mut lan = holding(&["!prnt.local. 120 A 192.0.2.7", "!prnt.local. 120 AAAA 2001:db8::7"]);
    lan.wait(SECOND);
    lan.inject(&response(&["!prnt.local. 120 A 192.0.2.8"]));
    lan.wait(10 * SECOND);
    assert_eq!(changes(&mut lan), ["+prnt.local. 120 A 192.0.2.8"]);

    lan.inject(&response(&["!prnt.local. 120 A 192.0.2.8"]));
    lan.wait(SECOND - MS);
    assert_eq!(changes(&mut lan), [""; 0]);
    lan.wait(MS);
    assert_eq!(changes(&mut lan), ["-prnt.local. 120 A 192.0.2.7"]);
}

#[test]
fn a_malformed_record_is_skipped_and_the_rest_are_used() {
    let raw = |rtype, data: &[u8]| Record::new(name("bad.local."), rtype, 120, data.to_vec()).unwrap();
    let mut message = response(&[PRINTER[0]]);
    message.answers.extend([
        raw(Type::NSEC, b"\0\0\x40\xFF"),
        raw(Type::A, b"\x01\x02\x03"),
        raw(Type::TXT, b"\x09short"),
        raw(Type::PTR, b""),
        raw(Type(65280), b"\xC0\xFF"),
        record("other.local. 120 A 192.0.2.9").with_class(Class::CH),
        record("www.example.com. 120 A 192.0.2.9"),
        record(PRINTER[3]),
        record(PRINTER[2]),
    ]);
    let mut wire = message.encode().unwrap();
    // The unknown type becomes an SRV record that is too short, and the last record is cut off.
    let at = wire.windows(4).position(|bytes| bytes == [0xFF, 0, 0, 1]).unwrap();
    wire[at..at + 2].copy_from_slice(&[0, 33]);
    let mut lan = Lan::with(1);
    lan.inject_bytes(Arrival::multicast(INDEX, STRANGER.parse().unwrap()), &wire[..wire.len() - 1]);
    assert_eq!(changes(&mut lan), [format!("+{}", PRINTER[0]), "+prnt.local. 120 A 192.0.2.7".into()]);
}

#[test]
fn only_a_multicast_response_from_port_5353_on_a_known_interface_counts() {
    let (mut lan, wire) = (Lan::with(1), response(&PRINTER).encode().unwrap());
    let from = |text: &str| text.parse().unwrap();
    let ignored = [
        Arrival::unicast(INDEX, from("203.0.113.9:5353")),
        Arrival::unicast(INDEX, from(STRANGER)),
        Arrival::multicast(INDEX, from("192.0.2.200:5354")),
        Arrival::multicast(INDEX + 1, from(STRANGER)),
    ];
    ignored.into_iter().for_each(|arrival| lan.inject_bytes(arrival, &wire));
    let (mut failed, mut other) = (response(&PRINTER), response(&PRINTER));
    (failed.header.rcode, other.header.opcode) = (Rcode::SERVFAIL, Opcode::UPDATE);
    [failed, other].iter().for_each(|message| lan.inject(message));
    assert_eq!(lan.nodes[0].mdns.cached(), 0);

    lan.inject_bytes(Arrival::multicast(INDEX, from("169.254.9.9:5353")), &wire);
    assert_eq!(lan.nodes[0].mdns.cached(), 4, "what is sent to the group is on the link, whatever its source");
}

#[test]
fn a_record_that_two_queries_of_others_do_not_bring_goes_after_ten_seconds() {
    let mut lan = holding(&[PRINTER[0], PRINTER[3]]);
    for _ in 0..2 {
        lan.wait(2 * SECOND);
        lan.inject(&query(&["_ipp._tcp.local. PTR", "prnt.local. A"], &[PRINTER[0]]));
        let over_ipv6 = query(&["_ipp._tcp.local. PTR"], &[]).encode().unwrap();
        lan.inject_bytes(Arrival::multicast(INDEX, "[fe80::9]:5353".parse().unwrap()), &over_ipv6);
    }
    lan.wait(10 * SECOND - MS);
    assert_eq!(changes(&mut lan), [""; 0]);
    lan.wait(MS);
    assert_eq!((changes(&mut lan), lan.take().len()), (vec!["-prnt.local. 120 A 192.0.2.7".into()], 0));
}

#[test]
fn a_flood_from_the_link_stays_within_the_cache_and_pushes_out_nothing_that_is_watched() {
    let (mut lan, mut limits) = (Lan::default(), Limits::default());
    limits.cache_records = 200;
    lan.join(limits, &["192.0.2.1/24"], [1; 32]);
    ["_ipp._tcp.local. PTR", "prnt.local. A", "late.local. A"]
        .into_iter()
        .for_each(|it| lan.on(0, |mdns, now| mdns.watch(now, &question(it))));
    lan.inject(&response(&PRINTER));
    for number in 0..1000 {
        let spam = [
            format!("h{number}.local. 9999 A 192.0.2.9"),
            format!("_ipp._tcp.local. 9999 PTR s{number}._ipp._tcp.local."),
        ];
        lan.inject(&response(&[&spam[0], &spam[1]]));
    }
    lan.inject(&response(&["late.local. 120 A 192.0.2.8"]));
    let mdns = &mut lan.nodes[0].mdns;
    let counts =
        ["_ipp._tcp.local. PTR", "prnt.local. A", "late.local. A"].map(|it| mdns.records(&question(it)).count());
    assert_eq!((mdns.cached(), counts), (200, [50, 1, 1]));
    assert_eq!(mdns.poll_change().unwrap().added.len(), 200);
    assert!(matches!(mdns.poll_limit(), Some((Limit::MdnsCache, 1..))));
}

#[test]
fn the_cache_is_bounded_in_bytes_too() {
    let (mut lan, mut limits) = (Lan::default(), Limits::default());
    limits.cache_bytes = 1000;
    lan.join(limits, &["192.0.2.1/24"], [1; 32]);
    (0..10).for_each(|number| lan.inject(&response(&[&format!("t{number}.local. 120 TXT {}", "x".repeat(239))])));
    assert_eq!(lan.nodes[0].mdns.cached(), 4);
}

#[test]
fn a_record_on_two_links_comes_once_and_goes_with_the_last() {
    let (mut lan, second) = (Lan::with(1), Interface::new(9, "eth1", ["203.0.113.1/24".parse().unwrap()]));
    lan.on(0, |mdns, now| mdns.handle_interfaces(now, [interface(&["192.0.2.1/24"]), second.clone()]));
    let wire = response(&[PRINTER[3]]).encode().unwrap();
    [INDEX, 9]
        .into_iter()
        .for_each(|index| lan.inject_bytes(Arrival::multicast(index, STRANGER.parse().unwrap()), &wire));
    assert_eq!((changes(&mut lan).len(), lan.nodes[0].mdns.records(&question("prnt.local. A")).count()), (1, 1));
    for (interfaces, removed) in [(Some(second), 0), (None, 1)] {
        lan.on(0, |mdns, now| mdns.handle_interfaces(now, interfaces));
        assert_eq!(changes(&mut lan).len(), removed);
    }
}

#[test]
fn what_a_flood_has_left_in_an_rrset_gives_way_to_a_real_device() {
    let mut limits = Limits::default();
    limits.cache_records = 400;
    let mut lan = Lan::default();
    lan.join(limits, &["192.0.2.1/24"], [1; 32]);
    lan.on(0, |mdns, now| mdns.watch(now, &question("_ipp._tcp.local. PTR")));
    (0..100).for_each(|n| lan.inject(&response(&[&format!("_ipp._tcp.local. 2000000000 PTR {n}._ipp._tcp.local.")])));
    lan.inject(&response(&[PRINTER[0]]));
    lan.wait(10 * SECOND);
    lan.inject(&response(&[PRINTER[0]]));
    assert_eq!(changes(&mut lan), [format!("+{}", PRINTER[0])]);
}

#[test]
fn only_the_latest_list_of_a_names_types_is_kept() {
    let mut lan = holding(&[PRINTER[3]]);
    lan.inject(&response(&["prnt.local. 120 NSEC prnt.local. A"]));
    assert!(lan.nodes[0].mdns.is_denied(&question("prnt.local. AAAA")));
    lan.inject(&response(&["prnt.local. 120 NSEC prnt.local. A AAAA"]));
    assert!(!lan.nodes[0].mdns.is_denied(&question("prnt.local. AAAA")));
    assert_eq!(lan.nodes[0].mdns.cached(), 2);
}
