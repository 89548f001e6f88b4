//! Zones that are too large or too deep, and limits that cannot be set.

use dso_tests::wire::rr;
use dso_tokio::Rcode;

use crate::peer::changes;
use crate::support::{Site, ZONE};
use crate::{CAPS, Trial};

const SERVE: &str = "serve --listen 127.0.0.1:0 --listen-tls 127.0.0.1:0";

/// Both subcommands that load zones must end with `status`, and say `words`.
#[track_caller]
fn refused(site: &Site, flags: &str, status: i32, words: &str) {
    for subcommand in ["check", SERVE] {
        let (actual, stdout, stderr) =
            site.start(&format!("{CAPS} dso {subcommand} example.com.zone {flags}")).finish();
        assert!(actual == Some(status) && stdout.is_empty() && stderr.contains(words), "{actual:?}: {stderr}");
    }
}

fn site_with(lines: &str) -> Site {
    let site = Site::new();
    site.write("example.com.zone", &format!("{ZONE}{lines}\n"));
    site
}

#[test]
fn a_file_is_refused_at_the_line_that_makes_it_too_large() {
    let site = site_with("$GENERATE 1-20000000 h$ A 192.0.2.1");
    refused(&site, "", 1, "example.com.zone:7: the zone is above its limit of 20000000 records");
    let flags = "--limit zone-records=30000000 --limit zone-bytes=64KiB";
    refused(&site, flags, 1, "example.com.zone:7: the zone is above its limit of 65536 bytes");

    let site = Site::new();
    site.run("dso check example.com.zone --limit zone-records=5");
    refused(&site, "--limit zone-records=4", 1, "example.com.zone:6: the zone is above its limit of 4 records");
}

#[test]
fn includes_end_at_their_depth() {
    let site = site_with("$INCLUDE 1");
    (1..16).for_each(|depth| site.write(&depth.to_string(), &format!("$INCLUDE {}\n", depth + 1)));
    site.write("16", "");
    site.run("dso check example.com.zone");
    refused(&site, "--limit include-depth=15", 1, "15:1: includes are nested more than 15 deep");
    site.write("16", "$INCLUDE 16\n$INCLUDE 16\n");
    refused(&site, "", 1, "16:1: includes are nested more than 16 deep");
    refused(&site, "--limit include-depth=255", 1, "16:1: includes are nested more than 255 deep");
}

#[test]
fn includes_that_multiply_count_as_records() {
    let site = site_with("$INCLUDE 1");
    (1..16).for_each(|depth| site.write(&depth.to_string(), &format!("$INCLUDE {}\n", depth + 1).repeat(10)));
    site.write("16", "");
    refused(&site, "--limit zone-records=1000", 1, "above its limit of 1000 records");
}

#[test]
fn a_file_without_end_is_not_read_to_it() {
    refused(&site_with("$INCLUDE /dev/zero"), "", 1, "example.com.zone:7: cannot read /dev/zero: it is a device");
    let endless = format!("yes | {CAPS} dso check example.com=/dev/stdin --limit zone-bytes=1MiB 2>&1 || true");
    assert!(Site::new().run(&endless).contains("above the zone's limit of 1048576 bytes"));
}

#[test]
fn many_types_at_one_name_load_within_the_cap() {
    let lines: String = (1000..21_000).map(|rtype| format!("many TYPE{rtype} \\# 1 00\n")).collect();
    assert!(site_with(&lines).run(&format!("{CAPS} dso check example.com.zone")).contains("good"));
}

#[test]
fn an_update_past_the_limit_is_refused_whole() {
    let trial = Trial::new("--limit zone-records=6");
    let update = |texts: &[&str]| trial.updater.update(changes().adding(texts.iter().map(|text| rr(text))));
    assert_eq!(update(&["www A 192.0.2.99", "new A 192.0.2.1"]), Rcode::REFUSED);
    trial.logged("the zone example.com. would grow past its limit");
    assert_eq!(update(&["new A 192.0.2.1"]), Rcode::NOERROR);
    trial.is_unharmed();
}

#[test]
fn a_wrong_limit_is_wrong_usage() {
    let site = Site::new();
    refused(&site, "--limit zones=1", 2, "zone-records, zone-bytes, include-depth");
    refused(&site, "--limit zone-records", 2, "give a whole number from 1");
    refused(&site, "--limit zone-bytes=4MB", 2, "such as 4MiB");
}
