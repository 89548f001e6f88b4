//! The async client and server on real loopback sockets. Each test takes the client's runtime, then the server's.

use std::future::poll_fn;
use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use dso_core::session::CloseReason;
use dso_core::wire::Message;
use dso_driver::prelude::source::{Caller, Feed, Request, Source, Zones};
use dso_driver::prelude::{
    Authorities, Cause, Change, ClientConfig, Delivery, Endpoint, Identity, Limit, Rcode, Record, Records, Refusal,
    ServerConfig, StartError, TlsError, Trust, Type, Update, View, Watch, source, zone,
};
use dso_driver::runtime::{Runtime, Timer};
use dso_driver::{Client, Connection, Server, ServerBuilder};
use dso_tests::wire::{framed, name, question, rr, show};
use futures_lite::future;

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(20);
const ANY_PORT: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 0);
const ONE: &str = "www A 192.0.2.1";
const TWO: &str = "www A 192.0.2.2";

macro_rules! suite {
    ($($test:ident),* $(,)?) => {
        suite!(@on tokio, dso_tokio::Tokio, dso_tokio::Tokio, $($test)*);
    };
    (@on $module:ident, $client:ty, $server:ty, $($test:ident)*) => {
        mod $module {
            $(#[test]
            fn $test() {
                super::run::<$client>(super::$test::<$client, $server>());
            })*
        }
    };
}

suite! {
    published_records_reach_a_watch,
    dropping_a_watch_unsubscribes_and_dropping_the_client_closes,
    a_cancelled_read_loses_nothing_and_close_ends_the_stream,
    a_restart_is_stale_and_then_only_the_difference,
    a_set_larger_than_the_socket_buffers_arrives_whole,
    an_acknowledged_update_is_seen_on_every_thread,
    a_late_source_answers_from_another_thread,
    certificates_are_checked_by_authority_name_and_pin,
    a_client_certificate_chooses_the_view,
    queries_are_answered_over_udp_from_the_address_asked,
    limits_count_across_threads,
    a_violation_resets_that_connection_alone,
    a_server_that_cannot_start_says_why,
}

fn run<R: Runtime>(test: impl Future<Output = ()> + Send + 'static) {
    let overdue = async {
        sleep::<R>(PATIENCE).await;
        panic!("the test did not end in time");
    };
    R::block_on(future::or(test, overdue)).unwrap();
}

async fn sleep<R: Runtime>(duration: Duration) {
    let mut timer = R::Timer::new(Instant::now() + duration);
    poll_fn(|context| timer.poll(context)).await;
}

/// For what another thread brings about without telling.
async fn until<R: Runtime>(condition: impl Fn() -> bool) {
    while !condition() {
        sleep::<R>(Duration::from_millis(2)).await;
    }
}

fn records(lines: &[&str]) -> Records {
    let records = Records::new(name("@"));
    records.apply(Change::new().adding(lines.iter().copied().map(rr))).unwrap();
    records
}

fn builder<S: Runtime>(source: impl Source) -> ServerBuilder<S> {
    Server::builder(source).listen(ANY_PORT).listen_tls(ANY_PORT).threads(NonZeroUsize::new(3).unwrap())
}

fn client<C: Runtime, S>(server: &Server<S>) -> Client<C> {
    Client::new(ClientConfig::for_server(server.tls_addresses()[0]), Trust::pins([server.pin()])).unwrap()
}

fn lines<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<String> {
    records.into_iter().map(show).collect()
}

async fn next_set(watch: &mut Watch) -> Vec<String> {
    let update = watch.next().await.unwrap();
    assert!(update.status().is_live(), "{:?}", update.status());
    lines(update.records())
}

fn cause(update: Option<Update>) -> Cause {
    update.unwrap().status().failure().expect("a stale status").cause.clone()
}

/// An authority, and an identity from it for each of these names.
fn issue<const N: usize>(names: [&str; N]) -> (Authorities, [Identity; N]) {
    let mut params = rcgen::CertificateParams::default();
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    let issuer = rcgen::CertifiedIssuer::self_signed(params, rcgen::KeyPair::generate().unwrap()).unwrap();
    let identities = names.map(|name| {
        let key = rcgen::KeyPair::generate().unwrap();
        let certificate = rcgen::CertificateParams::new([name.into()]).unwrap().signed_by(&key, &issuer).unwrap();
        Identity::from_pem(certificate.pem().as_bytes(), key.serialize_pem().as_bytes()).unwrap()
    });
    (Authorities::from_pem(issuer.pem().as_bytes()).unwrap(), identities)
}

/// A source that leaves everything to the test.
struct Manual {
    feed: Feed,
    watches: Mutex<mpsc::Sender<source::Watch>>,
}

impl Source for Manual {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn watch(&self, watch: source::Watch) {
        self.watches.lock().unwrap().send(watch).unwrap();
    }

    fn request(&self, _forgotten: Request) {}

    fn view(&self, caller: &Caller) -> View {
        View(caller.certified_names().contains(&name("friend")).into())
    }
}

/// Its watches go to `answer`, on a thread of their own.
fn manual(answer: impl Fn(source::Watch) + Send + 'static) -> Arc<Manual> {
    let (watches, received) = mpsc::channel();
    std::thread::spawn(move || received.into_iter().for_each(answer));
    Arc::new(Manual { feed: Feed::new(), watches: Mutex::new(watches) })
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

async fn an_acknowledged_update_is_seen_on_every_thread<C: Runtime, S: Runtime>() {
    let file = "$TTL 60\n@ SOA ns h 1 2 3 4 5\n@ NS ns\nns A 192.0.2.53\n* A 192.0.2.1";
    let loaded = zone::ZoneFile::new("example.com.zone").load(|_| Ok(file.into())).unwrap();
    let mut access = zone::Access::default();
    access.update.push("127.0.0.1".parse().unwrap());
    let server = builder::<S>(Zones::new(zone::Catalog::new([loaded.zone], access).unwrap())).start().unwrap();
    let mut held = [(); 3].map(|()| client::<C, S>(&server).watch(name("www"), Type::A));
    for watch in &mut held {
        assert_eq!(next_set(watch).await, [ONE]);
    }

    let config = ClientConfig::default();
    let mut connection = Connection::<C>::open(&server.addresses()[0].into(), None, &config).await.unwrap();
    for number in 2..20 {
        let line = format!("www A 192.0.2.{number}");
        let request = zone::Update::new(name("@")).replacing([rr(&line)]).request(number, None, 0).unwrap();
        request.verify(&connection.exchange(request.wire()).await.unwrap(), 0).unwrap();
        assert_eq!(next_set(&mut client::<C, S>(&server).watch(name("www"), Type::A)).await, [line]);
    }
    for watch in &mut held {
        while next_set(watch).await != ["www A 192.0.2.19"] {}
    }
}

async fn a_late_source_answers_from_another_thread<C: Runtime, S: Runtime>() {
    let source = manual(|watch| match watch.question().rtype {
        Type::A => watch.answer([rr(ONE)]),
        _ => watch.refuse(Refusal::Forbidden),
    });
    let server = builder::<S>(source.clone()).start().unwrap();
    let client = client::<C, S>(&server);
    let mut watch = client.watch(name("www"), Type::A);
    assert_eq!(next_set(&mut watch).await, [ONE]);
    source.feed.publish(Change::new().adding([rr(TWO)]));
    assert_eq!(next_set(&mut watch).await, [ONE, TWO]);
    assert_eq!(cause(client.watch(name("www"), Type::MX).next().await), Cause::Refused(Rcode::REFUSED));
    source.feed.end(&question("www A"), Refusal::Unavailable);
    assert_eq!(cause(watch.next().await), Cause::Refused(Rcode::SERVFAIL));

    let (tls, trust) = (server.tls_addresses()[0].into(), Trust::pins([server.pin()]));
    let mut connection = Connection::<C>::open(&tls, Some(&trust), &ClientConfig::default()).await.unwrap();
    let response = connection.exchange(&Message::query(1, question("www A")).encode().unwrap()).await.unwrap();
    assert_eq!(Message::decode(&response).unwrap().header.rcode, Rcode::SERVFAIL);
}

async fn certificates_are_checked_by_authority_name_and_pin<C: Runtime, S: Runtime>() {
    let ((authorities, [identity]), (strangers, [stranger])) = (issue(["localhost"]), issue(["localhost"]));
    let server = builder::<S>(records(&[ONE])).identity(identity).start().unwrap();
    let (by_address, port) = (Endpoint::from(server.tls_addresses()[0]), server.tls_addresses()[0].port());
    let (by_name, ours) = (Endpoint::Named(name("localhost."), port), Trust::authorities(authorities));
    for (endpoint, trust, fault) in [
        (&by_name, ours.clone(), None),
        (&by_address, ours.clone().with_server_name("localhost").unwrap(), None),
        (&by_address, Trust::pins([stranger.pin(), server.pin()]), None),
        (&by_address, Trust::insecure(), None),
        (&by_address, ours.clone(), Some("is not for 127.0.0.1")),
        (&by_name, ours.with_server_name("other.example").unwrap(), Some("is not for other.example")),
        (&by_name, Trust::authorities(strangers), Some("the certificate")),
        (&by_name, Trust::system(), Some("not from a trusted authority")),
        (&by_name, Trust::pins([stranger.pin()]), Some("matches no pin")),
    ] {
        let mut config = ClientConfig::for_server(endpoint.clone());
        config.resolvers.push(server.addresses()[0]);
        let mut watch = Client::<C>::new(config, trust).unwrap().watch(name("www"), Type::A);
        match fault {
            None => assert_eq!(next_set(&mut watch).await, [ONE]),
            Some(fault) => {
                assert!(matches!(cause(watch.next().await), Cause::Certificate(text) if text.contains(fault)))
            }
        }
    }
}

async fn a_client_certificate_chooses_the_view<C: Runtime, S: Runtime>() {
    let (authorities, [friend]) = issue(["friend.example.com"]);
    let source = manual(|watch| watch.answer([rr(if watch.view() == View(1) { TWO } else { ONE })]));
    let server = builder::<S>(source).client_authorities(authorities).start().unwrap();
    for (trust, seen) in [(Trust::insecure(), ONE), (Trust::insecure().with_identity(friend), TWO)] {
        let client = Client::<C>::new(ClientConfig::for_server(server.tls_addresses()[0]), trust).unwrap();
        assert_eq!(next_set(&mut client.watch(name("www"), Type::A)).await, [seen]);
    }
}

#[expect(clippy::extra_unused_type_parameters, reason = "every test of the suite takes both")]
async fn queries_are_answered_over_udp_from_the_address_asked<C: Runtime, S: Runtime>() {
    let server = Server::<S>::builder(records(&[ONE])).listen((Ipv4Addr::UNSPECIFIED, 0)).start().unwrap();
    let other_loopback = if cfg!(target_os = "linux") { [127, 0, 0, 2] } else { [127, 0, 0, 1] };
    let socket = UdpSocket::bind(ANY_PORT).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.connect(SocketAddr::from((other_loopback, server.addresses()[0].port()))).unwrap();
    socket.send(&Message::query(1, question("www A")).encode().unwrap()).unwrap();
    let mut buffer = [0; 512];
    let length = socket.recv(&mut buffer).unwrap();
    assert_eq!(Message::decode(&buffer[..length]).unwrap().answers, [rr(ONE)]);
}

async fn limits_count_across_threads<C: Runtime, S: Runtime>() {
    let mut config = ServerConfig::default();
    config.limits.connections_per_address = 2;
    let server = builder::<S>(records(&[ONE])).config(config).start().unwrap();
    let mut held = Vec::new();
    for _ in 0..3 {
        let mut watch = client::<C, S>(&server).watch(name("www"), Type::A);
        held.push((watch.next().await.unwrap().status().is_live(), watch));
    }
    assert_eq!(held.iter().map(|(live, _)| *live).collect::<Vec<_>>(), [true, true, false]);
    until::<C>(|| server.times_reached(Limit::ConnectionsPerAddress) > 0).await;
}

async fn a_violation_resets_that_connection_alone<C: Runtime, S: Runtime>() {
    let records = records(&[ONE]);
    let server = builder::<S>(records.clone()).start().unwrap();
    let mut watch = client::<C, S>(&server).watch(name("www"), Type::A);
    watch.next().await;
    let mut offender = TcpStream::connect(server.addresses()[0]).unwrap();
    offender.set_read_timeout(Some(PATIENCE)).unwrap();
    offender.write_all(&framed(&dso_tests::wire::dso(0, &[]))).unwrap();
    assert_eq!(offender.read(&mut [0]).unwrap_err().kind(), ErrorKind::ConnectionReset);
    records.add(rr(TWO)).unwrap();
    assert_eq!(next_set(&mut watch).await, [ONE, TWO]);
}

async fn a_server_that_cannot_start_says_why<C: Runtime, S: Runtime>() {
    let first = builder::<C>(records(&[])).start().unwrap();
    let taken = UdpSocket::bind(ANY_PORT).unwrap();
    for address in [first.addresses()[0], taken.local_addr().unwrap()] {
        let error = Server::<S>::builder(records(&[])).listen(address).start().unwrap_err();
        assert!(matches!(&error, StartError::Listen { error, .. } if error.kind() == ErrorKind::AddrInUse), "{error}");
    }
    assert!(matches!(Server::<S>::builder(records(&[])).start(), Err(StartError::NoListener)));
}

#[test]
fn pem_is_read_however_it_was_saved_and_mistakes_are_named() {
    let [made, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".into()]).unwrap());
    let (certificate, key) = (made.cert.pem(), made.signing_key.serialize_pem());
    let read = |chain: &[u8], key: &str| Identity::from_pem(chain, key.as_bytes()).map(|identity| identity.pin());
    let pin = read(certificate.as_bytes(), &key).unwrap();
    let utf16: Vec<u8> = format!("\u{feff}{certificate}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [utf16, format!("\u{feff}{certificate}").into(), certificate.replace('\n', " \r\n  ").into()] {
        assert_eq!(read(&saved, &key), Ok(pin));
    }
    assert_eq!((pin.to_string().parse(), "abcd".parse::<dso_tokio::Pin>()), (Ok(pin), Err(TlsError::BadPin)));
    assert_eq!(read(key.as_bytes(), &key), Err(TlsError::NoCertificate));
    assert_eq!(read(certificate.as_bytes(), &certificate), Err(TlsError::NoKey));
    assert_eq!(read(certificate.as_bytes(), &other.signing_key.serialize_pem()), Err(TlsError::KeyMismatch));
}

#[test]
fn handles_can_be_shared_between_threads() {
    fn shareable<T: Clone + Send + Sync>() {}
    fn sendable<T: Send + Sync>() {}
    shareable::<(dso_tokio::Client, dso_tokio::Server, Records)>();
    sendable::<Watch>();
    let outside_a_runtime =
        dso_tokio::Client::new(ClientConfig::for_server(SocketAddr::from(ANY_PORT)), Trust::system());
    assert!(outside_a_runtime.is_err());
}
