//! Requests, responses, their IDs and their TLVs (RFC 8490 sections 5.4 to 5.6, and 7.3).

use super::*;

#[test]
fn a_padded_request_gets_a_padded_response_over_tls_alone() {
    for (transport, size) in [(Transport::Tls, 468), (Transport::Tcp, 12)] {
        let mut server =
            End { session: Session::new(Time::ZERO, Role::Server, transport, config().into()), now: Time::ZERO };
        server.hear(&dso(1, &[tlv(UNKNOWN), (PADDING, vec![])]));
        server.hear(&dso(2, &[tlv(0xF801), (PADDING, vec![0xA5; 600])]));
        server.session.respond(server.now, MessageId(2), Rcode::NOERROR, Body::new()).unwrap();
        let sent = server.sent();
        assert_eq!(sent.iter().map(|response| response.wire.len()).collect::<Vec<_>>(), [size; 2]);
        assert!(sent.iter().all(|response| response.wire.iter().skip(16).all(|&byte| byte == 0)));
    }
}

#[test]
fn requests_are_padded_on_demand() {
    let mut config = config();
    config.pad_requests = true;
    let mut client = End::new(Role::Client, config);
    client.session.keepalive(client.now).unwrap();
    let sent = client.sent().remove(0);
    assert_eq!((sent.types(), sent.wire.len()), (vec![KEEPALIVE, PADDING], 128));
}

#[test]
fn an_unknown_request_gets_dsotypeni_and_unknown_extras_are_ignored() {
    for role in [Role::Client, Role::Server] {
        let mut end = End::established(role);
        assert_eq!(end.hear(&dso(7, &[tlv(UNKNOWN)])), None);
        assert_eq!(end.sent()[0].wire, response(7, Rcode::DSOTYPENI, &[]));
        let mut noisy = dso(7, &[(0xF801, vec![0, 0, 0, 9]), tlv(UNKNOWN)]);
        (noisy[2], noisy[3]) = (0x37, 0xF5);
        let Some(Event::Request(request)) = end.hear(&noisy) else { panic!() };
        assert_eq!((request.primary(), request.primary::<Tick>()), (Some(Ok(Echo(9))), None));
    }
}

#[test]
fn a_malformed_request_gets_formerr() {
    let good = dso(7, &[timers(0, 0)]);
    let counts = [5, 7, 9, 11].map(|at| [&good[..at], &[1], &good[at + 1..]].concat());
    let others = [dso(7, &[]), dso(7, &[tlv(KEEPALIVE)]), dso(7, &[tlv(PADDING)]), good[..23].to_vec()];
    for request in counts.into_iter().chain(others).chain([[&good[..], &[0]].concat()]) {
        let mut server = End::established(Role::Server);
        server.hear(&request);
        assert_eq!((server.sent()[0].summary(), server.closed()), ("7 FORMERR".into(), None));
    }
}

#[test]
fn each_fatal_error_aborts_with_its_rule_and_no_response() {
    use Role::{Client, Server};
    use Violation::*;
    let [keepalive, delay, follow, tick] = [KEEPALIVE, RETRY_DELAY, 0xF802, 0xF803].map(TlvType);
    let both = [Client, Server];
    let mut counted = dso(0, &[tlv(0xF803)]);
    counted[5] = 1;
    for (roles, message, violation) in [
        (&both[..], vec![0; 11], Malformed(WireError::Truncated)),
        (&both, counted, NonzeroCount),
        (&both, dso(0, &[]), NoPrimaryTlv),
        (&both, dso(0, &[tlv(UNKNOWN)]), UnknownUnidirectional(TlvType(UNKNOWN))),
        (&both, response(0, Rcode::NOERROR, &[]), UnexpectedResponse(0)),
        (&both, response(77, Rcode::SERVFAIL, &[]), UnexpectedResponse(77)),
        (&both, query(true), EdnsTcpKeepalive),
        (&[Server], dso(0, &[timers(0, 0)]), MustBeRequest(keepalive)),
        (&[Server], dso(0, &[retry_delay(0)]), WrongSender(delay)),
        (&[Server], dso(7, &[retry_delay(0)]), WrongSender(delay)),
        (&[Server], dso(0, &[tlv(0xF802)]), MustBeRequest(follow)),
        (&[Server], dso(0, &[tlv(0xF803)]), WrongSender(tick)),
        (&[Client], dso(7, &[tlv(0xF802)]), WrongSender(follow)),
        (&[Client], dso(7, &[tlv(0xF803)]), MustBeUnidirectional(tick)),
        (&[Client], dso(7, &[timers(0, 10_000)]), MustBeUnidirectional(keepalive)),
        (&[Client], dso(7, &[retry_delay(0)]), MustBeUnidirectional(delay)),
        (&[Client], dso(0, &[timers(0, 9999)]), KeepaliveTooShort),
        (&[Client], dso(0, &[timers(INFINITE, 0)]), KeepaliveTooShort),
        (&[Client], dso(0, &[(RETRY_DELAY, vec![0; 5])]), Malformed(WireError::TrailingBytes)),
    ] {
        for &role in roles {
            let mut end = End::established(role);
            assert_eq!((end.hear(&message), end.sent()), (None, vec![]));
            assert_eq!(end.closed(), Some((Close::Abort, violation.into())), "{role:?}");
            assert!(violation.to_string().contains("RFC 8490 section"));
        }
    }
}

#[test]
fn a_bad_keepalive_response_is_fatal() {
    for (tlvs, violation) in [
        (vec![timers(0, 10_000); 2], Violation::RepeatedKeepalive),
        (vec![timers(0, 9999)], Violation::KeepaliveTooShort),
        (vec![tlv(0xF803)], Violation::MustBeUnidirectional(TlvType(0xF803))),
    ] {
        let mut client = End::established(Role::Client);
        let id = client.session.keepalive(client.now).unwrap();
        client.hear(&response(id.0, Rcode::NOERROR, &tlvs));
        assert_eq!(client.closed(), Some((Close::Abort, violation.into())));
    }
}

#[test]
fn an_id_that_is_in_use_is_fatal_but_each_direction_has_its_own() {
    let mut client = End::established(Role::Client);
    let id = client.follow();
    assert!(matches!(client.hear(&dso(id.0, &[tlv(0xF801)])), Some(Event::Request(_))));
    client.hear(&dso(id.0, &[tlv(0xF801)]));
    assert_eq!(client.closed(), Some((Close::Abort, Violation::IdInUse(id.0).into())));
}

#[test]
fn a_responder_cancels_an_operation_with_a_second_response() {
    let (mut client, mut server) = (End::established(Role::Client), End::established(Role::Server));
    let id = client.follow();
    server.hear(&dso(id.0, &[tlv(0xF802)]));
    let respond = |server: &mut End, rcode| server.session.respond(server.now, id, rcode, &RetryDelay(SECOND));
    assert_eq!(respond(&mut server, Rcode::NOERROR), Ok(()));
    assert_eq!(respond(&mut server, Rcode::NOERROR), Err(UsageError::UnknownRequest));
    assert_eq!(respond(&mut server, Rcode::NOTAUTH), Ok(()));
    assert_eq!(respond(&mut server, Rcode::NOTAUTH), Err(UsageError::UnknownRequest));

    let cancel = server.sent().remove(1).wire;
    let Some(Event::Cancelled(message)) = client.hear(&cancel) else { panic!() };
    assert_eq!(
        (message.id(), message.rcode(), message.all().next()),
        (id, Rcode::NOTAUTH, Some(Ok(RetryDelay(SECOND))))
    );
    client.hear(&cancel);
    assert_eq!(client.closed(), Some((Close::Abort, Violation::UnexpectedResponse(id.0).into())));
}

#[test]
fn responses_that_cross_the_end_of_an_operation_are_dropped() {
    let mut client = End::established(Role::Client);
    let (active, pending) = (client.follow(), client.session.request(client.now, &Follow(0)).unwrap());
    [active, pending].into_iter().for_each(|id| client.session.finish(client.now, id));
    for (id, rcode) in [(pending, Rcode::NOERROR), (pending, Rcode::SERVFAIL), (active, Rcode::NOTAUTH)] {
        assert_eq!((client.hear(&response(id.0, rcode, &[])), client.closed()), (None, None));
    }
}

#[test]
fn ids_are_never_zero_never_in_use_and_rest_after_they_are_finished() {
    let mut client = End::established(Role::Client);
    let (held, finished) = (client.follow(), client.follow());
    let round = |client: &mut End| {
        let id = client.session.request(client.now, &Echo(0)).unwrap();
        client.session.poll_transmit();
        client.hear(&response(id.0, Rcode::NOERROR, &[]));
        id
    };
    (0..65_532).for_each(|_| assert!(![MessageId(0), held, finished].contains(&round(&mut client))));
    client.session.finish(client.now, finished);
    (0..65_533).for_each(|_| assert!(![MessageId(0), held, finished].contains(&round(&mut client))));
    assert!((0..3).any(|_| round(&mut client) == finished));
}

#[test]
fn each_excuse_lets_one_response_with_the_id_zero_pass() {
    let mut client = End::established(Role::Client);
    client.session.excuse_response();
    client.hear(&response(0, Rcode::FORMERR, &[]));
    assert_eq!(client.closed(), None);
    client.hear(&response(0, Rcode::FORMERR, &[]));
    assert_eq!(client.closed(), Some((Close::Abort, Violation::UnexpectedResponse(0).into())));
}

#[test]
fn edns_tcp_keepalive_passes_only_until_dso_begins() {
    let mut server = End::new(Role::Server, config());
    server.hear(&dso(1, &[tlv(UNKNOWN)]));
    assert_eq!(server.hear(&query(true)), Some(Event::Dns(query(true).into())));

    let mut client = End::new(Role::Client, config());
    assert_eq!(client.session.send_dns(client.now, &query(true)), Ok(()));
    client.session.keepalive(client.now).unwrap();
    assert_eq!(client.session.send_dns(client.now, &query(true)), Err(UsageError::BadMessage));
}

#[test]
fn misuse_is_an_error_and_sends_nothing() {
    let (mut client, mut server) = (End::established(Role::Client), End::established(Role::Server));
    let now = Time::ZERO;
    assert_eq!(client.session.notify(now, &Tick(0)), Err(UsageError::WrongOperation));
    assert_eq!(client.session.notify(now, &Echo(0)), Err(UsageError::WrongOperation));
    assert_eq!(client.session.request(now, Body::new()), Err(UsageError::WrongOperation));
    assert_eq!(client.session.retry_delay(now, Rcode::NOERROR, SECOND), Err(UsageError::WrongOperation));
    assert_eq!(client.session.send_dns(now, &dso(1, &[])), Err(UsageError::BadMessage));
    let huge = Body::from(&Echo(0)).with_raw(TlvType(UNKNOWN), |writer| writer.bytes(&[0; 65_535]));
    assert_eq!(client.session.request(now, huge), Err(UsageError::BadMessage));
    assert_eq!(server.session.request(now, &Follow(0)), Err(UsageError::WrongOperation));
    assert_eq!(server.session.request(now, &Tick(0)), Err(UsageError::WrongOperation));
    assert_eq!(server.session.keepalive(now), Err(UsageError::WrongOperation));
    assert_eq!((client.sent(), server.sent()), (vec![], vec![]));
}

#[test]
fn messages_are_acted_on_in_order_and_answered_in_any() {
    let mut server = End::established(Role::Server);
    let stream = [dso(2, &[tlv(0xF801)]), dso(3, &[tlv(0xF801)]), dso(4, &[timers(0, 0)])].map(|wire| framed(&wire));
    server.session.handle_input(server.now, &stream.concat());
    assert!(matches!(server.session.poll_event(), Some(Event::Request(request)) if request.id() == MessageId(2)));
    assert!(matches!(server.session.poll_event(), Some(Event::Request(request)) if request.id() == MessageId(3)));
    server.session.respond(server.now, MessageId(3), Rcode::NOERROR, Body::new()).unwrap();
    assert_eq!(server.sent().iter().map(|response| response.id).collect::<Vec<_>>(), [3, 4]);
}

#[test]
fn neither_queue_grows_without_bound() {
    let mut config = config();
    config.max_backlog = 1000;
    for request in [dso(1, &[timers(0, 0)]), query(false)] {
        let mut server = End::new(Role::Server, config.clone());
        (0..100).for_each(|_| server.session.handle_input(Time::ZERO, &framed(&request)));
        assert_eq!(server.closed(), Some((Close::Abort, CloseReason::Backlog)));
    }
}

#[test]
fn unknown_extras_in_a_notification_or_a_response_are_ignored() {
    let mut client = End::established(Role::Client);
    assert!(matches!(client.hear(&dso(0, &[tlv(0xF803), tlv(UNKNOWN)])), Some(Event::Notification(_))));
    let id = client.session.keepalive(client.now).unwrap();
    client.hear(&response(id.0, Rcode::NOERROR, &[timers(1000, 20_000), tlv(UNKNOWN)]));
    assert_eq!((client.session.timeouts(), client.closed()), (Keepalive::new(SECOND, 20 * SECOND), None));
}

#[test]
fn a_padded_keepalive_response_has_its_one_keepalive_first() {
    let mut server = End::established(Role::Server);
    server.hear(&dso(2, &[timers(0, 0), (PADDING, vec![])]));
    assert_eq!(server.sent()[0].types(), [KEEPALIVE, PADDING]);
}

#[test]
fn an_excuse_does_not_cover_a_notification_that_is_marked_as_a_response() {
    let mut client = End::established(Role::Client);
    client.session.excuse_response();
    client.hear(&response(0, Rcode::NOERROR, &[tlv(0xF803)]));
    assert_eq!(client.closed(), Some((Close::Abort, Violation::UnexpectedResponse(0).into())));
}

#[test]
fn a_response_code_must_fit_the_header() {
    let mut server = End::established(Role::Server);
    server.hear(&dso(2, &[tlv(0xF801)]));
    for (code, result) in [(16, Err(UsageError::BadMessage)), (15, Ok(()))] {
        assert_eq!(server.session.respond(server.now, MessageId(2), Rcode(code), Body::new()), result);
    }
    assert_eq!(server.sent()[0].wire, response(2, Rcode(15), &[]));
}

#[test]
fn a_malformed_response_is_fatal_unless_it_refuses_the_opening_request() {
    let mut opening = End::new(Role::Client, config());
    opening.session.keepalive(opening.now).unwrap();
    let mut established = End::established(Role::Client);
    established.session.request(established.now, &Echo(0)).unwrap();
    for (mut client, id, rcode) in [(opening, 1, Rcode::NOERROR), (established, 2, Rcode::REFUSED)] {
        assert_eq!(client.hear(&[response(id, rcode, &[]), vec![0]].concat()), None);
        assert_eq!(client.closed(), Some((Close::Abort, Violation::Malformed(WireError::Truncated).into())));
    }
}

#[test]
fn a_second_success_for_one_operation_is_fatal() {
    for finished in [false, true] {
        let mut client = End::established(Role::Client);
        let id = client.follow();
        if finished {
            client.session.finish(client.now, id);
        }
        assert_eq!(client.hear(&response(id.0, Rcode::NOERROR, &[])), None);
        assert_eq!(client.closed(), Some((Close::Abort, Violation::UnexpectedResponse(id.0).into())));
    }
}

#[test]
fn with_every_id_in_use_a_request_fails_until_one_is_finished() {
    let mut client = End::established(Role::Client);
    let request = |client: &mut End| client.session.request(client.now, &Echo(0));
    (0..1000).for_each(|_| _ = request(&mut client).unwrap());
    let held = client.follow();
    assert_eq!(std::iter::from_fn(|| request(&mut client).ok()).count(), 64_534);
    assert_eq!(request(&mut client), Err(UsageError::OutOfIds));
    client.session.finish(client.now, held);
    assert_eq!(request(&mut client), Ok(held));
}
