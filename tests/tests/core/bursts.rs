//! Changes that come back to back are queued as one, and nothing can tell but the size of the pieces.

use dso_core::Refusal;
use dso_core::server::ConnectionId;
use dso_tests::rig::Rig;
use dso_tests::wire::*;

const BURST: [&str; 2] = ["+www A 192.0.2.1", "+www A 192.0.2.2"];

/// A subscriber of `www A` and `mail A`, for whom the burst is waiting.
fn bursting() -> (Rig, ConnectionId) {
    let mut rig = Rig::new(&[]);
    let client = rig.subscriber(&["www A", "mail A"]);
    BURST.iter().for_each(|line| rig.change(&[line]));
    (rig, client)
}

#[test]
fn a_burst_is_one_piece_even_if_others_are_served_in_the_middle() {
    let mut rig = Rig::new(&[]);
    let (client, other) = (rig.subscriber(&["www A"]), rig.subscriber(&["mail A"]));
    rig.change(&[BURST[0]]);
    rig.send(other, &dso(9, &[timers(0, 0)]));
    assert_eq!(rig.read(other), ["9 NOERROR"]);
    rig.change(&[BURST[1]]);
    let backlog = rig.server.backlog();
    let piece = rig.server.poll_transmit(client).unwrap();
    assert_eq!((unframed(&piece).len(), piece.len(), rig.server.backlog()), (2, backlog, 0));
}

#[test]
fn nothing_overtakes_a_burst() {
    type Case = (fn(&mut Rig, ConnectionId), &'static str);
    let cases: [Case; 6] = [
        (|rig, _| rig.change(&["+mail A 192.0.2.3"]), "+mail A 192.0.2.3"),
        (|rig, _| rig.change(&["+mail A 192.0.2.3", "-www A 192.0.2.1"]), "+mail A 192.0.2.3, -www A 192.0.2.1"),
        (|rig, client| rig.send(client, &dso(9, &[timers(0, 0)])), "9 NOERROR"),
        (|rig, _| rig.server.end(rig.now, &question("www A"), Refusal::NotAuthoritative), "1 NOTAUTH"),
        (|rig, _| rig.server.end(rig.now, &question("mail A"), Refusal::NotAuthoritative), "2 NOTAUTH"),
        (|rig, _| rig.server.shut_down(rig.now), "TLV 0x2"),
    ];
    for (cause, next) in cases {
        let (mut rig, client) = bursting();
        cause(&mut rig, client);
        assert_eq!(rig.read(client), [BURST[0], BURST[1], next]);
    }
}

#[test]
fn a_late_first_set_follows_the_burst() {
    let mut rig = Rig::new(&[]);
    let client = rig.subscriber(&["www A"]);
    rig.late = true;
    rig.send(client, &subscribe(2, "www ANY"));
    rig.change(&[BURST[0]]);
    let watch = rig.waiting.pop().unwrap();
    rig.answer(&watch);
    assert_eq!(rig.read(client), [BURST[0], "2 NOERROR", BURST[0]]);
}

#[test]
fn one_who_joins_during_a_burst_has_it_in_the_first_set_alone() {
    let (mut rig, client) = bursting();
    let late = rig.connect();
    rig.send(late, &subscribe(1, "www A"));
    assert_eq!(rig.read(late), ["1 NOERROR", &BURST.join(", ")]);
    assert_eq!(rig.read(client), BURST);
}
