//! The clock, the queue of what will happen, and the wires.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use dso_core::client::SocketId;
use dso_core::server::ConnectionId;
use dso_core::{Bytes, Time, Transport};

use super::dice::Dice;
use super::faults::{Fault, Faults};
use crate::{MS, SECOND};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Machine {
    Client(usize),
    Server(usize),
    Resolver,
}

/// Something that happens to a machine. The numbers are places in [`Network::sockets`].
#[derive(Debug)]
pub(super) enum Event {
    Timer,
    /// The source has something to say.
    Source,
    /// A server that was down starts.
    Start,
    /// To a server, a request to connect; to a client, its success.
    Connect(usize),
    /// Some of the stream's bytes, or its end, can be read.
    Readable(usize),
    /// A stream that was full has room.
    Writable(usize),
    Reset(usize),
    Datagram(usize, Bytes),
}

/// A client's socket, with what is on its way to and from it.
pub(super) struct Socket {
    pub(super) client: usize,
    pub(super) server: Machine,
    pub(super) local: SocketAddr,
    pub(super) remote: SocketAddr,
    pub(super) transport: Transport,
    /// What each end calls it, while it has it open.
    pub(super) id: Option<SocketId>,
    pub(super) connection: Option<ConnectionId>,
    pub(super) health: Health,
    /// The server writes no more while this much is unread.
    window: usize,
    /// Towards the server, and towards the client.
    pipes: [Pipe; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Health {
    Sound,
    /// Nothing gets through any more.
    Silent,
    /// The same, but whoever writes gets a reset, as from a NAT that has forgotten the connection.
    Forgotten,
}

#[derive(Default)]
struct Pipe {
    bytes: VecDeque<u8>,
    is_closed: bool,
    is_announced: bool,
    stalled_until: Time,
}

pub(super) enum Read {
    Nothing,
    Bytes(Vec<u8>),
    End,
}

pub(super) struct Network {
    pub(super) now: Time,
    pub(super) dice: Dice,
    /// Those that still happen.
    pub(super) faults: Faults,
    pub(super) sockets: Vec<Socket>,
    queue: BTreeMap<(Time, u64), (Machine, Event)>,
    scheduled: u64,
    latency: Duration,
    is_traced: bool,
}

impl Network {
    pub(super) fn new(mut dice: Dice, faults: Faults, is_traced: bool) -> Self {
        let latency = dice.pick(&[MS / 10, 5 * MS, 80 * MS]);
        let (now, sockets, queue, scheduled) = Default::default();
        Self { now, dice, faults, sockets, queue, scheduled, latency, is_traced }
    }

    pub(super) fn trace(&self, what: std::fmt::Arguments<'_>) {
        if self.is_traced {
            eprintln!("{:12.4} {what}", (self.now - Time::ZERO).as_secs_f64());
        }
    }

    pub(super) fn schedule(&mut self, time: Time, machine: Machine, event: Event) {
        self.scheduled += 1;
        self.queue.insert((time.max(self.now), self.scheduled), (machine, event));
    }

    /// Has it happen once it has crossed the network.
    pub(super) fn send(&mut self, machine: Machine, event: Event) {
        self.schedule(self.now + self.latency, machine, event);
    }

    /// Moves the clock to the next event, or to `end` if none comes before.
    pub(super) fn next(&mut self, end: Time) -> Option<(Machine, Event)> {
        let next = self.queue.first_entry().filter(|entry| entry.key().0 <= end);
        self.now = next.as_ref().map_or(end, |entry| entry.key().0);
        next.map(|entry| entry.remove())
    }

    /// Sets a machine's alarm, unless one is set that will do.
    pub(super) fn set_alarm(&mut self, machine: Machine, alarm: &mut Option<Time>, deadline: Option<Time>) {
        if let Some(deadline) = deadline.filter(|&deadline| alarm.is_none_or(|alarm| deadline < alarm)) {
            let late = self.delay(Fault::LateTimers, 4, 20 * SECOND);
            *alarm = Some(deadline);
            self.schedule(deadline + late, machine, Event::Timer);
        }
    }

    pub(super) fn strikes(&mut self, fault: Fault, odds: usize) -> bool {
        self.faults.has(fault) && self.dice.one_in(odds)
    }

    pub(super) fn delay(&mut self, fault: Fault, odds: usize, most: Duration) -> Duration {
        if self.strikes(fault, odds) { self.dice.up_to(most) } else { Duration::ZERO }
    }

    pub(super) fn open(
        &mut self,
        client: usize,
        id: SocketId,
        server: Machine,
        remote: SocketAddr,
        over: Transport,
    ) -> usize {
        let place = self.sockets.len();
        let local = SocketAddr::from(([198, 51, 100, client as u8], u16::try_from(place).expect("too many sockets")));
        let (id, connection, window) = (Some(id), None, self.dice.pick(&[64, 4096, 1 << 20]));
        let (health, pipes) = (Health::Sound, Default::default());
        self.sockets.push(Socket {
            client,
            server,
            local,
            remote,
            transport: over,
            id,
            connection,
            health,
            window,
            pipes,
        });
        place
    }

    pub(super) fn send_datagram(&mut self, place: usize, to: Machine, bytes: &Bytes) {
        for _ in 0..1 + usize::from(self.strikes(Fault::Disorder, 5)) {
            let delay = self.latency + self.delay(Fault::Disorder, 3, 30 * SECOND);
            if !self.strikes(Fault::Loss, 5) {
                self.schedule(self.now + delay, to, Event::Datagram(place, bytes.clone()));
            }
        }
    }

    pub(super) fn has_room(&self, place: usize) -> bool {
        self.sockets[place].pipes[1].bytes.len() < self.sockets[place].window
    }

    pub(super) fn write(&mut self, place: usize, to: Machine, bytes: &[u8]) {
        if self.sockets[place].health == Health::Forgotten {
            self.send(self.other_end(place, to), Event::Reset(place));
        }
        self.pipe(place, to).bytes.extend(bytes);
        self.announce(place, to);
    }

    pub(super) fn close(&mut self, place: usize, to: Machine) {
        self.pipe(place, to).is_closed = true;
        self.announce(place, to);
    }

    /// What has not been read is lost.
    pub(super) fn abort(&mut self, place: usize, to: Machine) {
        self.pipe(place, to).bytes.clear();
        if self.sockets[place].health == Health::Sound {
            self.send(to, Event::Reset(place));
        }
    }

    pub(super) fn stall(&mut self, place: usize, duration: Duration) {
        self.sockets[place].pipes[1].stalled_until = self.now + duration;
    }

    /// Takes what has come, cut at any byte.
    pub(super) fn read(&mut self, place: usize, reader: Machine) -> Read {
        let (now, is_sound) = (self.now, self.sockets[place].health == Health::Sound);
        let (was_full, waiting) = (!self.has_room(place), self.pipe(place, reader).bytes.len());
        let count = if waiting > 0 && self.dice.one_in(3) { 1 + self.dice.below(waiting) } else { waiting };
        let pipe = self.pipe(place, reader);
        pipe.is_announced = false;
        let read = match count {
            _ if !is_sound => return Read::Nothing,
            _ if pipe.stalled_until > now => Read::Nothing,
            0 => return if pipe.is_closed { Read::End } else { Read::Nothing },
            _ => Read::Bytes(pipe.bytes.drain(..count).collect()),
        };
        if !pipe.bytes.is_empty() || pipe.is_closed {
            self.announce(place, reader);
        }
        if was_full && self.has_room(place) {
            self.send(self.sockets[place].server, Event::Writable(place));
        }
        read
    }

    fn announce(&mut self, place: usize, reader: Machine) {
        let earliest = self.now + self.latency;
        let pipe = self.pipe(place, reader);
        if !std::mem::replace(&mut pipe.is_announced, true) {
            let time = earliest.max(pipe.stalled_until);
            self.schedule(time, reader, Event::Readable(place));
        }
    }

    fn pipe(&mut self, place: usize, reader: Machine) -> &mut Pipe {
        &mut self.sockets[place].pipes[usize::from(matches!(reader, Machine::Client(_)))]
    }

    fn other_end(&self, place: usize, end: Machine) -> Machine {
        let socket = &self.sockets[place];
        if end == socket.server { Machine::Client(socket.client) } else { socket.server }
    }
}
