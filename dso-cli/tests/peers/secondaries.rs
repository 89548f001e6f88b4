//! BIND and NSD as secondaries of `dso serve`, over TLS, with a key and a client certificate.

use std::net::SocketAddr;

use crate::daemons::{free_address, named, nsd, nsupdate};
use crate::support::{Served, Site, ZONE};

#[test]
fn bind_takes_the_zone_and_then_its_changes() {
    let (site, dns) = (Site::new(), free_address());
    let primary = serve(&site, dns);
    let tls =
        r#"tls dso { ca-file "ca.pem"; remote-hostname "alice.example"; cert-file "bob.pem"; key-file "bob.key"; };"#;
    let source = format!("primaries {{ 127.0.0.1 port {} key updater tls dso; }};", primary.tls.port());
    let named = named(&site, dns, tls, "", &format!("type secondary; {source} allow-transfer {{ key updater; }};"));
    let report = || {
        let line = named.log_with("Transfer completed: ");
        let words: Vec<_> = line.split("completed: ").nth(1).unwrap().split(' ').collect();
        [words[0], words[2]].map(|count| count.parse::<u32>().unwrap())
    };
    let [messages, records] = report();
    assert!(messages > 10 && records == 5006, "{messages} {records}");
    assert_same(&site, &primary, dns);

    change(&site, &primary);
    // Four SOA records, and the three that differ.
    assert_eq!(report(), [1, 7]);
    assert_same(&site, &primary, dns);
}

#[test]
fn nsd_takes_the_zone_and_then_its_changes() {
    let (site, dns) = (Site::new(), free_address());
    let primary = serve(&site, dns);
    let nsd = nsd(&site, dns, primary.tls);
    let bytes = |serial: u32| {
        let line = nsd.log_with(" bytes in ");
        nsd.log_with(&format!("is updated to {serial}"));
        line.split(" bytes").next().unwrap().rsplit(' ').next().unwrap().parse::<u32>().unwrap()
    };
    assert!(bytes(1) > 200_000);
    assert_same(&site, &primary, dns);

    change(&site, &primary);
    assert!(bytes(2) < 1000);
    assert_same(&site, &primary, dns);
}

fn serve(site: &Site, secondary: SocketAddr) -> Served {
    site.write("example.com.zone", &format!("{ZONE}$GENERATE 1-5000 host$ TXT ${{0,40}}\n"));
    Served::once_ready(site.start(&format!(
        "dso serve example.com.zone --listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 --cert alice.pem --key alice.key \
         --client-ca ca.pem --tsig key.conf --allow-transfer key:updater+cert:bob.example --notify {secondary} \
         --allow-update key:updater --in-memory"
    )))
}

fn change(site: &Site, primary: &Served) {
    let changes = "delete host7.example.com\ndelete www.example.com A\nadd www.example.com 60 A 192.0.2.2";
    site.run(&nsupdate(site, "-k key.conf", primary.dns, &[changes]));
}

#[track_caller]
fn assert_same(site: &Site, primary: &Served, secondary: SocketAddr) {
    let copy = |port: u16, flags: &str| {
        site.run(&format!("dig -r @127.0.0.1 -p {port} {flags} -k key.conf +noall +answer example.com AXFR | sort"))
    };
    let ours = copy(
        primary.tls.port(),
        "+tls-ca=ca.pem +tls-hostname=alice.example +tls-certfile=bob.pem +tls-keyfile=bob.key",
    );
    let theirs = copy(secondary.port(), "");
    assert!(ours.lines().count() > 5000, "{ours}");
    assert_eq!(ours.lines().zip(theirs.lines()).find(|(ours, theirs)| ours != theirs), None);
    assert_eq!(ours.len(), theirs.len());
}
