//! `dso watch`, at a server that pushes without end.

use std::net::TcpListener;

use dso_tests::wire::{
    Dso, KEEPALIVE, PUSH, REMOVE, REMOVE_ALL, SUBSCRIBE, UNSUBSCRIBE, dso, empty, name, push, record_bytes, response,
    timers,
};
use dso_tokio::{Rcode, Type};
use nix::sys::signal::Signal;

use crate::peer::{Stream, source};
use crate::support::{Process, Site};
use crate::{CAPS, blob, eventually, stayed_small};

const TOO_LARGE: &str = "the client's limit on records";

/// A watch, and the server's end of its session.
struct Mock {
    watch: Process,
    stream: Stream,
    subscription: u16,
    _site: Site,
}

impl Mock {
    /// Runs up to the SUBSCRIBE, which is left unanswered. In `words`, the file `stuck` is a pipe that no one reads.
    fn start(owner: &str, words: &str) -> Self {
        let (site, listener) = (Site::new(), TcpListener::bind(source(1)).unwrap());
        site.run("mkfifo stuck");
        let server = listener.local_addr().unwrap();
        let watch = site.start(&format!("{CAPS} dso watch {} @{server} --ca ca.pem --json {words}", name(owner)));
        let stream = eventually(|| Stream::accept(&site, &listener));
        let mut mock = Self { watch, stream, subscription: 0, _site: site };
        let request = mock.next().unwrap();
        assert_eq!(request.types()[0], SUBSCRIBE);
        Self { subscription: request.id, ..mock }
    }

    fn accepted(mut self) -> Self {
        self.stream.send([response(self.subscription, Rcode::NOERROR, &[])]).unwrap();
        self
    }

    /// The next message that is not a Keepalive, unless the client has left.
    fn next(&mut self) -> Option<Dso> {
        loop {
            let message = Dso::read(&self.stream.receive().ok()?);
            if message.types().first() != Some(&KEEPALIVE) {
                return Some(message);
            }
            self.stream.send([response(message.id, Rcode::NOERROR, &[timers(600_000, 600_000)])]).ok()?;
        }
    }

    /// Sends messages until the client unsubscribes or leaves, and says how many it took before that.
    fn flood(&mut self, messages: impl IntoIterator<Item = Vec<u8>>) -> usize {
        let taken = |message: &Vec<u8>| {
            // The refusal of an unknown request shows that the client has dealt with what came before.
            let reply =
                self.stream.send([message.clone(), dso(1, &[(0xF800, Vec::new())])]).ok().and_then(|()| self.next());
            reply.is_some_and(|reply| reply.types().first() != Some(&UNSUBSCRIBE))
        };
        messages.into_iter().take_while(taken).count()
    }
}

/// Messages that each add `count` new records of `size` bytes.
fn additions(count: u32, size: usize) -> impl Iterator<Item = Vec<u8>> {
    (0..).map(move |round| push(&(0..count).map(|it| blob("www", round * count + it, size)).collect::<Vec<_>>()))
}

/// An owner whose name is as long as names get.
fn longest() -> String {
    [63, 63, 63, 49].map(|length| "x".repeat(length)).join(".")
}

/// Messages that each add 800 PX records, whose three names are pointers: 18 bytes that stand for 777.
fn expanding() -> impl Iterator<Item = Vec<u8>> {
    (0..u32::MAX).map(|round| {
        let mut records = record_bytes(&blob(&longest(), 0, 4));
        for number in (0..800).map(|it| (round * 800 + it) as u16) {
            records.extend([0xC010, 26, 1, 0, 300, 6, number, 0xC010, 0xC010].map(u16::to_be_bytes).concat());
        }
        dso(0, &[(PUSH, records)])
    })
}

#[test]
fn too_many_records_or_bytes_make_the_watch_stale() {
    for (limit, count, size, fitting) in [("records=2000", 100, 4, 20), ("bytes=1MiB", 1, 16_000, 65)] {
        let mut mock = Mock::start("www", &format!("TYPE65280 --limit {limit}")).accepted();
        let taken = mock.flood(additions(count, size).take(200));
        // The UNSUBSCRIBE may follow the refusal.
        assert!((fitting..=fitting + 1).contains(&taken), "{limit}: {taken}");
        assert!(mock.watch.line_with("stale").contains(TOO_LARGE));
        stayed_small(&mock.watch);
    }
}

#[test]
fn compressed_names_count_at_their_full_length() {
    let mut mock = Mock::start(&longest(), "PX --limit bytes=1MiB").accepted();
    assert!(mock.flood(expanding().take(20)) <= 2);
    assert!(mock.watch.line_with("stale").contains(TOO_LARGE));
    stayed_small(&mock.watch);
}

#[test]
fn so_they_do_in_what_is_pushed_before_the_response() {
    let mut mock = Mock::start(&longest(), "PX");
    assert!(mock.flood(expanding().take(1000)) < 1000);
    mock.watch.line_with("stale");
    stayed_small(&mock.watch);
}

#[test]
fn churn_does_not_pile_up_behind_a_reader_who_is_stuck() {
    let mut mock = Mock::start("www", "TYPE65280 1<>stuck").accepted();
    let record = |number| blob("www", number, 8000);
    // 96 MB in all.
    let churn = (1..=6000).map(|number| push(&[record(number), record(number - 1).with_ttl(REMOVE)]));
    assert_eq!(mock.flood(churn), 6000);
    stayed_small(&mock.watch);
    mock.watch.signal(Signal::SIGTERM);
    drop(mock.stream);
    assert_eq!(mock.watch.finish().0, Some(0));
}

#[test]
fn collective_removes_that_match_nothing_do_not_each_cost_the_whole_set() {
    let mut mock = Mock::start("www", "TYPE65280 1<>stuck").accepted();
    assert_eq!(mock.flood(additions(500, 4).take(40)), 40);
    let other_class = empty("www", Type::ANY, REMOVE_ALL).with_class(dso_tokio::Class(3));
    let removes = [empty("www", Type::A, REMOVE_ALL), other_class].map(|remove| push(&vec![remove; 500]));
    assert_eq!(mock.flood(removes.into_iter().cycle().take(100)), 100);
    stayed_small(&mock.watch);
}
