//! Response rate limiting.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use dso_core::server::{Config, Limit};
use dso_core::wire::{Flags, Message};
use dso_core::{Bytes, Peer, Transport};
use dso_tests::llq::{Llq, REFRESH, SETUP, option};
use dso_tests::rig::Rig;
use dso_tests::wire::question;
use dso_tests::{HOUR, MS};

fn limited(rate: u32) -> Rig {
    let mut config = Config::default();
    config.limits.udp_rate = rate;
    Rig::with(config, &["www A 192.0.2.1"])
}

fn query() -> Vec<u8> {
    Message::query(1, question("www A")).encode().unwrap()
}

fn post(rig: &mut Rig, from: &str, wire: &[u8]) -> Option<Bytes> {
    let peer = Peer::new((from.parse::<IpAddr>().unwrap(), 1).into(), Transport::Udp);
    rig.server.handle_datagram(rig.now, peer, SocketAddr::from(([192, 0, 2, 53], 53)), wire);
    rig.serve();
    rig.server.poll_datagram().map(|datagram| datagram.bytes)
}

/// How many of `count` queries get their records.
fn answered(rig: &mut Rig, from: &str, count: usize) -> usize {
    let responses = (0..count).filter_map(|_| post(rig, from, &query()));
    responses.filter(|response| !Message::decode(response).unwrap().answers.is_empty()).count()
}

#[test]
fn a_network_gets_a_seconds_worth_at_once_and_then_its_rate() {
    let mut rig = Rig::new(&["www A 192.0.2.1"]);
    assert_eq!(answered(&mut rig, "198.51.100.1", 1003), 1000);
    assert_eq!(rig.limits, [Limit::UdpRate; 3]);

    let mut rig = limited(10);
    assert_eq!(answered(&mut rig, "198.51.100.1", 50), 10);
    rig.wait(99 * MS);
    assert_eq!(answered(&mut rig, "198.51.100.1", 50), 0);
    rig.wait(MS);
    assert_eq!(answered(&mut rig, "198.51.100.1", 50), 1);
    rig.wait(HOUR);
    assert_eq!(answered(&mut rig, "198.51.100.1", 50), 10);
}

#[test]
fn a_network_is_a_24_or_a_56_and_loopback_has_no_limit() {
    let mut rig = limited(2);
    for (from, expected) in [
        ("198.51.100.1", 2),
        ("198.51.100.255", 0),
        ("::ffff:198.51.100.9", 0),
        ("198.51.101.1", 2),
        ("2001:db8::1", 2),
        ("2001:db8:0:ff::1", 0),
        ("2001:db8:0:100::1", 2),
        ("127.0.0.9", 5),
        ("::1", 5),
        ("::ffff:127.0.0.1", 5),
    ] {
        assert_eq!(answered(&mut rig, from, 5), expected, "{from}");
    }
    assert_eq!(answered(&mut limited(0), "198.51.100.1", 2000), 2000);
}

#[test]
fn half_of_the_excess_is_sent_to_tcp_in_no_more_bytes_and_none_reaches_the_source() {
    let mut rig = limited(1);
    assert_eq!(answered(&mut rig, "198.51.100.1", 1), 1);
    rig.late = true;
    let slipped: Vec<_> = (0..1000).filter_map(|_| post(&mut rig, "198.51.100.1", &query())).collect();
    assert!((450..550).contains(&slipped.len()) && rig.events.is_empty(), "{}", slipped.len());
    let response = Message::decode(&slipped[0]).unwrap();
    assert!(slipped[0].len() <= query().len() && response.header.flags.contains(Flags::QR | Flags::TC));
    assert_eq!((response.header.id, response.questions), (1, vec![question("www A")]));
    assert!((0..20).all(|_| post(&mut rig, "198.51.100.1", &slipped[0]).is_none()));

    rig.late = false;
    let connection = rig.connect();
    rig.send(connection, &query());
    assert_eq!(Message::decode(&rig.receive(connection)[0]).unwrap().answers.len(), 1);
}

#[test]
fn a_flood_of_other_sources_neither_frees_a_victim_nor_shuts_a_stranger_out() {
    let mut rig = limited(20);
    assert_eq!(answered(&mut rig, "198.51.100.1", 30), 20);
    for network in 0..40_000 {
        post(&mut rig, &Ipv4Addr::from_bits((10 << 24) + (network << 8)).to_string(), &query());
    }
    assert_eq!(["198.51.100.1", "203.0.113.1"].map(|from| answered(&mut rig, from, 1)), [0, 1]);
}

#[test]
fn an_llq_goes_on_while_its_network_is_limited_and_only_setups_wait() {
    let (mut rig, client) = (limited(1), "198.51.100.1");
    let ask = |rig: &mut Rig, asked, option| {
        post(rig, client, &Llq::request(1, &[(asked, option)]).wire()).map(|reply| Llq::read(&reply).options[0])
    };
    let challenge = ask(&mut rig, "www A", option(SETUP, 0, 600)).unwrap();
    assert_eq!(answered(&mut rig, client, 10), 0);
    assert_eq!(ask(&mut rig, "www A", challenge), Some(challenge));
    for host in 2..20 {
        let change = format!("+www A 192.0.2.{host}");
        rig.change(&[&change]);
        let event = Llq::read(&rig.server.poll_datagram().unwrap().bytes);
        assert_eq!(event.changes(), [change]);
        post(&mut rig, client, &Llq { answers: Vec::new(), ..event }.wire());
    }
    let refresh = option(REFRESH, challenge.id, 600);
    assert_eq!(ask(&mut rig, "www A", refresh), Some(refresh));
    assert_eq!(ask(&mut rig, "www A", option(REFRESH, challenge.id ^ 1, 600)), None);
    assert!((0..20).all(|_| ask(&mut rig, "other A", option(SETUP, 0, 600)).is_none()));
}
