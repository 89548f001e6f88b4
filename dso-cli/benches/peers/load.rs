//! A large zone, and queries and updates for it over UDP. Every response is checked.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::time::{Duration, Instant};

use dso_tests::wire::name;
use dso_tokio::dso_core::wire::Message;
use dso_tokio::{Question, Rcode, Record, Type};

use crate::peer::changes;
use crate::support::{PATIENCE, Site, ZONE};

/// dnsperf goes round this many names, which is more than a processor's caches hold.
const QUERIES: usize = 300_000;

/// A zone file with an address for each of so many hosts.
pub(crate) fn zone(hosts: u32) -> String {
    ZONE.to_owned()
        + &(0..hosts).map(|host| format!("host{host} A {}\n", Ipv4Addr::from_bits(host))).collect::<String>()
}

fn record(host: u32) -> Record {
    Record::address(name(&format!("host{host}")), 300, host.to_be_bytes())
}

/// A server of [`zone`].
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub(crate) name: &'static str,
    pub(crate) address: SocketAddr,
}

impl Target {
    /// Has dnsperf ask for random hosts, with 100 queries outstanding. Gives their number, and their rate.
    pub(crate) fn query(self, site: &Site, hosts: u32, period: Duration) -> (usize, f64) {
        let mut random = fastrand::Rng::with_seed(1);
        let names: String = (0..QUERIES).map(|_| format!("host{}.example.com A\n", random.u32(..hosts))).collect();
        site.write("queries", &names);
        // Threads that share a port are picked by the client's port, so there must be several.
        let (port, seconds) = (self.address.port(), period.as_secs_f64());
        let report = site.run(&format!("dnsperf -s 127.0.0.1 -p {port} -d queries -c 16 -q 100 -l {seconds}"));
        let field = |label| {
            let rest = report.split_once(label).and_then(|(_, rest)| rest.split_whitespace().next());
            rest.unwrap_or_else(|| panic!("{} did not answer, or dnsperf has changed:\n{report}", self.name))
        };
        let sent = field("Queries sent:");
        assert!(field("NOERROR") == sent, "{} did not answer every query with NOERROR:\n{report}", self.name);
        (sent.parse().unwrap(), field("Queries per second:").parse().unwrap())
    }

    /// Adds hosts from `first` on, with an UPDATE for each. Gives the number that it added, and their rate.
    pub(crate) fn update(self, first: u32, outstanding: usize, period: Duration) -> (u32, f64) {
        let start = Instant::now();
        let hosts = (first..).take_while(|_| start.elapsed() < period);
        let update = |host| changes().adding([record(host)]).request(host as u16, None, 0).unwrap().wire().into();
        let count = self.exchange(hosts.map(update), outstanding, |_| true);
        (count, f64::from(count) / start.elapsed().as_secs_f64())
    }

    /// Checks that each of these hosts has its address.
    pub(crate) fn verify(self, hosts: Range<u32>) {
        let query = |host| Message::query(host as u16, Question::new(record(host).name().clone(), Type::A));
        self.exchange(hosts.map(|host| query(host).encode().unwrap()), 100, |response| {
            let [answer] = &response.answers[..] else { return false };
            answer.data()[..].try_into().is_ok_and(|address| *answer == record(u32::from_be_bytes(address)))
        });
    }

    fn exchange(self, requests: impl Iterator<Item = Vec<u8>>, window: usize, right: fn(&Message) -> bool) -> u32 {
        let (server, socket) = (self.name, UdpSocket::bind("127.0.0.1:0").unwrap());
        socket.connect(self.address).and(socket.set_read_timeout(Some(PATIENCE))).unwrap();
        let (mut requests, mut outstanding, mut answered, mut buffer) = (requests.fuse(), 0, 0, [0; 512]);
        loop {
            for request in requests.by_ref().take(window - outstanding) {
                socket.send(&request).unwrap_or_else(|error| panic!("{server} takes no requests: {error}"));
                outstanding += 1;
            }
            if outstanding == 0 {
                return answered;
            }
            let received = socket.recv(&mut buffer);
            let length = received.unwrap_or_else(|error| panic!("{server} lost {outstanding} requests: {error}"));
            let response = Message::decode(&buffer[..length]).unwrap();
            assert!(response.header.rcode == Rcode::NOERROR && right(&response), "{server} is wrong: {response:?}");
            (outstanding, answered) = (outstanding - 1, answered + 1);
        }
    }
}
