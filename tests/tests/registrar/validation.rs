//! The shape and the signature.

use dso_core::wire::Message;
use dso_core::{Name, Rcode, Record, Transport, Type};
use dso_tests::registrar::{Device, LEASE, Office, START, name, record, steps, zone};
use dso_zone::Caller;

use crate::{cam, plus, refuses};

#[test]
fn a_registration_is_published_with_each_algorithm() {
    for device in [Device::p256(), Device::p384(), Device::new(1)] {
        let mut office = Office::new("");
        office.register(&device, &plus(cam(&["One"]), &["+cam AAAA 2001:db8::7", "+cam AAAA fe80::7"]), &LEASE);
        assert_eq!([office.data("cam A"), office.data("cam AAAA")], ["192.0.2.7", "2001:db8::7"]);
        assert_eq!(office.data("_ipp._tcp PTR"), "One._ipp._tcp.@");
        assert_eq!(office.data("One._ipp._tcp SRV"), "0 0 631 cam.@");
        assert_eq!(office.data("_services._dns-sd._udp PTR"), "_ipp._tcp.@");
        assert_eq!(office.rrset("One._ipp._tcp KEY")[0].data()[..], device.key());
        assert_eq!(office.serial(), 2);
    }
}

#[test]
fn whatever_is_no_instruction_is_refused() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    for (more, cause) in [
        (&["+cam MX 1 ns.@"][..], "cannot change MX"),
        (&["+cam TXT x"], "cannot change TXT"),
        (&["+One._ipp._tcp A 192.0.2.1"], "cannot change A"),
        (&["-cam A 192.0.2.1"], "cannot change A"),
        (&["-_ipp._tcp"], "cannot change ANY"),
        (&["+@ A 192.0.2.1"], "neither a host's name"),
        (&["-cam"], "cleared twice"),
        (&["+other A 192.0.2.1"], "not cleared before"),
        (&["-other", "+other A 192.0.2.1", "+other KEY"], "exactly one host"),
        (&["+cam KEY"], "exactly one KEY"),
        (&["+cam 60 A 192.0.2.8"], "several TTLs"),
        (&["+One._ipp._tcp SRV 0 0 632 cam.@"], "several SRV"),
        (&["-Two._ipp._tcp", "+Two._ipp._tcp TXT x"], "only one of SRV and TXT"),
        (&["-Two._ipp._tcp", "+Two._ipp._tcp SRV 0 0 1 cam.@"], "only one of SRV and TXT"),
        (&["-Two._ipp._tcp", "+Two._ipp._tcp SRV 0 0 1 ns.@", "+Two._ipp._tcp TXT x"], "on another host"),
        (&["+One._ipp._tcp KEY 0 3 15 AAAA"], "another key than its host"),
        (&["+_ipp._tcp PTR Two._ipp._tcp.@"], "points at no instance"),
        (&["-_ipp._tcp PTR Two._ipp._tcp.@"], "points at no instance"),
        (&["+_ssh._tcp PTR One._ipp._tcp.@"], "points at no instance"),
        (&["+x._sub._ssh._tcp PTR One._ipp._tcp.@"], "points at no instance"),
        (&["-Two._ipp._tcp", "+_ipp._tcp PTR Two._ipp._tcp.@"], "that the update removes"),
    ] {
        refuses(&mut office, &device.request(&plus(cam(&["One"]), more), &LEASE), Rcode::REFUSED, cause);
    }
    let many = (0..32).map(|last| format!("+cam A 10.0.0.{last}"));
    for (steps, cause) in [
        (cam(&["One"])[3..].to_vec(), "exactly one host"),
        (cam(&[])[..2].to_vec(), "exactly one KEY"),
        (plus(Vec::new(), &["-cam", "+cam KEY"]), "a lease and no address"),
        (cam(&[]).into_iter().chain(many).collect(), "more than 32 addresses"),
    ] {
        refuses(&mut office, &device.request(&steps, &LEASE), Rcode::REFUSED, cause);
    }
}

#[test]
fn the_rules_of_any_update_come_first() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    refuses(&mut office, &device.request(&plus(cam(&[]), &["-cam.example.net."]), &LEASE), Rcode::NOTZONE, "");
    let mut update = device.update(&cam(&[]), &LEASE);
    update.authorities[1] = Record::new(name("cam"), Type::A, 120, vec![1, 2, 3]).unwrap();
    refuses(&mut office, &device.sign(&update), Rcode::FORMERR, "");
    refuses(&mut office, &device.request(&cam(&[]), &LEASE)[..60], Rcode::FORMERR, "");
}

#[test]
fn a_registration_has_a_lease_and_no_prerequisites() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    for (lease, cause) in [(&[][..], "no Update Lease"), (&[1, 2, 3], "no Update Lease"), (&[60, 59], "is shorter")] {
        refuses(&mut office, &device.request(&cam(&[]), lease), Rcode::REFUSED, cause);
    }
    let mut update = device.update(&cam(&[]), &LEASE);
    update.answers.push(record("ns 0 A 192.0.2.53"));
    refuses(&mut office, &device.sign(&update), Rcode::REFUSED, "prerequisites");
}

#[test]
fn only_names_of_the_right_shape_that_are_not_forbidden_are_taken() {
    let mut office = Office::with(vec![zone("@", "")], |config| config.forbidden.push("www".into()));
    let device = Device::new(1);
    for (host, cause) in
        [("*", "neither"), ("_x", "neither"), ("a.b", "neither"), ("WPAD", "forbid"), ("www", "forbid")]
    {
        refuses(&mut office, &device.request(&steps(host, "192.0.2.7", &[]), &LEASE), Rcode::REFUSED, cause);
    }
    for cleared in ["-*._ipp._tcp", "-_sub._ipp._tcp", "-a._ipp._sctp", "-a.ipp._tcp", "-a._._tcp", "-a.b._ipp._tcp"] {
        refuses(&mut office, &device.request(&plus(cam(&[]), &[cleared]), &LEASE), Rcode::REFUSED, "neither");
    }
    refuses(&mut office, &device.request(&plus(cam(&[]), &["-b._dns-sd._udp"]), &LEASE), Rcode::REFUSED, "forbidden");
    office.register(&device, &cam(&[r"B\195\188ro\0322\.1", "wpad"]), &LEASE);
}

#[test]
fn a_signature_must_be_the_hosts_and_cover_every_bit() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    let update = device.update(&cam(&["One"]), &LEASE);
    refuses(&mut office, &Device::new(2).sign(&update), Rcode::REFUSED, "signature was not made");
    refuses(&mut office, &Device::p256().sign(&update), Rcode::REFUSED, "signature was not made");
    let unsigned = update.encode().unwrap();
    refuses(&mut office, &device.sign_as(unsigned.clone(), &name("ns"), [0, 0]), Rcode::REFUSED, "signature was not");
    let mut rsa = update.clone();
    rsa.authorities[2] = record("cam KEY 0 3 8 AAAA");
    refuses(&mut office, &device.sign(&rsa), Rcode::REFUSED, "the algorithm 8");

    let (wire, before) = (device.sign(&update), office.records());
    // From an address that may not make ordinary updates, which is what some of these become.
    office.client = Caller::new([127, 0, 0, 2].into(), Transport::Tcp);
    // The SIG record's own class and TTL mean nothing, and are not signed.
    for at in (0..wire.len()).filter(|at| !(unsigned.len() + 3..unsigned.len() + 9).contains(at)) {
        let mut damaged = wire.clone();
        damaged[at] ^= 1;
        office.take(&damaged);
        office.commit();
        assert_eq!(office.records(), before, "byte {at}");
    }
}

#[test]
fn a_signature_holds_between_its_times_or_has_none() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    let signed = |times| device.sign_as(device.update(&cam(&[]), &LEASE).encode().unwrap(), &name("CAM"), times);
    for times in [[START - 600, START - 1], [START + 1, START + 600], [0, 1]] {
        refuses(&mut office, &signed(times), Rcode::REFUSED, "not valid at this time");
    }
    for times in [[START - 300, START + 300], [START, START], [0, 0]] {
        assert_eq!(office.send(&signed(times)), Rcode::NOERROR);
    }
    office.now = 1 << 32;
    assert_eq!(office.send(&signed([office.now - 300, office.now + 300])), Rcode::NOERROR);
}

#[test]
fn the_default_zone_stands_for_the_registrars_and_takes_nothing_else() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    let default: Name = "default.service.arpa".parse().unwrap();
    let moved = |it: &Name| it.moved(&name("@"), &default);
    let mut update: Message = device.update(&cam(&["One"]), &LEASE);
    update.questions[0].name = default.clone();
    for record in &mut update.authorities {
        *record = record.with_names(|it| moved(&it)).unwrap().with_name(moved(record.name()).unwrap());
    }
    refuses(&mut office, &update.encode().unwrap(), Rcode::REFUSED, "does not end with a SIG(0)");
    assert_eq!(office.send(&device.sign(&update)), Rcode::NOERROR);
    assert_eq!(office.data("One._ipp._tcp SRV"), "0 0 631 cam.@");
    office.register(&device, &cam(&["One"]), &LEASE);
    assert_eq!(office.serial(), 2);
}

#[test]
fn ttls_are_bounded_and_a_shared_rrset_keeps_its_own() {
    let mut office = Office::new("_ssh._tcp 900 PTR Old._ssh._tcp\n");
    let more = ["+cam 1 AAAA 2001:db8::7", "-a._ssh._tcp", "+a._ssh._tcp 99999 SRV 0 0 22 cam.@", "+a._ssh._tcp TXT x"];
    let asked = plus(plus(cam(&["One"]), &more), &["+_ssh._tcp 5 PTR a._ssh._tcp.@"]);
    let ttls = |office: &Office| {
        let sets = ["cam A", "cam AAAA", "a._ssh._tcp SRV", "_ipp._tcp PTR", "_ssh._tcp PTR"];
        Vec::from_iter(sets.into_iter().flat_map(|set| office.rrset(set)).map(|record| record.ttl()))
    };
    office.register(&Device::new(1), &asked, &[7200, 7200]);
    assert_eq!(ttls(&office), [120, 10, 3600, 30, 900, 900]);
    office.register(&Device::new(1), &asked, &[60, 7200]);
    assert_eq!(ttls(&office), [60, 10, 60, 30, 900, 900]);
}
