//! Granting, renewal, expiry and removal. A lease ends when its last second has passed.

use dso_core::{Question, Rcode, Type};
use dso_tests::registrar::{Device, LEASE, Office, START, granted, name};
use dso_tests::wire::hex;

use crate::{cam, plus, stranger};

fn instances(office: &Office) -> String {
    office.data("_ipp._tcp PTR").replace("._ipp._tcp.@", "")
}

#[test]
fn a_lease_is_bounded_and_answered_alone_in_the_form_that_was_sent() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    for (asked, expected) in [
        (&[3600, 86_400][..], &[3600, 86_400][..]),
        (&[1, 2], &[30, 30]),
        (&[u32::MAX, u32::MAX], &[7200, 1_209_600]),
        (&[9000], &[7200]),
        (&[0, 60], &[0, 60]),
        (&[0], &[0]),
    ] {
        let response = office.exchange(&device.request(&cam(&[]), asked));
        assert_eq!(granted(&response), expected);
        assert!(response.questions.is_empty() && response.authorities.is_empty() && response.additionals.is_empty());
    }
}

#[test]
fn a_renewal_that_changes_nothing_pushes_nothing_and_leaves_the_serial() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    for owner in ["cam", "_ipp._tcp", "One._ipp._tcp", "@"] {
        office.catalog.watch(&Question::new(name(owner), Type::ANY)).unwrap();
    }
    for round in 0..5 {
        office.advance_to(round * 3000);
        office.register(&device, &cam(&["One"]), &LEASE);
        assert_eq!((office.pushed.len(), office.serial()), (1, 2));
    }
    office.advance_to(12_000 + 3601);
    assert_eq!((office.pushed.len(), office.serial(), &*instances(&office)), (2, 3, ""));
}

#[test]
fn another_key_gets_a_name_only_when_the_key_lease_has_ended_too() {
    let mut office = Office::new("");
    office.register(&Device::new(1), &cam(&["One"]), &[100, 1000]);
    office.advance_to(100);
    assert_eq!([instances(&office), office.data("cam A")], ["One", "192.0.2.7"]);
    office.advance_to(101);
    assert_eq!([instances(&office), office.data("cam A"), office.data("One._ipp._tcp SRV")], ["", "", ""]);
    office.advance_to(1000);
    assert_eq!([stranger(&mut office, "cam", &[]), stranger(&mut office, "x", &["One"])], [Rcode::YXDOMAIN; 2]);
    // Even if the timer is late.
    office.now += 1;
    assert_eq!(stranger(&mut office, "cam", &["One"]), Rcode::NOERROR);
}

#[test]
fn with_the_short_option_the_key_goes_with_the_records() {
    let mut office = Office::new("");
    let before = office.records();
    office.register(&Device::new(1), &cam(&["One"]), &[100]);
    office.advance_to(101);
    assert_eq!((office.records(), office.registrar.deadline()), (before, None));
}

#[test]
fn each_service_expires_by_its_own_lease() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    office.register(&device, &cam(&["One", "Two"]), &[100, 200]);
    office.advance_to(80);
    office.register(&device, &cam(&["Two"]), &LEASE);
    office.advance_to(100);
    assert_eq!(instances(&office), "One, Two");
    office.advance_to(101);
    assert_eq!([instances(&office), office.data("One._ipp._tcp TXT")], ["Two", ""]);
    assert_eq!(stranger(&mut office, "x", &["One"]), Rcode::YXDOMAIN);
    office.advance_to(201);
    assert_eq!(stranger(&mut office, "x", &["One"]), Rcode::NOERROR);
}

#[test]
fn no_service_outlasts_its_host() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    office.register(&device, &cam(&["One"]), &LEASE);
    office.register(&device, &cam(&[]), &[50, 100]);
    office.advance_to(51);
    assert_eq!((&*instances(&office), office.rrset("One._ipp._tcp ANY").len()), ("", 1));
    office.advance_to(101);
    assert_eq!((office.rrset("One._ipp._tcp ANY"), office.registrar.hosts()), (vec![], 0));
}

#[test]
fn a_lease_of_zero_removes_every_service_and_a_key_lease_of_zero_the_names() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    let before = office.records();
    office.register(&device, &cam(&["One", "Two"]), &[100, 100]);
    office.register(&device, &["-cam", "+cam KEY"], &[0, 1000]);
    office.advance_to(1000);
    let kept = Vec::from_iter(office.records().into_iter().filter(|record| !before.contains(record)));
    assert_eq!(Vec::from_iter(kept.iter().map(|record| record.rtype())), [Type::KEY; 3]);
    office.register(&device, &cam(&["One"]), &[0, 0]);
    assert_eq!(office.records(), before);
}

#[test]
fn one_service_is_removed_with_or_without_its_pointer_and_keeps_its_name_if_it_asks() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    office.register(&device, &cam(&["One", "Two", "Three"]), &LEASE);
    let removals = ["-_ipp._tcp PTR One._ipp._tcp.@", "-One._ipp._tcp", "-Two._ipp._tcp", "+Two._ipp._tcp KEY"];
    office.register(&device, &plus(cam(&[]), &removals), &LEASE);
    assert_eq!(instances(&office), "Three");
    assert_eq!(
        [stranger(&mut office, "x", &["Two"]), stranger(&mut office, "x", &["One"])],
        [Rcode::YXDOMAIN, Rcode::NOERROR]
    );

    let replaced = [vec!["-_ipp._tcp PTR Three._ipp._tcp.@".into()], cam(&["Three"])].concat();
    office.register(&device, &replaced, &LEASE);
    assert_eq!(instances(&office), "One, Three");
}

#[test]
fn owners_and_expiry_times_survive_a_restart() {
    let mut office = Office::new("");
    office.register(&Device::new(1), &cam(&["One"]), &[100, 1000]);
    office.advance_to(50);
    office.register(&Device::new(1), &cam(&["Two"]), &[100, 1000]);
    office.now = START + 120;
    let mut office = office.restarted();
    assert_eq!((&*instances(&office), office.registrar.deadline()), ("Two", Some(START + 151)));
    assert_eq!(stranger(&mut office, "x", &["One"]), Rcode::YXDOMAIN);
    office.register(&Device::new(1), &cam(&["One"]), &LEASE);

    let error = office.registrar.restore(&name("@"), vec![vec![], vec![1, 2]]).unwrap_err();
    assert_eq!(error.to_string(), "page 1 of the leases in example.com. is malformed");
}

#[test]
fn pages_keep_their_format() {
    let mut office = Office::new("");
    office.register(&Device::new(1), &cam(&[]), &[100, 1000]);
    let [end, key_end] = [101, 1001].map(|seconds| (START + seconds).to_be_bytes());
    let (sender, owner) = (hex("00000000000000000000ffff7f000001"), b"\x03cam\x07example\x03com\0");
    let key = [&key_end[..], owner, &hex("00190001000000780024"), &Device::new(1).key()].concat();
    let address = [&end[..], owner, &hex("00010001000000640004c0000207")].concat();
    assert_eq!(office.pages.unwrap()[&name("@")], [[&[1][..], &sender, &end, &key, &address].concat()]);
}

#[test]
fn what_could_not_be_stored_is_undone() {
    let mut office = Office::new("");
    office.register(&Device::new(1), &cam(&["One"]), &[100, 100]);
    office.take(&Device::new(1).request(&cam(&["One", "Two"]), &LEASE));
    office.registrar.roll_back();
    assert_eq!(stranger(&mut office, "x", &["Two"]), Rcode::NOERROR);
    office.now += 101;
    office.registrar.handle_timeout(office.now);
    office.registrar.roll_back();
    assert_eq!(instances(&office), "One, Two");
    office.advance_to(101);
    assert_eq!(instances(&office), "Two");
}
