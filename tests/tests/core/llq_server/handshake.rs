//! Setting an LLQ up (RFC 8764 section 5).

use super::*;

#[test]
fn the_handshake_ends_with_the_answers_of_that_moment_and_the_lease_that_is_left() {
    let mut desk = Desk::new(&[WWW]);
    let challenge = desk.ask(1, &setup(7, "www A"));
    let id = challenge.options[0].id;
    assert_eq!(challenge, setup(7, "www A").reply(&[option(SETUP, id, 3600)], &[]));
    desk.rig.change(&["+www A 192.0.2.2"]);
    desk.rig.wait(10 * SECOND);
    assert_eq!((desk.sent(), desk.rig.watched.len()), (vec![], 0), "a half-open LLQ gets nothing, and costs no watch");
    let ack = desk.ask(1, &echo(&challenge));
    assert_eq!(ack, echo(&challenge).reply(&[option(SETUP, id, 3590)], &[rr(WWW), rr("www A 192.0.2.2")]));
}

#[test]
fn ids_are_large_and_unlike_each_other() {
    let mut desk = Desk::new(&[]);
    let high_halves: BTreeSet<_> = (0..100).map(|number| desk.establish(number, "www A") >> 32).collect();
    assert_eq!((high_halves.len(), desk.rig.watched.len()), (100, 1));
}

#[test]
fn duplicates_get_the_same_replies_and_make_one_llq() {
    let mut desk = Desk::new(&[WWW]);
    let challenge = desk.ask(1, &setup(7, "www A"));
    assert_eq!(desk.ask(1, &setup(7, "www A")), challenge);
    let ack = desk.ask(1, &echo(&challenge));
    assert_eq!(desk.ask(1, &setup(7, "www A")), challenge);
    desk.rig.change(&["-www A 192.0.2.1"]);
    assert_eq!(desk.sent().len(), 1);
    assert_eq!((desk.ask(1, &echo(&challenge)), desk.rig.server.llqs()), (ack, 1), "the event builds on this reply");
}

#[test]
fn a_new_setup_from_the_same_port_replaces_the_llq_once_it_is_confirmed() {
    let mut desk = Desk::new(&[WWW]);
    let old = desk.establish(1, "www A");
    let challenge = desk.ask(1, &setup(50, "www A"));
    assert_eq!(desk.refresh(1, old, 60).error, 0);
    assert_eq!(desk.ask(1, &echo(&challenge)).answers, [rr(WWW)]);
    assert_eq!((desk.refresh(1, old, 60).error, desk.rig.server.llqs()), (NO_SUCH_LLQ, 1));
}

#[test]
fn several_questions_succeed_and_fail_apart() {
    let mut desk = Desk::new(&[WWW, "ns A 192.0.2.53"]);
    let asked = ["www A", "www ANY", "www.example.org. A", "ns A"].map(|text| (text, option(SETUP, 0, 60)));
    let challenge = desk.ask(1, &Llq::request(1, &asked));
    assert_eq!(challenge.options.iter().map(|it| it.error).collect::<Vec<_>>(), [0, FORMAT_ERR, UNKNOWN_ERR, 0]);
    let ack = desk.ask(1, &Llq::request(2, &[("www A", challenge.options[0]), ("ns A", challenge.options[3])]));
    assert_eq!(ack.changes(), ["+www A 192.0.2.1", "+ns A 192.0.2.53"]);
    desk.rig.change(&["-ns A 192.0.2.53"]);
    assert_eq!(desk.sent()[0].options, [option(EVENT, challenge.options[3].id, 0)]);
}

#[test]
fn a_bad_setup_gets_an_llq_error_under_noerror() {
    let in_class = |class| {
        let mut request = setup(1, "www A");
        request.questions[0].class = class;
        (request, FORMAT_ERR)
    };
    let two_questions = Llq { questions: vec![question("a A"), question("b A")], ..setup(1, "a A") };
    for (request, error) in [Class::ANY, Class::NONE, Class(0)].map(in_class).into_iter().chain([
        (setup(1, "www ANY"), FORMAT_ERR),
        (two_questions, FORMAT_ERR),
        (Llq::request(1, &[("www A", LlqOption { version: 2, ..option(SETUP, 0, 60) })]), BAD_VERS),
        (Llq::request(1, &[("www A", option(SETUP, 77, 60))]), NO_SUCH_LLQ),
    ]) {
        let mut desk = Desk::new(&[WWW]);
        let reply = desk.ask(1, &request);
        assert_eq!((reply.rcode, reply.options, desk.rig.server.llqs()), (Rcode::NOERROR, vec![failure(error, 0)], 0));
    }
}

#[test]
fn a_sources_refusal_becomes_the_matching_error() {
    for (refusal, rcode, options) in [
        (Refusal::NotAuthoritative, Rcode::REFUSED, vec![]),
        (Refusal::Forbidden, Rcode::REFUSED, vec![]),
        (Refusal::Static, Rcode::NOERROR, vec![failure(STATIC, 0)]),
        (Refusal::Overloaded, Rcode::NOERROR, vec![failure(SERV_FULL, 60)]),
    ] {
        let mut desk = Desk::new(&[]);
        desk.rig.late = true;
        assert_eq!(desk.post(client(1), &setup(1, "www A").wire()), []);
        desk.rig.server.refuse(desk.rig.now, &desk.rig.waiting[0], refusal);
        let reply = desk.sent().remove(0);
        assert_eq!((reply.rcode, reply.options, desk.rig.server.llqs()), (rcode, options, 0));
    }
}

#[test]
fn a_late_source_is_waited_for_and_retransmissions_get_one_reply() {
    let mut desk = Desk::new(&[WWW]);
    desk.rig.late = true;
    let mut request = setup(1, "www A");
    for answers in [0, 1] {
        (0..2).for_each(|_| assert_eq!(desk.post(client(1), &request.wire()), []));
        let watch = desk.rig.waiting.remove(0);
        desk.rig.answer(&watch);
        let [reply] = desk.sent().try_into().unwrap();
        assert_eq!((reply.id, reply.answers.len()), (request.id, answers));
        request = echo(&reply);
    }
    desk.post(client(1), &setup(1, "ftp A").wire());
    desk.rig.wait(5 * SECOND);
    assert_eq!(desk.sent()[0].options, [failure(SERV_FULL, 3)]);
}

#[test]
fn an_unproven_address_is_never_sent_more_than_it_sent() {
    let mut desk = Desk::new(&[WWW]);
    let id = desk.establish(1, "www A");
    let good = setup(1, "www A").wire();
    let short_option = [&good[..good.len() - 24], &hex("00050001000100")].concat();
    let stolen = [SETUP, REFRESH].map(|operation| Llq::request(1, &[("www A", option(operation, id, 60))]).wire());
    for wire in stolen.into_iter().chain([good, short_option, setup(1, "a.example.org. A").wire()]) {
        desk.rig.server.handle_datagram(desk.rig.now, Peer::new(client(2), Transport::Udp), client(53), &wire);
        desk.rig.serve();
        let reply = desk.rig.server.poll_datagram().unwrap().bytes;
        assert!(reply.len() <= wire.len() && Llq::read(&reply).answers.is_empty());
    }
    desk.rig.change(&["-www A 192.0.2.1"]);
    let receivers: Vec<_> = std::iter::from_fn(|| desk.rig.server.poll_datagram()).map(|sent| sent.remote).collect();
    assert_eq!(receivers, [client(1)]);
}

#[test]
fn a_half_open_llq_lasts_for_its_lease_and_cannot_be_refreshed() {
    let mut desk = Desk::new(&[WWW]);
    let [early, late] = [1, 2].map(|number| desk.ask(number, &setup(1, "www A")));
    assert_eq!(desk.refresh(1, early.options[0].id, 60).error, NO_SUCH_LLQ);
    desk.rig.wait(HOUR - MS);
    assert_eq!(desk.ask(1, &echo(&early)).options[0].lease, 1);
    desk.rig.wait(MS);
    assert_eq!(desk.ask(2, &echo(&late)).options, [failure(NO_SUCH_LLQ, 0)]);
}

#[test]
fn a_new_setup_request_gives_a_half_open_llq_its_whole_lease_again() {
    let mut desk = Desk::new(&[WWW]);
    desk.ask(1, &setup(1, "www A"));
    desk.rig.wait(HOUR - MS);
    let challenge = desk.ask(1, &setup(2, "www A"));
    assert_eq!(desk.ask(1, &echo(&challenge)).options[0].lease, 3600);
}

#[test]
fn forged_setups_push_out_only_each_other() {
    let mut desk = Desk::with(|config| config.limits.llq_setups = 10);
    let (established, oldest) = (desk.establish(1, "www A"), desk.ask(2, &setup(1, "www A")));
    (10..200).for_each(|number| _ = desk.ask(number, &setup(1, "www A")));
    assert_eq!((desk.rig.server.llqs(), desk.rig.limits.last()), (11, Some(&Limit::LlqSetups)));
    assert_eq!(desk.ask(2, &echo(&oldest)).options[0].error, NO_SUCH_LLQ);
    assert_eq!(desk.refresh(1, established, 60).error, 0);
    desk.establish(2, "www A");
}

#[test]
fn with_no_room_for_setups_none_is_held() {
    let mut desk = Desk::with(|config| config.limits.llq_setups = 0);
    assert_eq!(desk.ask(1, &setup(1, "www A")).options, [failure(SERV_FULL, 60)]);
    assert_eq!((desk.rig.server.llqs(), &desk.rig.limits[..]), (0, &[Limit::LlqSetups][..]));
}

#[test]
fn beyond_the_limits_a_setup_gets_serv_full_with_a_wait() {
    let mut desk = Desk::with(|config| (config.limits.llqs_per_address, config.limits.llqs) = (2, 3));
    let ids = ["a A", "b A"].map(|asked| desk.establish(1, asked));
    let waiting = ["a A", "b A"].map(|asked| desk.ask(2, &setup(1, asked)));
    for number in [1, 2] {
        assert_eq!(desk.ask(number, &setup(1, "c A")).options, [failure(SERV_FULL, 60)]);
    }
    assert_eq!(waiting.map(|challenge| desk.ask(2, &echo(&challenge)).options[0].error), [0, SERV_FULL]);
    assert_eq!(desk.ask(3, &setup(1, "c A")).options, [failure(SERV_FULL, 60)]);
    assert_eq!(desk.rig.limits, [Limit::LlqsPerAddress, Limit::LlqsPerAddress, Limit::Llqs, Limit::Llqs]);
    desk.refresh(1, ids[0], 0);
    desk.establish(3, "c A");
}

/// The first message is one that mDNSResponder 2200 sent. It keeps one message ID for every step.
#[test]
fn apples_client_is_served_with_one_message_id() {
    let mut desk = Desk::new(&[]);
    desk.rig.late = true;
    let mut wire =
        hex("2e6401000001000000000001045f697070045f746370076578616d706c65047465737400000c000100002905a0000000\
         00001600010012000100010000000000000000000000001c20");
    let mut id = 0;
    for answers in [0, 1] {
        desk.post(client(1), &wire);
        desk.rig.server.answer(desk.rig.now, &desk.rig.waiting.remove(0), [rr("_ipp._tcp.example.test. PTR a.")]);
        let reply = desk.sent().remove(0);
        assert_eq!((reply.id, reply.answers.len(), reply.options[0].lease), (0x2e64, answers, 7200));
        (id, wire) = (reply.options[0].id, Llq { is_response: false, ..reply }.wire());
    }
    desk.rig.wait(HOUR);
    assert_eq!(desk.refresh(1, id, 7200), option(REFRESH, id, 7200));
}

#[test]
fn the_server_repeats_no_step_of_the_handshake_by_itself() {
    let mut desk = Desk::new(&[WWW]);
    desk.ask(1, &setup(1, "www A"));
    desk.establish(2, "www A");
    desk.rig.wait(HOUR - MS);
    assert_eq!((desk.sent(), desk.rig.server.llqs()), (vec![], 2));
}

#[test]
fn the_answers_come_with_no_additional_records() {
    let mut desk = Desk::new(&["s SRV 0 0 1 www.example.com", WWW]);
    let wire = echo(&desk.ask(1, &setup(1, "s SRV"))).wire();
    desk.rig.server.handle_datagram(desk.rig.now, Peer::new(client(1), Transport::Udp), client(53), &wire);
    desk.rig.serve();
    let ack = Message::decode(&desk.rig.server.poll_datagram().unwrap().bytes).unwrap();
    assert_eq!((ack.answers.len(), ack.additionals), (1, vec![]));
}

#[test]
fn a_setup_on_a_stream_is_an_ordinary_query() {
    let mut desk = Desk::new(&[WWW]);
    let connection = desk.rig.connect_as(Peer::new(client(1), Transport::Tcp)).unwrap();
    desk.rig.send(connection, &setup(1, "www A").wire());
    let reply = Llq::read(&desk.rig.receive(connection)[0]);
    assert_eq!((reply, desk.rig.server.llqs()), (setup(1, "www A").reply(&[], &[rr(WWW)]), 0));
}

#[test]
fn answers_that_were_asked_for_again_do_not_follow_as_an_event_too() {
    let mut desk = Desk::new(&[WWW]);
    let request = echo(&desk.ask(1, &setup(1, "www A"))).wire();
    let first = desk.post(client(1), &request);
    assert_eq!((first.len(), desk.post(client(1), &request)), (1, first));
}

#[test]
fn once_an_event_is_acknowledged_a_repeated_challenge_response_gets_the_set_as_it_is() {
    let mut desk = Desk::new(&[WWW]);
    let request = echo(&desk.ask(1, &setup(1, "www A")));
    desk.ask(1, &request);
    desk.rig.change(&["-www A 192.0.2.1", "+www A 192.0.2.2"]);
    let event = desk.sent().remove(0);
    desk.acknowledge(1, &event);
    assert_eq!(desk.ask(1, &request).changes(), ["+www A 192.0.2.2"]);
}

#[test]
fn a_question_that_a_request_has_twice_is_one_llq() {
    let mut desk = Desk::new(&[WWW]);
    let [one, two] = desk.ask(1, &Llq::request(1, &[("www A", option(SETUP, 0, 60)); 2])).options.try_into().unwrap();
    assert_eq!((one.error, one, desk.rig.server.llqs()), (0, two, 1));
}

#[test]
fn an_llq_option_means_nothing_under_another_opcode_or_edns_version() {
    let (mut status, mut version_1) = (setup(1, "www A").wire(), setup(1, "www A").wire());
    (status[2], version_1[39]) = (2 << 3, 1);
    for wire in [status, version_1] {
        let mut desk = Desk::new(&[WWW]);
        let [reply] = desk.post(client(1), &wire).try_into().unwrap();
        assert_eq!((reply.options, desk.rig.server.llqs()), (vec![], 0));
    }
}

/// The root is the one name that compression does not shorten.
#[test]
fn the_largest_record_that_is_served_fills_an_event_to_the_byte() {
    let largest = 1232 - 12 - 5 - 11 - 33;
    for (size, error) in [(largest, 0), (largest + 1, UNKNOWN_ERR)] {
        let mut desk = Desk::new(&[]);
        desk.rig.late = true;
        desk.post(client(1), &setup(1, ". NULL").wire());
        let record = Record::new(name("."), Type::NULL, 60, vec![0; size]).unwrap();
        desk.rig.server.answer(desk.rig.now, &desk.rig.waiting[0], [record]);
        assert_eq!(desk.sent()[0].options[0].error, error);
    }
}

#[test]
fn a_record_too_large_for_push_too_is_an_error_and_no_full_server() {
    let mut desk = Desk::new(&[]);
    desk.rig.late = true;
    let subscriber = desk.rig.connect();
    desk.rig.send(subscriber, &subscribe(1, "www NULL"));
    desk.post(client(1), &setup(1, "www NULL").wire());
    let record = Record::new(name("www"), Type::NULL, 60, vec![0; 20_000]).unwrap();
    desk.rig.server.answer(desk.rig.now, &desk.rig.waiting[0], [record]);
    assert_eq!(desk.sent()[0].options, [failure(UNKNOWN_ERR, 0)]);
}
