//! Any calls on a `Session`, in any order.

#![no_main]

use std::collections::BTreeSet;
use std::sync::Arc;

use dso_core::push;
use dso_core::session::{
    Body, CloseReason, Config, Encoded, Event, Kind, MessageId, Operation, Role, State, Tlv, TlvType,
};
use dso_core::wire::{Deframer, Header, MAX_MESSAGE, Opcode, Reader, WireError, Writer};
use dso_core::{Rcode, Session, Transport};
use dso_fuzz::clock::Clock;
use dso_fuzz::messages::{self, PRIVATE};
use dso_fuzz::script::Script;
use dso_tests::wire::{Dso, framed, response};

/// An operation of each kind that either end may send.
struct Private<const N: usize>;

impl<const N: usize> Tlv for Private<N> {
    const TYPE: TlvType = TlvType(PRIVATE + N as u16);

    fn encode(&self, _: &mut Writer) {}

    fn decode(_: &mut Reader<'_>) -> Result<Self, WireError> {
        Ok(Self)
    }
}

impl<const N: usize> Operation for Private<N> {
    const KIND: Kind = [Kind::Request, Kind::LongLived, Kind::Unidirectional][N];
    const SENDER: Option<Role> = None;
}

struct Host {
    session: Session,
    clock: Clock,
    output: Deframer,
    /// The IDs of all requests that the session has sent.
    sent: Vec<u16>,
    /// The application's requests whose responses it has not seen.
    awaited: BTreeSet<MessageId>,
    is_closed: bool,
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let script = &mut Script::new(input);
    let mut config = push::enable(Config::default()).with::<Private<0>>().with::<Private<1>>().with::<Private<2>>();
    (config.implicit, config.pad_requests, config.keepalive) = (script.any(), script.any(), script.keepalive());
    (config.max_backlog, config.message_timeout) = (script.pick(&[100_000, 0, 100]), script.duration());
    // The limit is on what waits already, so one more message may join that.
    let most = config.max_backlog + 2 + MAX_MESSAGE;
    let (role, transport) =
        (script.pick(&[Role::Client, Role::Server]), script.pick(&[Transport::Tls, Transport::Tcp]));
    let (clock, output, sent, awaited, is_closed): (Clock, _, _, _, _) = Default::default();
    let session = Session::new(clock.now, role, transport, Arc::new(config));
    let mut host = Host { session, clock, output, sent, awaited, is_closed };
    while !script.is_over() {
        match script.below(3) {
            0 => host.play_peer(script),
            1 => host.play_application(script),
            _ => host.play_host(script),
        }
        assert!(host.session.backlog() <= most.min(host.session.unsent()));
    }
    host.finish();
});

impl Host {
    fn play_peer(&mut self, script: &mut Script<'_>) {
        let bytes = match script.below(8) {
            0..3 => framed(&response(script.recent(&self.sent).unwrap_or(0), script.rcode(), &[])),
            3..6 => framed(&messages::dso(script, &self.sent)),
            6 => framed(&messages::dns(script)),
            _ => script.bytes(),
        };
        self.session.handle_input(self.clock.now, &bytes);
    }

    fn play_application(&mut self, script: &mut Script<'_>) {
        let (session, now) = (&mut self.session, self.clock.now);
        match script.below(13) {
            0 | 1 => {
                let asked = if script.any() { session.request(now, body(script)) } else { session.keepalive(now) };
                if let Ok(id) = asked {
                    assert!(self.awaited.insert(id), "{id:?} is in use");
                    self.sent.push(id.0);
                }
            }
            2 | 3 => {
                let rcode = if script.rarely() { Rcode(script.any()) } else { Rcode::NOERROR };
                _ = session.respond(now, MessageId(messages::id(script)), rcode, body(script));
            }
            4 => _ = session.notify(now, body(script)),
            5 => {
                let Ok(encoded) = Encoded::new((0..script.below(2)).map(|_| body(script))) else { return };
                _ = if script.any() {
                    session.notify_bulk(now, &encoded)
                } else {
                    session.notify_encoded(now, &encoded)
                };
            }
            6 => _ = session.send_dns(now, &messages::dns(script)),
            7 => _ = session.set_timeouts(now, script.keepalive()),
            8 => session.finish(now, MessageId(script.recent(&self.sent).unwrap_or(0))),
            9 => session.release(now, MessageId(messages::id(script))),
            10 => session.excuse_response(),
            _ => match script.rarely().then(|| script.below(4)) {
                Some(0) => _ = session.retry_delay(now, script.rcode(), script.duration()),
                Some(1) => session.close(now),
                Some(2) => session.abort(CloseReason::Local),
                Some(_) => session.handle_closed(now),
                None => {}
            },
        }
    }

    fn play_host(&mut self, script: &mut Script<'_>) {
        match script.below(6) {
            0 | 1 => self.take_event(),
            2 => self.take_output(),
            3 => self.take_close(),
            4 => self.clock.wander(script, self.session.deadline()),
            _ => self.handle_timeout(),
        }
    }

    fn take_event(&mut self) {
        let Some(event) = self.session.poll_event() else { return };
        assert!(!self.is_closed);
        match event {
            Event::Response(response) => assert!(self.awaited.remove(&response.id()), "{response:?} answers nothing"),
            Event::Cancelled(response) => assert!(!self.awaited.contains(&response.id())),
            _ => {}
        }
    }

    fn take_output(&mut self) {
        let Some(bytes) = self.session.poll_transmit() else { return };
        assert!(!self.is_closed);
        self.output.push(&bytes);
        while let Some(wire) = self.output.pop() {
            // An ordinary message is whatever the application gave.
            if Header::read(&mut Reader::new(&wire)).unwrap().0.opcode == Opcode::DSO {
                let Dso { id, is_response, .. } = Dso::read(&wire);
                assert!(!is_response || id != 0);
                self.sent.extend(Some(id).filter(|id| !is_response && *id != 0 && !self.sent.contains(id)));
            }
        }
    }

    fn take_close(&mut self) {
        if self.session.poll_close().is_some() {
            assert!(!std::mem::replace(&mut self.is_closed, true), "it closed twice");
        }
    }

    fn handle_timeout(&mut self) {
        self.session.handle_timeout(self.clock.now);
        self.clock.check(self.session.deadline());
    }

    /// A session that is closed comes to its end, also if its peer reads no more.
    fn finish(mut self) {
        self.session.close(self.clock.now);
        if self.clock.leap() {
            self.handle_timeout();
            self.take_close();
            let session = &mut self.session;
            assert!(self.is_closed && session.state() == State::Closed);
            assert_eq!((session.unsent(), session.deadline(), session.poll_event()), (0, None, None));
        }
    }
}

fn body(script: &mut Script<'_>) -> Body {
    let tlvs =
        (0..script.pick(&[1, 0, 2])).map(|_| match script.mostly(None, &[Some(65_400), Some(65_519), Some(70_000)]) {
            Some(size) => (PRIVATE + script.below(3) as u16, vec![0; size]),
            None => messages::tlv(script),
        });
    tlvs.fold(Body::new(), |body, (tlv_type, data)| body.with_raw(TlvType(tlv_type), |writer| writer.bytes(&data)))
}
