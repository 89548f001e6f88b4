use dso_tests::lan::Lan;
use dso_tests::lan::packets::{questions, response};
use dso_tests::{MS, SECOND};

use crate::PRINTER;
use crate::proxy::{at_once, held, proxied};

const QUESTIONS: [&str; 3] = ["_ipp._tcp.lab PTR", "P._ipp._tcp.lab SRV", "prnt.lab A"];

/// How many records a client has for each of the questions.
fn seen(lan: &mut Lan, client: &str) -> [usize; 3] {
    QUESTIONS.map(|asked| lan.subscribe_from(client, asked)).map(|connection| held(lan, connection).len())
}

fn printer_at(lan: &mut Lan, address: &str) {
    lan.inject(&response(&[PRINTER[0], PRINTER[1], &format!("!prnt.local. 120 A {address}")]));
}

#[test]
fn a_service_with_only_link_local_addresses_is_offered_on_the_link_alone() {
    let mut lan = proxied(|_| ());
    printer_at(&mut lan, "169.254.7.7");
    lan.inject(&response(&["!prnt.local. 120 AAAA fe80::7"]));
    assert!(at_once(&mut lan, "prnt.lab AAAA").answers.is_empty());
    assert!(at_once(&mut lan, QUESTIONS[1]).answers.is_empty());
    assert_eq!(["198.51.100.1", "127.0.0.1", "192.0.2.9"].map(|it| seen(&mut lan, it)), [[0; 3], [0; 3], [1; 3]]);
}

#[test]
fn a_service_is_pushed_when_it_gets_a_usable_address_and_removed_when_it_loses_that() {
    let mut lan = proxied(|_| ());
    let subscribers = QUESTIONS.map(|asked| lan.subscribe(asked));
    for (address, count) in [("169.254.7.7", 0), ("192.0.2.7", 1), ("169.254.7.7", 0)] {
        printer_at(&mut lan, address);
        lan.wait(2 * SECOND);
        assert_eq!(subscribers.map(|connection| held(&mut lan, connection).len()), [count; 3]);
    }
}

#[test]
fn an_instance_that_comes_by_itself_is_resolved_before_it_is_offered() {
    let mut lan = proxied(|_| ());
    let subscriber = lan.subscribe(QUESTIONS[0]);
    for (record, asked) in [(PRINTER[0], "P._ipp._tcp.local. SRV"), (PRINTER[1], "prnt.local. A")] {
        lan.inject(&response(&[record]));
        lan.wait(200 * MS);
        assert!(lan.take().iter().any(|sent| questions(&sent.message).contains(&asked.into())));
        assert!(held(&mut lan, subscriber).is_empty());
    }
    lan.inject(&response(&[PRINTER[3]]));
    assert_eq!(held(&mut lan, subscriber).len(), 1);
}

#[test]
fn an_instance_that_shows_no_srv_record_is_offered_after_a_second() {
    let mut lan = proxied(|_| ());
    let subscriber = lan.subscribe(QUESTIONS[0]);
    lan.ask(QUESTIONS[0]);
    lan.inject(&response(&[PRINTER[0]]));
    lan.wait(SECOND - MS);
    assert_eq!((held(&mut lan, subscriber).len(), lan.proxy().responses.len()), (0, 0));
    lan.wait(MS);
    assert_eq!((held(&mut lan, subscriber).len(), lan.proxy().responses[0].1.answers.len()), (1, 1));
}

#[test]
fn private_addresses_are_kept_to_the_realm_if_one_is_set() {
    let mut lan = proxied(|config| config.realm = vec!["10.0.0.0/8".parse().unwrap()]);
    printer_at(&mut lan, "10.1.1.7");
    assert_eq!(["198.51.100.1", "10.2.2.2", "192.0.2.9"].map(|it| seen(&mut lan, it)), [[0; 3], [1; 3], [1; 3]]);
    let mut lan = proxied(|_| ());
    printer_at(&mut lan, "10.1.1.7");
    assert_eq!(seen(&mut lan, "198.51.100.1"), [1; 3]);
}

#[test]
fn with_suppression_off_everything_is_offered_and_nothing_more_is_asked() {
    let mut lan = proxied(|config| config.suppress_unusable = false);
    let subscriber = lan.subscribe(QUESTIONS[0]);
    lan.inject(&response(&[PRINTER[0], "!prnt.local. 120 A 169.254.7.7"]));
    assert_eq!(held(&mut lan, subscriber).len(), 1);
    lan.wait(10 * SECOND);
    assert!(lan.take().iter().all(|sent| questions(&sent.message) == ["_ipp._tcp.local. PTR"]));
    assert_eq!(seen(&mut lan, "198.51.100.1")[2], 1);
}

#[test]
fn a_link_local_address_alone_does_not_decide_until_the_other_family_is_known() {
    for (reply, answers) in [(PRINTER[3], 1), ("!prnt.local. 120 NSEC prnt.local. AAAA", 0)] {
        let mut lan = proxied(|_| ());
        lan.inject(&response(&[PRINTER[1], "!prnt.local. 120 AAAA fe80::7"]));
        lan.ask(QUESTIONS[1]);
        lan.wait(200 * MS);
        assert!(lan.proxy().responses.is_empty());
        lan.inject(&response(&[reply]));
        assert_eq!(lan.proxy().responses[0].1.answers.len(), answers);
    }
}

#[test]
fn a_list_waits_for_the_instances_whose_srv_records_have_left_the_cache() {
    let mut lan = proxied(|_| ());
    lan.inject(&response(&[&PRINTER[..], &["_ipp._tcp.local. 4500 PTR Q._ipp._tcp.local."]].concat()));
    lan.ask(QUESTIONS[0]);
    lan.wait(200 * MS);
    assert!(lan.proxy().responses.is_empty());
    lan.inject(&response(&["!Q._ipp._tcp.local. 120 SRV 0 0 631 prnt.local."]));
    assert_eq!(lan.proxy().responses[0].1.answers.len(), 2);
}

#[test]
fn an_unplugged_device_does_not_come_back_for_a_later_subscriber() {
    let mut lan = proxied(|_| ());
    let first = lan.subscribe(QUESTIONS[0]);
    lan.inject(&response(&PRINTER));
    lan.wait(140 * SECOND);
    lan.hang_up(first);
    let second = lan.subscribe(QUESTIONS[0]);
    lan.wait(2 * SECOND);
    assert!(held(&mut lan, second).is_empty());
}
