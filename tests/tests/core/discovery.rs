//! Finding a name's server, failing over, and moving between transports (RFC 8765 sections 6.1 and 6.8).

use std::net::{IpAddr, SocketAddr};

use dso_core::client::{Cause, Config, Status, Via};
use dso_core::{Rcode, Transport, Type};
use dso_tests::llq::{Llq, STATIC, failure};
use dso_tests::wire::{question, response};
use dso_tests::world::{Node, RESOLVER, World, host};
use dso_tests::{HOUR, MINUTE, MS, SECOND};

const FIRST: IpAddr = host(101);
const SECOND_BEST: IpAddr = host(102);
const ONE: &str = "www A 192.0.2.1";
const TWO: &str = "www A 192.0.2.2";
const NOTHING: [&str; 0] = [];
const PUSH_AT_FIRST: &str = "+_dns-push-tls._tcp 60 SRV 1 0 853 first.example.com";
const PUSH_AT_SECOND: &str = "+_dns-push-tls._tcp 60 SRV 2 0 853 second.example.com";
const LLQ_AT_SECOND: &str = "+_dns-llq._udp 60 SRV 0 0 5352 second.example.com";

fn world_with(config: Config, seed: u8, resolver: &[&str]) -> World {
    let mut world = World::seeded(config, seed);
    world.resolver.change(&["+first 60 A 192.0.2.101", "+second 60 A 192.0.2.102"]);
    world.resolver.change(resolver);
    world
}

fn world(resolver: &[&str]) -> World {
    world_with(Config::with_resolvers([RESOLVER]), 1, resolver)
}

fn live(world: &mut World) -> (Via, IpAddr) {
    match world.updates().last().expect("an update").status() {
        Status::Live { via, server, .. } => (*via, server.ip()),
        other => panic!("{other:?}"),
    }
}

fn soa_queries(world: &World) -> Vec<String> {
    let asked = world.resolver.queries.iter().filter(|(_, asked, _)| asked.rtype == Type::SOA);
    asked.map(|(_, asked, _)| asked.name.to_string()).collect()
}

fn in_cleartext(world: &World) -> bool {
    let llq = world.sockets.iter().any(|socket| socket.connect.address.port() == 5352);
    llq || !world.resolver.asked("www A").is_empty()
}

#[test]
fn the_soa_leads_to_the_closest_zones_server() {
    for asked in ["lab A", "a.b.lab A"] {
        let lab =
            ["+lab SOA a. b. 1 2 3 4 5", "+_dns-push-tls._tcp.lab SRV 0 0 8853 second.example.com", PUSH_AT_FIRST];
        let mut world = world(&lab);
        world.add_server(SECOND_BEST, &[]);
        world.follow(asked);
        assert_eq!((live(&mut world), soa_queries(&world).len()), ((Via::Push, SECOND_BEST), 1));
        assert_eq!(world.sockets_to(SECOND_BEST)[0].connect.server.to_string(), "second.example.com:8853");
    }
}

#[test]
fn labels_are_stripped_until_an_soa_comes_but_never_down_to_one() {
    let mut world = world(&[PUSH_AT_FIRST]);
    world.resolver.soa_in_authority = false;
    world.add_server(FIRST, &[]);
    world.follow(r"a\.b.c A");
    assert_eq!(live(&mut world), (Via::Push, FIRST));
    world.follow("www.example.org. A");
    let walked = [r"a\.b.c.example.com.", "c.example.com.", "example.com.", "www.example.org.", "example.org."];
    assert_eq!((soa_queries(&world), live(&mut world).0), (walked.map(String::from).to_vec(), Via::Poll));
}

#[test]
fn an_alias_into_another_zone_is_watched_at_each_names_own_server() {
    let other_zone =
        ["+example.net. SOA a. b. 1 2 3 4 5", "+_dns-push-tls._tcp.example.net. SRV 0 0 853 second.example.com"];
    let mut world = world(&[&other_zone[..], &[PUSH_AT_FIRST, "+www CNAME host.example.net"]].concat());
    world.add_server(FIRST, &["www CNAME host.example.net"]);
    world.add_server(SECOND_BEST, &["host.example.net. A 192.0.2.1"]);
    world.watch("www A");
    assert_eq!(world.news(), ["push +www CNAME host.example.net. +host.example.net. A 192.0.2.1"]);
    let asked = [FIRST, SECOND_BEST].map(|server| world.rig(server).watched[0].question().clone());
    assert_eq!(asked, [question("www A"), question("host.example.net. A")]);
}

#[test]
fn the_status_is_that_of_the_weakest_link_in_a_chain() {
    let mut world = world(&[PUSH_AT_FIRST, "+host.example.org. A 192.0.2.1"]);
    world.add_server(FIRST, &["www CNAME host.example.org"]);
    world.watch("www A");
    assert_eq!(world.news(), ["poll +www CNAME host.example.org. +host.example.org. A 192.0.2.1"]);
}

#[test]
fn priority_comes_first_and_then_weight() {
    let light = "+_dns-push-tls._tcp SRV 1 10 853 first.example.com";
    let heavy = "+_dns-push-tls._tcp SRV 1 30 853 second.example.com";
    let chosen = (0..200).map(|seed| {
        let last = "+_dns-push-tls._tcp SRV 2 65535 853 never.example.com";
        let mut world = world_with(Config::with_resolvers([RESOLVER]), seed, &[light, heavy, last]);
        [FIRST, SECOND_BEST].into_iter().for_each(|server| world.add_server(server, &[]));
        world.follow("www A");
        assert!(world.resolver.asked("never A").is_empty());
        live(&mut world).1
    });
    assert!((130..170).contains(&chosen.filter(|&server| server == SECOND_BEST).count()));
}

#[test]
fn answers_are_cached_by_ttl_and_one_session_serves_all_names() {
    let mut world = world(&[PUSH_AT_FIRST, "+_dns-push-tls._tcp 60 SRV 1 0 853 second.example.com"]);
    [FIRST, SECOND_BEST].into_iter().for_each(|server| world.add_server(server, &[]));
    (0..20).for_each(|number| _ = world.follow(&format!("n{number} A")));
    world.wait(MINUTE - MS);
    world.follow("n0 TXT");
    assert_eq!((world.resolver.asked("_dns-push-tls._tcp SRV").len(), world.resolver.asked("n0 SOA").len()), (1, 1));
    world.wait(MS);
    world.follow("n0 MX");
    assert_eq!((world.resolver.asked("_dns-push-tls._tcp SRV").len(), world.resolver.asked("n0 SOA").len()), (2, 2));
    assert_eq!(world.sockets_to(FIRST).len() + world.sockets_to(SECOND_BEST).len(), 1);
}

#[test]
fn ten_thousand_look_ups_use_few_sockets_at_once() {
    let mut world = world(&[PUSH_AT_FIRST]);
    world.nodes.insert(RESOLVER.ip(), Node::Silent);
    (0..10_000).for_each(|number| _ = world.client.subscribe(world.now, question(&format!("n{number} A"))));
    world.settle();
    assert_eq!(world.sockets.iter().filter(|socket| socket.connect.transport == Transport::Udp).count(), 64);
}

#[test]
fn every_way_of_failing_leads_to_the_next_target_before_another_transport() {
    for fault in ["refused", "silent", "no address", "certificate", "no DSO", "SERVFAIL"] {
        let mut world = world(&[PUSH_AT_FIRST, PUSH_AT_SECOND, LLQ_AT_SECOND]);
        world.add_server(SECOND_BEST, &[ONE]);
        match fault {
            "refused" => {}
            "silent" => _ = world.nodes.insert(FIRST, Node::Silent),
            "no address" => world.resolver.change(&["-first A 192.0.2.101"]),
            "certificate" => _ = world.nodes.insert(FIRST, Node::BadCertificate),
            _ => _ = world.nodes.insert(FIRST, Node::Scripted),
        }
        world.follow("www A");
        match fault {
            "silent" => world.wait(10 * SECOND),
            "no DSO" => world.say(FIRST, &response(1, Rcode::NOTIMP, &[])),
            "SERVFAIL" => {
                world.say(FIRST, &response(1, Rcode::NOERROR, &[]));
                world.say(FIRST, &response(2, Rcode::SERVFAIL, &[]));
            }
            _ => {}
        }
        assert_eq!((live(&mut world), in_cleartext(&world)), ((Via::Push, SECOND_BEST), false), "{fault}");
    }
}

#[test]
fn losing_a_server_moves_to_the_next_within_a_second_with_no_false_change() {
    let mut world = world(&[PUSH_AT_FIRST, PUSH_AT_SECOND]);
    [FIRST, SECOND_BEST].into_iter().for_each(|server| world.add_server(server, &[ONE]));
    world.follow("www A");
    world.updates();
    world.kill(FIRST);
    assert_eq!((world.news(), world.sockets_to(SECOND_BEST).len()), (vec!["stale".into()], 0));
    world.wait(SECOND);
    assert_eq!((world.rig(SECOND_BEST).watched.len(), world.changes()), (1, vec![]));
}

#[test]
fn a_failed_certificate_never_leads_to_cleartext() {
    for (second, all_certificates) in [(Some(Node::BadCertificate), true), (None, false)] {
        let mut world = world(&[PUSH_AT_FIRST, PUSH_AT_SECOND, LLQ_AT_SECOND, "+www A 192.0.2.1"]);
        world.nodes.insert(FIRST, Node::BadCertificate);
        world.nodes.extend(second.map(|node| (SECOND_BEST, node)));
        world.follow("www A");
        world.wait(HOUR);
        assert_eq!((matches!(world.cause(), Cause::Certificate(_)), in_cleartext(&world)), (all_certificates, false));
    }
}

#[test]
fn a_certificate_that_fails_later_ends_the_polling() {
    let mut world = world(&[PUSH_AT_FIRST, "+www 5 A 192.0.2.1"]);
    world.follow("www A");
    assert_eq!(live(&mut world).0, Via::Poll);
    world.nodes.insert(FIRST, Node::BadCertificate);
    world.wait(HOUR);
    assert_eq!((world.news(), world.resolver.asked("www A").len()), (vec!["stale".into()], 1));
}

#[test]
fn a_resolver_with_push_is_used_and_is_checked_by_its_address() {
    let mut world = world(&[]);
    world.add_server(RESOLVER.ip(), &[ONE]);
    world.follow("www A");
    assert_eq!(live(&mut world), (Via::Push, RESOLVER.ip()));
    assert_eq!(world.sockets[0].connect.server, SocketAddr::new(RESOLVER.ip(), 853).into());
}

#[test]
fn a_resolver_that_drops_port_853_costs_nothing_or_with_no_push_srv_a_second() {
    for (srv, wait, via) in [(&[PUSH_AT_FIRST][..], 0, Via::Push), (&[], 1, Via::Poll)] {
        let mut world = world(srv);
        world.resolver.drops_tls = true;
        world.add_server(FIRST, &[]);
        world.follow("www A");
        if wait > 0 {
            world.wait(wait * SECOND - MS);
            assert_eq!(world.news(), NOTHING);
            world.wait(MS);
        }
        assert_eq!(live(&mut world).0, via);
        world.wait((1 - wait) * SECOND);
        assert!(world.sockets[0].closed.is_some());
    }
}

#[test]
fn the_order_is_push_llq_polling_among_those_allowed() {
    for (allowed, asked, via) in [
        (vec![Via::Poll, Via::Llq, Via::Push], "www A", Via::Push),
        (vec![Via::Poll, Via::Llq], "www A", Via::Llq),
        (vec![Via::Poll, Via::Llq], "www ANY", Via::Poll),
        (vec![Via::Poll], "www A", Via::Poll),
    ] {
        let mut config = Config::with_resolvers([RESOLVER]);
        config.transports = allowed;
        let mut world = world_with(config, 1, &[PUSH_AT_FIRST, LLQ_AT_SECOND]);
        [FIRST, SECOND_BEST].into_iter().for_each(|server| world.add_server(server, &[]));
        world.follow(asked);
        assert_eq!(live(&mut world).0, via);
        assert_eq!(world.sockets_to(FIRST).len() + world.sockets_to(SECOND_BEST).len(), usize::from(via != Via::Poll));
    }
}

#[test]
fn with_nothing_advertised_and_no_polling_allowed_the_reason_says_so() {
    let mut config = Config::with_resolvers([RESOLVER]);
    config.transports = vec![Via::Push];
    let mut world = world_with(config, 1, &["+_dns-push-tls._tcp SRV 0 0 0 ."]);
    world.follow("www A");
    assert_eq!(world.cause(), Cause::NoServer);

    let mut world = World::new(Config::default());
    world.follow("www A");
    assert_eq!(world.cause(), Cause::NoResolver);
}

#[test]
fn it_goes_down_and_back_up_with_no_false_add_or_remove() {
    let mut world = world(&[PUSH_AT_FIRST, LLQ_AT_SECOND, "+www 30 A 192.0.2.1"]);
    [FIRST, SECOND_BEST].into_iter().for_each(|server| world.add_server(server, &["www 30 A 192.0.2.1"]));
    world.follow("www A");
    let mut story = world.news();
    let steps: [fn(&mut World); 4] = [
        |world| world.kill(FIRST),
        |world| world.kill(SECOND_BEST),
        |world| world.add_server(SECOND_BEST, &["www 30 A 192.0.2.1"]),
        |world| world.add_server(FIRST, &["www 30 A 192.0.2.1"]),
    ];
    for step in steps {
        step(&mut world);
        world.wait(2 * HOUR);
        story.extend(world.news());
    }
    story.dedup();
    assert_eq!(story, ["push", "push +www A 192.0.2.1", "push", "stale", "llq", "stale", "poll", "llq", "push"]);
    assert_eq!(world.rig(SECOND_BEST).server.llqs(), 0);
}

#[test]
fn a_lower_transport_waits_until_a_fresh_attempt_at_push_has_failed() {
    let mut world = world(&[PUSH_AT_FIRST, LLQ_AT_SECOND]);
    world.add_server(FIRST, &[ONE]);
    world.follow("www A");
    world.wait(MINUTE);
    let now = world.now;
    world.rig(FIRST).server.shut_down(now);
    world.wait(MINUTE);
    world.kill(FIRST);
    world.add_server(FIRST, &[ONE]);
    world.wait(MINUTE);
    assert_eq!((live(&mut world), in_cleartext(&world)), ((Via::Push, FIRST), false));
}

#[test]
fn a_refusal_is_obeyed_and_the_client_falls_back_meanwhile() {
    let mut world = world(&[PUSH_AT_FIRST, "+www 5 A 192.0.2.1"]);
    world.nodes.insert(FIRST, Node::Scripted);
    world.follow("www A");
    world.say(FIRST, &response(1, Rcode::NOERROR, &[]));
    // What Apple's proxy answers on its sixteenth session.
    world.say(FIRST, &dso_tests::wire::hex("0002b002000000000000000000020004000493e0"));
    assert_eq!(live(&mut world).0, Via::Poll);
    world.add_server(FIRST, &[ONE]);
    world.wait(5 * MINUTE - MS);
    assert_eq!(world.sockets_to(FIRST).len(), 1);
    world.wait(MS);
    assert_eq!(live(&mut world).0, Via::Push);
}

#[test]
fn push_is_tried_before_each_poll() {
    let mut world = world(&["+www 100 A 192.0.2.1"]);
    world.follow("www A");
    world.updates();
    world.resolver.change(&[PUSH_AT_FIRST]);
    world.add_server(FIRST, &["www 100 A 192.0.2.1", TWO]);
    world.wait(2 * MINUTE);
    assert_eq!((world.changes(), world.resolver.asked("www A").len()), (vec![format!("+{TWO}")], 1));
}

#[test]
fn a_resolvers_old_cache_does_not_undo_what_was_pushed() {
    let mut world = world(&[PUSH_AT_FIRST, "+www 10 A 192.0.2.1"]);
    world.add_server(FIRST, &["www 100 A 192.0.2.1"]);
    world.follow("www A");
    world.change(FIRST, &["-www A 192.0.2.1", "+www 10 A 192.0.2.2"]);
    world.updates();
    world.kill(FIRST);
    world.wait(100 * SECOND - MS);
    assert!(world.resolver.asked("www A").len() > 5 && world.news().iter().all(|news| news == "stale"));
    world.wait(15 * SECOND);
    assert_eq!(world.news(), ["poll +www A 192.0.2.1 -www A 192.0.2.2"]);
}

#[test]
fn after_static_the_name_is_polled_only_as_its_ttl_runs_out() {
    let mut world = world(&[LLQ_AT_SECOND, "+www 7200 A 192.0.2.1"]);
    world.nodes.insert(SECOND_BEST, Node::Scripted);
    world.follow("www A");
    let setup = Llq::read(&world.take(SECOND_BEST)[0]);
    world.say(SECOND_BEST, &setup.reply(&[failure(STATIC, 0)], &[]).wire());
    world.wait(2 * HOUR);
    assert_eq!((live(&mut world).0, world.resolver.asked("www A").len()), (Via::Poll, 1));
    world.wait(HOUR);
    assert_eq!((world.resolver.asked("www A").len(), world.sockets_to(SECOND_BEST).len()), (2, 1));
}

#[test]
fn a_server_is_found_again_while_the_resolver_is_down() {
    let mut world = world(&[PUSH_AT_FIRST]);
    world.add_server(FIRST, &[ONE]);
    world.follow("www A");
    world.wait(HOUR);
    world.nodes.insert(RESOLVER.ip(), Node::Silent);
    world.kill(FIRST);
    world.add_server(FIRST, &[ONE]);
    world.wait(20 * SECOND);
    assert_eq!(live(&mut world), (Via::Push, FIRST));
}

#[test]
fn a_new_network_is_discovered_anew_and_only_the_difference_reported() {
    let mut world = world(&[PUSH_AT_FIRST]);
    world.add_server(FIRST, &[ONE, TWO]);
    world.follow("www A");
    world.updates();
    world.nodes.insert(FIRST, Node::Silent);
    world.add_server(SECOND_BEST, &[ONE]);
    world.client.network_changed(world.now, vec![SocketAddr::new(SECOND_BEST, 53)]);
    assert_eq!(world.cause(), Cause::NetworkChanged);
    world.wait(2 * SECOND);
    assert_eq!((world.changes(), world.sockets_to(FIRST)[0].closed.is_some()), (vec![format!("-{TWO}")], true));
}

#[test]
fn a_clock_that_leaps_as_after_sleep_ends_with_the_true_difference() {
    for srv in [PUSH_AT_SECOND, LLQ_AT_SECOND] {
        let mut world = world(&[srv]);
        world.add_server(SECOND_BEST, &[ONE, TWO]);
        world.follow("www A");
        world.wait(SECOND);
        world.updates();
        world.now += 8 * HOUR;
        world.rig(SECOND_BEST).wait(8 * HOUR);
        world.change(SECOND_BEST, &["-www A 192.0.2.2"]);
        world.wait(15 * SECOND);
        assert_eq!(world.changes(), [format!("-{TWO}")]);
    }
}

#[test]
fn two_names_for_one_address_are_two_servers() {
    let lab = ["+lab SOA a. b. 1 2 3 4 5", "+_dns-push-tls._tcp.lab SRV 0 0 853 twin.example.com"];
    let mut world = world(&[&lab[..], &[PUSH_AT_FIRST, "+twin A 192.0.2.101"]].concat());
    world.add_server(FIRST, &[]);
    ["www A", "www.lab A"].into_iter().for_each(|asked| _ = world.follow(asked));
    let servers: Vec<_> = world.sockets_to(FIRST).iter().map(|socket| socket.connect.server.to_string()).collect();
    assert_eq!(servers, ["first.example.com:853", "twin.example.com:853"]);
}

#[test]
fn llq_goes_to_the_srv_target_and_with_no_srv_nowhere() {
    for (srv, via, asked) in [(&[LLQ_AT_SECOND][..], Via::Llq, 1), (&[], Via::Poll, 0)] {
        let mut world = world(srv);
        world.add_server(SECOND_BEST, &[ONE]);
        world.follow("www A");
        let ports: Vec<_> = world.sockets_to(SECOND_BEST).iter().map(|socket| socket.connect.address.port()).collect();
        assert_eq!((live(&mut world).0, world.resolver.asked("second A").len()), (via, asked));
        assert_eq!(ports, vec![5352; asked]);
    }
}

#[test]
fn a_declined_llq_is_polled_at_the_resolver_by_its_ttl() {
    let mut world = world(&[LLQ_AT_SECOND, "+www 60 A 192.0.2.1"]);
    world.nodes.insert(SECOND_BEST, Node::Scripted);
    world.follow("www A");
    let setup = Llq::read(&world.take(SECOND_BEST)[0]);
    world.say(SECOND_BEST, &setup.reply(&[], &[]).wire());
    world.wait(15 * MINUTE - MS);
    assert_eq!((world.sockets_to(SECOND_BEST).len(), world.take(SECOND_BEST).len()), (1, 0));
    assert!((14..=15).contains(&world.resolver.asked("www A").len()));
}
