//! What a service manager is told.

use std::os::unix::net::UnixDatagram;

use nix::sys::signal::Signal;

use crate::support::{PATIENCE, Served, Site};

const SERVE: &str = "env NOTIFY_SOCKET=\"$PWD/manager\" dso serve --listen 127.0.0.1:0 --listen-tls 127.0.0.1:0";

#[test]
fn it_hears_of_readiness_reloads_and_the_stop() {
    let site = Site::new();
    let manager = UnixDatagram::bind(site.folder.path().join("manager")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let next = || {
        let mut buffer = [0; 256];
        let length = manager.recv(&mut buffer).unwrap();
        String::from_utf8(buffer[..length].into()).unwrap()
    };
    let server = Served::once_ready(site.start(&format!("{SERVE} example.com.zone")));
    assert_eq!(next(), "READY=1\n");

    // A reload that fails must end too.
    site.write("example.com.zone", "nonsense");
    server.process.signal(Signal::SIGHUP);
    assert!(next().starts_with("RELOADING=1\nMONOTONIC_USEC="));
    assert_eq!(next(), "READY=1\n");

    server.process.signal(Signal::SIGTERM);
    assert_eq!(next(), "STOPPING=1\n");
    assert_eq!(server.process.finish().0, Some(0));

    site.fails(&format!("{SERVE} example.com.zone"), 1, &["example.com.zone:1"]);
    manager.set_nonblocking(true).unwrap();
    assert!(manager.recv(&mut [0]).is_err());
}

#[test]
fn one_that_is_gone_stops_nothing() {
    let site = Site::new();
    let server = Served::once_ready(site.start(&format!("{SERVE} example.com.zone")));
    server.process.log_with("cannot reach the service manager");
    server.reload();
}
