//! Watches at one Push server, and the life of their handles.

use std::net::SocketAddr;

use dso_core::session::CloseReason;
use dso_driver::Server;
use dso_driver::prelude::{
    Cause, Change, ClientConfig, Delivery, Identity, Rcode, Record, Records, Trust, Type, Watch,
};
use dso_driver::runtime::Runtime;
use dso_tests::wire::{name, question, rr};
use futures_lite::future;

use crate::support::{ANY_PORT, ONE, TWO, builder, cause, client, lines, next_set, records, until};

suite! {
    published_records_reach_a_watch,
    dropping_a_watch_unsubscribes_and_dropping_the_client_closes,
    a_cancelled_read_loses_nothing_and_close_ends_the_stream,
    a_restart_is_stale_and_then_only_the_difference,
    a_set_larger_than_the_socket_buffers_arrives_whole,
}

async fn published_records_reach_a_watch<C: Runtime, S: Runtime>() {
    let records = records(&[ONE]);
    let server = builder::<S>(records.clone()).start().unwrap();
    let client = client::<C, S>(&server);
    let mut watch = client.watch(name("www"), Type::A);
    assert_eq!(next_set(&mut watch).await, [ONE]);
    records.replace(&name("www"), Type::A, [rr(TWO)]).unwrap();
    let update = futures_lite::StreamExt::next(&mut watch).await.unwrap();
    assert_eq!((lines(update.added()), lines(update.removed())), (vec![TWO.into()], vec![ONE.into()]));
    records.remove(&rr(TWO));
    assert!(next_set(&mut watch).await.is_empty());

    assert!(records.add(rr("www.example.org. A 192.0.2.1")).is_err());
    assert_eq!(cause(client.watch(name("example.org."), Type::A).next().await), Cause::Refused(Rcode::NOTAUTH));
}

async fn dropping_a_watch_unsubscribes_and_dropping_the_client_closes<C: Runtime, S: Runtime>() {
    let server = builder::<S>(records(&[ONE, "www TXT x"])).start().unwrap();
    let client = client::<C, S>(&server);
    let [mut address, mut text] = [Type::A, Type::TXT].map(|rtype| client.clone().watch(name("www"), rtype));
    future::zip(address.next(), text.next()).await;
    assert_eq!((server.connections(), server.subscriptions()), (1, 2));
    drop((client, address));
    until::<C>(|| server.subscriptions() == 1).await;
    assert_eq!(server.connections(), 1);
    drop(text);
    until::<C>(|| server.connections() == 0).await;
}

async fn a_cancelled_read_loses_nothing_and_close_ends_the_stream<C: Runtime, S: Runtime>() {
    let records = records(&[ONE]);
    let server = builder::<S>(records.clone()).start().unwrap();
    let client = client::<C, S>(&server);
    let mut watch = client.watch(name("www"), Type::A);
    watch.next().await;
    assert!(future::poll_once(watch.next()).await.is_none());
    records.add(rr(TWO)).unwrap();
    assert_eq!(next_set(&mut watch).await, [ONE, TWO]);
    assert!(future::zip(watch.next(), client.close()).await.0.is_none());
    assert!(client.watch(name("www"), Type::A).next().await.is_none());
}

async fn a_restart_is_stale_and_then_only_the_difference<C: Runtime, S: Runtime>() {
    let (records, identity) = (records(&[ONE]), Identity::self_signed(["localhost"]).unwrap());
    let server = builder::<S>(records.clone()).identity(identity.clone()).start().unwrap();
    let mut watch = client::<C, S>(&server).watch_with(question("www A"), Delivery::Settled);
    watch.next().await;
    let (stale, ()) = future::zip(watch.next(), server.shut_down()).await;
    assert!(matches!(cause(stale), Cause::Session(CloseReason::RetryDelay { .. })));

    records.add(rr(TWO)).unwrap();
    let _second =
        Server::<S>::builder(records).listen_tls(server.tls_addresses()[0]).identity(identity).start().unwrap();
    let update = watch.next().await.unwrap();
    assert_eq!((lines(update.added()), update.removed()), (vec![TWO.into()], &[][..]));
}

async fn a_set_larger_than_the_socket_buffers_arrives_whole<C: Runtime, S: Runtime>() {
    let records = records(&[]);
    let large = |number: u16| Record::new(name("www"), Type::NULL, 60, number.to_be_bytes().repeat(5000)).unwrap();
    records.apply(Change::new().adding((0..2000).map(large))).unwrap();
    let server = builder::<S>(records).start().unwrap();
    let update = client::<C, S>(&server).watch(name("www"), Type::NULL).next().await.unwrap();
    assert!(update.records().iter().cloned().eq((0..2000).map(large)));
}

#[test]
fn handles_can_be_shared_between_threads() {
    fn shareable<T: Clone + Send + Sync>() {}
    fn sendable<T: Send + Sync>() {}
    shareable::<(dso_tokio::Client, dso_tokio::Server, dso_async_std::Client, dso_async_std::Server, Records)>();
    sendable::<Watch>();
    let outside_a_runtime =
        dso_tokio::Client::new(ClientConfig::for_server(SocketAddr::from(ANY_PORT)), Trust::system());
    assert!(outside_a_runtime.is_err());
}
