//! The life of an established LLQ (RFC 8764 sections 6 and 7).

use super::*;

#[test]
fn push_and_llq_share_one_watch_and_see_the_same_changes() {
    let mut desk = Desk::new(&[WWW]);
    let (subscriber, id) = (desk.rig.subscriber(&["www A"]), desk.establish(1, "www A"));
    desk.rig.change(&["-www A 192.0.2.1", "+www CNAME a.", "+www TXT x"]);
    let [event] = desk.sent().try_into().unwrap();
    assert_eq!((&event.questions[..], &event.options[..]), (&[question("www A")][..], &[option(EVENT, id, 0)][..]));
    assert_eq!([event.changes().join(", ")], ["+www CNAME a., -www A 192.0.2.1"]);
    assert_eq!((desk.rig.read(subscriber), desk.rig.watched.len()), (vec![event.changes().join(", ")], 1));
    desk.rig.server.handle_closed(desk.rig.now, subscriber);
    assert_eq!(desk.rig.server.watches(), 1);
}

#[test]
fn one_event_is_in_flight_and_only_its_own_acknowledgment_frees_the_next() {
    let mut desk = Desk::new(&[]);
    desk.establish(1, "www A");
    desk.rig.change(&["+www A 192.0.2.1"]);
    desk.rig.change(&["-www A 192.0.2.1"]);
    let [add] = desk.sent().try_into().unwrap();
    assert_eq!(desk.acknowledge(1, &Llq { id: add.id ^ 1, ..add.clone() }), []);
    assert_eq!(desk.acknowledge(2, &add), []);
    let [remove] = desk.acknowledge(1, &Llq { questions: vec![], ..add.clone() }).try_into().unwrap();
    assert_eq!([add.changes(), remove.changes()].concat(), ["+www A 192.0.2.1", "-www A 192.0.2.1"]);
    assert_eq!((add.id != remove.id, desk.acknowledge(1, &remove)), (true, vec![]));
    desk.rig.wait(100 * SECOND);
    assert_eq!((desk.sent(), desk.rig.server.llqs()), (vec![], 1));
}

#[test]
fn an_event_is_sent_at_0_2_and_6_seconds_and_the_llq_dropped_at_14() {
    let mut desk = Desk::new(&[]);
    desk.establish(1, "www A");
    desk.rig.change(&["+www A 192.0.2.1"]);
    let first = desk.sent();
    for (seconds, then) in [(2, &first[..]), (4, &first), (8, &[])] {
        desk.rig.wait(seconds * SECOND - MS);
        assert_eq!((desk.sent(), desk.rig.server.llqs()), (vec![], 1));
        desk.rig.wait(MS);
        assert_eq!(desk.sent(), then);
    }
    assert_eq!((desk.rig.server.llqs(), desk.rig.watched.len(), desk.rig.server.deadline()), (0, 0, None));
}

#[test]
fn what_does_not_fit_follows_in_events_within_the_size_offered() {
    for (offered, limit) in [(0, 1232), (100, 512), (800, 800), (4096, 1232)] {
        let mut desk = Desk::new(&[]);
        desk.rig.apply(Change::new().adding(printers(200)));
        let challenge = desk.ask(1, &Llq { payload_size: offered, ..setup(1, "p PTR") });
        let first = desk.post(client(1), &Llq { payload_size: offered, ..echo(&challenge) }.wire());
        let messages = desk.drain(1, first);
        assert!(messages.iter().flat_map(|message| message.answers.clone()).eq(printers(200)));
        assert_eq!(messages[0].answers.len(), (limit - 12 - 19 - 33) / 34);

        desk.rig.apply(Change::new().removing(printers(200)));
        let first = desk.sent();
        assert!(desk.drain(1, first).iter().flat_map(Llq::changes).filter(|line| line.starts_with('-')).count() == 200);
    }
}

#[test]
fn changes_during_a_long_first_set_leave_the_client_with_the_servers_set() {
    let mut desk = Desk::new(&[]);
    desk.rig.apply(Change::new().adding(printers(200)));
    let challenge = desk.ask(1, &setup(1, "p PTR"));
    let first = desk.post(client(1), &echo(&challenge).wire());
    desk.rig.apply(
        Change::new()
            .removing(printers(200).step_by(3))
            .adding([rr("p PTR a."), rr("p PTR zzzzzzzzzzzzzzzzzzzzzzzz.")]),
    );
    let mut held = dso_core::RecordSet::new();
    for record in desk.drain(1, first).into_iter().flat_map(|message| message.answers) {
        if record.ttl() == u32::MAX { _ = held.remove(&record) } else { _ = held.insert(record) }
    }
    assert_eq!(held, desk.rig.records);
}

#[test]
fn a_record_that_cannot_fit_ends_the_llq_and_is_never_left_out() {
    let large = |size| Change::new().adding([Record::new(name("www"), Type::NULL, 60, vec![0; size]).unwrap()]);
    let mut desk = Desk::new(&[]);
    let (subscriber, id) = (desk.rig.subscriber(&["www NULL"]), desk.establish(1, "www NULL"));
    desk.rig.apply(large(1154));
    let event = desk.sent().remove(0);
    desk.acknowledge(1, &event);
    desk.rig.apply(large(1155));
    assert_eq!((desk.sent(), desk.refresh(1, id, 60).error), (vec![], NO_SUCH_LLQ));
    assert_eq!(desk.ask(1, &setup(2, "www NULL")).options, [failure(UNKNOWN_ERR, 0)]);
    assert_eq!((desk.rig.receive(subscriber).len(), &desk.rig.limits[..]), (2, &[Limit::RecordSize; 2][..]));
}

#[test]
fn leases_are_bounded_renewed_cancelled_and_run_out() {
    let mut desk = Desk::with(|config| (config.min_lease, config.max_lease) = (100 * SECOND, 200 * SECOND));
    let (id, cancelled) = (desk.establish(1, "www A"), desk.establish(2, "www A"));
    assert_eq!(desk.refresh(2, cancelled, 0), option(REFRESH, cancelled, 0));
    assert_eq!(desk.refresh(2, cancelled, 60), LlqOption { error: NO_SUCH_LLQ, ..option(REFRESH, cancelled, 0) });
    for (asked, granted) in [(1, 100), (u32::MAX, 200), (150, 150)] {
        desk.rig.wait(99 * SECOND);
        assert_eq!(desk.refresh(1, id, asked), option(REFRESH, id, granted));
    }
    desk.rig.wait(150 * SECOND - MS);
    assert_eq!(desk.rig.server.llqs(), 1);
    desk.rig.now += MS;
    desk.rig.change(&["-www A 192.0.2.1"]);
    assert_eq!((desk.sent(), desk.refresh(1, id, 60).error), (vec![], NO_SUCH_LLQ), "also before the timer has fired");
}

#[test]
fn an_llq_that_falls_behind_is_dropped() {
    let mut desk = Desk::with(|config| config.limits.backlog_per_llq = 1000);
    let id = desk.establish(1, "p PTR");
    printers(30).for_each(|record| desk.rig.apply(Change::new().adding([record])));
    assert_eq!((desk.refresh(1, id, 60).error, &desk.rig.limits[..]), (NO_SUCH_LLQ, &[Limit::BacklogPerLlq][..]));
}

#[test]
fn a_source_that_ends_the_watch_and_a_shutdown_drop_the_llqs() {
    let mut desk = Desk::new(&[]);
    let (ended, _) = (desk.establish(1, "a A"), desk.establish(1, "b A"));
    desk.rig.server.end(desk.rig.now, &question("a A"), Refusal::Unavailable);
    assert_eq!(desk.refresh(1, ended, 60).error, NO_SUCH_LLQ);
    desk.rig.server.shut_down(desk.rig.now);
    assert_eq!((desk.post(client(1), &setup(1, "c A").wire()), desk.rig.server.llqs()), (vec![], 0));
}

#[test]
fn each_llq_has_message_ids_with_a_start_and_a_step_of_its_own() {
    let mut desk = Desk::new(&[]);
    let (mut starts, mut steps) = (BTreeSet::new(), BTreeSet::new());
    for number in 0..20 {
        desk.establish(number, &format!("n{number} A"));
        ["+", "-"].iter().for_each(|sign| desk.rig.change(&[&format!("{sign}n{number} A 192.0.2.1")]));
        let first = desk.sent();
        let [add, remove] = desk.drain(number, first).try_into().unwrap();
        starts.insert(add.id);
        steps.insert(remove.id.wrapping_sub(add.id));
    }
    assert_eq!((starts.len(), steps.len()), (20, 20));
}

#[test]
fn an_llq_that_keeps_up_has_no_backlog() {
    let mut desk = Desk::with(|config| config.limits.backlog_per_llq = 100);
    desk.establish(1, "p PTR");
    for record in printers(30) {
        desk.rig.apply(Change::new().adding([record]));
        let [event] = desk.sent().try_into().unwrap();
        desk.acknowledge(1, &event);
    }
    assert_eq!((desk.rig.server.llqs(), &desk.rig.limits[..]), (1, &[][..]));
}

#[test]
fn the_backlog_is_what_was_queued_less_what_was_sent() {
    // Each of these records counts for 47 bytes, and the limit is checked before a change is queued.
    let mut desk = Desk::with(|config| config.limits.backlog_per_llq = 10 * 47);
    desk.establish(1, "p PTR");
    let mut changes = printers(13).map(|record| Change::new().adding([record]));
    changes.by_ref().take(11).for_each(|change| desk.rig.apply(change));
    assert_eq!(desk.sent().len(), 1);
    for (change, llqs) in changes.zip([1, 0]) {
        desk.rig.apply(change);
        assert_eq!(desk.rig.server.llqs(), llqs);
    }
}

#[test]
fn a_lease_runs_out_with_an_event_in_flight() {
    let mut desk = Desk::new(&[]);
    desk.establish(1, "www A");
    desk.rig.wait(HOUR - SECOND);
    desk.rig.change(&["+www A 192.0.2.1"]);
    assert_eq!(desk.sent().len(), 1);
    desk.rig.wait(SECOND);
    assert_eq!((desk.sent(), desk.rig.server.llqs()), (vec![], 0));
}
