//! What the DO bit adds to the answers of a signed zone. Nothing here checks a signature, so they are all alike.

use std::collections::BTreeSet;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use domain::utils::base32;
use dso_core::wire::{Edns, Flags, Message};
use dso_core::{Change, Name, Rcode, Record, Transport, Type};
use dso_zone::{Catalog, Limits, Revision, Zone};

use crate::support::*;

const BODY: &str = "\
alias CNAME www
away CNAME x.wild
leaf.empty TXT x
mail MX 1 www
mail MX 2 x.wild
old DNAME wild
hidden.old TXT x
open NS ns.open
ns.open A 192.0.2.8
kid.out NS ns
safe NS ns
safe DS 1 13 200 AB
*.to CNAME www
*.wild A 192.0.2.2
www A 192.0.2.1
";

/// The owners of NSEC records, in order.
const OWNERS: &str = "@ alias away leaf.empty mail ns old open kid.out safe *.to *.wild www";
/// The names with NSEC3 records under opt-out, which leaves out `open`, `kid.out` and `out`.
const HASHED: &str = "@ alias away empty leaf.empty mail ns old safe to *.to wild *.wild www";

fn signed(chain: &str) -> Zone {
    let zone = zone(&format!("{BODY}{chain}"));
    let is_authoritative = |(owner, rtype): &(Name, Type)| match rtype {
        &Type::NS => owner == zone.origin(),
        _ => ![name("ns.open"), name("hidden.old")].contains(owner),
    };
    let rrsets: BTreeSet<_> = zone.records().map(|it| (it.name().clone(), it.rtype())).collect();
    let signatures = rrsets.into_iter().filter(is_authoritative).map(|(owner, rtype)| {
        record(&format!("{owner} RRSIG {rtype} 13 2 300 20300101000000 20200101000000 1 example.com. {:A<200}", ""))
    });
    Zone::new(name("@"), zone.records().chain(signatures), Limits::default()).unwrap()
}

fn with_nsec() -> Zone {
    let next = OWNERS.split(' ').cycle().skip(1);
    signed(&OWNERS.split(' ').zip(next).map(|(owner, next)| format!("{owner} NSEC {next} NSEC\n")).collect::<String>())
}

/// With one more iteration.
fn hash(text: &str, salt: u8) -> String {
    let round = |input: &[u8]| digest(&SHA1_FOR_LEGACY_USE_ONLY, &[input, &[salt]].concat());
    base32::encode_string_hex(round(round(name(text).as_wire()).as_ref()).as_ref())
}

fn hashes(salt: u8) -> BTreeSet<String> {
    HASHED.split(' ').map(|name| hash(name, salt)).collect()
}

/// It has three chains, of which the one with `salt` is in use.
fn with_nsec3(salt: u8) -> Zone {
    let mut text = format!("@ NSEC3PARAM 1 0 1 {salt:02X}\n");
    for salt in 1..=3 {
        let hashes = hashes(salt);
        for (owner, next) in hashes.iter().zip(hashes.iter().cycle().skip(1)) {
            text += &format!("{owner} NSEC3 1 1 1 {salt:02X} {next} A\n");
        }
    }
    signed(&text)
}

fn ask_over(catalog: &Catalog, text: &str, transport: Transport) -> Message {
    let mut edns = Edns::default();
    (edns.dnssec_ok, edns.payload_size) = (true, 512);
    let mut query = Message::query(7, question(text));
    query.edns = Some(edns);
    Message::decode(&send(catalog, &query, transport)).unwrap()
}

/// The three sections as `NAME TYPE, ...`, with a `+` for a signature that follows its RRset.
fn outline(catalog: &Catalog, text: &str) -> [String; 3] {
    let response = ask_over(catalog, text, Transport::Tcp);
    [response.answers, response.authorities, response.additionals].map(|records| {
        let mut rrsets: Vec<String> = Vec::new();
        for line in lines(&records) {
            match line.split(' ').collect::<Vec<_>>()[..] {
                [owner, _, "RRSIG", covered, ..] => {
                    assert_eq!(rrsets.last(), Some(&format!("{owner} {covered}")));
                    rrsets.last_mut().unwrap().push('+');
                }
                ref words => rrsets.push(format!("{} {}", words[0], words[2])),
            }
            rrsets.dedup();
        }
        rrsets.join(", ")
    })
}

#[test]
fn rrsets_come_with_their_signatures_and_nsec_proofs() {
    let catalog = serve_all([with_nsec()]);
    for (asked, expected) in [
        ("www A", ["www A+", "", ""]),
        ("mail MX", ["mail MX+", "", "www A+"]),
        ("www TXT", ["", "@ SOA+, www NSEC+", ""]),
        ("empty A", ["", "@ SOA+, away NSEC+", ""]),
        ("a A", ["", "@ SOA+, @ NSEC+", ""]),
        ("zzz A", ["", "@ SOA+, www NSEC+, @ NSEC+", ""]),
        ("a.z.empty A", ["", "@ SOA+, leaf.empty NSEC+, away NSEC+", ""]),
        // The names just before these are glue, and hidden by a DNAME.
        ("opens A", ["", "@ SOA+, open NSEC+, @ NSEC+", ""]),
        ("older A", ["", "@ SOA+, old NSEC+, @ NSEC+", ""]),
        ("a.b.wild A", ["a.b.wild A+", "*.wild NSEC+", ""]),
        ("!.wild TXT", ["", "@ SOA+, *.to NSEC+, *.wild NSEC+", ""]),
        ("*.wild A", ["*.wild A+", "", ""]),
        ("alias TXT", ["alias CNAME+", "@ SOA+, www NSEC+", ""]),
        ("away A", ["away CNAME+, x.wild A+", "*.wild NSEC+", ""]),
        ("x.to A", ["x.to CNAME+, www A+", "*.to NSEC+", ""]),
        ("x.to CNAME", ["x.to CNAME+", "*.to NSEC+", ""]),
        ("x.old A", ["old DNAME+, x.old CNAME, x.wild A+", "*.wild NSEC+", ""]),
        ("x.safe A", ["", "safe NS, safe DS+", "ns A+"]),
        ("x.open A", ["", "open NS, open NSEC+", "ns.open A"]),
        ("safe DS", ["safe DS+", "", ""]),
        ("open DS", ["", "@ SOA+, open NSEC+", ""]),
    ] {
        assert_eq!(outline(&catalog, asked), expected, "{asked}");
    }
    assert_eq!(ask_over(&catalog, "www ANY", Transport::Tcp).answers.len(), 4);
    let negative = ask_over(&catalog, "www TXT", Transport::Tcp).authorities;
    assert_eq!((negative[0].ttl(), negative[1].ttl()), (60, 60));
}

#[test]
fn nsec3_proofs_come_from_the_chain_in_use() {
    for salt in 1..=3 {
        let (catalog, hashes) = (serve_all([with_nsec3(salt)]), hashes(salt));
        let check = |asked: &str, proved: &str| {
            let link = |name| hashes.range(..=hash(name, salt)).next_back().or(hashes.last()).unwrap();
            let expected: BTreeSet<_> = proved.split(' ').map(|name| format!("{} NSEC3+", link(name))).collect();
            let [_, authority, _] = outline(&catalog, asked);
            let mut found: Vec<_> = authority.split(", ").filter(|rrset| rrset.contains("NSEC")).collect();
            found.sort_unstable();
            assert_eq!(found, Vec::from_iter(&expected), "{asked}");
        };
        check("WWW TXT", "www");
        check("empty A", "empty");
        check("a.b.empty A", "empty b.empty *.empty");
        check("a.b.wild A", "b.wild");
        check("a.b.wild TXT", "wild b.wild *.wild");
        check("x.to TXT", "x.to www");
        // Opt-out leaves the apex as the closest encloser that can be proved.
        check("x.open A", "@ open");
        check("open DS", "@ open");
        check("kid.out A", "@ out");
        check("out A", "@ out");
        check("x.out A", "@ out *");
        // Some of these come before the first hash, or after the last.
        (0..100).for_each(|n| check(&format!("n{n} A"), &format!("@ n{n} *")));
    }
}

#[test]
fn without_the_bit_or_a_signed_zone_nothing_is_added() {
    let (plain, is_dnssec) = (serve(BODY), |it: &Record| matches!(it.rtype(), Type::RRSIG | Type::NSEC | Type::NSEC3));
    let unsigned = serve_all([zone(&format!("{BODY}www NSEC @ A\n"))]);
    for asked in ["www A", "mail MX", "www TXT", "zzz A", "x.wild A", "x.old A", "x.safe A", "x.open A"] {
        assert_eq!(ask(&serve_all([with_nsec()]), asked), ask(&plain, asked));
        assert_eq!(ask(&serve_all([with_nsec3(1)]), asked), ask(&plain, asked));
        assert!(!ask_over(&unsigned, asked, Transport::Tcp).authorities.iter().any(is_dnssec));
    }
}

#[test]
fn only_the_additional_section_may_lose_what_does_not_fit() {
    let catalog = serve_all([with_nsec()]);
    for asked in ["zzz A", "away A"] {
        let response = ask_over(&catalog, asked, Transport::Udp);
        assert!(response.header.flags.contains(Flags::TC), "{asked}");
        assert_eq!((response.answers, response.authorities), (vec![], vec![]));
    }
    let catalog = serve_all([signed("mail MX 3 ns\n")]);
    let response = ask_over(&catalog, "mail MX", Transport::Udp);
    assert!(!response.header.flags.contains(Flags::TC));
    assert_eq!((response.answers.len(), response.additionals.len()), (4, 2));
}

#[test]
fn an_nsec3_owner_is_in_the_zone_but_does_not_exist() {
    let (zone, owner) = (with_nsec3(1), hash("www", 1));
    assert_eq!(zone.records().filter(|record| *record.name() == name(&owner)).count(), 2);
    assert_eq!(zone.rrset(&name(&owner), Type::ANY).len(), 2);
    assert_eq!(zone.records().count(), zone.record_count());
    let catalog = serve_all([zone]);
    for rtype in ["NSEC3", "RRSIG", "ANY", "A"] {
        assert_eq!(ask(&catalog, &format!("{owner} {rtype}")).header.rcode, Rcode::NXDOMAIN);
    }
    assert_eq!(submit(&mut serve(""), &update_message(&[format!("+a NSEC3 1 0 0 - {owner} A")])).0, Rcode::REFUSED);
}

#[test]
fn a_zone_changes_from_one_kind_of_chain_to_the_other() {
    for (old, new) in [(with_nsec(), with_nsec3(1)), (with_nsec3(1), with_nsec())] {
        let mut replaced = Revision::of(old.clone());
        replaced.replace(&new).unwrap();
        let mut stepped = Revision::of(old);
        replaced.steps().for_each(|step| stepped.apply(step).unwrap());
        assert!(stepped.zone().records().eq(new.records()));
        assert_eq!(outline(&serve_all([stepped.zone().clone()]), "zzz A"), outline(&serve_all([new]), "zzz A"));
    }
}

#[test]
fn a_removed_nsec3_record_proves_nothing_and_no_subscriber_sees_it_go() {
    let owner = hash("www", 1);
    let mut revision = Revision::of(with_nsec3(1));
    let chain = revision.zone().rrset(&name(&owner), Type::ANY);
    revision.apply(&Change::new().adding([record(&format!("{owner} TXT x"))])).unwrap();
    let mut catalog = serve_all([revision.zone().clone()]);
    assert_eq!(catalog.watch(&question(&format!("{owner} ANY"))).unwrap().len(), 1);

    let mut revision = Revision::of(revision.zone().clone());
    revision.apply(&Change::new().removing(chain)).unwrap();
    assert!(catalog.commit(revision).iter().all(|effect| effect.change.is_empty()));
    assert!(!outline(&catalog, "www TXT")[1].contains(&owner));
}
