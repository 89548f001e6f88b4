//! Too many connections, too few files, and peers that never finish.

use std::time::Duration;

use dso_tests::usage::Usage;
use dso_tests::wire::{framed, subscribe};
use dso_tokio::Rcode;
use nix::sys::signal::Signal;

use crate::peer::{Stream, query};
use crate::{Trial, eventually};

impl Trial {
    /// A connection that has had an answer, or `None` if the server would not have it.
    fn admitted(&self, host: u16) -> Option<Stream> {
        let mut stream = Stream::plain(self.server.dns, host).ok()?;
        stream.exchange(&query("www A")).ok().map(|_| stream)
    }

    fn fill(&self, host: u16) -> Vec<Stream> {
        std::iter::from_fn(|| self.admitted(host)).take(500).collect()
    }
}

#[test]
fn connections_are_limited_for_each_address_and_in_all() {
    let trial = Trial::new("--limit connections-per-address=10 --limit connections=16");
    let first = trial.fill(2);
    assert_eq!(first.len(), 10);
    trial.logged("the limit on connections from one address");
    let second = trial.fill(3);
    // The witness has one.
    assert_eq!(second.len(), 5);
    assert!(trial.server.process.log_with("127.0.0.3").ends_with("reached the limit on connections"));
    trial.is_unharmed();

    drop(first);
    eventually(|| trial.admitted(3));
}

#[test]
fn a_flood_of_refusals_is_a_few_lines_and_hides_no_other_limit() {
    let trial = Trial::new("--max-connections-per-address 1 --max-subscriptions 1");
    let mut session = trial.session(2);
    assert!((0..400).all(|_| trial.admitted(2).is_none()));
    assert_eq!([(1, "a A"), (2, "b A")].map(|(id, text)| session.subscribe(id, text).rcode)[1], Rcode::SERVFAIL);
    trial.is_unharmed();

    drop(session);
    trial.server.process.signal(Signal::SIGTERM);
    let (_, _, log) = trial.server.process.finish();
    assert!((1..100).contains(&log.matches("connections from one address").count()), "{log}");
    assert!(log.contains("subscriptions on one connection"), "{log}");
}

#[test]
fn connections_stop_short_of_the_limit_on_open_files() {
    let trial = Trial::with("--nofile=200", "", "--max-connections 1000");
    trial.logged("the limit on open files leaves room for 124 connections, not 1000");
    let held = trial.fill(2);
    assert_eq!(held.len(), 123);
    trial.logged("reached the limit on connections");
    trial.is_unharmed();
}

#[test]
fn out_of_files_the_server_rests_and_then_takes_those_who_waited() {
    let trial = Trial::with("--nofile=200", "", "");
    let id = trial.server.process.id();
    trial.site.run(&format!("prlimit --pid {id} --nofile=3:200"));
    let mut waiting: Vec<_> = (0..20).map(|_| Stream::plain(trial.server.dns, 2).unwrap()).collect();
    trial.logged("cannot accept a connection: Too many open files");
    let before = Usage::of(id);
    std::thread::sleep(Duration::from_secs(1));
    assert!((Usage::of(id) - before).cpu < Duration::from_millis(100), "the server spins");
    trial.is_unharmed();

    trial.site.run(&format!("prlimit --pid {id} --nofile=200:200"));
    waiting.iter_mut().for_each(|stream| _ = stream.exchange(&query("www A")).unwrap());
}

#[test]
fn unfinished_handshakes_are_aborted() {
    let trial = Trial::new("--limit handshake-timeout=2s");
    let mut hello = Vec::new();
    trial.site.tls_client().write_tls(&mut hello).unwrap();
    let halt = |length: usize| {
        let mut stream = Stream::plain(trial.server.tls, 2).unwrap();
        stream.write(&hello[..length]).map(|()| stream).unwrap()
    };
    let halted: Vec<_> = [0, 1, hello.len() - 1, hello.len()].repeat(25).into_iter().map(halt).collect();
    trial.is_unharmed();
    halted.iter().for_each(|stream| eventually(|| stream.was_reset().then_some(())));
    trial.logged("the time limit for a TLS handshake");
    trial.is_unharmed();
}

#[test]
fn unfinished_messages_are_aborted_though_they_trickle_on() {
    let trial = Trial::new("--limit message-timeout=2s");
    let mut subscriber = trial.session(2);
    subscriber.subscribe(1, "www A");
    let mut halted: Vec<_> = (0..100).map(|_| Stream::plain(trial.server.dns, 2).unwrap()).collect();
    halted.iter_mut().for_each(|stream| stream.write(&[0xFF; 60_000]).unwrap());
    subscriber.write(&framed(&[subscribe(2, "ns A"), vec![0; 60_000]].concat())[..20]).unwrap();
    trial.is_unharmed();

    eventually(|| subscriber.write(&[0]).err());
    halted.iter().for_each(|stream| eventually(|| stream.was_reset().then_some(())));
    trial.logged("the time limit for finishing a message");
    trial.is_unharmed();
}
