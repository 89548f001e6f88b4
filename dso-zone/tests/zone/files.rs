//! Whole zone files.

use std::io;
use std::path::Path;

use dso_zone::{Limits, LoadError, Loaded, ZoneFile};

use crate::support::{APEX, Dice, NOTHING, lines, name, zone};

const OPERATED: &str = r#"; Büro
$TTL 1h
@	in soa ns hostmaster ( ; (a comment, with "a quote
		7 2h 15m 1w2d 5m )
	NS ns
ns	60 IN A 192.0.2.53
	IN 1h30m AAAA 2001:db8::53

$origin lab
Büro\ 2\.1 txt ( "a; b"
  c ) ""
@ MX 10 @
"#;

fn load_from(file: ZoneFile, files: &[(&str, &[u8])]) -> Result<Loaded, LoadError> {
    file.load(|path| {
        let found = files.iter().find(|(name, _)| Path::new(name) == path);
        found.map(|(_, contents)| contents.to_vec()).ok_or(io::ErrorKind::NotFound.into())
    })
}

fn load(contents: impl AsRef<[u8]>) -> Result<Loaded, LoadError> {
    load_from(ZoneFile::new("z").with_origin(name("@")), &[("z", contents.as_ref())])
}

fn all(loaded: Result<Loaded, LoadError>) -> Vec<String> {
    lines(&loaded.unwrap().zone.records().collect::<Vec<_>>())
}

/// The records that `body` adds to the apex.
fn read(body: &str) -> Vec<String> {
    let apex = all(load(APEX));
    all(load(format!("{APEX}{body}"))).into_iter().filter(|line| !apex.contains(line)).collect()
}

fn diagnostics(loaded: Result<Loaded, LoadError>) -> Vec<String> {
    let diagnostics = loaded.map_or_else(|error| error.diagnostics().to_vec(), |loaded| loaded.warnings);
    diagnostics.iter().map(ToString::to_string).collect()
}

#[test]
fn progress_counts_the_records_and_the_text_of_every_file() {
    let (top, included) = (format!("{APEX}$INCLUDE more\n; the end\n"), "host A 192.0.2.1\n".repeat(2500));
    let read = |path: &Path| Ok(if path == Path::new("z") { top.clone() } else { included.clone() }.into());
    let mut seen = Vec::new();
    let loaded = ZoneFile::new("z").with_origin(name("@")).load_with_progress(read, |progress| seen.push(progress));
    let (records, total) = (loaded.unwrap().zone.record_count() as u64 + 2499, (top.len() + included.len()) as u64);
    assert_eq!(Vec::from_iter(seen.iter().map(|it| it.records)), [1000, 2000, records, records]);
    assert!(seen.is_sorted_by(|a, b| a.done < b.done) && seen.iter().all(|it| it.total == total), "{seen:?}");
    assert_eq!(seen[3].done, total);
}

#[test]
fn a_file_as_an_operator_writes_it() {
    let expected = [
        "@ 3600 SOA ns hostmaster 7 7200 900 777600 300",
        "@ 3600 NS ns",
        "lab 3600 MX 10 lab",
        r#"B\195\188ro\0322\.1.lab 3600 TXT "a; b" "c" """#,
        "ns 60 A 192.0.2.53",
        "ns 5400 AAAA 2001:db8::53",
    ];
    assert_eq!(all(load(OPERATED)), expected);
    assert_eq!(diagnostics(load(OPERATED)), NOTHING);
}

#[test]
fn the_way_it_was_saved_makes_no_difference() {
    let windows = OPERATED.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    for saved in [
        OPERATED.trim_end().into(),
        OPERATED.replace('\n', "\r").into_bytes(),
        format!("{windows}\x1a").into_bytes(),
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        assert_eq!(all(load(saved)), all(load(OPERATED)));
    }
    assert!(diagnostics(load(b"\xff\xfea\0b"))[0].contains("UTF-16"));
    assert!(
        diagnostics(load([APEX.as_bytes(), b"a TXT B\xfcro"].concat()))[0]
            .starts_with("z:5: warning: the text is not UTF-8")
    );
}

#[test]
fn records_come_in_canonical_order_with_their_letter_case() {
    let owners = ["a", "yljkjljk.a", "Z.a", "zABC.a", r"a\000", "z", r"\000.z", r"\001.z", "*.z", r"\200.z"];
    let expected = owners.map(|owner| format!("{owner} 300 PTR MiXed.{owner}"));
    assert_eq!(read(&expected.iter().rev().map(|line| format!("{line}\n")).collect::<String>()), expected);
}

#[test]
fn a_repeated_record_is_kept_once_and_text_differs_by_case() {
    let records = read("a PTR Lab\nA PTR lAB\na TXT x\na TXT X\na TXT x\na TXT \\# 0");
    assert_eq!(records, ["a 300 PTR Lab", r"a 300 TXT \# 0", r#"a 300 TXT "X""#, r#"a 300 TXT "x""#]);
}

#[test]
fn a_missing_ttl_is_the_default_or_else_the_last_or_else_the_minimum() {
    let last_ttl = |start: &str| {
        let loaded = load(format!("{start} SOA a b 1 2 3 4 5\n@ NS a.test.\na 60 TXT x\nb TXT x")).unwrap();
        loaded.zone.records().last().unwrap().ttl()
    };
    assert_eq!([last_ttl("$TTL 7\n@"), last_ttl("@ 9"), last_ttl("@")], [7, 60, 5]);
    assert!(diagnostics(load("a TXT x"))[0].starts_with("z:1: the record has no TTL"));
}

#[test]
fn an_rrset_takes_its_first_ttl_but_signatures_keep_their_own() {
    assert_eq!(read("a 60 A 192.0.2.2\na 90 A 192.0.2.1"), ["a 60 A 192.0.2.1", "a 60 A 192.0.2.2"]);
    let signed = zone("z 60 RRSIG A 13 3 60 1 0 7 @ AAAA\nz 90 RRSIG MX 13 3 90 1 0 7 @ AAAA");
    assert_eq!(signed.records().skip(3).map(|record| record.ttl()).collect::<Vec<_>>(), [60, 90]);
}

#[test]
fn the_origin_comes_from_the_file_or_else_from_its_name() {
    let origin = |path: &str, start: &str| {
        let text = format!("$TTL 1\n{start} SOA a b 1 2 3 4 5\n NS a");
        load_from(ZoneFile::new(path), &[(path, text.as_bytes())]).map(|loaded| loaded.zone.origin().to_string())
    };
    for (path, start) in [
        ("other.zone", "$ORIGIN a.test.\n@"),
        ("other.zone", "a.test."),
        ("other.zone", "$ORIGIN .\na.test"),
        ("zones/a.test.zone", "@"),
        ("db.a.test", "@"),
        ("A.TEST.DB", "@"),
    ] {
        assert_eq!(origin(path, start).unwrap(), "a.test.");
    }
    assert!(origin("zone.txt", "@").unwrap_err().to_string().starts_with("zone.txt:1: nothing says which zone"));
}

#[test]
fn an_include_is_beside_its_file_and_changes_neither_origin_nor_owner() {
    let top = format!("{APEX}a TXT 1\n$INCLUDE \"more hosts/one\" lab\n TXT 2\nb TXT 3");
    let files = [
        ("dir/z", top.as_bytes()),
        ("dir/more hosts/one", b"c TXT 4\n$ORIGIN deep\n$INCLUDE two"),
        ("dir/more hosts/two", b"d TXT 5"),
    ];
    let records = all(load_from(ZoneFile::new("dir/z").with_origin(name("@")), &files));
    let expected = [("a", 1), ("a", 2), ("b", 3), ("c.lab", 4), ("d.deep.lab", 5)];
    assert_eq!(records[2..7], expected.map(|(owner, text)| format!("{owner} 300 TXT \"{text}\"")));
}

#[test]
fn trouble_with_a_file_names_that_file() {
    let top = format!("{APEX}$INCLUDE gone\n$INCLUDE bad\n$INCLUDE loop\nnever read");
    let files = [("a.zone", top.as_bytes()), ("bad", b"\n\nb A x"), ("loop", b"$INCLUDE loop\n$INCLUDE loop")];
    let expected = [
        "a.zone:5: cannot read gone: entity not found",
        "bad:3: expected an IPv4 address, but found \"x\"",
        "loop:1: includes are nested more than 16 deep; does a file include itself?",
    ];
    assert_eq!(diagnostics(load_from(ZoneFile::new("a.zone"), &files)), expected);
    assert_eq!(diagnostics(load_from(ZoneFile::new("gone"), &[])), ["gone: cannot read the file: entity not found"]);
}

#[test]
fn generate_counts_and_formats() {
    assert_eq!(read("$GENERATE 8-11/2 h${0,3} 60 A 192.0.2.${-7}"), ["h008 60 A 192.0.2.1", "h010 60 A 192.0.2.3"]);
    assert_eq!(read("$GENERATE 26-26 ${0,5,n} PTR ${0,0,X}-${0,3,o}-$$-\\$"), [r"a.1.0 300 PTR 1A-032-\$-\$"]);
    assert_eq!(read("$GENERATE 1-1 m$ MX \"$ mail$\""), ["m1 300 MX 1 mail1"]);
    assert_eq!(read(r#"$GENERATE 1-1 t TXT "\"a $\" b""#), [r#"t 300 TXT "a 1" "b""#]);
}

#[test]
fn limits_stop_a_load() {
    let limited = |records, bytes| {
        let mut limits = Limits::default();
        (limits.records, limits.bytes) = (records, bytes);
        let text = format!("{APEX}$GENERATE 1-7 h$ TXT x");
        diagnostics(load_from(ZoneFile::new("a.zone").with_limits(limits), &[("a.zone", text.as_bytes())]))
    };
    assert_eq!(limited(10, 1000), NOTHING);
    assert_eq!(limited(9, 1000), ["a.zone:5: the zone is above its limit of 9 records"]);
    assert_eq!(limited(10, 150), ["a.zone:5: the zone is above its limit of 150 bytes"]);
}

#[test]
fn each_error_has_its_line_and_cause() {
    for (body, line, cause) in [
        ("a SRV ( 0\n 0\n x\n b )", 7, "expected a number"),
        ("a TXT ( x\n\nb TXT y", 5, "never closed"),
        ("a TXT \"x\nb TXT y", 5, "not closed on its line"),
        ("a TXT x )", 5, "no `(`"),
        ("\na", 6, "no type"),
        ("$TTL", 5, "$TTL TIME"),
        ("$DATE 1", 5, "expected $ORIGIN"),
        ("$GENERATE 2-1 a TXT x", 5, "rising range"),
        ("$GENERATE 0-2000000000 a TXT x", 5, "limit of 20000000 records"),
        ("$GENERATE 1-2 a${0,999} TXT x", 5, "OFFSET,WIDTH,BASE"),
        ("$GENERATE 1-2 a MX 1 b", 5, "double quotes"),
        ("$GENERATE 255-300 a A 192.0.2.$", 5, "192.0.2.256"),
        ("a CNAME b\nb TXT x\na TXT x", 7, "both CNAME and TXT"),
        ("@ CNAME b", 5, "and CNAME"),
        ("a CNAME b\na CNAME c", 6, "second CNAME"),
        ("a DNAME b\na NS c", 6, "both DNAME and NS"),
        ("@ SOA a b 2 2 3 4 5", 5, "second SOA"),
        ("example.org. SOA a b 2 2 3 4 5", 5, "top of the zone"),
        ("@ DS 1 8 200 00", 5, "parent"),
        ("* NS ns", 5, "wildcard"),
    ] {
        let error = load(format!("{APEX}{body}")).unwrap_err();
        let [only] = error.diagnostics() else { panic!("{body}: {error:?}") };
        assert!(only.is_error() && only.line() == Some(line) && only.cause().contains(cause), "{body}: {only}");
    }
    assert!(diagnostics(load(" 1 TXT x"))[0].contains("no owner"));
    assert!(diagnostics(load(""))[0].starts_with("z:1: the zone has no SOA record"));
    assert!(diagnostics(load("@ 1 SOA a b 1 2 3 4 5"))[0].starts_with("z:1: the zone has no NS record"));
}

#[test]
fn what_was_probably_not_meant_is_a_warning() {
    let body = "a 60 TXT x\na 90 TXT y\na.example.org. TXT x\nb 4000000000 TXT x\nc NS ns.c";
    let expected = [
        "z:6: warning: the TTL 90 becomes 60, like that of the first TXT record of a.example.com.",
        "z:7: warning: a.example.org. is outside the zone example.com., so its record is left out",
        "z:8: warning: the TTL 4000000000 is above 2147483647, and counts as 0",
        "z:9: warning: the name server ns.c.example.com. has no A or AAAA record",
    ];
    assert_eq!(diagnostics(load(format!("{APEX}{body}"))), expected);
}

#[test]
fn errors_and_warnings_are_collected_up_to_a_hundred() {
    let error = load(format!("{APEX}{}", "a A x\n".repeat(500))).unwrap_err();
    assert_eq!(error.to_string(), "z:5: expected an IPv4 address, but found \"x\" (and 99 more errors)");
    assert_eq!(error.diagnostics().len(), 101);
    assert_eq!(diagnostics(load(format!("{APEX}{}", "a.test. TXT x\n".repeat(500)))).len(), 101);
}

#[test]
fn a_damaged_file_is_read_or_refused_in_printable_words() {
    let text = format!("{OPERATED}$GENERATE 1-3/2 h${{1,2,x}} TXT \"$\"\n$INCLUDE other\n");
    let mut dice = Dice(3);
    for _ in 0..5000 {
        let damaged = dice.damage(text.as_bytes(), b"\n\r\"\\()$;{} .@");
        let loaded = load_from(ZoneFile::new("a.zone"), &[("a.zone", &damaged), ("other", b"x TXT y")]);
        assert!(!diagnostics(loaded).concat().contains(char::is_control));
    }
}
