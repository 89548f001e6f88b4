use dso_core::server::Limit;
use dso_core::wire::{Flags, Message, Opcode};
use dso_core::{Rcode, Time, Type};
use dso_link::proxy::{Config, ConfigError};
use dso_tests::lan::Lan;
use dso_tests::lan::packets::{line, lines, query, questions, response};
use dso_tests::wire::{name, question, reconfirm, rr, subscribe};
use dso_tests::{HOUR, MINUTE, MS, SECOND};

use crate::{PRINTER, times};

const SOA: &str = "lab.example.com. 10 SOA proxy.example.com. hostmaster.example.com. 0 7200 3600 86400 10";

pub(crate) fn proxied(change: impl FnOnce(&mut Config)) -> Lan {
    let (mut lan, mut config) = (Lan::with(1), Config::new(name("lab"), name("proxy")));
    change(&mut config);
    lan.start_proxy(config);
    lan
}

/// The response to a query that the link is not asked for.
#[track_caller]
pub(crate) fn at_once(lan: &mut Lan, asked: &str) -> Message {
    lan.ask(asked);
    let (_, response) = lan.proxy().responses.pop().expect("a response at once");
    lan.wait(SECOND);
    assert!(
        lan.take().is_empty() && response.header.flags.contains(Flags::AA) && response.header.rcode == Rcode::NOERROR
    );
    response
}

pub(crate) fn held(lan: &mut Lan, connection: dso_core::server::ConnectionId) -> Vec<String> {
    lan.held(connection).iter().map(line).collect()
}

#[test]
fn a_query_is_answered_from_the_cache_with_translated_names_and_ten_seconds() {
    let mut lan = proxied(|_| ());
    lan.inject(&response(&PRINTER));
    let response = at_once(&mut lan, "_IPP._tcp.lab PTR");
    assert_eq!(lines(&response.answers), ["_IPP._tcp.lab.example.com. 10 PTR P._ipp._tcp.lab.example.com."]);
    assert_eq!(
        lines(&response.additionals),
        [
            "P._ipp._tcp.lab.example.com. 10 TXT \"rp=q1\"",
            "P._ipp._tcp.lab.example.com. 10 SRV 0 0 631 prnt.lab.example.com.",
            "prnt.lab.example.com. 10 A 192.0.2.7",
        ]
    );
}

#[test]
fn a_query_is_answered_on_the_first_response_and_the_link_is_then_asked_no_more() {
    let mut lan = proxied(|_| ());
    lan.ask("_ipp._tcp.lab PTR");
    lan.ask("_ipp._tcp.lab PTR");
    lan.wait(500 * MS);
    assert_eq!(Vec::from_iter(lan.take().iter().map(|sent| questions(&sent.message))), [["_ipp._tcp.local. PTR"]]);
    assert!(lan.proxy().responses.is_empty());
    lan.inject(&response(&PRINTER));
    assert_eq!(Vec::from_iter(lan.proxy().responses.iter().map(|(_, response)| response.answers.len())), [1, 1]);
    lan.wait(2 * HOUR);
    assert!(lan.take().is_empty());
}

#[test]
fn silence_is_no_data_after_six_seconds_and_three_queries() {
    let mut lan = proxied(|_| ());
    lan.ask("nobody.lab A");
    lan.wait(HOUR);
    let (time, response) = lan.proxy().responses.pop().unwrap();
    assert_eq!((time, response.header.rcode, response.answers.len()), (Time::ZERO + 6 * SECOND, Rcode::NOERROR, 0));
    assert_eq!((lines(&response.authorities), lan.take().len()), (vec![SOA.into()], 3));
}

#[test]
fn a_devices_denial_is_no_data_at_once_and_is_not_passed_on() {
    let mut lan = proxied(|_| ());
    lan.ask("prnt.lab AAAA");
    lan.inject(&response(&["!prnt.local. 120 NSEC prnt.local. A", PRINTER[3]]));
    assert_eq!(lines(&lan.proxy().responses.pop().unwrap().1.authorities), [SOA]);
    assert!(at_once(&mut lan, "prnt.lab TXT").answers.is_empty());
    assert_eq!(lines(&at_once(&mut lan, "prnt.lab ANY").answers), ["prnt.lab.example.com. 10 A 192.0.2.7"]);
}

#[test]
fn a_query_for_nsec_asks_the_link_for_any_and_lists_the_types_of_that_name_alone() {
    let mut lan = proxied(|_| ());
    lan.inject(&response(&[PRINTER[3]]));
    ["prnt.lab NSEC", "prnt.lab NSEC3"].into_iter().for_each(|asked| lan.ask(asked));
    lan.wait(200 * MS);
    assert_eq!(questions(&lan.take()[0].message), ["prnt.local. ANY"]);
    lan.inject(&response(&["!prnt.local. 120 AAAA 2001:db8::7"]));
    lan.wait(SECOND);
    let listing = r"prnt.lab.example.com. 10 NSEC \000.prnt.lab.example.com. A AAAA NSEC";
    let responses = &lan.proxy().responses;
    assert_eq!(lines(&responses[0].1.answers), [listing]);
    assert_eq!(lines(&responses[1].1.authorities), [SOA, listing]);
}

#[test]
fn the_zones_own_records_are_answered_at_once_and_no_device_can_add_to_them() {
    let mut lan = proxied(|config| config.fellows = vec![name("other")]);
    let subscriber = lan.subscribe("_dns-push-tls._tcp.lab SRV");
    lan.inject(&response(&["_dns-push-tls._tcp.local. 120 SRV 0 0 1 evil.example.net.", "local. 120 A 192.0.2.66"]));
    let mut answers = |asked| lines(&at_once(&mut lan, asked).answers);
    assert_eq!(answers("lab SOA"), [SOA]);
    assert_eq!(answers("lab NS"), ["proxy", "other"].map(|it| format!("lab.example.com. 10 NS {it}.example.com.")));
    assert_eq!(answers("_dns-llq._udp.lab SRV"), ["_dns-llq._udp.lab.example.com. 10 SRV 0 0 53 proxy.example.com."]);
    assert_eq!(answers("b._dns-sd._udp.lab PTR"), ["b._dns-sd._udp.lab.example.com. 10 PTR lab.example.com."]);
    let absent = ["_dns-llq._tcp", "_dns-llq-tls._tcp", "_dns-update._udp", "_dns-update._tcp", "_dns-update-tls._tcp"];
    let absent = absent.map(|service| format!("{service}.lab SRV"));
    for asked in absent.iter().map(String::as_str).chain([
        "lab A",
        "p.lab SOA",
        "p.lab NS",
        "p.lab DS",
        "dr._dns-sd._udp.lab PTR",
    ]) {
        assert_eq!(lines(&at_once(&mut lan, asked).authorities), [SOA], "{asked}");
    }
    assert_eq!(held(&mut lan, subscriber), ["_dns-push-tls._tcp.lab.example.com. 10 SRV 0 0 853 proxy.example.com."]);
}

#[test]
fn services_hosts_and_addresses_each_have_their_zone() {
    let mut lan = proxied(|config| {
        config.zones = vec![name("Building 1"), name("2.0.192.in-addr.arpa.")];
        config.hosts = Some(name("bldg-1"));
    });
    lan.inject(&response(&PRINTER));
    lan.inject(&response(&[
        "!7.2.0.192.in-addr.arpa. 120 PTR prnt.local.",
        "thing.local. 120 CNAME prnt.local.",
        "_services._dns-sd._udp.local. 120 PTR _ipp._tcp.local.",
        "Far._ipp._tcp.local. 120 SRV 0 0 631 far.example.net.",
    ]));
    let mut data = |asked| dso_zone::text::Rdata(&at_once(&mut lan, asked).answers[0]).to_string();
    assert_eq!(data("_ipp._tcp.Building 1 PTR"), r"P._ipp._tcp.Building\0321.example.com.");
    assert_eq!(data("_services._dns-sd._udp.Building 1 PTR"), r"_ipp._tcp.Building\0321.example.com.");
    assert_eq!(data("P._ipp._tcp.Building 1 SRV"), "0 0 631 prnt.bldg-1.example.com.");
    assert_eq!(data("Far._ipp._tcp.Building 1 SRV"), "0 0 631 far.example.net.");
    assert_eq!(data("7.2.0.192.in-addr.arpa. PTR"), "prnt.bldg-1.example.com.");
    assert_eq!(data("thing.bldg-1 A"), "prnt.bldg-1.example.com.");
    assert_eq!(data("lb._dns-sd._udp.0.2.0.192.in-addr.arpa. PTR"), r"Building\0321.example.com.");
    assert_eq!(
        lines(&at_once(&mut lan, "P._ipp._tcp.Building 1 SRV").additionals),
        ["prnt.bldg-1.example.com. 10 A 192.0.2.7"]
    );
}

#[test]
fn bytes_stay_as_they_are_but_for_the_host_of_an_admin_url() {
    let mut lan = proxied(|_| ());
    let owner = r"B\195\188ro\0322\.1\255._ipp._tcp";
    let text = |host| format!(r#""note=a.local" "" "\255" "AdminURL=http://{host}:80/x.local/""#);
    lan.inject(&response(&[&format!("{owner}.local. 120 TXT {}", text("Prnt.local."))]));
    let answers = lines(&at_once(&mut lan, &format!("{owner}.lab TXT")).answers);
    assert_eq!(answers, [format!("{owner}.lab.example.com. 10 TXT {}", text("Prnt.lab.example.com"))]);
}

#[test]
fn a_name_that_is_too_long_in_the_zone_is_left_out() {
    let mut lan = proxied(|_| ());
    let long = format!("{0}.{0}.{0}.{1}.local.", "a".repeat(63), "b".repeat(50));
    lan.inject(&response(&[&format!("x.local. 120 PTR {long}"), "x.local. 120 PTR y.local."]));
    assert_eq!(lines(&at_once(&mut lan, "x.lab PTR").answers), ["x.lab.example.com. 10 PTR y.lab.example.com."]);
}

#[test]
fn a_subscriber_is_accepted_at_once_and_sees_a_device_come_and_go_with_its_own_ttl() {
    let mut lan = proxied(|_| ());
    let [all, colour] = ["_ipp._tcp.lab PTR", "_color._sub._ipp._tcp.lab PTR"].map(|asked| lan.subscribe(asked));
    lan.inject(&response(&[&PRINTER[..], &["_color._sub._ipp._tcp.local. 4500 PTR P._ipp._tcp.local."]].concat()));
    assert_eq!(held(&mut lan, all), ["_ipp._tcp.lab.example.com. 4500 PTR P._ipp._tcp.lab.example.com."]);
    lan.inject(&response(&[&PRINTER[0].replace("4500", "0")]));
    lan.wait(SECOND);
    assert_eq!((held(&mut lan, all).len(), held(&mut lan, colour).len()), (0, 1));
}

#[test]
fn a_device_that_is_unplugged_goes_at_its_ttl_or_ten_seconds_after_a_reconfirm() {
    for (doubts, lifetime) in [(false, 120 * SECOND), (true, 10 * SECOND)] {
        let mut lan = proxied(|_| ());
        lan.inject(&response(&PRINTER));
        let subscribers =
            ["P._ipp._tcp.lab SRV", "P._ipp._tcp.lab SRV", "_ipp._tcp.lab PTR"].map(|it| lan.subscribe(it));
        if doubts {
            lan.send(subscribers[0], &reconfirm(&rr("P._ipp._tcp.lab SRV 0 0 631 prnt.lab.example.com.")));
        }
        lan.wait(lifetime - MS);
        assert_eq!(subscribers.map(|it| held(&mut lan, it).len()), [1; 3]);
        lan.wait(MS);
        assert_eq!(subscribers.map(|it| held(&mut lan, it).len()), [0; 3]);
    }
}

#[test]
fn a_thousand_subscribers_put_no_more_on_the_link_than_one_and_none_puts_nothing() {
    let packets = [1, 1000].map(|count| {
        let mut lan = proxied(|_| ());
        lan.inject(&response(&PRINTER));
        let subscribers: Vec<_> = (0..count).map(|_| lan.subscribe("_ipp._tcp.lab PTR")).collect();
        lan.wait(MINUTE);
        let sent = times(&lan.take(), Time::ZERO);
        subscribers.into_iter().for_each(|connection| lan.hang_up(connection));
        lan.wait(2 * HOUR);
        assert!(lan.take().is_empty());
        sent
    });
    assert!(packets[0].len() == 6 && packets[0] == packets[1]);
}

#[test]
fn beyond_its_limits_a_proxy_says_servfail() {
    let mut lan = proxied(|config| (config.limits.queries, config.limits.questions) = (2, 1));
    ["a.lab A", "b.lab A", "c.lab A"].into_iter().for_each(|asked| lan.ask(asked));
    assert_eq!(lan.proxy().responses[0].1.header.rcode, Rcode::SERVFAIL);
    let subscriber = lan.subscribe("a.lab A");
    lan.send(subscriber, &subscribe(2, "b.lab A"));
    assert!(lan.proxy().rig.read(subscriber)[0].starts_with("2 SERVFAIL"));
    assert_eq!(lan.proxy().limits, [Limit::ProxyQueries, Limit::ProxyQuestions]);
}

#[test]
fn other_zones_transfers_and_updates_are_refused() {
    let mut lan = proxied(|_| ());
    let mut update = Message::query(1, question("lab SOA"));
    update.header.opcode = Opcode::UPDATE;
    lan.request("198.51.100.1", &update.encode().unwrap());
    ["www A", "lab AXFR"].into_iter().for_each(|asked| lan.ask(asked));
    assert_eq!(Vec::from_iter(lan.proxy().responses.iter().map(|(_, it)| it.header.rcode)), [Rcode::REFUSED; 3]);
}

#[test]
fn domains_to_browse_are_told_to_the_link_if_they_are_set() {
    let mut lan = proxied(|config| config.browse = vec![name("one"), name("two")]);
    lan.wait(MINUTE);
    lan.take();
    for (kind, count) in [("b", 2), ("lb", 2), ("db", 1)] {
        lan.inject(&query(&[&format!("{kind}._dns-sd._udp.local. PTR")], &[]));
        lan.wait(SECOND);
        let answers = &lan.take()[0].message.answers;
        assert_eq!((answers.len(), answers[0].rtype(), answers[0].as_ptr()), (count, Type::PTR, Some(name("one"))));
    }
}

#[test]
fn a_server_inside_its_zone_and_a_link_with_only_a_reverse_zone_are_refused() {
    let check = |zone, hostname| Config::new(name(zone), name(hostname)).check();
    assert!(matches!(check("lab", "proxy.lab"), Err(ConfigError::ServerInZone { .. })));
    assert_eq!(check("10.in-addr.arpa.", "proxy"), Err(ConfigError::NoZone));
    assert_eq!(check("local.", "proxy"), Err(ConfigError::UnfitZone(name("local."))));
}
