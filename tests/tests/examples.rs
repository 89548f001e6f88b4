//! Runs each example as its reader would.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{LazyLock, mpsc};
use std::time::Duration;

/// After `cargo test --workspace` the examples are built already, and this only makes sure of it.
static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let mut build = Command::new(env!("CARGO"));
    build
        .args(["build", "--quiet", "--workspace", "--examples"])
        .args((!cfg!(debug_assertions)).then_some("--release"));
    // Some build scripts watch the variables that cargo sets for a test, and would run again.
    for (name, _) in
        std::env::vars().filter(|(name, _)| name.starts_with("CARGO_PKG") || name.starts_with("CARGO_MANIFEST"))
    {
        build.env_remove(name);
    }
    assert!(build.status().unwrap().success());
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("examples")
});

struct Example {
    child: Child,
    lines: mpsc::Receiver<String>,
}

impl Example {
    fn start(name: &str, arguments: &[&str]) -> Self {
        let mut child = Command::new(FOLDER.join(name)).args(arguments).stdout(Stdio::piped()).spawn().unwrap();
        let (output, (sender, lines)) = (BufReader::new(child.stdout.take().unwrap()), mpsc::channel());
        std::thread::spawn(move || output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Self { child, lines }
    }

    fn line(&self) -> String {
        self.lines.recv_timeout(Duration::from_secs(20)).expect("another line")
    }

    /// Starts the example whose command line this one prints.
    fn start_suggested(&self) -> Self {
        let line = self.line();
        let words: Vec<_> = line.split_once("--example ").unwrap().1.split(' ').collect();
        Self::start(words[0], &words[1..])
    }
}

impl Drop for Example {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[test]
fn watch_sees_what_publish_publishes() {
    let publish = Example::start("publish", &["127.0.0.1:0"]);
    let watch = publish.start_suggested();
    let second = || watch.line().strip_prefix("second=").unwrap().parse::<u64>().unwrap();
    assert!(second() < second());
}
