//! The server's side of RFC 8764.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use dso_core::server::{Config, Limit};
use dso_core::{Change, Class, Peer, Rcode, Record, Refusal, Transport, Type};
use dso_tests::llq::*;
use dso_tests::rig::Rig;
use dso_tests::wire::{hex, name, question, rr};
use dso_tests::{HOUR, MS, SECOND};

const WWW: &str = "www A 192.0.2.1";

/// A server, and the datagrams of its clients, each of which is a number.
struct Desk {
    rig: Rig,
}

fn client(number: u8) -> SocketAddr {
    SocketAddr::from(([198, 51, 100, number], 1))
}

fn setup(id: u16, asked: &str) -> Llq {
    Llq::request(id, &[(asked, option(SETUP, 0, 3600))])
}

fn echo(challenge: &Llq) -> Llq {
    Llq { id: challenge.id + 1, is_response: false, ..challenge.clone() }
}

fn printers(count: usize) -> impl Iterator<Item = Record> {
    (0..count).map(|number| rr(&format!("p PTR printer-number-{number:04}.p.example.com")))
}

impl Desk {
    fn new(records: &[&str]) -> Self {
        Self { rig: Rig::new(records) }
    }

    fn with(configure: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::default();
        configure(&mut config);
        Self { rig: Rig::with(config, &[WWW]) }
    }

    fn post(&mut self, from: SocketAddr, wire: &[u8]) -> Vec<Llq> {
        let local = SocketAddr::from(([192, 0, 2, 53], 5352));
        self.rig.server.handle_datagram(self.rig.now, Peer::new(from, Transport::Udp), local, wire);
        self.rig.serve();
        let sent: Vec<_> = std::iter::from_fn(|| self.rig.server.poll_datagram()).collect();
        assert!(sent.iter().all(|datagram| (datagram.local, datagram.remote) == (local, from)));
        sent.iter().map(|datagram| Llq::read(&datagram.bytes)).collect()
    }

    fn ask(&mut self, number: u8, request: &Llq) -> Llq {
        let [reply] = self.post(client(number), &request.wire()).try_into().unwrap();
        assert!(reply.is_response && reply.id == request.id);
        reply
    }

    fn sent(&mut self) -> Vec<Llq> {
        std::iter::from_fn(|| self.rig.server.poll_datagram()).map(|datagram| Llq::read(&datagram.bytes)).collect()
    }

    /// Returns the LLQ's ID.
    fn establish(&mut self, number: u8, asked: &str) -> u64 {
        let challenge = self.ask(number, &setup(1, asked));
        let ack = self.ask(number, &echo(&challenge));
        assert_eq!(ack.options[0].error, 0);
        ack.options[0].id
    }

    fn refresh(&mut self, number: u8, id: u64, lease: u32) -> LlqOption {
        let reply = self.ask(number, &Llq::request(9, &[("www A", option(REFRESH, id, lease))]));
        assert_eq!((reply.rcode, &reply.answers[..], reply.options[0].id), (Rcode::NOERROR, &[][..], id));
        reply.options[0]
    }

    fn acknowledge(&mut self, number: u8, event: &Llq) -> Vec<Llq> {
        self.post(client(number), &Llq { answers: Vec::new(), ..event.clone() }.wire())
    }

    /// Acknowledges the last of these and each event that follows, and returns them all.
    fn drain(&mut self, number: u8, mut messages: Vec<Llq>) -> Vec<Llq> {
        while let [next] = &self.acknowledge(number, messages.last().unwrap())[..] {
            messages.push(next.clone());
        }
        messages
    }
}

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
fn push_and_llq_share_one_watch_and_see_the_same_changes() {
    let mut desk = Desk::new(&[WWW]);
    let (subscriber, id) = (desk.rig.subscriber(&["www A"]), desk.establish(1, "www A"));
    desk.rig.change(&["-www A 192.0.2.1", "+www CNAME a.", "+www TXT x"]);
    let [event] = desk.sent().try_into().unwrap();
    assert_eq!((&event.questions[..], &event.options[..]), (&[question("www A")][..], &[option(EVENT, id, 0)][..]));
    assert_eq!([event.changes().join(", ")], ["+www CNAME a., -www A 192.0.2.1"]);
    assert_eq!((desk.rig.read(subscriber), desk.rig.watched.len()), (vec![event.changes().join(", ")], 1));
    desk.rig.server.handle_closed(desk.rig.now, subscriber);
    assert_eq!(desk.rig.server.watches(), 1);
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
fn one_event_is_in_flight_and_only_its_own_acknowledgment_frees_the_next() {
    let mut desk = Desk::new(&[]);
    desk.establish(1, "www A");
    desk.rig.change(&["+www A 192.0.2.1"]);
    desk.rig.change(&["-www A 192.0.2.1"]);
    let [add] = desk.sent().try_into().unwrap();
    assert_eq!(desk.acknowledge(1, &Llq { id: add.id ^ 1, ..add.clone() }), []);
    assert_eq!(desk.acknowledge(2, &add), []);
    let [remove] = desk.acknowledge(1, &Llq { questions: vec![], ..add.clone() }).try_into().unwrap();
    assert_eq!([add.changes(), remove.changes()].concat(), ["+www A 192.0.2.1", "-www A 192.0.2.1"]);
    assert_eq!((add.id != remove.id, desk.acknowledge(1, &remove)), (true, vec![]));
    desk.rig.wait(100 * SECOND);
    assert_eq!((desk.sent(), desk.rig.server.llqs()), (vec![], 1));
}

#[test]
fn an_event_is_sent_at_0_2_and_6_seconds_and_the_llq_dropped_at_14() {
    let mut desk = Desk::new(&[]);
    desk.establish(1, "www A");
    desk.rig.change(&["+www A 192.0.2.1"]);
    let first = desk.sent();
    for (seconds, then) in [(2, &first[..]), (4, &first), (8, &[])] {
        desk.rig.wait(seconds * SECOND - MS);
        assert_eq!((desk.sent(), desk.rig.server.llqs()), (vec![], 1));
        desk.rig.wait(MS);
        assert_eq!(desk.sent(), then);
    }
    assert_eq!((desk.rig.server.llqs(), desk.rig.watched.len(), desk.rig.server.deadline()), (0, 0, None));
}

#[test]
fn what_does_not_fit_follows_in_events_within_the_size_offered() {
    for (offered, limit) in [(0, 1232), (100, 512), (800, 800), (4096, 1232)] {
        let mut desk = Desk::new(&[]);
        desk.rig.apply(Change::new().adding(printers(200)));
        let challenge = desk.ask(1, &Llq { payload_size: offered, ..setup(1, "p PTR") });
        let first = desk.post(client(1), &Llq { payload_size: offered, ..echo(&challenge) }.wire());
        let messages = desk.drain(1, first);
        assert!(messages.iter().flat_map(|message| message.answers.clone()).eq(printers(200)));
        assert_eq!(messages[0].answers.len(), (limit - 12 - 19 - 33) / 34);

        desk.rig.apply(Change::new().removing(printers(200)));
        let first = desk.sent();
        assert!(desk.drain(1, first).iter().flat_map(Llq::changes).filter(|line| line.starts_with('-')).count() == 200);
    }
}

#[test]
fn changes_during_a_long_first_set_leave_the_client_with_the_servers_set() {
    let mut desk = Desk::new(&[]);
    desk.rig.apply(Change::new().adding(printers(200)));
    let challenge = desk.ask(1, &setup(1, "p PTR"));
    let first = desk.post(client(1), &echo(&challenge).wire());
    desk.rig.apply(
        Change::new()
            .removing(printers(200).step_by(3))
            .adding([rr("p PTR a."), rr("p PTR zzzzzzzzzzzzzzzzzzzzzzzz.")]),
    );
    let mut held = dso_core::RecordSet::new();
    for record in desk.drain(1, first).into_iter().flat_map(|message| message.answers) {
        if record.ttl() == u32::MAX { _ = held.remove(&record) } else { _ = held.insert(record) }
    }
    assert_eq!(held, desk.rig.records);
}

#[test]
fn a_record_that_cannot_fit_ends_the_llq_and_is_never_left_out() {
    let large = |size| Change::new().adding([Record::new(name("www"), Type::NULL, 60, vec![0; size]).unwrap()]);
    let mut desk = Desk::new(&[]);
    let (subscriber, id) = (desk.rig.subscriber(&["www NULL"]), desk.establish(1, "www NULL"));
    desk.rig.apply(large(1154));
    let event = desk.sent().remove(0);
    desk.acknowledge(1, &event);
    desk.rig.apply(large(1155));
    assert_eq!((desk.sent(), desk.refresh(1, id, 60).error), (vec![], NO_SUCH_LLQ));
    assert_eq!(desk.ask(1, &setup(2, "www NULL")).options, [failure(UNKNOWN_ERR, 0)]);
    assert_eq!((desk.rig.receive(subscriber).len(), &desk.rig.limits[..]), (2, &[Limit::RecordSize; 2][..]));
}

#[test]
fn leases_are_bounded_renewed_cancelled_and_run_out() {
    let mut desk = Desk::with(|config| (config.min_lease, config.max_lease) = (100 * SECOND, 200 * SECOND));
    let (id, cancelled) = (desk.establish(1, "www A"), desk.establish(2, "www A"));
    assert_eq!(desk.refresh(2, cancelled, 0), option(REFRESH, cancelled, 0));
    assert_eq!(desk.refresh(2, cancelled, 60), LlqOption { error: NO_SUCH_LLQ, ..option(REFRESH, cancelled, 0) });
    for (asked, granted) in [(1, 100), (u32::MAX, 200), (150, 150)] {
        desk.rig.wait(99 * SECOND);
        assert_eq!(desk.refresh(1, id, asked), option(REFRESH, id, granted));
    }
    desk.rig.wait(150 * SECOND - MS);
    assert_eq!(desk.rig.server.llqs(), 1);
    desk.rig.now += MS;
    desk.rig.change(&["-www A 192.0.2.1"]);
    assert_eq!((desk.sent(), desk.refresh(1, id, 60).error), (vec![], NO_SUCH_LLQ), "also before the timer has fired");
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

#[test]
fn an_llq_that_falls_behind_is_dropped() {
    let mut desk = Desk::with(|config| config.limits.backlog_per_llq = 1000);
    let id = desk.establish(1, "p PTR");
    printers(30).for_each(|record| desk.rig.apply(Change::new().adding([record])));
    assert_eq!((desk.refresh(1, id, 60).error, &desk.rig.limits[..]), (NO_SUCH_LLQ, &[Limit::BacklogPerLlq][..]));
}

#[test]
fn a_source_that_ends_the_watch_and_a_shutdown_drop_the_llqs() {
    let mut desk = Desk::new(&[]);
    let (ended, _) = (desk.establish(1, "a A"), desk.establish(1, "b A"));
    desk.rig.server.end(desk.rig.now, &question("a A"), Refusal::Unavailable);
    assert_eq!(desk.refresh(1, ended, 60).error, NO_SUCH_LLQ);
    desk.rig.server.shut_down(desk.rig.now);
    assert_eq!((desk.post(client(1), &setup(1, "c A").wire()), desk.rig.server.llqs()), (vec![], 0));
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
