//! Pairing and private discovery between devices on one link, and against OpenSSL's own client.

use dso_async_std::link::pairing::{Pairing, Pairings, Secret};
use dso_async_std::link::private::identity;
use dso_async_std::{AsyncStd, BrowseEvent, Offer};
use dso_driver::{PrivateBrowse, PrivateServer};
use nix::sys::signal::Signal;
use serde_json::json;

use crate::network::Host;
use crate::proxy::event;
use crate::support::{Process, Site};

const STORED: &str = include_str!("../fixtures/pairings-1.json");
/// Writes every frame of an interface to a file.
const CAPTURE: &str = "\
import socket
link, file = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)), open('capture', 'wb', 0)
link.bind(('eth0', 0))
print('ready', flush=True)
while True: file.write(link.recv(65536))";

/// The secret of the first pairing that is stored.
fn secret() -> Secret {
    Secret::new(&std::array::from_fn(|at| at as u8))
}

/// The second device finds the first in the list, and connects to it by name.
fn pair(site: &Site, [(first, one), (second, other)]: [(&Host<'_>, &str); 2]) {
    site.write("yes", "y\n");
    let accept = first.start(&format!("dso pair accept --name {one} --state-dir {one} <yes"));
    let instance = accept.line().split_once("instance=").unwrap().1.to_owned();
    assert_eq!(second.run("dso pair connect"), format!("{instance}\n"));
    let connect = second.start(&format!("dso pair connect {instance} --name {other} --state-dir {other} <yes"));
    assert_eq!(accept.line(), connect.line());
    assert_eq!([accept.line(), connect.line()], [format!("paired {other}"), format!("paired {one}")]);
}

fn offer(host: &Host<'_>, words: &str) -> Process {
    let process = host.start(&format!("dso register --private {words}"));
    process.line_with("ready private=");
    process
}

fn browse(host: &Host<'_>, words: &str) -> Process {
    let process = host.start(&format!("dso browse --private _ipp._tcp --json {words}"));
    assert_eq!(event(&process, "status")["state"], "live");
    process
}

#[track_caller]
fn expect(browse: &Process, kind: &str, instance: &str, peer: &str) {
    let event: serde_json::Value = serde_json::from_str(&browse.line()).unwrap();
    assert_eq!([&event["event"], &event["instance"], &event["peer"]], [&json!(kind), &json!(instance), &json!(peer)]);
}

#[track_caller]
fn expect_no_more(browse: Process) {
    browse.signal(Signal::SIGTERM);
    let (status, stdout, _) = browse.finish();
    assert_eq!((status, &*stdout), (Some(0), ""));
}

#[test]
fn paired_devices_see_each_others_services_and_neither_a_third_nor_a_capture_does() {
    let site = Site::new();
    let hub = Host::hub(&site);
    let [laptop, phone, third] = ["10.0.1.1/24", "10.0.1.2/24", "10.0.1.3/24"].map(|it| hub.host(&[("lan", it)]));
    site.write("capture.py", CAPTURE);
    let capture = laptop.start("python3 capture.py");
    capture.line();
    pair(&site, [(&laptop, "alices-laptop"), (&phone, "alices-phone")]);
    site.write("third/pairings.json", STORED);
    let (blind, public) = (browse(&third, "--state-dir third"), third.start("dso browse _ipp._tcp local --json"));
    event(&public, "status");

    let on_phone = browse(&phone, "--state-dir alices-phone");
    let photos = offer(&laptop, "Photographs _ipp._tcp 631 album=holiday --state-dir alices-laptop");
    let found = event(&on_phone, "up");
    assert_eq!(
        [&found["peer"], &found["addresses"][0], &found["txt"]["album"]],
        ["alices-laptop", "10.0.1.1", "holiday"]
    );
    let music = offer(&phone, "Playlists _ipp._tcp 632 --state-dir alices-phone");
    let on_laptop = browse(&laptop, "--state-dir alices-laptop --direct");
    expect(&on_laptop, "up", "Playlists", "alices-phone");
    let _notes = offer(&laptop, "Notebooks _ipp._tcp 633 --state-dir alices-laptop");
    expect(&on_phone, "up", "Notebooks", "alices-laptop");
    photos.signal(Signal::SIGTERM);
    expect(&on_phone, "down", "Photographs", "alices-laptop");
    assert_eq!(photos.finish().0, Some(0));
    drop(music);
    expect(&on_laptop, "down", "Playlists", "alices-phone");

    [blind, public, on_phone, on_laptop].into_iter().for_each(expect_no_more);
    let frames = String::from_utf8_lossy(&std::fs::read(site.folder.path().join("capture")).unwrap()).into_owned();
    assert!(frames.contains("_pairing") && frames.contains("_pds") && frames.contains("\x17\x03\x03"));
    for private in ["alices", "Photographs", "Playlists", "Notebooks", "holiday"] {
        assert!(!frames.contains(private), "{private}");
    }
}

#[test]
fn a_service_is_for_the_peers_that_are_named_and_a_revoked_one_loses_its_connections() {
    let site = Site::new();
    let hub = Host::hub(&site);
    // The tablet has nothing but a link-local IPv6 address.
    let [laptop, phone, tablet] = ["10.0.1.1/24", "10.0.1.2/24", "fe80::3/64"].map(|it| hub.host(&[("lan", it)]));
    pair(&site, [(&laptop, "laptop"), (&phone, "phone")]);
    let _mine = offer(&laptop, "Mine _ipp._tcp 1 --peer phone --state-dir laptop");
    let on_phone = browse(&phone, "--state-dir phone");
    expect(&on_phone, "up", "Mine", "laptop");
    let (_ours, on_tablet) =
        (offer(&laptop, "Ours _ipp._tcp 2 --state-dir laptop"), browse(&tablet, "--state-dir tablet"));
    expect(&on_phone, "up", "Ours", "laptop");
    pair(&site, [(&laptop, "laptop"), (&tablet, "tablet")]);
    expect(&on_tablet, "up", "Ours", "laptop");

    laptop.run("dso pair revoke phone --state-dir laptop");
    phone.run("while ss -Htn state established | grep -q .; do sleep 0.05; done");
    assert_ne!(event(&on_phone, "down")["instance"], event(&on_phone, "down")["instance"]);
    tablet.run("dso pair revoke laptop --state-dir tablet");
    expect(&on_tablet, "down", "Ours", "laptop");
    [on_phone, on_tablet].into_iter().for_each(expect_no_more);
}

#[test]
fn openssl_gets_the_best_suite_that_it_has_and_cannot_tell_a_fake_name_from_a_wrong_key() {
    let site = Site::new();
    let hub = Host::hub(&site);
    let (laptop, far) = (hub.host(&[("lan", "10.0.1.1/24")]), hub.host(&[("lan", "10.0.1.2/24 10.0.2.2/24")]));
    laptop.run("ip route add default dev eth0");
    site.write("laptop/pairings.json", STORED);
    let _photos = offer(&laptop, "Photos _ipp._tcp 631 --listen 10.0.1.1:853 --state-dir laptop");
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let (name, key) = (identity(&secret(), now), secret().expose().map(|byte| format!("{byte:02x}")).concat());
    let connect = |name: &str, key: &str, flags: &str| {
        let verdict = "grep -o 'Ciphersuite: .*\\|alert number .*' || true";
        far.run(&format!(
            "openssl s_client -brief -connect 10.0.1.1:853 -psk_identity {name} -psk {key} {flags} 2>&1 | {verdict}"
        ))
    };
    for (flags, suite) in [
        ("-tls1_3", "TLS_CHACHA20_POLY1305_SHA256"),
        ("-tls1_2", "ECDHE-PSK-CHACHA20-POLY1305"),
        ("-tls1_2 -cipher PSK-AES256-GCM-SHA384:DHE-PSK-AES256-GCM-SHA384", "DHE-PSK-AES256-GCM-SHA384"),
        ("-tls1_2 -cipher PSK-AES256-GCM-SHA384", "PSK-AES256-GCM-SHA384"),
    ] {
        assert_eq!(connect(&name, &key, flags), format!("Ciphersuite: {suite}\n"));
        let (wrong, stale) = (connect(&name, &"11".repeat(32), flags), identity(&secret(), now - 2 * 4096));
        assert!(wrong.starts_with("alert"), "{wrong}");
        assert_eq!([connect("AAAAAAAAAAAA", &key, flags), connect(&stale, &key, flags)], [&*wrong; 2]);
    }
    assert_eq!(connect(&name, &key, "-bind 10.0.2.2:0"), "");
}

#[test]
fn pairing_has_anonymous_dh_and_refuses_it_without_the_extended_master_secret() {
    let site = Site::new();
    site.write(
        "plain.cnf",
        "openssl_conf = a\n[a]\nssl_conf = b\n[b]\nsystem_default = c\n[c]\nOptions = -ExtendedMasterSecret\n",
    );
    for (settings, cause) in [("/dev/null", "refused, or went away"), ("plain.cnf", "extended master secret")] {
        let accept = site.start("dso pair accept --no-mdns --listen 127.0.0.1:0 --name a --state-dir a");
        let address = accept.line().split([' ', '=']).nth(2).unwrap().to_owned();
        let client =
            format!("openssl s_client -brief -connect {address} -tls1_2 -cipher ADH-AES256-SHA256:@SECLEVEL=0");
        site.run(&format!("OPENSSL_CONF={settings} {client} 2>&1 | grep 'Ciphersuite: ADH-AES256-SHA256'"));
        let (status, stdout, stderr) = accept.finish();
        assert!(status == Some(1) && stdout.is_empty() && stderr.contains(cause), "{stderr}");
    }
}

/// The test runs itself again on the other host, as a device that offers whatever it sees.
#[test]
fn the_library_offers_and_browses_on_async_std() {
    const ROLE: &str = "DSO_TEST_MIRROR";
    if std::env::var_os(ROLE).is_some() {
        return async_std::task::block_on(mirror());
    }
    let site = Site::new();
    let hub = Host::hub(&site);
    let [laptop, phone] = ["10.0.1.1/24", "10.0.1.2/24"].map(|it| hub.host(&[("lan", it)]));
    site.write("laptop/pairings.json", STORED);
    let (program, test) = (std::env::current_exe().unwrap(), std::thread::current());
    let mirror = phone.start(&format!("env {ROLE}=1 {} --exact {}", program.display(), test.name().unwrap()));
    let (photos, on_laptop) =
        (offer(&laptop, "Photos _ipp._tcp 631 --state-dir laptop"), browse(&laptop, "--state-dir laptop"));
    expect(&on_laptop, "up", "Photos of laptop", "Zoë's phone");
    photos.signal(Signal::SIGTERM);
    expect(&on_laptop, "down", "Photos of laptop", "Zoë's phone");
    assert_eq!(mirror.finish().0, Some(0));
}

async fn mirror() {
    let mut pairings = Pairings::new(Secret::new(&[1; 32]));
    pairings.add(Pairing::new("laptop", secret()));
    let server = PrivateServer::<AsyncStd>::new(Default::default(), pairings.clone(), []).unwrap();
    let mut browse = PrivateBrowse::<AsyncStd>::new(Default::default(), pairings, "_ipp._tcp").unwrap();
    loop {
        match browse.next().await.unwrap() {
            BrowseEvent::Up(it) => {
                server.set_offers([Offer::new(&format!("{} of {}", it.name, it.peer.unwrap()), "_ipp._tcp", 1)
                    .unwrap()
                    .into()]);
            }
            BrowseEvent::Down(_) => return server.shut_down().await,
            _ => {}
        }
    }
}

#[test]
fn a_browse_follows_either_device_to_another_address() {
    let site = Site::new();
    let hub = Host::hub(&site);
    let [laptop, phone] = ["10.0.1.1/24", "10.0.1.2/24"].map(|it| hub.host(&[("lan", it)]));
    let renumber = |host: &Host<'_>, to: &str| {
        host.run(&format!("ip address flush dev eth0; ip address add {to}/24 dev eth0"));
    };
    [(&laptop, "10.0.1.1"), (&phone, "10.0.1.2")].into_iter().for_each(|(host, address)| renumber(host, address));
    site.write("state/pairings.json", STORED);
    let (photos, on_phone) =
        (offer(&laptop, "Photos _ipp._tcp 1 --state-dir state"), browse(&phone, "--state-dir state"));
    event(&on_phone, "up");
    renumber(&laptop, "10.0.1.11");
    on_phone.line_with("10.0.1.11");
    renumber(&phone, "10.0.1.12");
    laptop.run("until ss -Htn state established | grep -q 10.0.1.12; do sleep 0.05; done");
    photos.signal(Signal::SIGTERM);
    event(&on_phone, "down");
}
