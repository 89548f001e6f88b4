//! What it costs a server to hold many subscribers over TLS, and to send each change to all of them.

use std::time::{Duration, Instant};

use dso_tests::usage::Usage;

use crate::audience::Audience;
use crate::brokers;
use crate::meter::micros_each;
use crate::options::Options;
use crate::programs::site_with;
use crate::protocol::Protocol;
use crate::support::ZONE;
use crate::table::{Row, Table, grouped};

const SINGLE: Row = Row::cost("CPU per delivery, one change at a time, µs").against("floor").target(1.15);
const BURST: Row = Row::cost("CPU per delivery, in a burst of 100, µs").against("nats-server").target(0.2);
const MEMORY: Row = Row::cost("Memory per connection, after traffic, KiB").against("mosquitto").target(0.7);
const SET_UP: Row = Row::cost("CPU per connection set up, µs").against("mosquitto").target(0.6);

const BURST_SIZE: usize = 100;
/// NATS times the round trip to each new client once, within this time. That is no part of a delivery.
const FIRST_PING: Duration = Duration::from_millis(2500);

pub(crate) fn measure(options: &Options, subscribers: usize) -> Table {
    let mut table = Table::new(format!("{} subscribers", grouped(subscribers as u64)), &brokers::NAMES);
    let changes = options.deliveries.get().div_ceil(subscribers);
    for name in options.turns(&brokers::NAMES).into_iter().filter(|name| options.includes(name)) {
        let site = site_with(ZONE);
        let (server, venue) = brokers::start(options, &site, name);
        let mut audience = Audience::new(&site, venue);
        let empty = Usage::of(server.id());

        let set_up = micros_each(&server, || audience.join(subscribers));
        if venue.protocol == Protocol::Nats {
            audience.rest_until(Instant::now() + FIRST_PING);
        }
        table.add(SINGLE, name, micros_each(&server, || audience.deliver(changes, 1)));
        table.add(BURST, name, micros_each(&server, || audience.deliver(changes.div_ceil(BURST_SIZE), BURST_SIZE)));
        table.add(MEMORY, name, (Usage::of(server.id()) - empty).memory as f64 / 1024.0 / subscribers as f64);
        table.add(SET_UP, name, set_up);
    }
    table
}
