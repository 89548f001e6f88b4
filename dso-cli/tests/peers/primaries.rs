//! BIND and Knot as the primaries of `dso serve --follow`.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::ops::Range;

use serde_json::Value;

use crate::daemons::{PRIMARY, free_address, knot, named, nsupdate, write_other_key};
use crate::support::{Process, Served, Site, ZONE};

/// Enough for a transfer of many messages.
const HOSTS: usize = 5000;

#[test]
fn bind_is_followed_over_tcp() {
    let (site, dns, edge) = (large_site(), free_address(), free_address());
    let named = bind(&site, dns, "", "", &[edge]);
    exercise(&site, dns, &follow(&site, edge, &format!("tcp://{dns}")));
    named.log_with("TSIG updater");
    named.log_with(": IXFR started");
}

#[test]
fn bind_is_followed_over_tls() {
    let (site, dns, edge) = (large_site(), free_address(), free_address());
    let (named, primary) = bind_with_tls(&site, dns, "", edge);
    exercise(&site, dns, &follow(&site, edge, &primary));
    named.log_with(": IXFR started");
}

#[test]
fn bind_is_shown_a_client_certificate_for_transfers_but_not_for_updates() {
    let (site, dns, edge) = (Site::new(), free_address(), free_address());
    let (_named, primary) = bind_with_tls(&site, dns, r#"ca-file "ca.pem";"#, edge);
    start_edge(&site, free_address(), &primary).process.log_with("cannot refresh");
    let edge = follow(&site, edge, &format!("{primary} --client-cert bob.pem --client-key bob.key"));
    let watch = site.start(&format!("dso watch www.example.com @{} --pin {}", edge.tls, edge.pin));
    watch.line_with("192.0.2.1");

    let change = ["add www.example.com 300 A 192.0.2.2"];
    assert!(site.start(&nsupdate(&site, "-k key.conf", edge.dns, &change)).finish().2.contains("SERVFAIL"));
    edge.process.log_with("cannot be forwarded to tls://");
    site.run(&nsupdate(&site, "-k key.conf", dns, &change));
    watch.line_with("192.0.2.2");
}

#[test]
fn knot_is_followed_over_tcp() {
    let (site, dns, edge) = (large_site(), free_address(), free_address());
    let knot = knot(&site, dns, edge);
    exercise(&site, dns, &follow(&site, edge, &format!("tcp://{dns}")));
    knot.log_with("started, serial 1 -> 2");
}

#[test]
fn a_watch_ends_with_the_exact_set_when_its_edge_dies_amid_updates() {
    let (site, dns, addresses) = (Site::new(), free_address(), [free_address(), free_address()]);
    site.write("example.com.zone", &format!("{ZONE}pool TXT stays\n"));
    let _named = bind(&site, dns, "", "", &addresses);
    let mut edges = Vec::from(addresses.map(|address| follow(&site, address, &format!("tcp://{dns}"))));
    let update = |updates: &[String]| nsupdate(&site, "-k key.conf", dns, updates);
    let srv =
        |edge: &Served| format!("add _dns-push-tls._tcp.example.com 60 SRV 0 1 {} ns.example.com", edge.tls.port());
    site.run(&update(&edges.iter().map(srv).collect::<Vec<_>>()));
    // Most records go again ten updates later, since BIND allows only a hundred in an RRset.
    let stream = |numbers: Range<u32>| {
        let step = |n| {
            let old = if n % 5 == 0 { "none".into() } else { format!("{}", n - 10) };
            format!("add pool.example.com 300 TXT {n}\ndelete pool.example.com TXT {old}")
        };
        update(&numbers.map(step).collect::<Vec<_>>())
    };

    let flags = format!("--json --resolver {dns} --ca ca.pem --tls-name alice.example");
    let mut view = View::of(site.start(&format!("dso watch pool.example.com TXT {flags}")));
    view.read_until(|records| !records.is_empty());
    let updates = site.start(&stream(100..300));
    view.read_until(|records| records.contains("\"140\""));
    let doomed = edges.iter().position(|edge| view.servers == [edge.tls]).unwrap();
    let dead = edges.remove(doomed).tls;
    assert_eq!(updates.finish().0, Some(0));
    site.run(&stream(300..400));

    // What went during the outage is removed once the new server's set has settled. Then the watch must go on.
    for mark in ["last", "beyond"] {
        site.run(&update(&[format!("add pool.example.com 300 TXT {mark}")]));
        let truth = site.run(&format!("dig -r @127.0.0.1 -p {} +tcp +short pool.example.com TXT", dns.port()));
        let truth: BTreeSet<_> = truth.lines().map(String::from).collect();
        assert!(truth.len() > 60);
        view.read_until(|records| *records == truth);
    }
    assert_eq!(view.servers, [dead, edges[0].tls]);
}

/// What a `dso watch --json` has shown.
struct View {
    watch: Process,
    records: BTreeSet<String>,
    servers: Vec<SocketAddr>,
}

impl View {
    fn of(watch: Process) -> Self {
        Self { watch, records: BTreeSet::new(), servers: Vec::new() }
    }

    fn read_until(&mut self, is_done: impl Fn(&BTreeSet<String>) -> bool) {
        while !is_done(&self.records) {
            let event: Value = serde_json::from_str(&self.watch.line()).unwrap();
            match (event["event"].as_str().unwrap(), event["data"].as_str()) {
                ("add", Some(data)) => assert!(self.records.insert(data.into()), "{event}"),
                ("remove", Some(data)) => assert!(self.records.remove(data) && !data.contains("stays"), "{event}"),
                _ => self.servers.extend(event["server"].as_str().map(|it| it.parse::<SocketAddr>().unwrap())),
            }
        }
    }
}

fn large_site() -> Site {
    let site = Site::new();
    let hosts: String = (0..HOSTS).map(|n| format!("host{n} TXT {n:040}\n")).collect();
    site.write("example.com.zone", &format!("{ZONE}{hosts}"));
    site
}

fn bind(site: &Site, dns: SocketAddr, top: &str, options: &str, edges: &[SocketAddr]) -> Process {
    write_other_key(site);
    let edges: String = edges.iter().map(|edge| format!("127.0.0.1 port {} key updater;", edge.port())).collect();
    let zone = PRIMARY.replace("key updater;", "key updater; key other;");
    let zone = format!("{zone} allow-transfer {{ key updater; }}; also-notify {{ {edges} }};");
    named(site, dns, &format!(r#"include "other.conf"; {top}"#), options, &zone)
}

/// Also gives what an edge follows it with.
fn bind_with_tls(site: &Site, dns: SocketAddr, demands: &str, edge: SocketAddr) -> (Process, String) {
    let (tls, own) =
        (free_address(), format!(r#"tls own {{ cert-file "server.pem"; key-file "server.key"; {demands} }};"#));
    let listen = format!("listen-on port {} tls own {{ 127.0.0.1; }};", tls.port());
    (bind(site, dns, &own, &listen, &[edge]), format!("tls://{tls} --ca ca.pem"))
}

fn start_edge(site: &Site, dns: SocketAddr, primary: &str) -> Served {
    Served::once_ready(site.start(&format!(
        "dso serve --follow example.com={primary} --tsig key.conf --follow-key updater --allow-update 127.0.0.1 \
         --in-memory --listen {dns} --listen-tls 127.0.0.1:0 --cert alice.pem --key alice.key"
    )))
}

/// An edge that has the zone.
fn follow(site: &Site, dns: SocketAddr, primary: &str) -> Served {
    let edge = start_edge(site, dns, primary);
    edge.process.log_with("transferred example.com");
    edge
}

/// Changes the zone at the primary and through the edge. The refresh interval is hours, so only a NOTIFY brings that.
fn exercise(site: &Site, primary: SocketAddr, edge: &Served) {
    let watch = site.start(&format!("dso watch www.example.com @{} --pin {}", edge.tls, edge.pin));
    watch.line_with("192.0.2.1");
    let last = format!("dig -r @127.0.0.1 -p {} +short host{}.example.com TXT", edge.dns.port(), HOSTS - 1);
    assert_eq!(site.run(&last), format!("\"{:040}\"\n", HOSTS - 1));

    let replace = |n| [format!("delete www.example.com A\nadd www.example.com 300 A 192.0.2.{n}")];
    // The edge does not know the other key, and `nsupdate` checks the signature of each response.
    let ways = [
        (primary, "-k key.conf"),
        (edge.dns, "-k key.conf"),
        (edge.dns, "-k other.conf"),
        (edge.dns, "-v -k other.conf"),
    ];
    for (n, (server, flags)) in (2..).zip(ways) {
        site.run(&nsupdate(site, flags, server, &replace(n)));
        for (sign, n) in [('+', n), ('-', n - 1)] {
            let line = watch.line();
            assert!(line.ends_with(&format!("{sign}  www.example.com.    300  A  192.0.2.{n}")), "{flags}: {line}");
        }
    }
    // The edge admits this address, and the primary does not.
    let (status, _, complaint) = site.start(&nsupdate(site, "", edge.dns, &replace(66))).finish();
    assert!(status != Some(0) && (complaint.contains("REFUSED") || complaint.contains("NOTAUTH")), "{complaint}");
}
