//! Runs the simulator. `DSO_SEEDS=0..1000000` chooses other seeds, and `DSO_SEEDS=7` replays one with a trace.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{panic, thread};

use dso_tests::sim::{self, Tallies};

const USUAL: Range<u64> = 0..300;
const MAX_FAILURES: usize = 5;

#[test]
fn after_any_faults_each_subscriber_holds_the_servers_set() {
    let wanted =
        ["by push", "by llq", "by poll", "stale", "settled", "no Keepalive", "far behind", "for one LLQ", "source"];
    simulate(sim::run, 1, &wanted);
}

#[test]
fn after_any_faults_on_a_link_names_are_unique_and_a_proxy_shows_them() {
    simulate(sim::link::run, 5, &["renamed", "unplugged", "pushed", "answered", "no data"]);
}

#[test]
fn a_seed_replays() {
    (0..30).for_each(|seed| assert_eq!(sim::run(seed, false), sim::run(seed, false)));
    assert_ne!(sim::run(1, false), sim::run(2, false));
    (0..5).for_each(|seed| assert_eq!(sim::link::run(seed, false), sim::link::run(seed, false)));
}

type Run = fn(u64, bool) -> Tallies;

/// Enough seeds must come to each of the things that are `wanted`. A run that is `cost` times as long gets fewer.
fn simulate(run: Run, cost: u64, wanted: &[&str]) {
    let seeds = match std::env::var("DSO_SEEDS").as_deref().map(|text| (text, text.split_once(".."))) {
        Err(_) => USUAL,
        Ok((_, Some((start, end)))) => start.parse().unwrap()..end.parse().unwrap(),
        Ok((seed, None)) => return drop(run(seed.parse().unwrap(), true)),
    };
    let (tallies, failed) = run_all(run, &(seeds.start..seeds.start + (seeds.end - seeds.start).div_ceil(cost)));
    assert_eq!(failed, [], "these seeds failed; replay one with DSO_SEEDS=<seed>");
    tallies.0.iter().for_each(|(what, count)| println!("{count:12} {what}"));
    for what in wanted.iter().filter(|_| seeds.end - seeds.start >= 2000) {
        assert!(tallies.0.keys().any(|seen| seen.contains(what)), "no run came to `{what}`");
    }
}

fn run_all(run: Run, seeds: &Range<u64>) -> (Tallies, Vec<u64>) {
    let next = AtomicU64::new(seeds.start);
    let work = || {
        let (mut tallies, mut failed) = (Tallies::default(), Vec::new());
        while let seed = next.fetch_add(1, Ordering::Relaxed)
            && seeds.contains(&seed)
            && failed.len() < MAX_FAILURES
        {
            match panic::catch_unwind(|| run(seed, false)) {
                Ok(run) => tallies.add(&run),
                Err(_) => {
                    eprintln!("that was seed {seed}");
                    failed.push(seed);
                }
            }
        }
        (tallies, failed)
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..thread::available_parallelism().unwrap().get()).map(|_| scope.spawn(work)).collect();
        let (mut tallies, mut failed) = (Tallies::default(), Vec::new());
        for (theirs, failures) in workers.into_iter().map(|worker| worker.join().unwrap()) {
            tallies.add(&theirs);
            failed.extend(failures);
        }
        (tallies, failed)
    })
}
