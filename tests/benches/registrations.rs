//! What a renewal and an expiry cost with 500 registered hosts and with 50,000, and the memory that a host takes.
//!
//! Each host has an address with its reverse mapping, and one service. All services have one type, which is watched.

use std::net::Ipv4Addr;
use std::time::Instant;

use dso_core::{Question, Rcode, Type};
use dso_tests::registrar::{Device, Office, name, steps, zone};
use dso_zone::Handling;

const ROUNDS: usize = 21;
const HOSTS_IN_A_ROUND: usize = 200;
const LONG: u32 = 1 << 30;

fn main() {
    let device = Device::p256();
    let mut large = None;
    let memory = allocation_counter::measure(|| large = Some(Site::new(50_000, &device)));
    let mut sites = [Site::new(500, &device), large.unwrap()];
    // The two take turns, so that a busy moment weighs on both.
    let rounds: Vec<_> = (0..ROUNDS).map(|_| sites.each_mut().map(|site| site.round(&device))).collect();
    println!("| One host, µs | 500 hosts | 50,000 hosts | Ratio |\n|---|---|---|---|");
    for (part, what) in ["Renewal", "The same, after its signature is checked", "Expiry"].into_iter().enumerate() {
        let [small, large] = [0, 1].map(|size| {
            let mut times: Vec<_> = rounds.iter().map(|round| round[size][part]).collect();
            times.sort_by(f64::total_cmp);
            times[ROUNDS / 2] * 1e6 / HOSTS_IN_A_ROUND as f64
        });
        println!("| {what} | {small:.1} | {large:.1} | {:.2} |", large / small);
    }
    println!("\nA host takes {} bytes.", memory.bytes_current / 50_000);
}

struct Site {
    office: Office,
    hosts: u32,
    random: fastrand::Rng,
}

fn request(device: &Device, number: u32, lease: u32) -> Vec<u8> {
    let address = Ipv4Addr::from_bits(0x0A00_0000 + number).to_string();
    device.request(&steps(&format!("host{number}"), &address, &[&format!("Printer{number}")]), &[lease, LONG])
}

impl Site {
    fn new(hosts: u32, device: &Device) -> Self {
        let mut office = Office::with(vec![zone("@", ""), zone("10.in-addr.arpa.", "")], |config| {
            config.limits.hosts_per_address = usize::MAX;
            (config.max_lease, config.max_key_lease) = (std::time::Duration::MAX, std::time::Duration::MAX);
        });
        office.pages = None;
        (0..hosts).for_each(|number| assert_eq!(office.send(&request(device, number, LONG)), Rcode::NOERROR));
        office.catalog.watch(&Question::new(name("_ipp._tcp"), Type::PTR)).unwrap();
        Self { office, hosts, random: fastrand::Rng::with_seed(1) }
    }

    /// Renews some hosts, lets others expire one by one, and registers those again.
    fn round(&mut self, device: &Device) -> [f64; 3] {
        let (office, mut times) = (&mut self.office, [0.0; 3]);
        let serial = office.serial();
        for number in self.random.choose_multiple(0..self.hosts, HOSTS_IN_A_ROUND) {
            let (wire, began) = (request(device, number, LONG), Instant::now());
            let Handling::Register(registration) = office.catalog.handle(&wire, &office.client, office.now) else {
                panic!("a renewal was refused")
            };
            let checked = Instant::now();
            office.registrar.register(&registration, office.now);
            office.commit();
            times[0] += began.elapsed().as_secs_f64();
            times[1] += checked.elapsed().as_secs_f64();
        }
        assert_eq!(office.serial(), serial);

        let mut leaving = self.random.choose_multiple(0..self.hosts, HOSTS_IN_A_ROUND);
        self.random.shuffle(&mut leaving);
        (200..).zip(&leaving).for_each(|(lease, &number)| _ = office.send(&request(device, number, lease)));
        office.pushed.clear();
        let began = Instant::now();
        for _ in &leaving {
            office.now = office.registrar.deadline().unwrap();
            office.commit();
        }
        times[2] = began.elapsed().as_secs_f64();
        assert_eq!(office.pushed.len(), HOSTS_IN_A_ROUND);
        leaving.into_iter().for_each(|number| _ = office.send(&request(device, number, LONG)));
        times
    }
}
