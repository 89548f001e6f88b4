//! A relay between real servers and clients. It runs on the client's runtime.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, OnceLock};

use dso_driver::prelude::source::{Feed, Request, Source, Watch};
use dso_driver::prelude::{
    Cause, Change, ClientConfig, Name, Rcode, Record, Records, Refusal, Transport, Trust, Type, Via, View,
};
use dso_driver::runtime::Runtime;
use dso_driver::{Client, Relay, Server};
use dso_tests::wire::{name, rr};
use futures_lite::future;

use crate::support::{ONE, TWO, ask, builder, cause, client, lines, manual, next_set, records, until};

suite! {
    subscribers_on_every_thread_cost_one_subscription_and_see_each_change_whole,
    an_alias_comes_alone_and_each_question_keeps_its_own_set,
    a_lost_upstream_is_servfail_and_never_an_empty_set,
    refusals_queries_and_reconfirms_pass_through,
    a_ring_fails_and_then_holds_nothing,
}

fn relay<C: Runtime>(upstream: SocketAddr) -> Relay<C> {
    Relay::new([Name::root()], ClientConfig::for_server(upstream), Trust::insecure()).unwrap()
}

fn behind<C: Runtime, S: Runtime>(upstream: &Server<S>) -> Server<S> {
    builder(relay::<C>(upstream.tls_addresses()[0])).start().unwrap()
}

async fn subscribers_on_every_thread_cost_one_subscription_and_see_each_change_whole<C: Runtime, S: Runtime>() {
    let records = records(&[ONE]);
    let upstream = builder::<S>(records.clone()).start().unwrap();
    let server = behind::<C, S>(&upstream);
    let mut by_llq = ClientConfig::for_server(server.addresses()[0]);
    by_llq.transports = vec![Via::Llq];
    let clients = (0..6).map(|_| client::<C, S>(&server)).chain([Client::new(by_llq, Trust::insecure()).unwrap()]);
    let mut watches: Vec<_> = clients.map(|client| client.watch(name("www"), Type::A)).collect();
    for expected in [ONE, TWO] {
        records.replace(&name("www"), Type::A, [rr(expected)]).unwrap();
        for watch in &mut watches {
            assert_eq!(next_set(watch).await, [expected]);
        }
    }
    assert_eq!((upstream.connections(), upstream.subscriptions()), (1, 1));
    assert_eq!((server.subscriptions(), server.llqs(), server.changes()), (6, 1, 1));
}

async fn an_alias_comes_alone_and_each_question_keeps_its_own_set<C: Runtime, S: Runtime>() {
    let records = records(&["alias CNAME www.example.com.", "www A 192.0.2.1"]);
    let upstream = builder::<S>(records.clone()).start().unwrap();
    let config = ClientConfig::for_server(upstream.tls_addresses()[0]);
    let only_alias = Relay::<C>::new([name("alias")], config, Trust::insecure()).unwrap();
    let server = builder::<S>(only_alias).start().unwrap();
    let client = client::<C, S>(&server);
    let [mut one, mut all] = [Type::A, Type::ANY].map(|rtype| client.watch(name("alias"), rtype));
    assert_eq!(next_set(&mut all).await, ["alias CNAME www.example.com."]);
    assert_eq!(cause(one.next().await), Cause::Refused(Rcode::NOTAUTH));
    assert_eq!(upstream.subscriptions(), 2);

    let address = "alias A 192.0.2.7";
    records.replace(&name("alias"), Type::ANY, [rr(address), rr("alias TXT x")]).unwrap();
    assert_eq!(next_set(&mut one).await, [address]);
    assert_eq!(next_set(&mut all).await, [address, "alias TXT \"x\""]);
    assert_eq!(server.changes(), 1);
}

async fn a_lost_upstream_is_servfail_and_never_an_empty_set<C: Runtime, S: Runtime>() {
    let upstream = builder::<S>(records(&[ONE])).start().unwrap();
    let server = behind::<C, S>(&upstream);
    let mut watch = client::<C, S>(&server).watch(name("www"), Type::A);
    assert_eq!(next_set(&mut watch).await, [ONE]);
    upstream.shut_down().await;
    let update = watch.next().await.unwrap();
    assert_eq!((lines(update.records()), cause(Some(update))), (vec![ONE.into()], Cause::Refused(Rcode::SERVFAIL)));
    assert_eq!(
        cause(client::<C, S>(&server).watch(name("new"), Type::A).next().await),
        Cause::Refused(Rcode::SERVFAIL)
    );
    assert_eq!(ask::<C, S>(&server, "www A").await.header.rcode, Rcode::SERVFAIL);
}

async fn refusals_queries_and_reconfirms_pass_through<C: Runtime, S: Runtime>() {
    let source = Arc::new(Doubted { records: records(&[ONE]), doubts: Mutex::default() });
    source.records.apply(Change::new().adding([rr("@ SOA ns.example.com. h.example.com. 1 2 3 4 60")])).unwrap();
    let upstream = builder::<S>(source.clone()).start().unwrap();
    let forbidding = builder::<S>(manual(|watch| watch.refuse(Refusal::Forbidden))).start().unwrap();
    let servers = [&upstream, &forbidding].map(behind::<C, S>);
    for (server, rcode) in servers.iter().zip([Rcode::NOTAUTH, Rcode::REFUSED]) {
        assert_eq!(cause(client::<C, S>(server).watch(name("x.test."), Type::A).next().await), Cause::Refused(rcode));
    }

    let server = &servers[0];
    assert_eq!(lines(&ask::<C, S>(server, "www A").await.answers), [ONE]);
    assert_eq!(ask::<C, S>(server, "www TXT").await.authorities[0].rtype(), Type::SOA);
    assert_eq!(ask::<C, S>(server, "x.test. A").await.header.rcode, Rcode::REFUSED);

    let client = client::<C, S>(server);
    let mut watch = client.watch(name("www"), Type::A);
    assert_eq!(next_set(&mut watch).await, [ONE]);
    client.reconfirm(&rr(ONE));
    until::<C>(|| *source.doubts.lock().unwrap() == [rr(ONE)]).await;
}

async fn a_ring_fails_and_then_holds_nothing<C: Runtime, S: Runtime>() {
    let ring = async |size| {
        let links: Vec<_> = (0..size).map(|_| Arc::new(Late::<C>(OnceLock::new(), Feed::new()))).collect();
        let servers: Vec<_> = links.iter().map(|link| builder::<S>(link.clone()).start().unwrap()).collect();
        for (link, next) in links.iter().zip(servers.iter().cycle().skip(1)) {
            link.0.set(relay(next.tls_addresses()[0])).unwrap();
        }
        let mut watch = client::<C, S>(&servers[0]).watch(name("www"), Type::A);
        let (update, response) = future::zip(watch.next(), ask::<C, S>(&servers[0], "www A")).await;
        assert!(!update.as_ref().unwrap().is_settled());
        assert_eq!((cause(update), response.header.rcode), (Cause::Refused(Rcode::SERVFAIL), Rcode::SERVFAIL));
        drop(watch);
        until::<C>(|| servers.iter().all(|server| server.subscriptions() == 0)).await;
        for (link, server) in links.iter().zip(&servers) {
            assert!(server.requests(Transport::Tls) <= 2 && server.connections() <= 4);
            assert!(link.0.get().unwrap().questions() <= 1);
        }
    };
    future::zip(ring(1), ring(3)).await;
}

/// Records that remember each RECONFIRM.
struct Doubted {
    records: Records,
    doubts: Mutex<Vec<Record>>,
}

impl Source for Doubted {
    fn feed(&self) -> &Feed {
        self.records.feed()
    }

    fn watch(&self, watch: Watch) {
        self.records.watch(watch);
    }

    fn request(&self, request: Request) {
        self.records.request(request);
    }

    fn reconfirm(&self, record: &Record, _: View) {
        self.doubts.lock().unwrap().push(record.clone());
    }
}

/// A relay that is made once its upstream has a port. It can refuse and answer, but its changes go nowhere.
struct Late<C>(OnceLock<Relay<C>>, Feed);

impl<C: Runtime> Source for Late<C> {
    fn feed(&self) -> &Feed {
        &self.1
    }

    fn watch(&self, watch: Watch) {
        self.0.wait().watch(watch);
    }

    fn unwatch(&self, watch: &Watch) {
        self.0.wait().unwatch(watch);
    }

    fn request(&self, request: Request) {
        self.0.wait().request(request);
    }
}
