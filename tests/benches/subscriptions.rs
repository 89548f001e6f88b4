//! One client watches 10,000 names: with Push on one connection, and for comparison by polling the same server.
//!
//! Client and server are processes of their own, so that what each uses can be told apart. Both are this program.

use std::io::{BufRead, BufReader, Lines, Write};
use std::num::NonZeroUsize;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use dso_tests::usage::Usage;
use dso_tokio::{Client, ClientConfig, Name, Record, Records, Server, Trust, Type, Via};

const NAMES: usize = 10_000;
const TTL: u32 = 10;
/// Longer than the inactivity timeout, which must not wake a session that has subscriptions.
const IDLE: Duration = Duration::from_secs(30);

fn main() {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [role] if role == "server" => serve(),
        [role, via, address, pin] if role == "client" => watch(via, address, pin),
        _ => compare(),
    }
}

fn compare() {
    let (push, poll) = (measure("push"), measure("poll"));
    println!("| {NAMES} names | Push | Polling, TTL {TTL} s | Push / polling |\n|---|---|---|---|");
    for ((what, push), (_, poll)) in push.into_iter().zip(poll) {
        let ratio = if poll > 0.0 { format!("{:.3}", push / poll) } else { String::new() };
        println!("| {what} | {push:.0} | {poll:.0} | {ratio} |");
    }
}

fn measure(via: &str) -> Vec<(String, f64)> {
    let mut server = Process::start(&["server"]);
    let [plain, tls, pin] = [(); 3].map(|()| server.hear());
    let mut client = Process::start(&["client", via, if via == "push" { &tls } else { &plain }, &pin]);
    client.hear();
    let usage = |client: &Process, server: &Process| [client, server].map(|process| Usage::of(process.child.id()));
    let milliseconds = |duration: Duration| duration.as_secs_f64() * 1000.0;

    let (empty, began) = (usage(&client, &server), Instant::now());
    client.say("watch");
    client.hear();
    let first = began.elapsed();
    server.say("count");
    let connections: f64 = server.hear().parse().unwrap();

    std::thread::sleep(Duration::from_secs(1));
    let full = usage(&client, &server);
    std::thread::sleep(IDLE);
    let rested = usage(&client, &server);

    let began = Instant::now();
    server.say("change");
    client.hear();
    let idle = IDLE.as_secs();
    vec![
        ("Connections".into(), connections),
        ("Until every first set has come, ms".into(), milliseconds(first)),
        ("Until a change to every name has come, ms".into(), milliseconds(began.elapsed())),
        ("Client's memory for each name, bytes".into(), (full[0] - empty[0]).memory as f64 / NAMES as f64),
        (format!("Client's wake-ups in {idle} idle seconds"), (rested[0] - full[0]).wakeups as f64),
        (format!("Server's wake-ups in {idle} idle seconds"), (rested[1] - full[1]).wakeups as f64),
        ("CPU of both in that time, ms".into(), milliseconds((rested[0] - full[0]).cpu + (rested[1] - full[1]).cpu)),
    ]
}

fn name(number: usize) -> Name {
    format!("host{number}.example.com").parse().unwrap()
}

fn serve() {
    let records = Records::new("example.com".parse().unwrap());
    let publish = |version| {
        for name in (0..NAMES).map(name) {
            records.replace(&name, Type::A, [Record::address(name.clone(), TTL, [192, 0, 2, version])]).unwrap();
        }
    };
    publish(1);
    let anywhere = ([127, 0, 0, 1], 0);
    let builder = Server::builder(records.clone()).listen(anywhere).listen_tls(anywhere);
    let server = builder.threads(NonZeroUsize::MIN).start().unwrap();
    println!("{}\n{}\n{}", server.addresses()[0], server.tls_addresses()[0], server.pin());
    for line in std::io::stdin().lines() {
        if line.unwrap() == "count" { println!("{}", server.connections()) } else { publish(2) }
    }
}

/// Prints a line when it is ready, and one when every name has each version of its address.
fn watch(via: &str, address: &str, pin: &str) {
    let mut config = ClientConfig::for_server(address.parse::<std::net::SocketAddr>().unwrap());
    config.resolvers = vec![address.parse().unwrap()];
    let (via, trust) = match via {
        "push" => (Via::Push, Trust::pins([pin.parse().unwrap()])),
        _ => (Via::Poll, Trust::system()),
    };
    config.transports = vec![via];
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let client = Client::new(config, trust).unwrap();
        println!("ready");
        std::io::stdin().lines().next();
        let seen = Arc::new([const { AtomicUsize::new(0) }; 2]);
        for name in (0..NAMES).map(name) {
            let (mut watch, seen) = (client.watch(name.clone(), Type::A), seen.clone());
            tokio::spawn(async move {
                for (version, count) in (1..).zip(seen.iter()) {
                    let wanted = Record::address(name.clone(), TTL, [192, 0, 2, version]);
                    while !watch.next().await.unwrap().records().iter().eq([&wanted]) {}
                    if count.fetch_add(1, Ordering::Relaxed) + 1 == NAMES {
                        println!("version {version}");
                    }
                }
            });
        }
        std::future::pending::<()>().await;
    });
}

struct Process {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Process {
    fn start(arguments: &[&str]) -> Self {
        let mut command = Command::new(std::env::current_exe().unwrap());
        let mut child = command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { lines: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    fn say(&mut self, line: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    fn hear(&mut self) -> String {
        self.lines.next().expect("the process has ended").unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
