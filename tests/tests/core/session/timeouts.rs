//! The inactivity timeout and the keepalive interval (RFC 8490 sections 6.2 to 6.5).

use super::*;

#[test]
fn an_idle_client_closes_gracefully_at_the_inactivity_timeout() {
    let mut client = End::client(20_000, INFINITE);
    client.wait(5 * SECOND);
    client.hear(&dso(0, &[timers(20_000, INFINITE)]));
    client.closes_after(15 * SECOND, Close::Graceful, CloseReason::Inactive);
}

#[test]
fn a_shorter_inactivity_timeout_counts_from_the_last_activity() {
    let mut client = End::client(60_000, INFINITE);
    client.wait(30 * SECOND);
    client.hear(&dso(0, &[timers(10_000, INFINITE)]));
    client.wait(Duration::ZERO);
    assert_eq!((client.sent(), client.closed()), (vec![], Some((Close::Graceful, CloseReason::Inactive))));
}

#[test]
fn operations_in_progress_hold_the_inactivity_timer_off() {
    let mut client = End::client(0, INFINITE);
    client.session.send_dns(client.now, &query(false)).unwrap();
    client.wait(HOUR);
    let id = client.follow();
    assert!(matches!(client.hear(&answer()), Some(Event::Dns(_))));
    client.wait(HOUR);
    assert_eq!((client.closed(), client.session.deadline()), (None, None));
    client.session.finish(client.now, id);
    assert_eq!(client.session.deadline(), Some(client.now));
}

#[test]
fn an_idle_server_aborts_at_twice_the_timeout_or_five_seconds() {
    for (timeout, limit) in [(0, 5), (2, 5), (15, 30)] {
        let mut server = End::server(timeout * SECOND, HOUR);
        server.wait(SECOND);
        server.hear(&dso(2, &[timers(0, 0)]));
        server.closes_after((limit - 1) * SECOND, Close::Abort, CloseReason::Inactive);
    }
}

#[test]
fn a_query_holds_the_servers_inactivity_timer_until_it_is_answered() {
    let mut server = End::server(SECOND, HOUR);
    server.hear(&query(false));
    server.wait(100 * SECOND);
    server.session.send_dns(server.now, &answer()).unwrap();
    server.closes_after(5 * SECOND, Close::Abort, CloseReason::Inactive);
}

#[test]
fn a_server_that_cuts_the_inactivity_timeout_gives_a_grace_period() {
    for (timeout, grace) in [(4, 5), (40, 10)] {
        let mut server = End::server(HOUR, HOUR);
        server.wait(100 * SECOND);
        server.session.set_timeouts(server.now, Keepalive::new(timeout * SECOND, HOUR)).unwrap();
        assert_eq!(server.sent()[0].wire, dso(0, &[timers(timeout * 1000, 3_600_000)]));
        server.closes_after(grace * SECOND, Close::Abort, CloseReason::Inactive);
    }
}

#[test]
fn a_connection_with_no_session_is_closed_gracefully_when_idle() {
    End::new(Role::Server, config()).closes_after(30 * SECOND, Close::Graceful, CloseReason::Inactive);
}

#[test]
fn a_client_sends_a_keepalive_when_nothing_else_has_passed() {
    let mut client = End::client(INFINITE, 20_000);
    client.wait(15 * SECOND);
    client.hear(&dso(0, &[tlv(0xF803)]));
    client.wait(20 * SECOND - MS);
    assert_eq!(client.sent(), []);
    client.wait(MS);
    let keepalive = client.sent().remove(0);
    assert_eq!(keepalive.types(), [KEEPALIVE]);
    assert_eq!(client.hear(&response(keepalive.id, Rcode::NOERROR, &[timers(INFINITE, 30_000)])), None);
    assert_eq!(client.session.deadline(), Some(client.now + 30 * SECOND));
}

#[test]
fn an_unanswered_keepalive_and_ten_silent_seconds_end_the_session() {
    let mut client = End::client(INFINITE, 20_000);
    client.wait(20 * SECOND);
    client.wait(9 * SECOND);
    client.session.handle_input(client.now, &[0]);
    client.closes_after(10 * SECOND, Close::Abort, CloseReason::Unanswered);
}

#[test]
fn a_server_aborts_a_client_that_is_silent_for_twice_the_interval() {
    End::server(Duration::MAX, 60 * SECOND).closes_after(120 * SECOND, Close::Abort, CloseReason::Silent);
    assert_eq!(End::server(Duration::MAX, Duration::MAX).session.deadline(), None);
}

#[test]
fn a_keepalive_response_without_timers_keeps_the_defaults() {
    let mut client = End::new(Role::Client, config());
    client.session.keepalive(client.now).unwrap();
    client.hear(&response(1, Rcode::NOERROR, &[]));
    assert_eq!(client.session.state(), State::Established);
    assert_eq!(client.session.timeouts(), Keepalive::new(15 * SECOND, 15 * SECOND));
}

#[test]
fn an_unfinished_message_is_aborted_however_it_trickles() {
    let mut server = End::server(Duration::MAX, HOUR);
    server.session.handle_input(server.now, &[1, 0]);
    server.wait(20 * SECOND);
    server.session.handle_input(server.now, &[0]);
    server.closes_after(10 * SECOND, Close::Abort, CloseReason::UnfinishedMessage);
}

#[test]
fn an_interval_of_just_ten_seconds_is_accepted() {
    let mut client = End::client(INFINITE, 10_000);
    assert_eq!((client.closed(), client.session.deadline()), (None, Some(client.now + 10 * SECOND)));
}

#[test]
fn a_keepalive_behind_the_opening_request_is_still_awaited_and_no_bytes_are_no_answer() {
    let mut client = End::new(Role::Client, config());
    client.session.request(client.now, &Follow(0)).unwrap();
    client.session.keepalive(client.now).unwrap();
    client.hear(&response(1, Rcode::NOERROR, &[]));
    client.wait(4 * SECOND);
    client.session.handle_input(client.now, &[]);
    client.closes_after(6 * SECOND, Close::Abort, CloseReason::Unanswered);
}

#[test]
fn a_client_with_no_session_sends_no_keepalive_and_closes_when_idle() {
    let mut client = End::new(Role::Client, config());
    client.session.send_dns(client.now, &query(false)).unwrap();
    client.wait(HOUR);
    assert_eq!((client.sent(), client.closed()), (vec![], None));
    client.hear(&answer());
    client.closes_after(15 * SECOND, Close::Graceful, CloseReason::Inactive);
}
