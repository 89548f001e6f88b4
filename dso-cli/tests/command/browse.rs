//! `dso browse`.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::OPEN;
use crate::support::{Process, Served, Site, ZONE};

const PRINTERS: &str = r"
_ipp._tcp              PTR   Lab._ipp._tcp
Lab._ipp._tcp          SRV   0 0 631 www
Lab._ipp._tcp          TXT   RP=q1 duplex raw=\255\000
_color._sub._ipp._tcp  PTR   Hall._ipp._tcp
Hall._ipp._tcp         SRV   0 0 632 www
";

fn printers() -> (Site, Served) {
    let site = Site::new();
    site.write("example.com.zone", &format!("{ZONE}{PRINTERS}"));
    let server = site.serve(OPEN);
    (site, server)
}

fn browse(site: &Site, server: &Served, words: &str) -> Process {
    site.start(&format!("dso browse {words} example.com @{} --ca ca.pem", server.tls))
}

#[test]
fn prints_up_change_and_down() {
    let (site, server) = printers();
    let browse = browse(&site, &server, "--json _IPP._tcp.");
    assert_eq!(browse.event(), json!({"event": "status", "state": "live", "via": "push", "server": server.tls}));
    let mut lab = json!({
        "event": "up", "instance": "Lab", "service": "_ipp._tcp", "domain": "example.com.",
        "host": "www.example.com.", "port": 631, "addresses": ["192.0.2.1"],
        "txt": {"rp": "q1", "duplex": null, "raw": {"hex": "ff00"}},
    });
    assert_eq!(browse.event(), lab);

    site.update(&server, "add 'www.example.com AAAA ::1'");
    (lab["event"], lab["addresses"]) = (json!("change"), json!(["192.0.2.1", "::1"]));
    assert_eq!(browse.event(), lab);

    site.update(&server, "delete _ipp._tcp.example.com");
    let down = json!({"event": "down", "instance": "Lab", "service": "_ipp._tcp", "domain": "example.com."});
    assert_eq!(browse.event(), down);
    browse.signal(Signal::SIGTERM);
    assert_eq!(browse.finish(), (Some(0), String::new(), String::new()));
}

#[test]
fn a_pipe_gets_plain_lines() {
    let (site, server) = printers();
    let browse = browse(&site, &server, "_ipp._tcp");
    assert!(browse.line().ends_with(&format!("live  via push from {}", server.tls)));
    assert!(browse.line().ends_with(r#"+  Lab  www.example.com.  631  192.0.2.1  duplex raw="\xff\x00" rp=q1"#));
    site.update(&server, r#"replace 'Lab._ipp._tcp.example.com TXT "note=2nd floor"'"#);
    assert!(browse.line().ends_with(r#"~  Lab  www.example.com.  631  192.0.2.1  note="2nd floor""#));
    site.update(&server, "replace '_ipp._tcp.example.com PTR www.example.com'");
    assert!(browse.line().ends_with("-  Lab"));
    browse.log_with("ignoring 1 PTR record naming no instance");
}

#[test]
fn a_subtype_is_browsed_over_each_transport() {
    let (site, server) = printers();
    for (via, address) in [("push", server.tls), ("llq", server.dns), ("poll", server.dns)] {
        let flags = format!("@{address} --via {via} --ca ca.pem --json");
        let browse = site.start(&format!("dso browse _color._sub._ipp._tcp example.com {flags}"));
        assert_eq!(browse.event()["via"], via);
        let up = browse.event();
        assert_eq!([&up["instance"], &up["service"]], ["Hall", "_ipp._tcp"]);
    }
}

#[test]
fn says_when_there_is_nothing_and_escapes_control_characters() {
    let (site, server) = printers();
    let [text, json] = ["_ssh._tcp", "_ssh._tcp --json"].map(|words| browse(&site, &server, words));
    text.line_with("_ssh._tcp.example.com. has no instances");
    let name = r"ü\027c\194\155\226\128\174._ssh._tcp.example.com";
    let records = format!(r"'{name} SRV 0 0 22 a\027c.example.com' '{name} TXT k=\010\127'");
    site.update(&server, &format!("add '_ssh._tcp.example.com PTR {name}' {records}"));
    text.line_with(r"+  ü\u{1b}c\u{9b}\u{202e}  a\027c.example.com.  22  -");
    let line = json.line_with(r#""instance":"ü\u001bc\u009b\u202e""#);
    assert!(line.contains(r#""txt":{"k":"\n\u007f"}"#), "{line}");
}

#[test]
fn a_rejected_certificate_exits_1() {
    let (site, server) = printers();
    site.fails(&format!("dso browse _ipp._tcp example.com @{} --ca alice.pem", server.tls), 1, &["--ca", "--pin"]);
}

#[test]
fn a_search_list_is_of_no_use_with_a_domain() {
    let (status, _, stderr) = Site::new().start("dso browse _ipp._tcp a.test --search b.test @127.0.0.1:1").finish();
    assert_eq!(status, Some(2));
    assert!(stderr.contains("cannot be used with '--search <DOMAIN>'"), "{stderr}");
}
