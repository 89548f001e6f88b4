//! `dso watch`.

use std::fs::File;
use std::io::Read;

use nix::sys::signal::Signal;
use serde_json::json;

use crate::OPEN;
use crate::support::{Served, Site, ZONE};

#[test]
fn prints_the_set_and_then_each_change() {
    let site = Site::new();
    let server = site.serve(OPEN);
    let watch = site.watch(&server, "www.example.com. a");
    assert_eq!(watch.event(), json!({"event": "status", "state": "live", "via": "push", "server": server.tls}));
    watch.expect(&["add 192.0.2.1"]);

    site.update(&server, "replace 'www.example.com 60 A 192.0.2.2'");
    let name = "www.example.com.";
    assert_eq!(
        [watch.event(), watch.event()],
        [
            json!({"event": "add", "name": name, "type": "A", "class": "IN", "ttl": 60, "data": "192.0.2.2"}),
            json!({"event": "remove", "name": name, "type": "A", "class": "IN", "data": "192.0.2.1"}),
        ]
    );
    watch.signal(Signal::SIGTERM);
    assert_eq!(watch.finish(), (Some(0), String::new(), String::new()));
}

#[test]
fn text_says_when_there_is_nothing_and_escapes_control_characters() {
    let site = Site::new();
    let server = site.serve(OPEN);
    let watch = site.start(&format!("dso watch büro.example.com txt @{} --pin {}", server.tls, server.pin));
    assert!(watch.line().ends_with(&format!("live  via push from {}", server.tls)));
    assert!(watch.line().ends_with("büro.example.com. has no TXT records"));
    site.update(&server, r"add 'büro.example.com TXT grüß\027c'");
    assert!(watch.line().ends_with(r#"+  büro.example.com.    300  TXT  "grüß\027c""#));
}

#[test]
fn a_restart_gives_stale_and_then_only_the_difference() {
    let site = Site::new();
    site.write("example.com.zone", &format!("{ZONE}www A 192.0.2.2\n"));
    let server = site.serve("");
    let (watch, tls) = (site.watch(&server, "www.example.com"), server.tls);
    watch.expect(&["live", "add 192.0.2.1", "add 192.0.2.2"]);
    drop(server);
    watch.expect(&["stale"]);

    site.write("example.com.zone", &format!("{ZONE}www A 192.0.2.3\n"));
    let flags = format!("--listen 127.0.0.1:0 --listen-tls {tls} --cert server.pem --key server.key");
    let _server = Served::once_ready(site.start(&format!("dso serve example.com.zone {flags}")));
    while watch.summary() == "stale" {}
    watch.expect(&["add 192.0.2.3", "remove 192.0.2.2"]);
}

#[test]
fn a_rejected_certificate_exits_1_with_the_remedy() {
    let site = Site::new();
    let server = site.serve("");
    let watch = |flags: &str| format!("dso watch www.example.com @{} {flags}", server.tls);
    site.fails(&watch("--ca alice.pem"), 1, &["not from a trusted authority", "--ca", "--pin", "--tls-name"]);
    site.fails(&watch("--ca ca.pem --tls-name other.example"), 1, &["not for other.example"]);
    site.fails(&watch(&format!("--pin {}=", "A".repeat(43))), 1, &["matches no pin", "--pin"]);

    let insecure = site.start(&watch("--insecure"));
    insecure.log_with("--insecure");
    insecure.line_with("192.0.2.1");
}

#[test]
#[cfg(target_os = "linux")]
fn a_closed_pipe_ends_it_without_another_change() {
    let site = Site::new();
    let server = site.serve("");
    let watch = format!("dso watch www.example.com @{} --ca ca.pem", server.tls);
    site.run(&format!("{{ {watch}; echo $? > status; }} | head -n 2; grep -x 0 status"));
}

#[test]
fn a_signal_ends_it_while_its_output_is_blocked() {
    let site = Site::new();
    site.write("example.com.zone", &format!("{ZONE}$GENERATE 1-2000 big TXT $\n"));
    let server = site.serve("");
    site.run("mkfifo stalled");
    let watch = site.watch(&server, "big.example.com TXT --exec 'echo settled' > stalled");
    let mut stalled = File::open(site.folder.path().join("stalled")).unwrap();
    stalled.read_exact(&mut [0; 1000]).unwrap();
    watch.log_with("settled");
    watch.signal(Signal::SIGTERM);
    assert_eq!(watch.finish().0, Some(0));
}
