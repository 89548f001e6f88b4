//! Takes the real binary to each of its limits, over loopback, and under a cap on memory and CPU time.

#![cfg(target_os = "linux")]

mod backlog;
mod compression;
mod connections;
mod datagrams;
mod peer;
mod subscriptions;
#[allow(dead_code)]
#[path = "../support/mod.rs"]
mod support;
mod watch;
mod zones;

use std::cell::Cell;
use std::time::{Duration, Instant};

use dso_tests::usage::peak_memory;
use dso_tests::wire::{name, rr};
use dso_tokio::{Rcode, Record, Type};

use crate::peer::{Datagrams, Stream, changes};
use crate::support::{PATIENCE, Process, Served, Site, ZONE};

/// Beyond these the system ends the process. CPU time, unlike time on the clock, is the same on a busy machine.
const CAPS: &str = "prlimit --data=536870912 --cpu=15 --core=0";
/// The resident memory that no process may ever have had.
const MOST_MEMORY: u64 = 64 << 20;

/// A server, and a subscriber at 127.0.0.1 who must notice nothing of what the test does to it.
struct Trial {
    site: Site,
    server: Served,
    witness: Process,
    updater: Datagrams,
    version: Cell<u8>,
}

impl Trial {
    fn new(flags: &str) -> Self {
        Self::with("", "", flags)
    }

    /// With more `caps` for `prlimit`, and more `records` in the zone.
    fn with(caps: &str, records: &str, flags: &str) -> Self {
        let site = Site::new();
        site.write("example.com.zone", &format!("{ZONE}{records}\n"));
        let threads = if flags.contains("--threads") { "" } else { "--threads 2" };
        let server = site.serve_under(&format!("{CAPS} {caps}"), &format!("{threads} {flags}"));
        let witness = site.start(&format!("dso watch www.example.com @{} --ca ca.pem --json", server.tls));
        witness.line_with("192.0.2.1");
        Self { updater: Datagrams::new(&server, 1), site, server, witness, version: Cell::new(1) }
    }

    /// A session from the address that [`peer::source`] gives for `host`.
    fn session(&self, host: u16) -> Stream {
        Stream::session(&self.site, &self.server, host)
    }

    #[track_caller]
    fn replace(&self, records: impl IntoIterator<Item = Record>) {
        assert_eq!(self.updater.update(changes().replacing(records)), Rcode::NOERROR);
    }

    /// Waits for the log line of a limit.
    #[track_caller]
    fn logged(&self, words: &str) {
        self.server.process.log_with(words);
    }

    /// Checks that the witness gets a change and has had no other news, and that the server has stayed small.
    #[track_caller]
    fn is_unharmed(&self) {
        let old = self.version.replace(self.version.get() + 1);
        self.replace([rr(&format!("www A 192.0.2.{}", old + 1))]);
        for (event, version) in [("add", old + 1), ("remove", old)] {
            let line = self.witness.line();
            assert!(line.contains(event) && line.contains(&format!("\"192.0.2.{version}\"")), "{line}");
        }
        stayed_small(&self.server.process);
    }
}

#[track_caller]
fn stayed_small(process: &Process) {
    let peak = peak_memory(process.id());
    assert!(peak < MOST_MEMORY, "the process grew to {} MiB", peak >> 20);
}

/// Tries until the server has caught up with something that it does not confirm.
#[track_caller]
fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt() {
            Some(outcome) => return outcome,
            None => assert!(Instant::now() < deadline, "it never came to pass"),
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A record of the type `TYPE65280`, whose `size` bytes are different for each `number`.
fn blob(owner: &str, number: u32, size: usize) -> Record {
    Record::new(name(owner), Type(65280), 300, number.to_be_bytes().repeat(size / 4)).unwrap()
}

/// Zone-file text for `count` TXT records of about 250 bytes each.
fn texts(owner: &str, count: usize) -> String {
    format!("$GENERATE 1-{count} {owner} TXT ${{0,250}}\n")
}
