//! A million sessions in the core, with no sockets: their memory, and the time to queue one change for each.

use std::time::{Duration, Instant};

use dso_tests::crowd::Crowd;
use dso_tests::usage::Usage;

const SESSIONS: u32 = 1_000_000;
const ROUNDS: usize = 11;

fn main() {
    let before = Usage::of(std::process::id());
    let mut crowd = Crowd::new(SESSIONS, &["www"]);
    let rounds: Vec<_> = (0..ROUNDS).map(|_| round(&mut crowd)).collect();
    let memory = (Usage::of(std::process::id()) - before).memory / u64::from(SESSIONS);
    let [queue, take] = [0, 1].map(|step| {
        let mut times: Vec<_> = rounds.iter().map(|round| round[step]).collect();
        times.sort_unstable();
        times[ROUNDS / 2].as_nanos() / u128::from(SESSIONS)
    });
    println!("| Each of a million sessions | Measured | Target |\n|---|---|---|");
    println!("| Memory, bytes | {memory} | 600 |");
    println!("| Queueing one change, ns | {queue} | 100 |");
    println!("| Handing it to the host, ns | {take} | |");
}

/// A change is queued by the time that the first connection is named.
fn round(crowd: &mut Crowd) -> [Duration; 2] {
    let (change, began) = (crowd.change(&["www"]), Instant::now());
    crowd.rig.server.apply(crowd.rig.now, &change);
    let first = crowd.rig.server.poll_ready().unwrap();
    let queued = began.elapsed();
    let size = crowd.rig.server.poll_transmit(first).unwrap().len();
    let others = SESSIONS as usize - 1;
    assert_eq!(crowd.drain(), (others, others * size));
    [queued, began.elapsed() - queued]
}
