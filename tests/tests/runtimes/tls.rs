//! Certificates, of servers and of clients.

use dso_driver::Client;
use dso_driver::prelude::{Cause, ClientConfig, Endpoint, Identity, TlsError, Trust, Type, View};
use dso_driver::runtime::Runtime;
use dso_tests::wire::{name, rr};

use crate::support::{ONE, TWO, builder, cause, issue, manual, next_set, records};

suite! {
    certificates_are_checked_by_authority_name_and_pin,
    a_client_certificate_chooses_the_view,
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
