//! `dso check`.

use crate::support::{Site, ZONE};

#[test]
fn summarizes_a_good_zone() {
    let summary = Site::new().run("dso check example.com.zone");
    assert_eq!(summary, "example.com.zone: zone example.com. is good, with 5 records and serial 1\n");
}

#[test]
fn prints_a_zone_that_reads_back_the_same() {
    let site = Site::new();
    let printed = site.run("dso check --print example.net=example.com.zone");
    assert!(printed.contains("\nalias.example.net. 300 IN CNAME www.example.net.\n"), "{printed}");
    site.write("a=b", &printed);
    assert_eq!(site.run("dso check --print a=b"), printed);
}

#[test]
fn reports_every_mistake_and_goes_on_to_the_next_file() {
    let site = Site::new();
    site.write("example.org.zone", &format!("{ZONE}one A 192.0.2\ntwo MX mail\n"));
    let (status, stdout, stderr) = site.start("dso check example.org.zone example.com.zone").finish();
    let places: Vec<_> = stderr.lines().map(|line| line.split_once(": ").unwrap().0).collect();
    assert_eq!((status, places), (Some(1), vec!["example.org.zone:7", "example.org.zone:8"]));
    assert!(stdout.starts_with("example.com.zone: "), "{stdout}");
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let site = Site::new();
    site.write("example.com.zone", &format!("{ZONE}$GENERATE 1-20000 host$ A 192.0.2.1\n"));
    site.run("{ dso check --print example.com.zone; echo $? > status; } | head -n 1; grep -x 0 status");
}
