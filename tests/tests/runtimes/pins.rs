//! Real certificates against DS and TLSA records.

use aws_lc_rs::digest::{SHA256, SHA384, SHA512, digest};
use dso_driver::prelude::{Cause, ClientConfig, Identity, Pin, PublicKey, Record, TlsError, Trust, Type, Via};
use dso_driver::runtime::Runtime;
use dso_driver::{Client, Connection};
use dso_tests::loopback::LoopbackResolver;
use dso_tests::wire::{name, rr};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, PublicKeyData};

use crate::support::{ONE, builder, cause, manual, next_set, records};

suite! {
    a_key_must_match_one_ds_record_of_its_zone,
    no_session_is_resumed_for_another_zone,
    looked_up_ds_records_count_if_validated,
    tlsa_records_authenticate_a_discovered_server,
}

/// A server's identity with its authority in the chain, and what TLSA records can select of each.
struct Chain {
    identity: Identity,
    key: PublicKey,
    own: [Vec<u8>; 2],
    authority: [Vec<u8>; 2],
}

impl Chain {
    fn new(host: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "Authority");
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let own = CertificateParams::new([host.into()]).unwrap().signed_by(&key, &issuer).unwrap();
        let chain = own.pem() + &issuer.pem();
        Self {
            identity: Identity::from_pem(chain.as_bytes(), key.serialize_pem().as_bytes()).unwrap(),
            key: PublicKey::from_pem(chain.as_bytes()).unwrap(),
            own: [own.der().to_vec(), key.subject_public_key_info()],
            authority: [issuer.der().to_vec(), issuer.key().subject_public_key_info()],
        }
    }

    fn ds(&self, zone: &str) -> Record {
        self.key.ds_records(&name(zone), Pin::DS_ALGORITHM).unwrap()[0].clone()
    }

    fn ds_sha384(&self) -> Record {
        let digest = digest(&SHA384, &[name("@").as_wire(), &[1, 1, 3, 225], &self.own[1]].concat());
        Record::new(name("@"), Type::DS, 60, [&self.ds("@").data()[..3], &[4], digest.as_ref()].concat()).unwrap()
    }
}

fn trust(records: impl IntoIterator<Item = Record>) -> Trust {
    Trust::ds(records, Pin::DS_ALGORITHM).unwrap()
}

fn is_rejection(cause: &Cause, words: &str) -> bool {
    matches!(cause, Cause::Certificate(text) if text.contains(words))
}

async fn a_key_must_match_one_ds_record_of_its_zone<C: Runtime, S: Runtime>() {
    let (ours, stranger) = (Chain::new("any"), Chain::new("any"));
    let server = builder::<S>(records(&[ONE])).identity(ours.identity.clone()).start().unwrap();
    let sha1 = rr(&format!("@ DS 1 225 1 {:040}", 0));
    assert_eq!(Trust::ds([sha1.clone()], 225).unwrap_err(), TlsError::NoDs(225));
    assert_eq!(Trust::ds([ours.ds("@")], 226).unwrap_err(), TlsError::NoDs(226));
    for (pins, fault) in [
        (vec![stranger.ds("@"), sha1.clone(), ours.ds("EXAMPLE.com.")], None),
        (vec![ours.ds_sha384()], None),
        (vec![stranger.ds("@"), ours.ds("example.net.")], Some("matches no DS record of example.com.")),
        (vec![ours.ds("example.net.").with_name(name("@"))], Some("matches no DS record")),
        (vec![sha1, ours.ds("com.")], Some("has a SHA-256 or SHA-384 digest")),
    ] {
        for via in [Via::Push, Via::Poll] {
            let mut config = ClientConfig::for_server(server.tls_addresses()[0]);
            config.transports = vec![via];
            let mut watch = Client::<C>::new(config, trust(pins.clone())).unwrap().watch(name("www"), Type::A);
            match fault {
                None => assert_eq!(next_set(&mut watch).await, [ONE]),
                Some(fault) => assert!(is_rejection(&cause(watch.next().await), fault)),
            }
        }
    }
}

async fn no_session_is_resumed_for_another_zone<C: Runtime, S: Runtime>() {
    let (ours, stranger) = (Chain::new("any"), Chain::new("any"));
    let server = builder::<S>(manual(|watch| watch.answer([rr(ONE)]))).identity(ours.identity.clone()).start().unwrap();
    let trust = trust([ours.ds("@"), stranger.ds("example.net.")]);
    let client = Client::<C>::new(ClientConfig::for_server(server.tls_addresses()[0]), trust).unwrap();
    let mut first = client.watch(name("www"), Type::A);
    assert_eq!(next_set(&mut first).await, [ONE]);
    let mut second = client.watch(name("www.example.net."), Type::A);
    assert!(is_rejection(&cause(second.next().await), "no DS record of example.net."));
}

async fn looked_up_ds_records_count_if_validated<C: Runtime, S: Runtime>() {
    let (ours, stranger) = (Chain::new("any"), Chain::new("any"));
    let server = builder::<S>(records(&[ONE])).identity(ours.identity.clone()).start().unwrap();
    let (at, trust) = (server.tls_addresses()[0].into(), Trust::ds_lookup(Pin::DS_ALGORITHM));
    for (pin, is_validated, fault) in [
        (Some(ours.ds("@")), true, None),
        (Some(stranger.ds("@")), true, Some("matches no DS record")),
        (Some(ours.ds("@")), false, Some("has validated the DS records for example.com.")),
        (None, true, Some("not from a trusted authority")),
    ] {
        let resolver = LoopbackResolver::start(&[]);
        pin.into_iter().for_each(|pin| _ = resolver.lock().records.insert(pin));
        resolver.lock().validates = if is_validated { |_| true } else { |_| false };
        let mut config = ClientConfig::for_server(server.tls_addresses()[0]);
        config.resolvers.push(resolver.address);

        let opened = Connection::<C>::open_for(&name("@"), &at, &trust, &config).await;
        let update = Client::<C>::new(config, trust.clone()).unwrap().watch(name("www"), Type::A).next().await.unwrap();
        for failure in [opened.as_ref().err(), update.status().failure()] {
            let text = failure.map(ToString::to_string);
            assert_eq!(
                text.as_ref().map(|text| fault.is_some_and(|it| text.contains(it))),
                fault.map(|_| true),
                "{text:?}"
            );
        }
    }
    let unpinned = Connection::<C>::open(&at, Some(&trust), &ClientConfig::default()).await;
    assert!(is_rejection(&unpinned.unwrap_err().cause, "one zone"));
}

async fn tlsa_records_authenticate_a_discovered_server<C: Runtime, S: Runtime>() {
    let (ours, stranger) = (Chain::new("ns.example.com"), Chain::new("ns.example.com"));
    let server = builder::<S>(records(&[ONE])).identity(ours.identity.clone()).start().unwrap();
    let port = server.tls_addresses()[0].port();
    let fault = async |host: &str, usage, selected: &[Vec<u8>; 2], selector: u8, matching, trust| {
        let selected = &selected[usize::from(selector)];
        let hashed = |algorithm| digest(algorithm, selected).as_ref().to_vec();
        let data = [selected.clone(), hashed(&SHA256), hashed(&SHA512)][usize::from(matching)].clone();
        let data = [vec![usage, selector, matching], data].concat();
        let srv = format!("+_dns-push-tls._tcp SRV 0 0 {port} {host}.example.com");
        let resolver = LoopbackResolver::start(&[&srv, &format!("+{host} A 127.0.0.1")]);
        let tlsa = Record::new(name(&format!("_{port}._tcp.{host}")), Type::TLSA, 60, data).unwrap();
        resolver.lock().records.insert(tlsa);
        let client = Client::<C>::new(ClientConfig::with_resolvers([resolver.address]), trust).unwrap();
        let update = client.watch(name("www"), Type::A).next().await.unwrap();
        assert_eq!(update.records().len(), update.status().is_live().into());
        update.status().failure().map(|failure| failure.cause.clone())
    };
    for (selector, matching) in [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2)] {
        // DANE-EE needs no name in the certificate.
        assert_eq!(fault("alias", 3, &ours.own, selector, matching, Trust::system()).await, None);
        assert_eq!(fault("ns", 2, &ours.authority, selector, matching, Trust::system()).await, None);
    }
    for (host, usage, selected) in [
        ("ns", 3, &stranger.own),
        ("ns", 3, &ours.authority),
        ("ns", 2, &stranger.authority),
        ("alias", 2, &ours.authority),
        ("ns", 1, &ours.own),
    ] {
        let cause = fault(host, usage, selected, 1, 1, Trust::system()).await.unwrap();
        assert!(is_rejection(&cause, "matches no TLSA record"), "{cause}");
    }
    let overruled = fault("ns", 3, &ours.own, 1, 1, Trust::pins([stranger.key.pin()])).await.unwrap();
    assert!(is_rejection(&overruled, "matches no pin"));
}
