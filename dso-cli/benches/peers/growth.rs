//! dso alone: what other clients cost a subscriber, and what a second thread adds.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::sync::mpsc::{self, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use dso_tests::wire::{Dso, subscribe, unsubscribe};
use dso_tokio::Rcode;

use crate::audience::Audience;
use crate::link::Connector;
use crate::load::{self, Target};
use crate::meter::micros_each;
use crate::options::Options;
use crate::peer::Stream;
use crate::programs::{serve_push, site_with};
use crate::support::{PATIENCE, Served, Site, ZONE};
use crate::table::{Row, Table, grouped};

/// Handshakes that the storm keeps waiting at the server.
const STORM: usize = 256;

/// A change has one subscriber, so that no fan-out hides what it costs to find that one.
pub(crate) fn unrelated(options: &Options) -> Table {
    const CHANGE: Row = Row::cost("CPU per change, µs").target(1.5);
    let crowd = options.crowd.get();
    let mut table = Table::new(format!("{} unrelated subscriptions", grouped(crowd.into())), &["With", "Without"]);
    let site = site_with(&load::zone(crowd));
    for (column, others) in options.turns(&[("With", crowd), ("Without", 0)]) {
        let server = serve_push(options, &site, "--threads 1");
        let hosts: Vec<_> = (0..others).collect();
        let _others: Vec<_> = hosts.chunks(1000).map(|hosts| subscribe_to(&site, &server, hosts)).collect();
        let mut audience = audience(&site, &server, 1);
        table.add(CHANGE, column, micros_each(&server.process, || deliver_for(&mut audience, options.period / 2)));
    }
    table
}

fn subscribe_to(site: &Site, server: &Served, hosts: &[u32]) -> Stream {
    let mut session = Stream::session(site, server, 1);
    session.send(hosts.iter().zip(1..).map(|(host, id)| subscribe(id, &format!("host{host} A")))).unwrap();
    // Each has a response and a record, but records may share a PUSH.
    let mut owed = 2 * hosts.len();
    while owed > 0 {
        let message = Dso::read(&session.receive().unwrap());
        assert_eq!(message.rcode, Rcode::NOERROR, "dso refused a subscription");
        owed -= if message.is_response { 1 } else { message.notifications().len() };
    }
    session
}

/// One thread serves both the subscribers and the nuisance.
pub(crate) fn delay(options: &Options) -> Table {
    const COLUMNS: [&str; 4] = ["Median, ms", "p99, ms", "Longest, ms", "Nuisances a second"];
    let cases: [(Row, Option<Nuisance>); 3] = [
        (Row::plain("Quiet"), None),
        (Row::plain("During a storm of TLS handshakes"), Some(storm)),
        (Row::plain("During huge subscriptions"), Some(huge_subscriptions)),
    ];
    let records = options.crowd.get();
    let huge: String = (0..records).map(|number| format!("huge A {}\n", Ipv4Addr::from_bits(number))).collect();
    let site = site_with(&(ZONE.to_owned() + &huge));
    let note = format!("A huge subscription has {} records.", grouped(records.into()));
    let mut table = Table::new("Delay of 100 changes a second to 100 subscribers", &COLUMNS).with_note(note);
    for (row, nuisance) in options.turns(&cases) {
        let server = serve_push(options, &site, "--threads 1");
        let mut audience = audience(&site, &server, 100);
        let (measuring, measured) = mpsc::channel::<()>();
        let nuisance = nuisance.map(|nuisance| nuisance(&site, &server, records));
        let (delays, rate) = thread::scope(|scope| {
            let going = move || measured.try_recv() == Err(TryRecvError::Empty);
            let repeating = nuisance.map(|once| scope.spawn(|| repeat_while(going, once)));
            let delays = audience.delays(Duration::from_millis(10), options.period);
            drop(measuring);
            (delays, repeating.map(|thread| thread.join().unwrap()))
        });
        let percentile = |share: usize| delays[(delays.len() * share).div_ceil(100) - 1].as_secs_f64() * 1e3;
        let figures = [50, 99, 100].map(percentile).into_iter().chain(rate);
        COLUMNS.into_iter().zip(figures).for_each(|(column, figure)| table.add(row, column, figure));
    }
    table
}

/// Gives what does it once. The number is that of the records in the huge subscription.
type Nuisance = fn(&Site, &Served, u32) -> Once;
type Once = Box<dyn FnMut() + Send>;

/// Gives the rate.
fn repeat_while(going: impl Fn() -> bool, mut once: Once) -> f64 {
    let (start, mut count) = (Instant::now(), 0.0);
    while going() {
        once();
        count += 1.0;
    }
    count / start.elapsed().as_secs_f64()
}

/// A client that finished its handshakes would be slower than the server. This one sends the same ClientHello each time,
/// and leaves once the server has done its key exchange and its signature.
fn storm(site: &Site, server: &Served, _: u32) -> Once {
    const HANDSHAKE_RECORD: u8 = 22;
    let (address, mut hello, mut waiting) = (server.tls, Vec::new(), VecDeque::new());
    Connector::new(site).client().write_tls(&mut hello).unwrap();
    Box::new(move || {
        while waiting.len() < STORM {
            let mut socket = TcpStream::connect(address).unwrap();
            socket.set_read_timeout(Some(PATIENCE)).and(socket.write_all(&hello)).unwrap();
            waiting.push_back(socket);
        }
        let mut first = [0];
        waiting.pop_front().unwrap().read_exact(&mut first).expect("dso dropped a handshake");
        assert_eq!(first, [HANDSHAKE_RECORD], "dso refused a handshake");
    })
}

fn huge_subscriptions(site: &Site, server: &Served, records: u32) -> Once {
    let mut session = Stream::session(site, server, 1);
    Box::new(move || {
        assert_eq!(session.subscribe(1, "huge A").rcode, Rcode::NOERROR, "dso refused the huge subscription");
        session.take_changes(records as usize);
        session.send([unsubscribe(1)]).unwrap();
    })
}

pub(crate) fn threads(options: &Options) -> Table {
    const DELIVERIES: Row = Row::rate("Deliveries a second, one change at a time to 500 subscribers");
    const QUERIES: Row = Row::rate("UDP queries a second");
    const HOSTS: u32 = 10_000;
    let cores = thread::available_parallelism().unwrap();
    let note = format!("The load generator shares the machine's {cores} cores with the server.");
    let mut table = Table::new("Worker threads", &["Two", "One"]).with_note(note);
    let site = site_with(&load::zone(HOSTS));
    for (column, threads) in options.turns(&[("Two", 2), ("One", 1)]) {
        let server = serve_push(options, &site, &format!("--threads {threads} --limit udp-rate=0"));
        let mut audience = audience(&site, &server, 500);
        let start = Instant::now();
        let deliveries = deliver_for(&mut audience, options.period);
        table.add(DELIVERIES, column, deliveries as f64 / start.elapsed().as_secs_f64());
        table.add(QUERIES, column, Target { name: "dso", address: server.dns }.query(&site, HOSTS, options.period).1);
    }
    table
}

fn audience(site: &Site, server: &Served, subscribers: usize) -> Audience {
    let mut audience = Audience::new(site, server.into());
    audience.join(subscribers);
    audience
}

/// Gives the number of deliveries.
fn deliver_for(audience: &mut Audience, period: Duration) -> usize {
    let start = Instant::now();
    std::iter::from_fn(|| (start.elapsed() < period).then(|| audience.deliver(1, 1))).sum()
}
