//! The Discovery Proxy and `dso browse`, with avahi and python-zeroconf on their links.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::devices::{avahi, zeroconf};
use crate::network::Host;
use crate::support::{Process, Served, Site};

const LISTEN: &str = "--hostname proxy.example.com --listen [::]:53 --listen-tls [::]:853";

/// Skips to the next event of this kind.
#[track_caller]
pub(crate) fn event(browse: &Process, kind: &str) -> Value {
    serde_json::from_str(&browse.line_with(&format!(r#"{{"event":"{kind}""#))).unwrap()
}

/// A proxy of `iot` with its link on eth1, and a laptop on another subnet.
fn proxy_and_laptop<'a>(hub: &Host<'a>, flags: &str) -> (Host<'a>, Served, Host<'a>) {
    let router = hub.host(&[("lan", "10.0.1.1/24"), ("iot", "10.0.2.1/24 fd00:2::1/64"), ("guest", "10.0.3.1/24")]);
    let served = Served::once_ready(router.start(&format!("dso serve --proxy iot.example.com=eth1 {LISTEN} {flags}")));
    (router, served, hub.host(&[("lan", "10.0.1.2/24")]))
}

#[test]
fn devices_come_and_go_for_a_client_on_another_subnet_by_push_and_by_llq() {
    let site = Site::new();
    let hub = Host::hub(&site);
    let (_router, served, laptop) = proxy_and_laptop(&hub, "--proxy 2.0.10.in-addr.arpa=eth1");
    let [first, second] = ["10.0.2.7/24 fd00:2::7/64", "10.0.2.8/24"].map(|addresses| hub.host(&[("iot", addresses)]));
    let printer = avahi(&site, &first, "prnt", "Büro 2.1");
    let browse = |how: &str| laptop.start(&format!("dso browse _ipp._tcp iot.example.com --json @10.0.1.1{how}"));
    let browsers = [browse(&format!(" --pin {}", served.pin)), browse(":53 --via llq")];
    for browser in &browsers {
        let up = event(browser, "up");
        assert_eq!((&up["instance"], &up["host"]), (&json!("Büro 2.1"), &json!("prnt.iot.example.com.")));
    }
    let dig = |asked: &str| laptop.run(&format!("dig @10.0.1.1 +short +time=8 {asked}"));
    assert_eq!(dig("prnt.iot.example.com AAAA"), "fd00:2::7\n");
    assert_eq!(dig("-x 10.0.2.7"), "prnt.iot.example.com.\n");
    assert_eq!(dig("_services._dns-sd._udp.iot.example.com PTR"), "_ipp._tcp.iot.example.com.\n");
    assert!(dig("_color._sub._ipp._tcp.iot.example.com PTR").starts_with(r"B\195\188ro\0322\.1._ipp"));

    let device = zeroconf(&site, &second, "Hall", "10.0.2.8");
    for browser in &browsers {
        let up = event(browser, "up");
        assert_eq!(
            (&up["instance"], &up["addresses"], &up["txt"]),
            (&json!("Hall"), &json!(["10.0.2.8"]), &json!({"rp": "z"}))
        );
    }
    for (device, instance) in [(device, "Hall"), (printer, "Büro 2.1")] {
        device.signal(Signal::SIGTERM);
        browsers.iter().for_each(|browser| assert_eq!(event(browser, "down")["instance"], instance));
    }
}

#[test]
fn the_same_instance_on_two_links_stays_in_each_ones_zone_also_while_an_interface_is_down_or_renumbered() {
    let site = Site::new();
    let hub = Host::hub(&site);
    let (router, served, laptop) = proxy_and_laptop(&hub, "--proxy guest.example.com=eth2");
    let hosts = [("iot", "10.0.2.7/24"), ("guest", "10.0.3.7/24")].map(|link| hub.host(&[link]));
    let _printers = [avahi(&site, &hosts[0], "one", "P"), avahi(&site, &hosts[1], "two", "P")];
    let [iot, guest] = [("iot", "one"), ("guest", "two")].map(|(zone, host)| {
        let browser =
            laptop.start(&format!("dso browse _ipp._tcp {zone}.example.com --json @10.0.1.1 --pin {}", served.pin));
        assert_eq!(event(&browser, "up")["host"], format!("{host}.{zone}.example.com."));
        browser
    });
    router.run("ip link set eth1 down");
    event(&iot, "down");
    router.run("ip address flush dev eth1; ip address add 10.0.2.99/24 dev eth1; ip link set eth1 up");
    assert_eq!(event(&iot, "up")["host"], "one.iot.example.com.");
    guest.signal(Signal::SIGTERM);
    assert!(!guest.finish().1.contains("down"));
}

#[test]
fn the_port_is_shared_with_avahi_which_keeps_its_unicast() {
    let site = Site::new();
    let hub = Host::hub(&site);
    let [router, other] = ["10.0.2.1/24", "10.0.2.7/24"].map(|address| hub.host(&[("iot", address)]));
    let _daemons = [avahi(&site, &router, "own", "Own"), avahi(&site, &other, "other", "Other")];
    let _proxy = Served::once_ready(router.start(&format!("dso serve --proxy iot.example.com=eth0 {LISTEN}")));
    for (host, address) in [("own", "10.0.2.1\n"), ("other", "10.0.2.7\n")] {
        assert_eq!(other.run(&format!("dig @10.0.2.1 +short {host}.iot.example.com A")), address);
    }
    assert_eq!(other.run("dig @10.0.2.1 -p 5353 +short own.local A"), "10.0.2.1\n");
}

#[test]
fn browse_local_finds_a_device_that_has_only_ipv6_and_waits_for_a_link() {
    let site = Site::new();
    let hub = Host::hub(&site);
    let [laptop, device] = ["fd00:2::1/64", "fd00:2::7/64"].map(|address| hub.host(&[("iot", address)]));
    let _printer = avahi(&site, &device, "prnt", "P");
    laptop.run("ip link set eth0 down");
    let browser = laptop.start("dso browse _color._sub._ipp._tcp local --json");
    assert!(event(&browser, "status")["reason"].as_str().unwrap().contains("no interface is up"));
    laptop.run("ip link set eth0 up");
    assert_eq!(event(&browser, "status")["via"], "mdns");
    let up = event(&browser, "up");
    assert_eq!((&up["domain"], &up["addresses"]), (&json!("local."), &json!(["fd00:2::7"])));
}

#[test]
fn an_unknown_interface_is_an_error_that_lists_those_there_are() {
    let site = Site::new();
    let host = Host::hub(&site);
    for command in
        ["serve --proxy iot.example.com=eth9 --hostname p.example.com", "browse _ipp._tcp local --interface eth9"]
    {
        let (status, _, error) = host.start(&format!("dso {command}")).finish();
        assert!(status == Some(1) && error.contains(r#"there is no interface "eth9"; this machine has lo"#), "{error}");
    }
}

#[test]
fn the_guide_leads_from_a_delegation_to_a_browse() {
    let page = include_str!("../../../docs/proxy.md");
    let blocks = |kind| page.split(kind).skip(1).map(|rest| rest.split_once("```").unwrap().0).collect::<Vec<_>>();
    let [certificate, serve, check, browse] = blocks("```sh\n")[..] else { panic!("the steps have changed") };
    let site = Site::new();
    let hub = Host::hub(&site);
    let router = hub.host(&[("lan", "192.168.1.1/24"), ("iot", "192.168.20.1/24")]);
    let [laptop, near, far] = [("lan", "192.168.1.2/24"), ("lan", "192.168.1.8/24"), ("iot", "192.168.20.7/24")]
        .map(|link| hub.host(&[link]));
    let _devices = [avahi(&site, &far, "prnt", "Workshop"), zeroconf(&site, &near, "Desk", "192.168.1.8")];
    site.run(certificate);
    let _proxy = Served::once_ready(router.start(serve));
    assert_eq!(laptop.run(check), blocks("```text\n")[0]);

    // This stands in for the network's resolver, which has the parent zone and follows its delegation.
    site.write("example.com.zone", &format!("{}{}", crate::support::ZONE, blocks("```zone\n")[0]));
    let resolver = "dso serve example.com.zone --listen 127.0.0.1:53 --relay iot.example.com=tls://192.168.1.1";
    let _resolver =
        Served::once_ready(laptop.start(&format!("{resolver} --ca proxy.pem --tls-name proxy.example.com")));
    let browser = laptop.start(browse);
    let mut unseen: Vec<_> =
        blocks("```text\n")[1].lines().map(|line| line.split_once(' ').unwrap().1.trim()).collect();
    while !unseen.is_empty() {
        let line = browser.line();
        unseen.retain(|expected| !line.ends_with(expected));
    }
}
