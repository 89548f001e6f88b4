//! Polling a pinned zone on port 853, in a network namespace of the test's own.

use crate::support::Site;

/// The server is the resolver too. Everything in the namespace ends with `unshare`.
const SCRIPT: &str = "\
ip link set lo up
dso serve example.com.zone --listen 127.0.0.1:53 --listen-tls 127.0.0.1:853 --cert server.pem --key server.key | {
    read ready
    dso watch www.example.com --resolver 127.0.0.1 --json --ds zone.ds 2>&1
}";

#[test]
fn a_pinned_zone_without_push_is_polled_on_port_853() {
    let site = Site::new();
    site.write("script", SCRIPT);
    let watch = |certificate: &str| {
        site.run(&format!("dso pin {certificate} --zone example.com > zone.ds"));
        site.start("unshare --map-root-user --net --pid --kill-child sh -e script")
    };
    let trusting = watch("server.pem");
    assert!(trusting.line().contains(r#""via":"poll","server":"127.0.0.1:853""#));
    assert!(trusting.line().contains("192.0.2.1"));
    let error = watch("alice.pem").line();
    assert!(error.contains("ns.example.com:853: the certificate's key matches no DS record"), "{error}");
}
