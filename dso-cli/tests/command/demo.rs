//! `dso demo`.

use nix::sys::signal::Signal;

use crate::support::Site;

#[test]
fn shows_each_change_with_its_delay() {
    let (status, stdout, stderr) = Site::new().start("dso demo").finish();
    assert_eq!((status, &*stderr), (Some(0), ""));
    let timed = stdout.lines().filter(|line| line.contains(" ms push ") && line.ends_with(" ms llq"));
    assert_eq!(timed.count(), 6, "five changes and their median: {stdout}");
    assert!(stdout.contains("+ green.example.com.") && stdout.contains("Büro"), "{stdout}");
    assert!(!stdout.contains('\x1b'), "a pipe gets no colour");
}

#[test]
fn stays_with_commands_that_work() {
    let site = Site::new();
    let demo = site.start("dso demo --stay");
    let watches = ["--pin", "--via llq"].map(|flag| site.start(&demo.line_with(flag)));
    watches.iter().for_each(|watch| _ = watch.line_with("192.0.2.2"));
    site.run(&demo.line_with("dso update"));
    watches.iter().for_each(|watch| _ = watch.line_with("192.0.2.3"));
    demo.signal(Signal::SIGINT);
    assert_eq!(demo.finish().0, Some(0));
}

#[test]
fn the_readme_shows_its_real_output() {
    let shown = include_str!("../../../README.md").split("```text\n").nth(1).unwrap().split_once("\n```").unwrap().0;
    let untimed =
        |line: &str| Vec::from_iter(line.split_whitespace().filter(|it| it.parse::<f64>().is_err())).join(" ");
    let printed = Vec::from_iter(Site::new().run("dso demo").lines().map(untimed));
    assert_eq!(shown.lines().map(untimed).find(|line| !printed.contains(line)), None);
}
