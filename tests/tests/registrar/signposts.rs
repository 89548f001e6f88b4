//! The records by which hosts find the registrar.

use dso_core::Interface;
use dso_core::server::Ports;
use dso_tests::registrar::{Office, name, zone};

use crate::edit;

fn listen(office: &mut Office, dns: u16) {
    let mut ports = Ports::default();
    (ports.dns, ports.tls) = (Some(dns), Some(853));
    office.registrar.set_ports(ports);
    office.commit();
}

#[test]
fn the_registrar_publishes_where_it_is() {
    let mut office = Office::with(vec![zone("@", ""), zone("10.in-addr.arpa.", ""), zone("d.f.ip6.arpa.", "")], |_| {});
    office.registrar.set_interfaces(&[Interface::new(2, "eth0", ["10.0.2.1/24".parse().unwrap()])]);
    listen(&mut office, 53);
    for kind in ["r", "dr", "b", "db", "lb"] {
        assert_eq!(office.data(&format!("{kind}._dns-sd._udp PTR")), "@");
        assert_eq!(office.data(&format!("{kind}._dns-sd._udp.0.2.0.10.in-addr.arpa. PTR")), "@");
    }
    let asked =
        ["_dnssd-srp._tcp SRV", "_dnssd-srp-tls._tcp SRV", "_mldnssd PTR", "_inaddr_zone PTR", "_ipv6_zone PTR"];
    assert_eq!(
        asked.map(|it| office.data(it)),
        ["0 0 53 ns.@", "0 0 853 ns.@", "@", "10.in-addr.arpa.", "d.f.ip6.arpa."]
    );
    office.registrar.set_interfaces(&[]);
    office.commit();
    assert_eq!(office.data("r._dns-sd._udp.0.2.0.10.in-addr.arpa. PTR"), "");
}

#[test]
fn the_zones_own_records_win_for_as_long_as_they_are_there() {
    let own = "b._dns-sd._udp PTR other.example.net.\n";
    let mut office = Office::with(vec![zone("@", own)], |config| config.hostname = Some(name("gate")));
    listen(&mut office, 53);
    let sets = |office: &Office| ["b._dns-sd._udp PTR", "_dnssd-srp._tcp SRV"].map(|it| office.data(it));
    assert_eq!(sets(&office), ["other.example.net.", "0 0 53 gate.@"]);
    edit(&mut office, own, "_dnssd-srp._tcp SRV 1 1 5353 ns\n").unwrap();
    assert_eq!(sets(&office), ["@", "1 1 5353 ns.@"]);
    office.update(&["-_dnssd-srp._tcp", "+b._dns-sd._udp PTR new.@"], &[]);
    assert_eq!(sets(&office), ["new.@", "0 0 53 gate.@"]);
}

#[test]
fn a_restart_changes_the_signposts_only_if_the_server_has_moved() {
    let mut office = Office::new("");
    listen(&mut office, 53);
    let mut office = office.restarted();
    listen(&mut office, 53);
    assert_eq!(office.serial(), 2);
    let mut office = office.restarted();
    listen(&mut office, 5300);
    assert_eq!((office.serial(), &*office.data("_dnssd-srp._tcp SRV")), (3, "0 0 5300 ns.@"));
}
