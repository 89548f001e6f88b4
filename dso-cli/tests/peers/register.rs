//! `dso register` and `dso serve --import`, on links with avahi and BIND.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::daemons::named_config;
use crate::devices::{avahi, zeroconf};
use crate::network::Host;
use crate::proxy::event;
use crate::support::{Process, Served, Site};

const ZONE: &str = "$TTL 1\n@ SOA ns hostmaster 1 7200 900 1209600 1\n@ NS ns\nns A 10.0.1.1\n";

fn network<'a>(site: &'a Site) -> (Host<'a>, Host<'a>) {
    site.write("example.com.zone", ZONE);
    site.write("etc/resolv.conf.device", "nameserver 10.0.1.1\nsearch example.com\n");
    let hub = Host::hub(site);
    let router = hub.host(&[("lan", "10.0.1.1/24"), ("iot", "10.0.2.1/24")]);
    (hub, router)
}

fn serve(router: &Host<'_>, flags: &str) -> Served {
    let common = "--registrar example.com --in-memory --hostname ns.example.com --listen [::]:53 --listen-tls [::]:853";
    Served::once_ready(router.start(&format!("dso serve example.com.zone {common} {flags}")))
}

/// A host whose resolver is the router.
fn device<'a>(hub: &Host<'a>, addresses: &str) -> Host<'a> {
    let host = hub.host(&[("lan", addresses)]);
    host.run("mount --bind etc/resolv.conf.device /etc/resolv.conf");
    host
}

fn register(host: &Host<'_>, words: &str) -> Process {
    host.start(&format!("dso register {words} --json"))
}

#[test]
fn a_registered_host_and_an_avahi_device_on_two_links_are_in_one_browse_and_in_a_transfer_to_bind() {
    let site = Site::new();
    let (hub, router) = network(&site);
    let transfer = "--allow-transfer 127.0.0.1 --cleartext-transfer --notify 127.0.0.1:5301";
    let served = serve(&router, &format!("--import example.com=eth1 {transfer}"));
    let zone = "type secondary; primaries { 127.0.0.1 port 53; }; allow-transfer { 127.0.0.1; };";
    site.write("named.conf", &named_config(5301, "", "", zone));
    let named = router.start("named -g -n 1 -c named.conf");
    let (camera, laptop) = (device(&hub, "10.0.1.7/24"), device(&hub, "10.0.1.2/24"));
    let browse = laptop.start(&format!("dso browse _ipp._tcp example.com --json --pin {}", served.pin));
    let expect = |kind, instance: &str, address| {
        let event = event(&browse, kind);
        assert_eq!((&event["instance"], &event["addresses"]), (&json!(instance), &address));
    };

    let registration = register(&camera, "Camera _ipp._tcp 631 --host cam --state-dir cam");
    assert_eq!(event(&registration, "registered")["via"], "srp");
    expect("up", "Camera", json!(["10.0.1.7"]));
    let [first, second] = ["10.0.2.7/24", "10.0.2.8/24"].map(|address| hub.host(&[("iot", address)]));
    let printer = avahi(&site, &first, "prnt", "Printer");
    expect("up", "Printer", json!(["10.0.2.7"]));
    let _impostor = zeroconf(&site, &second, "Camera", "10.0.2.8");

    let serial = router.run("sleep 2; dig @127.0.0.1 +short example.com SOA | cut -d' ' -f3");
    named.log_with(&format!("transferred serial {}", serial.trim()));
    let copy =
        router.run("dig @127.0.0.1 -p 5301 +noall +answer example.com AXFR | tr -s '\\t ' ' ' | cut -d' ' -f1,4-");
    let has = |line: &str| copy.lines().any(|it| it == line);
    assert!(has("cam.example.com. A 10.0.1.7") && has("prnt.example.com. A 10.0.2.7"), "{copy}");
    assert!(has("Camera._ipp._tcp.example.com. SRV 0 0 631 cam.example.com.") && !copy.contains("631 zc."), "{copy}");
    assert!(has("_color._sub._ipp._tcp.example.com. PTR Printer._ipp._tcp.example.com."), "{copy}");

    for (process, instance) in [(printer, "Printer"), (registration, "Camera")] {
        process.signal(Signal::SIGTERM);
        expect("down", instance, json!(null));
    }
}

#[test]
fn a_host_is_on_multicast_dns_until_a_registrar_appears_and_follows_its_own_address() {
    let site = Site::new();
    let (hub, router) = network(&site);
    let (camera, laptop) = (device(&hub, "10.0.1.7/24"), device(&hub, "10.0.1.2/24"));
    let on_link = laptop.start("dso browse _ipp._tcp local --json");
    let registration = register(&camera, "Camera _ipp._tcp 631 --host cam --state-dir cam");
    let advertised = event(&registration, "registered");
    assert_eq!((&advertised["via"], &advertised["host"]), (&json!("mdns"), &json!("cam.local.")));
    assert_eq!(event(&on_link, "up")["addresses"][0], "10.0.1.7");

    let _served = serve(&router, "");
    assert_eq!(event(&registration, "registered")["host"], "cam.example.com.");
    event(&on_link, "down");
    camera.run("ip address add 10.0.1.8/24 dev eth0");
    event(&registration, "registered");
    assert_eq!(laptop.run("dig @10.0.1.1 +short cam.example.com | sort"), "10.0.1.7\n10.0.1.8\n");
}

#[test]
fn a_host_registers_once_it_has_a_resolver_that_knows_the_registrar() {
    let site = Site::new();
    let (hub, router) = network(&site);
    let _served = serve(&router, "");
    site.write("etc/resolv.conf.device", "nameserver 127.0.0.1\nsearch example.com\n");
    let camera = device(&hub, "10.0.1.7/24");
    let registration = register(&camera, "Camera _ipp._tcp 631 --host cam --state-dir cam");
    assert_eq!(event(&registration, "registered")["via"], "mdns");
    site.write("etc/resolv.conf.device", "nameserver 10.0.1.1\nsearch example.com\n");
    assert_eq!(event(&registration, "registered")["via"], "srp");
}

#[test]
fn the_manuals_example_prints_what_it_shows() {
    let page = include_str!("../../../docs/register.md");
    let block = |page: &'static str, kind| page.split(kind).nth(1).unwrap().split_once("\n```").unwrap().0;
    let site = Site::new();
    let (hub, router) = network(&site);
    let _served = Served::once_ready(router.start(block(include_str!("../../../docs/registrar.md"), "```sh\n")));
    let camera = device(&hub, "10.0.1.7/24");
    let registration = camera.start(&format!("env XDG_STATE_HOME=\"$PWD\" {}", block(page, "```sh\n")));
    assert_eq!(registration.line().split_once(' ').unwrap().1, block(page, "```text\n").split_once(' ').unwrap().1);
    assert_eq!(site.run("stat -c %a dso dso/host.key"), "700\n600\n");
}
