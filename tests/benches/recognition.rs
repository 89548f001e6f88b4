//! What it costs a finder to pick its peer out of 10,000 advertised instances, with one pairing and with 100.
//!
//! Only the finder is timed, and not the engine that has read the packets.

use std::time::{Duration, Instant};

use aws_lc_rs::digest::{SHA256, digest};
use dso_core::browse::Offer;
use dso_core::wire::{Flags, Header, Message, Opcode};
use dso_core::{Name, Record, Time};
use dso_link::Mdns;
use dso_link::mdns::Arrival;
use dso_link::pairing::{Pairing, Pairings, Secret};
use dso_link::private::{Finder, FinderAction, Method, identity};
use dso_tests::lan::{INDEX, STRANGER, interface};

const INSTANCES: u32 = 10_000;
const IN_A_PACKET: usize = 16;
const ROUNDS: usize = 21;
const UNIX_TIME: u64 = 1_800_000_000;

fn main() {
    let packets = packets();
    // They take turns, so that a busy moment weighs on all.
    let rounds = Vec::from_iter((0..ROUNDS).map(|_| [round(1, &packets), round(100, &packets), proofs(100)]));
    let [one, hundred, naive] = [0, 1, 2].map(|at| {
        let mut times = Vec::from_iter(rounds.iter().map(|round| round[at]));
        times.sort();
        times[ROUNDS / 2].as_secs_f64() * 1e9 / f64::from(INSTANCES)
    });
    println!("| | 1 pairing | 100 pairings | Ratio |\n|---|---|---|---|");
    println!("| One instance, ns | {one:.0} | {hundred:.0} | {:.2} |", hundred / one);
    println!("\nA proof for each of 100 pairings would take {naive:.0} ns an instance.");
}

fn secret(number: u32) -> Secret {
    Secret::new(&std::array::from_fn(|at| number.to_be_bytes()[at % 4]))
}

/// The first instance is a peer's, with its server. The others are strangers'.
fn packets() -> Vec<Vec<u8>> {
    let host: Name = "peer.local".parse().unwrap();
    let records_of = |number| {
        let offer = Offer::new(&identity(&secret(number), UNIX_TIME), "_pds._tcp", 853).unwrap();
        offer.records(&Name::local(), &host).unwrap()
    };
    let mut records = Vec::from_iter((1..INSTANCES).map(|number| records_of(1000 + number).remove(0)));
    records.extend(records_of(0).into_iter().chain([Record::address(host.clone(), 120, [192, 0, 2, 200])]));
    let packet = |records: &[Record]| {
        let mut message = Message::new(Header::new(0, Opcode::QUERY));
        (message.header.flags, message.answers) = (Flags::QR | Flags::AA, records.into());
        message.encode().unwrap()
    };
    records.chunks(IN_A_PACKET).map(packet).collect()
}

fn round(count: u32, packets: &[Vec<u8>]) -> Duration {
    let (mut mdns, mut pairings) = (Mdns::new(Default::default(), [1; 32]), Pairings::new(secret(999)));
    mdns.handle_interfaces(Time::ZERO, [interface(&["192.0.2.1/24"])]);
    (0..count).for_each(|number| _ = pairings.add(Pairing::new(number.to_string(), secret(number))));
    let (mut finder, mut time) = (Finder::new(Time::ZERO, pairings, Method::Browse), Duration::ZERO);
    for packet in packets {
        mdns.handle_datagram(Time::ZERO, Arrival::multicast(INDEX, STRANGER.parse().unwrap()), packet);
        let began = Instant::now();
        finder.advance(Time::ZERO, UNIX_TIME, &mut mdns);
        time += began.elapsed();
    }
    assert!(mdns.cached() > INSTANCES as usize && matches!(finder.poll_action(), Some(FinderAction::Open(_))));
    time
}

/// What the tables save.
fn proofs(pairings: u32) -> Duration {
    let began = Instant::now();
    (0..INSTANCES * pairings).for_each(|number| _ = std::hint::black_box(digest(&SHA256, &[number as u8; 35])));
    began.elapsed()
}
