//! What it costs a server to load a large zone and answer from it, and how fast it takes durable updates.

use tempfile::TempDir;

use crate::authorities;
use crate::load::{self, Target};
use crate::meter::{self, Family};
use crate::options::{Options, Part};
use crate::support::Site;
use crate::table::{Row, Table, grouped};

const QUERY: Row = Row::cost("CPU per UDP query, µs").target(1.0);
const LOAD: [Row; 2] = [Row::cost("CPU to load the zone, s").target(1.0), Row::cost("Memory for it, MiB").target(0.6)];
const UPDATES: [(Row, usize); 2] = [
    (Row::rate("Durable updates, one at a time, a second").target(1.5), 1),
    (Row::rate("Durable updates, 100 outstanding, a second").target(2.0), 100),
];
const FIRST_START: [Row; 2] = [Row::cost("CPU to start, ready for updates, s"), Row::cost("Memory after that, MiB")];
const RESTART: [Row; 2] = [Row::cost("CPU to restart with the updates, s"), Row::cost("Memory after the restart, MiB")];

pub(crate) fn measure(options: &Options) -> Table {
    let hosts = options.records.get();
    let mut table = Table::new(format!("{} records, one worker thread", grouped(hosts.into())), &authorities::NAMES);
    let zone = load::zone(hosts);
    for name in options.turns(&authorities::NAMES).into_iter().filter(|name| options.includes(name)) {
        let site = site_on_disk();
        site.write("example.com.zone", &zone);
        // Writing it back later would hold up a server's own writes.
        site.run("sync example.com.zone");
        let start = |durable| Started::new(options, &site, name, durable);

        let mut running = options.runs(Part::Queries).then(|| start(false));
        if let Some(server) = &running {
            let cost = meter::micros_each(&server.family.0, || server.target.query(&site, hosts, options.period).0);
            table.add(QUERY, name, cost);
            server.report(&mut table, LOAD);
        }
        if !options.runs(Part::Updates) || name == "NSD" {
            continue;
        }
        running.take_if(|_| name == "dso");
        let (server, mut next) = (running.unwrap_or_else(|| start(true)), hosts);
        for (row, outstanding) in UPDATES {
            let (added, rate) = server.target.update(next, outstanding, options.period);
            table.add(row, name, rate);
            next += added;
        }
        server.report(&mut table, FIRST_START);
        // This is SIGKILL, so the server cannot write what it has only acknowledged.
        drop(server);
        let server = start(true);
        server.target.verify(hosts..next);
        server.report(&mut table, RESTART);
    }
    table
}

/// The system's folder for temporary files is often in memory, where a sync costs nothing.
fn site_on_disk() -> Site {
    let site = Site { folder: TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap() };
    let kind = site.run("stat --file-system --format %T .");
    assert!(!["tmpfs", "ramfs"].contains(&kind.trim()), "Cargo's target folder must be on a disk");
    site
}

/// A server, and what its start has cost.
struct Started {
    family: Family,
    target: Target,
    costs: [f64; 2],
}

impl Started {
    fn new(options: &Options, site: &Site, name: &'static str, durable: bool) -> Self {
        let (family, address) = authorities::start(options, site, name, durable);
        let (target, hosts) = (Target { name, address }, options.records.get());
        let cpu = meter::cpu(&family.0).as_secs_f64();
        target.verify(hosts.saturating_sub(100)..hosts);
        Self { costs: [cpu, meter::mebibytes(&family.0)], family, target }
    }

    fn report(&self, table: &mut Table, rows: [Row; 2]) {
        rows.into_iter().zip(self.costs).for_each(|(row, cost)| table.add(row, self.target.name, cost));
    }
}
