//! The server's threads, sources, sockets and limits.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};

use dso_core::wire::Message;
use dso_driver::prelude::source::{Source, Zones};
use dso_driver::prelude::{
    Cause, Change, ClientConfig, Limit, Rcode, Refusal, ServerConfig, StartError, Trust, Type, zone,
};
use dso_driver::runtime::Runtime;
use dso_driver::{Connection, Server};
use dso_tests::wire::{framed, name, question, rr};

use crate::support::{ANY_PORT, ONE, PATIENCE, TWO, builder, cause, client, manual, next_set, records, until};

suite! {
    a_server_that_has_stopped_drops_its_source_with_its_last_handle,
    an_acknowledged_update_is_seen_on_every_thread,
    a_late_source_answers_from_another_thread,
    queries_are_answered_over_udp_from_the_address_asked,
    limits_count_across_threads,
    a_violation_resets_that_connection_alone,
    a_server_that_cannot_start_says_why,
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
    source.feed().publish(Change::new().adding([rr(TWO)]));
    assert_eq!(next_set(&mut watch).await, [ONE, TWO]);
    assert_eq!(cause(client.watch(name("www"), Type::MX).next().await), Cause::Refused(Rcode::REFUSED));
    source.feed().end(&question("www A"), Refusal::Unavailable);
    assert_eq!(cause(watch.next().await), Cause::Refused(Rcode::SERVFAIL));

    let (tls, trust) = (server.tls_addresses()[0].into(), Trust::pins([server.pin()]));
    let mut connection = Connection::<C>::open(&tls, Some(&trust), &ClientConfig::default()).await.unwrap();
    let response = connection.exchange(&Message::query(1, question("www A")).encode().unwrap()).await.unwrap();
    assert_eq!(Message::decode(&response).unwrap().header.rcode, Rcode::SERVFAIL);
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

async fn a_server_that_has_stopped_drops_its_source_with_its_last_handle<C: Runtime, S: Runtime>() {
    let source = std::sync::Arc::new(records(&[ONE]));
    for _ in 0..20 {
        let server = builder::<S>(source.clone()).start().unwrap();
        assert_eq!(next_set(&mut client::<C, S>(&server).watch(name("www"), Type::A)).await, [ONE]);
        server.shut_down().await;
        drop(server);
        assert_eq!(std::sync::Arc::strong_count(&source), 1);
    }
}
