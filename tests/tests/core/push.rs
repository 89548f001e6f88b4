//! The operations of RFC 8765, apart from any client or server.

use dso_core::push::{Notification, Push, Reconfirm, Subscribe, Unsubscribe};
use dso_core::session::{Config, MessageId, Role, Tlv};
use dso_core::wire::{Compression, Writer};
use dso_core::{Class, Question, Session, Time, Transport, Type};
use dso_tests::wire::{REMOVE_ALL, empty, question, record_bytes, rr};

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
