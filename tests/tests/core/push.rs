//! The operations of RFC 8765, apart from any client or server.

use dso_core::push::{MAX_PUSH, Notification, Push, Reconfirm, Subscribe, Unsubscribe};
use dso_core::session::{Config, MessageId, Role, Tlv};
use dso_core::wire::{Compression, Reader, WireError, Writer};
use dso_core::{Class, Question, Record, Session, Time, Transport, Type};
use dso_tests::wire::{REMOVE_ALL, empty, name, question, record_bytes, rr};

const WWW: &str = "www A 192.0.2.1";

#[test]
fn each_operation_is_sent_by_one_end_alone() {
    let mut config = dso_core::push::enable(Config::default());
    config.implicit = true;
    for (role, sends) in [(Role::Client, [true, true, true, false]), (Role::Server, [false, false, false, true])] {
        let (mut end, now) = (Session::new(Time::ZERO, role, Transport::Tls, config.clone().into()), Time::ZERO);
        let sent = [
            end.request(now, &Subscribe(question("www A"))).is_ok(),
            end.notify(now, &Unsubscribe::Id(MessageId(1))).is_ok(),
            end.notify(now, &Reconfirm(rr(WWW))).is_ok(),
            end.notify(now, &Push(vec![Notification::Add(rr(WWW))])).is_ok(),
        ];
        assert_eq!(sent, sends);
    }
}

#[test]
fn a_collective_remove_has_no_data_and_in_every_class_no_type() {
    for (class, sent) in [(Class::IN, Type::A), (Class::ANY, Type(0))] {
        let mut writer = Writer::new(Compression::Extended);
        Push(vec![Notification::RemoveAll(Question { class, ..question("www A") })]).encode(&mut writer);
        assert_eq!(writer.into_bytes(), record_bytes(&empty("www", sent, REMOVE_ALL).with_class(class)));
    }
}

#[test]
fn a_push_is_written_and_read_as_any_other_tlv() {
    let push = Push(vec![Notification::Add(rr(WWW)), Notification::Remove(rr("www TXT x"))]);
    let mut writer = Writer::new(Compression::Extended);
    push.encode(&mut writer);
    let (wire, decode) = (writer.into_bytes(), |wire: &[u8]| Push::decode(&mut Reader::new(wire)));
    assert_eq!(decode(&wire), Ok(push));
    assert_eq!(decode(&wire[..wire.len() - 1]), Err(WireError::Truncated));
    assert_eq!(decode(&record_bytes(&empty("www", Type::ANY, 60))), Err(WireError::Invalid));
}

#[test]
fn a_record_that_fits_only_compressed_can_be_pushed() {
    // The next name of an NSEC record may be compressed, here from 17 bytes to 2.
    let nsec = |size: usize| {
        let data = [name("www").as_wire(), &vec![0; size - 16 - 17 - 10 - 2]].concat();
        Record::new(name("www"), Type::NSEC, 60, data).unwrap()
    };
    assert_eq!([MAX_PUSH, MAX_PUSH + 1].map(|size| Push::can_hold(&nsec(size))), [true, false]);
}

#[test]
fn only_a_remove_of_that_very_record_removes_it() {
    let changes =
        [Notification::Remove(rr(WWW)), Notification::Remove(rr("www A 192.0.2.2")), Notification::Add(rr(WWW))];
    assert_eq!(changes.map(|change| change.removes(&rr(WWW))), [true, false, false]);
}
