//! Who has a name, and how much one may have.

use dso_core::server::Limit;
use dso_core::{Rcode, Transport};
use dso_tests::registrar::{Device, LEASE, Office, name, steps, zone};
use dso_zone::{Caller, Denial, Limits, Zone};

use crate::{cam, plus, refuses, stranger};

#[test]
fn a_name_belongs_to_the_first_key() {
    let (mut office, other) = (Office::new(""), Device::new(2));
    office.register(&Device::new(1), &cam(&["One"]), &LEASE);
    let own = steps("other", "192.0.2.8", &[]);
    for (steps, lease) in [
        (steps("CAM", "192.0.2.8", &[]), LEASE),
        (steps("other", "192.0.2.8", &["Two", "ONE"]), LEASE),
        (plus(own.clone(), &["-One._ipp._tcp"]), LEASE),
        (plus(Vec::new(), &["-cam", "+cam KEY"]), [0, 0]),
    ] {
        refuses(&mut office, &other.request(&steps, &lease), Rcode::YXDOMAIN, "is taken");
    }
    office.register(&other, &steps("other", "192.0.2.8", &["Two"]), &LEASE);
    assert_eq!(office.data("_ipp._tcp PTR"), "One._ipp._tcp.@, Two._ipp._tcp.@");
}

#[test]
fn nothing_of_the_zone_file_or_of_an_update_can_be_touched() {
    let file = "www A 192.0.2.1\na.deep A 192.0.2.2\nOld._ipp._tcp TXT x\n_ipp._tcp PTR One._ipp._tcp\n\
                _udp NS ns\n_ssh._tcp CNAME www\n";
    let mut office = Office::with(vec![zone("@", file), zone("child", "")], |_| {});
    office.update(&["+added TXT x"], &[]);
    let (before, device) = (office.records(), Device::new(1));
    for host in ["www", "ns", "deep", "added"] {
        assert_eq!(stranger(&mut office, host, &[]), Rcode::YXDOMAIN);
    }
    assert_eq!(stranger(&mut office, "free", &["Old"]), Rcode::YXDOMAIN);
    assert_eq!(stranger(&mut office, "child", &[]), Rcode::REFUSED);
    for service in ["_x._udp", "_ssh._tcp"] {
        let steps = Vec::from_iter(cam(&["One"]).iter().map(|step| step.replace("_ipp._tcp", service)));
        refuses(&mut office, &device.request(&steps, &LEASE), Rcode::REFUSED, "delegated, an alias");
    }
    office.register(&device, &cam(&["One"]), &LEASE);
    office.advance_to(100_000);
    assert_eq!(office.records(), before);
}

#[test]
fn a_signed_zone_takes_no_registration() {
    let mut office = Office::new("@ RRSIG SOA 13 2 300 20300101000000 20200101000000 1 example.com. AAAA\n");
    refuses(&mut office, &Device::new(1).request(&cam(&[]), &LEASE), Rcode::REFUSED, "is signed");
}

#[test]
fn a_key_takes_its_service_to_its_new_host_name() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    office.register(&device, &cam(&["One", "Two"]), &[60, 60]);
    office.register(&device, &steps("cam2", "192.0.2.7", &["One"]), &LEASE);
    office.advance_to(61);
    assert_eq!([office.data("_ipp._tcp PTR"), office.data("One._ipp._tcp SRV")], ["One._ipp._tcp.@", "0 0 631 cam2.@"]);
}

#[test]
fn subtypes_are_replaced_as_a_whole_and_types_are_listed_while_they_have_instances() {
    let (mut office, device) = (Office::new(""), Device::new(1));
    let [colour, duplex] =
        ["+_colour._sub._ipp._tcp PTR One._ipp._tcp.@", "+duplex._sub._ipp._tcp PTR One._ipp._tcp.@"];
    office.register(&device, &plus(cam(&["One"]), &[colour, duplex]), &LEASE);
    office.register(&Device::new(2), &steps("other", "192.0.2.8", &["Two"]), &[60, 60]);
    office.register(&device, &plus(cam(&["One"]), &[duplex]), &LEASE);
    let subtypes =
        |office: &Office| ["_colour", "duplex"].map(|it| office.rrset(&format!("{it}._sub._ipp._tcp PTR")).len());
    assert_eq!(subtypes(&office), [0, 1]);
    office.register(&device, &plus(cam(&[]), &["-One._ipp._tcp"]), &LEASE);
    assert_eq!((subtypes(&office), &*office.data("_services._dns-sd._udp PTR")), ([0, 0], "_ipp._tcp.@"));
    office.advance_to(61);
    assert_eq!(office.data("_services._dns-sd._udp PTR"), "");
}

#[test]
fn addresses_map_back_where_the_zone_is_here_and_the_name_is_free() {
    let zones = vec![zone("@", ""), zone("2.0.192.in-addr.arpa.", "53 PTR ns.example.com.\n"), zone("ip6.arpa.", "")];
    let (mut office, device) = (Office::with(zones, |_| {}), Device::new(1));
    let before = office.records();
    let back = |office: &Office, last: u8| office.data(&format!("{last}.2.0.192.in-addr.arpa. PTR"));
    office.register(
        &device,
        &plus(cam(&[]), &["+cam A 192.0.2.53", "+cam A 10.0.0.1", "+cam AAAA 2001:db8::7"]),
        &LEASE,
    );
    office.register(&Device::new(2), &steps("other", "192.0.2.7", &[]), &LEASE);
    assert_eq!([back(&office, 7), back(&office, 53)], ["cam.@", "ns.@"]);
    assert_eq!(office.data(&format!("{} PTR", dso_core::Name::reverse("2001:db8::7".parse().unwrap()))), "cam.@");
    office.advance_to(3000);
    office.register(&device, &steps("cam", "192.0.2.8", &[]), &LEASE);
    assert_eq!([back(&office, 7), back(&office, 8), back(&office, 53)], ["", "cam.@", "ns.@"]);
    office.advance_to(6000);
    office.register(&device, &steps("cam", "192.0.2.8", &[]), &LEASE);
    office.advance_to(9600);
    assert_eq!(back(&office, 8), "cam.@");
    office.advance_to(9601);
    assert_eq!(back(&office, 8), "");
    office.advance_to(100_000);
    assert_eq!(office.records(), before);
}

#[test]
fn each_limit_refuses_what_is_beyond_it_and_lets_hosts_renew_and_leave() {
    let mut office = Office::with(vec![zone("@", "")], |config| {
        let limits = &mut config.limits;
        (limits.registrations, limits.hosts_per_address) = (3, 2);
        (limits.services_per_host, limits.registration_bytes) = (2, 800);
    });
    let device = Device::new(1);
    let reaches = |office: &mut Office, steps: &[String], limit| {
        refuses(office, &device.request(steps, &LEASE), Rcode::REFUSED, "it reached");
        assert_eq!(office.denial, Some(Denial::Limit(limit)));
    };
    let host = |label| steps(label, "192.0.2.8", &[]);
    office.register(&device, &cam(&["One", "Two"]), &LEASE);
    reaches(&mut office, &cam(&["Three"]), Limit::ServicesPerHost);
    let large = format!("+One._ipp._tcp TXT {:x<250}", "");
    reaches(&mut office, &plus(cam(&["One"]), &[&large]), Limit::RegistrationBytes);
    office.register(&device, &host("b"), &LEASE);
    reaches(&mut office, &host("c"), Limit::HostsPerAddress);
    office.register(&device, &plus(cam(&["Three"]), &["-Two._ipp._tcp"]), &LEASE);

    office.client = Caller::new([127, 0, 0, 2].into(), Transport::Tcp);
    office.register(&device, &host("c"), &LEASE);
    reaches(&mut office, &host("d"), Limit::Registrations);
    office.register(&device, &host("c"), &LEASE);
    office.register(&device, &host("b"), &[0, 0]);
    office.register(&device, &host("d"), &LEASE);
    assert_eq!(office.registrar.hosts(), 3);
}

#[test]
fn a_full_zone_takes_no_more() {
    let mut limits = Limits::default();
    limits.records = 6;
    let mut office = Office::with(vec![Zone::new(name("@"), zone("@", "").records(), limits).unwrap()], |_| {});
    office.register(&Device::new(1), &cam(&[]), &LEASE);
    refuses(&mut office, &Device::new(1).request(&cam(&["One"]), &LEASE), Rcode::REFUSED, "past its limit");
}
