use std::time::Duration;

use dso_core::browse::Offer;
use dso_link::Importer;
use dso_link::mdns::Advert;
use dso_tests::lan::Lan;
use dso_tests::lan::packets::{lines, response};
use dso_tests::wire::name;
use dso_tests::{HOUR, MS, SECOND};

use crate::PRINTER;

/// Gives each set that the first node's importer makes in this time.
fn sets(lan: &mut Lan, importer: &mut Importer, duration: Duration) -> Vec<Vec<String>> {
    let step = |_| {
        let set = lan.on(0, |mdns, now| importer.advance(now, mdns));
        lan.wait(250 * MS);
        set.map(|set| lines(&set).iter().map(|line| line.replace(".lab.example.com.", "")).collect())
    };
    (0..duration.as_millis() / 250).filter_map(step).collect()
}

#[test]
fn a_device_that_was_there_first_is_found_kept_while_it_answers_and_dropped_when_it_is_unplugged() {
    let (mut lan, mut importer) = (Lan::with(2), Importer::new(name("lab")));
    let offer = Offer::new("P", "_ipp._tcp", 631).unwrap();
    lan.on(1, |mdns, now| mdns.advertise(now, Advert::new("prnt".parse().unwrap()).with_offer(offer)));
    lan.wait(2 * HOUR);
    let mut found = sets(&mut lan, &mut importer, 1000 * SECOND);
    found.iter_mut().for_each(|set| set.sort());
    let whole = [
        "P._ipp._tcp 120 SRV 0 0 631 prnt",
        "P._ipp._tcp 120 TXT \"\"",
        "_ipp._tcp 120 PTR P._ipp._tcp",
        "prnt 120 A 192.0.2.2",
    ];
    assert_eq!(found, [whole]);
    lan.nodes[1].is_plugged = false;
    assert_eq!(sets(&mut lan, &mut importer, 122 * SECOND), [[""; 0]]);
}

#[test]
fn an_announcement_is_imported_with_its_subtypes_and_without_what_is_of_no_use_off_the_link() {
    let (mut lan, mut importer) = (Lan::with(1), Importer::new(name("lab")));
    let more = [
        "_color._sub._ipp._tcp.local. 4500 PTR P._ipp._tcp.local.",
        "!prnt.local. 120 AAAA fe80::7",
        "www.local. 4500 PTR P._ipp._tcp.local.",
        "_ipp._tcp.local. 4500 PTR Q._ipp._tcp.local.",
        "!Q._ipp._tcp.local. 120 SRV 0 0 631 q.local.",
        "!q.local. 120 A 169.254.7.7",
    ];
    lan.inject(&response(&[&PRINTER[..], &more].concat()));
    let [set] = &sets(&mut lan, &mut importer, SECOND)[..] else { panic!("one set is due") };
    assert_eq!(set.len(), 5, "{set:?}");
    assert!(set.contains(&"_color._sub._ipp._tcp 120 PTR P._ipp._tcp".into()));
}

#[test]
fn a_busy_link_makes_one_set_a_second() {
    let (mut lan, mut importer) = (Lan::with(1), Importer::new(name("lab")));
    let change = |port| {
        lan.inject(&response(&[
            PRINTER[0],
            PRINTER[3],
            &format!("!P._ipp._tcp.local. 120 SRV 0 0 {port} prnt.local."),
        ]));
        sets(&mut lan, &mut importer, 250 * MS).len()
    };
    assert_eq!((0..40).map(change).sum::<usize>(), 10);
}
