//! `dso watch --exec`.

use nix::sys::signal::Signal;

use crate::OPEN;
use crate::support::{Site, ZONE};

/// Prints each run's input on one line.
const ECHO: &str = r#"--exec 'echo "ran [$(paste -s -d , -)]"'"#;

#[test]
fn gets_each_whole_set_sorted_and_leaves_the_json_alone() {
    let site = Site::new();
    let server = site.serve(OPEN);
    let watch = site.watch(&server, &format!("new.example.com {ECHO}"));
    assert_eq!(watch.log_with("ran"), "ran []");
    site.update(&server, "add 'new.example.com A 192.0.2.9' 'new.example.com A 192.0.2.10'");
    assert_eq!(watch.log_with("ran"), "ran [192.0.2.10,192.0.2.9]");
    site.update(&server, "replace 'new.example.com A 192.0.2.7'");
    assert_eq!(watch.log_with("ran"), "ran [192.0.2.7]");
    watch.expect(&["live", "add 192.0.2.9", "add 192.0.2.10", "add 192.0.2.7"]);
}

#[test]
fn gets_an_alias_only_if_its_type_was_asked_for() {
    let site = Site::new();
    let server = site.serve("");
    for (rtype, input) in [("A", "ran [192.0.2.1]"), ("CNAME", "ran [www.example.com.]")] {
        assert_eq!(site.watch(&server, &format!("alias.example.com {rtype} {ECHO}")).log_with("ran"), input);
    }
}

#[test]
fn may_fail_and_ignore_more_input_than_a_pipe_holds() {
    let site = Site::new();
    site.write("example.com.zone", &format!("{ZONE}$GENERATE 1-200 big TXT $-{}\n", "\u{e9}".repeat(120)));
    let server = site.serve(OPEN);
    let watch = site.watch(&server, "big.example.com TXT --exec 'exit 3'");
    watch.log_with("exit status: 3");
    site.update(&server, "add 'big.example.com TXT more'");
    watch.log_with("exit status: 3");
}

#[test]
fn a_run_may_finish_after_a_signal() {
    let site = Site::new();
    let server = site.serve("");
    site.run("mkfifo gate");
    let watch = site.watch(&server, "www.example.com --exec 'echo started; cat gate -'");
    watch.log_with("started");
    watch.signal(Signal::SIGTERM);
    site.run(": > gate");
    let (status, _, stderr) = watch.finish();
    assert_eq!((status, &*stderr), (Some(0), "192.0.2.1\n"));
}
