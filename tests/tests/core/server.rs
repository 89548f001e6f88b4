//! The server's side of RFC 8765, and what deployed clients need of it.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use dso_core::push::Notification;
use dso_core::server::{Config, Event, Limit};
use dso_core::session::{Close, CloseReason};
use dso_core::wire::{Flags, Message};
use dso_core::{Change, Class, Peer, Question, Rcode, Record, Refusal, Transport, Type, View};
use dso_tests::rig::Rig;
use dso_tests::wire::*;
use dso_tests::{HOUR, MS, SECOND};

const WWW: &str = "www A 192.0.2.1";
const NOTHING: [&str; 0] = [];

fn peer(transport: Transport) -> Peer {
    Peer::new(SocketAddr::from(([198, 51, 100, 2], 1)), transport)
}

fn large(size: usize) -> Record {
    Record::new(name("www"), Type(65280), 300, vec![0; size]).unwrap()
}

#[test]
fn the_response_comes_first_then_the_records_then_later_answers() {
    let mut rig = Rig::new(&[WWW, "www A 192.0.2.2", "www TXT other"]);
    let client = rig.connect();
    rig.send(client, &subscribe(0xFFFF, "WWW A"));
    rig.send(client, &dso(2, &[timers(0, 0)]));
    let sent = rig.receive_dso(client);
    assert_eq!(sent[0].wire, response(0xFFFF, Rcode::NOERROR, &[]));
    assert_eq!((sent[1].summary(), sent[2].id), ("+www A 192.0.2.1, +www A 192.0.2.2".into(), 2));
}

#[test]
fn a_name_with_no_records_is_accepted_and_pushed_once_it_has_some() {
    let mut rig = Rig::new(&[]);
    let client = rig.connect();
    rig.send(client, &subscribe(1, "new A"));
    assert_eq!(rig.read(client), ["1 NOERROR"]);
    rig.change(&["+new A 192.0.2.5"]);
    assert_eq!(rig.read(client), ["+new A 192.0.2.5"]);
}

#[test]
fn a_change_is_one_message_with_its_adds_first_and_changes_are_never_folded() {
    let mut rig = Rig::new(&[WWW]);
    let client = rig.subscriber(&["www A"]);
    rig.change(&["-www A 192.0.2.1", "+www A 192.0.2.2"]);
    rig.change(&["-www A 192.0.2.2"]);
    assert_eq!(rig.read(client), ["+www A 192.0.2.2, -www A 192.0.2.1", "-www A 192.0.2.2"]);
}

#[test]
fn only_the_net_effect_on_the_question_is_pushed() {
    let mut rig = Rig::new(&[WWW, "* A 192.0.2.7"]);
    let client = rig.subscriber(&["www A", "* A"]);
    rig.change(&["-www A 192.0.2.1", "+WWW A 192.0.2.1", "-www A 192.0.2.9", "+www TXT x", "+a.www A 192.0.2.1"]);
    rig.apply(Change::new().adding([rr(WWW).with_class(Class::CH), empty("www", Type::ANY, 0)]));
    assert_eq!((rig.server.poll_ready(), rig.server.poll_ready()), (Some(client), None));
    assert_eq!(rig.read(client), NOTHING);
}

#[test]
fn a_new_ttl_is_an_add_and_one_above_the_range_is_zero() {
    let mut rig = Rig::new(&[WWW]);
    let client = rig.subscriber(&["www A"]);
    for (ttl, sent) in [(60, 60), (0x7FFF_FFFF, 0x7FFF_FFFF), (REMOVE, 0)] {
        rig.apply(Change::new().adding([rr(WWW).with_ttl(ttl)]));
        assert_eq!(rig.receive(client), [push(&[rr(WWW).with_ttl(sent)])]);
    }
}

#[test]
fn any_means_all_and_a_cname_matches_every_type() {
    let mut rig = Rig::new(&[WWW]);
    let (any_type, typed, any_class) = (rig.subscriber(&["www ANY"]), rig.subscriber(&["www MX"]), rig.connect());
    rig.send(
        any_class,
        &dso(1, &[(SUBSCRIBE, question_bytes(&Question { class: Class::ANY, ..question("www TXT") }))]),
    );
    rig.change(&["+www TXT x"]);
    rig.change(&["+www CNAME a."]);
    assert_eq!(rig.read(any_type), [r#"+www TXT "x""#, "+www CNAME a."]);
    assert_eq!(rig.read(typed), ["+www CNAME a."]);
    assert_eq!(rig.read(any_class), ["1 NOERROR", r#"+www TXT "x""#, "+www CNAME a."]);
}

#[test]
fn overlapping_subscriptions_share_changes_but_not_first_records() {
    let mut rig = Rig::new(&[WWW]);
    let client = rig.subscriber(&["www A"]);
    rig.send(client, &subscribe(2, "www ANY"));
    assert_eq!(rig.read(client), ["2 NOERROR", "+www A 192.0.2.1"]);
    rig.change(&["+www A 192.0.2.2"]);
    assert_eq!(rig.read(client), ["+www A 192.0.2.2"]);
}

#[test]
fn a_change_is_encoded_once_for_each_set_of_questions() {
    let mut rig = Rig::new(&[]);
    let groups = [&["a A"][..], &["b A", "other A"], &["a A", "b A"], &["c A", "b A", "a A"]];
    let clients = groups.map(|questions| [rig.subscriber(questions), rig.subscriber(questions)]);
    rig.change(&["+a A 192.0.2.1", "+b A 192.0.2.2", "+c A 192.0.2.3"]);
    let summaries = clients.map(|pair| {
        let [one, two] = pair.map(|client| rig.server.poll_transmit(client).unwrap());
        assert_eq!(one.as_ptr(), two.as_ptr());
        Dso::read(&one[2..]).notifications().iter().map(|change| change.name().as_wire()[1] as char).collect::<String>()
    });
    assert_eq!(summaries, ["a", "b", "ab", "abc"]);
}

#[test]
fn records_go_one_by_one_in_the_case_in_which_they_came() {
    let mut rig = Rig::new(&["_ipp._tcp PTR One.example.", "_ipp._tcp PTR Two.example."]);
    let client = rig.subscriber(&["_ipp._tcp PTR"]);
    rig.change(&["-_ipp._tcp PTR one.example.", "+_IPP._tcp 60 PTR ONE.example."]);
    rig.change(&["-_IPP._tcp PTR one.example.", "-_IPP._tcp PTR TWO.example."]);
    let removes = "-_ipp._tcp PTR One.example., -_ipp._tcp PTR Two.example.";
    assert_eq!(rig.read(client), ["+_ipp._tcp PTR One.example.", removes]);
}

#[test]
fn a_collective_remove_is_a_setting_and_comes_before_the_adds() {
    let mut config = Config::default();
    config.collective_removes = true;
    let mut rig = Rig::with(config, &[WWW, "www A 192.0.2.2", "www TXT x", "www TXT y"]);
    let client = rig.subscriber(&["www ANY"]);
    rig.change(&["-www A 192.0.2.1", "-www A 192.0.2.2", "+www A 192.0.2.3", "-www TXT x"]);
    assert_eq!(rig.read(client), [r#"-all A, +www A 192.0.2.3, -www TXT "x""#]);
}

#[test]
fn a_large_set_is_split_and_names_are_compressed() {
    let lines: Vec<_> = (0..2000).map(|number| format!("p PTR printer-number-{number:04}.p.example.com")).collect();
    let mut rig = Rig::new(&lines.iter().map(String::as_str).collect::<Vec<_>>());
    let client = rig.connect();
    rig.send(client, &subscribe(1, "p PTR"));
    let pushes = rig.receive_dso(client).split_off(1);
    let expected: Vec<_> = lines.iter().map(|line| Notification::Add(rr(line))).collect();
    assert_eq!(pushes.iter().flat_map(Dso::notifications).collect::<Vec<_>>(), expected);
    assert_eq!(pushes.len(), (2000 * 34usize).div_ceil(16_382));
}

#[test]
fn a_record_too_large_for_a_push_ends_the_subscription() {
    let mut rig = Rig::new(&[]);
    let (client, bystander) = (rig.subscriber(&["www TYPE65280"]), rig.subscriber(&["www A"]));
    rig.apply(Change::new().adding([large(16_339)]));
    assert_eq!(rig.receive(client)[0].len(), 16_382);
    rig.apply(Change::new().adding([large(16_340), rr(WWW)]));
    rig.send(client, &subscribe(2, "www TYPE65280"));
    assert_eq!(rig.read(client), ["1 SERVFAIL", "2 SERVFAIL"]);
    assert_eq!((rig.read(bystander), &rig.limits[..]), (vec!["+www A 192.0.2.1".into()], &[Limit::RecordSize; 2][..]));
}

#[test]
fn a_refusal_has_its_code_and_delay_and_the_session_goes_on() {
    let mut rig = Rig::new(&[WWW]);
    let (client, plain) = (rig.subscriber(&["www A"]), rig.connect_as(peer(Transport::Tcp)).unwrap());
    for (connection, request, rcode) in [
        (client, subscribe(7, "www.example.org. A"), Rcode::NOTAUTH),
        (client, dso(7, &[(SUBSCRIBE, vec![0xC0, 16, 0, 1, 0, 1])]), Rcode::FORMERR),
        (client, dso(7, &[(SUBSCRIBE, question_bytes(&question("a A")).repeat(2))]), Rcode::FORMERR),
        (plain, subscribe(7, "www A"), Rcode::REFUSED),
    ] {
        rig.send(connection, &request);
        assert_eq!(rig.receive(connection), [response(7, rcode, &[retry_delay(300_000)])]);
    }
    rig.change(&["-www A 192.0.2.1"]);
    assert_eq!((rig.read(client), rig.read(plain)), (vec!["-www A 192.0.2.1".into()], vec![]));
}

#[test]
fn a_subscription_that_cannot_be_served_any_more_gets_a_second_response() {
    let mut rig = Rig::new(&[]);
    let client = rig.subscriber(&["a A", "b A", "c A"]);
    rig.server.end(rig.now, &question("B A"), Refusal::NotAuthoritative);
    rig.change(&["+b A 192.0.2.1"]);
    assert_eq!((rig.read(client), rig.watched.len()), (vec!["2 NOTAUTH".into()], 2));
    rig.server.end_all(rig.now, Refusal::Unavailable);
    let ends = rig.receive_dso(client);
    assert_eq!(ends.iter().map(Dso::summary).collect::<Vec<_>>(), ["1 SERVFAIL", "3 SERVFAIL"]);
    assert!(ends.iter().all(|end| (3000..4500).contains(&end.delay())));
}

#[test]
fn a_late_source_is_asked_once_and_its_answer_includes_earlier_changes() {
    let mut rig = Rig::new(&[WWW]);
    rig.late = true;
    let clients = [rig.connect(), rig.connect()];
    clients.iter().for_each(|&client| rig.send(client, &subscribe(1, "www A")));
    rig.send(clients[0], &dso(2, &[timers(0, 0)]));
    rig.change(&["+www A 192.0.2.2"]);
    assert_eq!((rig.read(clients[0]), rig.waiting.len()), (vec!["2 NOERROR".into()], 1));

    let watch = rig.waiting.remove(0);
    rig.answer(&watch);
    rig.server.answer(rig.now, &watch, [rr("www A 192.0.2.2"), rr("ftp A 192.0.2.3")]);
    rig.wait(HOUR);
    for client in clients {
        assert_eq!(rig.read(client), ["1 NOERROR", "+www A 192.0.2.1, +www A 192.0.2.2", "-www A 192.0.2.1"]);
    }
}

#[test]
fn a_source_that_stays_silent_gives_servfail_after_five_seconds() {
    let mut rig = Rig::new(&[WWW]);
    rig.late = true;
    let client = rig.connect();
    rig.send(client, &subscribe(1, "www A"));
    rig.wait(5 * SECOND - MS);
    assert_eq!(rig.read(client), NOTHING);
    rig.wait(MS);
    assert_eq!((rig.read(client), &rig.limits[..]), (vec!["1 SERVFAIL".into()], &[Limit::SourceTimeout][..]));

    rig.send(client, &subscribe(2, "www A"));
    let outdated = rig.waiting.remove(0);
    rig.answer(&outdated);
    assert_eq!(rig.read(client), NOTHING);
}

#[test]
fn unsubscribe_ends_one_subscription_and_the_last_ends_the_watch() {
    let mut rig = Rig::new(&[WWW]);
    let clients = [(); 3].map(|()| rig.subscriber(&["www A"]));
    rig.send(clients[0], &unsubscribe(1));
    rig.send(clients[1], &unsubscribe(77));
    rig.change(&["-www A 192.0.2.1"]);
    assert_eq!(clients.map(|client| rig.read(client).len()), [0, 1, 1]);

    rig.send(clients[2], &unsubscribe(1));
    rig.server.handle_closed(rig.now, clients[1]);
    rig.serve();
    assert_eq!((rig.watched.len(), rig.server.watches()), (0, 0));
    rig.send(clients[0], &subscribe(1, "www A"));
    assert_eq!(rig.read(clients[0]), ["1 NOERROR"]);
}

#[test]
fn unsubscribe_may_overtake_the_response() {
    let mut rig = Rig::new(&[WWW]);
    rig.late = true;
    let client = rig.connect();
    rig.send(client, &subscribe(1, "www A"));
    rig.send(client, &unsubscribe(1));
    let watch = rig.waiting.remove(0);
    rig.answer(&watch);
    assert_eq!((rig.read(client), rig.watched.len()), (vec!["1 NOERROR".into()], 0));
}

#[test]
fn the_inactivity_timer_runs_once_the_last_subscription_has_ended() {
    let mut rig = Rig::new(&[]);
    let client = rig.subscriber(&["www A"]);
    rig.wait(HOUR);
    rig.send(client, &unsubscribe(1));
    rig.wait(30 * SECOND - MS);
    assert_eq!(rig.closed(client), None);
    rig.wait(MS);
    assert_eq!(rig.closed(client).map(|closed| closed.reason), Some(CloseReason::Inactive));
}

/// The bytes are those that mDNSResponder 2200 sent.
#[test]
fn apples_client_is_served_without_keepalives_and_unsubscribes_by_name() {
    let name_type_class = "001c045f697070045f746370076578616d706c65047465737400000c0001";
    let mut rig = Rig::new(&[]);
    rig.late = true;
    let [leaving, silent] = [(); 2].map(|()| rig.connect());
    for client in [leaving, silent] {
        rig.send(client, &hex(&format!("89fd300000000000000000000040{name_type_class}")));
    }
    rig.server.answer(rig.now, &rig.waiting[0], []);
    rig.send(leaving, &hex(&format!("0000300000000000000000000042{name_type_class}")));
    rig.change(&["+_ipp._tcp.example.test. PTR a."]);
    assert_eq!([leaving, silent].map(|client| rig.read(client).len()), [1, 2]);

    rig.wait(2 * HOUR - MS);
    assert_eq!(rig.closed(silent), None);
    rig.wait(MS);
    assert_eq!(rig.closed(silent).map(|closed| (closed.how, closed.reason)), Some((Close::Abort, CloseReason::Silent)));
}

#[test]
fn reconfirm_reaches_the_source_and_gets_no_response() {
    let mut rig = Rig::new(&[]);
    let client = rig.subscriber(&["p PTR"]);
    rig.send(client, &dso(0, &[(RECONFIRM, [question_bytes(&question("p PTR")), b"\x01a\xc0\x10".into()].concat())]));
    assert!(matches!(&rig.events[..], [Event::Reconfirm { record, .. }] if *record == rr("p PTR a.p.example.com")));
    assert_eq!((rig.read(client), rig.closed(client)), (vec![], None));
}

#[test]
fn a_fatal_error_costs_the_offender_alone_and_names_the_rule() {
    let reconfirm = |text| (RECONFIRM, question_bytes(&question(text)));
    for (message, section) in [
        (subscribe(7, "WWW A"), "8765 section 6.2.1"),
        (subscribe(1, "ftp A"), "8490 section 5.5.2"),
        (subscribe(0, "ftp A"), "8490 section 5.4.1"),
        (response(1, Rcode::NOERROR, &[]), "8490 section 5.5.2"),
        (push(&[rr(WWW)]), "8490 section 8.2"),
        (dso(7, &[(UNSUBSCRIBE, vec![0, 1])]), "8490 section 5.4.1"),
        (dso(0, &[(UNSUBSCRIBE, vec![1])]), "8490 section 5.4"),
        (response(0, Rcode::NOERROR, &[(UNSUBSCRIBE, vec![0, 1])]), "8490 section 5.5.2"),
        (dso(7, &[reconfirm("www A")]), "8490 section 5.4.1"),
        (response(0, Rcode::NOERROR, &[reconfirm("www A")]), "8490 section 5.5.2"),
        (dso(0, &[reconfirm("www ANY")]), "8765 section 6.5.1"),
        (dso(0, &[(RECONFIRM, vec![0, 0, 16, 0, 255])]), "8765 section 6.5.1"),
    ] {
        let mut rig = Rig::new(&[WWW]);
        let (offender, bystander) = (rig.subscriber(&["www A", "own A"]), rig.subscriber(&["www A"]));
        rig.send(offender, &message);
        rig.change(&["-www A 192.0.2.1"]);
        assert_eq!((rig.read(offender).len(), rig.read(bystander).len(), rig.watched.len()), (0, 1, 1));
        let closed = rig.closed(offender).unwrap();
        assert!(closed.how == Close::Abort && closed.reason.to_string().contains(section), "{closed:?}");
        assert_eq!(rig.server.connections(), 1);
    }
}

#[test]
fn views_are_watched_and_changed_apart() {
    let mut rig = Rig::new(&[]);
    let (outside, inside) = (rig.subscriber(&["www A"]), rig.connect());
    rig.server.handle_handshake(rig.now, inside, View(1));
    rig.send(inside, &subscribe(1, "www A"));
    assert_eq!(rig.watched.iter().map(|watch| watch.view()).collect::<Vec<_>>(), [View(0), View(1)]);
    rig.server.apply_in(rig.now, View(1), &Change::new().adding([rr(WWW)]));
    rig.change(&["+www A 192.0.2.2"]);
    assert_eq!(rig.read(inside), ["1 NOERROR", "+www A 192.0.2.1", "+www A 192.0.2.2"]);
    assert_eq!(rig.read(outside), ["+www A 192.0.2.2"]);
}

#[test]
fn queries_are_answered_on_a_session_and_late_if_need_be() {
    let mut rig = Rig::new(&[WWW]);
    let client = rig.subscriber(&["www A"]);
    rig.late = true;
    rig.send(client, &Message::query(1, question("www A")).encode().unwrap());
    let Some(Event::Request(request)) = rig.events.pop() else { panic!() };
    rig.change(&["+www A 192.0.2.2"]);
    rig.server.respond(rig.now, &request, request.answer_response([rr(WWW)], None));
    rig.server.respond(rig.now, &request, vec![0; 70_000]);
    let responses: Vec<_> = rig.receive(client)[1..].iter().map(|wire| Message::decode(wire).unwrap()).collect();
    assert!(responses[0].header.flags.contains(Flags::AA));
    assert_eq!((&responses[0].answers, responses[1].header.rcode), (&vec![rr(WWW)], Rcode::SERVFAIL));
}

#[test]
fn datagrams_are_answered_from_where_they_came_to_but_dso_is_not() {
    let lines: Vec<_> = (0..100).map(|number| format!("www A 192.0.2.{number}")).collect();
    let mut rig = Rig::new(&lines.iter().map(String::as_str).collect::<Vec<_>>());
    let local = SocketAddr::from(([192, 0, 2, 53], 5300));
    let query = Message::query(1, question("www A"));
    let not_asking = query.response(Rcode::NOERROR).encode().unwrap();
    for message in [dso(2, &[timers(0, 0)]), query.encode().unwrap(), not_asking, vec![0; 11]] {
        rig.server.handle_datagram(rig.now, peer(Transport::Udp), local, &message);
        rig.serve();
    }
    let sent: Vec<_> = std::iter::from_fn(|| rig.server.poll_datagram()).collect();
    assert_eq!((sent.len(), sent[0].local, sent[0].remote), (2, local, peer(Transport::Udp).address));
    assert_eq!(sent[0].bytes, response(2, Rcode::NOTIMP, &[]));
    assert!(Message::decode(&sent[1].bytes).unwrap().header.flags.contains(Flags::AA | Flags::TC));
}

#[test]
fn shutting_down_spreads_the_retry_delays_and_is_over_in_five_seconds() {
    let mut rig = Rig::new(&[]);
    let sessions: Vec<_> = (0..50).map(|_| rig.subscriber(&["www A"])).collect();
    let plain = rig.connect_as(peer(Transport::Tcp)).unwrap();
    rig.server.shut_down(rig.now);
    assert_eq!((rig.read(plain), rig.closed(plain).map(|closed| closed.how)), (vec![], Some(Close::Graceful)));
    rig.change(&["+www A 192.0.2.1"]);
    let sent: Vec<_> = sessions.iter().flat_map(|&session| rig.receive_dso(session)).collect();
    assert!(sent.len() == 50 && sent.iter().all(|sent| (sent.id, sent.rcode) == (0, Rcode::NOERROR)));
    let delays: BTreeSet<_> = sent.iter().map(Dso::delay).collect();
    assert!(delays.len() > 45 && delays.first() >= Some(&1000) && delays.last() > Some(&4000), "{delays:?}");
    rig.wait(5 * SECOND);
    assert!(sessions.iter().all(|&session| rig.closed(session).is_some()));
    assert_eq!((rig.server.connections(), rig.server.deadline(), rig.watched.len()), (0, None, 0));
}

#[test]
fn a_record_of_type_or_class_any_is_never_pushed() {
    let mut rig = Rig::new(&[]);
    let everything = question_bytes(&Question { class: Class::ANY, ..question("www ANY") });
    let [before, after] = [(); 2].map(|()| rig.connect());
    rig.send(before, &dso(1, &[(SUBSCRIBE, everything.clone())]));
    rig.apply(Change::new().adding([rr(WWW).with_class(Class::ANY), empty("www", Type::ANY, 0)]));
    rig.send(before, &unsubscribe(1));
    rig.send(after, &dso(1, &[(SUBSCRIBE, everything)]));
    assert_eq!([before, after].map(|client| rig.read(client)), [["1 NOERROR"]; 2]);
}

#[test]
fn an_extended_code_is_kept_in_the_response_to_a_request_with_no_question() {
    let (mut server, mut query) =
        (dso_core::Server::new(Default::default(), [0; 32]), Message::query(1, question("www A")));
    query.questions.clear();
    let address = "192.0.2.1:53".parse().unwrap();
    let peer = dso_core::Peer::new(address, dso_core::Transport::Udp);
    server.handle_datagram(Default::default(), peer, address, &query.encode().unwrap());
    let Some(Event::Request(request)) = server.poll_event() else { panic!("no request") };
    assert_eq!(Message::decode(&request.error_response(Rcode::BADVERS)).unwrap().header.rcode, Rcode::BADVERS);
}
