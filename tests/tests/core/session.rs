//! RFC 8490, in both roles, with operations of the test's own.

use std::sync::Arc;
use std::time::Duration;

use dso_core::session::{
    Body, Close, CloseReason, Config, Event, Keepalive, Kind, MessageId, Operation, RetryDelay, Role, Session, State,
    Tlv, TlvType, UsageError, Violation,
};
use dso_core::wire::{EdnsOption, Message, Reader, WireError, Writer};
use dso_core::{Rcode, Time, Transport};
use dso_tests::wire::*;
use dso_tests::{HOUR, MS, SECOND};

macro_rules! operation {
    ($name:ident, $number:literal, $kind:ident, $sender:expr) => {
        #[derive(Debug, PartialEq)]
        struct $name(u32);

        impl Tlv for $name {
            const TYPE: TlvType = TlvType($number);

            fn encode(&self, writer: &mut Writer) {
                writer.u32(self.0);
            }

            fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError> {
                reader.u32().map(Self)
            }
        }

        impl Operation for $name {
            const KIND: Kind = Kind::$kind;
            const SENDER: Option<Role> = $sender;
        }
    };
}

operation!(Echo, 0xF801, Request, None);
operation!(Follow, 0xF802, LongLived, Some(Role::Client));
operation!(Tick, 0xF803, Unidirectional, Some(Role::Server));

const UNKNOWN: u16 = 0xF8FF;
const INFINITE: u32 = u32::MAX;

/// One end, whose peer the test plays.
struct End {
    session: Session,
    now: Time,
}

fn config() -> Config {
    Config::default().with::<Echo>().with::<Follow>().with::<Tick>()
}

fn tlv(tlv_type: u16) -> dso_tests::wire::Tlv {
    (tlv_type, vec![0; 4])
}

fn query(keepalive_option: bool) -> Vec<u8> {
    let mut query = Message::query(9, question("www A"));
    let option = EdnsOption { code: EdnsOption::TCP_KEEPALIVE, data: Default::default() };
    query.edns.as_mut().unwrap().options.extend(keepalive_option.then_some(option));
    query.encode().unwrap()
}

fn answer() -> Vec<u8> {
    Message::decode(&query(false)).unwrap().response(Rcode::NOERROR).encode().unwrap()
}

impl End {
    fn new(role: Role, config: Config) -> Self {
        Self { session: Session::new(Time::ZERO, role, Transport::Tls, Arc::new(config)), now: Time::ZERO }
    }

    /// An established client that was granted these timers.
    fn client(inactivity: u32, interval: u32) -> Self {
        let mut client = Self::new(Role::Client, config());
        client.session.keepalive(client.now).unwrap();
        client.sent();
        client.hear(&response(1, Rcode::NOERROR, &[timers(inactivity, interval)]));
        client
    }

    /// An established server that grants these timers.
    fn server(inactivity: Duration, interval: Duration) -> Self {
        let mut config = config();
        config.keepalive = Keepalive::new(inactivity, interval);
        let mut server = Self::new(Role::Server, config);
        server.hear(&dso(1, &[timers(0, 0)]));
        server.sent();
        server
    }

    fn established(role: Role) -> Self {
        if role == Role::Client { Self::client(15_000, 3_600_000) } else { Self::server(15 * SECOND, HOUR) }
    }

    fn hear(&mut self, message: &[u8]) -> Option<Event> {
        self.session.handle_input(self.now, &framed(message));
        self.session.poll_event()
    }

    fn sent(&mut self) -> Vec<Dso> {
        let stream = std::iter::from_fn(|| self.session.poll_transmit()).collect::<Vec<_>>().concat();
        unframed(&stream).iter().filter(|wire| wire[2] >> 3 & 0xF == 6).map(|wire| Dso::read(wire)).collect()
    }

    fn follow(&mut self) -> MessageId {
        let id = self.session.request(self.now, &Follow(0)).unwrap();
        self.sent();
        assert!(matches!(self.hear(&response(id.0, Rcode::NOERROR, &[])), Some(Event::Response(_))));
        id
    }

    fn wait(&mut self, duration: Duration) {
        self.now += duration;
        self.session.handle_timeout(self.now);
        assert!(self.session.deadline().is_none_or(|deadline| deadline > self.now));
    }

    fn closed(&mut self) -> Option<(Close, CloseReason)> {
        self.session.poll_close().map(|closed| (closed.how, closed.reason))
    }

    #[track_caller]
    fn closes_after(&mut self, duration: Duration, how: Close, reason: CloseReason) {
        assert_eq!(self.session.deadline(), Some(self.now + duration));
        self.wait(duration - MS);
        assert_eq!(self.closed(), None);
        self.wait(MS);
        assert_eq!(self.closed(), Some((how, reason)));
        assert_eq!((self.closed(), self.session.deadline()), (None, None));
    }
}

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
