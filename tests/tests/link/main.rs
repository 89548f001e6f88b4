//! Multicast DNS and the Discovery Proxy, on a simulated link and clock.

mod cache;
mod client;
mod import;
mod pairing;
mod private;
mod proxy;
mod querier;
mod responder;
mod unusable;

use dso_core::Time;
use dso_tests::lan::packets::line;
use dso_tests::lan::{Lan, Sent};
use dso_tests::wire::question;

const PRINTER: [&str; 4] = [
    "_ipp._tcp.local. 4500 PTR P._ipp._tcp.local.",
    "!P._ipp._tcp.local. 120 SRV 0 0 631 prnt.local.",
    "!P._ipp._tcp.local. 4500 TXT rp=q1",
    "!prnt.local. 120 A 192.0.2.7",
];

/// A link whose one node watches these questions.
fn watching(questions: &[&str]) -> Lan {
    let mut lan = Lan::with(1);
    questions.iter().for_each(|text| lan.on(0, |mdns, now| mdns.watch(now, &question(text))));
    lan
}

/// What has changed in the first node's cache.
fn changes(lan: &mut Lan) -> Vec<String> {
    let change = lan.nodes[0].mdns.poll_change().unwrap_or_default();
    let added = change.added.iter().map(|record| format!("+{}", line(record)));
    added.chain(change.removed.iter().map(|record| format!("-{}", line(record)))).collect()
}

/// When each was sent, in milliseconds after `start`.
fn times(sent: &[Sent], start: Time) -> Vec<u128> {
    sent.iter().map(|sent| (sent.time - start).as_millis()).collect()
}
