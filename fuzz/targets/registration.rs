//! Any bytes as a registration, in a zone where another key has names: as they are, and signed by the key that the
//! seeds carry.

#![no_main]

use std::sync::LazyLock;

use dso_core::wire::Message;
use dso_core::{Name, Rcode, Record, Transport, Type};
use dso_fuzz::check::{printable, reloads};
use dso_tests::registrar::{Device, Office, name, steps, zone};
use dso_zone::{Caller, Zone};

const LONG: u32 = 2_000_000;

static DEVICE: LazyLock<Device> = LazyLock::new(|| Device::new(1));
static FIRST: LazyLock<Vec<u8>> =
    LazyLock::new(|| Device::new(2).request(&steps("own", "192.0.2.2", &["Own"]), &[LONG, LONG]));
static ZONES: LazyLock<[Zone; 2]> = LazyLock::new(|| {
    let file = "www A 192.0.2.1\nalias CNAME www\nsub NS ns\n_udp NS ns\n_ssh._tcp PTR Old._ssh._tcp\n* TXT any\n";
    [zone("@", file), zone("2.0.192.in-addr.arpa.", "1 PTR www.example.com.\n")]
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut office = Office::with(ZONES.to_vec(), |_| {});
    let file = office.records();
    assert_eq!(office.send(&FIRST), Rcode::NOERROR);
    // It may register, and may not update.
    office.client = Caller::new([127, 0, 0, 2].into(), Transport::Udp);
    let before = office.records();
    assert!(!is_accepted(&mut office, input) && office.records() == before, "an unsigned message was accepted");

    let Ok(message) = Message::decode(input) else { return };
    let keys = message.authorities.iter().filter(|record| record.rtype() == Type::KEY).map(Record::name);
    let signer = keys.min_by_key(|owner| owner.labels().count()).cloned().unwrap_or(Name::root());
    let signed = DEVICE.sign_as(input.into(), &signer, [0, 0]);
    if !is_accepted(&mut office, &signed) {
        return assert!(office.records() == before, "a refusal changed the zone");
    }
    let (after, serial) = (office.records(), office.serial());
    assert!(before.iter().all(|old| after.iter().any(|new| new == old && new.ttl() == old.ttl())));
    for record in after.iter().filter(|record| !before.contains(record)) {
        let key = office.rrset(&format!("{} KEY", record.name()));
        assert!(record.rtype() == Type::PTR || key[0].data()[3..] == DEVICE.key()[3..], "{record:?} has no owner");
        assert!(record.rtype() == Type::PTR || before.iter().all(|old| old.name() != record.name()));
    }
    reloads(office.catalog.zone(&name("@")).unwrap());

    let mut office = office.restarted();
    assert!(is_accepted(&mut office, &signed) && office.serial() == serial, "a repeat is no plain renewal");
    office.advance_to(LONG.into());
    assert!(office.records() == file && office.registrar.deadline().is_none(), "something never expires");
});

fn is_accepted(office: &mut Office, wire: &[u8]) -> bool {
    let reply = office.take(wire);
    office.commit();
    reply.denial.iter().for_each(|denial| printable(&denial.to_string()));
    let header = reply.response.map(|response| Message::decode(&response).unwrap().header);
    header.is_some_and(|header| header.opcode == dso_core::wire::Opcode::UPDATE && header.rcode == Rcode::NOERROR)
}
