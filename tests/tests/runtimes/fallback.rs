//! LLQ, polling, and the discovery that chooses between them and Push.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use dso_driver::prelude::source::{Feed, Request, Source};
use dso_driver::prelude::{
    Cause, Change, ClientConfig, Identity, Question, Records, Status, Transport, Trust, Type, Update, Via, Watch,
    source,
};
use dso_driver::runtime::Runtime;
use dso_driver::{Client, Server};
use dso_tests::wire::{name, question, rr};

use crate::support::{ONE, TWO, builder, cause, issue, lines, next_set, records, until};

suite! {
    an_llq_brings_changes_and_is_cancelled_when_dropped,
    polling_asks_again_over_tcp_after_truncation,
    discovery_takes_the_best_that_the_zone_offers,
    a_network_change_reports_only_what_truly_changed,
    a_pin_keeps_the_client_from_cleartext,
}

async fn an_llq_brings_changes_and_is_cancelled_when_dropped<C: Runtime, S: Runtime>() {
    let records = records(&[ONE]);
    let server = builder::<S>(records.clone()).start().unwrap();
    let client = only::<C>(Via::Llq, server.addresses()[0]);
    let mut watch = client.watch(name("www"), Type::A);
    let first = watch.next().await.unwrap();
    assert_eq!((route(&first), lines(first.records())), ((Via::Llq, server.addresses()[0]), vec![ONE.into()]));
    assert_eq!((server.llqs(), server.connections()), (1, 0));

    records.replace(&name("www"), Type::A, [rr(TWO)]).unwrap();
    let update = watch.next().await.unwrap();
    assert_eq!((lines(update.added()), lines(update.removed())), (vec![TWO.into()], vec![ONE.into()]));
    drop(watch);
    until::<C>(|| server.llqs() == 0).await;
}

async fn polling_asks_again_over_tcp_after_truncation<C: Runtime, S: Runtime>() {
    let (source, address) = (Logged::new(&[]), |host: u8| rr(&format!("www 1 A 192.0.2.{host}")));
    source.records.apply(Change::new().adding((0..200).map(address))).unwrap();
    let server = builder::<S>(source.clone()).start().unwrap();
    let mut watch = only::<C>(Via::Poll, server.addresses()[0]).watch(name("www"), Type::A);
    let first = watch.next().await.unwrap();
    assert_eq!((route(&first), first.records().len()), ((Via::Poll, server.addresses()[0]), 200));
    assert_eq!(source.queries_for("www A"), [Transport::Udp, Transport::Tcp]);

    source.records.remove(&address(7));
    let update = watch.next().await.unwrap();
    assert_eq!((update.added(), update.removed()), (&[][..], &[address(7)][..]));
}

async fn discovery_takes_the_best_that_the_zone_offers<C: Runtime, S: Runtime>() {
    let (authorities, [identity]) = issue(["ns.example.com"]);
    let server = builder::<S>(records(&[ONE])).identity(identity).start().unwrap();
    for offered in [&[Via::Push, Via::Llq][..], &[Via::Llq], &[]] {
        let (resolver, _) = resolver(&server, offered);
        let expected = match offered.first() {
            Some(Via::Push) => (Via::Push, server.tls_addresses()[0]),
            Some(_) => (Via::Llq, server.addresses()[0]),
            None => (Via::Poll, resolver.addresses()[0]),
        };
        let client = discovering::<C, S>(&resolver, Trust::authorities(authorities.clone()));
        let first = client.watch(name("www"), Type::A).next().await.unwrap();
        assert_eq!((route(&first), lines(first.records())), (expected, vec![ONE.into()]));
    }
}

async fn a_network_change_reports_only_what_truly_changed<C: Runtime, S: Runtime>() {
    for via in [Via::Push, Via::Llq] {
        let records = records(&[ONE]);
        let server = builder::<S>(records.clone()).start().unwrap();
        let (resolver, log) = resolver(&server, &[via]);
        let client = discovering::<C, S>(&resolver, Trust::insecure());
        let mut watch = client.watch(name("www"), Type::A);
        assert_eq!(next_set(&mut watch).await, [ONE]);

        client.network_changed();
        until::<C>(|| log.queries_for("www SOA").len() == 2).await;
        records.add(rr(TWO)).unwrap();
        let update = next_change(&mut watch).await;
        assert_eq!((route(&update).0, lines(update.added()), update.removed()), (via, vec![TWO.into()], &[][..]));
    }
}

async fn a_pin_keeps_the_client_from_cleartext<C: Runtime, S: Runtime>() {
    let source = Logged::new(&[ONE]);
    let server = builder::<S>(source.clone()).start().unwrap();
    let stranger = Identity::self_signed(["localhost"]).unwrap();
    for (offered, pin) in [(&[Via::Llq][..], server.pin()), (&[Via::Push, Via::Llq], stranger.pin())] {
        let (resolver, log) = resolver(&server, offered);
        let mut watch = discovering::<C, S>(&resolver, Trust::pins([pin])).watch(name("www"), Type::A);
        match cause(watch.next().await) {
            Cause::Certificate(_) => assert!(offered.contains(&Via::Push)),
            other => assert_eq!((other, offered), (Cause::NoServer, &[Via::Llq][..])),
        }
        assert_eq!((server.llqs(), source.queries_for("www A"), log.queries_for("www A")), (0, vec![], vec![]));
        assert_eq!(log.queries_for("_dns-llq._udp SRV"), []);
    }
}

fn only<C: Runtime>(via: Via, server: SocketAddr) -> Client<C> {
    let mut config = ClientConfig::for_server(server);
    config.transports = vec![via];
    Client::new(config, Trust::insecure()).unwrap()
}

fn discovering<C: Runtime, S>(resolver: &Server<S>, trust: Trust) -> Client<C> {
    Client::new(ClientConfig::with_resolvers([resolver.addresses()[0]]), trust).unwrap()
}

/// Plays a resolver, by whose answers the zone has `server` for these transports.
fn resolver<S: Runtime>(server: &Server<S>, offered: &[Via]) -> (Server<S>, Arc<Logged>) {
    let source = Logged::new(&["@ SOA ns.example.com. h.example.com. 1 2 3 4 60", "ns A 127.0.0.1", ONE]);
    for via in offered {
        let (service, address) = match via {
            Via::Push => ("_dns-push-tls._tcp", server.tls_addresses()[0]),
            _ => ("_dns-llq._udp", server.addresses()[0]),
        };
        source.records.add(rr(&format!("{service} SRV 0 0 {} ns.example.com.", address.port()))).unwrap();
    }
    (builder(source.clone()).start().unwrap(), source)
}

fn route(update: &Update) -> (Via, SocketAddr) {
    match *update.status() {
        Status::Live { via, server, .. } => (via, server),
        ref other => panic!("not live: {other:?}"),
    }
}

/// Passes over the updates that change nothing but the status.
async fn next_change(watch: &mut Watch) -> Update {
    loop {
        let update = watch.next().await.unwrap();
        if !update.added().is_empty() || !update.removed().is_empty() {
            return update;
        }
    }
}

/// Records that remember the ordinary queries for them.
struct Logged {
    records: Records,
    queries: Mutex<Vec<(Question, Transport)>>,
}

impl Logged {
    fn new(lines: &[&str]) -> Arc<Self> {
        Arc::new(Self { records: records(lines), queries: Mutex::default() })
    }

    fn queries_for(&self, text: &str) -> Vec<Transport> {
        let queries = self.queries.lock().unwrap();
        queries.iter().filter(|(asked, _)| *asked == question(text)).map(|&(_, transport)| transport).collect()
    }
}

impl Source for Logged {
    fn feed(&self) -> &Feed {
        self.records.feed()
    }

    fn watch(&self, watch: source::Watch) {
        self.records.watch(watch);
    }

    fn request(&self, request: Request) {
        self.queries.lock().unwrap().extend(request.question().map(|asked| (asked, request.caller().transport())));
        self.records.request(request);
    }
}
