//! `dso serve --relay`.

use std::net::UdpSocket;

use dso_tests::wire::question;
use dso_tokio::Rcode;
use dso_tokio::dso_core::wire::{Flags, Message};

use crate::OPEN;
use crate::support::{PATIENCE, Served, Site};

/// A server with only the zones that `words` name.
fn serve(site: &Site, words: &str) -> Served {
    let listen = "--listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 --cert server.pem --key server.key";
    Served::once_ready(site.start(&format!("dso serve {listen} {words}")))
}

/// The code, the number of answers, and whether the server says that it recurses.
fn ask(server: &Served, text: &str) -> (Rcode, usize, bool) {
    let (socket, mut buffer) = (UdpSocket::bind("127.0.0.1:0").unwrap(), [0; 1232]);
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.send_to(&Message::query(1, question(text)).encode().unwrap(), server.dns).unwrap();
    let length = socket.recv(&mut buffer).unwrap();
    let Message { header, answers, .. } = Message::decode(&buffer[..length]).unwrap();
    (header.rcode, answers.len(), header.flags.contains(Flags::RA))
}

#[test]
fn a_relay_and_a_zone_share_a_server_and_updates_stay_out() {
    let site = Site::new();
    let upstream = site.serve(OPEN);
    let relay = format!("--relay example.com=tls://{} --ca ca.pem", upstream.tls);
    let server = serve(&site, &format!("lab.example.com=example.com.zone {relay} {OPEN}"));
    let [relayed, own] = ["www.example.com", "www.lab.example.com"].map(|name| site.watch(&server, name));
    [&relayed, &own].iter().for_each(|watch| watch.expect(&["live", "add 192.0.2.1"]));

    site.fails(&format!("dso update @{} delete www.example.com", server.dns), 1, &["REFUSED"]);
    site.update(&upstream, "replace 'www.example.com 60 A 192.0.2.2' 'www.lab.example.com 60 A 192.0.2.66'");
    relayed.expect(&["add 192.0.2.2", "remove 192.0.2.1"]);
    site.update(&server, "add 'www.lab.example.com 300 A 192.0.2.3'");
    own.expect(&["add 192.0.2.3"]);

    assert_eq!(ask(&server, "alias A"), (Rcode::NOERROR, 2, true));
    assert_eq!(ask(&server, "none A"), (Rcode::NXDOMAIN, 0, true));
    assert_eq!(ask(&server, "www.lab A"), (Rcode::NOERROR, 2, false));
    assert_eq!(ask(&server, "example.net. A"), (Rcode::REFUSED, 0, false));
    drop(upstream);
    relayed.line_with("SERVFAIL");
    server.process.log_with("cannot relay www.example.com");
}

#[test]
fn a_relay_for_every_name_discovers_each_server() {
    let site = Site::new();
    let upstream = site.serve(OPEN);
    let srv = format!("add '_dns-push-tls._tcp.example.com 60 SRV 0 0 {} ns.example.com.'", upstream.tls.port());
    site.update(&upstream, &srv);
    let server = serve(&site, &format!("--relay . --resolver {} --pin {}", upstream.dns, upstream.pin));
    let watch = site.watch(&server, "www.example.com");
    watch.expect(&["live", "add 192.0.2.1"]);
    site.update(&upstream, "delete www.example.com");
    watch.expect(&["remove 192.0.2.1"]);
    assert_eq!(ask(&server, "www A"), (Rcode::NXDOMAIN, 0, true));
}

#[test]
fn each_relayed_zone_has_its_own_clients_and_an_upstream_must_be_trusted() {
    let site = Site::new();
    let upstream = site.serve("example.org=example.com.zone");
    let zone = |origin| format!("[zones.'{origin}']\nrelay = 'tls://{}'\n", upstream.tls);
    site.write("dso.toml", &format!("{}{}allow-query = 'any'", zone("example.com"), zone("example.org")));
    let server = serve(&site, "--config dso.toml --ca ca.pem --client-ca ca.pem --allow-query cert:alice.example");
    site.watch(&server, "www.example.com").line_with("REFUSED");
    assert_eq!([ask(&server, "www A").0, ask(&server, "www.example.org. A").0], [Rcode::REFUSED, Rcode::NOERROR]);
    for words in ["www.example.org", "www.example.com --client-cert alice.pem --client-key alice.key"] {
        site.watch(&server, words).expect(&["live", "add 192.0.2.1"]);
    }

    let wary = serve(&site, "--config dso.toml --ca ca.pem --tls-name other.example");
    site.watch(&wary, "www.example.com").line_with("SERVFAIL");
    assert_eq!(ask(&wary, "www A").0, Rcode::SERVFAIL);
    wary.process.log_with("certificate");
}

#[test]
fn mistakes_are_named() {
    let site = Site::new();
    site.write("both.toml", "[zones.'example.com']\nfile = 'example.com.zone'\nrelay = 'discover'");
    site.write("one.toml", "[zones.'example.com']\nrelay = 'discover'");
    for (words, status, expected) in [
        ("serve --relay example.com=tcp://127.0.0.1", 2, "tls://HOST"),
        ("serve --relay example.com=tls://127.0.0.1:0", 2, "a port is"),
        ("serve --relay tls://127.0.0.1", 2, "give the zone first"),
        ("serve --relay a..b", 2, "not a domain name"),
        ("serve --relay example.com --relay example.com=tls://127.0.0.1", 2, "two upstreams"),
        ("serve --relay example.com example.com.zone", 2, "cannot be relayed"),
        ("serve --relay example.com --follow example.com=tcp://127.0.0.1 --in-memory", 2, "cannot be relayed"),
        ("serve --config both.toml", 1, "both.toml:3: relay: it cannot be used with file"),
        ("check --config one.toml example.com.zone", 1, "cannot be relayed"),
    ] {
        let resolver = if words.starts_with("serve") { "--resolver 127.0.0.1:9" } else { "" };
        site.fails(&format!("dso {words} {resolver}"), status, &[expected]);
    }
}

#[test]
fn the_example_in_the_manual_is_good_and_warns_without_its_rule() {
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/relay.md")).unwrap();
    let (example, _) = manual.split_once("```toml\n").unwrap().1.split_once("```").unwrap();
    let site = Site::new();
    for (text, is_open) in [(example.into(), false), (example.replace("allow-query", "#"), true)] {
        site.write("dso.toml", &text);
        let (status, _, stderr) = site.start("dso check --config dso.toml").finish();
        assert_eq!((status, stderr.contains("open resolver")), (Some(0), is_open), "{stderr}");
    }
}
