//! How a session comes about (RFC 8490 section 5.1).

use super::*;

#[test]
fn a_keepalive_establishes_the_session_with_the_servers_timers() {
    let (mut client, mut server) = (End::new(Role::Client, config()), End::new(Role::Server, config()));
    assert_eq!(client.session.timeouts(), Keepalive::new(15 * SECOND, 15 * SECOND));
    client.session.keepalive(client.now).unwrap();
    let request = client.sent().remove(0);
    assert_eq!(request.wire, dso(1, &[timers(15_000, 3_600_000)]));
    assert_eq!((server.hear(&request.wire), server.session.state()), (None, State::Established));
    assert_eq!(client.session.state(), State::Opening);

    client.hear(&response(1, Rcode::NOERROR, &[timers(1234, 56_789)]));
    assert_eq!(client.session.state(), State::Established);
    assert_eq!(client.session.timeouts(), Keepalive::new(1234 * MS, 56_789 * MS));
    client.session.keepalive(client.now).unwrap();
    assert_eq!(client.sent()[0].tlvs, [timers(15_000, 3_600_000)], "it keeps asking for what it prefers");
}

#[test]
fn a_server_grants_its_own_timers_and_ten_seconds_at_least() {
    let mut server = End::server(Duration::MAX, SECOND);
    server.hear(&dso(2, &[timers(5, 5)]));
    assert_eq!(server.sent()[0].wire, response(2, Rcode::NOERROR, &[timers(INFINITE, 10_000)]));
}

#[test]
fn any_successful_request_establishes_a_session_and_a_failed_one_does_not() {
    let mut server = End::new(Role::Server, config());
    for (rcode, state) in [(Rcode::REFUSED, State::Opening), (Rcode::NOERROR, State::Established)] {
        assert!(matches!(server.hear(&dso(5, &[tlv(0xF801)])), Some(Event::Request(_))));
        server.session.respond(server.now, MessageId(5), rcode, Body::new()).unwrap();
        assert_eq!(server.session.state(), state);
    }
}

#[test]
fn nothing_is_initiated_before_the_session_is_established() {
    let mut server = End::new(Role::Server, config());
    let (session, now) = (&mut server.session, Time::ZERO);
    assert_eq!(session.notify(now, &Tick(0)), Err(UsageError::NotEstablished));
    assert_eq!(session.request(now, &Echo(0)), Err(UsageError::NotEstablished));
    assert_eq!(session.retry_delay(now, Rcode::NOERROR, SECOND), Err(UsageError::NotEstablished));
    assert_eq!(session.set_timeouts(now, Keepalive::default()), Err(UsageError::NotEstablished));
    assert_eq!(server.sent(), []);

    let mut client = End::new(Role::Client, config());
    client.hear(&dso(0, &[tlv(0xF803)]));
    assert_eq!(client.closed(), Some((Close::Abort, Violation::NotEstablished.into())));
}

#[test]
fn an_implicit_session_needs_no_exchange() {
    let mut config = config();
    config.implicit = true;
    let mut server = End::new(Role::Server, config.clone());
    server.session.notify(server.now, &Tick(7)).unwrap();
    let Some(Event::Notification(message)) = End::new(Role::Client, config).hear(&server.sent()[0].wire) else {
        panic!()
    };
    assert_eq!(message.primary(), Some(Ok(Tick(7))));
}

#[test]
fn a_server_without_dso_gets_no_more_of_it() {
    for refusal in [response(1, Rcode::NOTIMP, &[]), hex("0001b0010001000000000000ff")] {
        let mut client = End::new(Role::Client, config());
        client.session.keepalive(client.now).unwrap();
        assert!(matches!(client.hear(&refusal), Some(Event::Response(_))));
        assert_eq!(client.session.state(), State::Unsupported);
        assert_eq!(client.session.keepalive(client.now), Err(UsageError::Unsupported));
        assert_eq!(client.session.send_dns(client.now, &query(false)), Ok(()));
    }
}

#[test]
fn dsotypeni_leaves_the_session_to_be_established_otherwise() {
    let mut client = End::new(Role::Client, config());
    client.session.request(client.now, &Echo(0)).unwrap();
    client.hear(&response(1, Rcode::DSOTYPENI, &[]));
    assert_eq!(client.session.state(), State::Opening);
    client.session.keepalive(client.now).unwrap();
    client.hear(&response(2, Rcode::NOERROR, &[timers(15_000, 15_000)]));
    assert_eq!(client.session.state(), State::Established);
}

#[test]
fn a_server_that_never_answers_is_aborted_after_thirty_seconds() {
    let mut client = End::new(Role::Client, config());
    client.session.keepalive(client.now).unwrap();
    client.closes_after(30 * SECOND, Close::Abort, CloseReason::Unanswered);
}

#[test]
fn a_client_sends_nothing_unidirectional_until_a_request_has_succeeded() {
    let mut client = End::new(Role::Client, config());
    assert_eq!(client.session.notify(client.now, &Note(0)), Err(UsageError::NotEstablished));
    client.session.keepalive(client.now).unwrap();
    assert_eq!(client.session.notify(client.now, &Note(0)), Err(UsageError::NotEstablished));
    client.hear(&response(1, Rcode::NOERROR, &[timers(15_000, 15_000)]));
    client.session.notify(client.now, &Note(0)).unwrap();
    assert_eq!(client.sent()[1].wire, dso(0, &[tlv(0xF804)]));
}

#[test]
fn a_client_with_no_session_answers_no_dso_message() {
    for message in [dso(7, &[tlv(0xF801)]), dso(7, &[tlv(UNKNOWN)]), dso(7, &[]), dso(0, &[tlv(0xF803)])] {
        let [fresh, mut refused] = [(); 2].map(|()| End::new(Role::Client, config()));
        refused.session.keepalive(refused.now).unwrap();
        refused.sent();
        refused.hear(&response(1, Rcode::NOTIMP, &[]));
        for mut client in [fresh, refused] {
            assert_eq!((client.hear(&message), client.sent()), (None, vec![]));
            assert_eq!(client.closed(), Some((Close::Abort, Violation::NotEstablished.into())));
        }
    }
}
