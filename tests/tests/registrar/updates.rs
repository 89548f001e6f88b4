//! Ordinary updates and edits to the file, beside registrations.

use dso_core::Rcode;
use dso_tests::registrar::{Device, LEASE, Office, granted};

use crate::{cam, edit, refuses, stranger};

#[test]
fn an_update_with_a_lease_is_granted_it_and_expires() {
    let mut office = Office::new("");
    let steps = ["+a A 192.0.2.1", "+a KEY", "+@ NS other.example.net."];
    assert_eq!(granted(&office.update(&steps, &[1, 500])), [30, 500]);
    assert_eq!(granted(&office.update(&["+a A 192.0.2.2"], &[9000])), [7200]);
    assert_eq!(granted(&office.update(&["+a A 192.0.2.3"], &[])), []);
    office.advance_to(30);
    assert_eq!(office.rrset("a A").len(), 3);
    office.advance_to(31);
    assert_eq!((&*office.data("a A"), office.rrset("a KEY").len()), ("192.0.2.2, 192.0.2.3", 1));
    let mut office = office.restarted();
    office.advance_to(7201);
    assert_eq!((&*office.data("a ANY"), office.rrset("@ NS").len()), ("192.0.2.3", 2));
}

#[test]
fn a_refresh_leaves_the_serial_and_a_later_update_or_edit_ends_the_lease() {
    let mut office = Office::new("");
    let steps = ["+a TXT refreshed", "+a TXT kept", "+a TXT deleted", "+a TXT filed"];
    office.update(&steps, &[100]);
    office.advance_to(80);
    assert_eq!((granted(&office.update(&steps, &[100])), office.serial()), (vec![100], 2));
    office.update(&["+a TXT kept", "-a TXT deleted"], &[]);
    office.update(&["+a TXT deleted"], &[]);
    edit(&mut office, "", "a 120 TXT filed\n").unwrap();
    office.advance_to(180);
    assert_eq!(office.rrset("a TXT").len(), 4);
    office.advance_to(181);
    assert_eq!((&*office.data("a TXT"), office.registrar.deadline()), (r#""kept", "filed", "deleted""#, None));
}

#[test]
fn an_ordinary_update_cannot_override_a_registration() {
    let mut office = Office::new("");
    office.register(&Device::new(1), &cam(&["One"]), &LEASE);
    for step in
        ["-cam", "+cam A 192.0.2.7", "+cam TXT x", "-One._ipp._tcp", "-_ipp._tcp", "-_ipp._tcp PTR One._ipp._tcp.@"]
    {
        let wire = Device::new(1).update(&["+fine TXT x", step], &[]).encode().unwrap();
        refuses(&mut office, &wire, Rcode::REFUSED, "only its key can change");
    }
    assert_eq!(office.update(&["+_ipp._tcp 500 PTR Own._ipp._tcp.@"], &[]).header.rcode, Rcode::NOERROR);
    office.advance_to(3601);
    assert_eq!(office.data("_ipp._tcp PTR"), "Own._ipp._tcp.@");
}

#[test]
fn the_zone_file_takes_a_name_from_whoever_has_it() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    office.register(&device, &cam(&["One", "Two"]), &LEASE);
    let alias = "One._ipp._tcp CNAME ns\n";
    assert_eq!(edit(&mut office, "", alias), Ok(true));
    assert_eq!([office.data("One._ipp._tcp ANY"), office.data("_ipp._tcp PTR")], ["ns.@", "Two._ipp._tcp.@"]);
    edit(&mut office, alias, &format!("{alias}cam A 192.0.2.7\n")).unwrap();
    assert_eq!([office.data("cam ANY"), office.data("_ipp._tcp PTR")], ["192.0.2.7", ""]);
    refuses(&mut office, &device.request(&cam(&[]), &LEASE), Rcode::YXDOMAIN, "is taken");
    assert_eq!(office.registrar.deadline(), None);
}

#[test]
fn an_edit_that_fails_displaces_no_one() {
    let mut office = Office::new("");
    office.register(&Device::new(1), &cam(&[]), &LEASE);
    office.update(&["+a TXT x"], &[]);
    assert!(edit(&mut office, "", "a CNAME ns\ncam A 192.0.2.1\n").is_err());
    assert_eq!((&*office.data("cam A"), stranger(&mut office, "cam", &[])), ("192.0.2.7", Rcode::YXDOMAIN));
    office.register(&Device::new(1), &cam(&[]), &LEASE);
}
