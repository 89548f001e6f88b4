//! The core's `Session` as a client of gdnsd, an independent DSO server that speaks it over plain TCP.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use dso_tokio::dso_core::session::{
    Close, CloseReason, Closed, Config, Event, Kind, Operation, Role, Session, State, Tlv, TlvType, Violation,
};
use dso_tokio::dso_core::wire::{Message, Reader, WireError, Writer};
use dso_tokio::{Question, Rcode, Record, Transport, Type, now};
use nix::sys::signal::Signal;

use crate::support::{PATIENCE, Process, Site, ZONE};

const TCP_TIMEOUT: Duration = Duration::from_secs(77);

#[test]
fn a_keepalive_establishes_a_session_with_its_timers() {
    let link = Link::establish();
    let timeouts = link.session.timeouts();
    assert_eq!((timeouts.inactivity_timeout(), timeouts.interval()), (Duration::MAX, TCP_TIMEOUT));
}

#[test]
fn an_ordinary_query_is_answered_on_the_session() {
    Link::establish().assert_answers();
}

#[test]
fn an_unknown_request_gets_dsotypeni_and_the_session_goes_on() {
    let mut link = Link::establish();
    let id = link.session.request(now(), &Experiment).unwrap();
    let Ok(Event::Response(response)) = link.next() else { panic!("no response") };
    assert_eq!((response.id(), response.rcode()), (id, Rcode::DSOTYPENI));
    link.assert_answers();
}

#[test]
fn its_keepalive_interval_of_zero_at_shutdown_is_fatal() {
    let mut link = Link::establish();
    link.gdnsd.signal(Signal::SIGTERM);
    let closed = link.next().unwrap_err();
    assert_eq!((closed.how, closed.reason), (Close::Abort, CloseReason::Violation(Violation::KeepaliveTooShort)));
}

/// A gdnsd, and a session with it over a blocking socket.
struct Link {
    session: Session,
    socket: TcpStream,
    gdnsd: Process,
    _site: Site,
}

impl Link {
    fn establish() -> Self {
        let site = Site::new();
        // It cannot be told to pick a port.
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let (folder, timeout) = (site.folder.path().display(), TCP_TIMEOUT.as_secs());
        let folders = format!("run_dir = \"{folder}/run\", state_dir = \"{folder}/state\"");
        site.write("config", &format!("options = {{ listen = {address}, tcp_timeout = {timeout}, {folders} }}\n"));
        site.write("zones/example.com", ZONE);
        let gdnsd = site.start("gdnsd -c . start");
        gdnsd.log_with("DNS listeners started");

        let socket = TcpStream::connect(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let config = Arc::new(Config::default().with::<Experiment>());
        let session = Session::new(now(), Role::Client, Transport::Tcp, config);
        let mut link = Self { session, socket, gdnsd, _site: site };
        link.session.keepalive(now()).unwrap();
        assert!(matches!(link.next(), Ok(Event::Response(_))));
        assert_eq!(link.session.state(), State::Established);
        link
    }

    /// Runs the session until it has an event or ends.
    fn next(&mut self) -> Result<Event, Closed> {
        let mut buffer = [0; 4096];
        loop {
            while let Some(bytes) = self.session.poll_transmit() {
                self.socket.write_all(&bytes).unwrap();
            }
            if let Some(event) = self.session.poll_event() {
                return Ok(event);
            }
            if let Some(closed) = self.session.poll_close() {
                return Err(closed);
            }
            match self.socket.read(&mut buffer).unwrap() {
                0 => self.session.handle_closed(now()),
                count => self.session.handle_input(now(), &buffer[..count]),
            }
        }
    }

    fn assert_answers(&mut self) {
        let question = Question::new("www.example.com".parse().unwrap(), Type::A);
        self.session.send_dns(now(), &Message::query(4711, question.clone()).encode().unwrap()).unwrap();
        let Ok(Event::Dns(response)) = self.next() else { panic!("no answer") };
        assert_eq!(Message::decode(&response).unwrap().answers, [Record::address(question.name, 300, [192, 0, 2, 1])]);
    }
}

/// A request from the range for experiments (RFC 8490 section 10.3).
struct Experiment;

impl Tlv for Experiment {
    const TYPE: TlvType = TlvType(0xF900);

    fn encode(&self, _: &mut Writer) {}

    fn decode(_: &mut Reader<'_>) -> Result<Self, WireError> {
        Ok(Self)
    }
}

impl Operation for Experiment {
    const KIND: Kind = Kind::Request;
    const SENDER: Option<Role> = Some(Role::Client);
}
