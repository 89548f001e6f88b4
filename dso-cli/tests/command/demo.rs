//! `dso demo`.

use nix::sys::signal::Signal;

use crate::support::Site;

#[test]
fn shows_each_change_with_its_delay() {
    let (status, stdout, stderr) = Site::new().start("dso demo").finish();
    assert_eq!((status, &*stderr), (Some(0), ""));
    assert_eq!(stdout.lines().filter(|line| line.starts_with("  ") && line.ends_with(" ms push")).count(), 5);
    assert!(stdout.contains("+ green.example.com.") && stdout.contains("Büro"), "{stdout}");
    assert!(!stdout.contains('\x1b'), "a pipe gets no colour");
}

#[test]
fn stays_with_commands_that_work() {
    let site = Site::new();
    let demo = site.start("dso demo --stay");
    let watch = site.start(&demo.line_with("dso watch"));
    watch.line_with("192.0.2.2");
    site.run(&demo.line_with("dso update"));
    watch.line_with("192.0.2.3");
    demo.signal(Signal::SIGINT);
    assert_eq!(demo.finish().0, Some(0));
}
