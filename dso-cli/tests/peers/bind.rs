//! BIND's `nsupdate` and `dig` as clients of the server.

use crate::support::{Served, Site};

#[test]
fn dig_is_answered_over_udp_tcp_and_tls() {
    let site = Site::new();
    let server = site.serve("");
    for (flag, address) in [("+notcp", server.dns), ("+tcp", server.dns), ("+tls", server.tls)] {
        let answer = site.run(&format!("dig -r @127.0.0.1 -p {} {flag} +short alias.example.com", address.port()));
        assert_eq!(answer, "www.example.com.\n192.0.2.1\n", "{flag}");
    }
}

#[test]
fn a_change_by_nsupdate_is_printed_by_watch() {
    let site = Site::new();
    let server = site.serve("--tsig key.conf --allow-update key:updater --in-memory");
    let watch = site.start(&format!("dso watch www.example.com @{} --ca ca.pem", server.tls));
    watch.line_with("192.0.2.1");
    let nsupdate = |flags: &str, address: &str| {
        let (port, change) = (server.dns.port(), format!("update add www.example.com 300 A {address}"));
        site.write("script", &format!("server 127.0.0.1 {port}\n{change}\nsend\n"));
        site.start(&format!("nsupdate {flags} script")).finish()
    };

    assert!(nsupdate("", "192.0.2.66").2.contains("REFUSED"));
    server.process.log_with("refused");
    for (flags, address) in [("-k key.conf", "192.0.2.2"), ("-v -k key.conf", "192.0.2.3")] {
        assert_eq!(nsupdate(flags, address).0, Some(0));
        assert!(watch.line().ends_with(&format!("+  www.example.com.    300  A  {address}")));
    }
}

#[test]
fn the_commands_that_the_demo_prints_work() {
    let site = Site::new();
    let demo = site.start("dso demo --stay");
    site.run(&demo.line_with("nsupdate"));
    assert!(site.run(&demo.line_with("dig @")).contains("192.0.2.4"));
}

/// Word for word, so it needs the default ports to be free.
#[test]
fn the_walk_through_works() {
    let page = include_str!("../../../docs/command.md");
    let blocks = |kind| page.split(kind).skip(1).map(|rest| rest.split_once("```").unwrap().0).collect::<Vec<_>>();
    let [prepare, serve, watch, change] = blocks("```sh\n")[..] else { panic!("the steps have changed") };
    let without_time = |line: &str| line.split_once(' ').unwrap().1.to_owned();
    let mut expected = blocks("```text\n")[0].lines().map(without_time);

    let site = Site::new();
    site.run("rm ./*");
    site.run(prepare);
    let server = Served::once_ready(site.start(serve));
    let watch = site.start(&watch.replace("PIN", &server.pin));
    expected.by_ref().take(2).for_each(|line| assert_eq!(without_time(&watch.line()), line));
    site.run(change);
    expected.for_each(|line| assert_eq!(without_time(&watch.line()), line));
}
