//! What a peer that uses TLS directly sees of how a connection begins and ends.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use dso_driver::Client;
use dso_driver::prelude::{ClientConfig, Identity, Trust, Type};
use dso_driver::runtime::Runtime;
use dso_tests::wire::{Dso, dso, framed, name, retry_delay, timers};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::{ClientConnection, HandshakeKind, RootCertStore, ServerConnection, StreamOwned};

use crate::support::{ANY_PORT, PATIENCE, builder, records, until};

suite! {
    a_client_closes_with_the_alert_and_fin_and_aborts_with_a_bare_reset,
    a_server_resumes_sessions_and_takes_no_early_data,
}

fn read_message(stream: &mut impl Read) -> Dso {
    let mut length = [0; 2];
    stream.read_exact(&mut length).unwrap();
    let mut wire = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut wire).unwrap();
    Dso::read(&wire)
}

#[expect(clippy::extra_unused_type_parameters, reason = "every test of the suite takes both")]
async fn a_client_closes_with_the_alert_and_fin_and_aborts_with_a_bare_reset<C: Runtime, S: Runtime>() {
    for (message, end) in [(dso(0, &[retry_delay(60_000)]), Ok(0)), (dso(0, &[]), Err(ErrorKind::ConnectionReset))] {
        let made = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
        let config = rustls::ServerConfig::builder_with_provider(default_provider().into());
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = config.with_single_cert(vec![made.cert.der().clone()], made.signing_key.into()).unwrap();
        let listener = TcpListener::bind(ANY_PORT).unwrap();
        let client = Client::<C>::new(ClientConfig::for_server(listener.local_addr().unwrap()), Trust::insecure());
        let _watch = client.unwrap().watch(name("www"), Type::A);

        let peer = std::thread::spawn(move || -> io::Result<usize> {
            let mut tls = StreamOwned::new(ServerConnection::new(Arc::new(config)).unwrap(), listener.accept()?.0);
            tls.sock.set_read_timeout(Some(PATIENCE))?;
            assert_eq!(read_message(&mut tls).tlvs, [timers(15_000, 3_600_000)]);
            tls.write_all(&framed(&message))?;
            // TLS reads nothing only after the alert, and the socket only after FIN.
            assert_eq!(tls.read(&mut [0])?, 0);
            Ok(tls.sock.read(&mut [0]).unwrap())
        });
        until::<C>(|| peer.is_finished()).await;
        assert_eq!(peer.join().unwrap().map_err(|error| error.kind()), end);
    }
}

#[expect(clippy::extra_unused_type_parameters, reason = "every test of the suite takes both")]
async fn a_server_resumes_sessions_and_takes_no_early_data<C: Runtime, S: Runtime>() {
    let made = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let identity = Identity::from_pem(made.cert.pem().as_bytes(), made.signing_key.serialize_pem().as_bytes());
    let server = builder::<S>(records(&[])).identity(identity.unwrap()).start().unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(made.cert.der().clone()).unwrap();
    let config = rustls::ClientConfig::builder_with_provider(default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap();
    let mut config = config.with_root_certificates(roots).with_no_client_auth();
    config.enable_early_data = true;
    let config = Arc::new(config);

    for kind in [HandshakeKind::Full, HandshakeKind::Resumed] {
        let mut connection = ClientConnection::new(config.clone(), "localhost".try_into().unwrap()).unwrap();
        assert!(connection.early_data().is_none());
        let mut tls = StreamOwned::new(connection, TcpStream::connect(server.tls_addresses()[0]).unwrap());
        tls.sock.set_read_timeout(Some(PATIENCE)).unwrap();
        tls.write_all(&framed(&dso(1, &[timers(0, 0)]))).unwrap();
        assert_eq!((read_message(&mut tls).summary(), tls.conn.handshake_kind()), ("1 NOERROR".into(), Some(kind)));
    }
}
