//! The life of an established LLQ (RFC 8764 sections 6 and 7).

use super::*;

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
fn a_refresh_that_is_granted_no_time_is_a_lost_llq_at_once() {
    let mut world = established();
    world.wait(80 * SECOND);
    reply(&mut world, option(REFRESH, ID, 0), &[]);
    assert_eq!((world.cause(), sent(&mut world)[0].options[0]), (Cause::Lapsed, option(SETUP, 0, 120)));
}

#[test]
fn a_ttl_with_its_top_bit_set_counts_as_zero() {
    let mut world = established();
    world.say(SERVER, &event(7, &[two().with_ttl(0x8000_0000)]).wire());
    assert_eq!(world.updates()[0].added().iter().map(Record::ttl).collect::<Vec<_>>(), [0]);
}

#[test]
fn only_the_reply_to_a_refresh_that_is_on_its_way_counts() {
    let mut world = established();
    let lost = [LlqOption { error: NO_SUCH_LLQ, ..option(REFRESH, ID, 0) }];
    (0..2).for_each(|id| world.say(SERVER, &event(id, &[]).reply(&lost, &[]).wire()));
    world.wait(80 * SECOND);
    let answer = sent(&mut world)[0].reply(&lost, &[]);
    world.say(SERVER, &Llq { id: answer.id ^ 1, ..answer.clone() }.wire());
    assert!(world.updates().iter().all(|update| update.status().is_live()));
    world.say(SERVER, &answer.wire());
    assert_eq!(world.cause(), Cause::Lapsed);
}

#[test]
fn an_event_is_remembered_until_a_refresh_that_left_two_minutes_later_is_answered() {
    let mut world = established();
    let add = event(7, &[two()]).wire();
    world.wait(40 * SECOND);
    world.say(SERVER, &add);
    world.say(SERVER, &event(8, &[two().with_ttl(REMOVE)]).wire());
    world.updates();
    for (seconds, changes) in [(40, 0), (80, 1)] {
        sent(&mut world);
        world.wait(seconds * SECOND);
        reply(&mut world, option(REFRESH, ID, 100), &[]);
        world.say(SERVER, &add);
        assert_eq!(world.changes().len(), changes);
    }
}

#[test]
fn the_back_off_grows_until_a_lease_is_renewed() {
    for (lasted, sockets) in [(SECOND, 4), (100 * SECOND, 5)] {
        let mut world = real(&[]);
        world.follow("www A");
        for wait in [4 * SECOND, 4 * SECOND, 4 * SECOND + lasted, SECOND] {
            let socket = world.sockets.last().unwrap().connect.socket;
            world.client.handle_closed(world.now, socket, Cause::Network("the port is unreachable".into()));
            world.wait(wait);
        }
        assert_eq!(world.sockets.len(), sockets);
    }
}

#[test]
fn a_small_event_is_a_whole_change_at_once() {
    let mut world = real(&[]);
    world.watch("www A");
    world.wait(SECOND);
    world.change(SERVER, &["+www A 192.0.2.1"]);
    assert_eq!(world.changes(), ["+www A 192.0.2.1"]);
}
