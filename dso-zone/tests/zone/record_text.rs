//! One record as text.

use dso_core::{Record, Type};
use dso_zone::text::{Line, Rdata, Selector, parse_record};

use crate::support::{Dice, name, raw, record};

/// Text as it is printed, and the RDATA in hexadecimal.
const SAMPLES: &[(&str, &str)] = &[
    ("A 192.0.2.1", "c0000201"),
    ("AAAA 2001:db8::1", "20010db8000000000000000000000001"),
    ("NS ns.test.", "026e73047465737400"),
    ("CNAME Www.test.", "03577777047465737400"),
    ("DNAME test.", "047465737400"),
    (r"PTR a\.b\032c.test.", "05612e622063047465737400"),
    ("SOA a. b. 4294967295 2 3 4 5", "016100016200ffffffff00000002000000030000000400000005"),
    ("RP a. b.", "016100016200"),
    ("MX 0 .", "000000"),
    ("AFSDB 1 a.", "0001016100"),
    ("PX 1 a. b.", "0001016100016200"),
    ("SRV 1 2 853 a.", "000100020355016100"),
    (r#"NAPTR 1 2 "u" "E2U+sip" "!^(.*)$!\\1!" ."#, "000100020175074532552b7369700b215e282e2a2924215c312100"),
    (r#"HINFO "a b" """#, "0361206200"),
    (r#"TXT "a=\"b\"" "" "\000\\\255""#, "05613d2262220003005cff"),
    (r#"SPF "v=spf1""#, "06763d73706631"),
    (r#"CAA 128 issue "ca.test; a=b""#, "8005697373756563612e746573743b20613d62"),
    (r#"URI 1 2 "https://a.test/""#, "0001000268747470733a2f2f612e746573742f"),
    ("DS 7 13 1 000102030405060708090A0B0C0D0E0F10111213", "00070d01000102030405060708090a0b0c0d0e0f10111213"),
    ("CDS 0 0 0 00", "0000000000"),
    ("DNSKEY 257 3 13 AAECAw==", "0101030d00010203"),
    ("CDNSKEY 0 3 0 AA==", "0000030000"),
    ("KEY 512 3 13 AAEC", "0200030d000102"),
    ("KEY 49152 3 13", "c000030d"),
    ("RRSIG MX 13 2 60 20300228235959 20280229000000 7 a. AAEC", "000f0d020000003c7129a0ff6d65e8800007016100000102"),
    ("NSEC a. A RRSIG NSEC TYPE65280", "0161000006400000000003ff0180"),
    (
        "NSEC3 1 0 2 AB 000G40O40K30E209185GO38E1S8124GJ NS",
        "0100000201ab14000102030405060708090a0b0c0d0e0f10111213000120",
    ),
    ("NSEC3PARAM 1 0 0 -", "0100000000"),
    ("CSYNC 1 3 A AAAA", "000000010003000440000008"),
    ("SSHFP 4 9 ABCD", "0409abcd"),
    ("TLSA 3 1 0 ABCD", "030100abcd"),
    ("SMIMEA 3 1 0 ABCD", "030100abcd"),
    ("ZONEMD 1 1 240 000102030405060708090A0B", "0000000101f0000102030405060708090a0b"),
    ("OPENPGPKEY AAEC", "000102"),
    ("DHCID AAEC", "000102"),
    ("IPSECKEY 1 0 2 . AAEC", "010002000102"),
    ("IPSECKEY 1 1 2 192.0.2.1 AAEC", "010102c0000201000102"),
    ("IPSECKEY 1 3 2 a. AAEC", "010302016100000102"),
    ("EUI48 00-00-5e-00-53-2a", "00005e00532a"),
    ("EUI64 00-00-5e-ef-10-00-00-2a", "00005eef1000002a"),
    ("LOC 47 3 9.250 N 8 30 0.000 W -0.50m 20m 3000m 0.04m", "002335408a18acc27e2d14c00098964e"),
    ("SVCB 0 a.", "0000016100"),
    (
        r#"SVCB 1 . alpn="a\\,b,h2" no-default-alpn port=853 key65289="x""#,
        "0001000001000703612c6202683200020000000300020355ff09000178",
    ),
    (
        "HTTPS 1 . mandatory=ipv4hint ipv4hint=192.0.2.1,192.0.2.2 ech=AAQAAQAA",
        "00010000000002000400040008c0000201c000020200050006000400010000",
    ),
    (
        r#"HTTPS 1 . ipv6hint=2001:db8::1 dohpath="/q{?dns}""#,
        "0001000006001020010db8000000000000000000000001000700082f717b3f646e737d",
    ),
    (r"TYPE65280 \# 2 ABCD", "abcd"),
];

fn hex(record: &Record) -> String {
    record.data().iter().map(|byte| format!("{byte:02x}")).collect()
}

fn printed(text: &str) -> String {
    Rdata(&record(&format!("a {text}"))).to_string()
}

fn cause(text: &str) -> String {
    parse_record(text, 300).unwrap_err().to_string()
}

#[test]
fn each_type_reads_to_its_wire_form_and_prints_as_it_was() {
    for (text, data) in SAMPLES {
        let record = record(&format!("a {text}"));
        assert_eq!(hex(&record), *data, "{text}");
        assert_eq!(Line(&record).to_string(), format!("a.example.com. 300 IN {text}"));
    }
}

#[test]
fn other_spellings_mean_the_same() {
    for (text, canonical) in [
        (r"type1 \# 4 c000 0201", "192.0.2.1"),
        ("SOA a b 1 2h 15M 1w2d 1h30m", "a. b. 1 7200 900 777600 5400"),
        (r"TXT bare \065\032\;", r#""bare" "A ;""#),
        ("DNSKEY 257 3 ecdsap256sha256 ( AAEC AwQF )", "257 3 13 AAECAwQF"),
        ("RRSIG A 13 2 60 86400 0 9 b AAAA", "A 13 2 60 19700102000000 19700101000000 9 b. AAAA"),
        ("LOC 1 S 2 3 W 4.5", "1 0 0.000 S 2 3 0.000 W 4.50m 1m 10000m 10m"),
        ("SVCB 1 . port=53 key1=\\002h2 mandatory=port,alpn", r#"1 . mandatory=alpn,port alpn="h2" port=53"#),
    ] {
        assert_eq!(printed(text), canonical);
    }
}

#[test]
fn an_instance_name_is_one_label_with_its_dot_and_its_utf8() {
    let record = record(r"_ipp._tcp PTR Büro\ 2\.1\ \(east\)._ipp._tcp.example.com");
    assert_eq!(record.as_ptr().unwrap().labels().next().unwrap(), "Büro 2.1 (east)".as_bytes());
    assert_eq!(Rdata(&record).to_string(), r"B\195\188ro\0322\.1\032\(east\)._ipp._tcp.example.com.");
    assert_eq!(format!("{:#}", Rdata(&record)), r"Büro\0322\.1\032\(east\)._ipp._tcp.example.com.");
}

#[test]
fn readable_text_still_escapes_what_a_terminal_would_act_on() {
    let record = Record::txt(name("é"), 1, ["é\u{1b}[2J\u{9b}\u{202e}"]).unwrap();
    assert_eq!(format!("{:#}", Line(&record)), r#"é.example.com. 1 IN TXT "é\027[2J\194\155\226\128\174""#);
}

#[test]
fn data_that_its_own_syntax_cannot_hold_is_printed_in_hexadecimal() {
    for (rtype, data, text) in [
        (Type::TXT, &b""[..], r"\# 0"),
        (Type::SRV, b"", r"\# 0"),
        (Type::A, b"\xc0\0\x02", r"\# 3 C00002"),
        (Type::TXT, b"\x05ab", r"\# 3 056162"),
        (Type::SSHFP, b"\x01\x09", r"\# 2 0109"),
        (Type::LOC, b"\x01\x02", r"\# 2 0102"),
        (Type::CSYNC, b"\0\0\0\0\0\0\0\x02\x40\0", r"\# 10 00000000000000024000"),
    ] {
        assert_eq!(Rdata(&raw(rtype, data)).to_string(), text);
    }
}

#[test]
fn a_typed_record_has_full_names_and_an_optional_ttl_and_class() {
    for (text, ttl) in
        [("a.test MX 1 b.test", 9), (" a.test. 1m in mx 1 b.test.\n", 60), ("a.test IN 5 MX 1 b.test", 5)]
    {
        assert_eq!(Line(&parse_record(text, 9).unwrap()).to_string(), format!("a.test. {ttl} IN MX 1 b.test."));
    }
}

#[test]
fn a_selector_is_a_name_an_rrset_or_a_record() {
    let select = |text: &str| text.parse::<Selector>().unwrap();
    assert_eq!(select("a.example.com"), Selector::Name(name("a")));
    assert_eq!(select("a.example.com any"), Selector::Name(name("a")));
    assert_eq!(select("a.example.com IN txt"), Selector::Rrset(name("a"), Type::TXT));
    assert_eq!(select("a.example.com 30 A 192.0.2.1"), Selector::Record(record("a A 192.0.2.1")));
    assert!("a.example.com AXFR".parse::<Selector>().is_err());
}

#[test]
fn a_mistake_is_named() {
    for (text, expected) in [
        ("", "a name is missing"),
        ("a", "no type"),
        ("@ A 192.0.2.1", "give the full name"),
        ("a..b A 192.0.2.1", "a label is empty"),
        ("a AA 1", r#"expected a record type, such as A or TYPE65280, but found "AA""#),
        ("a A 192.0.2", r#"expected an IPv4 address, but found "192.0.2""#),
        ("a A 192.0.2.1 x", "expected the end of the A record"),
        ("a SRV 0 0 65536 b", r#"expected a number from 0 to 65535, but found "65536""#),
        (r#"a MX "" b"#, "expected a number"),
        ("a MX 10", "expected a domain name, but the record ends"),
        ("a DS 1 8 2", "expected pairs of hexadecimal digits, but the record ends"),
        ("a DS 1 8 2 abcd", "must have 64 digits"),
        (r"a TXT \256", "000 to 255 after a backslash"),
        ("a TXT v=DMARC1; p=none", "double quotes"),
        ("a TXT x\nb TXT y", "more than one line"),
        (r"a A \# 3 c00002", "not valid for the type A"),
        (r"a TYPE65280 \# 2 00", "given as 2, but the data has 1"),
        ("a TYPE65280 1", r"`\# LENGTH HEX`"),
        (r"a OPT \# 0", "cannot hold"),
        ("a CH TXT x", "only IN"),
        ("a 2147483648 TXT x", "at most 2147483647"),
        ("a 1h30 TXT x", "a time such as"),
        ("a LOC 90 1 N 0 E 0", "above 90 degrees"),
        ("a SVCB 1 . port=1 port=2", "given twice"),
        ("a SVCB 1 . port=1,2", "the value of port"),
        ("a SVCB 1 . mandatory=port", "missing"),
        ("a A \u{1b}[2J", r#""\027[2J""#),
        (&format!("a TXT {}", "x".repeat(256)), "longer than 255 bytes"),
        (&format!("a TXT {}", format!("{} ", "x".repeat(255)).repeat(256)), "longer than 65535 bytes"),
        (&format!("a OPENPGPKEY {}", "AAAA".repeat(22_000)), "longer than 65535 bytes"),
    ] {
        assert!(cause(text).contains(expected), "{text:.40}: {}", cause(text));
    }
}

#[test]
fn damaged_data_prints_as_ascii_that_reads_back_the_same_or_not_at_all() {
    let mut dice = Dice(1);
    for (text, _) in SAMPLES {
        let sample = record(&format!("a {text}"));
        for _ in 0..300 {
            let data = dice.damage(sample.data(), b"\0\x01\x02\"\\,; ");
            let Ok(damaged) = Record::new(name("a"), sample.rtype(), 1, data) else { continue };
            let line = Line(&damaged).to_string();
            assert!(line.bytes().all(|byte| matches!(byte, b' '..=b'~')), "{line}");
            match parse_record(&line, 1) {
                Ok(read) => assert_eq!(read.data(), damaged.data(), "{line}"),
                Err(_) => assert!(line.contains(r" \# "), "{line}"),
            }
        }
    }
}

#[test]
fn damaged_text_is_read_or_refused_in_printable_words() {
    let mut dice = Dice(2);
    for (text, _) in SAMPLES {
        for _ in 0..300 {
            let damaged = dice.damage(text.as_bytes(), b"09-.=\"\\(), ");
            if let Err(error) = parse_record(&format!("a {}", String::from_utf8_lossy(&damaged)), 1) {
                assert!(!error.to_string().contains(char::is_control), "{error:?}");
            }
        }
    }
}
