//! Two sides of a pairing, with an attacker's bytes, the users, the clock and the connection's end in any order.

#![no_main]

use std::time::Duration;

use arbitrary::Unstructured;
use dso_core::Time;
use dso_fuzz::check::printable;
use dso_link::pairing::{Exchange, Hash, Secret};

const NAMES: [&str; 2] = ["the client", "the server"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    _ = run(&mut Unstructured::new(input));
});

fn run(script: &mut Unstructured<'_>) -> arbitrary::Result<()> {
    let (mut now, hash) = (Time::ZERO, *script.choose(&[Hash::Sha256, Hash::Sha384])?);
    // Someone in the middle has another secret with each side.
    let secrets = [1, script.int_in_range(1..=2)?].map(|byte| Secret::new(&[byte; 32]));
    let mut sides = [
        Exchange::client(now, secrets[0].clone(), hash, [1; 32]),
        Exchange::server(now, secrets[1].clone(), hash, [2; 32]),
    ];
    let (mut in_flight, mut has_agreed, mut is_tampered) = ([Vec::new(), Vec::new()], [false; 2], false);
    while !script.is_empty() {
        let (at, step) = (script.int_in_range(0..=1)?, script.int_in_range(0..=7)?);
        let side = &mut sides[at];
        let (outcome, code) = (side.outcome(), side.code());
        match step {
            0 => {
                is_tampered = true;
                side.handle_input(now, script.arbitrary()?);
            }
            1 => has_agreed[at] |= side.agree(NAMES[at]).is_ok(),
            2 => side.handle_closed(),
            3 => {
                now += Duration::from_millis(script.arbitrary::<u16>()?.into());
                side.handle_timeout(now);
                assert!(side.deadline().is_none_or(|deadline| deadline > now));
            }
            _ => {
                let count = in_flight[at].len().min(script.arbitrary::<u8>()?.into());
                side.handle_input(now, &Vec::from_iter(in_flight[at].drain(..count)));
            }
        }
        let sent = side.poll_transmit().unwrap_or_default();
        let tells_name = sent.windows(NAMES[at].len()).any(|part| part == NAMES[at].as_bytes());
        assert!(!tells_name || has_agreed[at], "a name was told without the user's consent");
        in_flight[1 - at].extend(sent);
        assert!((outcome.is_none() || side.outcome() == outcome) && (code.is_none() || side.code() == code));
        match side.outcome() {
            Some(Ok(pairing)) => {
                assert!(has_agreed[at] && pairing.secret == secrets[at]);
                assert!(is_tampered || has_agreed[1 - at] && pairing.name == NAMES[1 - at] && secrets[0] == secrets[1]);
            }
            Some(Err(error)) => printable(&error.to_string()),
            None => assert!(side.deadline().is_some()),
        }
        if let [Some(one), Some(other)] = sides.each_ref().map(Exchange::code) {
            assert!(one == other || is_tampered);
        }
    }
    Ok(())
}
