//! SIGHUP.

use std::fs::OpenOptions;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use nix::sys::signal::Signal;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, HandshakeKind, RootCertStore, StreamOwned};

use crate::OPEN;
use crate::support::{PATIENCE, Served, Site, ZONE};

const FILE: &str = "example.com.zone";

impl Site {
    /// Copies a file from another site, whose certificates are from another authority.
    fn take(&self, other: &Self, name: &str) {
        self.write(name, &other.run(&format!("cat {name}")));
    }

    /// Signals the server while it waits for the contents of the named pipe `pipe`, and after the zone file has changed.
    fn interrupt(&self, server: &crate::Process, pipe: &str, contents: &str) {
        // This returns once the server has opened the other end.
        let mut pipe = OpenOptions::new().write(true).open(self.folder.path().join(pipe)).unwrap();
        self.write(FILE, &ZONE.replace("192.0.2.1", "192.0.2.2"));
        server.signal(Signal::SIGHUP);
        pipe.write_all(contents.as_bytes()).unwrap();
    }
}

#[test]
fn an_edit_is_pushed_and_keeps_the_updates() {
    let site = Site::new();
    let server = site.serve(OPEN);
    let watch = site.watch(&server, "www.example.com");
    site.update(&server, "add 'www.example.com A 192.0.2.9'");
    watch.line_with("192.0.2.9");
    site.write(FILE, &ZONE.replace("192.0.2.1", "192.0.2.2"));
    assert!(server.reload().contains("serving example.com. with 6 records and serial 3"));
    watch.line_with("192.0.2.2");
    watch.expect(&["remove 192.0.2.1"]);
    assert!(!server.reload().contains("serving"));
}

#[test]
fn a_file_with_a_mistake_changes_nothing_and_the_others_reload() {
    let site = Site::new();
    site.write("example.org.zone", ZONE);
    let server = site.serve("example.org.zone");
    let [broken, sound] = ["www.example.com", "www.example.org"].map(|name| site.watch(&server, name));
    [&broken, &sound].iter().for_each(|watch| watch.expect(&["live", "add 192.0.2.1"]));

    let edited = ZONE.replace("192.0.2.1", "192.0.2.2");
    site.write(FILE, &format!("{edited}mail A nonsense\n"));
    site.write("example.org.zone", &edited);
    let log = server.reload();
    for part in ["ERROR example.com.zone:7: ", "nonsense", "example.com. stays as it was", "but for 1 error"] {
        assert!(log.contains(part), "{log}");
    }
    sound.expect(&["add 192.0.2.2", "remove 192.0.2.1"]);

    site.run("rm example.com.zone");
    assert!(server.reload().contains("No such file"));
    site.write(FILE, &format!("$ORIGIN example.org.\n{ZONE}"));
    assert!(server.reload().contains("example.com. stays as it was"));

    site.write(FILE, &ZONE.replace("192.0.2.1", "192.0.2.3"));
    server.reload();
    broken.expect(&["add 192.0.2.3", "remove 192.0.2.1"]);
}

#[test]
fn a_renewed_certificate_is_for_new_connections_and_sessions_stay() {
    let (site, renewed) = (Site::new(), Site::new());
    let server = site.serve(OPEN);
    let watch = site.watch(&server, "www.example.com");
    watch.expect(&["live", "add 192.0.2.1"]);
    let update = |pin: &str| format!("dso update @{} --tls --pin {pin} add 'www.example.com A 192.0.2.2'", server.tls);

    site.take(&renewed, "server.pem");
    assert!(server.reload().contains("the certificate stays as it was: server.key: "));
    site.run(&update(&server.pin).replace("www.", "other."));

    site.take(&renewed, "server.key");
    let log = server.reload();
    let (_, pin) = log.lines().find_map(|line| line.split_once("pin=")).unwrap();
    site.fails(&update(&server.pin), 1, &["matches no pin"]);
    site.run(&update(pin));
    watch.expect(&["add 192.0.2.2"]);
}

#[test]
fn new_client_authorities_replace_the_old() {
    let (site, other) = (Site::new(), Site::new());
    site.run("cp ca.pem clients.pem");
    let server = site.serve("--client-ca clients.pem --allow-update cert:alice.example --in-memory");
    let alice = "--ca ca.pem --client-cert alice.pem --client-key alice.key";
    let update = format!("dso update @{} --tls {alice} --zone example.com delete www.example.com", server.tls);
    site.run(&update);

    site.write("clients.pem", &other.run("cat ca.pem"));
    server.reload();
    assert_eq!(site.start(&update).finish().0, Some(1));
    ["alice.pem", "alice.key"].iter().for_each(|name| site.take(&other, name));
    site.run(&update);
}

#[test]
fn tickets_outlive_a_reload_unless_a_certificate_has_changed() {
    let site = Site::new();
    site.run("cp ca.pem clients.pem");
    let server = site.serve("--client-ca clients.pem");
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(site.folder.path().join("ca.pem")).unwrap()).unwrap();
    let builder = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let config = Arc::new(builder.with_root_certificates(roots).with_no_client_auth());
    let is_resumed = || {
        let socket = TcpStream::connect(server.tls).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut tls = StreamOwned::new(ClientConnection::new(config.clone(), server.tls.ip().into()).unwrap(), socket);
        // The ticket comes before the answer to this query for the root's SOA.
        tls.write_all(b"\0\x11\0\x01\0\0\0\x01\0\0\0\0\0\0\0\0\x06\0\x01").unwrap();
        tls.read_exact(&mut [0; 2]).unwrap();
        tls.conn.handshake_kind() == Some(HandshakeKind::Resumed)
    };
    assert!(!is_resumed());
    server.reload();
    assert!(is_resumed());
    for change in ["cat server.pem >> clients.pem", "cat ca.pem >> server.pem"] {
        site.run(change);
        server.reload();
        assert_eq!([is_resumed(), is_resumed()], [false, true], "{change}");
    }
}

#[test]
fn keys_are_replaced_unless_one_that_is_named_would_go() {
    let site = Site::new();
    site.run("cp key.conf old.conf");
    let server = site.serve("--tsig key.conf --allow-update key:updater --in-memory");
    let update = |file| format!("dso update @{} --tsig {file} delete www.example.com", server.dns);

    site.run("sed s/updater/other/ old.conf > key.conf");
    assert!(server.reload().contains("the keys stay as they were: the key updater"));
    site.run(&update("old.conf"));

    site.run("sed s/b25s/c25s/ old.conf > key.conf");
    server.reload();
    site.fails(&update("old.conf"), 1, &["--tsig"]);
    site.run(&update("key.conf"));
}

#[test]
fn a_signal_during_the_start_or_a_reload_is_kept() {
    let site = Site::new();
    site.run("mkfifo slow");
    let slow = format!("{ZONE}$INCLUDE slow\n");
    site.write(FILE, &slow);
    let process = site.start("dso serve example.com.zone --listen 127.0.0.1:0 --listen-tls 127.0.0.1:0");
    site.interrupt(&process, "slow", "one A 192.0.2.1\n");
    let server = Served::once_ready(process);
    server.process.log_with("6 records and serial 1");
    server.process.log_with("5 records and serial 2");

    site.write(FILE, &slow);
    server.process.signal(Signal::SIGHUP);
    site.interrupt(&server.process, "slow", "one A 192.0.2.1\n");
    server.process.log_with("6 records and serial 3");
    server.process.log_with("5 records and serial 4");
}

#[test]
fn a_pipe_is_read_only_once() {
    let site = Site::new();
    site.run("mkfifo pipe");
    let _writer = site.start("cp example.com.zone pipe");
    assert!(site.serve("example.org=pipe").reload().contains("pipe is no regular file"));
}

#[test]
fn a_serial_that_a_restart_would_take_back_is_warned_of() {
    let site = Site::new();
    let server = site.serve("--allow-transfer 127.0.0.1");
    site.write(FILE, &ZONE.replace("192.0.2.1", "192.0.2.2"));
    assert!(server.reload().contains("give its file a serial above 2"));
    site.write(FILE, &ZONE.replace("hostmaster 1", "hostmaster 3"));
    assert!(!server.reload().contains("WARN"));
}
