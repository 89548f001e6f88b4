//! Pins in DS records, and TLSA records: what is looked up, whom the client turns to, and with which pins.

use std::net::{IpAddr, SocketAddr};

use dso_core::client::{Cause, Config, DsPins, Via};
use dso_core::{Rcode, Record, Transport, Type};
use dso_tests::wire::{name, rr};
use dso_tests::world::{LOCAL_RESOLVER, RESOLVER, World, host};
use dso_tests::{HOUR, MINUTE, MS, SECOND};

const FIRST: IpAddr = host(101);
const OTHER: IpAddr = host(102);
const ONE: &str = "www A 192.0.2.1";
const PUSHED: [&str; 1] = ["push +www A 192.0.2.1"];
const POLLED: [&str; 1] = ["poll +www A 192.0.2.1"];
const NOTHING: [&str; 0] = [];
const PUSH: &str = "+_dns-push-tls._tcp 60 SRV 0 0 8853 first.example.com";
const LLQ: &str = "+_dns-llq._udp 60 SRV 0 0 5352 first.example.com";
const LOOKED_UP: DsPins = DsPins::LookedUp { algorithm: 225 };

fn ds(zone: &str, key: u8) -> String {
    format!("{zone} 600 DS 1 225 2 {key:064x}")
}

fn tlsa(fields: &str, key: u8) -> String {
    format!("_8853._tcp.first 600 TLSA {fields} {key:064x}")
}

fn add(record: String) -> String {
    format!("+{record}")
}

fn given(records: &[String]) -> DsPins {
    DsPins::Given(records.iter().map(|text| rr(text)).collect())
}

/// Both name servers have the key 1. The resolver validates all, and has another address for `www` than they have.
fn world_with(mut config: Config, pins: DsPins, lines: &[&str]) -> World {
    (config.ds_pins, config.tlsa) = (pins, true);
    let mut world = World::new(config);
    world.resolver.validates = |_| true;
    world.resolver.change(&["+first A 192.0.2.101", "+other A 192.0.2.102", "+www 60 A 192.0.2.66"]);
    world.resolver.change(&["+@ NS first.example.com", "+@ NS other.example.com"]);
    world.resolver.change(lines);
    for server in [FIRST, OTHER] {
        world.add_server(server, &["www 60 A 192.0.2.1"]);
        world.keys.insert(server, 1);
    }
    world
}

fn world(pins: DsPins, lines: &[&str]) -> World {
    world_with(Config::with_resolvers([LOCAL_RESOLVER]), pins, lines)
}

fn pins_at(world: &World, server: IpAddr) -> Vec<Vec<Record>> {
    world.sockets_to(server).iter().map(|socket| socket.connect.pins.clone()).collect()
}

/// Nothing but discovery has gone anywhere without pins.
#[track_caller]
fn assert_no_fallback(world: &World) {
    let unpinned = world.sockets.iter().filter(|socket| socket.connect.pins.is_empty());
    assert_eq!(unpinned.map(|socket| socket.connect.address).find(|address| address.port() != 53), None);
    assert_eq!(world.resolver.asked("www A"), []);
}

#[test]
fn a_push_server_must_match_the_zones_pins_of_the_right_algorithm() {
    let (pins, signing) = ([ds("@", 1), ds("@", 2)], format!("+@ DS 1 13 2 {:064x}", 3));
    for source in [given(&pins), LOOKED_UP] {
        let mut world = world(source, &[PUSH, &add(ds("@", 2)), &add(ds("@", 1)), &signing, &add(tlsa("3 1 1", 9))]);
        world.watch("www A");
        assert_eq!(world.news(), PUSHED);
        assert_eq!(pins_at(&world, FIRST), [[rr(&pins[0]), rr(&pins[1])]]);
        assert_no_fallback(&world);
    }
}

#[test]
fn a_pinned_zone_without_push_is_polled_at_its_name_servers_over_tls() {
    for source in [given(&[ds("@", 1)]), LOOKED_UP] {
        let mut world = world(source, &[LLQ, &add(ds("@", 1))]);
        world.keys.insert(FIRST, 2);
        world.watch("www A");
        assert_eq!(world.news(), POLLED);
        let connect = &world.sockets_to(OTHER)[0].connect;
        assert_eq!((connect.transport, connect.server.to_string()), (Transport::Tls, "other.example.com:853".into()));

        world.change(OTHER, &["+www 60 A 192.0.2.2"]);
        world.wait(2 * MINUTE);
        assert_eq!(world.news(), ["poll +www A 192.0.2.2"]);
        assert_no_fallback(&world);
    }
}

#[test]
fn the_resolvers_answer_in_discovery_is_not_taken_for_a_poll() {
    let mut world = world(given(&[ds("@", 1)]), &[]);
    world.change(FIRST, &["+@ NS true.example.com"]);
    world.watch("@ NS");
    world.wait(HOUR);
    assert_eq!(world.changes(), ["+example.com. NS true.example.com."]);
}

#[test]
fn where_no_key_matches_there_is_no_fallback() {
    for (source, offer) in
        [(given(&[ds("@", 2)]), PUSH), (given(&[ds("@", 2)]), LLQ), (LOOKED_UP, PUSH), (LOOKED_UP, LLQ)]
    {
        let mut world = world(source, &[offer, LLQ, &add(ds("@", 2))]);
        world.follow("www A");
        assert!(matches!(world.cause(), Cause::Certificate(_)));
        world.wait(HOUR);
        assert_eq!(world.changes(), NOTHING);
        [FIRST, OTHER].into_iter().for_each(|server| world.kill(server));
        world.wait(HOUR);
        assert!(matches!(world.cause(), Cause::Network(_)));
        assert_no_fallback(&world);
    }
}

#[test]
fn a_connection_that_passed_for_one_zone_does_not_serve_another() {
    for (key, news) in [(1, "push +alias CNAME host.example.net. +host.example.net. A 192.0.2.7"), (2, "stale")] {
        let pins = [ds("@", 1), ds("example.net.", key)];
        let config = Config::for_server(SocketAddr::new(FIRST, 853));
        let mut world = world_with(config, given(&pins), &[]);
        world.change(FIRST, &["+alias CNAME host.example.net", "+host.example.net. A 192.0.2.7"]);
        world.watch("alias A");
        assert_eq!(world.news(), [news]);
        world.watch("www A");
        assert_eq!(world.news(), PUSHED);
        assert_eq!(pins_at(&world, FIRST), pins.map(|pin| [rr(&pin)]));
        assert_eq!(world.resolver.queries, []);
    }
}

#[test]
fn a_zone_that_was_given_no_pin_is_not_watched_nor_is_a_child() {
    let mut world = world(given(&[ds("@", 1)]), &[PUSH, "+lab SOA a. b. 1 2 3 4 5"]);
    for (asked, zone) in [("www.example.net. A", "www.example.net."), ("www.lab A", "lab")] {
        world.watch(asked);
        assert_eq!(world.cause(), Cause::NoPin(name(zone)));
    }
    world.wait(HOUR);
    assert!(world.sockets.iter().all(|socket| socket.connect.address == LOCAL_RESOLVER));
}

#[test]
fn a_resolver_that_cannot_vouch_is_an_error_and_no_downgrade() {
    let lines = [PUSH, LLQ, &add(ds("@", 1))];
    let remote = world_with(Config::with_resolvers([RESOLVER]), LOOKED_UP, &lines);
    let (mut lax, mut bogus) = (world(LOOKED_UP, &lines), world(LOOKED_UP, &lines));
    lax.resolver.validates = |_| false;
    bogus.resolver.bogus = Some(Type::DS);
    for (mut world, cause) in [
        (remote, Cause::Unvalidated(name("www"))),
        (lax, Cause::Unvalidated(name("@"))),
        (bogus, Cause::Query(Rcode::SERVFAIL)),
    ] {
        world.watch("www A");
        world.wait(HOUR);
        assert_eq!((world.cause(), pins_at(&world, FIRST)), (cause, vec![]));
        assert_no_fallback(&world);
    }
}

#[test]
fn of_several_resolvers_only_the_one_on_loopback_is_asked_for_pins() {
    let mut world =
        world_with(Config::with_resolvers([RESOLVER, LOCAL_RESOLVER]), LOOKED_UP, &[PUSH, &add(ds("@", 1))]);
    world.watch("www A");
    assert_eq!((world.news(), pins_at(&world, FIRST)), (vec![PUSHED[0].into()], vec![vec![rr(&ds("@", 1))]]));
}

#[test]
fn a_forged_soa_does_not_hide_the_pins_of_a_zone_below_it() {
    let mut world =
        world(LOOKED_UP, &["+_dns-push-tls._tcp.lab SRV 0 0 853 other.example.com", PUSH, &add(ds("lab", 1))]);
    world.resolver.validates = |asked| asked.rtype == Type::DS;
    world.follow("www.lab A");
    assert_eq!((pins_at(&world, OTHER), pins_at(&world, FIRST)), (vec![vec![rr(&ds("lab", 1))]], vec![]));
}

#[test]
fn a_zone_that_has_no_pin_gets_the_usual_check_until_it_has_one() {
    for (offer, via) in [(PUSH, "push"), (LLQ, "llq"), ("+no TXT offer", "poll")] {
        let mut world = world(LOOKED_UP, &[offer, "-www A 192.0.2.66", &add(ONE.into())]);
        // As for an unsigned zone, of which only the parent's word is validated.
        world.resolver.validates = |asked| asked.rtype == Type::DS && asked.name == name("@");
        world.watch("www A");
        world.wait(SECOND);
        assert_eq!(world.news(), [format!("{via} +{ONE}")]);
        assert!(world.sockets.iter().all(|socket| socket.connect.pins.is_empty()));

        world.resolver.change(&[&add(ds("@", 2))]);
        world.wait(10 * MINUTE);
        assert!(matches!(world.cause(), Cause::Certificate(_)));
        let polls = world.resolver.asked("www A").len();
        world.change(FIRST, &["+www A 192.0.2.2"]);
        world.wait(HOUR);
        assert_eq!((world.changes(), world.resolver.asked("www A").len()), (vec![], polls));
    }
}

#[test]
fn pins_are_asked_for_again_by_their_ttl_and_a_withdrawn_key_loses_its_session() {
    let mut world = world(LOOKED_UP, &[PUSH, &add(ds("@", 1))]);
    world.watch("www A");
    world.watch("www A");
    assert_eq!(world.news(), [PUSHED, PUSHED].concat());

    world.resolver.change(&[&add(ds("@", 2))]);
    world.wait(10 * MINUTE - MS);
    assert_eq!(world.resolver.asked("@ DS").len(), 1);
    world.wait(MS);
    assert_eq!((world.resolver.asked("@ DS").len(), world.news(), world.sockets_to(FIRST).len()), (2, vec![], 1));

    world.resolver.rcode = Rcode::SERVFAIL;
    world.wait(HOUR);
    assert_eq!(world.news(), NOTHING);

    world.resolver.rcode = Rcode::NOERROR;
    world.resolver.change(&[&format!("-{}", ds("@", 1))]);
    world.wait(2 * MINUTE);
    assert!(matches!(world.cause(), Cause::Certificate(_)));
    world.change(FIRST, &["+www A 192.0.2.2"]);
    assert_eq!(world.changes(), NOTHING);
}

#[test]
fn after_a_mismatch_pins_are_asked_for_at_once() {
    let (ds, tlsa) = (|key| ds("@", key), |key| tlsa("3 1 1", key));
    for (old, new, offer, via) in
        [(ds(1), ds(2), PUSH, Via::Push), (ds(1), ds(2), LLQ, Via::Poll), (tlsa(1), tlsa(2), PUSH, Via::Push)]
    {
        let mut world = world(LOOKED_UP, &[offer, &add(old)]);
        world.watch("www A");
        world.wait(MINUTE);
        world.resolver.change(&[&add(new)]);
        world.keys.values_mut().for_each(|key| *key = 2);
        world.kill(FIRST);
        world.add_server(FIRST, &[ONE, "www A 192.0.2.2"]);
        world.change(OTHER, &["+www A 192.0.2.2"]);
        let updates: Vec<_> = (0..100)
            .flat_map(|_| {
                world.wait(100 * MS);
                world.updates()
            })
            .collect();
        let mut failures = updates.iter().filter_map(|update| update.status().failure());
        assert!(!failures.any(|failure| matches!(failure.cause, Cause::Certificate(_))), "{via}");
        assert!(updates.iter().any(|update| update.added().contains(&rr("www A 192.0.2.2"))), "{via}");
    }
}

#[test]
fn mismatches_ask_for_pins_no_more_than_every_five_seconds() {
    let mut world = world(LOOKED_UP, &[PUSH, &add(ds("@", 2))]);
    for number in 0..200 {
        world.watch(&format!("n{number} A"));
        world.wait(100 * MS);
    }
    let asked = world.resolver.asked("@ DS");
    assert!(asked.len() > 2 && asked.windows(2).all(|pair| pair[1] - pair[0] >= 5 * SECOND), "{asked:?}");
}

#[test]
fn a_named_server_is_polled_over_tls() {
    let mut config = Config::for_server(SocketAddr::new(FIRST, 853));
    config.transports = vec![Via::Poll];
    let mut world = world_with(config, given(&[ds("@", 1)]), &[]);
    world.watch("www A");
    assert_eq!((world.news(), world.sockets[0].connect.transport), (vec![POLLED[0].into()], Transport::Tls));
    assert_no_fallback(&world);
}

#[test]
fn tlsa_records_count_only_if_usable_and_validated_with_their_srv_on_loopback() {
    let counted = |resolver, validates, fields| {
        let mut world = world_with(Config::with_resolvers([resolver]), DsPins::Off, &[PUSH, &add(tlsa(fields, 1))]);
        world.resolver.validates = validates;
        world.watch("www A");
        assert_eq!(world.news(), PUSHED);
        pins_at(&world, FIRST) == [[rr(&tlsa(fields, 1))]]
    };
    for fields in ["3 1 1", "3 0 0", "2 0 1", "1 1 1"] {
        assert!(counted(LOCAL_RESOLVER, |_| true, fields));
    }
    for fields in ["0 1 1", "4 1 1", "3 2 1", "3 1 2", "3 1 3"] {
        assert!(!counted(LOCAL_RESOLVER, |_| true, fields));
    }
    assert!(!counted(RESOLVER, |_| true, "3 1 1"));
    assert!(!counted(LOCAL_RESOLVER, |asked| asked.rtype != Type::SRV, "3 1 1"));
    assert!(!counted(LOCAL_RESOLVER, |asked| asked.rtype != Type::TLSA, "3 1 1"));
}

#[test]
fn a_tlsa_mismatch_is_a_failed_certificate() {
    let mut world = world(DsPins::Off, &[PUSH, LLQ, &add(tlsa("3 1 1", 2))]);
    world.watch("www A");
    world.wait(HOUR);
    assert!(matches!(world.cause(), Cause::Certificate(_)));
    assert_eq!((world.resolver.asked("www A"), world.resolver.asked("_dns-llq._udp SRV")), (vec![], vec![]));
}

#[test]
fn a_server_whose_tlsa_look_up_fails_is_passed_over_for_now() {
    let mut world = world(DsPins::Off, &[PUSH, &add(tlsa("3 1 1", 1))]);
    world.resolver.bogus = Some(Type::TLSA);
    world.watch("www A");
    assert_eq!((world.news(), pins_at(&world, FIRST)), (vec!["poll +www A 192.0.2.66".into()], vec![]));
    world.resolver.bogus = None;
    world.wait(10 * SECOND);
    assert_eq!(pins_at(&world, FIRST), [[rr(&tlsa("3 1 1", 1))]]);
}
