//! The Discovery Proxy's delay beside avahi-browse, its memory, and its packets. docs/performance.md has the method.

#[allow(dead_code)]
#[path = "../tests/peers/devices.rs"]
mod devices;
#[allow(dead_code)]
#[path = "../tests/peers/network.rs"]
mod network;
#[allow(dead_code)]
#[path = "../tests/support/mod.rs"]
mod support;

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::unix::process::CommandExt;
use std::sync::mpsc;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use dso_tests::lan::packets::response;
use dso_tests::usage::Usage;
use dso_tests::wire::name;
use dso_tokio::link::mdns::GROUP_V4;
use dso_tokio::{Client, ClientConfig, Trust, Type, Watch};

use crate::network::Host;
use crate::support::{PATIENCE, Process, Served, Site};

/// This process is the devices, on the link, and the clients, on another subnet.
const DEVICES: Ipv4Addr = Ipv4Addr::new(10, 0, 2, 200);
const PROXY: Ipv4Addr = Ipv4Addr::new(10, 0, 2, 1);
const INSIDE: &str = "DSO_BENCH_INSIDE";
const ANNOUNCEMENTS: usize = 101;
const SERVICES: usize = 5000;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    if cfg!(debug_assertions) {
        return eprintln!("only an optimised build is worth measuring: cargo bench -p dso-cli --bench link");
    }
    if std::env::var_os(INSIDE).is_none() {
        let mut unshare = std::process::Command::new("unshare");
        unshare.args(["--map-root-user", "--net"]).arg(std::env::current_exe().unwrap()).env(INSIDE, "1");
        panic!("cannot run unshare: {}", unshare.exec());
    }
    let (_, most) = nix::sys::resource::getrlimit(nix::sys::resource::Resource::RLIMIT_NOFILE).unwrap();
    nix::sys::resource::setrlimit(nix::sys::resource::Resource::RLIMIT_NOFILE, most, most).unwrap();
    let site = Site::new();
    let hub = Host::here(&site);
    let router = hub.host(&[("lan", "10.0.1.1/24"), ("iot", &format!("{PROXY}/24"))]);
    hub.run(&format!("ip address add 10.0.1.200/24 dev lan; ip address add {DEVICES}/24 dev iot"));
    let serve = || {
        let flags = "--hostname proxy.example.com --listen 10.0.1.1:0 --listen-tls 10.0.1.1:0";
        Served::once_ready(router.start(&format!("dso serve --proxy iot.example.com=eth1 {flags}")))
    };

    let [ours, theirs] = delays(&site, &hub, &serve());
    println!("| From an announcement to the line that shows it | dso watch | avahi-browse | Ratio | Target |");
    println!("|---|---|---|---|---|\n| Median, ms | {ours:.2} | {theirs:.2} | {:.2} | < 2 |\n", ours / theirs);
    let [empty, full] = memory(&serve()).await;
    println!("| {SERVICES} services | Before | With them | Growth | Target |\n|---|---|---|---|---|");
    println!("| Resident memory, MiB | {empty:.1} | {full:.1} | {:.1} | 20 |\n", full - empty);
    let (one, many) = (packets(&serve(), 1).await, packets(&serve(), 1000).await);
    println!("| Subscribers | 1 | 1,000 |\n|---|---|---|\n| Queries on the link in 12 s | {one} | {many} |");
}

fn link_socket() -> UdpSocket {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::DGRAM, None).unwrap();
    socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, GROUP_V4.port())).into()).unwrap();
    socket.set_multicast_if_v4(&DEVICES).and(socket.set_multicast_ttl_v4(255)).unwrap();
    socket.join_multicast_v4(&Ipv4Addr::new(224, 0, 0, 251), &DEVICES).unwrap();
    socket.into()
}

/// A printer on a host of its own, with a TXT record of the usual size for anything but a printer.
fn announce(socket: &UdpSocket, number: usize) {
    let (instance, host) = (format!("Printer{number}x._ipp._tcp.local."), format!("host{number}.local."));
    let records = [
        format!("_ipp._tcp.local. 4500 PTR {instance}"),
        format!("!{instance} 120 SRV 0 0 631 {host}"),
        format!("!{instance} 4500 TXT txtvers=1 rp=queue{number} note={}", "x".repeat(100)),
        format!("!{host} 120 A {}", Ipv4Addr::from_bits(0x0A40_0000 + number as u32)),
    ];
    socket.send_to(&response(&records.each_ref().map(String::as_str)).encode().unwrap(), GROUP_V4).unwrap();
}

/// Both hear the same packets, and their lines are timed as they come out of a pipe.
fn delays(site: &Site, hub: &Host<'_>, served: &Served) -> [f64; 2] {
    let (neighbour, socket) = (hub.host(&[("iot", "10.0.2.9/24")]), link_socket());
    neighbour.run("mkdir /run/dbus");
    let bus = neighbour.start("dbus-daemon --config-file=/usr/share/dbus-1/session.conf --print-address --address=unix:path=/run/dbus/system_bus_socket");
    bus.line();
    let daemon = devices::avahi_daemon(site, &neighbour, "neighbour", "");
    daemon.log_with("startup complete");
    let watch = hub.start(&format!("dso watch _ipp._tcp.iot.example.com PTR @{} --pin {}", served.tls, served.pin));
    let timed = |process: Process| {
        let (sender, times) = mpsc::channel();
        let read = move |number| sender.send((process.line_with(&format!("Printer{number}x")), Instant::now()).1);
        thread::spawn(move || (0..ANNOUNCEMENTS).try_for_each(read));
        times
    };
    let readers = [watch, neighbour.start("avahi-browse --parsable --no-db-lookup _ipp._tcp")].map(timed);
    sleep(Duration::from_secs(3));
    let rounds = Vec::from_iter((0..ANNOUNCEMENTS).map(|number| {
        sleep(Duration::from_millis(50));
        let start = Instant::now();
        announce(&socket, number);
        readers.each_ref().map(|times| times.recv_timeout(PATIENCE).expect("each instance is shown") - start)
    }));
    [0, 1].map(|reader| {
        let mut delays = Vec::from_iter(rounds.iter().map(|round| round[reader]));
        delays.sort_unstable();
        delays[ANNOUNCEMENTS / 2].as_secs_f64() * 1e3
    })
}

fn subscriber(served: &Served) -> Watch {
    let client = Client::new(ClientConfig::for_server(served.tls), Trust::pins([served.pin.parse().unwrap()])).unwrap();
    client.watch(name("_ipp._tcp.iot"), Type::PTR)
}

async fn until_it_has(watch: &mut Watch, count: usize) {
    let waiting = async { while watch.next().await.unwrap().records().len() < count {} };
    tokio::time::timeout(PATIENCE, waiting).await.expect("every instance is pushed");
}

async fn memory(served: &Served) -> [f64; 2] {
    let (socket, mut watch) = (link_socket(), subscriber(served));
    let resident = || Usage::of(served.process.id()).memory as f64 / f64::from(1 << 20);
    until_it_has(&mut watch, 0).await;
    let empty = resident();
    for number in 0..SERVICES {
        announce(&socket, number);
        if number % 50 == 49 {
            until_it_has(&mut watch, number + 1).await;
        }
    }
    [empty, resident()]
}

/// Counted from the first, so that both cases have the same part of the back-off.
async fn packets(served: &Served, subscribers: usize) -> usize {
    let socket = link_socket();
    announce(&socket, 0);
    let counting = tokio::task::spawn_blocking(move || {
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        let (mut first, mut count) = (None, 0);
        while first.is_none_or(|first: Instant| first.elapsed() < Duration::from_secs(12)) {
            if socket.recv_from(&mut [0; 1500]).is_ok_and(|(_, source)| source.ip() == PROXY) {
                (first, count) = (first.or(Some(Instant::now())), count + 1);
            }
        }
        count
    });
    let mut watches = Vec::new();
    for _ in 0..subscribers {
        until_it_has(watches.push_mut(subscriber(served)), 1).await;
    }
    assert!(!counting.is_finished(), "the subscribers took too long to come");
    counting.await.unwrap()
}
