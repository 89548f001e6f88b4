//! The client against BIND's `named`, which has neither Push nor LLQ.

use std::net::{SocketAddr, TcpListener, UdpSocket};

use crate::support::{Process, Site, ZONE};

#[test]
fn discovery_falls_back_to_polling_and_prints_only_the_difference() {
    let site = Site::new();
    let (_named, address) = start(&site, &format!("{ZONE}pool 0 A 192.0.2.1\npool 0 A 192.0.2.2\n"));
    let nsupdate = |changes: &str| {
        site.write("script", &format!("server 127.0.0.1 {}\nzone example.com\n{changes}\nsend\n", address.port()));
        site.run("nsupdate -k key.conf script");
    };
    let watch = site.start(&format!("dso watch pool.example.com --resolver {address}"));
    let expect = |sign: &str, data: &str| {
        let line = watch.line();
        assert!(line.contains(&format!(" {sign}  pool.example.com. ")) && line.ends_with(data), "{line}");
    };
    assert!(watch.line().ends_with(&format!("live  via poll from {address}")));
    expect("+", "192.0.2.1");
    expect("+", "192.0.2.2");

    // This also gives 192.0.2.2, which stays, another TTL.
    nsupdate("update delete pool.example.com A 192.0.2.1\nupdate add pool.example.com 1 A 192.0.2.3");
    expect("+", "192.0.2.3");
    expect("-", "192.0.2.1");
    nsupdate("update delete pool.example.com A 192.0.2.3");
    expect("-", "192.0.2.3");
}

/// A `named` that speaks to no one but its clients.
fn start(site: &Site, zone: &str) -> (Process, SocketAddr) {
    let address = free_address();
    let (folder, port) = (site.folder.path().display(), address.port());
    let config = format!(
        r#"include "{folder}/key.conf";
        options {{
            directory "{folder}"; pid-file none; session-keyfile none;
            listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
            recursion no; notify no; dnssec-validation no;
        }};
        controls {{ }};
        zone example.com {{ type primary; file "example.com.zone"; allow-update {{ key updater; }}; }};
        "#
    );
    site.write("named.conf", &config);
    site.write("example.com.zone", zone);
    let named = site.start("named -g -n 1 -c named.conf");
    named.log_with("all zones loaded");
    named.log_with("running");
    (named, address)
}

/// It cannot be told to pick a port.
fn free_address() -> SocketAddr {
    let pick = || TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    std::iter::repeat_with(pick).find(|address| UdpSocket::bind(address).is_ok()).unwrap()
}
