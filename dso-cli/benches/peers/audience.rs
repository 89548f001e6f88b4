//! A publisher and its subscribers, on one thread. Each subscriber must get each change, once and in order.

use std::error::Error;
use std::io::{BufRead, BufReader, ErrorKind};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use mio::{Events, Poll};

use crate::link::{Connector, Link};
use crate::protocol::{Heard, PONG, Protocol, Request};
use crate::support::{PATIENCE, Served, Site};

/// Handshakes that are under way at once. More could overflow a server's queue of connections to accept.
const JOINING: usize = 32;
const PUBLISHER: usize = 0;

/// Where a server is, and what it speaks.
#[derive(Clone, Copy)]
pub(crate) struct Venue {
    pub(crate) name: &'static str,
    pub(crate) protocol: Protocol,
    pub(crate) tls: SocketAddr,
    /// Where changes go without TLS, if they do not go where subscribers do.
    pub(crate) plain: Option<SocketAddr>,
}

impl From<&Served> for Venue {
    fn from(server: &Served) -> Self {
        Self { name: "dso", protocol: Protocol::Push, tls: server.tls, plain: Some(server.dns) }
    }
}

pub(crate) struct Audience {
    venue: Venue,
    connector: Connector,
    poll: Poll,
    events: Events,
    clients: Vec<Client>,
    published: usize,
    /// The responses and the deliveries that are owed.
    responses: usize,
    deliveries: usize,
    /// While delays are measured: each delivery's change, and when it came.
    arrivals: Option<Vec<(usize, Instant)>>,
}

struct Client {
    link: Link,
    input: Vec<u8>,
    latest: usize,
}

impl Audience {
    /// Connects the publisher.
    pub(crate) fn new(site: &Site, venue: Venue) -> Self {
        let mut this = Self {
            venue,
            connector: Connector::new(site),
            poll: Poll::new().unwrap(),
            events: Events::with_capacity(1024),
            clients: Vec::new(),
            published: 0,
            responses: 0,
            deliveries: 0,
            arrivals: None,
        };
        this.connect(venue.plain, []);
        this.catch_up();
        this
    }

    /// Adds subscribers, before the first change, and gives their number.
    pub(crate) fn join(&mut self, count: usize) -> usize {
        for _ in 0..count {
            self.connect(None, [self.venue.protocol.subscribe()]);
            self.serve_while(|this| this.responses >= JOINING * (1 + this.venue.protocol.hello(0).1));
        }
        self.catch_up();
        count
    }

    /// Publishes `batch` changes in one write, waits until everyone has them, and so on. Gives the deliveries.
    pub(crate) fn deliver(&mut self, batches: usize, batch: usize) -> usize {
        for _ in 0..batches {
            self.publish(batch);
            self.catch_up();
        }
        batches * batch * (self.clients.len() - 1)
    }

    /// Publishes a change at each `interval`, and gives the delay of every delivery, shortest first.
    ///
    /// No change waits for the one before, or else a long stall would show as a single slow change.
    pub(crate) fn delays(&mut self, interval: Duration, period: Duration) -> Vec<Duration> {
        let (start, first, mut sent) = (Instant::now(), self.published + 1, Vec::new());
        self.arrivals = Some(Vec::new());
        for due in (0..).map(|number| interval * number).take_while(|due| *due < period) {
            self.rest_until(start + due);
            sent.push(Instant::now());
            self.publish(1);
        }
        self.catch_up();
        let arrivals = self.arrivals.take().into_iter().flatten();
        let mut delays: Vec<_> = arrivals.map(|(number, arrived)| arrived - sent[number - first]).collect();
        delays.sort_unstable();
        delays
    }

    pub(crate) fn rest_until(&mut self, end: Instant) {
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            self.serve(left);
        }
    }

    fn connect(&mut self, plain: Option<SocketAddr>, requests: impl IntoIterator<Item = Request>) {
        let (number, Venue { name, protocol, tls, .. }) = (self.clients.len(), self.venue);
        let open = || {
            let socket = TcpStream::connect(plain.unwrap_or(tls))?;
            if protocol == Protocol::Nats {
                // Its greeting comes before TLS.
                socket.set_read_timeout(Some(PATIENCE))?;
                BufReader::new(&socket).read_line(&mut String::new())?;
            }
            socket.set_nonblocking(true)?;
            let tls = plain.is_none().then(|| self.connector.client());
            Link::new(&self.poll, number, mio::net::TcpStream::from_std(socket), tls)
        };
        let link = open().unwrap_or_else(|error| panic!("{name} did not take client {number}: {error}"));
        self.clients.push(Client { link, input: Vec::new(), latest: 0 });
        self.send(number, [protocol.hello(number)].into_iter().chain(requests));
    }

    fn publish(&mut self, count: usize) {
        let (protocol, first) = (self.venue.protocol, self.published + 1);
        self.published += count;
        self.deliveries += count * (self.clients.len() - 1);
        self.send(PUBLISHER, (first..first + count).map(|number| protocol.publish(number)));
    }

    fn send(&mut self, client: usize, requests: impl Iterator<Item = Request>) {
        let (bytes, responses): (Vec<_>, Vec<_>) = requests.unzip();
        self.responses += responses.iter().sum::<usize>();
        let sent = self.clients[client].link.send(&bytes.concat());
        sent.unwrap_or_else(|error| panic!("{} failed client {client}: {error}", self.venue.name));
    }

    fn catch_up(&mut self) {
        self.serve_while(|this| this.responses + this.deliveries > 0);
    }

    fn serve_while(&mut self, waiting: impl Fn(&Self) -> bool) {
        let mut progress = ((self.responses, self.deliveries), Instant::now());
        while waiting(self) {
            self.serve(PATIENCE);
            let owed @ (responses, deliveries) = (self.responses, self.deliveries);
            if owed != progress.0 {
                progress = (owed, Instant::now());
            }
            let name = self.venue.name;
            assert!(progress.1.elapsed() < PATIENCE, "{name} lost {deliveries} deliveries and {responses} responses");
        }
    }

    fn serve(&mut self, timeout: Duration) {
        match self.poll.poll(&mut self.events, Some(timeout)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return,
            polled => polled.unwrap(),
        }
        for client in self.events.iter().map(|event| event.token().0).collect::<Vec<_>>() {
            self.hear(client).unwrap_or_else(|error| panic!("{} failed client {client}: {error}", self.venue.name));
        }
    }

    fn hear(&mut self, client: usize) -> Result<(), Box<dyn Error>> {
        let (Client { link, input, latest }, mut heard) = (&mut self.clients[client], Vec::new());
        let received = link.receive(input);
        self.venue.protocol.read(input, &mut heard)?;
        for heard in heard {
            match heard {
                Heard::Done => self.responses = self.responses.checked_sub(1).ok_or("a response to no request")?,
                Heard::Ping => link.send(PONG)?,
                Heard::Change(0) if *latest == 0 => {}
                Heard::Change(number) if number == *latest + 1 && number <= self.published => {
                    *latest = number;
                    self.deliveries -= 1;
                    self.arrivals.iter_mut().for_each(|arrivals| arrivals.push((number, Instant::now())));
                }
                Heard::Change(number) => return Err(format!("change {number} came after change {latest}").into()),
            }
        }
        Ok(received?)
    }
}
