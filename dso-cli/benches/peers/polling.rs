//! The traffic and the delay of `dso watch` for one name, with Push and with polling, in real time.
//!
//! Each client has its server in a network namespace of their own, whose loopback counts every IP packet between them.
//! A change is an edit of the zone file and a SIGHUP, which adds no packet.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::options::Options;
use crate::programs::{dso, site_with};
use crate::support::{Process, Served, ZONE};
use crate::table::{Row, Table};

const CHANGES: u32 = 4;
/// The length of the watch: two polls for each change, and one interval for their random delays.
const INTERVALS: u32 = 2 * CHANGES + 1;
const ROWS: [Row; 6] = [
    Row::cost("Packets until the first answer"),
    Row::cost("Bytes in them"),
    Row::cost("Packets from then on"),
    Row::cost("Bytes in those"),
    Row::cost("Mean delay of a change, ms"),
    Row::cost("Longest delay, ms"),
];

/// Both run at once, and only once, since they spend their time asleep.
pub(crate) fn measure(options: &Options) -> Table {
    // RFC 8765 section 6.8.
    let interval = Duration::from_secs(u64::from(options.ttl) + 2);
    let (ttl, seconds) = (options.ttl, (interval * INTERVALS).as_secs());
    let mut table = Table::new(format!("TTL {ttl} s, {CHANGES} changes in {seconds} s"), &["Push", "Polling"]);
    thread::scope(|scope| {
        let start = |(column, via)| (column, scope.spawn(move || watch(options, via, interval)));
        for (column, thread) in [("Push", "push"), ("Polling", "poll")].map(start) {
            ROWS.into_iter().zip(thread.join().unwrap()).for_each(|(row, figure)| table.add(row, column, figure));
        }
    });
    table
}

fn watch(options: &Options, via: &str, interval: Duration) -> [f64; 6] {
    let (site, dso) = (site_with(ZONE), dso(options));
    let address = |version: u32| format!("198.51.100.{version}");
    let write =
        |version| site.write("example.com.zone", &format!("{ZONE}api {} A {}\n", options.ttl, address(version)));
    write(0);
    site.write(
        "serve",
        &format!("ip link set lo up\nexec {dso} serve example.com.zone --cert server.pem --key server.key"),
    );
    let server = Served::once_ready(site.start("unshare --map-root-user --net sh -e serve"));
    let enter = format!("nsenter --target {} --user --net --preserve-credentials", server.process.id());
    let (at, trust) = if via == "push" { (server.tls, "--ca ca.pem") } else { (server.dns, "") };
    let flags = format!("--via {via} --server {at} --resolver {} {trust} --json", server.dns);
    let client = site.start(&format!("{enter} {dso} watch api.example.com {flags}"));

    client.line_with(&address(0));
    let start = Instant::now();
    let sleep_until = |time: Instant| sleep(time.saturating_duration_since(Instant::now()));
    // The last acknowledgment may be delayed.
    sleep(Duration::from_millis(250));
    let first = traffic(&server.process);
    // Each change comes later between two polls than the one before, so that the mean is that of random changes.
    let mut heard = start;
    let delays = (0..CHANGES).map(|number| {
        sleep_until(heard + interval.mul_f64(1.0 + (f64::from(number) + 0.5) / f64::from(CHANGES)));
        write(number + 1);
        let changed = Instant::now();
        server.process.signal(Signal::SIGHUP);
        client.line_with(&address(number + 1));
        heard = Instant::now();
        (heard - changed).as_secs_f64() * 1e3
    });
    let (sum, longest) = delays.fold((0.0, 0.0), |(sum, longest), delay| (sum + delay, delay.max(longest)));
    sleep_until(start + interval * INTERVALS);
    let all = traffic(&server.process);
    [first[0], first[1], all[0] - first[0], all[1] - first[1], sum / f64::from(CHANGES), longest]
}

/// The packets and the bytes that have crossed the loopback of this process's namespace.
fn traffic(process: &Process) -> [f64; 2] {
    let devices = std::fs::read_to_string(format!("/proc/{}/net/dev", process.id())).unwrap();
    let counters: Vec<_> = devices.split_once("lo:").expect("a loopback").1.split_whitespace().collect();
    [counters[1], counters[0]].map(|counter| counter.parse().unwrap())
}
