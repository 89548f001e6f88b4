//! What the server does at each of its limits.

use dso_core::server::{Config, Event, Limit, Limits};
use dso_core::session::{Close, CloseReason};
use dso_core::wire::{Header, Message, Opcode};
use dso_core::{Change, Peer, Rcode, Record, Transport, Type};
use dso_tests::llq::{Llq, SERV_FULL, SETUP, option};
use dso_tests::rig::Rig;
use dso_tests::wire::*;
use dso_tests::{MS, SECOND};

fn limited(set: impl FnOnce(&mut Limits)) -> Rig {
    let mut config = Config::default();
    set(&mut config.limits);
    Rig::with(config, &[])
}

fn from(address: &str) -> Peer {
    Peer::new((address.parse::<std::net::IpAddr>().unwrap(), 1).into(), Transport::Tls)
}

/// A change that adds about a kilobyte.
fn kilobyte(owner: &str, number: u16) -> Change {
    Change::new().adding([Record::new(name(owner), Type::NULL, 60, number.to_be_bytes().repeat(500)).unwrap()])
}

#[test]
fn connections_are_limited_in_all_and_for_each_address_or_ipv6_network() {
    let mut rig = limited(|limits| (limits.connections, limits.connections_per_address) = (3, 1));
    let first = rig.connect_as(from("2001:db8::1")).unwrap();
    rig.connect_as(from("192.0.2.1")).unwrap();
    for same in ["2001:db8::ffff:2", "::ffff:192.0.2.1"] {
        assert_eq!(rig.connect_as(from(same)), Err(Limit::ConnectionsPerAddress));
    }
    rig.connect_as(from("2001:db8:0:1::1")).unwrap();
    assert_eq!(rig.connect_as(from("192.0.2.2")), Err(Limit::Connections));
    assert_eq!(rig.limits, [Limit::ConnectionsPerAddress, Limit::ConnectionsPerAddress, Limit::Connections]);

    rig.server.handle_closed(rig.now, first);
    let successor = rig.connect_as(from("2001:db8::2")).unwrap();
    assert!(successor != first && successor.index() == first.index());
}

#[test]
fn subscriptions_are_limited_on_a_connection_for_an_address_and_in_all() {
    let mut rig = limited(|limits| {
        (limits.subscriptions_per_connection, limits.subscriptions_per_address, limits.subscriptions) = (2, 3, 4);
    });
    let clients = ["192.0.2.1", "192.0.2.1", "192.0.2.2"].map(|address| rig.connect_as(from(address)).unwrap());
    for (client, granted) in clients.into_iter().zip([2, 1, 1]) {
        (0..=granted).for_each(|id| rig.send(client, &subscribe(id + 1, &format!("n{id} A"))));
        let refusal = rig.receive_dso(client).remove(granted.into());
        assert!(refusal.rcode == Rcode::SERVFAIL && (60_001..=90_000).contains(&refusal.delay()));
    }
    assert_eq!(rig.limits, [Limit::SubscriptionsPerConnection, Limit::SubscriptionsPerAddress, Limit::Subscriptions]);
    rig.send(clients[0], &unsubscribe(1));
    rig.send(clients[2], &subscribe(9, "more A"));
    assert_eq!(rig.read(clients[2]), ["9 NOERROR"]);
}

#[test]
fn a_subscriber_that_falls_behind_is_aborted_and_one_that_reads_misses_nothing() {
    let mut rig = limited(|limits| limits.backlog_per_connection = 10_000);
    let (slow, quick) = (rig.subscriber(&["www NULL"]), rig.subscriber(&["www NULL"]));
    for number in 0..20 {
        rig.apply(kilobyte("www", number));
        assert_eq!(rig.receive(quick).len(), 1);
        assert!(rig.server.backlog() <= 11_100);
    }
    assert_eq!(rig.closed(slow).map(|closed| (closed.how, closed.reason)), Some((Close::Abort, CloseReason::Backlog)));
    assert_eq!((&rig.limits[..], rig.server.backlog()), (&[Limit::BacklogPerConnection][..], 0));
}

#[test]
fn a_large_first_set_is_shared_and_is_no_backlog() {
    let mut rig = limited(|limits| (limits.backlog_per_connection, limits.backlog) = (10_000, 150_000));
    (0..100).for_each(|number| rig.apply(kilobyte("www", number)));
    let clients = [(); 5].map(|()| rig.connect());
    clients.iter().for_each(|&client| rig.send(client, &subscribe(1, "www NULL")));
    (100..103).for_each(|number| rig.apply(kilobyte("www", number)));
    for client in clients {
        assert_eq!(rig.receive_dso(client)[1..].iter().flat_map(Dso::notifications).count(), 103);
    }
}

#[test]
fn a_large_change_is_handed_out_in_pieces_and_its_rest_counts_towards_the_total_alone() {
    let mut rig = limited(|limits| limits.backlog_per_connection = 10_000);
    let client = rig.subscriber(&["www NULL"]);
    rig.apply(Change::new().adding((0..200).flat_map(|number| kilobyte("www", number).added)));
    assert_eq!(rig.server.poll_transmit(client).unwrap().len(), 65_537);
    assert!(rig.server.backlog() > 130_000);
    rig.apply(kilobyte("www", 200));
    assert_eq!(rig.closed(client), None);
    (201..220).for_each(|number| rig.apply(kilobyte("www", number)));
    assert_eq!(rig.closed(client).map(|closed| closed.reason), Some(CloseReason::Backlog));
}

#[test]
fn the_source_is_spared_what_no_one_waits_for_but_not_an_update() {
    let mut rig = Rig::new(&[]);
    let client = rig.connect();
    let query = Message::query(2, question("www A")).encode().unwrap();
    let update = Message::new(Header::new(3, Opcode::UPDATE)).encode().unwrap();
    for message in [&subscribe(1, "www A"), &query, &update] {
        rig.server.handle_input(rig.now, client, &framed(message));
    }
    rig.server.handle_closed(rig.now, client);
    let events: Vec<_> = std::iter::from_fn(|| rig.server.poll_event()).collect();
    assert!(matches!(&events[..], [Event::Request(request)] if *request.message() == update), "{events:?}");
}

#[test]
fn the_size_of_a_udp_answer_can_be_lowered_to_512_and_not_raised() {
    for (setting, fitting) in [(0, 29), (600, 34), (usize::MAX, 74)] {
        let mut rig = limited(|limits| limits.udp_answer = setting);
        let (query, peer) = (Message::query(1, question("www A")).encode().unwrap(), from("192.0.2.1"));
        rig.server.handle_datagram(rig.now, peer, peer.address, &query);
        let Some(Event::Request(request)) = rig.server.poll_event() else { panic!("no request") };
        let answers = |count: u8| {
            let response = request.answer_response((0..count).map(|it| rr(&format!("www A 192.0.2.{it}"))), None);
            Message::decode(&response).unwrap().answers.len()
        };
        assert_eq!([fitting, fitting + 1].map(answers), [fitting.into(), 0]);
    }
}

#[test]
fn over_the_total_those_most_behind_go_first() {
    let mut rig = limited(|limits| limits.backlog = 20_000);
    let (far, near) = (rig.subscriber(&["busy NULL"]), rig.subscriber(&["calm NULL"]));
    (0..3).for_each(|number| rig.apply(kilobyte("calm", number)));
    (0..20).for_each(|number| rig.apply(kilobyte("busy", number)));
    assert_eq!(rig.closed(far).map(|closed| closed.reason), Some(CloseReason::Shed));
    assert_eq!((rig.receive(near).len(), &rig.limits[..]), (3, &[Limit::Backlog][..]));
}

#[test]
fn outdated_first_sets_that_no_one_reads_count_towards_the_total() {
    let mut rig = limited(|limits| limits.backlog = 500_000);
    (0..100).for_each(|number| rig.apply(kilobyte("www", number)));
    let hoarder = rig.connect();
    for _ in 0..10 {
        rig.send(hoarder, &subscribe(1, "www NULL"));
        rig.send(hoarder, &unsubscribe(1));
    }
    assert_eq!(rig.closed(hoarder).map(|closed| closed.reason), Some(CloseReason::Shed));
}

#[test]
fn a_handshake_has_ten_seconds_and_a_message_thirty() {
    let mut rig = Rig::new(&[]);
    let (shy, shaken, halting) = (rig.connect(), rig.connect(), rig.subscriber(&["www A"]));
    rig.server.handle_handshake(rig.now, shaken, Default::default());
    rig.server.handle_input(rig.now, halting, &[0]);
    for (connection, wait, limit) in [(shy, 10, Limit::HandshakeTimeout), (halting, 20, Limit::MessageTimeout)] {
        rig.wait(wait * SECOND - MS);
        assert_eq!((rig.closed(connection), rig.closed(shaken)), (None, None));
        rig.wait(MS);
        assert_eq!(
            (rig.closed(connection).map(|closed| closed.how), rig.limits.pop()),
            (Some(Close::Abort), Some(limit))
        );
    }
}

#[test]
fn requests_that_wait_for_the_source_are_limited() {
    let mut rig = limited(|limits| limits.requests_per_connection = 2);
    rig.late = true;
    let client = rig.connect();
    (1..=3).for_each(|id| rig.send(client, &Message::query(id, question("www A")).encode().unwrap()));
    let headers: Vec<_> = rig.receive(client).iter().map(|wire| Message::decode(wire).unwrap().header).collect();
    assert_eq!((headers.len(), headers[0].id, headers[0].rcode), (1, 3, Rcode::SERVFAIL));
    assert_eq!((rig.events.len(), &rig.limits[..]), (2, &[Limit::RequestsPerConnection][..]));
}

#[test]
fn events_that_the_host_never_takes_do_not_pile_up() {
    let mut rig = Rig::new(&[]);
    let (query, peer) = (Message::query(1, question("www A")).encode().unwrap(), from("192.0.2.1"));
    let setup = Llq::request(1, &[("www A", option(SETUP, 0, 60))]);
    rig.server.handle_datagram(rig.now, peer, peer.address, &setup.wire());
    rig.serve();
    let echo = Llq { is_response: false, ..Llq::read(&rig.server.poll_datagram().unwrap().bytes) };

    (0..80_000).for_each(|_| rig.server.handle_datagram(rig.now, peer, peer.address, &query));
    assert_eq!(std::iter::from_fn(|| rig.server.poll_datagram()).count(), 4096);
    rig.server.handle_datagram(rig.now, peer, peer.address, &echo.wire());
    assert_eq!(Llq::read(&rig.server.poll_datagram().unwrap().bytes).options[0].error, SERV_FULL);
    assert_eq!(std::iter::from_fn(|| rig.server.poll_event()).count(), 65_536);
}

#[test]
fn shedding_goes_on_when_a_first_set_has_freed_nothing() {
    let mut rig = limited(|limits| limits.backlog = 1000);
    let blob = |owner, size| Record::new(name(owner), Type::NULL, 60, vec![0; size]).unwrap();
    rig.apply(Change::new().adding([blob("large", 9000)]));
    let (newcomer, behind) = (rig.connect(), rig.subscriber(&["www NULL"]));
    rig.send(newcomer, &subscribe(1, "large NULL"));
    rig.apply(Change::new().adding([blob("www", 2000)]));
    rig.apply(Change::new());
    assert_eq!(rig.server.backlog(), 0);
    assert_eq!(rig.closed(behind).map(|closed| closed.reason), Some(CloseReason::Shed));
}
