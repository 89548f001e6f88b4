//! Messages to the server whose names take far more room, or work, than their bytes.

use dso_tests::wire::{framed, name};
use dso_tokio::{Name, Rcode, Record};

use crate::Trial;
use crate::peer::{Datagrams, Stream, changes, query, rcode};

/// A query whose first name has `labels` labels. Each of the `chained` next is a pointer to the one before, and the
/// rest of its 10,000 are pointers to the last of those.
fn questions(labels: usize, chained: usize) -> Vec<u8> {
    let mut wire = [1_u16, 0, 10_000, 0, 0, 0].map(u16::to_be_bytes).concat();
    let mut target = wire.len() as u16;
    wire.extend([&b"\x01a".repeat(labels)[..], &[0, 0, 1, 0, 1]].concat());
    for number in 1..10_000 {
        let start = wire.len() as u16;
        wire.extend([0xC000 | target, 1, 1].map(u16::to_be_bytes).concat());
        target = if number <= chained { start } else { target };
    }
    wire
}

#[test]
fn queries_full_of_pointers_get_a_bare_formerr() {
    let trial = Trial::new("");
    let (mut stream, datagrams) = (Stream::plain(trial.server.dns, 2).unwrap(), Datagrams::new(&trial.server, 2));
    let looped = [&questions(0, 0)[..12], &[0xC0, 12, 0, 1, 0, 1]].concat();
    // The longest name by the longest chain; a name that is too long; a chain that is; a loop.
    for request in [questions(127, 126), questions(128, 0), questions(1, 2500), looped] {
        for response in [stream.exchange(&request).unwrap(), datagrams.exchange(&request)] {
            assert_eq!((rcode(&response), response.len()), (Rcode::FORMERR, 12));
        }
    }
    stream.write(&framed(&query("www A"))).unwrap();
    assert_eq!(rcode(&stream.receive().unwrap()), Rcode::NOERROR);
    trial.is_unharmed();
}

/// 2,000 addresses at names of over a hundred labels: 42 kB as a message, and 500 kB once expanded.
fn deep_records() -> impl Iterator<Item = Record> {
    let parent: Name = name(&["a"; 115].join("."));
    (0..2000).map(move |number| Record::address(parent.child(number.to_string()).unwrap(), 300, [192, 0, 2, 1]))
}

#[test]
fn an_update_of_deep_names_costs_no_more_than_their_length() {
    let trial = Trial::new("");
    let update = changes().adding(deep_records());
    assert_eq!(Datagrams::new(&trial.server, 2).update(update.clone()), Rcode::REFUSED);
    assert_eq!(trial.updater.update(update), Rcode::NOERROR);
    trial.is_unharmed();
}

#[test]
fn an_update_counts_against_the_zone_with_its_names_expanded() {
    let trial = Trial::new("--limit zone-bytes=100KiB");
    assert_eq!(trial.updater.update(changes().adding(deep_records().take(500))), Rcode::REFUSED);
    trial.logged("would grow past its limit");
    trial.is_unharmed();
}
