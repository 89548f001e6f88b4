//! Setting an LLQ up (RFC 8764 section 5).

use super::*;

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
fn a_server_that_is_full_or_has_no_llq_is_not_sent_the_setups_that_were_queued() {
    for options in [&[failure(SERV_FULL, 77)][..], &[]] {
        let mut world = scripted();
        (1..6).for_each(|number| _ = world.follow(&format!("n{number} A")));
        let [first, _, _, _] = sent(&mut world).try_into().unwrap();
        world.say(SERVER, &first.reply(options, &[]).wire());
        assert_eq!((sent(&mut world), world.news()), (vec![], vec!["stale".into(); 1 + 2]));
    }
}

#[test]
fn a_full_server_is_left_alone_for_a_day_at_most() {
    let mut world = scripted();
    reply(&mut world, failure(SERV_FULL, u32::MAX), &[]);
    world.wait(24 * HOUR - MS);
    assert_eq!(world.sockets.len(), 1);
    world.wait(MS);
    assert_eq!(world.sockets.len(), 2);
}

#[test]
fn a_new_network_ends_the_hour_of_a_silent_server_but_not_the_wait_of_a_full_one() {
    let (silent, mut full) = (scripted(), scripted());
    reply(&mut full, failure(SERV_FULL, 77), &[]);
    for (mut world, sockets) in [(silent, 2), (full, 1)] {
        world.wait(MINUTE);
        world.client.network_changed(world.now, vec![]);
        world.wait(SECOND);
        assert_eq!(world.sockets.len(), sockets);
    }
}

#[test]
fn each_error_has_its_own_cause() {
    for (rcode, error, cause) in [
        (Rcode::NOERROR, FORMAT_ERR, Cause::Declined("took the LLQ for malformed")),
        (Rcode::NOERROR, BAD_VERS, Cause::Declined("speaks another version of LLQ")),
        (Rcode::NOERROR, NO_SUCH_LLQ, Cause::Lapsed),
        (Rcode::REFUSED, 0, Cause::Query(Rcode::REFUSED)),
    ] {
        let mut world = scripted();
        let options = [LlqOption { error, ..option(SETUP, ID, 100) }];
        let answer = Llq { rcode, ..sent(&mut world)[0].reply(&options, &[]) };
        world.say(SERVER, &answer.wire());
        assert_eq!(world.cause(), cause);
    }
}

#[test]
fn only_an_error_may_leave_out_the_questions() {
    let mut world = scripted();
    let bare = Llq { questions: vec![], ..sent(&mut world)[0].reply(&[], &[]) };
    world.say(SERVER, &bare.wire());
    world.say(SERVER, &Llq { rcode: Rcode::FORMERR, questions: vec![question("ftp A")], ..bare.clone() }.wire());
    assert_eq!(world.news(), NOTHING);
    world.say(SERVER, &Llq { rcode: Rcode::FORMERR, ..bare }.wire());
    assert_eq!(world.cause(), Cause::Query(Rcode::FORMERR));
}

#[test]
fn a_challenge_with_the_id_of_another_llq_is_declined_and_costs_that_one_nothing() {
    let mut world = established();
    world.follow("a A");
    reply(&mut world, option(SETUP, ID, 100), &[]);
    assert_eq!((world.cause(), sent(&mut world)), (Cause::Declined("gave two LLQs one ID"), vec![]));
    world.say(SERVER, &event(7, &[two()]).wire());
    assert_eq!(world.changes(), ["+www A 192.0.2.2"]);
}

#[test]
fn a_setup_is_repeated_only_while_one_of_its_questions_is_wanted() {
    let mut world = scripted();
    let others: Vec<_> = (1..6).map(|number| world.follow(&format!("n{number} A"))).collect();
    let [first, second, _, fourth] = sent(&mut world).try_into().unwrap();
    world.unsubscribe(others[1]);
    let [shared] = sent(&mut world).try_into().unwrap();
    world.unsubscribe(others[3]);
    world.wait(2 * SECOND);
    assert_eq!((shared.questions.len(), sent(&mut world)), (2, vec![first, second, fourth, shared]));
}

#[test]
fn a_stray_datagram_does_not_choose_the_servers_address() {
    let mut config = config();
    (config.server, config.resolvers) = (Some(Endpoint::Named(name("ns"), 5352)), vec![RESOLVER]);
    let mut world = World::new(config);
    world.resolver.change(&["+ns AAAA 2001:db8::1", "+ns A 192.0.2.100"]);
    world.add_server(SERVER, &["www A 192.0.2.1"]);
    world.follow("www A");
    world.say("2001:db8::1".parse().unwrap(), &event(7, &[two()]).wire());
    world.wait(250 * MS);
    assert_eq!(world.changes(), ["+www A 192.0.2.1"]);
}
