//! `dso check`.

use std::fs::File;
use std::io::Read;
use std::process::Stdio;

use nix::pty::{Winsize, openpty};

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
fn a_slow_load_gets_a_progress_bar_on_a_terminal_only() {
    let site = Site::new();
    let slow = "(sleep 2; cat example.com.zone) | dso check example.com=/dev/stdin";
    let on_terminal = |script: &str| {
        let terminal = openpty(&Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
        let status = site.shell(script).env("TERM", "xterm").stdout(Stdio::null()).stderr(terminal.slave).status();
        assert!(status.unwrap().success());
        // It ends with an error once the other side is closed.
        let mut shown = String::new();
        _ = File::from(terminal.master).read_to_string(&mut shown);
        shown
    };
    let shown = on_terminal(slow);
    assert!(shown.contains("loading stdin [") && shown.contains("100%") && shown.ends_with("\x1b[2K"), "{shown:?}");
    assert_eq!(on_terminal(&format!("{slow} -q")), "");
    assert_eq!(site.run(&format!("{slow} 2>&1 > /dev/null")), "");
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let site = Site::new();
    site.write("example.com.zone", &format!("{ZONE}$GENERATE 1-20000 host$ A 192.0.2.1\n"));
    site.run("{ dso check --print example.com.zone; echo $? > status; } | head -n 1; grep -x 0 status");
}

#[test]
fn a_no_break_space_in_place_of_a_blank_is_named() {
    let site = Site::new();
    for line in ["mail~A~192.0.2.2", "mail~ A 192.0.2.2", "~ AAAA 2001:db8::1"] {
        site.write("example.com.zone", &format!("{ZONE}{line}\n").replace('~', "\u{a0}"));
        site.fails("dso check example.com.zone", 1, &["example.com.zone:7: ", "U+00A0"]);
    }
    site.write("example.com.zone", &format!("{ZONE}a~b TXT \"~\" ; ~\n").replace('~', "\u{a0}"));
    assert!(
        site.run("dso check --print example.com.zone").contains(r#"a\194\160b.example.com. 300 IN TXT "\194\160""#)
    );
}
