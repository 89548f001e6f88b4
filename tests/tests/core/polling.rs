//! Polling (RFC 8765 section 6.8), and the stub resolver under it.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use dso_core::client::{Cause, Config, Endpoint, Via};
use dso_core::wire::{Flags, Message};
use dso_core::{Client, Rcode, Time, Transport};
use dso_tests::wire::{name, question, rr};
use dso_tests::world::{Node, RESOLVER, World, host};
use dso_tests::{HOUR, MINUTE, MS, SECOND};

const NOTHING: [&str; 0] = [];

fn config() -> Config {
    let mut config = Config::with_resolvers([RESOLVER]);
    config.transports = vec![Via::Poll];
    config
}

fn polling(seed: u8, records: &[&str]) -> World {
    let mut world = World::seeded(config(), seed);
    world.resolver.change(records);
    world.follow("www A");
    world
}

/// The test plays the resolver, and gets the first query.
fn asked() -> (World, Message) {
    let mut world = World::new(config());
    world.nodes.insert(RESOLVER.ip(), Node::Scripted);
    world.follow("www A");
    let query = Message::decode(&world.take(RESOLVER.ip())[0]).unwrap();
    (world, query)
}

fn answer(query: &Message) -> Message {
    let mut response = query.response(Rcode::NOERROR);
    response.answers.push(rr("www A 192.0.2.1"));
    response
}

fn gaps(world: &World) -> Vec<Duration> {
    world.resolver.asked("www A").windows(2).map(|pair| pair[1] - pair[0]).collect()
}

#[test]
fn polls_are_the_ttl_and_two_seconds_apart_up_to_a_quarter_of_an_hour() {
    for (record, seconds) in [("+www 0 A 192.0.2.1", 2), ("+www 100 A 192.0.2.1", 102), ("+www 86400 A 192.0.2.1", 900)]
    {
        let mut world = polling(1, &[record]);
        world.wait(5 * seconds * SECOND);
        let least = seconds * SECOND;
        assert!(gaps(&world).len() == 4 && gaps(&world).iter().all(|gap| (least..least * 11 / 10).contains(gap)));
    }
}

#[test]
fn clients_that_start_together_drift_apart() {
    let second_polls = (0..50).map(|seed| {
        let mut world = polling(seed, &["+www 100 A 192.0.2.1"]);
        world.wait(2 * MINUTE);
        gaps(&world)[0].as_secs()
    });
    assert!(second_polls.collect::<BTreeSet<_>>().len() >= 8);
}

#[test]
fn rotated_answers_and_a_ttl_that_counts_down_are_no_event() {
    let mut world = polling(1, &["+www 9 A 192.0.2.1", "+www 9 A 192.0.2.2", "+www 9 A 192.0.2.3"]);
    world.updates();
    world.resolver.change(&["+www 4 A 192.0.2.1", "+www 4 A 192.0.2.2", "+www 4 A 192.0.2.3"]);
    world.wait(HOUR);
    assert_eq!(world.news(), NOTHING);
    world.resolver.change(&["-www A 192.0.2.1", "+www 4 A 192.0.2.4"]);
    world.wait(7 * SECOND);
    assert_eq!(world.news(), ["poll +www A 192.0.2.4 -www A 192.0.2.1"]);
}

#[test]
fn servfail_is_stale_and_backs_off() {
    let mut world = polling(1, &["+www 5 A 192.0.2.1"]);
    world.updates();
    world.resolver.rcode = Rcode::SERVFAIL;
    world.wait(10 * MINUTE);
    let update = world.updates().remove(0);
    assert_eq!(update.status().failure().unwrap().to_string(), "192.0.2.53:53: a query was answered with SERVFAIL");
    assert!(
        update.records().len() == 1 && gaps(&world).iter().all(|&gap| gap >= 7 * SECOND) && gaps(&world).len() < 25
    );
    world.resolver.rcode = Rcode::NOERROR;
    world.wait(70 * SECOND);
    assert_eq!(world.news(), ["poll"]);
}

#[test]
fn nxdomain_is_an_empty_set_polled_by_the_negative_ttl() {
    let mut world = polling(1, &["+www 5 A 192.0.2.1"]);
    world.updates();
    world.resolver.change(&["-www A 192.0.2.1"]);
    world.wait(80 * SECOND);
    assert_eq!(world.news(), ["poll -www A 192.0.2.1"]);
    assert!((62 * SECOND..69 * SECOND).contains(&gaps(&world)[1]));
}

#[test]
fn a_truncated_answer_is_asked_for_again_over_tcp() {
    let lines: Vec<_> = (0..200).map(|number| format!("+www A 192.0.2.{number}")).collect();
    let mut world = polling(1, &lines.iter().map(String::as_str).collect::<Vec<_>>());
    assert_eq!(world.updates().iter().map(|update| update.records().len()).collect::<Vec<_>>(), [200]);
    assert_eq!(
        world.resolver.queries.iter().map(|query| query.2).collect::<Vec<_>>(),
        [Transport::Udp, Transport::Tcp]
    );
}

#[test]
fn a_partial_answer_is_never_used_even_if_tcp_fails() {
    let (mut world, query) = asked();
    let mut partial = answer(&query);
    partial.header.flags |= Flags::TC;
    world.say(RESOLVER.ip(), &partial.encode().unwrap());
    world.wait(15 * SECOND);
    assert_eq!(world.news(), ["stale"]);
}

#[test]
fn a_forged_answer_changes_nothing_and_does_not_end_the_wait() {
    let (mut world, query) = asked();
    let forgeries: [fn(&mut Message); 4] = [
        |forged| forged.header.id ^= 1,
        |forged| forged.questions[0] = question("ftp A"),
        |forged| forged.questions.clear(),
        |forged| forged.header.flags = Flags::NONE,
    ];
    for forge in forgeries {
        let mut forged = answer(&query);
        forge(&mut forged);
        world.say(RESOLVER.ip(), &forged.encode().unwrap());
    }
    let good = answer(&query).encode().unwrap();
    world.say(RESOLVER.ip(), &good[..good.len() - 1]);
    assert_eq!(world.news(), NOTHING);
    world.say(RESOLVER.ip(), &good);
    assert_eq!(world.news(), ["poll +www A 192.0.2.1"]);
}

#[test]
fn each_query_has_a_socket_of_its_own_and_an_unpredictable_id() {
    let mut world = polling(1, &["+www 0 A 192.0.2.1"]);
    world.wait(200 * SECOND);
    assert!(world.sockets.iter().all(|socket| socket.sent.len() == 1 && socket.closed.is_some()));
    let ids: Vec<_> = world.sockets.iter().map(|socket| Message::decode(&socket.sent[0]).unwrap().header.id).collect();
    assert!(ids.windows(2).map(|pair| pair[1].wrapping_sub(pair[0])).collect::<BTreeSet<_>>().len() > 85);
}

#[test]
fn an_unreachable_resolver_is_stale_after_seven_seconds_whatever_the_transports() {
    for config in [config(), Config::with_resolvers([RESOLVER])] {
        let mut world = World::new(config);
        world.nodes.insert(RESOLVER.ip(), Node::Silent);
        world.watch("www A");
        world.wait(7 * SECOND - MS);
        assert_eq!(world.news(), NOTHING);
        world.wait(MS);
        assert_eq!(world.cause(), Cause::Timeout);
    }
}

#[test]
fn the_resolver_that_answers_is_asked_first_from_then_on() {
    let mut config = config();
    config.resolvers.insert(0, SocketAddr::new(host(54), 53));
    let mut world = World::new(config);
    world.follow("www A");
    world.wait(HOUR);
    assert_eq!((world.news(), world.sockets_to(host(54)).len()), (vec!["poll".into()], 1));
}

#[test]
fn a_referral_is_not_an_empty_set() {
    let (mut world, query) = asked();
    let mut referral = query.response(Rcode::NOERROR);
    referral.authorities.push(rr("com. NS a.example"));
    world.say(RESOLVER.ip(), &referral.encode().unwrap());
    assert_eq!(world.cause(), Cause::Referral);
}

#[test]
fn a_resolver_from_before_edns_is_asked_without_it() {
    let (mut world, query) = asked();
    world.say(RESOLVER.ip(), &Message::new(query.header.response(Rcode::FORMERR)).encode().unwrap());
    let again = Message::decode(&world.take(RESOLVER.ip())[0]).unwrap();
    world.say(RESOLVER.ip(), &answer(&again).encode().unwrap());
    assert_eq!((again.edns, world.changes().len()), (None, 1));
}

#[test]
fn an_alias_and_its_target_are_each_polled_by_their_own_ttl() {
    let mut world = polling(1, &["+www 600 CNAME a.example.com", "+a 10 A 192.0.2.1"]);
    assert_eq!(world.changes(), ["+www CNAME a.example.com.", "+a A 192.0.2.1"]);
    world.resolver.change(&["+a 10 A 192.0.2.2"]);
    world.wait(14 * SECOND);
    assert_eq!((world.changes(), world.resolver.asked("www A").len()), (vec!["+a A 192.0.2.2".into()], 1));
}

#[test]
fn a_named_server_is_polled_itself() {
    let mut config = config();
    config.server = Some(Endpoint::Named(name("ns"), 5300));
    let mut world = World::new(config);
    world.resolver.change(&["+ns A 192.0.2.100", "+www A 192.0.2.2"]);
    world.add_server(host(100), &["www A 192.0.2.1"]);
    world.follow("www A");
    assert_eq!(world.news(), ["poll +www A 192.0.2.1"]);
}

#[test]
fn a_clock_at_its_very_end_makes_no_timer_spin() {
    let mut client = Client::new(Config::with_resolvers([RESOLVER]), [1; 32]);
    client.subscribe(Time::ZERO, question("www A"));
    assert!(client.deadline().is_some());
    client.handle_timeout(Time::ZERO + Duration::MAX);
    assert_eq!(client.deadline(), None);
}
