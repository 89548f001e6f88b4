//! Tests that run the real binary over loopback, and need nothing else.

mod browse;
mod check;
mod config;
mod demo;
mod errors;
mod exec;
mod follow;
mod manuals;
mod metrics;
#[cfg_attr(not(feature = "private"), path = "no_pair.rs")]
mod pair;
mod pins;
mod register;
mod registrar;
mod relay;
mod reload;
mod serve;
mod state;
#[path = "../support/mod.rs"]
mod support;
mod systemd;
mod transports;
mod update;
mod watch;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Process, Served, Site};

/// Flags that let the tests update the zone.
const OPEN: &str = "--allow-update 127.0.0.1 --in-memory";

impl Site {
    fn watch(&self, server: &Served, words: &str) -> Process {
        self.start(&format!("dso watch @{} --ca ca.pem --json {words}", server.tls))
    }

    #[track_caller]
    fn update(&self, server: &Served, words: &str) -> String {
        self.run(&format!("dso update @{} {words}", server.dns))
    }

    /// Runs a command that must end with `status`, no output, and an error that has all of `words` in its first line.
    #[track_caller]
    fn fails(&self, command: &str, status: i32, words: &[&str]) {
        let (actual, stdout, stderr) = self.start(command).finish();
        assert_eq!((actual, &*stdout), (Some(status), ""), "{command}: {stderr}");
        let sentence = stderr.lines().next().unwrap_or_default();
        assert!(words.iter().all(|word| sentence.contains(word)), "{command}: {stderr}");
    }
}

/// The text as Windows saves it: with CRLF, then also with a byte-order mark, then in UTF-16.
fn windows_copies(text: &str) -> [Vec<u8>; 3] {
    let plain = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{plain}");
    let wide = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    [plain.into(), marked.into(), wide]
}

impl Served {
    /// Sends SIGHUP, and gives the log of the reload.
    #[track_caller]
    fn reload(&self) -> String {
        self.process.signal(Signal::SIGHUP);
        let mut log = self.process.log_with("reloading");
        while !log.contains(" reloaded") {
            log = format!("{log}\n{}", self.process.log_with(""));
        }
        log
    }
}

impl Process {
    /// The next line of `--json`, without its time.
    #[track_caller]
    fn event(&self) -> Value {
        let mut event: Value = serde_json::from_str(&self.line()).unwrap();
        let time = event.as_object_mut().unwrap().remove("time").unwrap();
        time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
        event
    }

    /// The next event in short: `live`, `stale`, `add DATA` or `remove DATA`.
    #[track_caller]
    fn summary(&self) -> String {
        let event = self.event();
        let field = |name: &str| event[name].as_str();
        field("state").map_or_else(|| format!("{} {}", field("event").unwrap(), field("data").unwrap()), Into::into)
    }

    #[track_caller]
    fn expect(&self, summaries: &[&str]) {
        summaries.iter().for_each(|expected| assert_eq!(self.summary(), *expected));
    }
}
