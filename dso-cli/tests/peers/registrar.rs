//! Who may register, on links with the kernel's own interfaces and neighbour tables.

use dso_tests::registrar::{Device, LEASE, steps};

use crate::network::Host;
use crate::support::{Served, Site};

const REGISTRAR: &str = "--registrar example.com --in-memory --listen-tls 127.0.0.1:853";
/// Sends a file as a datagram from one address to another, and prints the response code.
const SEND: &str = "\
import socket, sys
source, server = (socket.getaddrinfo(it, port, type=socket.SOCK_DGRAM)[0] for it, port in zip(sys.argv[1:], (0, 53)))
udp = socket.socket(*source[:2])
udp.settimeout(20)
udp.bind(source[4])
udp.sendto(open('request', 'rb').read(), server[4])
print(udp.recv(512)[3] & 15, end='')";

/// Whether `host` may register `address` from `source`.
fn registers(site: &Site, host: &Host<'_>, source: &str, server: &str, address: &str) -> bool {
    let request = Device::new(1).request(&steps("cam", address, &["One"]), &LEASE);
    std::fs::write(site.folder.path().join("request"), request).unwrap();
    site.write("send.py", SEND);
    match host.run(&format!("python3 send.py {source} {server}")).trim_end() {
        "0" => true,
        "5" => false,
        other => panic!("the response code {other}"),
    }
}

#[test]
fn a_host_registers_only_from_its_own_link_and_what_its_neighbours_know_it_by() {
    let site = Site::new();
    let hub = Host::hub(&site);
    let router = hub.host(&[("lan", "10.0.1.1/24 fd00:1::1/64 fe80::1/64"), ("guest", "10.0.2.1/24")]);
    let listen = "--listen 10.0.1.1:53 --listen [::]:53 --registrar-neighbours";
    let served = Served::once_ready(router.start(&format!("dso serve example.com.zone {REGISTRAR} {listen}")));
    let cam = hub.host(&[("lan", "10.0.1.7/24 10.0.1.17/24 fd00:1::7/64 fe80::7/64")]);
    let _other = hub.host(&[("lan", "10.0.1.8/24")]);
    for (source, server, address, cause) in [
        ("10.0.1.7", "10.0.1.1", "10.0.1.17", ""),
        ("10.0.1.7", "10.0.1.1", "fd00:1::7", ""),
        ("fe80::7%eth0", "fe80::1%eth0", "10.0.1.7", ""),
        ("10.0.1.7", "10.0.1.1", "10.0.2.7", "10.0.2.7 does not belong to the sender's link"),
        ("10.0.1.7", "10.0.1.1", "10.0.1.8", "does not give the address 10.0.1.8"),
        ("10.0.1.7", "10.0.1.1", "10.0.1.99", "does not give the address 10.0.1.99"),
    ] {
        assert_eq!(registers(&site, &cam, source, server, address), cause.is_empty(), "{address}");
        assert!(cause.is_empty() || served.process.log_with("refused a request").contains(cause), "{cause}");
    }

    // An address of the other link, to which the response does find its way.
    cam.run("ip address add 10.0.2.7/32 dev eth0");
    router.run("ip route add 10.0.2.7 dev eth0");
    assert!(!registers(&site, &cam, "10.0.2.7", "10.0.1.1", "10.0.2.7"));
    served.process.log_with("no rule allows this client to register");
}

#[test]
fn a_secondary_vouches_for_its_link_and_follows_its_subnets() {
    let site = Site::new();
    let hub = Host::hub(&site);
    let (centre, edge) =
        (hub.host(&[("core", "10.0.0.1/24")]), hub.host(&[("core", "10.0.0.2/24"), ("far", "10.0.2.1/24")]));
    let rules = "--allow-register 10.0.0.2 --allow-transfer 10.0.0.2 --cleartext-transfer --notify 10.0.0.2";
    let _primary = Served::once_ready(
        centre.start(&format!("dso serve example.com.zone {REGISTRAR} --listen 0.0.0.0:53 {rules}")),
    );
    let follow = "--follow example.com=tcp://10.0.0.1 --resolver 127.0.0.1 --listen 0.0.0.0:53";
    let _secondary = Served::once_ready(edge.start(&format!("dso serve {REGISTRAR} {follow}")));
    let cam = hub.host(&[("far", "10.0.2.7/24")]);
    assert!(!registers(&site, &cam, "10.0.2.7", "10.0.2.1", "10.0.3.7"));
    edge.run("ip address add 10.0.3.1/24 dev eth1");
    assert!((0..20).any(|_| registers(&site, &cam, "10.0.2.7", "10.0.2.1", "10.0.3.7")));
    cam.run("until dig @10.0.2.1 +short cam.example.com | grep -q 10.0.3.7; do sleep 0.05; done");
}
