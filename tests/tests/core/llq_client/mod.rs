//! The client's side of RFC 8764, against a real server and against one that the test plays.

mod events;
mod handshake;

use std::net::{IpAddr, SocketAddr};

use dso_core::client::{Cause, Config, Endpoint, Via};
use dso_core::{Change, Class, Question, Rcode, Record};
use dso_tests::llq::*;
use dso_tests::wire::{REMOVE, name, question, rr};
use dso_tests::world::{Node, RESOLVER, World, host};
use dso_tests::{HOUR, MINUTE, MS, SECOND};

const SERVER: IpAddr = host(100);
const ID: u64 = 0x0123_4567_89AB_CDEF;
const NOTHING: [&str; 0] = [];

fn one() -> Record {
    rr("www A 192.0.2.1")
}

fn two() -> Record {
    rr("www A 192.0.2.2")
}

fn config() -> Config {
    let mut config = Config::for_server(SocketAddr::new(SERVER, 5352));
    config.transports = vec![Via::Llq];
    config
}

fn real(records: &[&str]) -> World {
    let mut world = World::new(config());
    world.add_server(SERVER, records);
    world
}

fn scripted() -> World {
    let mut world = World::new(config());
    world.nodes.insert(SERVER, Node::Scripted);
    world.follow("www A");
    world
}

fn sent(world: &mut World) -> Vec<Llq> {
    world.take(SERVER).iter().map(|wire| Llq::read(wire)).collect()
}

/// Replies to the one message that waits, and returns that.
fn reply(world: &mut World, option: LlqOption, answers: &[Record]) -> Llq {
    let [request] = sent(world).try_into().unwrap();
    world.say(SERVER, &request.reply(&[option], answers).wire());
    request
}

/// With a lease of 100 s.
fn established() -> World {
    let mut world = scripted();
    reply(&mut world, option(SETUP, ID, 100), &[]);
    reply(&mut world, option(SETUP, ID, 100), &[one().with_ttl(1)]);
    assert_eq!(world.changes(), ["+www A 192.0.2.1"]);
    world
}

fn event(id: u16, changes: &[Record]) -> Llq {
    Llq::request(id, &[("www A", option(EVENT, ID, 0))]).reply(&[option(EVENT, ID, 0)], changes)
}
