//! The programs that a run needs, the folder that they run in, and the start of the one that it is about.

use rcgen::{CertificateParams, KeyPair, PKCS_ECDSA_P256_SHA256};

use crate::options::{Options, Part};
use crate::protocol::first_record;
use crate::support::{Served, Site};

/// Each program with its Debian package, the parts that use it, and the server that it is, if it is one.
const PROGRAMS: [(&str, &str, &[Part], Option<&str>); 9] = [
    ("nats-server", "nats-server", &[Part::Fanout], Some("nats-server")),
    ("mosquitto", "mosquitto", &[Part::Fanout], Some("mosquitto")),
    ("named", "bind9", &[Part::Queries, Part::Updates], Some("BIND")),
    ("knotd", "knot", &[Part::Queries, Part::Updates], Some("Knot")),
    ("nsd", "nsd", &[Part::Queries], Some("NSD")),
    ("dnsperf", "dnsperf", &[Part::Queries, Part::Threads], None),
    ("ip", "iproute2", &[Part::Polling], None),
    ("unshare", "util-linux", &[Part::Polling], None),
    ("nsenter", "util-linux", &[Part::Polling], None),
];

/// Finds what is missing before minutes are spent on the rest.
pub(crate) fn check(options: &Options) -> Result<(), String> {
    let site = Site::new();
    let works = |script: &str| site.shell(script).output().is_ok_and(|output| output.status.success());
    let missing = PROGRAMS.into_iter().filter(|(program, _, parts, server)| {
        let needed = parts.iter().any(|&part| options.runs(part)) && server.is_none_or(|it| options.includes(it));
        needed && !works(&format!("command -v {program}"))
    });
    let (programs, packages): (Vec<_>, Vec<_>) = missing.map(|(program, package, ..)| (program, package)).unzip();
    if !programs.is_empty() {
        return Err(format!("cannot find {}; on Debian: apt install {}", programs.join(", "), packages.join(" ")));
    }
    if !works(&format!("{} --version", dso(options))) {
        return Err(format!("cannot run {}", options.dso.display()));
    }
    if options.runs(Part::Polling) && !works("unshare --map-root-user --net true") {
        return Err("the part `polling` counts packets in a network namespace, and this user may not make one".into());
    }
    Ok(())
}

/// The binary under test, as a word for the shell.
pub(crate) fn dso(options: &Options) -> String {
    quoted(&options.dso)
}

pub(crate) fn quoted(path: &std::path::Path) -> String {
    format!("'{}'", path.display().to_string().replace('\'', r"'\''"))
}

/// A site with this zone, whose server has a P-256 key. P-384, which rcgen would pick, triples a handshake in OpenSSL.
pub(crate) fn site_with(zone: &str) -> Site {
    let (site, key) = (Site::new(), KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap());
    let certificate = CertificateParams::new(["127.0.0.1".into()]).unwrap().self_signed(&key).unwrap().pem();
    site.write("ca.pem", &certificate);
    site.write("server.pem", &certificate);
    site.write("server.key", &key.serialize_pem());
    site.write("example.com.zone", &format!("{zone}{}", first_record()));
    site
}

/// Serves the site's zone with its certificate, and takes updates. Only limits that one address would hit are lifted.
pub(crate) fn serve_push(options: &Options, site: &Site, flags: &str) -> Served {
    let limits = "--max-connections-per-address 1000000 --limit subscriptions-per-address=5000000";
    let listen = "--listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 --cert server.pem --key server.key";
    let open = "--allow-update 127.0.0.1 --in-memory --inactivity-timeout 600";
    Served::once_ready(site.start(&format!("{} serve example.com.zone {listen} {open} {limits} {flags}", dso(options))))
}
