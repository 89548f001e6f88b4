//! DSO messages cross a stream unchanged, wherever it is cut.

use std::sync::Arc;
use std::time::Duration;

use dso_core::push::{self, MAX_PUSH, Notification, Push, Reconfirm, Subscribe, Unsubscribe};
use dso_core::session::{Body, Config, DsoMessage, Event, Keepalive, MessageId, RetryDelay, Role, TlvType};
use dso_core::wire::{Deframer, frame};
use dso_core::{Class, Question, Session, Time, Transport};
use dso_tests::rig::Rig;
use dso_tests::wire::{self, framed, subscribe, timers, unsubscribe};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::values::{bytes, exact, question, record};

const NOW: Time = Time::ZERO;

/// The sizes of the pieces, over and over.
fn cuts() -> impl Strategy<Value = Vec<usize>> {
    vec(prop_oneof![1..4usize, 1..100usize, 1..20_000usize], 1..6)
}

fn pieces<'a>(mut stream: &'a [u8], cuts: &'a [usize]) -> impl Iterator<Item = &'a [u8]> {
    cuts.iter().cycle().map_while(move |&size| stream.split_off(..size.min(stream.len().max(1))))
}

fn session(role: Role, pad_requests: bool) -> Session {
    let mut config = push::enable(Config::default());
    (config.implicit, config.pad_requests) = (true, pad_requests);
    Session::new(NOW, role, Transport::Tls, Arc::new(config))
}

fn carry(from: &mut Session, to: &mut Session, cuts: &[usize]) -> Vec<DsoMessage> {
    let stream = std::iter::from_fn(|| from.poll_transmit()).collect::<Vec<_>>().concat();
    let mut messages = Vec::new();
    for piece in pieces(&stream, cuts) {
        to.handle_input(NOW, piece);
        while let Some(event) = to.poll_event() {
            let (Event::Request(message) | Event::Notification(message)) = event else { panic!("{event:?}") };
            messages.push(message);
        }
    }
    messages
}

fn notification() -> impl Strategy<Value = Notification> {
    prop_oneof![
        4 => record().prop_map(Notification::Add),
        2 => record().prop_map(|record| Notification::Remove(record.with_ttl(0))),
        1 => question().prop_map(|scope| Notification::RemoveAll(Question { class: Class::IN, ..scope })),
    ]
}

/// What a client may send, each message of which gets its own answer.
fn requests() -> impl Strategy<Value = Vec<u8>> {
    let step = (0..4, select(&["A", "TXT", "ANY"][..]), 1..8u16);
    vec(step, 0..12).prop_map(|steps| {
        let message = |(id, (kind, rtype, earlier))| match kind {
            0 | 1 => subscribe(id, &format!("host{id} {rtype}")),
            2 => unsubscribe(earlier),
            _ => wire::dso(id, &[timers(15_000, 60_000)]),
        };
        (1..).zip([(3, "", 0)].into_iter().chain(steps)).flat_map(|step| framed(&message(step))).collect()
    })
}

proptest! {
    #![proptest_config(crate::cases(96))]

    #[test]
    fn a_deframer_gives_back_what_was_framed(messages in vec(bytes(300), 0..6), cuts in cuts()) {
        let stream: Vec<u8> = messages.iter().flat_map(|message| frame(message).unwrap()).collect();
        let (mut deframer, mut read) = (Deframer::new(), Vec::new());
        for piece in pieces(&stream, &cuts) {
            deframer.push(piece);
            read.extend(std::iter::from_fn(|| deframer.pop()).map(Vec::from));
            prop_assert_eq!(deframer.is_mid_message(), deframer.buffered() > 0);
        }
        prop_assert_eq!((read, deframer.buffered()), (messages, 0));
    }

    #[test]
    fn a_request_keeps_its_tlvs(
        question in question(),
        millis: [u32; 3],
        private in bytes(200),
        padded: bool,
        cuts in cuts(),
    ) {
        let [inactivity, interval, delay] = millis.map(|millis| Duration::from_millis(millis.into()));
        let (timeouts, delay) = (Keepalive::new(inactivity, interval), RetryDelay(delay));
        let subscribe = Subscribe(question);
        let body = Body::from(&subscribe).with_raw(TlvType(0xF800), |writer| writer.bytes(&private));
        let mut client = session(Role::Client, padded);
        let id = client.request(NOW, body.with(&timeouts).with(&delay))?;

        let [read] = &carry(&mut client, &mut session(Role::Server, false), &cuts)[..] else { panic!() };
        prop_assert_eq!((read.id(), read.primary()), (id, Some(Ok(subscribe))));
        prop_assert_eq!(read.tlvs().nth(1).unwrap().1.rest(), private);
        prop_assert_eq!((read.all().next(), read.all().next()), (Some(Ok(timeouts)), Some(Ok(delay))));
        prop_assert!(!padded || read.size() % 128 == 0);
    }

    #[test]
    fn unsubscribe_and_reconfirm_arrive_as_sent(id: u16, question in question(), record in record(), cuts in cuts()) {
        let ends = [Unsubscribe::Id(MessageId(id)), Unsubscribe::Question(question)];
        let mut client = session(Role::Client, false);
        ends.iter().try_for_each(|end| client.notify(NOW, end))?;
        client.notify(NOW, &Reconfirm(record.clone()))?;

        let [one, two, three] = &carry(&mut client, &mut session(Role::Server, false), &cuts)[..] else { panic!() };
        prop_assert_eq!([one.primary(), two.primary()], ends.map(|end| Some(Ok(end))));
        let Reconfirm(read) = three.primary().unwrap()?;
        prop_assert_eq!(exact([&read]), exact([&record.with_ttl(0)]));
    }

    #[test]
    fn changes_arrive_in_order_in_pushes_of_a_legal_size(changes in vec(notification(), 0..40), cuts in cuts()) {
        let mut server = session(Role::Server, false);
        server.notify_encoded(NOW, &Push::encode_all(&changes)?)?;
        let mut read = Vec::new();
        for message in carry(&mut server, &mut session(Role::Client, false), &cuts) {
            prop_assert!(message.size() <= MAX_PUSH);
            read.extend(Push::read(&message).unwrap()?.0);
        }
        // As text, TTLs and letter case count.
        prop_assert_eq!(format!("{read:?}"), format!("{changes:?}"));
    }

    #[test]
    fn a_server_answers_the_same_however_the_stream_is_cut(stream in requests(), cuts in cuts()) {
        let outcome = |cuts: &[usize]| {
            let mut rig = Rig::new(&[]);
            rig.late = true;
            let connection = rig.connect();
            pieces(&stream, cuts).for_each(|piece| rig.server.handle_input(NOW, connection, piece));
            rig.change(&["+host2 A 192.0.2.1", "+host3 TXT text", "+host4 CNAME host2.example.com."]);
            std::mem::take(&mut rig.waiting).iter().for_each(|watch| rig.answer(watch));
            (rig.receive(connection), rig.closed(connection), rig.server.watches(), rig.server.deadline())
        };
        prop_assert_eq!(outcome(&cuts), outcome(&[usize::MAX]));
    }
}
