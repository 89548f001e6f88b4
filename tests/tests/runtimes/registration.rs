//! A host that registers with a registrar.

use dso_driver::prelude::zone::srp::{Config, HostKey};
use dso_driver::prelude::zone::{Access, Limits, Zone, registrar};
use dso_driver::prelude::{ClientConfig, Offer, RegistrationEvent, Trust, Type};
use dso_driver::runtime::Runtime;
use dso_driver::{Registration, Server, ZonesBuilder};
use dso_tests::wire::{name, rr};

use crate::support::{ask, builder, client, lines, next_set};

suite! {
    a_hosts_services_come_change_and_go_and_its_name_stays_its_own,
}

fn register<C: Runtime, S>(server: &Server<S>, instance: &str) -> Registration<C> {
    let mut config = Config::new("cam".parse().unwrap(), [offer(instance)]);
    (config.domain, config.registrar) = (Some(name("@")), Some(server.tls_addresses()[0].into()));
    config.addresses.push([192, 0, 2, 7].into());
    let key = HostKey::from_pkcs8(&HostKey::generate_pkcs8().unwrap()).unwrap();
    let builder = Registration::builder(config, key).lookups(ClientConfig::with_resolvers([server.addresses()[0]]));
    builder.trust(Trust::pins([server.pin()])).without_multicast().start().unwrap()
}

fn offer(instance: &str) -> Offer {
    Offer::new(instance, "_ipp._tcp", 631).unwrap()
}

async fn granted_host<C>(registration: &mut Registration<C>) -> String {
    match registration.next().await {
        Some(RegistrationEvent::Registered(grant)) => grant.host.to_string(),
        other => panic!("{other:?}"),
    }
}

async fn a_hosts_services_come_change_and_go_and_its_name_stays_its_own<C: Runtime, S: Runtime>() {
    let records = ["@ SOA ns.example.com h.example.com 1 7200 900 86400 60", "@ NS ns.example.net"].map(rr);
    let (zone, mut config) = (Zone::new(name("@"), records, Limits::default()).unwrap(), registrar::Config::default());
    config.zones.push(name("@"));
    let zones = ZonesBuilder::<C>::new(Access::default()).zone(zone).registrar(config).start().unwrap();
    let server = builder::<S>(zones).start().unwrap();
    let client = client::<C, S>(&server);
    let mut list = client.watch(name("_ipp._tcp"), Type::PTR);
    assert!(next_set(&mut list).await.is_empty());

    let mut registration = register::<C, S>(&server, "One");
    assert_eq!(granted_host(&mut registration).await, "cam.example.com.");
    assert!(matches!(&next_set(&mut list).await[..], [one] if one.contains("One._ipp")));
    assert_eq!(lines(&ask::<C, S>(&server, "cam A").await.answers), ["cam A 192.0.2.7"]);
    registration.set_offers([offer("Two")]);
    assert!(matches!(&next_set(&mut list).await[..], [one] if one.contains("Two._ipp")));
    registration.close().await.unwrap();
    assert!(next_set(&mut list).await.is_empty());

    assert_eq!(granted_host(&mut register::<C, S>(&server, "Three")).await, "cam-2.example.com.");
}
