//! What a secondary makes of good transfers, and of bad ones.

use aws_lc_rs::hmac;
use dso_core::Type;
use dso_zone::{SignatureError, ZoneError};

use super::*;

const WWW: &str = "www A 192.0.2.1\n";

/// A second signer, written from RFC 8945 sections 4.3 and 5.3.1. `prior` is a MAC with its length, and `unsigned` is
/// there for all but the first message of a stream. It gives the message, and the `prior` of the next.
pub(super) fn sign(message: &[u8], prior: &[u8], unsigned: Option<&[u8]>) -> (Vec<u8>, Vec<u8>) {
    let (head, algorithm) = (&b"\x03xfr\0"[..], &b"\x0bhmac-sha256\0"[..]);
    let timers = [&NOW.to_be_bytes()[2..], &[1, 44]].concat();
    let covered = match unsigned {
        Some(unsigned) => [prior, unsigned, message, &timers].concat(),
        None => [prior, message, head, &[0, 255, 0, 0, 0, 0], algorithm, &timers, &[0; 4]].concat(),
    };
    let mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, b"a secret that only tests know"), &covered);
    let mac = frame(mac.as_ref()).unwrap();
    let data = frame(&[algorithm, &timers, &mac, &message[..2], &[0; 4]].concat()).unwrap();
    let mut signed = [message, head, &[0, 250, 0, 255, 0, 0, 0, 0], &data].concat();
    signed[11] += 1;
    (signed, mac)
}

fn keyed(body: &str) -> Site {
    let mut follow = follow("@", 1);
    follow.key = Some(transfer_key());
    Site::idle([vec![zone(body)]]).following(follow)
}

fn watching(body: &str) -> Site {
    let mut site = Site::new(body);
    site.edge.watch(&question("www A")).unwrap();
    site
}

/// The primary has a large new version that it can only send whole, and tampers with that. It gives the first error.
#[track_caller]
fn refused(mut site: Site, tamper: impl FnMut(&Message, Vec<Vec<u8>>) -> Vec<Vec<u8>> + 'static) -> TransferError {
    let mut next = Catalog::new([zone(&many(200))], access()).unwrap();
    update(&mut next, &["+new TXT x"]);
    site.primaries[0] = Catalog::new(next.zones().cloned(), access()).unwrap();
    let mut tamper = tamper;
    site.tamper = Box::new(move |request, messages| match request.questions[0].rtype {
        Type::SOA => messages,
        _ => tamper(request, messages),
    });
    site.notify(0);
    site.wait(40 * SECOND);
    assert_eq!((serial(&site.edge), answers(&site.edge, "www A")), (1, vec!["www 300 A 192.0.2.1".into()]));
    site.tamper = Box::new(|_, messages| messages);
    site.wait(100 * SECOND);
    site.assert_copy_of(0);
    site.reports.remove(0)
}

fn edited(edit: impl Fn(&mut Vec<Record>) + 'static) -> TransferError {
    refused(Site::new(WWW), move |request, messages| {
        recut(request, &messages, |mut records| {
            edit(&mut records);
            records.chunks(50).map(Vec::from).collect()
        })
    })
}

#[test]
fn a_signed_zone_of_many_messages_arrives_as_it_is() {
    let mut site = keyed(&(many(500) + "MiXed CNAME Target.Example.\nsub NS ns.sub\nhidden.sub TXT occluded\n"));
    site.assert_copy_of(0);
    site.change(&["+www A 192.0.2.1"]);
    site.assert_copy_of(0);
    assert_eq!((site.asked(), site.connects.len()), ("0 SOA, 0 IXFR".into(), 1));
}

#[test]
fn each_step_is_one_change_however_the_ixfr_is_split() {
    for size in 1..=14 {
        let mut site = watching(WWW);
        // With a message of nothing but an OPT record after each.
        let split = move |records: Vec<Record>| records.chunks(size).flat_map(|it| [it.to_vec(), Vec::new()]).collect();
        site.on("IXFR", move |request, messages| recut(request, &messages, split));
        update(&mut site.primaries[0], &["-www A", "+www A 192.0.2.2"]);
        update(&mut site.primaries[0], &["+www 60 A 192.0.2.2"]);
        site.change(&["-www A"]);
        let steps = ["+www 300 A 192.0.2.2, -www 300 A 192.0.2.1", "+www 60 A 192.0.2.2", "-www 60 A 192.0.2.2"];
        assert_eq!((site.pushed(), site.asked()), (steps.map(String::from).into(), "0 SOA, 0 IXFR".into()));
        site.assert_copy_of(0);
    }
}

#[test]
fn an_ixfr_that_removes_what_is_not_there_leads_to_an_axfr_and_its_net_difference() {
    let mut site = watching("www A 192.0.2.1\nwww A 192.0.2.2");
    site.primaries[0] = Catalog::new([zone("www A 192.0.2.1\nwww A 192.0.2.3")], access()).unwrap();
    site.change(&["-www A 192.0.2.3", "+www A 192.0.2.4"]);
    assert_eq!(site.reports, [ZoneError::Absent { name: name("www"), rtype: Type::A }.into()]);
    assert_eq!(site.asked(), "0 SOA, 0 IXFR, 0 AXFR");
    assert_eq!(site.pushed(), ["+www 300 A 192.0.2.4, -www 300 A 192.0.2.2"]);
}

#[test]
fn an_ixfr_that_denies_the_announced_version_is_reported_and_leads_to_an_axfr() {
    let mut site = Site::new("");
    site.on("IXFR", |request, messages| recut(request, &messages, |_| vec![request.authorities.clone()]));
    site.change(&["+www A 192.0.2.1"]);
    assert_eq!((site.asked(), site.reports.len()), ("0 SOA, 0 IXFR, 0 AXFR".into(), 1));
    site.assert_copy_of(0);
}

#[test]
fn after_an_error_or_a_lone_soa_the_whole_zone_is_asked_for_on_the_same_connection() {
    for is_error in [true, false] {
        let mut site = Site::new("");
        site.on("IXFR", move |request, messages| match is_error {
            true => vec![request.response(Rcode::NOTIMP).encode().unwrap()],
            false => recut(request, &messages, |records| vec![records[..1].to_vec()]),
        });
        site.change(&["+www A 192.0.2.1"]);
        site.wait(2 * SECOND);
        assert_eq!((site.asked(), site.connects.len()), ("0 SOA, 0 IXFR, 0 AXFR".into(), 1));
        site.assert_copy_of(0);
    }
}

#[test]
fn records_may_come_in_any_order_and_twice() {
    let mut site = Site::idle([vec![zone(&many(9))]]);
    let shuffle = |records: Vec<Record>| {
        let middle = &records[1..records.len() - 1];
        vec![records[..1].to_vec(), middle.iter().rev().cloned().collect(), records[1..].to_vec()]
    };
    site.on("AXFR", move |request, messages| recut(request, &messages, shuffle));
    site.following(follow("@", 1)).assert_copy_of(0);
}

#[test]
fn a_transfer_that_is_cut_short_changes_nothing() {
    assert_eq!(edited(|records| _ = records.pop()), TransferError::Timeout);

    let mut site = Site::new(WWW);
    site.on("IXFR", |request, messages| recut(request, &messages, |records| vec![records[..4].to_vec()]));
    site.change(&["-www A"]);
    site.down.push(0);
    site.hang_up();
    site.settle();
    assert_eq!(answers(&site.edge, "www A"), ["www 300 A 192.0.2.1"]);
}

#[test]
fn records_that_make_no_zone_change_nothing() {
    let with = |text: &'static str| edited(move |records| records.insert(5, record(text)));
    assert_eq!(with("example.net. A 192.0.2.1"), ZoneError::Outside(name("example.net.")).into());
    assert!(matches!(with("host1 CNAME example.net"), TransferError::Zone(ZoneError::Conflict { .. })));
    assert!(matches!(with("sub SOA a b 1 1 1 1 1"), TransferError::Zone(ZoneError::Misplaced { .. })));
    assert!(matches!(with("@ SOA a b 7 1 1 1 1"), TransferError::Disordered(_)));
    assert!(matches!(edited(|records| _ = records.remove(0)), TransferError::Disordered(_)));
    assert!(matches!(edited(|records| records.push(record("late TXT x"))), TransferError::Disordered(_)));
    assert_eq!(edited(|records| records.retain(|it| it.rtype() != Type::NS)), ZoneError::Missing(Type::NS).into());
    let garble = |_: &Message, messages: Vec<Vec<u8>>| vec![messages[0][..100].to_vec()];
    assert!(matches!(refused(Site::new(WWW), garble), TransferError::Malformed(_)));
}

#[test]
fn an_oversized_or_endless_transfer_changes_nothing() {
    for repeats in [false, true] {
        let mut follow = follow("@", 1);
        follow.limits.records = 300;
        let limits = follow.limits;
        let more = move |number| record(&format!("more TXT {}", if repeats { 0 } else { number }));
        let error = refused(Site::idle([vec![zone(WWW)]]).following(follow), move |request, messages| {
            recut(request, &messages, |records| vec![records[..2].to_vec(), (0..700).map(more).collect()])
        });
        assert_eq!(error, ZoneError::TooLarge(limits).into());
    }
}

#[test]
fn empty_messages_keep_no_transfer_alive() {
    let mut site = Site::idle([vec![zone("")]]);
    let empty = std::rc::Rc::new(std::cell::OnceCell::new());
    let keep = empty.clone();
    site.on("AXFR", move |request, _| {
        keep.get_or_init(|| frame(&request.response(Rcode::NOERROR).encode().unwrap()).unwrap());
        Vec::new()
    });
    let mut site = site.following(follow("@", 1));
    for _ in 0..15 {
        site.secondary.handle_input(site.now, site.connects[0].link, empty.get().unwrap());
        site.wait(SECOND);
    }
    assert_eq!(site.reports, [TransferError::Timeout]);
}

#[test]
fn a_transfer_whose_signature_fails_changes_nothing() {
    let forged = TransferError::BadSignature(SignatureError::BadSig);
    let alter = |_: &Message, mut messages: Vec<Vec<u8>>| {
        messages[1][200] ^= 1;
        messages
    };
    assert_eq!(refused(keyed(WWW), alter), forged);
    assert_eq!(refused(keyed(WWW), |_, messages| vec![messages[0].clone(), messages[2].clone()]), forged);
    let strip = |request: &Message, messages: Vec<Vec<u8>>| recut(request, &messages, |records| vec![records]);
    assert_eq!(refused(keyed(WWW), strip), TransferError::Unsigned);
}

#[test]
fn up_to_99_messages_in_a_row_may_be_unsigned_but_not_the_last() {
    for (every, signs_last, is_good) in [(100, true, true), (101, true, false), (100, false, false)] {
        let (mut site, mut follow) = (Site::idle([vec![zone(&many(210))]]), follow("@", 1));
        follow.key = Some(transfer_key());
        site.on("AXFR", move |request, messages| {
            let messages = recut(request, &messages, |records| records.chunks(1).map(Vec::from).collect());
            let (mut prior, mut unsigned) = (request.additionals[0].data()[21..55].to_vec(), None::<Vec<u8>>);
            let sign_some = |(place, message): (usize, &Vec<u8>)| {
                if place % every > 0 && !(signs_last && place + 1 == messages.len()) {
                    unsigned.get_or_insert_default().extend(message);
                    return message.clone();
                }
                let signed;
                (signed, prior) = sign(message, &prior, unsigned.replace(Vec::new()).as_deref());
                signed
            };
            messages.iter().enumerate().map(sign_some).collect()
        });
        let site = site.following(follow);
        assert_eq!(site.edge.is_available(&name("@")), is_good);
        assert_eq!(site.reports, Vec::from_iter((!is_good).then_some(TransferError::Unsigned)));
    }
}

#[test]
fn a_key_that_the_primary_lacks_is_named_and_can_be_replaced() {
    let mut follow = follow("@", 1);
    follow.key = Some(key("xfr", "hmac-sha512"));
    let mut site = Site::idle([vec![zone("")]]).following(follow);
    assert_eq!(site.reports, [TransferError::SignatureRejected(SignatureError::BadKey)]);
    site.secondary.set_keys(&[transfer_key()]);
    site.wait(SECOND);
    site.assert_copy_of(0);
}

#[test]
fn one_zones_bad_transfer_does_not_cut_anothers_short() {
    let mut site = Site::idle([vec![zone_at("good", &many(300)), zone_at("bad", &many(300))]]);
    site.on("AXFR", |request, messages| messages[usize::from(request.questions[0].name == name("bad"))..].to_vec());
    ["good", "bad"].into_iter().for_each(|origin| site.start(follow(origin, 1)));
    site.settle();
    assert_eq!(["good", "bad"].map(|origin| site.edge.is_available(&name(origin))), [true, false]);
    assert_eq!((site.reports.len(), site.links.len()), (1, 0));
}

#[test]
fn an_edge_can_be_followed_in_its_turn() {
    let mut site = Site::new(WWW);
    site.change(&["+www A 192.0.2.2"]);
    assert_eq!(crate::primary::ixfr(&site.edge, 1), crate::primary::ixfr(&site.primaries[0], 1));
}
