//! `dso register`, at a registrar on loopback.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Process, Served, Site};

const REGISTRAR: &str = "--registrar example.com --in-memory";
const HOST: &str = "--domain example.com --host cam --address 192.0.2.7 --no-mdns --json";

fn register(site: &Site, served: &Served, instance: &str, folder: &str) -> Process {
    site.start(&format!("dso register '{instance}' _ipp._tcp 631 @{} {HOST} --state-dir {folder}", served.dns))
}

fn names(registration: &Process) -> String {
    let event: Value = serde_json::from_str(&registration.line()).unwrap();
    format!("{} on {}", event["instance"].as_str().unwrap(), event["host"].as_str().unwrap())
}

#[track_caller]
fn stop(registration: Process) {
    registration.signal(Signal::SIGTERM);
    assert_eq!(registration.finish(), (Some(0), String::new(), String::new()));
}

#[test]
fn another_key_gets_other_names_and_the_same_ones_after_a_restart() {
    let site = Site::new();
    let served = site.serve(REGISTRAR);
    let first = register(&site, &served, "Büro 2.1", "one");
    assert_eq!(names(&first), "Büro 2.1 on cam.example.com.");
    stop(first);
    for _ in 0..2 {
        let second = register(&site, &served, "Büro 2.1", "two");
        assert_eq!(names(&second), "Büro 2.1 (2) on cam-2.example.com.");
        stop(second);
    }
}

#[test]
fn two_commands_share_a_host_which_goes_with_the_last() {
    let site = Site::new();
    let served = site.serve(REGISTRAR);
    let [one, two] = ["One", "Two"].map(|instance| register(&site, &served, instance, "state"));
    assert_eq!([names(&one), names(&two)], ["One on cam.example.com.", "Two on cam.example.com."]);
    let browse = site.start(&format!("dso browse _ipp._tcp example.com @{} --ca ca.pem --json", served.tls));
    (0..2).for_each(|_| _ = browse.line_with(r#""event":"up""#));
    let host = site.start(&format!("dso watch cam.example.com @{} --ca ca.pem --json", served.tls));
    host.line_with(r#""event":"add""#);
    stop(one);
    assert!(browse.line().contains(r#""event":"down","instance":"One""#));
    let again = site.start(&format!("dso browse _ipp._tcp example.com @{} --ca ca.pem --json", served.tls));
    assert!(again.line_with(r#""event":"up""#).contains(r#""addresses":["192.0.2.7"]"#));
    stop(two);
    host.line_with(r#""event":"remove""#);
}

#[test]
fn a_named_registrar_over_tls_must_be_trusted() {
    let site = Site::new();
    let served = site.serve(REGISTRAR);
    let command = format!("dso register Lab _ipp._tcp 631 @{} --tls {HOST} --state-dir state", served.tls);
    let (trusting, wary) = (site.start(&format!("{command} --ca ca.pem")), site.start(&command));
    assert_eq!(names(&trusting), "Lab on cam.example.com.");
    let (status, _, error) = wary.finish();
    assert!(status == Some(1) && error.contains("--ca"), "{error}");
}

#[test]
fn a_named_server_that_takes_no_registrations_ends_the_command() {
    let site = Site::new();
    let served = site.serve("");
    let (status, _, error) = register(&site, &served, "Lab", "state").finish();
    assert!(status == Some(1) && error.contains("(REFUSED); its log says why"), "{error}");
}

#[test]
fn bad_arguments_name_their_cause() {
    let site = Site::new();
    for (words, cause) in [
        ("'' _ipp._tcp 631", "an instance's name has 1 to 63 bytes"),
        ("Lab ipp 631", "cannot register 'Lab' as 'ipp'"),
        ("Lab _ipp._tcp 65536", "65535"),
        ("Lab _ipp._tcp 631 rp=1 RP=2", "the key 'RP=2': a key is given twice"),
        ("Lab _ipp._tcp 631 --host cam.example.com", "one label"),
        ("Lab _ipp._tcp 631 --address 0.0.0.0", "no address of a host"),
        ("Lab _ipp._tcp 631 --domain local", "leave --domain out"),
        ("Lab _ipp._tcp 631 --ca ca.pem", "add --tls"),
    ] {
        let rest = "@127.0.0.1:1 --resolver 127.0.0.1:1 --no-mdns --state-dir state";
        let (status, _, error) = site.start(&format!("dso register {words} {rest}")).finish();
        assert!(status == Some(2) && error.contains(cause), "{words}: {error}");
    }
}

#[test]
fn a_stored_key_of_format_1_is_used_and_one_that_cannot_be_read_is_left_alone() {
    let (site, stored) = (Site::new(), include_str!("../fixtures/host-1.key"));
    let served = site.serve(REGISTRAR);
    site.write("state/host.key", stored);
    let registration = register(&site, &served, "Lab", "state");
    assert_eq!(names(&registration), "Lab on cam.example.com.");
    let key = site.start(&format!("dso watch cam.example.com KEY @{} --ca ca.pem", served.tls));
    key.line_with("0 3 13 LadORv8OtDMuwwjcTixHCPGX");
    for (contents, cause) in [
        (stored.replace("format 1", "format 2"), "has the format 2, which needs a later version"),
        (stored[..100].into(), "is damaged"),
        (String::new(), "is damaged"),
    ] {
        site.write("other/host.key", &contents);
        let (status, _, error) = register(&site, &served, "Lab", "other").finish();
        assert!(status == Some(1) && error.contains(cause), "{error}");
        assert_eq!(site.run("cat other/host.key").trim_end(), contents.trim_end());
    }
}

#[test]
fn a_key_is_the_same_after_a_copy_through_windows() {
    let site = Site::new();
    let served = site.serve(REGISTRAR);
    let registrations = crate::windows_copies(include_str!("../fixtures/host-1.key")).map(|copy| {
        let folder = tempfile::tempdir_in(&site.folder).unwrap().keep();
        std::fs::write(folder.join("host.key"), copy).unwrap();
        register(&site, &served, "Lab", folder.to_str().unwrap())
    });
    // With another key, it would have to take other names.
    registrations.iter().for_each(|registration| assert_eq!(names(registration), "Lab on cam.example.com."));
}
