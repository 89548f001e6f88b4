use dso_core::browse::{Action, Browser, Event, Service, enumeration_bases};
use dso_core::client::{Cause, Config, Status, Update, Via};
use dso_core::{Client, Name, Question};
use dso_link::LocalNames;
use dso_tests::lan::packets::{record, response};
use dso_tests::lan::{Lan, interface};
use dso_tests::wire::{name, question, rr};
use dso_tests::{HOUR, SECOND};

use crate::PRINTER;

fn with_client() -> Lan {
    let (mut lan, mut client) = (Lan::with(1), Client::new(Config::default(), [1; 32]));
    let names = LocalNames::new(&mut client).unwrap();
    lan.nodes[0].client = Some((client, names));
    lan
}

fn client(lan: &mut Lan) -> &mut Client {
    &mut lan.nodes[0].client.as_mut().unwrap().0
}

fn next(lan: &mut Lan) -> Update {
    client(lan).poll_update().expect("an update")
}

#[test]
fn a_local_name_is_watched_on_the_link_through_an_alias_and_no_resolver_is_asked() {
    let (mut lan, now) = (with_client(), Default::default());
    let subscription = client(&mut lan).subscribe(now, question("alias.local. A"));
    lan.inject(&response(&["alias.local. 120 CNAME prnt.local.", PRINTER[3]]));
    let update = next(&mut lan);
    assert!(update.records().len() == 2 && matches!(update.status(), Status::Live { via: Via::Mdns, .. }));

    client(&mut lan).reconfirm(now, &record(&PRINTER[3][1..]));
    lan.wait(10 * SECOND);
    assert_eq!(next(&mut lan).removed(), [record(&PRINTER[3][1..])]);
    client(&mut lan).unsubscribe(now, subscription);
    lan.take();
    lan.wait(HOUR);
    assert!(lan.take().is_empty() && client(&mut lan).poll_action().is_none());
}

#[test]
fn with_no_link_a_local_name_is_stale_until_there_is_one() {
    let (mut lan, now) = (with_client(), Default::default());
    lan.on(0, |mdns, now| mdns.handle_interfaces(now, []));
    client(&mut lan).subscribe(now, question("prnt.local. A"));
    lan.wait(HOUR);
    assert_eq!(next(&mut lan).status().failure().unwrap().cause, Cause::NoLink);
    lan.on(0, |mdns, now| mdns.handle_interfaces(now, [interface(&["192.0.2.1/24"])]));
    lan.wait(2 * SECOND);
    let update = next(&mut lan);
    assert!(update.status().is_live() && update.is_settled() && update.records().is_empty());
}

#[test]
fn a_client_with_a_named_server_or_without_that_transport_stays_off_the_link() {
    let mut push = Config::default();
    push.transports = vec![Via::Push];
    for config in [push, Config::for_server("192.0.2.53:853".parse::<std::net::SocketAddr>().unwrap())] {
        assert!(LocalNames::new(&mut Client::new(config, [1; 32])).is_none());
    }
}

#[test]
fn domains_are_sought_under_the_search_list_and_each_routed_subnet() {
    let interfaces =
        [interface(&["192.168.12.34/16", "169.254.1.1/16", "127.0.0.1/8", "fe80::1/64", "2001:db8::9/32"])];
    let bases = Vec::from_iter(enumeration_bases([name("@")], &interfaces).iter().map(Name::to_string));
    let v6 = format!("{}8.b.d.0.1.0.0.2.ip6.arpa.", "0.".repeat(24));
    assert_eq!(bases, ["example.com.", "0.0.168.192.in-addr.arpa.", &v6]);
}

#[test]
fn a_browser_merges_the_recommended_domains_as_they_come_and_go() {
    let mut browser = Browser::new(Service::new("_ipp._tcp", Name::local()).unwrap());
    browser.look_under([name("@"), Name::local()]);
    let mut records: Vec<_> = PRINTER.iter().map(|text| record(text.trim_start_matches('!'))).collect();
    records.extend(
        [
            "_ipp._tcp.lab PTR P._ipp._tcp.lab.example.com.",
            "P._ipp._tcp.lab SRV 0 0 631 prnt.local.",
            "b._dns-sd._udp.local. PTR lab.example.com.",
            "lb._dns-sd._udp PTR lab.example.com.",
        ]
        .map(rr),
    );
    let mut watched = Vec::<Question>::new();
    let mut run = |records: &[dso_core::Record]| {
        for _ in 0..5 {
            while let Some(action) = browser.poll_action() {
                match action {
                    Action::Watch(question) => watched.push(question),
                    Action::Unwatch(question) => watched.retain(|other| *other != question),
                }
            }
            for asked in &watched {
                browser.handle_records(asked, &records.iter().filter(|it| asked.matches(it)).cloned().collect(), true);
            }
        }
        let summary = |event| match event {
            Event::Up(instance) => format!("+{}", instance.service.domain()),
            Event::Down(instance) => format!("-{}", instance.service.domain()),
            other => format!("{other:?}"),
        };
        Vec::from_iter(std::iter::from_fn(|| browser.poll_event()).map(summary))
    };
    assert_eq!(run(&records), ["+lab.example.com.", "+local.", "Settled"]);
    assert_eq!(run(&records[..7]), [""; 0], "one recommendation is left");
    assert_eq!(run(&records[..6]), ["-lab.example.com."]);
    assert!(!watched.contains(&question("_ipp._tcp.lab PTR")));
}

#[test]
fn a_local_question_of_another_class_gets_none_of_the_links_records() {
    let (mut lan, now) = (with_client(), Default::default());
    lan.inject(&response(&[PRINTER[3]]));
    client(&mut lan).subscribe(now, Question { class: dso_core::Class::CH, ..question("prnt.local. A") });
    lan.wait(10 * SECOND);
    assert!(next(&mut lan).records().is_empty());
}
