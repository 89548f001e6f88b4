//! The authoritative servers, each with one worker thread and set up to cost as little as it can.
//!
//! All give minimal answers, limit no rate, log no request and notify no one. Those that take updates have each on disk
//! before they answer it.

use std::net::SocketAddr;

use crate::daemons::free_address;
use crate::meter::Family;
use crate::options::Options;
use crate::programs::dso;
use crate::support::Site;

pub(crate) const NAMES: [&str; 4] = ["dso", "BIND", "Knot", "NSD"];

/// Serves the site's zone, and returns once that is loaded.
///
/// Only dso needs to be told whether it is to be `durable`. BIND and Knot store nothing until the first update.
pub(crate) fn start(options: &Options, site: &Site, name: &str, durable: bool) -> (Family, SocketAddr) {
    let address = free_address();
    let (command, ready) = match name {
        "dso" => {
            let state = if durable { "--state-dir state --allow-update 127.0.0.1" } else { "" };
            let flags = format!("--listen {address} --listen-tls 127.0.0.1:0 --threads 1 --limit udp-rate=0 {state}");
            (format!("{} serve example.com.zone {flags} >&2", dso(options)), "ready dns=")
        }
        "BIND" => (bind(site, address.port()), "all zones loaded"),
        "Knot" => (knot(site, address.port()), "server started"),
        _ => (nsd(site, address.port()), "nsd started"),
    };
    let server = Family(site.start(&command));
    server.0.log_with(ready);
    (server, address)
}

fn bind(site: &Site, port: u16) -> String {
    let config = format!(
        r#"
options {{
    directory "."; pid-file none; session-keyfile none;
    listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
    recursion no; notify no; dnssec-validation no; minimal-responses yes;
    # Each of these checks is another pass over the zone as it loads.
    check-integrity no; check-names primary ignore; check-dup-records ignore; check-mx ignore; check-wildcard no;
    # The default of 100 would drop some of the outstanding updates.
    update-quota 1000;
}};
controls {{ }};
# By default each update gets a line.
logging {{ category general {{ default_stderr; }}; category config {{ default_stderr; }}; category default {{ null; }}; }};
zone example.com {{ type primary; file "example.com.zone"; allow-update {{ 127.0.0.1; }}; }};
"#
    );
    site.write("named.conf", &config);
    // With -g it would ignore the logging statement, and with -f it reports a bad file only to syslog.
    site.run("named-checkconf named.conf >&2");
    "named -f -n 1 -c named.conf".into()
}

fn knot(site: &Site, port: u16) -> String {
    let folder = site.folder.path().display();
    let config = format!(
        r#"
server:
  rundir: "{folder}"
  listen: 127.0.0.1@{port}
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
control:
  # The whole path of a deep folder is too long for a socket.
  listen: "/proc/self/cwd/knot.sock"
log:
  # At the level info, a zone logs each update.
  - target: stderr
    server: info
    any: warning
database:
  storage: "{folder}"
acl:
  - id: update
    address: 127.0.0.1
    action: update
zone:
  - domain: example.com
    storage: "{folder}"
    acl: update
    # By default it writes the whole zone file after each update. The journal alone is durable.
    zonefile-sync: -1
"#
    );
    site.write("knot.conf", &config);
    "knotd -c knot.conf".into()
}

fn nsd(site: &Site, port: u16) -> String {
    let folder = site.folder.path().display();
    let config = format!(
        r#"
server:
  ip-address: 127.0.0.1@{port}
  server-count: 1
  username: ""
  zonesdir: "{folder}"
  xfrdir: "{folder}"
  zonelistfile: "zone.list"
  xfrdfile: ""
  pidfile: ""
  # Its database would be a second copy of the zone, to write and to map.
  database: ""
  minimal-responses: yes
  # Debian's build has a rate limit, which is on by default.
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
  rrl-size: 1
remote-control:
  control-enable: no
zone:
  name: example.com
  zonefile: example.com.zone
"#
    );
    site.write("nsd.conf", &config);
    "nsd -d -c nsd.conf".into()
}
