//! The client against a real server that it was told of.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dso_core::client::{Cause, Config, Endpoint, Status};
use dso_core::server::Event;
use dso_core::session::{Close, CloseReason};
use dso_core::{Change, Rcode, Record, Refusal, Type};
use dso_tests::wire::*;
use dso_tests::world::{Node, RESOLVER, World, host};
use dso_tests::{HOUR, MINUTE, MS, SECOND};

const SERVER: IpAddr = host(100);
const ONE: &str = "www A 192.0.2.1";
const TWO: &str = "www A 192.0.2.2";
const NOTHING: [&str; 0] = [];

fn config() -> Config {
    Config::for_server(SocketAddr::new(SERVER, 853))
}

fn world(records: &[&str]) -> World {
    let mut world = World::new(config());
    world.add_server(SERVER, records);
    world
}

fn numbered(count: u32) -> impl Iterator<Item = Record> {
    (0..count).map(|number| Record::address(name("www"), 300, number.to_be_bytes()))
}

fn gaps(world: &World) -> Vec<Duration> {
    world.sockets_to(SERVER).windows(2).map(|pair| pair[1].opened - pair[0].opened).collect()
}

#[test]
fn each_update_has_the_whole_set_beside_the_difference() {
    let mut world = world(&[ONE]);
    world.watch("www A");
    assert_eq!(world.news(), ["push +www A 192.0.2.1"]);
    world.change(SERVER, &["+www A 192.0.2.2", "+www A 192.0.2.3", "-www A 192.0.2.1"]);
    let update = world.updates().remove(0);
    assert_eq!(update.records().iter().map(show).collect::<Vec<_>>(), [TWO, "www A 192.0.2.3"]);
    assert_eq!((update.added().len(), update.removed(), update.is_settled()), (2, &[rr(ONE)][..], true));
}

#[test]
fn a_slow_reader_gets_the_net_difference_unless_it_asked_for_each() {
    let mut world = world(&[ONE]);
    let (settled, each) = (world.watch("www A"), world.follow("www A"));
    world.updates();
    for change in ["+www A 192.0.2.2", "+www 9 A 192.0.2.1", "-www A 192.0.2.2", "-www A 192.0.2.1"] {
        world.change(SERVER, &[change]);
    }
    assert_eq!(std::iter::from_fn(|| world.client.poll_ready()).collect::<Vec<_>>(), [settled, each]);
    assert_eq!(std::iter::from_fn(|| world.client.poll_update_of(each)).count(), 4);
    assert_eq!(world.news(), ["push -www A 192.0.2.1"]);

    for _ in 0..2000 {
        world.change(SERVER, &["+www A 192.0.2.2"]);
        world.change(SERVER, &["-www A 192.0.2.2"]);
    }
    assert!(world.client.poll_update_of(settled).is_none());
    let updates = world.updates();
    assert!(updates.len() == 1000 && updates[999].records().is_empty());
}

#[test]
fn many_subscriptions_share_one_session_and_equal_ones_one_subscription() {
    let mut world = world(&[ONE]);
    let twins = [world.watch("www A"), world.watch("WWW A")];
    (0..1000).for_each(|number| _ = world.client.subscribe(world.now, question(&format!("n{number} A"))));
    world.wait(2 * SECOND);
    assert_eq!((world.sockets.len(), world.rig(SERVER).watched.len(), world.updates().len()), (1, 1001, 1002));
    world.unsubscribe(twins[0]);
    assert_eq!(world.rig(SERVER).watched.len(), 1001);
    world.unsubscribe(twins[1]);
    assert_eq!(world.rig(SERVER).watched.len(), 1000);
}

#[test]
fn an_empty_first_set_waits_two_seconds() {
    let mut world = world(&[]);
    world.watch("www A");
    world.wait(2 * SECOND - MS);
    assert_eq!(world.news(), NOTHING);
    world.wait(MS);
    assert_eq!(world.news(), ["push"]);
}

#[test]
fn a_change_in_several_messages_is_one_update_after_a_quiet_spell() {
    let mut world = world(&[]);
    world.rig(SERVER).apply(Change::new().adding(numbered(3000)));
    world.watch("www A");
    assert_eq!(world.updates().remove(0).records().len(), 3000);
    world.wait(SECOND);
    world.rig(SERVER).apply(Change::new().removing(numbered(3000)).adding([rr(ONE)]));
    world.wait(199 * MS);
    assert_eq!(world.news(), NOTHING);
    world.wait(MS);
    assert_eq!(world.updates().remove(0).records().len(), 1);
}

#[test]
fn large_changes_without_a_pause_still_settle() {
    let mut world = world(&[ONE]);
    world.watch("www A");
    world.updates();
    for round in 0..12 {
        world.rig(SERVER).apply(Change::new().adding(numbered(100).map(|record| record.with_ttl(round))));
        world.wait(100 * MS);
    }
    assert_eq!(world.updates().remove(0).records().len(), 101);
}

#[test]
fn an_outage_is_stale_never_empty_and_ends_with_the_true_difference() {
    let mut world = world(&[ONE, TWO]);
    world.watch("www A");
    world.wait(MINUTE);
    world.updates();
    let lost = world.now;
    world.kill(SERVER);
    world.wait(MINUTE);
    let update = world.updates().remove(0);
    assert!(matches!(update.status(), Status::Stale { since, .. } if *since == lost));
    assert_eq!((update.records().len(), update.removed()), (2, &[][..]));

    world.add_server(SERVER, &[ONE, "www A 192.0.2.3"]);
    world.wait(MINUTE + 2 * SECOND);
    assert_eq!(world.news(), ["push +www A 192.0.2.3 -www A 192.0.2.2"]);
}

#[test]
fn records_get_two_seconds_to_come_back_after_a_reconnection() {
    let mut world = world(&[ONE, TWO]);
    world.follow("www A");
    world.kill(SERVER);
    world.add_server(SERVER, &[]);
    world.updates();
    world.wait(SECOND);
    world.change(SERVER, &["+www A 192.0.2.1"]);
    world.wait(world.sockets[1].opened + (2 * SECOND - MS) - world.now);
    assert_eq!(world.changes(), NOTHING);
    world.wait(MS);
    assert_eq!(world.changes(), ["-www A 192.0.2.2"]);
}

#[test]
fn a_second_loss_while_settling_removes_nothing() {
    let mut world = world(&[ONE]);
    world.follow("www A");
    world.updates();
    world.kill(SERVER);
    world.add_server(SERVER, &[]);
    world.wait(SECOND);
    world.kill(SERVER);
    world.wait(MINUTE);
    assert_eq!(world.changes(), NOTHING);
}

#[test]
fn reconnection_starts_within_a_second_and_backs_off_to_a_minute_with_jitter() {
    let all = (0..20).map(|seed| {
        let mut world = World::seeded(config(), seed);
        world.watch("www A");
        world.wait(10 * MINUTE);
        let gaps = gaps(&world);
        assert!(gaps[0] < SECOND && gaps[..7].is_sorted(), "{gaps:?}");
        assert!(gaps[7..].iter().all(|gap| (30 * SECOND..=MINUTE).contains(gap)), "{gaps:?}");
        gaps[0]
    });
    assert_eq!(all.collect::<std::collections::BTreeSet<_>>().len(), 20);
}

#[test]
fn the_back_off_grows_until_a_session_has_lasted() {
    let mut world = world(&[ONE]);
    world.watch("www A");
    let flap = |world: &mut World| {
        let (sockets, lost) = (world.sockets.len(), world.now);
        world.kill(SERVER);
        world.add_server(SERVER, &[ONE]);
        while world.sockets.len() == sockets {
            world.wait(100 * MS);
        }
        world.now - lost
    };
    assert!((0..6).map(|_| flap(&mut world)).last().unwrap() > 12 * SECOND);
    world.wait(10 * SECOND);
    assert!(flap(&mut world) < SECOND);
}

#[test]
fn a_quiet_session_lives_for_days_and_a_dead_one_is_noticed() {
    let mut world = world(&[ONE]);
    world.watch("www A");
    world.wait(48 * HOUR);
    assert_eq!((world.sockets.len(), world.news()), (1, vec!["push +www A 192.0.2.1".into()]));
    world.nodes.insert(SERVER, Node::Silent);
    world.wait(HOUR + 10 * SECOND);
    assert_eq!((world.cause(), world.sockets[0].closed), (CloseReason::Unanswered.into(), Some(Close::Abort)));
}

#[test]
fn a_servers_shutdown_is_obeyed_to_the_millisecond() {
    let mut world = world(&[ONE]);
    world.watch("www A");
    let now = world.now;
    world.rig(SERVER).server.shut_down(now);
    world.settle();
    let Cause::Session(CloseReason::RetryDelay { delay, .. }) = world.cause() else { panic!() };
    assert_eq!(world.sockets[0].closed, Some(Close::Graceful));
    world.wait(10 * SECOND);
    assert_eq!((gaps(&world), world.news()), (vec![delay], vec!["push".into()]));
}

#[test]
fn a_subscription_that_the_server_ends_is_tried_again_on_the_same_session() {
    let mut world = world(&[ONE]);
    [world.watch("www A"), world.watch("ftp A")].iter().for_each(|_| world.wait(2 * SECOND));
    world.updates();
    let now = world.now;
    world.rig(SERVER).server.end(now, &question("www A"), Refusal::Unavailable);
    world.change(SERVER, &["+www A 192.0.2.2"]);
    assert_eq!(world.cause(), Cause::Refused(Rcode::SERVFAIL));
    world.wait(3 * SECOND - MS);
    assert_eq!(world.news(), NOTHING);
    world.wait(2 * SECOND);
    assert_eq!((world.news(), world.sockets.len()), (vec!["push +www A 192.0.2.2".into()], 1));
}

#[test]
fn notauth_holds_back_that_name_alone() {
    let mut world = world(&[ONE]);
    world.watch("www.example.org. A");
    assert_eq!(world.cause(), Cause::Refused(Rcode::NOTAUTH));
    world.watch("www A");
    assert_eq!(world.news(), ["push +www A 192.0.2.1"]);
    world.take(SERVER);
    world.wait(5 * MINUTE - MS);
    assert_eq!(world.take_dso(SERVER), []);
    world.wait(MS);
    assert_eq!(world.take_dso(SERVER)[0].types(), [SUBSCRIBE]);
}

#[test]
fn an_alias_is_followed_and_a_new_target_replaces_the_old_in_one_update() {
    let mut world = world(&["www CNAME a.example.com", "a A 192.0.2.1", "b A 192.0.2.2"]);
    world.watch("www A");
    assert_eq!(world.news(), ["push +a A 192.0.2.1 +www CNAME a.example.com."]);
    world.rig(SERVER).late = true;
    world.change(SERVER, &["-www CNAME a.example.com", "+www CNAME b.example.com"]);
    assert_eq!(world.news(), NOTHING);
    let watch = world.rig(SERVER).waiting.remove(0);
    world.rig(SERVER).answer(&watch);
    world.settle();
    assert_eq!(
        world.news(),
        ["push +b A 192.0.2.2 +www CNAME b.example.com. -a A 192.0.2.1 -www CNAME a.example.com."]
    );
    assert_eq!(world.rig(SERVER).watched.len(), 2);
}

#[test]
fn an_alias_that_leads_nowhere_is_stale_with_the_last_whole_set() {
    let mut world = world(&[ONE]);
    world.watch("www A");
    world.updates();
    world.change(SERVER, &["-www A 192.0.2.1", "+www CNAME elsewhere.example.org"]);
    let update = world.updates().remove(0);
    assert_eq!((update.status().is_live(), update.records().contains(&rr(ONE))), (false, true));
}

#[test]
fn aliases_stop_at_a_loop_at_eight_links_and_for_the_types_cname_and_any() {
    let chain: Vec<_> = (0..20).map(|link| format!("n{link} CNAME n{}.example.com", link + 1)).collect();
    let mut records: Vec<_> = chain.iter().map(String::as_str).collect();
    records.extend(["a CNAME b.example.com", "b CNAME A.example.com"]);
    for (asked, held) in [("a A", 2), ("n0 A", 9), ("n0 CNAME", 1), ("n0 ANY", 1)] {
        let mut world = world(&records);
        world.watch(asked);
        assert_eq!((world.updates()[0].records().len(), world.rig(SERVER).watched.len()), (held, held), "{asked}");
    }
}

#[test]
fn a_set_beyond_the_limits_goes_stale_and_is_unsubscribed() {
    for (records, bytes) in [(100, usize::MAX), (usize::MAX, 2100)] {
        let mut config = config();
        (config.max_records, config.max_bytes) = (records, bytes);
        let mut world = World::new(config);
        world.add_server(SERVER, &[]);
        world.rig(SERVER).apply(Change::new().adding(numbered(100)));
        world.watch("www A");
        assert_eq!(world.updates()[0].records().len(), 100);
        world.change(SERVER, &["+www A 192.0.2.1"]);
        assert_eq!((world.cause(), world.rig(SERVER).watched.len()), (Cause::TooLarge, 0));
    }
}

#[test]
fn reconfirm_goes_to_the_server_that_the_record_came_from() {
    let mut world = world(&["p PTR a.p.example.com"]);
    world.watch("p PTR");
    for record in [rr("p PTR a.p.example.com"), rr("p PTR unheard.of"), empty("p", Type::ANY, 0)] {
        world.client.reconfirm(world.now, &record);
    }
    world.settle();
    let events = &world.rig(SERVER).events;
    assert!(matches!(&events[..], [Event::Reconfirm { record, .. }] if *record == rr("p PTR a.p.example.com")));
}

#[test]
fn an_unused_session_is_closed_and_nothing_is_left() {
    let mut world = world(&[ONE]);
    let subscription = world.watch("www A");
    world.unsubscribe(subscription);
    world.wait(15 * SECOND - MS);
    assert_eq!((world.sockets[0].closed, world.news()), (None, vec![]));
    world.wait(MS);
    assert_eq!(world.sockets[0].closed, Some(Close::Graceful));
    world.wait(2 * MINUTE);
    assert_eq!(world.client.deadline(), None);
}

#[test]
fn closing_is_graceful_and_needs_no_unsubscribe() {
    let mut world = world(&[ONE]);
    world.watch("www A");
    world.take(SERVER);
    world.client.close(world.now);
    world.wait(HOUR);
    assert_eq!((world.take(SERVER), world.sockets[0].closed, world.sockets.len()), (vec![], Some(Close::Graceful), 1));
}

#[test]
fn a_failed_certificate_is_told_as_such() {
    let mut world = World::new(config());
    world.nodes.insert(SERVER, Node::BadCertificate);
    world.watch("www A");
    let update = world.updates().remove(0);
    assert_eq!(update.status().failure().unwrap().to_string(), "192.0.2.100:853: a bad certificate");
    assert!(!update.is_settled());
}

#[test]
fn a_dead_ipv6_address_costs_a_quarter_of_a_second() {
    let mut config = Config::with_resolvers([RESOLVER]);
    config.server = Some(Endpoint::Named(name("ns"), 853));
    let (mut world, dead) = (World::new(config), "2001:db8::1".parse().unwrap());
    world.resolver.change(&["+ns AAAA 2001:db8::1", "+ns A 192.0.2.100"]);
    world.nodes.insert(dead, Node::Silent);
    world.add_server(SERVER, &[ONE]);
    world.watch("www A");
    world.wait(249 * MS);
    assert_eq!((world.sockets_to(dead).len(), world.sockets_to(SERVER).len()), (1, 0));
    world.wait(MS);
    assert_eq!((world.changes(), world.sockets_to(dead)[0].closed), (vec![format!("+{ONE}")], Some(Close::Abort)));
    assert_eq!(world.sockets_to(SERVER)[0].connect.server.to_string(), "ns.example.com:853");
}

#[test]
fn localhost_and_listed_hosts_need_no_resolver() {
    for (server, address) in [("localhost.", IpAddr::from([127, 0, 0, 1])), ("listed.", SERVER)] {
        let mut config = Config::for_server(Endpoint::Named(name(server), 853));
        config.hosts.push((name("LISTED."), SERVER));
        let mut world = World::new(config);
        world.add_server(address, &[ONE]);
        world.watch("www A");
        assert_eq!(world.changes(), [format!("+{ONE}")]);
    }
}

#[test]
fn leaving_a_server_while_it_connects_is_not_held_against_it() {
    let mut world = world(&[ONE]);
    let first = world.client.subscribe(world.now, question("old A"));
    world.client.unsubscribe(world.now, first);
    world.watch("www A");
    assert_eq!(world.news(), [format!("push +{ONE}")]);
    assert_eq!(world.sockets.len(), 1);
}

#[test]
fn a_connection_that_no_one_waits_for_gets_one_second() {
    let mut world = World::new(config());
    world.nodes.insert(SERVER, Node::Silent);
    let subscription = world.watch("www A");
    world.unsubscribe(subscription);
    world.wait(SECOND - MS);
    assert_eq!(world.sockets[0].closed, None);
    world.wait(MS);
    assert_eq!(world.sockets[0].closed, Some(Close::Abort));
}
