//! Zones that are stored, transferred and followed.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::num::NonZeroUsize;
use std::sync::mpsc;

use dso_core::wire::Message;
use dso_driver::prelude::source::{Entry, Storage, Stored};
use dso_driver::prelude::zone::secondary::{Follow, Primary};
use dso_driver::prelude::zone::{Access, Limits, Rule, Update, Zone};
use dso_driver::prelude::{ClientConfig, Name, Rcode, Record, Trust, Type};
use dso_driver::runtime::Runtime;
use dso_driver::{Server, ZonesBuilder};
use dso_tests::wire::{framed, name, question, rr};

use crate::support::{ONE, PATIENCE, TWO, ask, builder, client, lines, next_set, until};

suite! {
    nothing_is_seen_before_it_is_stored_and_those_that_wait_share_a_commit,
    a_transfer_that_is_not_read_holds_nothing_up_and_stays_whole,
    a_client_that_has_closed_its_side_still_gets_its_whole_transfer,
    an_edge_follows_over_tls_and_forwards_updates,
}

fn access() -> Access {
    let mut access = Access::default();
    (access.update, access.transfer, access.cleartext_transfer) = (vec![Rule::ANY], vec![Rule::ANY], true);
    access
}

/// With about a kilobyte for each of `filler`.
fn zone(filler: usize) -> Zone {
    let records = ["@ SOA ns.example.com h.example.com 1 7200 900 86400 60", "@ NS ns.example.net", ONE].map(rr);
    let fill = |number| Record::new(name(&format!("f{number}")), Type::NULL, 60, vec![0; 1000]).unwrap();
    Zone::new(name("@"), (0..filler).map(fill).chain(records), Limits::default()).unwrap()
}

struct Peer(TcpStream);

impl Peer {
    fn new(server: SocketAddr) -> Self {
        let stream = TcpStream::connect(server).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(stream)
    }

    fn ask(&mut self, id: u16, text: &str) {
        self.0.write_all(&framed(&Message::query(id, question(text)).encode().unwrap())).unwrap();
    }

    fn add(&mut self, id: u16, line: &str) {
        self.0
            .write_all(&framed(Update::new(name("@")).adding([rr(line)]).request(id, None, 0).unwrap().wire()))
            .unwrap();
    }

    fn hear(&mut self) -> Message {
        let mut length = [0; 2];
        self.0.read_exact(&mut length).unwrap();
        let mut wire = vec![0; u16::from_be_bytes(length).into()];
        self.0.read_exact(&mut wire).unwrap();
        Message::decode(&wire).unwrap()
    }

    fn verdict(&mut self) -> (u16, Rcode) {
        let header = self.hear().header;
        (header.id, header.rcode)
    }
}

/// Tells the test of each commit's number of steps, and waits for its outcome.
struct Gate(mpsc::Sender<usize>, mpsc::Receiver<io::Result<()>>);

impl Storage for Gate {
    fn load(&mut self, _: &Name, _: Limits, _: Option<&Zone>) -> io::Result<Option<Stored>> {
        Ok(None)
    }

    fn commit(&mut self, entries: &[Entry<'_>]) -> io::Result<()> {
        let [Entry::Revision(revision)] = entries else { return Ok(()) };
        self.0.send(revision.steps().len()).unwrap();
        self.1.recv_timeout(PATIENCE).unwrap()
    }
}

async fn nothing_is_seen_before_it_is_stored_and_those_that_wait_share_a_commit<C: Runtime, S: Runtime>() {
    let ((commits, steps), (outcome, outcomes)) = (mpsc::channel(), mpsc::channel());
    let zones = ZonesBuilder::<S>::new(access()).zone(zone(0)).storage(Gate(commits, outcomes)).start().unwrap();
    let server = builder::<S>(zones).start().unwrap();
    let (mut watch, mut peer) = (client::<C, S>(&server).watch(name("www"), Type::A), Peer::new(server.addresses()[0]));
    assert_eq!(next_set(&mut watch).await, [ONE]);

    peer.add(1, "www A 192.0.2.66");
    assert_eq!(steps.recv_timeout(PATIENCE), Ok(1));
    peer.add(2, TWO);
    (3..12).for_each(|id| peer.add(id, &format!("other TXT {id}")));
    peer.ask(99, "www A");
    let meanwhile = peer.hear();
    assert_eq!((meanwhile.header.id, lines(&meanwhile.answers)), (99, vec![ONE.into()]));

    outcome.send(Err(io::ErrorKind::StorageFull.into())).unwrap();
    assert_eq!((peer.verdict(), steps.recv_timeout(PATIENCE)), ((1, Rcode::SERVFAIL), Ok(10)));
    outcome.send(Ok(())).unwrap();
    (2..12).for_each(|id| assert_eq!(peer.verdict(), (id, Rcode::NOERROR)));
    assert_eq!(next_set(&mut watch).await, [ONE, TWO]);
    assert_eq!(ask::<C, S>(&server, "@ SOA").await.answers[0].as_soa().unwrap().serial, 11);
}

async fn a_transfer_that_is_not_read_holds_nothing_up_and_stays_whole<C: Runtime, S: Runtime>() {
    let zones = ZonesBuilder::<S>::new(access()).zone(zone(6000)).start().unwrap();
    let server = builder::<S>(zones).threads(NonZeroUsize::MIN).start().unwrap();
    let (mut reader, mut writer) = (Peer::new(server.addresses()[0]), Peer::new(server.addresses()[0]));
    let requests = [0, 1].map(|id| framed(&Message::query(id, question("@ AXFR")).encode().unwrap()));
    reader.0.write_all(&requests.concat()).unwrap();
    let first = [reader.hear(), reader.hear()];
    assert_eq!(first.each_ref().map(|message| message.header.id), [0, 1], "the two take turns");

    // Together they are far above the sockets' buffers, and above the limit on unsent bytes.
    let mut watch = client::<C, S>(&server).watch(name("www"), Type::A);
    assert_eq!(next_set(&mut watch).await, [ONE]);
    writer.add(1, TWO);
    assert_eq!((writer.verdict(), next_set(&mut watch).await), ((1, Rcode::NOERROR), vec![ONE.into(), TWO.into()]));

    let mut received = first.map(|message| message.answers);
    while received.iter().any(|records| records.last().unwrap().rtype() != Type::SOA) {
        let message = reader.hear();
        received[usize::from(message.header.id)].extend(message.answers);
    }
    let expected: Vec<_> = zone(6000).records().chain(zone(0).records().take(1)).collect();
    assert!(received.iter().all(|records| *records == expected));
}

async fn a_client_that_has_closed_its_side_still_gets_its_whole_transfer<C: Runtime, S: Runtime>() {
    let server = builder::<S>(ZonesBuilder::<C>::new(access()).zone(zone(600)).start().unwrap()).start().unwrap();
    let (mut reader, mut records) = (Peer::new(server.addresses()[0]), 0);
    reader.ask(1, "@ AXFR");
    reader.0.shutdown(std::net::Shutdown::Write).unwrap();
    while records <= zone(600).record_count() {
        records += reader.hear().answers.len();
    }
    assert_eq!(reader.0.read(&mut [0]).unwrap(), 0);
}

async fn an_edge_follows_over_tls_and_forwards_updates<C: Runtime, S: Runtime>() {
    let mut strict = access();
    strict.cleartext_transfer = false;
    let primary = builder::<S>(ZonesBuilder::<S>::new(strict).zone(zone(100)).start().unwrap()).start().unwrap();
    let follow = Follow::new(name("@"), [Primary::Tls(primary.tls_addresses()[0].into())]);
    let lookups = ClientConfig::with_resolvers([primary.addresses()[0]]);
    let zones =
        ZonesBuilder::<C>::new(access()).follow(follow).reach(lookups, Trust::pins([primary.pin()])).start().unwrap();
    let edge: Server<C> = builder(zones.clone()).start().unwrap();
    until::<C>(|| zones.zone(&name("@")).is_some()).await;

    let (mut watch, mut peer) = (client::<C, C>(&edge).watch(name("www"), Type::A), Peer::new(edge.addresses()[0]));
    assert_eq!(next_set(&mut watch).await, [ONE]);
    peer.add(5, TWO);
    assert_eq!((peer.verdict(), next_set(&mut watch).await), ((5, Rcode::NOERROR), vec![ONE.into(), TWO.into()]));
    drop((watch, edge, zones));
    until::<C>(|| primary.connections() == 0).await;
}
