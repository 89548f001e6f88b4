//! One `dso serve` as the secondary of another.

use std::net::UdpSocket;

use dso_tokio::dso_core::wire::Message;
use nix::sys::signal::Signal;

use crate::OPEN;
use crate::support::{PATIENCE, Served, Site};

const TRANSFER: &str = "--tsig key.conf --allow-transfer 127.0.0.1+key:updater";

fn follower(site: &Site, flags: &str) -> Served {
    let listen = "--listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 --cert server.pem --key server.key";
    let key = "--tsig key.conf --follow-key updater";
    Served::once_ready(site.start(&format!("dso serve {listen} {key} --resolver 127.0.0.1:1 --in-memory {flags}")))
}

#[test]
fn a_zone_arrives_over_tls_or_tcp_and_then_gets_its_hint() {
    let site = Site::new();
    let primary = site.serve(&format!("{TRANSFER} --cleartext-transfer"));
    for from in [
        format!("tls://{} --ca ca.pem", primary.tls),
        format!("tcp://127.0.0.1:1 --follow example.com=tcp://{}", primary.dns),
    ] {
        let secondary = follower(&site, &format!("--follow example.com={from}"));
        secondary.process.log_with("add at its primary");
        secondary.process.log_with(&format!("SRV 0 0 {} ns.example.com.", secondary.tls.port()));
        site.watch(&secondary, "www.example.com").expect(&["live", "add 192.0.2.1"]);

        site.run("cp key.conf kept.conf; sed s/updater/other/ kept.conf > key.conf");
        assert!(secondary.reload().contains("the keys stay as they were"));
        site.run("mv kept.conf key.conf");
    }
}

#[test]
fn a_primary_that_refuses_or_is_not_trusted_is_logged() {
    let site = Site::new();
    let primary = site.serve(TRANSFER);
    for (from, cause) in
        [(format!("tcp://{}", primary.dns), "REFUSED"), (format!("tls://{}", primary.tls), "certificate")]
    {
        let line = follower(&site, &format!("--follow example.com={from}")).process.log_with("cannot refresh");
        assert!(line.contains(&from) && line.contains(cause), "{line}");
    }
}

#[test]
fn notify_is_sent_at_the_start_and_after_a_change() {
    let (site, secondary) = (Site::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    secondary.set_read_timeout(Some(PATIENCE)).unwrap();
    let primary = site.serve(&format!("{OPEN} --notify {}", secondary.local_addr().unwrap()));
    let acknowledge = || {
        let mut wire = [0; 512];
        let (length, sender) = secondary.recv_from(&mut wire).unwrap();
        let message = Message::decode(&wire[..length]).unwrap();
        assert_eq!((wire[2] >> 3, message.questions[0].name.to_string()), (4, "example.com.".into()));
        wire[2] |= 0x80;
        secondary.send_to(&wire[..length], sender).unwrap();
    };
    acknowledge();
    site.update(&primary, "delete www.example.com");
    acknowledge();
}

#[test]
fn weak_rules_and_forgotten_serials_are_warned_of() {
    let site = Site::new();
    for (flags, expected) in [
        (TRANSFER, [false, false]),
        ("--allow-transfer 127.0.0.1", [true, false]),
        (&format!("{TRANSFER} --in-memory"), [false, true]),
        (OPEN, [false, false]),
    ] {
        let server = site.serve(flags).process;
        server.signal(Signal::SIGTERM);
        let (_, _, log) = server.finish();
        assert_eq!(["weaker than RFC 9103", "serials will repeat"].map(|it| log.contains(it)), expected, "{flags}");
    }
}

#[test]
fn a_check_of_the_state_prints_a_configurations_followed_zones_beside_its_own() {
    let site = Site::new();
    let primary = site.serve("--allow-transfer 127.0.0.1 --cleartext-transfer");
    site.write("own.zone", crate::support::ZONE);
    let zones =
        format!("[zones.'own.test']\nfile = 'own.zone'\n[zones.'example.com']\nprimaries = 'tcp://{}'", primary.dns);
    let listen = "listen = '127.0.0.1:0'\nlisten-tls = '127.0.0.1:0'\nresolver = '127.0.0.1:1'";
    site.write("dso.toml", &format!("version = 1\nstate-dir = 'state'\n{listen}\n{zones}"));
    let secondary = Served::once_ready(site.start("dso serve --config dso.toml"));
    site.run(&format!("dso watch www.example.com @{} --pin {} | grep -q 192.0.2.1", secondary.tls, secondary.pin));
    let printed = site.run("dso check --config dso.toml --state-dir state");
    assert!(printed.contains("www.own.test.") && printed.contains("www.example.com."), "{printed}");
}
