//! What subscribers see.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use dso_core::wire::Flags;
use dso_core::{Class, Question, RecordSet, Refusal, Type};
use dso_zone::{Catalog, Effect};

use crate::support::*;

fn watch(catalog: &mut Catalog, text: &str) -> Vec<String> {
    lines(&catalog.watch(&question(text)).unwrap())
}

/// The removals as `-RECORD`, then the additions as `+RECORD`.
fn pushed(effect: Effect) -> Vec<String> {
    let marked = |mark, records| lines(records).into_iter().map(move |line| format!("{mark}{line}"));
    marked('-', &effect.change.removed).chain(marked('+', &effect.change.added)).collect()
}

fn push(catalog: &mut Catalog, steps: &[&str]) -> Vec<String> {
    pushed(update(catalog, steps))
}

#[test]
fn only_the_net_effect_on_watched_questions_is_reported() {
    let mut catalog = serve("a A 192.0.2.1\na A 192.0.2.2");
    watch(&mut catalog, "a A");
    let steps = ["-a A", "+A A 192.0.2.2", "+A A 192.0.2.3", "+a TXT x", "+b.a A 192.0.2.4"];
    assert_eq!(push(&mut catalog, &steps), ["-a 300 A 192.0.2.1", "+a 300 A 192.0.2.3"]);
    assert_eq!(push(&mut catalog, &["+a 60 A 192.0.2.2"]), ["+a 60 A 192.0.2.2", "+a 60 A 192.0.2.3"]);
}

#[test]
fn the_serial_is_a_change_like_any_other() {
    let mut catalog = serve("");
    watch(&mut catalog, "@ SOA");
    let soa = |mark, serial| format!("{mark}@ 300 SOA ns hostmaster {serial} 7200 900 86400 60");
    assert_eq!(push(&mut catalog, &["+a TXT x"]), [soa('-', 1), soa('+', 2)]);
}

#[test]
fn letter_case_counts_in_text_and_not_in_names() {
    let mut catalog = serve("a TXT x\na PTR Lab.test.\na SRV 0 0 65 Lab.test.");
    watch(&mut catalog, "a ANY");
    let steps = ["-a ANY", "+a TXT X", "+a PTR LAB.test", "+a SRV 0 0 65 lab.test"];
    assert_eq!(push(&mut catalog, &steps), ["-a 300 TXT \"x\"", "+a 300 TXT \"X\""]);
    let steps = ["-a PTR lab.test", "+a SRV 0 0 97 lab.test"];
    assert_eq!(push(&mut catalog, &steps), ["-a 300 PTR Lab.test.", "+a 300 SRV 0 0 97 lab.test."]);
}

#[test]
fn a_cname_is_seen_alone_whatever_the_type() {
    let mut catalog = serve("a CNAME ns");
    assert_eq!(watch(&mut catalog, "a A"), ["a 300 CNAME ns"]);
    let steps = ["+ns A 192.0.2.2", "-a ANY", "+a A 192.0.2.1"];
    assert_eq!(push(&mut catalog, &steps), ["-a 300 CNAME ns", "+a 300 A 192.0.2.1"]);
}

#[test]
fn a_name_follows_whatever_covers_it() {
    let mut catalog = serve("*.w A 192.0.2.1");
    assert_eq!(watch(&mut catalog, "a.b.w A"), ["a.b.w 300 A 192.0.2.1"]);
    assert_eq!(watch(&mut catalog, "* A"), NOTHING);
    assert_eq!(
        push(&mut catalog, &["-*.w A", "+*.w A 192.0.2.2"]),
        ["-a.b.w 300 A 192.0.2.1", "+a.b.w 300 A 192.0.2.2"]
    );
    assert_eq!(push(&mut catalog, &["+other.b.w TXT x"]), ["-a.b.w 300 A 192.0.2.2"]);
    assert_eq!(push(&mut catalog, &["-other.b.w TXT"]), ["+a.b.w 300 A 192.0.2.2"]);
    assert_eq!(push(&mut catalog, &["+a.b.w A 192.0.2.2"]), NOTHING);
    assert_eq!(push(&mut catalog, &["+w DNAME test"]), ["-a.b.w 300 A 192.0.2.2", "+a.b.w 300 CNAME a.b.test."]);
    assert_eq!(push(&mut catalog, &["+a.b.w A 192.0.2.3"]), NOTHING);
}

#[test]
fn a_new_delegation_ends_all_but_ds_at_the_cut() {
    let mut catalog = serve("c A 192.0.2.1");
    for asked in ["c A", "c DS", "ns.c A"] {
        watch(&mut catalog, asked);
    }
    let effect = update(&mut catalog, &["+c NS ns.c.example.com", "+c DS 1 13 200 AB", "+ns.c A 192.0.2.9"]);
    assert_eq!(effect.ended, ["c A", "ns.c A"].map(|asked| (question(asked), Refusal::NotAuthoritative)));
    assert_eq!(pushed(effect), ["+c 300 DS 1 13 200 AB"]);

    let effect = update(&mut catalog, &["+c NS b.test", "+ns.c A 192.0.2.10"]);
    assert!(effect.ended.is_empty() && effect.change.is_empty());
    let chaos = Question { class: Class::CH, ..question("ns A") };
    for refused in ["c ANY", "c NS", "ns.c DS", "example.org. A", "com. A"].map(question).into_iter().chain([chaos]) {
        assert_eq!(catalog.watch(&refused), Err(Refusal::NotAuthoritative));
    }
}

#[test]
fn a_child_zone_sees_its_parents_ds_and_none_of_its_glue() {
    let mut catalog = serve_all([zone("c NS ns.c\nns.c A 192.0.2.9\nc DS 1 13 200 AB"), zone_at("c", "")]);
    assert_eq!(watch(&mut catalog, "ns.c A"), ["ns.c 300 A 192.0.2.53"]);
    assert_eq!(watch(&mut catalog, "c DS"), ["c 300 DS 1 13 200 AB"]);
    assert_eq!(watch(&mut catalog, "c ANY").len(), 3);
    let steps = ["+ns.c A 192.0.2.10", "+c NS b.test", "+c DS 2 13 200 AB"];
    assert_eq!(push(&mut catalog, &steps), ["+c 300 DS 2 13 200 AB"]);
    let effect = update(&mut catalog, &["-c ANY", "+c CNAME b.test"]);
    assert!(effect.ended.is_empty());
    assert_eq!(pushed(effect), ["-c 300 DS 1 13 200 AB", "-c 300 DS 2 13 200 AB"]);
}

#[test]
fn watches_are_counted_even_when_refused() {
    let mut catalog = serve("a NS b.test.");
    let asked = question("a TXT");
    catalog.unwatch(&asked);
    assert!(catalog.watch(&asked).is_err());
    update(&mut catalog, &["-a NS"]);
    assert!(catalog.watch(&asked).is_ok());
    catalog.unwatch(&asked);
    assert_eq!(push(&mut catalog, &["+a TXT 1"]).len(), 1);
    catalog.unwatch(&asked);
    assert_eq!(push(&mut catalog, &["+a TXT 2"]), NOTHING);
}

/// What a query says that a subscription should hold, or nothing if it gets a referral.
fn queried(catalog: &Catalog, asked: &Question) -> Option<RecordSet> {
    let response = ask(catalog, &format!("{} {}", asked.name, asked.rtype));
    let matching = response.answers.into_iter().filter(|record| asked.matches(record));
    response.header.flags.contains(Flags::AA).then(|| matching.collect())
}

#[test]
fn after_any_updates_a_subscriber_holds_what_a_query_finds() {
    let owners = ["a", "b", "*", "a.a", "b.a", "*.a", "a.*", "a.a.a", "*.a.a", "a.b.a", "*.b"];
    let unowned = ["@", "c", "c.a", "c.c", "c.*", "c.a.a", "c.b.a", "a.b"];
    let data = ["A 192.0.2.1", "A 192.0.2.2", "60 A 192.0.2.1", "TXT x", "CNAME x.test", "DS 1 1 200 AB"];
    let redirects = ["NS x.test", "DNAME x.test", "60 DNAME y.test"];
    for seed in 0..40 {
        let (mut dice, mut catalog) = (Dice(seed), serve(""));
        let mut held = BTreeMap::<Question, RecordSet>::new();
        for _ in 0..60 {
            let owner = dice.pick(&[&owners[..], &unowned].concat());
            let asked = question(&format!("{owner} {}", dice.pick(&["A", "TXT", "DS", "ANY"])));
            if held.remove(&asked).is_some() {
                catalog.unwatch(&asked);
            } else if let Ok(records) = catalog.watch(&asked) {
                held.insert(asked, records.into_iter().collect());
            } else {
                catalog.unwatch(&asked);
            }

            let steps = (0..=dice.below(4)).map(|_| match (dice.below(10), dice.pick(&owners)) {
                (0, owner) if !owner.starts_with('*') => format!("+{owner} {}", dice.pick(&redirects)),
                (..=4, owner) => format!("+{owner} {}", dice.pick(&data)),
                (5, owner) => format!("-{owner} {}", dice.pick(&data)),
                (_, owner) => format!("-{owner} ANY"),
            });
            let steps: Vec<_> = steps.collect();
            let effect = update(&mut catalog, &steps);
            for (ended, _) in &effect.ended {
                assert!(held.remove(ended).is_some() && queried(&catalog, ended).is_none(), "{seed}: {ended}");
                catalog.unwatch(ended);
            }
            for (asked, set) in &mut held {
                for record in effect.change.removed.iter().filter(|record| asked.matches(record)) {
                    assert!(set.remove(record).is_some(), "{seed}: {record:?} was never there");
                }
                for record in effect.change.added.iter().filter(|record| asked.matches(record)) {
                    assert_ne!(set.insert(record.clone()), Some(record.ttl()), "{seed}: {record:?} is no news");
                }
                assert_eq!(
                    Some(lines(&*set)),
                    queried(&catalog, asked).as_ref().map(lines),
                    "{seed}: {asked} {steps:?}"
                );
            }
        }
    }
}

#[test]
fn a_change_costs_the_same_beside_a_large_rrset_and_many_other_watches() {
    let fastest = |size: usize| {
        let mut catalog = serve(&format!("$GENERATE 1-{size} list PTR $\n$GENERATE 1-{size} h$ TXT x\nx.ours TXT x"));
        for owner in (1..=size).flat_map(|number| [format!("h{number}"), format!("h{number}.ours")]) {
            catalog.watch(&Question::new(name(&owner), Type::TXT)).unwrap();
        }
        watch(&mut catalog, "list PTR");
        let times = (0..50).map(|round| {
            let steps = [format!("+list PTR new{round}"), format!("+* TXT {round}"), format!("+n{round}.ours TXT x")];
            let start = Instant::now();
            assert_eq!(update(&mut catalog, &steps).change.added.len(), 1);
            start.elapsed()
        });
        times.min().unwrap_or(Duration::ZERO)
    };
    // Walking either table would take a hundred times as long.
    assert!(fastest(10_000) < 10 * fastest(10));
}
