//! Who may register, and with which addresses.

use std::net::IpAddr;

use dso_core::{Interface, Rcode, Transport};
use dso_tests::registrar::{Device, LEASE, Office, START, name, steps, zone};
use dso_zone::registrar::Config;
use dso_zone::{Access, Caller, Catalog, Handling};

use self::Transport::{Tcp, Udp};
use crate::{cam, plus};

fn links() -> Vec<Interface> {
    let subnets = |text: &str| Vec::from_iter(text.split(' ').map(|it| it.parse().unwrap()));
    vec![
        Interface::new(2, "eth0", subnets("192.0.2.1/24 2001:db8::1/64 fe80::1/64")),
        Interface::new(3, "eth1", subnets("10.0.0.1/24 fe80::2/64")),
    ]
}

fn client(sender: &str, transport: Transport, interface: u32) -> Caller<'static> {
    Caller::new(sender.parse().unwrap(), transport).with_interface(interface)
}

/// Each case is a sender, its transport and interface, the address that it registers, and why that is refused.
fn check(configure: impl FnOnce(&mut Config), cases: &[(&str, Transport, u32, &str, &str)]) {
    let mut office = Office::with(vec![zone("@", "")], configure);
    office.catalog.set_interfaces(links());
    for case @ &(sender, transport, interface, address, cause) in cases {
        office.client = client(sender, transport, interface);
        let rcode = office.send(&Device::new(1).request(&steps("cam", address, &[]), &LEASE));
        assert_eq!(rcode, if cause.is_empty() { Rcode::NOERROR } else { Rcode::REFUSED }, "{case:?}");
        assert!(office.denial.iter().all(|denial| denial.to_string().contains(cause)), "{case:?}: {:?}", office.denial);
    }
}

#[test]
fn by_default_only_local_hosts_register_and_only_addresses_of_their_link() {
    let cases = [
        ("127.0.0.1", Udp, 1, "198.51.100.1", ""),
        ("192.0.2.7", Tcp, 0, "192.0.2.8", ""),
        ("::ffff:192.0.2.7", Udp, 2, "2001:db8::7", ""),
        ("fe80::7", Udp, 3, "10.0.0.7", ""),
        ("fe80::7", Tcp, 2, "10.0.0.7", "does not belong"),
        ("192.0.2.7", Tcp, 0, "10.0.0.7", "does not belong"),
        ("192.0.2.7", Tcp, 0, "127.0.0.1", "does not belong"),
        ("192.0.2.7", Udp, 3, "192.0.2.7", "no rule allows"),
        ("192.0.2.7", Udp, 0, "192.0.2.7", "no rule allows"),
        ("198.51.100.1", Tcp, 0, "192.0.2.7", "no rule allows"),
    ];
    check(|_| {}, &cases);
}

#[test]
fn a_rule_admits_any_addresses_but_no_datagram_from_elsewhere() {
    let cases = [
        ("198.51.100.1", Tcp, 0, "203.0.113.1", ""),
        ("10.0.0.7", Udp, 3, "203.0.113.1", ""),
        ("10.0.0.7", Udp, 2, "10.0.0.7", "use TCP"),
        ("198.51.100.1", Udp, 2, "198.51.100.1", "use TCP"),
        ("192.0.2.7", Tcp, 0, "192.0.2.7", "no rule allows"),
        ("127.0.0.1", Tcp, 0, "192.0.2.7", "no rule allows"),
    ];
    let rules = ["198.51.100.0/24", "10.0.0.0/8"].map(|rule| rule.parse().unwrap());
    check(|config| (config.local, config.allow) = (false, rules.into()), &cases);
}

#[test]
fn the_neighbour_table_must_give_each_address_to_the_sender() {
    let mut office = Office::with(vec![zone("@", "")], |config| config.check_neighbours = true);
    office.catalog.set_interfaces(links());
    let wire = Device::new(1).request(&plus(cam(&[]), &["+cam AAAA 2001:db8::7"]), &LEASE);
    let is_admitted = |table: [Option<u8>; 3]| {
        let Handling::Confirm(asked) = office.catalog.handle(&wire, &client("fe80::7", Udp, 2), START) else {
            panic!()
        };
        let addresses: Vec<IpAddr> = asked.addresses().collect();
        assert_eq!((asked.interface(), &*format!("{addresses:?}")), (2, "[fe80::7, 192.0.2.7, 2001:db8::7]"));
        let neighbour = |address| table[addresses.iter().position(|&it| it == address).unwrap()];
        matches!(asked.confirm(neighbour), Handling::Register(_))
    };
    let tables = [[Some(1); 3], [Some(1), Some(2), Some(1)], [Some(1), Some(1), None], [None; 3]];
    assert_eq!(tables.map(is_admitted), [true, false, false, false]);
    assert_eq!(office.send(&wire), Rcode::NOERROR, "loopback has no neighbours");
}

#[test]
fn a_secondary_forwards_only_what_passes_its_checks() {
    let (mut catalog, mut config) = (Catalog::new([], Access::default()).unwrap(), Config::default());
    config.zones.push(name("@"));
    assert!(catalog.set_registrar(config.clone()).is_err());
    catalog.follow(name("@")).unwrap();
    catalog.set_registrar(config).unwrap();
    catalog.set_interfaces(links());
    let update = Device::new(1).update(&cam(&["One"]), &LEASE);
    let is_forwarded = |(signer, sender)| {
        matches!(
            catalog.handle(&Device::new(signer).sign(&update), &client(sender, Tcp, 0), START),
            Handling::Forward(_)
        )
    };
    let cases = [(1, "192.0.2.7"), (2, "192.0.2.7"), (1, "10.0.0.7"), (1, "198.51.100.1")];
    assert_eq!(cases.map(is_forwarded), [true, false, false, false]);
}
