//! Private discovery: what the link shows, who is admitted, and whom a finder turns to.

use std::collections::BTreeSet;
use std::time::Duration;

use dso_core::browse::{Browser, Event, Offer, Service};
use dso_core::client::Status;
use dso_core::internal::link_status;
use dso_core::{Name, Question, Record, RecordSet, Time, Type, View};
use dso_link::mdns::GROUP_V4;
use dso_link::pairing::{Pairing, Pairings, Secret};
use dso_link::private::{Contact, Finder, FinderAction, Method, PrivateOffer, Publisher, PublisherAction, identity};
use dso_tests::lan::{Lan, interface};

const INTERVAL: u64 = 4096;
/// The start of an interval.
const EPOCH: u64 = 400_000 * INTERVAL;

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn pairing(number: u8) -> Pairing {
    Pairing::new(format!("peer{number}"), Secret::new(&[number; 32]))
}

fn pairings(padding: u8, numbers: impl IntoIterator<Item = u8>) -> Pairings {
    let mut pairings = Pairings::new(Secret::new(&[200 + padding; 32]));
    numbers.into_iter().for_each(|number| _ = pairings.add(pairing(number)));
    pairings
}

fn offer(instance: &str) -> Offer {
    Offer::new(instance, "_ipp._tcp", 631).unwrap()
}

fn listing(service: &str) -> Question {
    Question::new(format!("{service}.local").parse().unwrap(), Type::PTR)
}

/// The first node publishes, at this many seconds into an interval. The second has only an engine.
fn stage(pairings: Pairings, offset: u64) -> Lan {
    let mut lan = Lan::with(2);
    lan.nodes.iter_mut().for_each(|node| node.epoch = EPOCH + offset);
    publish(&mut lan, 0, pairings);
    lan
}

fn publish(lan: &mut Lan, node: usize, pairings: Pairings) {
    let publisher = lan.nodes[node].publisher.insert(Publisher::new(pairings, [node as u8; 32]));
    publisher.set_port(Some(5000 + node as u16));
    publisher.set_offers([offer("Photos").into()]);
    lan.wait(seconds(5));
}

fn publisher(lan: &mut Lan) -> &mut Publisher {
    lan.nodes[0].publisher.as_mut().unwrap()
}

fn finder(lan: &mut Lan) -> &mut Finder {
    lan.nodes[1].finder.as_mut().unwrap()
}

fn find(lan: &mut Lan, pairings: Pairings, method: Method) -> Vec<Contact> {
    lan.nodes[1].finder = Some(Finder::new(lan.now, pairings, method));
    lan.wait(seconds(3));
    let open = |action| if let FinderAction::Open(contact) = action { contact } else { panic!("{action:?}") };
    actions(lan).into_iter().map(open).collect()
}

fn actions(lan: &mut Lan) -> Vec<FinderAction> {
    Vec::from_iter(std::iter::from_fn(|| finder(lan).poll_action()))
}

fn first_label(name: &Name) -> String {
    String::from_utf8(name.labels().next().unwrap().into()).unwrap()
}

/// The instances and the hosts that the second node knows of.
fn shown(lan: &Lan) -> (BTreeSet<String>, BTreeSet<String>) {
    let mdns = &lan.nodes[1].mdns;
    let instances = Vec::from_iter(mdns.records(&listing("_pds._tcp")).map(|it| it.as_ptr().unwrap()));
    let servers = instances.iter().flat_map(|name| mdns.records(&Question::new(name.clone(), Type::SRV)));
    let hosts = servers.map(|it| first_label(&it.as_srv().unwrap().target)).collect();
    (instances.iter().map(first_label).collect(), hosts)
}

fn view(lan: &mut Lan, number: u8, unix_time: u64) -> Option<View> {
    publisher(lan).admit(identity(&pairing(number).secret, unix_time).as_bytes()).map(|(view, _)| view)
}

fn offered(lan: &mut Lan, view: View) -> Option<Vec<String>> {
    let records = publisher(lan).records(view, &listing("_ipp._tcp"))?;
    Some(records.iter().map(|record| first_label(&record.as_ptr().unwrap())).collect())
}

/// Plays a contact's browser on the first node's records, and gives what the finder makes of it.
fn browse(lan: &mut Lan, contact: &Contact) -> Vec<Event> {
    let (view, live) = (view(lan, 1, EPOCH).unwrap(), link_status(lan.now, Some(GROUP_V4)));
    let mut browser = Browser::new(Service::new("_ipp._tcp", Name::local()).unwrap());
    while let Some(dso_core::browse::Action::Watch(question)) = browser.poll_action() {
        browser.handle_status(&question, &live);
        browser.handle_records(
            &question,
            &RecordSet::from_iter(publisher(lan).records(view, &question).unwrap()),
            true,
        );
    }
    std::iter::from_fn(|| browser.poll_event()).for_each(|event| finder(lan).handle_event(contact.id, event));
    news(lan)
}

/// The events about instances.
fn news(lan: &mut Lan) -> Vec<Event> {
    let events = std::iter::from_fn(|| finder(lan).poll_event());
    events.filter(|event| !matches!(event, Event::Status(_) | Event::Settled)).collect()
}

fn lose(lan: &mut Lan, contact: &Contact) {
    let stale: Status = link_status(lan.now, None);
    finder(lan).handle_event(contact.id, Event::Status(stale));
}

fn downs(lan: &mut Lan) -> Vec<String> {
    let events = std::iter::from_fn(|| finder(lan).poll_event());
    events.filter_map(|event| if let Event::Down(instance) = event { Some(instance.name) } else { None }).collect()
}

#[test]
fn the_instances_are_padded_to_a_power_of_two_with_fakes_that_have_the_same_nonce() {
    for (count, padded) in [(0, 16), (1, 16), (16, 16), (17, 32), (33, 64)] {
        let lan = stage(pairings(0, 1..=count), 0);
        let (names, hosts) = shown(&lan);
        assert_eq!((names.len(), hosts.len()), (padded, 1));
        assert!((1..=count).all(|number| names.contains(&identity(&pairing(number).secret, EPOCH))));
        assert!(names.iter().all(|name| name.len() == 12 && name[..4] == identity(&pairing(1).secret, EPOCH)[..4]));
        assert!(hosts.iter().all(|host| host.len() == 12 && u64::from_str_radix(host, 16).is_ok()), "{hosts:?}");
    }
}

#[test]
fn the_link_hears_of_no_service_and_only_the_host_is_probed_for() {
    let mut lan = stage(pairings(0, [1]), 0);
    lan.on(1, |mdns, now| mdns.watch(now, &listing("_ipp._tcp")));
    lan.wait(seconds(5));
    let host = shown(&lan).1.pop_first().unwrap();
    for sent in lan.take().iter().filter(|sent| sent.node == 0) {
        let text = format!("{:?}", sent.message);
        assert!(!text.contains("Photos") && !text.contains("_ipp") && !text.contains("peer1"), "{text}");
        assert!(sent.message.questions.iter().all(|question| first_label(&question.name) == host));
        let is_flushing = |record: &&Record| record.class().0 & 0x8000 != 0;
        assert!(sent.message.answers.iter().filter(is_flushing).all(|record| first_label(record.name()) == host));
    }
}

#[test]
fn every_name_changes_with_the_interval_and_the_private_records_follow() {
    let mut lan = stage(pairings(0, [1]), INTERVAL - 10);
    let (before, view) = (shown(&lan), view(&mut lan, 1, EPOCH).unwrap());
    while publisher(&mut lan).poll_action().is_some() {}
    lan.wait(seconds(4));
    assert_eq!(shown(&lan), before);
    lan.wait(seconds(5));
    let after = shown(&lan);
    assert!(after.0.len() == 16 && after.0.is_disjoint(&before.0) && after.1.is_disjoint(&before.1));
    let Some(PublisherAction::Publish(changed, change)) = publisher(&mut lan).poll_action() else { panic!() };
    let target = change.added.iter().find_map(Record::as_srv).unwrap().target;
    assert_eq!((changed, BTreeSet::from([first_label(&target)])), (view, after.1));
}

#[test]
fn another_network_never_hears_the_old_host_name_and_gets_the_same_fakes() {
    let moves: [fn(&mut dso_link::Mdns, Time); 3] = [
        |mdns, now| mdns.handle_interfaces(now, [interface(&["198.51.100.1/24"])]),
        |mdns, now| mdns.handle_interfaces(now, [interface(&["192.0.2.99/24"])]),
        |mdns, now| mdns.network_changed(now),
    ];
    for go in moves {
        let mut lan = stage(pairings(0, [1]), 0);
        let (names, mut hosts) = shown(&lan);
        lan.take();
        lan.on(0, go);
        lan.wait(seconds(10));
        let (said, old) = (format!("{:?}", lan.take()), hosts.pop_first().unwrap());
        assert!(!said.contains(&old) && names.iter().all(|name| said.contains(name)));
        assert_eq!((shown(&lan).0, shown(&lan).1.len()), (names, 2));
    }
}

#[test]
fn an_identity_of_the_last_interval_counts_in_the_first_half_and_of_the_next_in_the_second() {
    let mut lan = stage(pairings(0, [1]), INTERVAL / 2 - 6);
    let admitted =
        |lan: &mut Lan| [0, 1, 2, 3, 4].map(|at| view(lan, 1, EPOCH + at * INTERVAL - 2 * INTERVAL).is_some());
    assert_eq!(admitted(&mut lan), [false, true, true, false, false]);
    lan.wait(seconds(1));
    assert_eq!(admitted(&mut lan), [false, false, true, true, false]);
    let folded = identity(&pairing(1).secret, EPOCH).to_lowercase();
    assert_eq!((view(&mut lan, 2, EPOCH), publisher(&mut lan).admit(folded.as_bytes())), (None, None));
}

#[test]
fn only_clients_on_the_link_are_near() {
    let lan = stage(pairings(0, [1]), 0);
    let is_near =
        |text: &str| lan.nodes[0].publisher.as_ref().unwrap().is_near(&lan.nodes[0].mdns, text.parse().unwrap());
    assert_eq!(
        ["192.0.2.9:1", "[::ffff:192.0.2.9]:1", "[::1]:1", "192.0.3.9:1"].map(is_near),
        [true, true, true, false]
    );
}

#[test]
fn each_peer_sees_the_services_that_are_meant_for_it() {
    let mut lan = stage(pairings(0, [1, 2]), 0);
    let only = |name, number| PrivateOffer::only_for(offer(name), [&pairing(number)]);
    publisher(&mut lan).set_offers([offer("All").into(), only("Mine", 1), only("All", 2)]);
    lan.settle();
    let [one, two] = [1, 2].map(|number| view(&mut lan, number, EPOCH).unwrap());
    assert_eq!(offered(&mut lan, one).unwrap(), ["All", "Mine"]);
    assert_eq!(offered(&mut lan, two).unwrap(), ["All", "All (2)"]);
    let outside = Question::new("example.com".parse().unwrap(), Type::A);
    assert_eq!((offered(&mut lan, View::default()), publisher(&mut lan).records(one, &outside)), (None, None));

    // A newcomer that takes a name does not get what was meant for that name.
    let mut later = pairings(0, [2]);
    later.add(Pairing::new("peer1", pairing(3).secret));
    publisher(&mut lan).set_pairings(later);
    lan.settle();
    let three = view(&mut lan, 3, EPOCH).unwrap();
    assert_eq!((offered(&mut lan, three).unwrap(), offered(&mut lan, one)), (vec!["All".into()], None));
}

#[test]
fn a_pairing_that_expires_is_evicted_on_time_and_a_fake_takes_its_place() {
    let (mut known, mut brief) = (pairings(0, [2]), pairing(1));
    brief.expires = Some(EPOCH + 33);
    known.add(brief);
    let mut lan = stage(known, 0);
    let admitted = view(&mut lan, 1, EPOCH).unwrap();
    while publisher(&mut lan).poll_action().is_some() {}
    lan.wait(seconds(27));
    assert_eq!(publisher(&mut lan).poll_action(), None);
    lan.wait(seconds(1));
    assert_eq!(
        (publisher(&mut lan).poll_action(), view(&mut lan, 1, EPOCH)),
        (Some(PublisherAction::Evict(admitted)), None)
    );
    lan.wait(seconds(3));
    assert!(shown(&lan).0.len() == 16 && !shown(&lan).0.contains(&identity(&pairing(1).secret, EPOCH)));
}

#[test]
fn a_peer_is_found_by_browsing_and_directly_and_a_stranger_finds_no_one() {
    for method in [Method::Browse, Method::Direct] {
        for (number, found) in [(1, vec!["192.0.2.1:5000".to_owned()]), (3, vec![])] {
            let mut lan = stage(pairings(0, [1, 2]), 0);
            // It comes after the announcements.
            lan.nodes.pop();
            lan.join(Default::default(), &["192.0.2.2/24"], [9; 32]);
            lan.nodes[1].epoch = EPOCH;
            lan.take();
            let contacts = find(&mut lan, pairings(1, [number]), method);
            assert_eq!(Vec::from_iter(contacts.iter().map(|it| it.address.to_string())), found);
            let asked = BTreeSet::from_iter(lan.take().into_iter().flat_map(|sent| sent.message.questions));
            let is_direct = method == Method::Direct;
            assert_eq!(asked.contains(&listing("_pds._tcp")), !is_direct);
            assert_eq!(asked.iter().filter(|question| question.rtype == Type::SRV).count() == 32, is_direct);
        }
    }
}

#[test]
fn clocks_may_differ_by_half_an_interval_and_a_replay_from_before_finds_no_one() {
    for method in [Method::Browse, Method::Direct] {
        for (ahead, found) in [(INTERVAL / 2 - 10, 1), (INTERVAL / 2 + 30, 0)] {
            let mut lan = stage(pairings(0, [1]), INTERVAL - 20);
            lan.nodes[1].epoch += ahead;
            assert_eq!(find(&mut lan, pairings(1, [1]), method).len(), found);
            let mut lan = stage(pairings(0, [1]), 0);
            lan.nodes[1].epoch -= ahead;
            assert_eq!(find(&mut lan, pairings(1, [1]), method).len(), found);
        }
    }
}

#[test]
fn a_name_is_recognised_in_any_letter_case_and_an_address_off_the_link_is_not_tried() {
    let mut lan = Lan::with(2);
    lan.nodes[1].epoch = EPOCH;
    let name = identity(&pairing(1).secret, EPOCH).to_uppercase();
    let advert =
        dso_link::mdns::Advert::new("h".parse().unwrap()).with_addresses([[192, 0, 2, 1].into(), [10, 0, 0, 1].into()]);
    lan.on(0, |mdns, now| mdns.advertise(now, advert.with_shared_offer(Offer::new(&name, "_pds._tcp", 1).unwrap())));
    let contacts = find(&mut lan, pairings(1, [1]), Method::Browse);
    assert_eq!(Vec::from_iter(contacts.iter().map(|it| it.address.to_string())), ["192.0.2.1:1"]);
}

#[test]
fn both_peers_publish_one_name_without_conflict_and_neither_finds_itself() {
    let mut lan = stage(pairings(0, [1]), 0);
    let own = lan.join(Default::default(), &["192.0.2.2/24"], [9; 32]);
    lan.nodes[own].epoch = EPOCH;
    publish(&mut lan, own, pairings(1, [1]));
    assert_eq!((shown(&lan).0.len(), shown(&lan).1.len()), (31, 2));
    let contacts = find(&mut lan, pairings(1, [1]), Method::Browse);
    assert_eq!(Vec::from_iter(contacts.iter().map(|it| it.address.to_string())), ["192.0.2.1:5000"]);
}

#[test]
fn the_first_address_that_works_is_kept_through_the_next_interval() {
    let mut lan = stage(pairings(0, [1]), INTERVAL - 60);
    lan.on(0, |mdns, now| mdns.handle_interfaces(now, [interface(&["192.0.2.1/24", "192.0.2.11/24"])]));
    let [first, second] = find(&mut lan, pairings(1, [1]), Method::Browse).try_into().unwrap();
    let [Event::Up(instance)] = &browse(&mut lan, &second)[..] else { panic!() };
    assert_eq!((&*instance.name, instance.peer.as_deref(), instance.addresses.len()), ("Photos", Some("peer1"), 2));
    assert_eq!((browse(&mut lan, &first), actions(&mut lan)), (vec![], vec![FinderAction::Close(first.id)]));
    lan.wait(seconds(300));
    assert_eq!((actions(&mut lan), downs(&mut lan)), (vec![], vec![]));
}

#[test]
fn a_peers_instances_go_down_when_it_vanishes_or_is_revoked_and_not_when_a_connection_fails() {
    type Ending = fn(&mut Lan);
    let endings: [(Ending, u64); 3] = [
        (|lan| lan.nodes[0].is_plugged = false, 11),
        (|lan| publisher(lan).set_pairings(pairings(0, [])), 2),
        (|lan| finder(lan).set_pairings(pairings(1, [])), 0),
    ];
    for (end, wait) in endings {
        let mut lan = stage(pairings(0, [1]), 0);
        let [contact] = find(&mut lan, pairings(1, [1]), Method::Browse).try_into().unwrap();
        browse(&mut lan, &contact);
        lose(&mut lan, &contact);
        lan.wait(seconds(30));
        assert_eq!((actions(&mut lan), downs(&mut lan)), (vec![], vec![]));
        end(&mut lan);
        lose(&mut lan, &contact);
        lan.wait(seconds(wait));
        assert_eq!(
            (actions(&mut lan), downs(&mut lan)),
            (vec![FinderAction::Close(contact.id)], vec!["Photos".into()])
        );
    }
}

#[test]
fn a_service_that_comes_back_on_another_port_changes_and_never_goes_down() {
    let mut lan = stage(pairings(0, [1]), 0);
    let [old] = find(&mut lan, pairings(1, [1]), Method::Browse).try_into().unwrap();
    browse(&mut lan, &old);
    lan.nodes[0].mdns = dso_link::Mdns::new(Default::default(), [7; 32]);
    let restarted = lan.nodes[0].publisher.insert(Publisher::new(pairings(0, [1]), [7; 32]));
    restarted.set_port(Some(6000));
    restarted.set_offers([offer("Photos").into()]);
    lose(&mut lan, &old);
    lan.on(0, |mdns, now| mdns.handle_interfaces(now, [interface(&["192.0.2.1/24"])]));
    lan.wait(seconds(3));
    let [FinderAction::Open(new)] = &actions(&mut lan)[..] else { panic!() };
    assert!(matches!(browse(&mut lan, new)[..], [Event::Change(_)]));
    lan.wait(seconds(10));
    assert_eq!((actions(&mut lan), news(&mut lan)), (vec![FinderAction::Close(old.id)], vec![]));
}

#[test]
fn a_server_that_moves_is_followed_before_its_old_connection_has_failed() {
    let mut lan = stage(pairings(0, [1]), 0);
    let [old] = find(&mut lan, pairings(1, [1]), Method::Browse).try_into().unwrap();
    browse(&mut lan, &old);
    publisher(&mut lan).set_offers([offer("Music").into()]);
    lan.on(0, |mdns, now| mdns.handle_interfaces(now, [interface(&["192.0.2.11/24"])]));
    lan.wait(seconds(3));
    let [FinderAction::Open(new)] = &actions(&mut lan)[..] else { panic!() };
    let [Event::Up(up), Event::Down(down)] = &browse(&mut lan, new)[..] else { panic!() };
    assert_eq!([&*new.address.to_string(), &up.name, &down.name], ["192.0.2.11:5000", "Music", "Photos"]);

    lan.on(1, |mdns, now| mdns.handle_interfaces(now, [interface(&["192.0.2.12/24"])]));
    assert_eq!(actions(&mut lan), [FinderAction::NetworkChanged]);
}

#[test]
fn the_addresses_of_an_interface_that_has_gone_leave_the_private_records() {
    let mut lan = stage(pairings(0, [1]), 0);
    let (view, host) = (view(&mut lan, 1, EPOCH).unwrap(), shown(&lan).1.pop_first().unwrap());
    let question = Question::new(format!("{host}.local").parse().unwrap(), Type::A);
    assert_eq!(publisher(&mut lan).records(view, &question).unwrap().len(), 1);
    lan.on(0, |mdns, now| mdns.handle_interfaces(now, []));
    assert_eq!(publisher(&mut lan).records(view, &question).unwrap(), []);
}
