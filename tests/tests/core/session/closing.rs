//! Retry Delay, and the other ends of a session (RFC 8490 sections 5.3 and 6.6).

use super::*;

#[test]
fn after_a_retry_delay_the_server_is_silent_and_then_aborts() {
    let mut server = End::established(Role::Server);
    server.session.retry_delay(server.now, Rcode::SERVFAIL, 7 * SECOND).unwrap();
    let sent = server.sent().remove(0);
    assert_eq!((sent.id, sent.is_response, sent.rcode, sent.delay()), (0, false, Rcode::SERVFAIL, 7000));
    assert_eq!((server.hear(&dso(2, &[timers(0, 0)])), server.hear(&query(false))), (None, None));
    assert_eq!(server.session.notify(server.now, &Tick(0)), Err(UsageError::Closed));
    assert_eq!(server.sent(), []);
    server.closes_after(5 * SECOND, Close::Abort, CloseReason::Overstayed);
}

#[test]
fn a_retry_delay_with_any_code_closes_the_client_gracefully() {
    let mut client = End::established(Role::Client);
    let mut message = dso(0, &[retry_delay(7000)]);
    message[3] = 14;
    client.hear(&message);
    let reason = CloseReason::RetryDelay { delay: 7 * SECOND, rcode: Rcode(14) };
    assert_eq!((client.sent(), client.closed()), (vec![], Some((Close::Graceful, reason))));
}

#[test]
fn a_graceful_close_waits_for_the_last_bytes_but_not_for_ever() {
    let mut client = End::established(Role::Client);
    client.session.send_dns(client.now, &query(false)).unwrap();
    client.session.close(client.now);
    assert_eq!(client.closed(), None);
    assert!(client.session.poll_transmit().is_some());
    assert_eq!(client.closed(), Some((Close::Graceful, CloseReason::Local)));

    let mut stuck = End::established(Role::Client);
    stuck.session.send_dns(stuck.now, &query(false)).unwrap();
    stuck.session.close(stuck.now);
    stuck.closes_after(5 * SECOND, Close::Abort, CloseReason::Local);
}

#[test]
fn messages_that_came_before_the_end_are_still_delivered() {
    let mut client = End::established(Role::Client);
    client.session.handle_input(client.now, &framed(&dso(0, &[tlv(0xF803)])).repeat(2));
    client.session.handle_closed(client.now);
    assert_eq!(std::iter::from_fn(|| client.session.poll_event()).count(), 2);
    assert_eq!(client.closed(), Some((Close::Graceful, CloseReason::PeerClosed)));
}

#[test]
fn a_server_that_goes_for_good_asks_for_the_longest_delay() {
    let mut server = End::established(Role::Server);
    server.session.retry_delay(server.now, Rcode::NOERROR, Duration::MAX).unwrap();
    assert_eq!(server.sent()[0].wire, dso(0, &[retry_delay(u32::MAX)]));
}

#[test]
fn the_first_reason_stands_and_the_end_is_told_once() {
    let mut client = End::established(Role::Client);
    client.session.close(client.now);
    client.session.abort(CloseReason::Backlog);
    client.session.close(client.now);
    assert_eq!(client.closed(), Some((Close::Abort, CloseReason::Local)));
    client.session.close(client.now);
    client.session.abort(CloseReason::Backlog);
    assert_eq!(client.closed(), None);
}

#[test]
fn bytes_that_come_after_the_end_are_not_read() {
    let (mut client, tick) = (End::established(Role::Client), framed(&dso(0, &[tlv(0xF803)])));
    client.session.handle_input(client.now, &tick);
    client.session.handle_closed(client.now);
    client.session.handle_input(client.now, &tick);
    assert_eq!(std::iter::from_fn(|| client.session.poll_event()).count(), 1);
}

#[test]
fn a_graceful_close_with_nothing_left_to_send_stays_graceful_however_late_the_host() {
    let mut client = End::established(Role::Client);
    client.session.close(client.now);
    client.wait(HOUR);
    assert_eq!(client.closed(), Some((Close::Graceful, CloseReason::Local)));
}

#[test]
fn a_retry_delay_cannot_have_a_code_that_the_header_has_no_room_for() {
    let mut server = End::established(Role::Server);
    assert_eq!(server.session.retry_delay(server.now, Rcode::BADVERS, SECOND), Err(UsageError::BadMessage));
    assert_eq!(server.sent(), []);
}
