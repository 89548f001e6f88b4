//! `--registrar`, and leases on updates.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};

use dso_tests::registrar::{Device, LEASE, granted, steps};
use dso_tests::wire::{framed, question, show};
use dso_tokio::Rcode;
use dso_tokio::dso_core::wire::Message;
use nix::sys::signal::Signal;

use crate::support::{PATIENCE, Served, Site};

const KEPT: &str = "--registrar example.com --state-dir state --min-lease 1";
const IN_MEMORY: &str = "--registrar example.com --in-memory";

fn exchange(server: SocketAddr, wire: &[u8]) -> Message {
    let (socket, mut buffer) = (UdpSocket::bind("127.0.0.1:0").unwrap(), [0; 1232]);
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.send_to(wire, server).unwrap();
    let length = socket.recv(&mut buffer).unwrap();
    Message::decode(&buffer[..length]).unwrap()
}

fn register(server: &Served, key: u32, host: &str, lease: &[u32]) -> Message {
    exchange(server.dns, &Device::new(key).request(&steps(host, "192.0.2.7", &[host]), lease))
}

fn ask(server: &Served, text: &str) -> Vec<String> {
    exchange(server.dns, &Message::query(1, question(text)).encode().unwrap()).answers.iter().map(show).collect()
}

#[test]
fn registrations_and_their_leases_survive_a_crash() {
    let site = Site::new();
    let server = site.serve(KEPT);
    assert_eq!(granted(&register(&server, 1, "cam", &LEASE)), LEASE);
    assert_eq!(granted(&register(&server, 2, "brief", &[3, 3600])), [3, 3600]);
    drop(server);

    let server = site.serve(KEPT);
    let watch = site.watch(&server, "_ipp._tcp.example.com PTR");
    watch.expect(&["live"]);
    // On a slow machine it has expired before the start.
    if ask(&server, "_ipp._tcp PTR").len() == 2 {
        watch.line_with(r#""event":"remove""#);
    }
    assert_eq!(ask(&server, "_ipp._tcp PTR"), ["_ipp._tcp PTR cam._ipp._tcp.example.com."]);
    for host in ["cam", "brief"] {
        assert_eq!(register(&server, 3, host, &LEASE).header.rcode, Rcode::YXDOMAIN);
    }
    assert!(site.run("dso check --state-dir state").contains("cam.example.com. 120 IN A 192.0.2.7"));
}

#[test]
fn a_file_that_was_edited_meanwhile_displaces_a_host() {
    let site = Site::new();
    register(&site.serve(KEPT), 1, "cam", &LEASE);
    site.run("echo 'cam CNAME www' >> example.com.zone");
    let server = site.serve(KEPT);
    assert_eq!(ask(&server, "cam A"), ["cam CNAME www.example.com.", "www A 192.0.2.1"]);
    assert_eq!(ask(&server, "_ipp._tcp PTR"), [""; 0]);
    drop(server);
    assert_eq!(ask(&site.serve("--state-dir state"), "_dnssd-srp._tcp SRV"), [""; 0]);
}

#[test]
fn an_update_with_a_lease_expires_without_a_registrar() {
    let site = Site::new();
    let server = site.serve("--allow-update 127.0.0.1 --in-memory --max-lease 1");
    let watch = site.watch(&server, "new.example.com");
    watch.expect(&["live"]);
    let update = Device::new(1).update(&["+new A 192.0.2.9"], &[60]);
    assert_eq!(granted(&exchange(server.dns, &update.encode().unwrap())), [1]);
    watch.expect(&["add 192.0.2.9", "remove 192.0.2.9"]);
}

#[test]
fn the_settings_come_from_a_file_and_limits_are_counted_and_logged() {
    let site = Site::new();
    let settings = "registrar = 'example.com'\nin-memory = true\nhostname = 'gate.example.net'\nmax-key-lease = 5000\n\
                    allow-register = ['local', '192.0.2.0/24']\nregistrar-forbid = 'mail'\nregistrar-max-ttl = 20\n\
                    [limits]\nregistrations = 1\n";
    site.write("dso.toml", settings);
    let server = site.serve("--config dso.toml --metrics 127.0.0.1:0");
    for (service, port) in [("_dnssd-srp._tcp", server.dns.port()), ("_dnssd-srp-tls._tcp", server.tls.port())] {
        assert_eq!(ask(&server, &format!("{service} SRV")), [format!("{service} SRV 0 0 {port} gate.example.net.")]);
    }
    assert_eq!(register(&server, 1, "mail", &LEASE).header.rcode, Rcode::REFUSED);
    server.process.log_with("the name mail.example.com. is forbidden");
    assert_eq!(granted(&register(&server, 1, "wpad", &LEASE)), [3600, 5000]);
    assert_eq!(exchange(server.dns, &Message::query(1, question("wpad A")).encode().unwrap()).answers[0].ttl(), 20);
    assert_eq!(register(&server, 2, "cam", &LEASE).header.rcode, Rcode::REFUSED);
    server.process.log_with("it reached the limit on registrations");

    let (mut stream, mut page) = (TcpStream::connect(server.metrics.unwrap()).unwrap(), String::new());
    stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    stream.read_to_string(&mut page).unwrap();
    for line in ["dso_registrations 1", r#"dso_limit_reached_total{limit="registrations"} 1"#] {
        assert!(page.lines().any(|it| it == line), "{page}");
    }
}

#[test]
fn a_secondary_forwards_a_registration_and_gets_it_back_by_transfer() {
    let site = Site::new();
    let primary = site.serve(&format!("{IN_MEMORY} --allow-transfer 127.0.0.1 --cleartext-transfer"));
    let follow = format!("--follow example.com=tcp://{} --resolver 127.0.0.1:1", primary.dns);
    let listen = "--listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 --cert server.pem --key server.key";
    let secondary = Served::once_ready(site.start(&format!("dso serve {listen} {IN_MEMORY} {follow}")));
    secondary.process.log_with("add at its primary");
    let watch = site.watch(&secondary, "cam.example.com");
    watch.expect(&["live"]);

    assert_eq!(granted(&register(&secondary, 1, "cam", &LEASE)), LEASE);
    assert_eq!(ask(&primary, "cam A"), ["cam A 192.0.2.7"]);
    assert_eq!(register(&secondary, 2, "cam", &LEASE).header.rcode, Rcode::YXDOMAIN);
    assert_eq!(register(&secondary, 2, "wpad", &LEASE).header.rcode, Rcode::REFUSED);
    secondary.process.log_with("is forbidden");

    // The primary started first, and so was not told whom to notify.
    let mut notify = Message::query(1, question("@ SOA")).encode().unwrap();
    notify[2] = 4 << 3;
    let mut stream = TcpStream::connect(secondary.dns).unwrap();
    stream.write_all(&framed(&notify)).unwrap();
    watch.expect(&["add 192.0.2.7"]);
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let site = Site::new();
    for (flags, status, words) in [
        ("--registrar example.com", 2, "registrations are forgotten"),
        ("--registrar example.net --in-memory", 1, "example.net. is to take registrations, but has no file"),
        ("--allow-register any", 2, "no use without a zone for --registrar"),
        (&format!("{IN_MEMORY} --allow-register cert:a.example"), 2, "--client-ca"),
        (&format!("{IN_MEMORY} --tsig key.conf --allow-register key:updater"), 1, "not with TSIG"),
        (&format!("{IN_MEMORY} --allow-register any --registrar-neighbours"), 2, "add --allow-register local"),
        (&format!("{IN_MEMORY} --registrar-min-ttl 9 --registrar-max-ttl 8"), 2, "is above"),
        (&format!("{IN_MEMORY} --registrar-forbid a.b"), 2, "one label"),
    ] {
        site.fails(
            &format!("dso serve example.com.zone --listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 {flags}"),
            status,
            &[words],
        );
    }
}

/// The host in it has the key of `host-1.key`. The lease of `brief` ended in 2023, and the others last beyond 2100.
#[test]
fn the_registrations_of_the_first_format_still_open() {
    let site = Site::new();
    site.write("reverse", include_str!("../fixtures/state-1-leases.zone"));
    site.write("state/host.key", include_str!("../fixtures/host-1.key"));
    let database = site.folder.path().join("state/state.sqlite");
    std::fs::write(database, include_bytes!("../fixtures/state-1-leases.sqlite")).unwrap();
    assert_eq!(site.run("dso check --state-dir state"), include_str!("../fixtures/state-1-leases.txt"));

    let server = site.serve(&format!("2.0.192.in-addr.arpa=reverse {KEPT}"));
    assert_eq!(ask(&server, "brief A"), [""; 0]);
    assert_eq!(ask(&server, "lasting A"), ["lasting A 192.0.2.9"]);
    assert_eq!(ask(&server, "_cam._sub._http._tcp PTR"), ["_cam._sub._http._tcp PTR Lab._http._tcp.example.com."]);
    assert_eq!(register(&server, 1, "cam", &LEASE).header.rcode, Rcode::YXDOMAIN);

    // Its owner can still withdraw it, and all that the registrar added for it goes too.
    let host = "--domain example.com --host cam --address 192.0.2.7 --no-mdns --state-dir state";
    let owner = site.start(&format!("dso register Lab _http._tcp 80 @{} {host}", server.dns));
    assert!(owner.line().contains("Lab (_http._tcp) on cam.example.com."));
    owner.signal(Signal::SIGTERM);
    assert_eq!(owner.finish().0, Some(0));
    let left = site.run("dso check --state-dir state");
    assert!(!["PTR cam", "192.0.2.7", "PTR Lab", "_services"].iter().any(|text| left.contains(text)), "{left}");
}
