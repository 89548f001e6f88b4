//! Any bytes as the stream of a Push session, in both roles. The first byte says where to cut the rest.

#![no_main]

use std::sync::Arc;

use dso_core::push::{self, Push, Reconfirm, Subscribe, Unsubscribe};
use dso_core::session::{Body, Close, Closed, Config, Event, RetryDelay, Role};
use dso_core::{Rcode, Session, Time, Transport};
use dso_fuzz::check::Sent;
use dso_tests::wire::{question, unframed};

const NOW: Time = Time::ZERO;

#[derive(Default)]
struct Outcome {
    events: Vec<Event>,
    output: Vec<u8>,
    closed: Option<Closed>,
    deadline: Option<Time>,
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&size, stream)) = input.split_first() else { return };
    for role in [Role::Client, Role::Server] {
        let finest = run(role, stream.chunks(1));
        unframed(&finest.output).iter().for_each(|wire| _ = Sent::read(wire));
        for size in [usize::from(size) + 2, usize::MAX] {
            let other = run(role, stream.chunks(size));
            assert_eq!((&other.events, other.closed, other.deadline), (&finest.events, finest.closed, finest.deadline));
            // An abort drops what the host has not yet taken.
            let aborted = finest.closed.is_some_and(|closed| closed.how == Close::Abort);
            assert!(if aborted { finest.output.starts_with(&other.output) } else { finest.output == other.output });
        }
    }
});

fn run<'a>(role: Role, pieces: impl Iterator<Item = &'a [u8]>) -> Outcome {
    let mut session = Session::new(NOW, role, Transport::Tls, Arc::new(push::enable(Config::default())));
    if role == Role::Client {
        // These have the IDs 1 to 3.
        session.keepalive(NOW).unwrap();
        session.request(NOW, &Subscribe(question("www A"))).unwrap();
        session.request(NOW, &Subscribe(question("www TXT"))).unwrap();
    }
    let mut outcome = Outcome::default();
    for piece in [&[][..]].into_iter().chain(pieces) {
        session.handle_input(NOW, piece);
        while let Some(event) = session.poll_event() {
            act(&mut session, &event);
            outcome.events.push(event);
        }
        outcome.output.extend(std::iter::from_fn(|| session.poll_transmit()).flatten());
    }
    Outcome { closed: session.poll_close(), deadline: session.deadline(), ..outcome }
}

/// Does what a Push client or server would, and so reads every kind of TLV.
fn act(session: &mut Session, event: &Event) {
    match event {
        Event::Request(request) => {
            let rcode = if let Some(Ok(Subscribe(_))) = request.primary() { Rcode::NOERROR } else { Rcode::FORMERR };
            session.respond(NOW, request.id(), rcode, Body::new()).unwrap();
        }
        Event::Response(response) | Event::Cancelled(response) => response.all::<RetryDelay>().for_each(drop),
        Event::Notification(message) => match (Push::read(message), message.primary(), message.primary()) {
            (Some(Ok(push)), ..) => assert_eq!(message.primary(), Some(Ok(push))),
            (Some(Err(violation)), ..) => session.abort(violation),
            (_, Some(Ok(Unsubscribe::Id(id))), _) => session.release(NOW, id),
            (_, _, Some(Ok(Reconfirm(record)))) => assert_eq!(record.ttl(), 0),
            _ => {}
        },
        _ => {}
    }
}
