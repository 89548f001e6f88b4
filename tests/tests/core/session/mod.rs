//! RFC 8490, in both roles, with operations of the test's own.

mod closing;
mod messages;
mod opening;
mod timeouts;

use std::sync::Arc;
use std::time::Duration;

use dso_core::session::{
    Body, Close, CloseReason, Config, Event, Keepalive, Kind, MessageId, Operation, RetryDelay, Role, Session, State,
    Tlv, TlvType, UsageError, Violation,
};
use dso_core::wire::{EdnsOption, Message, Reader, WireError, Writer};
use dso_core::{Rcode, Time, Transport};
use dso_tests::wire::*;
use dso_tests::{HOUR, MS, SECOND};

macro_rules! operation {
    ($name:ident, $number:literal, $kind:ident, $sender:expr) => {
        #[derive(Debug, PartialEq)]
        struct $name(u32);

        impl Tlv for $name {
            const TYPE: TlvType = TlvType($number);

            fn encode(&self, writer: &mut Writer) {
                writer.u32(self.0);
            }

            fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError> {
                reader.u32().map(Self)
            }
        }

        impl Operation for $name {
            const KIND: Kind = Kind::$kind;
            const SENDER: Option<Role> = $sender;
        }
    };
}

operation!(Echo, 0xF801, Request, None);
operation!(Follow, 0xF802, LongLived, Some(Role::Client));
operation!(Tick, 0xF803, Unidirectional, Some(Role::Server));
operation!(Note, 0xF804, Unidirectional, Some(Role::Client));

const UNKNOWN: u16 = 0xF8FF;
const INFINITE: u32 = u32::MAX;

/// One end, whose peer the test plays.
struct End {
    session: Session,
    now: Time,
}

fn config() -> Config {
    Config::default().with::<Echo>().with::<Follow>().with::<Tick>().with::<Note>()
}

fn tlv(tlv_type: u16) -> dso_tests::wire::Tlv {
    (tlv_type, vec![0; 4])
}

fn query(keepalive_option: bool) -> Vec<u8> {
    let mut query = Message::query(9, question("www A"));
    let option = EdnsOption { code: EdnsOption::TCP_KEEPALIVE, data: Default::default() };
    query.edns.as_mut().unwrap().options.extend(keepalive_option.then_some(option));
    query.encode().unwrap()
}

fn answer() -> Vec<u8> {
    Message::decode(&query(false)).unwrap().response(Rcode::NOERROR).encode().unwrap()
}

impl End {
    fn new(role: Role, config: Config) -> Self {
        Self { session: Session::new(Time::ZERO, role, Transport::Tls, Arc::new(config)), now: Time::ZERO }
    }

    /// An established client that was granted these timers.
    fn client(inactivity: u32, interval: u32) -> Self {
        let mut client = Self::new(Role::Client, config());
        client.session.keepalive(client.now).unwrap();
        client.sent();
        client.hear(&response(1, Rcode::NOERROR, &[timers(inactivity, interval)]));
        client
    }

    /// An established server that grants these timers.
    fn server(inactivity: Duration, interval: Duration) -> Self {
        let mut config = config();
        config.keepalive = Keepalive::new(inactivity, interval);
        let mut server = Self::new(Role::Server, config);
        server.hear(&dso(1, &[timers(0, 0)]));
        server.sent();
        server
    }

    fn established(role: Role) -> Self {
        if role == Role::Client { Self::client(15_000, 3_600_000) } else { Self::server(15 * SECOND, HOUR) }
    }

    fn hear(&mut self, message: &[u8]) -> Option<Event> {
        self.session.handle_input(self.now, &framed(message));
        self.session.poll_event()
    }

    fn sent(&mut self) -> Vec<Dso> {
        let stream = std::iter::from_fn(|| self.session.poll_transmit()).collect::<Vec<_>>().concat();
        unframed(&stream).iter().filter(|wire| wire[2] >> 3 & 0xF == 6).map(|wire| Dso::read(wire)).collect()
    }

    fn follow(&mut self) -> MessageId {
        let id = self.session.request(self.now, &Follow(0)).unwrap();
        self.sent();
        assert!(matches!(self.hear(&response(id.0, Rcode::NOERROR, &[])), Some(Event::Response(_))));
        id
    }

    fn wait(&mut self, duration: Duration) {
        self.now += duration;
        self.session.handle_timeout(self.now);
        assert!(self.session.deadline().is_none_or(|deadline| deadline > self.now));
    }

    fn closed(&mut self) -> Option<(Close, CloseReason)> {
        self.session.poll_close().map(|closed| (closed.how, closed.reason))
    }

    #[track_caller]
    fn closes_after(&mut self, duration: Duration, how: Close, reason: CloseReason) {
        assert_eq!(self.session.deadline(), Some(self.now + duration));
        self.wait(duration - MS);
        assert_eq!(self.closed(), None);
        self.wait(MS);
        assert_eq!(self.closed(), Some((how, reason)));
        assert_eq!((self.closed(), self.session.deadline()), (None, None));
    }
}
