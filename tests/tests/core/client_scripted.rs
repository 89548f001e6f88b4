//! The client against a server that the test plays: one that is odd, wrong, or Apple's Discovery Proxy.

use std::net::{IpAddr, SocketAddr};

use dso_core::client::{Cause, Config, SubscriptionId};
use dso_core::session::{Close, CloseReason};
use dso_core::{Class, Question, Rcode, Record, Type};
use dso_tests::wire::*;
use dso_tests::world::{Node, World, host};
use dso_tests::{HOUR, MINUTE, MS, SECOND};

const SERVER: IpAddr = host(100);
const NOTHING: [&str; 0] = [];

/// Messages of Apple's dnssd-proxy 2600.
const APPLE_FIRST_PUSH: &str = "00003000000000000000000000410030045f697070045f746370076578616d706c65047465737400000c00\
    0100001194000e0b5072696e746572204f6e65c010";
const APPLE_RECONFIRM_RESPONSE: &str = "0000b0010000000000000000";
const APPLE_SIXTEENTH_SESSION: &str = "0002b002000000000000000000020004000493e0";
const PRINTERS: &str = "_ipp._tcp.example.test. PTR";
const PRINTER: &str = r"_ipp._tcp.example.test. PTR Printer\032One._ipp._tcp.example.test.";

fn one() -> Record {
    rr("www A 192.0.2.1")
}

fn two() -> Record {
    rr("www A 192.0.2.2")
}

fn opening(asked: &str) -> (World, SubscriptionId) {
    let mut world = World::new(Config::for_server(SocketAddr::new(SERVER, 853)));
    world.nodes.insert(SERVER, Node::Scripted);
    let subscription = world.follow(asked);
    (world, subscription)
}

/// Grants every request that waits, and those that follow.
fn grant(world: &mut World) {
    while let requests @ [_, ..] = &world.take_dso(SERVER)[..] {
        for request in requests.iter().filter(|request| request.id != 0) {
            let timers = (request.types() == [KEEPALIVE]).then(|| timers(15_000, 3_600_000));
            world.say(SERVER, &response(request.id, Rcode::NOERROR, timers.as_slice()));
        }
    }
}

/// The SUBSCRIBE has the ID 2, and is not answered.
fn subscribing(asked: &str) -> (World, SubscriptionId) {
    let (mut world, subscription) = opening(asked);
    world.say(SERVER, &response(1, Rcode::NOERROR, &[timers(15_000, 3_600_000)]));
    (world, subscription)
}

fn holding(asked: &str, records: &[Record]) -> World {
    let (mut world, _) = opening(asked);
    grant(&mut world);
    world.say(SERVER, &push(records));
    assert_eq!(world.changes().len(), records.len());
    world
}

#[test]
fn it_opens_with_a_finite_keepalive_and_waits_for_the_answer() {
    let (mut world, _) = opening("www A");
    world.wait(20 * SECOND);
    assert_eq!(world.take(SERVER), [dso(1, &[timers(15_000, 3_600_000)])]);
    world.say(SERVER, &response(1, Rcode::NOERROR, &[]));
    assert_eq!(world.take(SERVER), [subscribe(2, "www A")]);
}

#[test]
fn the_first_set_is_whole_only_after_a_later_round_trip() {
    let (mut world, _) = subscribing("www A");
    world.say(SERVER, &response(2, Rcode::NOERROR, &[(SUBSCRIBE, vec![]), (0xF8FF, vec![1])]));
    world.say(SERVER, &push(&[one()]));
    world.wait(5 * SECOND);
    world.say(SERVER, &push(&[two()]));
    let settled = |world: &mut World| world.updates().iter().map(|update| update.is_settled()).collect::<Vec<_>>();
    assert_eq!(settled(&mut world), [false; 3]);
    assert_eq!(world.take_dso(SERVER).last().map(|sent| (sent.id, sent.types())), Some((3, vec![KEEPALIVE])));
    world.say(SERVER, &response(3, Rcode::NOERROR, &[]));
    assert_eq!(settled(&mut world), [true]);
}

#[test]
fn a_message_is_applied_whole_before_it_is_reported() {
    let mut world = holding("www A", &[one()]);
    world.say(SERVER, &push(&[empty("www", Type::A, REMOVE_ALL), two(), one(), two().with_ttl(REMOVE)]));
    assert_eq!(world.news(), NOTHING);
    world.say(SERVER, &push(&[one().with_ttl(REMOVE), two()]));
    assert_eq!(world.news(), ["push +www A 192.0.2.2 -www A 192.0.2.1"]);
}

#[test]
fn every_kind_of_collective_remove_is_understood() {
    for (rtype, class, removed) in [
        (Type::A, Class::IN, 2),
        (Type::ANY, Class::IN, 3),
        (Type(0), Class::ANY, 3),
        (Type::TXT, Class::ANY, 3),
        (Type::MX, Class::IN, 0),
        (Type::ANY, Class::CH, 0),
    ] {
        let mut world = holding("www ANY", &[one(), two(), rr("www TXT x")]);
        world.say(SERVER, &push(&[empty("WWW", rtype, REMOVE_ALL).with_class(class), empty("@", rtype, REMOVE_ALL)]));
        assert_eq!(world.changes().len(), removed, "{rtype} {class}");
    }
}

#[test]
fn what_matches_no_subscription_or_has_a_reserved_ttl_is_ignored() {
    let mut world = holding("www A", &[one()]);
    let strays = [rr("ftp A 192.0.2.3"), rr("www TXT x"), two().with_class(Class::CH), two().with_ttl(0x8000_0000)];
    world.say(SERVER, &push(&[&strays[..], &[one().with_ttl(0xFFFF_FFFD), rr("WWW A 192.0.2.4")]].concat()));
    assert_eq!(world.changes(), ["+WWW A 192.0.2.4"]);
}

#[test]
fn records_do_not_age_and_a_new_ttl_or_empty_rdata_is_an_add() {
    let mut world = holding("www ANY", &[one().with_ttl(0)]);
    world.wait(MINUTE);
    world.say(SERVER, &push(&[one().with_ttl(7), empty("www", Type(65280), 9)]));
    let update = world.updates().pop().unwrap();
    assert_eq!(update.added().iter().map(Record::ttl).collect::<Vec<_>>(), [7, 9]);
    assert_eq!(update.records().iter().map(Record::ttl).collect::<Vec<_>>(), [7, 9]);
}

#[test]
fn a_fatal_error_aborts_keeps_the_records_and_shuns_the_server_for_an_hour() {
    let filler = |size: usize| Record::new(name("f"), Type::NULL, 0, vec![0; size - 41]).unwrap();
    let mut largest = holding("www A", &[one()]);
    largest.say(SERVER, &push(&[filler(16_382)]));
    assert_eq!((push(&[filler(16_382)]).len(), largest.sockets[0].closed), (16_382, None));

    for message in [
        push(&[]),
        push(&[filler(16_383)]),
        push(&[two(), empty("www", Type::ANY, 60)]),
        push(&[two().with_class(Class::ANY)]),
        push(&[empty("www", Type::ANY, REMOVE)]),
        push(&[one().with_ttl(REMOVE).with_class(Class::ANY)]),
        push(&[one().with_ttl(REMOVE_ALL)]),
        dso(0, &[(PUSH, record_bytes(&two())[..30].into())]),
        dso(7, &[(PUSH, record_bytes(&two()))]),
        response(2, Rcode::NOERROR, &[(PUSH, record_bytes(&two()))]),
        subscribe(7, "www A"),
        unsubscribe(2),
        dso(0, &[(RECONFIRM, question_bytes(&question("www A")))]),
    ] {
        let mut world = holding("www A", &[one()]);
        world.say(SERVER, &message);
        assert_eq!((world.sockets[0].closed, world.take(SERVER)), (Some(Close::Abort), vec![]));
        let update = world.updates().remove(0);
        assert!(matches!(update.status().failure().unwrap().cause, Cause::Session(CloseReason::Violation(_))));
        assert_eq!(update.records().iter().collect::<Vec<_>>(), [&one()]);
        world.wait(HOUR - MS);
        assert_eq!(world.sockets.len(), 1);
        world.wait(MS);
        assert_eq!(world.sockets.len(), 2);
    }
}

#[test]
fn a_server_without_dso_is_left_alone_for_an_hour() {
    let (mut world, _) = opening("www A");
    world.say(SERVER, &response(1, Rcode::NOTIMP, &[]));
    assert_eq!((world.cause(), world.sockets[0].closed), (Cause::NoDso(Rcode::NOTIMP), Some(Close::Graceful)));
    world.follow("ftp A");
    world.wait(HOUR - MS);
    assert_eq!((world.take(SERVER).len(), world.sockets.len()), (1, 1));
    world.wait(MS);
    assert_eq!(world.sockets.len(), 2);
}

#[test]
fn a_refusal_holds_for_its_delay_or_the_default_of_its_code() {
    for (refusal, seconds) in [
        (hex(APPLE_SIXTEENTH_SESSION), 300),
        (response(2, Rcode::FORMERR, &[]), 300),
        (response(2, Rcode::SERVFAIL, &[]), 60),
        (response(2, Rcode::NOTIMP, &[]), 3600),
        (response(2, Rcode::REFUSED, &[]), 300),
        (response(2, Rcode::DSOTYPENI, &[]), 3600),
        (response(2, Rcode(15), &[]), 300),
    ] {
        let (mut world, _) = subscribing("www A");
        world.say(SERVER, &refusal);
        world.follow("another A");
        assert_eq!((world.news(), world.sockets[0].closed), (vec!["stale".into(); 2], None));
        world.wait(seconds * SECOND - MS);
        assert_eq!((world.take(SERVER).len(), world.sockets.len()), (2, 1));
        world.wait(MS);
        assert_eq!(world.sockets.len(), 2);
    }
}

#[test]
fn a_retry_delay_of_zero_does_not_make_it_spin() {
    let (mut world, _) = subscribing("www A");
    let mut attempts = 0;
    for _ in 0..600 {
        for request in world.take_dso(SERVER).iter().filter(|sent| sent.types() == [SUBSCRIBE]) {
            world.say(SERVER, &response(request.id, Rcode::SERVFAIL, &[retry_delay(0)]));
            attempts += 1;
        }
        world.wait(10 * MS);
    }
    assert!((3..=5).contains(&attempts), "{attempts}");
}

#[test]
fn a_subscribe_that_is_never_answered_is_given_up() {
    let (mut world, _) = subscribing("www A");
    world.wait(15 * SECOND - MS);
    assert_eq!(world.news(), NOTHING);
    world.wait(MS);
    assert_eq!((world.cause(), world.take(SERVER).remove(2)), (Cause::Timeout, unsubscribe(2)));
}

#[test]
fn a_push_that_precedes_the_response_is_kept() {
    let (mut world, _) = subscribing(PRINTERS);
    world.say(SERVER, &hex(APPLE_FIRST_PUSH));
    assert_eq!(world.news(), NOTHING);
    world.say(SERVER, &response(2, Rcode::NOERROR, &[]));
    assert_eq!(world.news(), ["push".into(), format!("push +{PRINTER}")]);
}

#[test]
fn pushes_that_go_on_after_unsubscribe_are_ignored() {
    let (mut world, subscription) = opening(PRINTERS);
    grant(&mut world);
    world.unsubscribe(subscription);
    assert_eq!(world.take(SERVER)[0], unsubscribe(2));
    world.say(SERVER, &hex(APPLE_FIRST_PUSH));
    assert_eq!((world.news(), world.sockets[0].closed), (vec![], None));
}

#[test]
fn a_push_for_an_ended_subscription_does_not_leak_into_the_next() {
    let (mut world, subscription) = opening("www A");
    grant(&mut world);
    world.unsubscribe(subscription);
    world.follow("www A");
    world.say(SERVER, &push(&[one()]));
    grant(&mut world);
    world.say(SERVER, &push(&[two()]));
    assert_eq!(world.changes(), ["+www A 192.0.2.2"]);
}

#[test]
fn one_response_is_excused_for_each_reconfirm() {
    let mut world = holding(PRINTERS, &[rr(PRINTER)]);
    world.client.reconfirm(world.now, &rr(PRINTER));
    world.say(SERVER, &hex(APPLE_RECONFIRM_RESPONSE));
    let data = [question_bytes(&question(PRINTERS)), b"\x0bPrinter One\xc0\x10".into()].concat();
    assert_eq!((world.take(SERVER), world.sockets[0].closed), (vec![dso(0, &[(RECONFIRM, data)])], None));
    world.say(SERVER, &hex(APPLE_RECONFIRM_RESPONSE));
    assert_eq!(world.sockets[0].closed, Some(Close::Abort));
}

#[test]
fn pushes_ahead_of_the_response_are_bounded() {
    let (mut world, _) = subscribing("www NULL");
    let large = push(&[Record::new(name("www"), Type::NULL, 0, vec![0; 16_000]).unwrap()]);
    (0..2000).for_each(|_| world.say(SERVER, &large));
    assert_eq!(world.sockets[0].closed, None);
    (0..200).for_each(|_| world.say(SERVER, &large));
    assert_eq!(world.cause(), CloseReason::Backlog.into());
}

#[test]
fn subscribes_do_not_wait_for_each_other_and_each_has_its_own_id() {
    let (mut world, _) = subscribing("a A");
    ["b A", "A A", "c A"].into_iter().for_each(|asked| _ = world.follow(asked));
    assert_eq!(world.take(SERVER)[1..], [subscribe(2, "a A"), subscribe(3, "b A"), subscribe(4, "c A")]);
}

#[test]
fn notauth_with_no_delay_holds_for_five_minutes() {
    let (mut world, _) = subscribing("www A");
    world.say(SERVER, &response(2, Rcode::NOTAUTH, &[]));
    world.wait(5 * MINUTE - MS);
    assert_eq!((world.take(SERVER).len(), world.sockets.len()), (2, 1));
    world.wait(MS);
    assert_eq!(world.sockets.len(), 2);
}

#[test]
fn after_a_refusal_and_a_retry_delay_the_longer_wait_holds() {
    for (refusal, dismissal) in [(20_000, 90_000), (90_000, 20_000)] {
        let (mut world, _) = subscribing("www A");
        world.say(SERVER, &response(2, Rcode::REFUSED, &[retry_delay(refusal)]));
        world.say(SERVER, &dso(0, &[retry_delay(dismissal)]));
        world.wait(90 * SECOND - MS);
        assert_eq!((world.sockets.len(), world.sockets[0].closed), (1, Some(Close::Graceful)));
        world.wait(MS);
        assert_eq!(world.sockets.len(), 2);
    }
}

#[test]
fn a_dismissal_with_no_delay_is_followed_within_a_second_by_the_same_subscribe() {
    let mut world = holding("www A", &[one()]);
    world.say(SERVER, &dso(0, &[retry_delay(0)]));
    world.wait(SECOND);
    world.say(SERVER, &response(1, Rcode::NOERROR, &[]));
    assert_eq!((world.sockets.len(), world.take(SERVER).pop()), (2, Some(subscribe(2, "www A"))));
}

#[test]
fn a_server_that_drops_or_ignores_the_opening_request_gets_the_back_off() {
    let (mut dropped, _) = opening("www A");
    dropped.kill(SERVER);
    let (mut ignored, _) = opening("www A");
    ignored.wait(30 * SECOND);
    assert_eq!((ignored.cause(), ignored.sockets[0].closed), (CloseReason::Unanswered.into(), Some(Close::Abort)));
    for mut world in [dropped, ignored] {
        world.nodes.insert(SERVER, Node::Scripted);
        world.wait(SECOND);
        assert_eq!(world.sockets.len(), 2);
    }
}

#[test]
fn a_refusal_holds_back_the_subscribes_that_were_queued() {
    let (mut world, _) = subscribing("www A");
    (1..260).for_each(|number| _ = world.follow(&format!("n{number} A")));
    assert_eq!(world.take(SERVER).len(), 1 + 256);
    world.say(SERVER, &response(2, Rcode::SERVFAIL, &[retry_delay(5000)]));
    assert_eq!(world.news(), ["stale"; 1 + 4]);
    (3..258).for_each(|id| world.say(SERVER, &response(id, Rcode::NOERROR, &[])));
    let subscribes = |world: &mut World| world.take_dso(SERVER).iter().filter(|it| it.types() == [SUBSCRIBE]).count();
    world.wait(5 * SECOND - MS);
    assert_eq!(subscribes(&mut world), 0);
    world.wait(MS);
    assert_eq!(subscribes(&mut world), 1 + 4);
}

#[test]
fn notauth_holds_back_no_queued_subscribe_of_another_zone() {
    let (mut world, _) = subscribing("www A");
    (1..256).for_each(|number| _ = world.follow(&format!("n{number} A")));
    ["www TXT", "www.example.net. A"].into_iter().for_each(|asked| _ = world.follow(asked));
    world.take(SERVER);
    world.say(SERVER, &response(2, Rcode::NOTAUTH, &[]));
    assert_eq!((world.take(SERVER), world.news().len()), (vec![subscribe(258, "www.example.net. A")], 2));
}

#[test]
fn a_new_network_ends_the_hour_but_no_delay_that_the_server_asked_for() {
    for (message, sockets) in [(push(&[]), 2), (dso(0, &[retry_delay(90_000)]), 1)] {
        let mut world = holding("www A", &[one()]);
        world.say(SERVER, &message);
        world.client.network_changed(world.now, vec![]);
        world.wait(SECOND);
        assert_eq!(world.sockets.len(), sockets);
    }
}

#[test]
fn a_subscription_in_every_class_takes_a_collective_remove_in_one() {
    let mut world = holding("ftp A", &[rr("ftp A 192.0.2.3")]);
    world.client.subscribe(world.now, Question { class: Class::ANY, ..question("www A") });
    world.settle();
    grant(&mut world);
    world.say(SERVER, &push(&[one(), two().with_class(Class::CH)]));
    world.updates();
    world.say(SERVER, &push(&[empty("www", Type::A, REMOVE_ALL)]));
    assert_eq!(world.changes(), ["-www A 192.0.2.1"]);
}

#[test]
fn ending_one_subscription_leaves_the_others_at_its_name() {
    let mut world = holding("www A", &[one()]);
    let other = world.follow("www TXT");
    grant(&mut world);
    world.unsubscribe(other);
    world.say(SERVER, &push(&[two()]));
    assert_eq!(world.changes(), ["+www A 192.0.2.2"]);
}

#[test]
fn an_unused_session_is_closed_after_an_hour_though_the_server_would_keep_it() {
    let (mut world, subscription) = opening("www A");
    grant(&mut world);
    let forever = dso(0, &[timers(u32::MAX, u32::MAX)]);
    world.say(SERVER, &forever);
    world.wait(2 * HOUR);
    world.unsubscribe(subscription);
    grant(&mut world);
    world.say(SERVER, &forever);
    world.wait(HOUR - MS);
    assert_eq!(world.sockets[0].closed, None);
    world.wait(MS);
    assert_eq!(world.sockets[0].closed, Some(Close::Graceful));
    assert_eq!(world.client.deadline(), None);
}
