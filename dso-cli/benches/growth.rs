//! What ten times the connections, subscriptions or records cost the real `dso serve`, in CPU time and in memory.

#[allow(dead_code)]
#[path = "../tests/limits/peer.rs"]
mod peer;
#[allow(dead_code)]
#[path = "../tests/support/mod.rs"]
mod support;

use std::time::Duration;

use dso_tests::llq::{REFRESH, option};
use dso_tests::usage::Usage;
use dso_tests::wire::{name, rr, subscribe, unsubscribe};
use dso_tokio::zone::Update;
use dso_tokio::zone::text::Selector;
use dso_tokio::{Rcode, Record, Type};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::time::ClockId;
use nix::unistd::Pid;

use crate::peer::{Datagrams, Stream, changes};
use crate::support::{Served, Site, ZONE};

/// Each figure is the least of this many runs, since whatever else the machine does can only add to it.
const RUNS: usize = 3;
/// Requests that are on their way at once, and records in one UPDATE.
const WINDOW: usize = 100;

type Shape = fn(u32) -> Run;

const SHAPES: [(&str, u32, Shape); 5] = [
    ("TLS connections", 1000, connections),
    ("LLQs", 1000, llqs),
    ("Names on one connection", 6000, names),
    ("Types at one name", 6000, types),
    ("Records in one RRset", 20_000, rrset),
];

fn main() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    println!("| What grows | Step | CPU at N, ms | At 10 N | Ratio | Memory at N, MiB | At 10 N | Ratio |");
    println!("|---|---|---|---|---|---|---|---|");
    for (what, count, shape) in SHAPES {
        let mut title = format!("{what}, N = {count}");
        for (small, large) in least(shape, count).into_iter().zip(least(shape, 10 * count)) {
            let cpu = columns([small, large].map(|step| step.cpu.as_secs_f64() * 1000.0), 1.0);
            let memory = small.memory.zip(large.memory).map(|(small, large)| [small, large]);
            let memory =
                memory.map_or("| |".into(), |bytes| columns(bytes.map(|it| it as f64 / f64::from(1 << 20)), 0.1));
            println!("| {} | {} | {cpu} | {memory} |", std::mem::take(&mut title), small.name);
        }
    }
}

/// Below `noise`, a figure is no basis for a ratio.
fn columns([small, large]: [f64; 2], noise: f64) -> String {
    let ratio = if small < noise { String::new() } else { format!("{:.1}", large / small) };
    format!("{small:.1} | {large:.1} | {ratio}")
}

fn least(shape: Shape, count: u32) -> Vec<Step> {
    let lesser =
        |(one, two): (Step, Step)| Step { cpu: one.cpu.min(two.cpu), memory: one.memory.min(two.memory), ..one };
    let runs = (0..RUNS).map(|_| shape(count).steps);
    runs.reduce(|best, next| best.into_iter().zip(next).map(lesser).collect()).unwrap()
}

fn connections(count: u32) -> Run {
    let mut run = Run::start("");
    let mut sessions: Vec<_> = (0..count).map(|it| Stream::session(&run.site, &run.server, host(it))).collect();
    for session in &mut sessions {
        session.subscribe(1, "www A");
        session.take_changes(1);
    }
    run.grown("Connect and subscribe");
    for version in 2..12 {
        run.update(changes().replacing([rr(&format!("www A 192.0.2.{version}"))]));
        sessions.iter_mut().for_each(|session| session.take_changes(2));
    }
    run.done("Ten changes for all");
    drop(sessions);
    run.done("Close");
    run
}

fn llqs(count: u32) -> Run {
    let mut run = Run::start("");
    let clients = (0..count).map(|it| Datagrams::new(&run.server, host(it)));
    let clients: Vec<_> = clients.map(|client| (client.establish("www A").id, client)).collect();
    run.grown("Set up");
    run.update(changes().replacing([rr("www A 192.0.2.2")]));
    for (id, client) in &clients {
        assert_eq!(client.event().answers.len(), 2);
        assert_eq!(client.llq("www A", option(REFRESH, *id, 0)).error, 0);
    }
    run.done("One change for all, and cancel");
    run
}

fn names(count: u32) -> Run {
    one_connection(count, |number| (format!("n{number}"), Type(65280)))
}

fn types(count: u32) -> Run {
    one_connection(count, |number| ("many".into(), Type(1000 + number)))
}

/// Comes in falling order and goes in rising order, which is the worst for a sorted array.
fn one_connection(count: u32, question: fn(u16) -> (String, Type)) -> Run {
    let ids: Vec<u16> = (1..=count.try_into().unwrap()).rev().collect();
    // Some of these numbers are types with a syntax of their own.
    let ids: Vec<_> = ids.into_iter().filter(|&id| question(id).1.to_string().starts_with("TYPE")).collect();
    let text = |id| format!("{} {}", question(id).0, question(id).1);
    let mut run = Run::start(&ids.iter().map(|&id| format!("{} \\# 1 00\n", text(id))).collect::<String>());
    let subscribe_all = |session: &mut Stream, records| {
        for ids in ids.chunks(WINDOW) {
            session.send(ids.iter().map(|&id| subscribe(id, &text(id)))).unwrap();
            ids.iter().for_each(|_| assert_eq!(session.response().rcode, Rcode::NOERROR));
        }
        // The last first set follows the last response.
        session.take_changes(records);
    };
    let mut session = Stream::session(&run.site, &run.server, 2);
    subscribe_all(&mut session, 1);
    run.grown("Subscribe");
    for (owner, rtype) in ids.iter().map(|&id| question(id)) {
        run.update(changes().adding([Record::new(name(&owner), rtype, 300, vec![1]).unwrap()]));
        session.take_changes(1);
    }
    run.done("An UPDATE for each");
    session.send(ids.iter().rev().map(|&id| unsubscribe(id))).unwrap();
    run.done("Unsubscribe");
    subscribe_all(&mut session, 2);
    run.settle();
    drop(session);
    run.done("Close, with all subscribed");
    run
}

fn rrset(count: u32) -> Run {
    let record = |number: u32| Record::address(name("large"), 300, number.to_be_bytes());
    let line = |number| format!("large A {}\n", std::net::Ipv4Addr::from_bits(number));
    let mut run = Run::start(&(0..count).map(line).collect::<String>());
    let mut session = Stream::session(&run.site, &run.server, 2);
    session.subscribe(1, "large A");
    session.take_changes(count as usize);
    run.grown("Subscribe");
    for first in (count..2 * count).step_by(WINDOW) {
        run.update(changes().adding((first..).take(WINDOW).map(record)));
        session.take_changes(WINDOW);
    }
    run.grown("Add as many again");
    run.update(changes().deleting([Selector::Name(name("large"))]));
    session.take_changes(2 * count as usize);
    run.done("Delete the RRset");
    run
}

/// A hundred clients share each address.
fn host(client: u32) -> u16 {
    (2 + client / 100).try_into().unwrap()
}

/// One server, and what each step has cost it.
struct Run {
    site: Site,
    server: Served,
    updater: Datagrams,
    before: Usage,
    steps: Vec<Step>,
}

#[derive(Clone, Copy)]
struct Step {
    name: &'static str,
    cpu: Duration,
    memory: Option<u64>,
}

impl Run {
    /// If there are `records`, the first step is what they cost beyond a server without them.
    fn start(records: &str) -> Self {
        let site = Site::new();
        site.write("example.com.zone", &format!("{ZONE}{records}"));
        let server = site.serve_under("", "--threads 1 --max-subscriptions 65535");
        let (updater, before, steps) = (Datagrams::new(&server, 1), Usage::default(), Vec::new());
        let mut run = Self { site, server, updater, before, steps };
        if records.is_empty() {
            run.settle();
        } else {
            run.before = Self::start("").before;
            run.grown("Load the zone");
        }
        run
    }

    fn update(&self, update: Update) {
        assert_eq!(self.updater.update(update), Rcode::NOERROR);
    }

    /// Ends a step that leaves the server with more to hold.
    fn grown(&mut self, name: &'static str) {
        let used = self.settle();
        self.steps.push(Step { name, cpu: used.cpu, memory: Some(used.memory) });
    }

    fn done(&mut self, name: &'static str) {
        let cpu = self.settle().cpu;
        self.steps.push(Step { name, cpu, memory: None });
    }

    /// The process's own clock also counts the thread that loaded the zone, which ends after a while.
    fn usage(&self) -> Usage {
        let id = self.server.process.id();
        let clock = ClockId::pid_cpu_clock_id(Pid::from_raw(id.try_into().unwrap())).unwrap();
        Usage { cpu: clock.now().unwrap().into(), ..Usage::of(id) }
    }

    /// Waits until the server is idle, and gives what it has used since the last call.
    fn settle(&mut self) -> Usage {
        let mut usage = Usage::default();
        loop {
            std::thread::sleep(Duration::from_millis(100));
            let earlier = std::mem::replace(&mut usage, self.usage());
            if usage.cpu == earlier.cpu {
                return usage - std::mem::replace(&mut self.before, usage);
            }
        }
    }
}
