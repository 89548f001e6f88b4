//! Clients that never read.

use dso_tests::wire::rr;
use dso_tokio::Rcode;

use crate::peer::{Stream, changes, query};
use crate::{Trial, blob, eventually, texts};

impl Trial {
    fn subscribers(&self, count: usize) -> Vec<Stream> {
        let mut sessions: Vec<_> = (0..count).map(|_| self.session(2)).collect();
        sessions.iter_mut().for_each(|session| _ = session.subscribe(1, "busy TYPE65280"));
        sessions
    }

    /// Replaces the set with 45 kB of new records, and says how many notifications that makes.
    fn churn(&self, round: u32) -> usize {
        self.replace((0..3).map(|number| blob("busy", 3 * round + number, 15_000)));
        if round == 0 { 3 } else { 6 }
    }

    /// Makes changes, each of which a subscriber who reads must get, until `stuck` others are all aborted.
    fn outlast(&self, stuck: usize, most_rounds: u32) {
        let (mut reader, mut stuck) = (self.subscribers(1).remove(0), self.subscribers(stuck));
        for round in 0..most_rounds {
            reader.take_changes(self.churn(round));
            stuck.retain(|session| !session.was_reset());
        }
        assert_eq!(stuck.len(), 0, "some are still served");
        self.is_unharmed();
    }
}

#[test]
fn a_subscriber_four_mebibytes_behind_is_aborted() {
    let trial = Trial::new("");
    // 5.8 MB, so the system's buffers cannot have taken much beside.
    trial.outlast(10, 64);
    trial.logged("the limit on unsent bytes on one connection");
}

#[test]
fn over_the_total_those_behind_are_aborted() {
    let trial = Trial::new("--limit backlog=2MiB --limit backlog-per-connection=1GiB");
    trial.outlast(20, 40);
    trial.logged("the limit on unsent bytes over all connections");
}

#[test]
fn one_change_for_many_who_keep_up_is_no_backlog() {
    let trial = Trial::new("--limit backlog=512KiB --threads 1");
    let mut readers = trial.subscribers(30);
    let count = trial.churn(0);
    readers.iter_mut().for_each(|reader| reader.take_changes(count));
    trial.is_unharmed();
}

#[test]
fn a_first_set_that_is_never_read_costs_its_own_subscriber() {
    let trial = Trial::with("", &texts("large", 8000), "--limit backlog=1MiB --threads 1");
    let mut hoarder = trial.session(2);
    hoarder.subscribe(1, "large TXT");
    let mut reader = trial.subscribers(1).remove(0);
    // The change outdates the hoarder's 2 MB, and leaves the reader with more of its own to send than the hoarder.
    assert_eq!(trial.updater.update(changes().adding([rr("large TXT new"), blob("busy", 0, 1000)])), Rcode::NOERROR);
    reader.take_changes(1);
    eventually(|| hoarder.was_reset().then_some(()));
    trial.logged("the limit on unsent bytes over all connections");
    trial.is_unharmed();
}

#[test]
fn queries_whose_answers_are_never_read_do_not_pile_up() {
    let trial = Trial::with("", &texts("large", 240), "");
    let mut askers: Vec<_> = (0..4).map(|_| Stream::plain(trial.server.dns, 2).unwrap()).collect();
    // Each write asks for 22 MB.
    askers.iter_mut().for_each(|asker| asker.send(vec![query("large TXT"); 350]).unwrap());
    askers.iter().for_each(|asker| eventually(|| asker.was_reset().then_some(())));
    trial.logged("the limit on unsent bytes on one connection");
    trial.is_unharmed();
}
