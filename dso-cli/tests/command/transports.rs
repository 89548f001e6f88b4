//! How `dso watch` picks its server and its transport.

use std::io::ErrorKind;
use std::net::UdpSocket;

use serde_json::json;

use crate::OPEN;
use crate::support::{Site, ZONE};

#[test]
fn via_llq_and_via_poll_bring_each_change() {
    let site = Site::new();
    site.write("example.com.zone", &format!("{ZONE}brief 0 A 192.0.2.1\n"));
    let server = site.serve(OPEN);
    let watches = ["llq", "poll"].map(|via| {
        let watch = site.start(&format!("dso watch brief.example.com @{} --via {via} --json", server.dns));
        assert_eq!(watch.event(), json!({"event": "status", "state": "live", "via": via, "server": server.dns}));
        watch.expect(&["add 192.0.2.1"]);
        watch
    });
    site.update(&server, "replace 'brief.example.com 0 A 192.0.2.2'");
    watches.iter().for_each(|watch| watch.expect(&["add 192.0.2.2", "remove 192.0.2.1"]));
}

#[test]
fn discovery_takes_the_best_that_the_zone_offers() {
    let site = Site::new();
    let (server, resolver) = (site.serve(""), site.serve(OPEN));
    let finds = |flags: &str, via: &str, address| {
        let watch = site.start(&format!("dso watch www.example.com --json --resolver {} {flags}", resolver.dns));
        assert_eq!(watch.event(), json!({"event": "status", "state": "live", "via": via, "server": address}));
        watch.expect(&["add 192.0.2.1"]);
    };
    let offer =
        |service, port| site.update(&resolver, &format!("add '{service}.example.com SRV 0 0 {port} ns.example.com'"));

    finds("", "poll", resolver.dns);
    offer("_dns-llq._udp", server.dns.port());
    finds("", "llq", server.dns);
    offer("_dns-push-tls._tcp", server.tls.port());
    let pin = format!("--pin {}", server.pin);
    finds(&pin, "push", server.tls);
    finds(&format!("{pin} --via llq"), "llq", server.dns);
    finds(&format!("{pin} --via poll"), "poll", resolver.dns);
}

#[test]
fn a_failed_pin_never_leads_to_cleartext() {
    let site = Site::new();
    let (server, resolver) = (site.serve(""), site.serve(OPEN));
    let llq = UdpSocket::bind("127.0.0.1:0").unwrap();
    for (service, address) in [("_dns-push-tls._tcp", server.tls), ("_dns-llq._udp", llq.local_addr().unwrap())] {
        site.update(&resolver, &format!("add '{service}.example.com SRV 0 0 {} ns.example.com'", address.port()));
    }
    let watch = format!("dso watch www.example.com --json --resolver {} --pin {}=", resolver.dns, "A".repeat(43));
    site.fails(&watch, 1, &["matches no pin"]);

    // Nor does keeping the pin from being checked at all.
    site.update(&resolver, "delete _dns-push-tls._tcp.example.com");
    site.start(&watch).expect(&["stale"]);

    llq.set_nonblocking(true).unwrap();
    assert_eq!(llq.recv(&mut [0; 512]).unwrap_err().kind(), ErrorKind::WouldBlock);
}
