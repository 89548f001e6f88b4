//! What a query finds.

use dso_core::wire::{Flags, Message};
use dso_core::{Class, Rcode, Transport};
use dso_zone::{Access, Catalog, CatalogError};

use crate::support::*;

const DELEGATION: &str =
    "child NS ns.child\nchild NS ns\nchild DS 1 13 200 AB\nchild TXT hidden\nns.child A 192.0.2.9\n";

#[track_caller]
fn assert_negative(catalog: &Catalog, asked: &str, rcode: Rcode) {
    let response = ask(catalog, asked);
    assert_eq!((response.header.rcode, response.answers.len()), (rcode, 0), "{asked}");
    assert!(response.header.flags.contains(Flags::AA));
    assert_eq!(lines(&response.authorities), ["@ 60 SOA ns hostmaster 1 7200 900 86400 60"]);
}

#[test]
fn an_answer_is_authoritative_and_spelled_as_asked() {
    let catalog = serve("www A 192.0.2.1\nwww A 192.0.2.2\nwww TXT x");
    let response = ask(&catalog, "wWw A");
    assert_eq!(response.header.flags, Flags::QR | Flags::AA | Flags::RD);
    assert_eq!(lines(&response.answers), ["wWw 300 A 192.0.2.1", "wWw 300 A 192.0.2.2"]);
    assert_eq!(answers(&catalog, "www ANY").len(), 3);
}

#[test]
fn a_missing_name_differs_from_a_missing_type() {
    let catalog = serve("leaf.empty TXT x");
    assert_negative(&catalog, "emp A", Rcode::NXDOMAIN);
    assert_negative(&catalog, "below.leaf.empty A", Rcode::NXDOMAIN);
    assert_negative(&catalog, "leaf.empty A", Rcode::NOERROR);
    assert_negative(&catalog, "empty ANY", Rcode::NOERROR);
}

#[test]
fn what_is_not_served_is_refused() {
    let catalog = serve("");
    for asked in ["example.org. A", "com. NS", "notexample.com. A", "@ AXFR", "@ IXFR"] {
        let header = ask(&catalog, asked).header;
        assert_eq!((header.rcode, header.flags.contains(Flags::AA)), (Rcode::REFUSED, false));
    }
    assert_eq!(ask(&catalog, "example.org. A").edns.unwrap().option(15).unwrap()[..], [0, 20]);
    assert_eq!(ask(&catalog, "@ MAILB").header.rcode, Rcode::NOTIMP);
    let mut chaos = Message::query(7, question("@ SOA"));
    chaos.questions[0].class = Class::CH;
    assert_eq!(rcode(&send(&catalog, &chaos, Transport::Udp)), Rcode::REFUSED);
}

#[test]
fn a_wildcard_covers_only_what_does_not_exist() {
    let catalog = serve("*.w A 192.0.2.1\nhost.w TXT x\na.empty.w TXT x\nsub.*.e TXT x\n*.c CNAME ns");
    for owner in ["x.w", "y.x.w", "*.w"] {
        assert_eq!(answers(&catalog, &format!("{owner} A")), [format!("{owner} 300 A 192.0.2.1")]);
    }
    for asked in ["x.w TXT", "host.w A", "empty.w A", "w A", "x.e TXT"] {
        assert_negative(&catalog, asked, Rcode::NOERROR);
    }
    for asked in ["x.host.w A", "x.empty.w A", "x.*.w A"] {
        assert_negative(&catalog, asked, Rcode::NXDOMAIN);
    }
    assert_eq!(answers(&catalog, "x.c A"), ["x.c 300 CNAME ns", "ns 300 A 192.0.2.53"]);
}

#[test]
fn a_chain_of_aliases_is_followed_to_its_end() {
    let body = "a CNAME b\nb CNAME ns.other.test.\nout CNAME a.test.\nlost CNAME gone\nl1 CNAME l2\nl2 CNAME l1\n";
    let catalog = serve_all([zone(&format!("{body}$GENERATE 1-40 c$ CNAME c${{1}}")), zone_at("other.test.", "")]);
    assert_eq!(
        answers(&catalog, "a A"),
        ["a 300 CNAME b", "b 300 CNAME ns.other.test.", "ns.other.test. 300 A 192.0.2.53"]
    );
    for (asked, rcode, links) in [
        ("a CNAME", Rcode::NOERROR, 1),
        ("a ANY", Rcode::NOERROR, 1),
        ("out A", Rcode::NOERROR, 1),
        ("lost A", Rcode::NXDOMAIN, 1),
        ("l1 A", Rcode::NOERROR, 2),
        ("c1 A", Rcode::NOERROR, 16),
    ] {
        let response = ask(&catalog, asked);
        assert_eq!((response.header.rcode, response.answers.len()), (rcode, links), "{asked}");
    }
}

#[test]
fn a_dname_redirects_what_is_below_it() {
    let long = vec!["x".repeat(60); 4].join(".");
    let catalog = serve(&format!("old 60 DNAME @\nold TXT own\nns.old A 192.0.2.9\nlong DNAME {long}.\nup DNAME a.up"));
    assert_eq!(answers(&catalog, "ns.old A"), ["old 60 DNAME @", "ns.old 60 CNAME ns", "ns 300 A 192.0.2.53"]);
    assert_eq!(answers(&catalog, "ns.old CNAME"), ["old 60 DNAME @", "ns.old 60 CNAME ns"]);
    assert_eq!(answers(&catalog, "old.old DNAME"), ["old 60 DNAME @", "old.old 60 CNAME old"]);
    assert_eq!(answers(&catalog, "old TXT"), ["old 300 TXT \"own\""]);
    assert_eq!(answers(&catalog, "x.up A").len(), 16);
    let overflow = ask(&catalog, "eleven-long.long A");
    assert_eq!((overflow.header.rcode, overflow.answers.len()), (Rcode::YXDOMAIN, 1));
}

#[test]
fn a_delegation_gives_a_referral_but_its_ds_is_ours() {
    let catalog = serve(&format!("{DELEGATION}in CNAME x.child"));
    for asked in ["child NS", "child TXT", "child ANY", "ns.child A", "far.below.child DS", "in A"] {
        let response = ask(&catalog, asked);
        assert_eq!(response.header.flags.contains(Flags::AA), asked == "in A");
        assert_eq!(response.answers.len(), usize::from(asked == "in A"));
        assert_eq!(lines(&response.authorities), ["child 300 NS ns.child", "child 300 NS ns"]);
        assert_eq!(lines(&response.additionals), ["ns.child 300 A 192.0.2.9", "ns 300 A 192.0.2.53"]);
    }
    assert_eq!(answers(&catalog, "child DS"), ["child 300 DS 1 13 200 AB"]);
}

#[test]
fn with_both_zones_the_child_answers_all_but_ds() {
    let catalog = serve_all([zone_at("child", ""), zone(DELEGATION)]);
    assert_eq!(answers(&catalog, "ns.child A"), ["ns.child 300 A 192.0.2.53"]);
    assert_eq!(answers(&catalog, "child NS"), ["child 300 NS ns.child"]);
    assert_eq!(answers(&catalog, "child DS"), ["child 300 DS 1 13 200 AB"]);
    assert_negative(&catalog, "@ DS", Rcode::NOERROR);
}

#[test]
fn hosts_come_with_their_addresses_but_never_with_glue() {
    let catalog = serve(&format!("{DELEGATION}ns AAAA ::1\ns SRV 0 0 1 ns\ns SRV 0 0 2 ns\nm MX 1 ns.child"));
    for asked in ["s SRV", "@ NS"] {
        assert_eq!(lines(&ask(&catalog, asked).additionals), ["ns 300 A 192.0.2.53", "ns 300 AAAA ::1"]);
    }
    assert_eq!(lines(&ask(&catalog, "m MX").additionals), NOTHING);
}

#[test]
fn zones_that_clash_are_not_served() {
    let error = |zones| Catalog::new(zones, Access::default()).unwrap_err();
    assert_eq!(error([zone(""), zone("")]), CatalogError::DuplicateZone(name("@")));
    assert_eq!(error([zone("a DNAME b"), zone_at("x.a", "")]), CatalogError::BelowDname(name("x.a")));
}
