//! UPDATE, from both sides.

use dso_core::{Class, Rcode, Record, Transport, Type};
use dso_zone::text::Selector;
use dso_zone::{Catalog, Denial, Effect, Limits, Update, UpdateError, ZoneFile};

use crate::support::*;

const HOSTS: &str = "a A 192.0.2.1\na A 192.0.2.2\na TXT x\nalias CNAME a\nleaf.empty TXT x\n*.w TXT x\n";

fn soa(serial: u32) -> String {
    format!("+@ SOA ns.example.com hostmaster.example.com {serial} 7200 900 86400 60")
}

fn denial(catalog: &mut Catalog, step: &str) -> Denial {
    let (reply, effect) = catalog.update(&update_message(&[step]).encode().unwrap(), &local(Transport::Tcp), NOW);
    assert_eq!((rcode(&reply.response.unwrap()), effect), (Rcode::REFUSED, Effect::default()));
    reply.denial.unwrap()
}

#[test]
fn records_rrsets_and_names_come_and_go() {
    let mut catalog = serve(HOSTS);
    update(&mut catalog, &["+a A 192.0.2.3", "-a A 192.0.2.1", "-a A 192.0.2.77", "-gone ANY"]);
    assert_eq!(answers(&catalog, "a A"), ["a 300 A 192.0.2.2", "a 300 A 192.0.2.3"]);
    update(&mut catalog, &["-a A"]);
    assert_eq!(answers(&catalog, "a ANY"), ["a 300 TXT \"x\""]);
    let effect = update(&mut catalog, &["+leaf.empty MX 1 .", "-leaf.empty ANY"]);
    assert_eq!(ask(&catalog, "empty A").header.rcode, Rcode::NXDOMAIN);
    assert_eq!((serial(&catalog), effect.soa.unwrap().as_soa().unwrap().serial), (4, 4));
}

#[test]
fn an_update_that_changes_nothing_keeps_the_serial() {
    let mut catalog = serve(HOSTS);
    catalog.watch(&question("a ANY")).unwrap();
    for steps in [
        &[][..],
        &["+A A 192.0.2.1"],
        &["+alias CNAME A.EXAMPLE.COM"],
        &["+a 60 A 192.0.2.3", "-a A 192.0.2.3", "+a 300 A 192.0.2.1"],
        &["-a ANY", "+a TXT x", "+a A 192.0.2.2", "+a A 192.0.2.1"],
    ] {
        assert_eq!(update(&mut catalog, steps), Effect::default(), "{steps:?}");
    }
    assert_eq!(serial(&catalog), 1);
}

#[test]
fn a_new_ttl_is_that_of_the_whole_rrset() {
    let mut catalog = serve(HOSTS);
    update(&mut catalog, &["+a 90 A 192.0.2.4", "+a 60 A 192.0.2.3", "-a A 192.0.2.1"]);
    assert_eq!(answers(&catalog, "a A"), ["a 60 A 192.0.2.2", "a 60 A 192.0.2.3", "a 60 A 192.0.2.4"]);
    let mut request = update_message(&NOTHING);
    request.authorities.push(record("a TXT x").with_ttl(u32::MAX));
    submit(&mut catalog, &request);
    assert_eq!(answers(&catalog, "a TXT"), ["a 0 TXT \"x\""]);
}

#[test]
fn a_prerequisite_that_fails_has_its_own_code() {
    let mut catalog = serve(HOSTS);
    for (prerequisites, rcode) in [
        (&["?gone ANY"][..], Rcode::NXDOMAIN),
        (&["?empty ANY"], Rcode::NXDOMAIN),
        (&["?x.w ANY"], Rcode::NXDOMAIN),
        (&["!a ANY"], Rcode::YXDOMAIN),
        (&["?alias A"], Rcode::NXRRSET),
        (&["!a TXT"], Rcode::YXRRSET),
        (&["=a A 192.0.2.1"], Rcode::NXRRSET),
        (&["=a TXT x", "=a TXT X"], Rcode::NXRRSET),
        (&["?a.test. ANY"], Rcode::NOTZONE),
        (&["?A ANY", "?a A", "!empty ANY", "!a MX", "=a A 192.0.2.2", "=a A 192.0.2.1"], Rcode::NOERROR),
    ] {
        assert_eq!(serial(&catalog), 1);
        assert_eq!(submit(&mut catalog, &update_message(&[prerequisites, &["+b TXT x"]].concat())).0, rcode);
    }
    assert_eq!(serial(&catalog), 2);
}

#[test]
fn one_bad_record_changes_nothing() {
    let mut catalog = serve(HOSTS);
    let address = raw(Type::A, &[192, 0, 2, 9]);
    for bad in [
        raw(Type::ANY, b""),
        raw(Type::A, b""),
        raw(Type::A, &[192, 0, 2]),
        raw(Type::TXT, b"\x05a"),
        raw(Type::CNAME, b""),
        raw(Type::A, b"").with_class(Class::ANY),
        raw(Type::AXFR, b"").with_class(Class::ANY).with_ttl(0),
        address.clone().with_class(Class::ANY).with_ttl(0),
        address.clone().with_class(Class::NONE),
        address.clone().with_class(Class::CH),
    ] {
        let mut request = update_message(&["+b TXT x"]);
        request.authorities.push(bad.clone());
        assert_eq!(submit(&mut catalog, &request).0, Rcode::FORMERR, "{bad:?}");
    }
    for bad in [address.clone(), address.clone().with_class(Class::ANY).with_ttl(0)] {
        let mut request = update_message(&["+b TXT x"]);
        request.answers.push(bad);
        assert_eq!(submit(&mut catalog, &request).0, Rcode::FORMERR);
    }
    assert_eq!(submit(&mut catalog, &update_message(&["+b TXT x", "+a.test. TXT x"])).0, Rcode::NOTZONE);
    assert_eq!(serial(&catalog), 1);
}

#[test]
fn empty_text_and_unknown_types_are_kept_byte_for_byte() {
    let mut catalog = serve("");
    update(&mut catalog, &[r"+a TXT \# 0", "+a TXT \"\"", r"+a TYPE65280 \# 0", r"+a TYPE65280 \# 2 C00C"]);
    update(&mut catalog, &[r"-a TYPE65280 \# 0"]);
    assert_eq!(answers(&catalog, "a ANY"), [r"a 300 TXT \# 0", "a 300 TXT \"\"", r"a 300 TYPE65280 \# 2 C00C"]);
}

#[test]
fn the_zone_section_names_one_of_our_zones() {
    for (zone, rcode) in [("a.test. SOA", Rcode::NOTAUTH), ("ns SOA", Rcode::NOTAUTH), ("@ NS", Rcode::FORMERR)] {
        let mut request = update_message(&NOTHING);
        request.questions = vec![question(zone)];
        assert_eq!(submit(&mut serve(""), &request).0, rcode);
    }
}

#[test]
fn the_apex_keeps_its_soa_and_a_name_server() {
    let mut catalog = serve("@ TXT x");
    let own_soa = soa(1).replace('+', "-");
    update(&mut catalog, &[&own_soa, "-@ ANY", "-@ SOA", "-@ NS", "-@ NS ns.example.com"]);
    assert_eq!(answers(&catalog, "@ ANY"), ["@ 300 NS ns", "@ 300 SOA ns hostmaster 2 7200 900 86400 60"]);
    update(&mut catalog, &["+@ NS b.test", "-@ NS ns.example.com", "-@ NS b.test"]);
    assert_eq!(answers(&catalog, "@ NS"), ["@ 300 NS b.test."]);
}

#[test]
fn an_alias_is_replaced_and_never_mixed_with_other_data() {
    let mut catalog = serve(&format!("{HOSTS}d DNAME a.test."));
    update(
        &mut catalog,
        &["+a CNAME b.", "+alias TXT x", "+alias DNAME b.", "+d CNAME b.", "+d NS b.", "+b SOA a b 9 1 1 1 1"],
    );
    assert_eq!(serial(&catalog), 1);
    update(&mut catalog, &["+alias CNAME b.", "+d DNAME b.", "-a ANY", "+a CNAME b."]);
    for (owner, rtype) in [("alias", "CNAME"), ("d", "DNAME"), ("a", "CNAME")] {
        assert_eq!(answers(&catalog, &format!("{owner} ANY")), [format!("{owner} 300 {rtype} b.")]);
    }
}

#[test]
fn an_address_and_protocol_have_one_wks_record() {
    let mut catalog = serve("a WKS \\# 6 C00002010601\na WKS \\# 6 C00002011101");
    update(&mut catalog, &[r"+a WKS \# 6 C00002010602"]);
    assert_eq!(answers(&catalog, "a WKS"), [r"a 300 WKS \# 6 C00002010602", r"a 300 WKS \# 6 C00002011101"]);
}

#[test]
fn the_serial_only_moves_forward_and_wraps_past_zero() {
    let mut catalog = serve("");
    for (steps, expected) in [
        (vec![soa(1000), "+a TXT 1".into()], 1000),
        (vec![soa(500)], 1000),
        (vec![soa(1000 + (1 << 31))], 1000),
        (vec![soa(2_000_000_000), soa(4_000_000_000)], 1001),
        (vec![soa(1 << 31)], 1 << 31),
        (vec![soa(u32::MAX)], u32::MAX),
        (vec!["+a TXT 2".into()], 1),
    ] {
        update(&mut catalog, &steps);
        assert_eq!((serial(&catalog), answers(&catalog, "@ SOA").len()), (expected, 1), "{steps:?}");
    }
}

#[test]
fn what_a_zone_cannot_take_is_refused() {
    let signature = "@ RRSIG SOA 13 2 300 1 0 7 example.com. AAAA";
    assert_eq!(denial(&mut serve(signature), "+a TXT x"), Denial::SignedZone(name("@")));
    for step in [&format!("+{signature}"), "+* NS a.", "+*.a DNAME a.", "+@ DS 1 13 200 AB"] {
        assert!(matches!(denial(&mut serve(""), step), Denial::IllegalRecord { .. }));
    }

    let mut limits = Limits::default();
    (limits.records, limits.bytes) = (4, 300);
    let file = ZoneFile::new("example.com.zone").with_limits(limits);
    let mut catalog = serve_all([file.load(|_| Ok(APEX.into())).unwrap().zone]);
    assert_eq!(denial(&mut catalog, &format!("+a TXT {}", "x".repeat(200))), Denial::ZoneFull(name("@")));
    update(&mut catalog, &["+a TXT x"]);
    assert_eq!(denial(&mut catalog, "+b TXT x"), Denial::ZoneFull(name("@")));
    update(&mut catalog, &["+b TXT x", "-a TXT"]);
}

#[test]
fn a_client_adds_replaces_and_deletes_in_one_request() {
    let mut catalog = serve(HOSTS);
    let request = Update::new(name("@"))
        .replacing([record("a 60 A 192.0.2.8"), record("a 60 A 192.0.2.9")])
        .deleting([Selector::Name(name("alias")), Selector::Rrset(name("a"), Type::TXT)])
        .adding([record("alias TXT 1"), record("alias TXT 2")])
        .deleting([Selector::Record(record("alias TXT 1"))])
        .request(9, None, NOW)
        .unwrap();
    let response = catalog.update(request.wire(), &local(Transport::Tcp), NOW).0.response.unwrap();
    assert_eq!(request.verify(&response, NOW), Ok(()));
    assert_eq!(answers(&catalog, "a ANY"), ["a 60 A 192.0.2.8", "a 60 A 192.0.2.9"]);
    assert_eq!(answers(&catalog, "alias ANY"), ["alias 300 TXT \"2\""]);
}

#[test]
fn a_client_is_told_why_nothing_changed() {
    let outside = Update::new(name("a")).adding([record("b TXT x")]).request(9, None, NOW);
    assert_eq!(outside.unwrap_err(), UpdateError::OutsideZone { name: name("b"), zone: name("a") });
    let huge = vec![Record::txt(name("a"), 1, [[0; 255]]).unwrap(); 300];
    assert_eq!(Update::new(name("@")).adding(huge).request(9, None, NOW).unwrap_err(), UpdateError::TooLarge);

    let [request, other] = [9, 10].map(|id| Update::new(name("a")).request(id, None, NOW).unwrap());
    let response = serve("").update(request.wire(), &local(Transport::Tcp), NOW).0.response.unwrap();
    let error = request.verify(&response, NOW).unwrap_err();
    assert_eq!(error.to_string(), "the server is not authoritative for the zone (NOTAUTH)");
    assert_eq!(other.verify(&response, NOW), Err(UpdateError::Unrelated));
    assert_eq!(request.verify(request.wire(), NOW), Err(UpdateError::Unrelated));
    assert!(matches!(request.verify(&response[..5], NOW), Err(UpdateError::Malformed(_))));
}
