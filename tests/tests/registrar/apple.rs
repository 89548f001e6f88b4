//! The updates of Apple's srp-client 2600, as they were on the wire.
//!
//! Each is for `default.service.arpa`, has compressed names in its SRV and SIG records, and has a KEY record with the
//! flags 0x0201 on its host only.

use dso_core::wire::Message;
use dso_core::{Rcode, Transport};
use dso_tests::registrar::{Office, granted};
use dso_tests::wire::hex;
use dso_zone::Caller;

use crate::stranger;

/// A name and a message in each line.
const MESSAGES: &str = include_str!("apple.txt");

/// Sends a message over UDP, at the time at which it was signed.
fn replay(office: &mut Office, which: &str) -> Message {
    let wire = hex(MESSAGES.lines().find_map(|line| line.strip_prefix(which)?.strip_prefix(' ')).unwrap());
    let inception = *Message::decode(&wire).unwrap().additionals[0].data()[12..].first_chunk().unwrap();
    office.now = u64::from(u32::from_be_bytes(inception)) + 300;
    office.client = Caller::new([127, 0, 0, 1].into(), Transport::Udp);
    office.exchange(&wire)
}

#[test]
fn every_update_of_apples_client_is_accepted_and_answered_as_it_needs() {
    for (which, _) in MESSAGES.lines().map(|line| line.split_once(' ').unwrap()) {
        let mut office = Office::new("");
        let response = replay(&mut office, which);
        assert_eq!(response.header.rcode, Rcode::NOERROR, "{which}: {:?}", office.denial);
        assert_eq!(granted(&response), [if which == "remove-1" { 0 } else { 3600 }, 604_800]);
        assert_eq!(response.encode().unwrap()[4..12], [0, 0, 0, 0, 0, 0, 0, 1], "only the OPT record");
    }
}

#[test]
fn apples_key_is_kept_with_its_flags_and_guards_its_services() {
    let mut office = Office::new("");
    replay(&mut office, "subtypes-0");
    assert_eq!(office.data("srp-api-test._ipps._tcp SRV"), "0 0 256 srp-api-test.@");
    assert_eq!(office.data("othersub._sub._ipps._tcp PTR"), "foo-srp-api-test._ipps._tcp.@");
    for owner in ["srp-api-test", "srp-api-test._ipps._tcp", "foo-srp-api-test._ipps._tcp"] {
        assert_eq!(office.rrset(&format!("{owner} KEY"))[0].data()[..2], [2, 1]);
    }
}

#[test]
fn apples_retries_are_renewals() {
    let mut office = Office::new("");
    for which in ["retransmit-0", "retransmit-1", "retransmit-2"] {
        replay(&mut office, which);
        assert_eq!((office.serial(), office.registrar.deadline()), (2, Some(office.now + 3601)));
    }
}

#[test]
fn apples_client_gets_a_name_with_a_space_after_a_conflict() {
    let mut office = Office::new("");
    replay(&mut office, "conflict-2");
    assert_eq!(stranger(&mut office, "srp-api-test", &[]), Rcode::NOERROR);
    assert_eq!(replay(&mut office, "conflict-0").header.rcode, Rcode::YXDOMAIN);
    assert_eq!(replay(&mut office, "conflict-1").header.rcode, Rcode::NOERROR);
    assert_eq!(office.data(r"srp-api-test\0321 A"), "198.51.100.1");
}

#[test]
fn apples_client_removes_a_service_and_then_its_host() {
    let mut office = Office::new("");
    replay(&mut office, "remove-service-0");
    assert_eq!(office.data("_services._dns-sd._udp PTR"), "_ipps._tcp.@, _second._tcp.@");
    replay(&mut office, "remove-service-1");
    assert_eq!(
        [office.data("_services._dns-sd._udp PTR"), office.data("foo._sub._second._tcp PTR")],
        ["_ipps._tcp.@", ""]
    );
    replay(&mut office, "remove-1");
    assert_eq!([office.data("_ipps._tcp PTR"), office.data("srp-api-test A")], ["", ""]);
    assert_eq!(stranger(&mut office, "srp-api-test", &[]), Rcode::YXDOMAIN);
}
