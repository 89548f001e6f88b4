//! Sending NOTIFY.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use dso_core::wire::{Flags, Message, Opcode};
use dso_core::{Rcode, Time};
use dso_zone::notifier::{Action, Notifier};

use crate::support::*;

const SECONDARY: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 53);

fn at(seconds: u64) -> Time {
    Time::ZERO + Duration::from_secs(seconds)
}

fn sent(notifier: &mut Notifier) -> Option<Message> {
    let Action::Send(SECONDARY, wire) = notifier.poll_action()? else { panic!() };
    Some(Message::decode(&wire).unwrap())
}

fn started() -> (Notifier, Message) {
    let mut notifier = Notifier::new([1; 32]);
    notifier.notify(at(0), &name("@"), SECONDARY);
    let first = sent(&mut notifier).unwrap();
    (notifier, first)
}

#[test]
fn it_is_repeated_five_times_and_then_reported() {
    let (mut notifier, first) = started();
    assert_eq!(
        (first.header.opcode, first.header.flags, &first.questions[..]),
        (Opcode::NOTIFY, Flags::AA, &[question("@ SOA")][..])
    );
    for second in [1, 3, 7, 15, 31] {
        assert_eq!(notifier.deadline(), Some(at(second)));
        notifier.handle_timeout(at(second));
        assert_eq!(sent(&mut notifier).as_ref(), Some(&first));
    }
    notifier.handle_timeout(at(63));
    let report = Action::Report { secondary: SECONDARY, origin: name("@"), rcode: None };
    assert_eq!((notifier.poll_action(), notifier.deadline()), (Some(report), None));
}

#[test]
fn only_its_own_response_ends_it() {
    let (mut notifier, first) = started();
    let response = first.response(Rcode::NOERROR);
    let (mut other_id, mut other_zone) = (response.clone(), response.clone());
    (other_id.header.id, other_zone.questions) = (!first.header.id, vec![question("sub SOA")]);
    let other_port = SocketAddr::new(SECONDARY.ip(), 54);
    for (sender, message) in
        [(other_port, &response), (SECONDARY, &other_id), (SECONDARY, &other_zone), (SECONDARY, &first)]
    {
        notifier.handle_datagram(at(0), sender, &message.encode().unwrap());
        assert_eq!(notifier.deadline(), Some(at(1)));
    }
    notifier.handle_datagram(at(0), SECONDARY, &response.encode().unwrap());
    assert_eq!((notifier.poll_action(), notifier.deadline()), (None, None));
}

#[test]
fn changes_that_come_meanwhile_share_one_more() {
    let (mut notifier, first) = started();
    (0..9).for_each(|_| notifier.notify(at(0), &name("@"), SECONDARY));
    assert_eq!(sent(&mut notifier), None);
    notifier.handle_datagram(at(0), SECONDARY, &first.response(Rcode::NOERROR).encode().unwrap());
    assert_ne!(sent(&mut notifier).unwrap().header.id, first.header.id);
    assert_eq!(sent(&mut notifier), None);

    // A long back-off does not hold a new change up.
    for second in [1, 3, 7] {
        notifier.handle_timeout(at(second));
    }
    notifier.notify(at(9), &name("@"), SECONDARY);
    assert_eq!(notifier.deadline(), Some(at(8)));
}

#[test]
fn an_error_ends_it_too_and_is_reported() {
    let (mut notifier, first) = started();
    notifier.handle_datagram(at(0), SECONDARY, &Message::new(first.header.response(Rcode::NOTIMP)).encode().unwrap());
    let report = Action::Report { secondary: SECONDARY, origin: name("@"), rcode: Some(Rcode::NOTIMP) };
    assert_eq!((notifier.poll_action(), notifier.deadline()), (Some(report), None));
}
