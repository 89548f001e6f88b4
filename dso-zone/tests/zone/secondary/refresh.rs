//! When a secondary asks, and whom.

use dso_core::wire::{Edns, EdnsOption};
use dso_core::{Refusal, Type};
use dso_zone::{Revision, Update};

use super::*;

const REFRESH: Duration = Duration::from_secs(7200);
const EXPIRE: Duration = Duration::from_secs(86_400);

fn status(site: &Site) -> Rcode {
    ask(&site.edge, "ns A").header.rcode
}

fn at_serial(serial: u32, body: &str) -> Zone {
    let zone = zone(body);
    let soa = record(&format!("@ SOA ns.example.com hostmaster.example.com {serial} 7200 900 86400 60"));
    Zone::new(name("@"), zone.records().skip(1).chain([soa]), zone.limits()).unwrap()
}

#[test]
fn a_lost_notify_is_made_up_for_by_the_refresh_timer() {
    let mut site = Site::new("");
    update(&mut site.primaries[0], &["+www A 192.0.2.1"]);
    site.wait(REFRESH * 9 / 10 - MS);
    assert_eq!(site.asked(), "");
    site.wait(REFRESH / 10 + MS);
    assert_eq!(site.asked(), "0 SOA, 0 IXFR");
    site.assert_copy_of(0);
}

#[test]
fn a_primary_that_is_down_at_the_start_is_tried_with_a_back_off() {
    let mut site = Site::idle([vec![zone("")]]);
    site.down.push(0);
    let mut site = site.following(follow("@", 1));
    assert_eq!((status(&site), site.edge.watch(&question("ns A"))), (Rcode::SERVFAIL, Err(Refusal::Unavailable)));
    site.wait(63 * SECOND);
    assert_eq!(site.connects.len(), 7);
    site.down.clear();
    site.wait(60 * SECOND);
    assert_eq!(lines(&site.edge.watch(&question("ns A")).unwrap()), ["ns 300 A 192.0.2.53"]);
}

#[test]
fn past_expiry_the_zone_answers_servfail_until_a_primary_is_back() {
    let mut site = Site::new("");
    site.edge.watch(&question("ns A")).unwrap();
    site.down.push(0);
    site.wait(EXPIRE - MS);
    assert_eq!(status(&site), Rcode::NOERROR);
    site.wait(MS);
    assert_eq!(status(&site), Rcode::SERVFAIL);
    assert_eq!(site.effects.pop().unwrap().ended, [(question("ns A"), Refusal::Unavailable)]);
    site.down.clear();
    site.wait(900 * SECOND);
    assert_eq!((status(&site), site.asked()), (Rcode::NOERROR, "0 SOA".into()));
}

#[test]
fn a_primary_that_is_behind_is_followed_only_after_expiry() {
    let mut site = Site::idle([vec![at_serial(9, "")]]).following(follow("@", 1));
    site.primaries[0] = Catalog::new([at_serial(3, "www A 192.0.2.1")], access()).unwrap();
    site.wait(EXPIRE - MS);
    assert_eq!((serial(&site.edge), &site.reports[0]), (9, &TransferError::Behind { theirs: 3, ours: 9 }));
    site.wait(900 * SECOND);
    site.assert_copy_of(0);
    assert_eq!(status(&site), Rcode::NOERROR);
}

#[test]
fn a_stored_copy_is_served_for_what_is_left_of_its_time() {
    for (age, is_expired) in [(EXPIRE - SECOND, false), (EXPIRE + SECOND, true)] {
        let (mut site, mut follow) = (Site::idle([vec![zone("")]]), follow("@", 1));
        follow.stored = Some((zone(""), age));
        site.edge.follow(name("@")).unwrap();
        site.edge.commit(Revision::of(zone("")));
        site.down.push(0);
        assert_eq!(site.secondary.follow(site.now, follow), is_expired);
        site.wait(SECOND);
        assert_eq!(status(&site) == Rcode::SERVFAIL, !is_expired, "the host is told of one expiry, once");
    }
}

#[test]
fn a_notify_during_a_transfer_brings_another_refresh() {
    let mut site = Site::new("");
    update(&mut site.primaries[0], &["+www A 192.0.2.1"]);
    site.notify(0);
    while site.asked.len() < 2 {
        site.step();
    }
    update(&mut site.primaries[0], &["+www A 192.0.2.2"]);
    (0..5).for_each(|_| _ = site.notify(0));
    site.settle();
    assert_eq!(site.asked(), "0 SOA, 0 IXFR, 0 SOA, 0 IXFR");
    site.assert_copy_of(0);
}

#[test]
fn a_notify_that_crosses_the_question_for_the_serial_is_not_lost() {
    let mut site = Site::new("");
    site.notify(0);
    site.notify(0);
    site.step();
    update(&mut site.primaries[0], &["+www A 192.0.2.1"]);
    site.settle();
    site.assert_copy_of(0);
}

#[test]
fn a_notify_counts_only_from_a_primary_or_with_the_zones_key() {
    let mut keyed = follow("@", 1);
    keyed.key = Some(transfer_key());
    let mut site = Site::idle([vec![zone("")]]).following(keyed);
    assert_eq!(site.notify(99), Rcode::REFUSED);
    site.settle();
    assert_eq!(site.asked(), "");

    // Only the opcode tells an empty UPDATE from a NOTIFY, but the signature covers it.
    let wire = Update::new(name("@")).request(9, None, NOW).unwrap().wire().to_vec();
    let notify = super::transfers::sign(&[&wire[..2], &[4 << 3], &wire[3..]].concat(), &[], None).0;
    let stranger = Caller::new([192, 0, 2, 99].into(), Transport::Udp);
    let Handling::Notify(notification) = site.edge.handle(&notify, &stranger, NOW) else { panic!() };
    let response = Message::decode(&site.secondary.notify(site.now, &notification).response.unwrap()).unwrap();
    assert_eq!((response.header.flags, response.additionals[0].rtype()), (Flags::QR | Flags::AA, Type::TSIG));
    site.settle();
    assert_eq!(site.asked(), "0 SOA");
}

#[test]
fn the_highest_serial_wins_also_across_the_wrap() {
    let zones = [u32::MAX - 1, 2, u32::MAX].map(|serial| vec![at_serial(serial, &format!("www TXT {serial}"))]);
    let mut site = Site::idle(zones);
    site.start(follow("@", 3));
    site.settle();
    assert_eq!(site.asked(), "0 SOA, 1 SOA, 2 SOA, 1 AXFR");
    site.assert_copy_of(1);
}

#[test]
fn steps_cross_the_wrap_of_the_serial() {
    let mut site = Site::idle([vec![at_serial(u32::MAX, "")]]).following(follow("@", 1));
    site.change(&["+www A 192.0.2.1"]);
    assert_eq!((serial(&site.edge), site.asked()), (1, "0 SOA, 0 IXFR".into()));
}

#[test]
fn a_silent_primary_holds_the_others_up_once_and_briefly() {
    let mut site = Site::idle([vec![zone("")], vec![zone("")]]).following(follow("@", 2));
    site.silent.push(1);
    site.change(&["+www A 192.0.2.1"]);
    site.wait(500 * MS - MS);
    assert_eq!(serial(&site.edge), 1);
    site.wait(MS);
    assert_eq!(serial(&site.edge), 2);
    site.change(&["+www A 192.0.2.2"]);
    site.assert_copy_of(0);
}

#[test]
fn a_primary_that_will_not_transfer_gives_way_to_the_next() {
    let mut site = Site::idle([vec![], vec![at_serial(2, "")]]);
    site.primaries[0] = Catalog::new([at_serial(3, "")], Access::default()).unwrap();
    let site = site.following(follow("@", 2));
    assert_eq!(site.reports, [TransferError::Rejected(Rcode::REFUSED)]);
    site.assert_copy_of(1);
}

#[test]
fn a_transfer_that_cannot_be_stored_is_made_again() {
    let mut site = Site::new("");
    site.can_store = false;
    site.change(&["+www A 192.0.2.1"]);
    assert_eq!(serial(&site.edge), 1);
    site.can_store = true;
    site.wait(SECOND);
    site.assert_copy_of(0);
}

#[test]
fn many_zones_share_one_connection_unless_they_are_apart() {
    for (is_apart, connections) in [(false, 1), (true, 20)] {
        let origins: Vec<_> = (0..20).map(|number| format!("z{number}")).collect();
        let mut site = Site::idle([origins.iter().map(|origin| zone_at(origin, &many(100))).collect()]);
        for origin in &origins {
            let mut follow = follow(origin, 1);
            follow.is_apart = is_apart;
            site.start(follow);
        }
        site.settle();
        site.assert_copy_of(0);
        assert_eq!(site.connects.len(), connections);
    }
}

#[test]
fn an_unused_connection_is_kept_for_five_seconds_or_as_the_server_says() {
    for (offered, kept) in [(None, 5 * SECOND), (Some(300_u16), 27 * SECOND)] {
        let mut site = Site::new("");
        site.on("SOA", move |request, messages| {
            assert!(request.edns.as_ref().unwrap().option(EdnsOption::TCP_KEEPALIVE).is_some());
            let (mut response, mut edns) = (Message::decode(&messages[0]).unwrap(), Edns::default());
            let option = |tenths: u16| EdnsOption {
                code: EdnsOption::TCP_KEEPALIVE,
                data: tenths.to_be_bytes().to_vec().into(),
            };
            edns.options.extend(offered.map(option));
            response.edns = Some(edns);
            vec![response.encode().unwrap()]
        });
        site.notify(0);
        site.wait(kept - MS);
        assert_eq!(site.links.len(), 1);
        site.wait(MS);
        assert_eq!(site.links.len(), 0);
    }
}

#[test]
fn a_connection_that_closes_as_it_is_reused_is_no_failure() {
    let mut site = Site::new("");
    update(&mut site.primaries[0], &["+www A 192.0.2.1"]);
    site.notify(0);
    site.hang_up();
    site.settle();
    site.assert_copy_of(0);
    assert_eq!(site.reports, []);
}

#[test]
fn a_primary_without_edns_is_asked_without() {
    for hangs_up in [false, true] {
        let mut site = Site::idle([vec![zone("")]]);
        site.tamper = Box::new(|request, messages| match request.edns {
            Some(_) => vec![Message::new(request.header.response(Rcode::FORMERR)).encode().unwrap()],
            None => messages,
        });
        site.start(follow("@", 1));
        while site.step() {
            if hangs_up && !site.asked().is_empty() {
                site.hang_up();
            }
        }
        site.assert_copy_of(0);
        assert_eq!(site.reports, []);
    }
}
