//! BIND, Knot and NSD as servers of `example.com`. They speak to no one but their clients and the given ports.

use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};

use crate::support::{Process, Site};

/// BIND's statements for a zone that the key `updater` may change.
pub(crate) const PRIMARY: &str = r#"type primary; file "example.com.zone"; allow-update { key updater; };"#;

/// The secret of that key.
const SECRET: &str = "b25seSBmb3IgdGhlIHRlc3Rz";
const OTHER_SECRET: &str = "bm90IGZvciB0aGUgZWRnZXM=";

/// A `named` that knows the key `updater`, with more statements at the top, among its options and in its zone.
pub(crate) fn named(site: &Site, dns: SocketAddr, top: &str, options: &str, zone: &str) -> Process {
    site.write("named.conf", &named_config(dns.port(), top, options, zone));
    run_named(site)
}

pub(crate) fn named_config(port: u16, top: &str, options: &str, zone: &str) -> String {
    format!(
        r#"include "key.conf";
        {top}
        options {{
            directory "."; pid-file none; session-keyfile none;
            listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
            recursion no; notify explicit; dnssec-validation no;
            notify-delay 0; notify-rate 1000; max-ixfr-ratio unlimited;
            {options}
        }};
        controls {{ }};
        zone example.com {{ {zone} }};
        "#
    )
}

/// Starts it with the site's `named.conf`.
pub(crate) fn run_named(site: &Site) -> Process {
    let named = site.start("named -g -n 1 -c named.conf");
    named.log_with("all zones loaded");
    named.log_with("running");
    named
}

/// A primary that notifies `secondary`. The key `updater` may update and transfer, and the key in `other.conf` update.
pub(crate) fn knot(site: &Site, dns: SocketAddr, secondary: SocketAddr) -> Process {
    let (folder, port, notified) = (site.folder.path().display(), dns.port(), secondary.port());
    let config = format!(
        r#"
server:
  rundir: "{folder}"
  listen: 127.0.0.1@{port}
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
log:
  - target: stderr
    any: info
database:
  storage: "{folder}"
key:
  - id: updater
    algorithm: hmac-sha256
    secret: {SECRET}
  - id: other
    algorithm: hmac-sha512
    secret: {OTHER_SECRET}
remote:
  - id: edge
    address: 127.0.0.1@{notified}
    key: updater
acl:
  - id: transfer
    key: updater
    action: transfer
  - id: update
    key: [updater, other]
    action: update
zone:
  - domain: example.com
    storage: "{folder}"
    notify: edge
    acl: [transfer, update]
"#
    );
    write_other_key(site);
    site.write("knot.conf", &config);
    let knot = site.start("knotd -c knot.conf");
    knot.log_with("server started");
    knot
}

/// A secondary that transfers over TLS from `alice.example`, with the key `updater` and Bob's certificate.
pub(crate) fn nsd(site: &Site, dns: SocketAddr, primary: SocketAddr) -> Process {
    let (folder, port, primary) = (site.folder.path().display(), dns.port(), primary.port());
    let config = format!(
        r#"
server:
  ip-address: 127.0.0.1@{port}
  username: ""
  zonesdir: "{folder}"
  xfrdir: "{folder}"
  zonelistfile: "zone.list"
  xfrdfile: ""
  pidfile: ""
  database: ""
  verbosity: 2
  xfrd-reload-timeout: 0
  tls-cert-bundle: "{folder}/ca.pem"
remote-control:
  control-enable: no
key:
  name: updater
  algorithm: hmac-sha256
  secret: "{SECRET}"
tls-auth:
  name: primary
  auth-domain-name: alice.example
  client-cert: "{folder}/bob.pem"
  client-key: "{folder}/bob.key"
zone:
  name: example.com
  allow-notify: 127.0.0.1 NOKEY
  request-xfr: 127.0.0.1@{primary} updater primary
  provide-xfr: 127.0.0.1 updater
"#
    );
    site.write("nsd.conf", &config);
    site.start("nsd -d -c nsd.conf")
}

/// Writes `other.conf`, with the key `other`.
pub(crate) fn write_other_key(site: &Site) {
    site.write("other.conf", &format!(r#"key other {{ algorithm hmac-sha512; secret "{OTHER_SECRET}"; }};"#));
}

/// The command that sends each of `updates`, which are lines for `nsupdate`, as one UPDATE.
pub(crate) fn nsupdate(site: &Site, flags: &str, server: SocketAddr, updates: &[impl AsRef<str>]) -> String {
    let updates: String = updates.iter().map(|update| format!("{}\nsend\n", update.as_ref())).collect();
    site.write("script", &format!("server 127.0.0.1 {}\nzone example.com\n{updates}", server.port()));
    format!("nsupdate {flags} script")
}

/// An address for a program that cannot be told to pick one. It is below the ports that the system gives out, so no
/// other test takes it before that program does.
pub(crate) fn free_address() -> SocketAddr {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let pick = || 10_000 + (std::process::id() % 200 * 100 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 20_000;
    let mut addresses = std::iter::repeat_with(|| SocketAddr::from(([127, 0, 0, 1], pick() as u16)));
    addresses.find(|address| TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()).unwrap()
}
