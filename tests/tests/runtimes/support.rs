//! What the suite's tests share.

use std::future::poll_fn;
use std::net::Ipv4Addr;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use dso_core::wire::Message;
use dso_driver::prelude::source::{Caller, Feed, Request, Source};
use dso_driver::prelude::{
    Authorities, Cause, Change, ClientConfig, Identity, Record, Records, Trust, Update, View, Watch, source,
};
use dso_driver::runtime::{Runtime, Timer};
use dso_driver::{Client, Connection, Server, ServerBuilder};
use dso_tests::wire::{name, question, rr, show};
use futures_lite::future;

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(20);
pub const ANY_PORT: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 0);
pub const ONE: &str = "www A 192.0.2.1";
pub const TWO: &str = "www A 192.0.2.2";

pub fn run<R: Runtime>(test: impl Future<Output = ()> + Send + 'static) {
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
pub async fn until<R: Runtime>(condition: impl Fn() -> bool) {
    while !condition() {
        sleep::<R>(Duration::from_millis(2)).await;
    }
}

pub fn records(lines: &[&str]) -> Records {
    let records = Records::new(name("@"));
    records.apply(Change::new().adding(lines.iter().copied().map(rr))).unwrap();
    records
}

pub fn builder<S: Runtime>(source: impl Source) -> ServerBuilder<S> {
    Server::builder(source).listen(ANY_PORT).listen_tls(ANY_PORT).threads(NonZeroUsize::new(3).unwrap())
}

pub fn client<C: Runtime, S>(server: &Server<S>) -> Client<C> {
    Client::new(ClientConfig::for_server(server.tls_addresses()[0]), Trust::pins([server.pin()])).unwrap()
}

/// An ordinary query, over TCP.
pub async fn ask<C: Runtime, S>(server: &Server<S>, text: &str) -> Message {
    let mut connection = Connection::<C>::open(&server.addresses()[0].into(), None, &Default::default()).await.unwrap();
    Message::decode(&connection.exchange(&Message::query(1, question(text)).encode().unwrap()).await.unwrap()).unwrap()
}

pub fn lines<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<String> {
    records.into_iter().map(show).collect()
}

pub async fn next_set(watch: &mut Watch) -> Vec<String> {
    let update = watch.next().await.unwrap();
    assert!(update.status().is_live(), "{:?}", update.status());
    lines(update.records())
}

pub fn cause(update: Option<Update>) -> Cause {
    update.unwrap().status().failure().expect("a stale status").cause.clone()
}

/// An authority, and an identity from it for each of these names.
pub fn issue<const N: usize>(names: [&str; N]) -> (Authorities, [Identity; N]) {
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
pub struct Manual {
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
pub fn manual(answer: impl Fn(source::Watch) + Send + 'static) -> Arc<Manual> {
    let (watches, received) = mpsc::channel();
    std::thread::spawn(move || received.into_iter().for_each(answer));
    Arc::new(Manual { feed: Feed::new(), watches: Mutex::new(watches) })
}
