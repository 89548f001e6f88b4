//! The pairing exchange, and what is remembered of it.

use std::time::Duration;

use dso_core::Time;
use dso_link::pairing::{Error, Exchange, Hash, Pairing, Pairings, Secret};

const START: Time = Time::ZERO;

fn secret(byte: u8) -> Secret {
    Secret::new(&[byte; 32])
}

fn sides() -> [Exchange; 2] {
    [
        Exchange::client(START, secret(7), Hash::Sha256, [1; 32]),
        Exchange::server(START, secret(7), Hash::Sha256, [2; 32]),
    ]
}

/// One byte at a time.
fn carry(from: &mut Exchange, to: &mut Exchange) -> Vec<u8> {
    let bytes = from.poll_transmit().unwrap_or_default();
    bytes.iter().for_each(|byte| to.handle_input(START, &[*byte]));
    bytes.into()
}

fn run([mut client, mut server]: [Exchange; 2]) -> [Exchange; 2] {
    carry(&mut client, &mut server);
    carry(&mut server, &mut client);
    carry(&mut client, &mut server);
    [client, server]
}

fn failure(side: &Exchange) -> Option<Error> {
    side.outcome()?.err()
}

#[test]
fn the_five_messages_have_their_types_and_lengths_and_a_pairing_needs_both_users() {
    let [mut client, mut server] = sides();
    assert_eq!((server.poll_transmit(), client.agree("early")), (None, Err(Error::NoCode)));
    let hash = carry(&mut client, &mut server);
    let randoms = [carry(&mut server, &mut client), carry(&mut client, &mut server)];
    assert_eq!((&hash[..3], hash.len()), (&[1, 4, 32][..], 35));
    assert_eq!(randoms.map(|message| (message[0], message.len())), [(2, 33), (3, 33)]);
    assert_eq!(client.code().unwrap(), server.code().unwrap());

    assert_eq!(client.agree(&"x".repeat(256)), Err(Error::LongName));
    client.agree("Zoë").unwrap();
    assert_eq!(carry(&mut client, &mut server), b"\x05\x04Zo\xc3\xab");
    assert_eq!((client.outcome(), server.outcome(), server.poll_transmit()), (None, None, None));
    server.agree("pc").unwrap();
    assert_eq!(carry(&mut server, &mut client), b"\x04\x02pc");
    client.handle_closed();
    assert_eq!(client.outcome(), Some(Ok(Pairing::new("pc", secret(7)))));
    assert_eq!((server.outcome(), server.deadline()), (Some(Ok(Pairing::new("Zoë", secret(7)))), None));
}

#[test]
fn a_broken_commitment_shows_no_code() {
    let [mut client, mut server] = sides();
    carry(&mut client, &mut server);
    server.handle_input(START, &[3; 33]);
    assert_eq!((failure(&server), server.code(), server.poll_transmit()), (Some(Error::Commitment), None, None));
}

#[test]
fn a_relay_that_only_passes_the_messages_on_breaks_the_commitment() {
    let [_, server] =
        run([sides().into_iter().next().unwrap(), Exchange::server(START, secret(8), Hash::Sha256, [2; 32])]);
    assert_eq!(failure(&server), Some(Error::Commitment));
}

#[test]
fn the_hash_must_be_that_of_the_connection() {
    for heading in [[5, 48], [4, 48], [4, 0], [2, 20]] {
        let [_, mut server] = sides();
        server.handle_input(START, &[&[1][..], &heading, &vec![0; heading[1].into()]].concat());
        assert_eq!(failure(&server), Some(Error::Hash));
    }
}

#[test]
fn every_message_out_of_order_ends_the_attempt() {
    let awaiting_random = || {
        let [mut client, mut server] = sides();
        carry(&mut client, &mut server);
        server
    };
    let named = || {
        let [_, mut server] = run(sides());
        server.handle_input(START, b"\x05\x00");
        server
    };
    for kind in 0..=6 {
        let ([client, server], [late_client, late_server]) = (sides(), run(sides()));
        let stages =
            [(server, 1), (client, 2), (awaiting_random(), 3), (late_client, 4), (late_server, 5), (named(), 99)];
        for (mut side, due) in stages {
            side.handle_input(START, &[kind]);
            assert_eq!(failure(&side), (kind != due).then_some(Error::OutOfOrder(kind)));
        }
    }
}

#[test]
fn a_peer_that_leaves_or_has_no_proper_name_is_not_told_ours() {
    for (input, error) in [(&b"\x05\x01a"[..], Error::Refused), (b"\x05\x01\xff", Error::PeerName)] {
        let [_, mut server] = run(sides());
        server.handle_input(START, input);
        server.handle_closed();
        server.agree("pc").unwrap();
        assert_eq!((failure(&server), server.poll_transmit()), (Some(error), None));
    }
}

#[test]
fn the_devices_have_ten_seconds_and_the_users_two_minutes() {
    for (sides, seconds) in [(sides(), 10), (run(sides()), 120)] {
        for mut side in sides {
            let end = START + Duration::from_secs(seconds);
            side.handle_timeout(START + Duration::from_millis(seconds * 1000 - 1));
            assert_eq!((side.outcome(), side.deadline()), (None, Some(end)));
            side.handle_timeout(end);
            assert_eq!((failure(&side), side.deadline()), (Some(Error::Timeout), None));
        }
    }
}

#[test]
fn two_peers_may_have_one_name_and_no_secret_is_ever_printed() {
    let mut pairings = Pairings::new(secret(171));
    let names = ["phone", "Phone", "phone"].map(|name| pairings.add(Pairing::new(name, secret(171))).name.clone());
    assert_eq!(names, ["phone", "Phone (2)", "phone (3)"]);
    assert_eq!(pairings.remove("PHONE (2)").unwrap().name, "Phone (2)");
    let printed = format!("{pairings:?} {:?}", Exchange::client(START, secret(171), Hash::Sha256, [171; 32]));
    assert!(printed.contains("phone (3)") && !printed.contains("171"), "{printed}");
}
