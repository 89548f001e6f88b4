//! The client's side of RFC 8764, against a real server and against one that the test plays.

use std::net::{IpAddr, SocketAddr};

use dso_core::client::{Cause, Config, Endpoint, Via};
use dso_core::{Change, Class, Question, Rcode, Record};
use dso_tests::llq::*;
use dso_tests::wire::{REMOVE, name, question, rr};
use dso_tests::world::{Node, RESOLVER, World, host};
use dso_tests::{HOUR, MINUTE, MS, SECOND};

const SERVER: IpAddr = host(100);
const ID: u64 = 0x0123_4567_89AB_CDEF;
const NOTHING: [&str; 0] = [];

fn one() -> Record {
    rr("www A 192.0.2.1")
}

fn two() -> Record {
    rr("www A 192.0.2.2")
}

fn config() -> Config {
    let mut config = Config::for_server(SocketAddr::new(SERVER, 5352));
    config.transports = vec![Via::Llq];
    config
}

fn real(records: &[&str]) -> World {
    let mut world = World::new(config());
    world.add_server(SERVER, records);
    world
}

fn scripted() -> World {
    let mut world = World::new(config());
    world.nodes.insert(SERVER, Node::Scripted);
    world.follow("www A");
    world
}

fn sent(world: &mut World) -> Vec<Llq> {
    world.take(SERVER).iter().map(|wire| Llq::read(wire)).collect()
}

/// Replies to the one message that waits, and returns that.
fn reply(world: &mut World, option: LlqOption, answers: &[Record]) -> Llq {
    let [request] = sent(world).try_into().unwrap();
    world.say(SERVER, &request.reply(&[option], answers).wire());
    request
}

/// With a lease of 100 s.
fn established() -> World {
    let mut world = scripted();
    reply(&mut world, option(SETUP, ID, 100), &[]);
    reply(&mut world, option(SETUP, ID, 100), &[one().with_ttl(1)]);
    assert_eq!(world.changes(), ["+www A 192.0.2.1"]);
    world
}

fn event(id: u16, changes: &[Record]) -> Llq {
    Llq::request(id, &[("www A", option(EVENT, ID, 0))]).reply(&[option(EVENT, ID, 0)], changes)
}

#[test]
fn the_handshake_echoes_the_grant_under_a_fresh_message_id() {
    let mut world = scripted();
    let setup = reply(&mut world, option(SETUP, ID, 900), &[]);
    assert_eq!((setup.clone(), world.news()), (Llq::request(setup.id, &[("www A", option(SETUP, 0, 120))]), vec![]));
    let echo = reply(&mut world, option(SETUP, ID, 899), &[one(), rr("ftp A 192.0.2.3")]);
    assert_eq!(echo, Llq::request(echo.id, &[("www A", option(SETUP, ID, 900))]));
    assert_ne!(setup.id, echo.id);
    assert_eq!(world.news(), ["llq", "llq +www A 192.0.2.1"]);
}

#[test]
fn each_step_is_sent_at_0_2_and_6_seconds_and_the_server_then_left_for_an_hour() {
    for steps_answered in [0, 1] {
        let mut world = scripted();
        (0..steps_answered).for_each(|_| _ = reply(&mut world, option(SETUP, ID, 100), &[]));
        let first = sent(&mut world);
        for (seconds, then) in [(2, &first[..]), (4, &first), (8, &[])] {
            world.wait(seconds * SECOND - MS);
            assert_eq!((sent(&mut world), world.news()), (vec![], vec![]));
            world.wait(MS);
            assert_eq!(sent(&mut world), then);
        }
        assert_eq!(world.cause(), Cause::Timeout);
        world.wait(HOUR - MS);
        assert_eq!(world.sockets.len(), 1);
        world.wait(MS);
        assert_eq!(world.sockets.len(), 2);
    }
}

#[test]
fn each_error_has_its_own_wait() {
    for (rcode, options, seconds) in [
        (Rcode::NOERROR, vec![failure(SERV_FULL, 77)], Some(77)),
        (Rcode::NOERROR, vec![failure(FORMAT_ERR, 0)], Some(900)),
        (Rcode::NOERROR, vec![failure(BAD_VERS, 0)], Some(900)),
        (Rcode::NOERROR, vec![failure(UNKNOWN_ERR, 0)], Some(900)),
        (Rcode::NOERROR, vec![option(SETUP, 0, 100)], Some(900)),
        (Rcode::NOERROR, vec![], Some(900)),
        (Rcode::REFUSED, vec![], Some(900)),
        (Rcode::NOERROR, vec![failure(STATIC, 0)], None),
    ] {
        let mut world = scripted();
        let request = sent(&mut world).remove(0);
        world.say(SERVER, &Llq { rcode, ..request.reply(&options, &[one()]) }.wire());
        assert_eq!(world.news(), ["stale"]);
        world.wait(seconds.unwrap_or(86_400) * SECOND - MS);
        assert_eq!(world.sockets.len(), 1);
        world.wait(MS);
        assert_eq!(world.sockets.len(), 1 + seconds.iter().len(), "{options:?}");
    }
}

#[test]
fn a_forged_or_malformed_reply_changes_nothing() {
    let mut world = scripted();
    reply(&mut world, option(SETUP, ID, 100), &[]);
    let good = sent(&mut world).remove(0).reply(&[option(SETUP, ID, 100)], &[one()]);
    for forged in [
        Llq { id: good.id ^ 1, ..good.clone() }.wire(),
        Llq { questions: vec![question("ftp A")], ..good.clone() }.wire(),
        Llq { options: vec![option(SETUP, ID ^ 1, 100)], ..good.clone() }.wire(),
        Llq { is_response: false, ..good.clone() }.wire(),
        event(good.id, &[two()]).wire(),
        good.wire()[..60].to_vec(),
    ] {
        world.say(SERVER, &forged);
    }
    assert_eq!((world.news(), sent(&mut world)), (vec![], vec![]));
    world.say(SERVER, &good.wire());
    world.say(SERVER, &good.reply(&good.options, &[two()]).wire());
    assert_eq!(world.changes(), ["+www A 192.0.2.1"]);
}

#[test]
fn an_event_is_applied_and_acknowledged_with_its_own_option() {
    let mut world = established();
    // As Apple's server does, it has the lease that is left.
    let event =
        Llq { options: vec![option(EVENT, ID, 95)], payload_size: 0, ..event(7, &[one().with_ttl(REMOVE), two()]) };
    world.say(SERVER, &event.wire());
    assert_eq!(world.news(), ["llq +www A 192.0.2.2 -www A 192.0.2.1"]);
    assert_eq!(sent(&mut world), [Llq { answers: vec![], ..event }]);
}

#[test]
fn a_duplicate_event_is_acknowledged_again_and_applied_once() {
    let mut world = established();
    let (add, remove) = (event(7, &[two()]), event(8, &[two().with_ttl(REMOVE)]));
    [&add, &add, &remove, &add, &event(7, &[one().with_ttl(REMOVE)])]
        .iter()
        .for_each(|it| world.say(SERVER, &it.wire()));
    assert_eq!(world.changes(), ["+www A 192.0.2.2", "-www A 192.0.2.2", "-www A 192.0.2.1"]);
    assert_eq!(sent(&mut world).iter().map(|it| it.id).collect::<Vec<_>>(), [7, 7, 8, 7, 7]);
}

#[test]
fn a_duplicate_that_waited_while_the_machine_slept_is_still_known() {
    let mut world = established();
    let add = event(7, &[two()]).wire();
    world.say(SERVER, &add);
    world.say(SERVER, &event(8, &[two().with_ttl(REMOVE)]).wire());
    assert_eq!(world.changes().len(), 2);
    world.now += HOUR;
    world.say(SERVER, &add);
    assert_eq!(world.changes(), NOTHING);
}

#[test]
fn an_event_with_another_id_is_ignored() {
    let mut world = established();
    for wrong in [ID ^ 1, ID ^ 1 << 63, 0] {
        world.say(SERVER, &Llq { options: vec![option(EVENT, wrong, 0)], ..event(7, &[two()]) }.wire());
    }
    assert_eq!((world.news(), sent(&mut world)), (vec![], vec![]));
}

#[test]
fn a_lease_is_refreshed_at_80_per_cent_and_records_outlive_their_ttl() {
    let mut world = established();
    for seconds in [80, 40] {
        world.wait(seconds * SECOND - MS);
        assert_eq!(sent(&mut world), []);
        world.wait(MS);
        let refresh = reply(&mut world, option(REFRESH, ID, 50), &[]);
        assert_eq!(refresh, Llq::request(refresh.id, &[("www A", option(REFRESH, ID, 100))]));
    }
    assert!(world.updates().iter().all(|update| update.status().is_live() && update.records().len() == 1));
}

#[test]
fn silence_on_a_refresh_is_a_lost_llq_and_leads_to_a_new_setup() {
    let mut world = established();
    world.wait(80 * SECOND);
    let first = sent(&mut world);
    for seconds in [10, 5] {
        world.wait(seconds * SECOND - MS);
        assert_eq!(sent(&mut world), []);
        world.wait(MS);
        assert_eq!(sent(&mut world), first);
    }
    world.wait(5 * SECOND - MS);
    assert!(!world.news().contains(&"stale".into()));
    world.wait(MS);
    assert_eq!((world.cause(), sent(&mut world)[0].options[0]), (Cause::Lapsed, option(SETUP, 0, 120)));
}

#[test]
fn no_such_llq_leads_to_a_new_setup_at_once_and_only_the_difference() {
    let mut world = real(&["www A 192.0.2.1", "www A 192.0.2.2"]);
    world.follow("www A");
    world.wait(SECOND);
    world.updates();
    world.add_server(SERVER, &["www A 192.0.2.1", "www A 192.0.2.3"]);
    world.wait(95 * SECOND);
    assert_eq!(world.news(), ["stale", "llq", "llq +www A 192.0.2.3"]);
    world.wait(3 * SECOND);
    assert_eq!(world.changes(), ["-www A 192.0.2.2"]);
}

#[test]
fn many_llqs_share_a_socket_and_their_messages() {
    let mut world = real(&[]);
    (0..300).for_each(|number| _ = world.client.subscribe(world.now, question(&format!("n{number} A"))));
    world.wait(3 * SECOND);
    assert_eq!((world.sockets.len(), world.rig(SERVER).server.llqs(), world.updates().len()), (1, 300, 300));
    assert!(sent(&mut world).len() <= 20);
    world.wait(100 * SECOND);
    let refreshes = sent(&mut world);
    assert_eq!((refreshes.iter().flat_map(|it| &it.options).count(), refreshes.len()), (300, 9));
    world.wait(HOUR);
    assert_eq!((world.rig(SERVER).server.llqs(), world.news()), (300, vec![]));
}

#[test]
fn unsubscribing_and_closing_cancel_with_a_lease_of_zero() {
    let mut world = real(&[]);
    let (first, _) = (world.watch("a A"), world.watch("b A"));
    world.unsubscribe(first);
    assert_eq!((world.rig(SERVER).server.llqs(), world.sockets[0].closed), (1, None));
    world.client.close(world.now);
    world.settle();
    assert_eq!((world.rig(SERVER).server.llqs(), world.sockets[0].closed.is_some()), (0, true));
    world.wait(3 * MINUTE);
    assert_eq!(world.client.deadline(), None);
}

#[test]
fn a_set_or_change_in_several_datagrams_is_one_update() {
    let many = || (0..500u32).map(|number| Record::address(name("www"), 60, number.to_be_bytes()));
    let mut world = real(&[]);
    world.rig(SERVER).apply(Change::new().adding(many()));
    world.watch("www A");
    world.wait(SECOND);
    assert_eq!(world.updates().remove(0).records().len(), 500);
    world.rig(SERVER).apply(Change::new().removing(many()).adding([one()]));
    world.wait(199 * MS);
    assert_eq!(world.news(), NOTHING);
    world.wait(MS);
    assert_eq!(world.updates().remove(0).records().len(), 1);
}

#[test]
fn a_dead_ipv6_address_costs_a_quarter_of_a_second() {
    let mut config = config();
    (config.server, config.resolvers) = (Some(Endpoint::Named(name("ns"), 5352)), vec![RESOLVER]);
    let (mut world, dead) = (World::new(config), "2001:db8::1".parse().unwrap());
    world.resolver.change(&["+ns AAAA 2001:db8::1", "+ns A 192.0.2.100"]);
    world.add_server(SERVER, &["www A 192.0.2.1"]);
    world.follow("www A");
    world.wait(249 * MS);
    assert_eq!((world.take(dead).len(), world.news()), (1, vec![]));
    world.wait(MS);
    assert_eq!((world.changes().len(), world.sockets_to(dead)[0].closed.is_some()), (1, true));
}

#[test]
fn a_setup_is_sent_once_for_equal_questions_and_in_the_plain_format() {
    let mut world = scripted();
    world.follow("WWW A");
    let [wire] = world.take(SERVER).try_into().unwrap();
    assert_eq!(wire, Llq::request(Llq::read(&wire).id, &[("www A", option(SETUP, 0, 120))]).wire());
}

#[test]
fn questions_that_share_a_message_each_have_their_option_in_order() {
    let mut world = scripted();
    (0..10).for_each(|number| _ = world.follow(&format!("n{number} A")));
    let first = sent(&mut world).remove(0);
    world.say(SERVER, &first.reply(&[failure(UNKNOWN_ERR, 0)], &[]).wire());
    let [shared] = sent(&mut world).try_into().unwrap();
    assert_eq!((shared.questions.len(), &shared.options[..]), (7, &[option(SETUP, 0, 120); 7][..]));
    let grants: Vec<_> = (1..=7).map(|id| option(SETUP, id, 100)).collect();
    world.say(SERVER, &shared.reply(&grants, &[]).wire());
    let [echo] = sent(&mut world).try_into().unwrap();
    assert_eq!((echo.questions, echo.options), (shared.questions, grants));
}

#[test]
fn a_refresh_takes_along_the_llqs_that_have_used_a_fifth_of_their_lease_soonest_first() {
    let mut world = established();
    for (wait, asked, id) in [(30, "a A", 1), (30, "b A", 2), (1, "young A", 3)] {
        world.wait(wait * SECOND);
        world.follow(asked);
        (0..2).for_each(|_| _ = reply(&mut world, option(SETUP, id, 100), &[]));
    }
    world.wait(19 * SECOND);
    let [refresh] = sent(&mut world).try_into().unwrap();
    let parts = [("www A", ID), ("a A", 1), ("b A", 2)].map(|(asked, id)| (asked, option(REFRESH, id, 100)));
    assert_eq!(refresh, Llq::request(refresh.id, &parts));
}

#[test]
fn a_cancel_is_sent_once() {
    let mut world = established();
    let other = world.follow("a A");
    (0..2).for_each(|_| _ = reply(&mut world, option(SETUP, 1, 100), &[]));
    world.unsubscribe(other);
    world.wait(MINUTE);
    let [cancel] = sent(&mut world).try_into().unwrap();
    assert_eq!(cancel, Llq::request(cancel.id, &[("a A", option(REFRESH, 1, 0))]));
}

#[test]
fn an_error_from_the_network_gets_the_back_off_and_not_the_hour() {
    for mut world in [scripted(), established()] {
        let unreachable = Cause::Network("the port is unreachable".into());
        world.client.handle_closed(world.now, world.sockets[0].connect.socket, unreachable);
        world.wait(SECOND);
        assert_eq!((world.sockets.len(), sent(&mut world)[0].options[0]), (2, option(SETUP, 0, 120)));
    }
}

#[test]
fn a_lapsed_llq_keeps_its_records_and_a_silent_server_gets_one_setup_an_hour() {
    let mut world = established();
    world.wait(114 * SECOND + HOUR - MS);
    let update = world.updates().pop().unwrap();
    assert_eq!((update.status().is_live(), update.records().len(), world.sockets.len()), (false, 1, 2));
    world.wait(MS);
    assert_eq!(world.sockets.len(), 3);
}

#[test]
fn no_llq_is_asked_for_type_any_or_for_class_any_or_none() {
    let mut world = real(&[]);
    let in_class = |class| Question { class, ..question("www A") };
    for asked in [question("www ANY"), in_class(Class::ANY), in_class(Class::NONE), in_class(Class(0))] {
        world.client.subscribe(world.now, asked);
    }
    world.wait(MINUTE);
    assert_eq!((world.sockets.len(), world.news()), (0, vec!["stale".into(); 4]));
}

#[test]
fn setups_that_are_on_their_way_together_have_different_message_ids() {
    let mut world = scripted();
    ["a A", "b A"].into_iter().for_each(|asked| _ = world.follow(asked));
    let [one, two, three] = sent(&mut world).try_into().unwrap();
    assert!(one.id != two.id && two.id != three.id && one.id != three.id);
}

#[test]
fn a_refresh_that_is_granted_no_time_is_a_lost_llq_at_once() {
    let mut world = established();
    world.wait(80 * SECOND);
    reply(&mut world, option(REFRESH, ID, 0), &[]);
    assert_eq!((world.cause(), sent(&mut world)[0].options[0]), (Cause::Lapsed, option(SETUP, 0, 120)));
}
