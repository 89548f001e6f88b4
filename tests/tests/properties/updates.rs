//! Any row of UPDATEs does what the model says, and tells watchers just what has changed for them.

use std::collections::{BTreeMap, BTreeSet};

use dso_core::wire::{Header, Message, Opcode};
use dso_core::{Class, Question, Rcode, Record, RecordSet, Transport, Type};
use dso_tests::wire::{empty, name, question, rr};
use dso_zone::{Access, Caller, Catalog, Effect, Rule, Zone, ZoneFile};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::update_model::Model;

/// Few enough to collide, and placed so that they cover, shield and delegate each other.
const OWNERS: &[&str] = &["@", "a", "A", "b.a", "c.b.a", "*", "*.a", "x.*.a", "d"];
const DATA: &[&str] = &[
    "A 192.0.2.1",
    "A 192.0.2.2",
    "TXT one",
    "TXT ONE",
    "MX 1 mail.test.",
    "MX 1 MAIL.test.",
    "CNAME one.test.",
    "CNAME two.test.",
    "NS one.test.",
    "NS two.test.",
    "DNAME one.test.",
    "DNAME two.test.",
    "DS 1 1 200 00",
];
const TYPES: &[Type] = &[Type::ANY, Type::A, Type::TXT, Type::CNAME, Type::NS, Type::DNAME, Type::DS, Type::SOA];

/// The prerequisites and the steps.
type Sections = (Vec<Record>, Vec<Record>);

fn owner() -> impl Strategy<Value = &'static str> {
    prop_oneof![60 => select(OWNERS), 1 => Just("example.net.")]
}

fn record() -> BoxedStrategy<Record> {
    let serial = select(&[0, 1, 9, 0x8000_0000, 0x8000_0009, u32::MAX][..]);
    let soa = (select(&["@", "@", "a"][..]), serial).prop_map(|(owner, it)| format!("{owner} SOA . . {it} 1 1 1 1"));
    let other = (owner(), select(DATA)).prop_map(|(owner, data)| format!("{owner} {data}"));
    prop_oneof![10 => other, 1 => soa].prop_map(|text| rr(&text).with_ttl(0)).boxed()
}

fn rrset(class: Class) -> impl Strategy<Value = Record> {
    (owner(), select(TYPES)).prop_map(move |(owner, rtype)| empty(owner, rtype, 0).with_class(class))
}

fn updates() -> impl Strategy<Value = Vec<Sections>> {
    let prerequisite = prop_oneof![1 => record(), 1 => rrset(Class::ANY), 2 => rrset(Class::NONE)];
    let step = prop_oneof![
        4 => (record(), select(&[60, 300, u32::MAX][..])).prop_map(|(record, ttl)| record.with_ttl(ttl)),
        2 => record().prop_map(|record| record.with_class(Class::NONE)),
        2 => rrset(Class::ANY),
    ];
    vec((prop_oneof![3 => Just(Vec::new()), 1 => vec(prerequisite, 1..3)], vec(step, 1..6)), 1..20)
}

fn first_zone() -> Zone {
    let file = "$TTL 60\n@ SOA . . 1 1 1 1 1\n@ NS one.test.\na A 192.0.2.1\n* TXT one";
    ZoneFile::new("example.com.zone").load(|_| Ok(file.into())).unwrap().zone
}

fn serve(zone: Zone) -> Catalog {
    let mut access = Access::default();
    access.update.push(Rule::ANY);
    Catalog::new([zone], access).unwrap()
}

fn submit(catalog: &mut Catalog, sections: &Sections) -> (Rcode, Effect) {
    let mut request = Message::new(Header::new(1, Opcode::UPDATE));
    request.questions.push(question("@ SOA"));
    (request.answers, request.authorities) = sections.clone();
    let client = Caller::new([127, 0, 0, 1].into(), Transport::Tcp);
    let (reply, effect) = catalog.update(&request.encode().unwrap(), &client, 0);
    (Message::decode(&reply.response.unwrap()).unwrap().header.rcode, effect)
}

fn with_ttls(records: impl IntoIterator<Item = Record>) -> BTreeSet<(Record, u32)> {
    records.into_iter().map(|record| (record.clone(), record.ttl())).collect()
}

proptest! {
    #![proptest_config(crate::cases(128))]

    #[test]
    fn updates_do_what_the_model_does(updates in updates()) {
        let mut model = Model { origin: name("@"), records: first_zone().records().collect() };
        let mut catalog = serve(first_zone());
        for sections in &updates {
            let (rcode, effect) = submit(&mut catalog, sections);
            let (before, expected) = (model.contents(), model.updated(&sections.0, &sections.1));
            prop_assert_eq!(rcode, expected.as_ref().err().copied().unwrap_or(Rcode::NOERROR));
            model = expected.unwrap_or(model);
            prop_assert_eq!(with_ttls(catalog.zones().next().unwrap().records()), model.contents());
            prop_assert_eq!(effect.soa.is_some(), model.contents() != before);
        }
    }

    #[test]
    fn effects_replay_to_what_a_fresh_watch_gives(
        updates in updates(),
        asked in vec((select(&["", "y.", "z.y."][..]), select(OWNERS), select(TYPES)), 1..12),
    ) {
        let below = |prefix: &str, owner| format!("{prefix}{}", name(owner));
        let asked = asked.into_iter().map(|(prefix, owner, rtype)| Question::new(name(&below(prefix, owner)), rtype));
        let asked: BTreeSet<_> = asked.collect();
        let (mut catalog, mut watched) = (serve(first_zone()), BTreeMap::<Question, RecordSet>::new());
        for sections in &updates {
            // Whoever was refused keeps trying.
            for question in asked.iter().filter(|question| !watched.contains_key(question)).collect::<Vec<_>>() {
                match catalog.watch(question) {
                    Ok(records) => _ = watched.insert(question.clone(), records.into_iter().collect()),
                    Err(_) => catalog.unwatch(question),
                }
            }
            let (_, Effect { change, ended, .. }) = submit(&mut catalog, sections);
            let mut fresh = serve(catalog.zones().next().unwrap().clone());
            for (question, refusal) in ended {
                prop_assert!(watched.remove(&question).is_some());
                prop_assert_eq!(fresh.watch(&question), Err(refusal));
                catalog.unwatch(&question);
            }
            for record in change.added.iter().chain(&change.removed) {
                prop_assert!(watched.keys().any(|question| question.matches(record)), "no one watches {record:?}");
            }
            for (question, set) in &mut watched {
                for record in change.removed.iter().filter(|record| question.matches(record)) {
                    prop_assert!(set.remove(record).is_some(), "{record:?} was never there");
                }
                for record in change.added.iter().filter(|record| question.matches(record)) {
                    prop_assert_ne!(set.insert(record.clone()), Some(record.ttl()), "{:?} is no news", record);
                }
                prop_assert_eq!(Ok(with_ttls(set.clone())), fresh.watch(question).map(with_ttls), "{}", question);
            }
        }
    }
}
