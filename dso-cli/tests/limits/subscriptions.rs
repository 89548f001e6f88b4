//! Too many subscriptions.

use dso_tests::wire::{rr, subscribe, unsubscribe};
use dso_tokio::Rcode;

use crate::peer::Stream;
use crate::{Trial, eventually, texts};

/// Asks for `count` subscriptions, and says how many were granted. The others must be told when to come back.
fn granted(session: &mut Stream, count: u16) -> usize {
    let mut granted = 0;
    for ids in (1..=count).collect::<Vec<_>>().chunks(500) {
        session.send(ids.iter().map(|&id| subscribe(id, &format!("n{id} A")))).unwrap();
        for response in ids.iter().map(|_| session.response()) {
            match response.rcode {
                Rcode::NOERROR => granted += 1,
                rcode => assert!(rcode == Rcode::SERVFAIL && response.delay() >= 60_000, "{response:?}"),
            }
        }
    }
    granted
}

#[test]
fn a_connection_gets_ten_thousand_and_keeps_them() {
    let trial = Trial::new("");
    let mut session = trial.session(2);
    assert_eq!(granted(&mut session, 12_000), 10_000);
    trial.logged("the limit on subscriptions on one connection");
    trial.replace([rr("n10001 A 192.0.2.1"), rr("n10000 A 192.0.2.1")]);
    session.take_changes(1);
    trial.is_unharmed();
}

#[test]
fn subscriptions_are_limited_for_each_address_and_in_all_across_threads() {
    let trial = Trial::new("--limit subscriptions-per-address=100 --limit subscriptions=151");
    let [mut first, mut second, mut stranger] = [2, 2, 3].map(|host| trial.session(host));
    assert_eq!([&mut first, &mut second].map(|session| granted(session, 60)), [60, 40]);
    trial.logged("the limit on subscriptions from one address");
    // The witness has one.
    assert_eq!(granted(&mut stranger, 60), 50);
    assert!(trial.server.process.log_with("127.0.0.3").ends_with("reached the limit on subscriptions"));
    trial.is_unharmed();

    drop(first);
    eventually(|| (stranger.subscribe(99, "more A").rcode == Rcode::NOERROR).then_some(()));
}

#[test]
fn subscribing_and_leaving_at_once_does_not_copy_a_large_set_each_time() {
    let trial = Trial::with("", &texts("large", 5000), "");
    let mut session = trial.session(2);
    session.send((1..=250).flat_map(|id| [subscribe(id, "large TXT"), unsubscribe(id)])).unwrap();
    assert!((1..=250).all(|id| session.response().id == id));
    trial.is_unharmed();
}
