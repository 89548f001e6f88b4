//! The core's hot paths, one at a time.

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use dso_core::wire::{Header, Message, Opcode};
use dso_core::{Rcode, Time};
use dso_tests::crowd::Crowd;
use dso_tests::wire::{framed, question, rr, subscribe, unsubscribe};

criterion_main!(benches);
criterion_group!(benches, deliveries, subscriptions, messages);

const SUBSCRIBERS: u32 = 1000;

/// From the source's change to the bytes that the host takes, for each change and subscriber.
fn deliveries(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("deliver");
    let cases: [(_, &[_], _, _); 4] = [
        ("one change", &["www"], 1, 0),
        ("one change, beside 100,000 other subscriptions", &["www"], 1, 100_000),
        ("one change to three questions", &["www", "mail", "ns"], 1, 0),
        ("a burst of 100", &["www"], 100, 0),
    ];
    for (name, owners, count, others) in cases {
        let mut crowd = Crowd::new(SUBSCRIBERS, owners);
        (0..others).for_each(|number| crowd.join(&[&format!("other{number}")]));
        group.throughput(Throughput::Elements(count * u64::from(SUBSCRIBERS)));
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|rounds| (0..rounds).map(|_| deliver(&mut crowd, owners, count)).sum());
        });
    }
}

fn deliver(crowd: &mut Crowd, owners: &[&str], count: u64) -> Duration {
    let changes: Vec<_> = (0..count).map(|_| crowd.change(owners)).collect();
    let began = Instant::now();
    assert_eq!(crowd.deliver(&changes).0, SUBSCRIBERS as usize);
    began.elapsed()
}

fn subscriptions(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("subscribe and unsubscribe");
    for (name, asked) in [("as the first", "mail A"), ("beside others", "www A")] {
        let mut crowd = Crowd::new(SUBSCRIBERS, &["www"]);
        let connection = crowd.rig.connect();
        let requests = [subscribe(1, asked), unsubscribe(1)].map(|request| framed(&request));
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                for request in &requests {
                    crowd.rig.server.handle_input(Time::ZERO, connection, request);
                    crowd.rig.serve();
                }
                assert_eq!(crowd.drain().0, 1);
            });
        });
    }
}

fn messages(criterion: &mut Criterion) {
    let mut query = Message::new(Header::new(1, Opcode::QUERY));
    query.questions.push(question("_ipp._tcp PTR"));
    let mut response = query.response(Rcode::NOERROR);
    response.answers.extend((0..10).map(|number| rr(&format!("_ipp._tcp PTR p{number}._ipp._tcp.example.com"))));
    let wire = response.encode().unwrap();
    let mut group = criterion.benchmark_group("a response of ten records");
    group.bench_function("encode", |bencher| bencher.iter(|| black_box(&response).encode().unwrap()));
    group.bench_function("decode", |bencher| bencher.iter(|| Message::decode(black_box(&wire)).unwrap()));
}
