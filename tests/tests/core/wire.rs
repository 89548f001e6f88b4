//! Names, records, messages and framing.

use std::collections::HashSet;

use dso_core::wire::{
    Compression, Deframer, Edns, EdnsOption, Flags, Message, NameError, Reader, Srv, WireError, Writer,
};
use dso_core::{Class, Name, Rcode, Record, Type};
use dso_tests::wire::{framed, hex, name, question, rr};

fn read_name(wire: &[u8], at: usize) -> Result<Name, WireError> {
    let mut reader = Reader::new(wire);
    reader.bytes(at).unwrap();
    reader.name()
}

fn response(answers: impl IntoIterator<Item = Record>) -> Message {
    let mut message = Message::query(7, question("www A")).response(Rcode::NOERROR);
    message.answers.extend(answers);
    message
}

#[test]
fn an_instance_name_is_one_label_through_text_and_wire() {
    let name = Name::from_labels(["Büro 2.1 (east)", "_ipp", "_tcp", "example"]).unwrap();
    assert_eq!(name.to_string(), r"B\195\188ro\0322\.1\032\(east\)._ipp._tcp.example.");
    assert_eq!(format!("{name:#}"), r"Büro\0322\.1\032\(east\)._ipp._tcp.example.");
    for text in [name.to_string(), format!("{name:#}")] {
        assert_eq!(text.parse::<Name>().unwrap().as_wire(), name.as_wire());
    }
    assert_eq!(read_name(name.as_wire(), 0).unwrap().labels().next().unwrap(), "Büro 2.1 (east)".as_bytes());
}

#[test]
fn escapes_are_decimal_and_control_characters_are_never_printed() {
    assert_eq!(r"\065\032b".parse::<Name>().unwrap().as_wire(), b"\x03A b\0");
    let hostile = Name::from_labels(["\x1b[2J\u{202e}\u{85}"]).unwrap();
    assert_eq!(format!("{hostile:#}"), r"\027[2J\226\128\174\194\133.");
}

#[test]
fn bad_names_say_what_is_wrong() {
    let longest = ["x".repeat(63), "x".repeat(63), "x".repeat(63), "x".repeat(61)].join(".");
    assert_eq!(longest.parse::<Name>().unwrap().as_wire().len(), 255);
    for (text, error) in [
        ("", NameError::EmptyLabel),
        ("a..b", NameError::EmptyLabel),
        (".a", NameError::EmptyLabel),
        (&"x".repeat(64), NameError::LabelTooLong),
        (&format!("{longest}x"), NameError::TooLong),
        (r"a\", NameError::BadEscape),
        (r"a\25", NameError::BadEscape),
        (r"a\256", NameError::BadEscape),
    ] {
        assert_eq!(text.parse::<Name>(), Err(error), "{text}");
    }
}

#[test]
fn names_fold_ascii_case_alone_and_sort_from_the_root() {
    assert_eq!(name("WWW"), name("www"));
    assert_ne!(name("Ü"), name("ü"));
    assert_eq!(HashSet::from([name("WWW"), name("www")]).len(), 1);
    let sorted = ["@", "a", "yljk.a", "Z.a", "zABC.a", "z", r"\001.z", "*.z", r"\200.z", "example.net."].map(name);
    assert!(sorted.is_sorted_by(|one, two| one < two));
    assert!(name("a.b").is_within(&name("B")) && name("b").is_within(&name("b")));
    assert!(!name("ab").is_within(&name("b")) && !name(r"a\001b").is_within(&name("b")));
}

#[test]
fn types_and_classes_are_read_in_any_case_and_by_number() {
    assert_eq!(["aaaa", "Type28"].map(|text| text.parse()), [Ok(Type::AAAA); 2]);
    assert_eq!((Type(65280).to_string(), "class3".parse()), ("TYPE65280".into(), Ok(Class::CH)));
    assert!(["", "TYPE", "TYPE+1", "TYPE65536", "AAA", "tüpe1"].iter().all(|text| text.parse::<Type>().is_err()));
}

#[test]
fn pointers_must_lead_back() {
    assert_eq!(read_name(b"\x01a\0\x01b\xc0\0", 3), Ok("b.a".parse().unwrap()));
    for (wire, at, error) in [
        (&b"\xc0\0"[..], 0, WireError::BadPointer),
        (b"\x01a\xc0\0", 0, WireError::BadPointer),
        (b"\xc0\x02\0", 0, WireError::BadPointer),
        (b"\x01a\xc0\x04\xc0\0", 4, WireError::BadPointer),
        (b"\x40a\0", 0, WireError::BadLabel),
        (b"\x05ab", 0, WireError::Truncated),
        (&[b"\x01a".repeat(128), vec![0]].concat(), 0, WireError::NameTooLong),
    ] {
        assert_eq!(read_name(wire, at), Err(error), "{wire:?}");
    }
}

#[test]
fn a_long_chain_of_pointers_is_cut_short() {
    let chain: Vec<u8> =
        [0, 0].into_iter().chain((0..300u16).flat_map(|link| (0xC000 | (2 * link)).to_be_bytes())).collect();
    assert_eq!(read_name(&chain, 200), Ok(Name::root()));
    assert_eq!(read_name(&chain, 600), Err(WireError::BadPointer));
}

#[test]
fn compression_shortens_names_and_keeps_their_case() {
    let mut writer = Writer::new(Compression::Classic);
    ["www", "ftp", "www", "WWW", "a.www"].into_iter().for_each(|text| writer.name(&name(text)));
    assert_eq!(writer.into_bytes(), b"\x03www\x07example\x03com\0\x03ftp\xc0\x04\xc0\0\x03WWW\xc0\x04\x01a\xc0\0");
}

#[test]
fn rdata_is_compressed_only_for_the_listed_types() {
    let size = |text, compression| {
        let mut writer = Writer::new(compression);
        writer.record(&rr(text));
        let wire = writer.into_bytes();
        assert_eq!(Reader::new(&wire).record().unwrap().data(), rr(text).data());
        wire.len() - 27
    };
    let sizes = |text| [Compression::Classic, Compression::Extended].map(|compression| size(text, compression));
    assert_eq!(sizes("www MX 1 www.example.com"), [4, 4]);
    assert_eq!(sizes("www SRV 1 2 3 www.example.com"), [23, 8]);
    assert_eq!(sizes("www DNAME www.example.com"), [17, 2]);
    assert_eq!(sizes(r#"www NAPTR 1 1 "" "" "" www.example.com"#), [24, 24]);
    assert_eq!(sizes(r"www TYPE65280 \# 2 c000"), [2, 2]);
}

#[test]
fn names_beyond_the_reach_of_a_pointer_are_written_out() {
    let records = (0..1500).map(|number| rr(&format!("a.n{} PTR b.n{number}.example.com", number / 2)));
    let message = response(records);
    let wire = message.encode().unwrap();
    assert!(wire.len() > 0x4000);
    assert_eq!(Message::decode(&wire), Ok(message));
}

#[test]
fn txt_is_kept_byte_for_byte_and_its_case_counts() {
    let texts = [r#"t TXT "Büro""#, r#"t TXT "büro""#, r#"t TXT """#, r"t TXT \# 0"].map(rr);
    assert_eq!(HashSet::from(texts.clone()).len(), 4);
    let decoded = Message::decode(&response(texts.clone()).encode().unwrap()).unwrap();
    assert_eq!(decoded.answers, texts);
    let strings = |record: &Record| record.as_txt().unwrap().map(<[u8]>::len).collect::<Vec<_>>();
    assert_eq!(texts.each_ref().map(strings), [vec![5], vec![5], vec![0], vec![]]);
}

#[test]
fn the_case_of_a_name_inside_ptr_or_srv_does_not_count() {
    let same =
        [("p PTR Lab.example", "P 9 PTR lab.EXAMPLE"), ("s SRV 0 0 65 Host.example", "s SRV 0 0 65 hOST.example")];
    for (one, two) in same {
        assert_eq!(HashSet::from([rr(one), rr(two)]).len(), 1);
        assert!(rr(one).cmp(&rr(two)).is_eq());
    }
    assert_ne!(rr("s SRV 0 0 65 host.example"), rr("s SRV 0 0 97 host.example"));
}

#[test]
fn typed_views_return_what_was_put_in() {
    let srv = Srv { priority: 1, weight: 2, port: 3, target: name("host") };
    assert_eq!(Record::srv(name("s"), 300, &srv), rr("s SRV 1 2 3 host.example.com"));
    assert_eq!(rr("s SRV 1 2 3 host.example.com").as_srv(), Some(srv));
    let soa = rr("@ SOA ns.example h.example 1 2 3 4 5");
    assert_eq!(soa.as_soa().map(|soa| (soa.serial, soa.minimum)), Some((1, 5)));
    assert_eq!(Record::soa(name("@"), 0, &soa.as_soa().unwrap()), soa);
    assert_eq!(rr("a AAAA ::1").as_address(), Some("::1".parse().unwrap()));
    assert_eq!((rr("a PTR b.example").as_cname(), rr("a CNAME b.example").as_ptr()), (None, None));
    assert_eq!(Record::txt(name("t"), 0, [[0; 256]]), Err(WireError::TooLarge));
    assert_eq!(Record::new(name("p"), Type::PTR, 0, &b"\xc0\x0c"[..]), Err(WireError::BadPointer));
    assert_eq!(Record::new(name("p"), Type::PTR, 0, &b"\0\0"[..]), Err(WireError::TrailingBytes));
}

#[test]
fn edns_carries_options_and_the_high_bits_of_the_code() {
    let mut message = response([]);
    let mut edns = Edns::default();
    edns.dnssec_ok = true;
    edns.options.push(EdnsOption { code: 65001, data: "hi".into() });
    (message.header.rcode, message.edns) = (Rcode::BADVERS, Some(edns));
    let mut wire = message.encode().unwrap();
    let opt = hex("00002904d0010080000006fde900026869");
    assert!(wire.ends_with(&opt));
    assert_eq!(Message::decode(&wire), Ok(message));

    wire[11] = 2;
    assert_eq!(Message::decode(&[wire, opt].concat()), Err(WireError::BadOpt));
}

#[test]
fn truncation_drops_additional_records_first() {
    let many = || (0..30).map(|number| rr(&format!("www A 192.0.2.{number}")));
    let mut message = response(many());
    message.additionals.extend(many());
    let shape = |limit| {
        let cut = Message::decode(&message.encode_truncated(limit)).unwrap();
        (cut.header.flags.contains(Flags::TC), cut.answers.len(), cut.additionals.len(), cut.edns.is_some())
    };
    let expected = [(false, 30, 30, true), (false, 30, 0, true), (false, 30, 0, true), (true, 0, 0, true)];
    assert_eq!([1004, 1003, 524, 523].map(shape), expected);
    assert_eq!(response(many().cycle().take(5000)).encode(), Err(WireError::TooLarge));
}

#[test]
fn a_stream_may_be_cut_anywhere() {
    let messages = [vec![1; 300], vec![], vec![2; 12]];
    let stream: Vec<u8> = messages.iter().flat_map(|message| framed(message)).collect();
    for piece in 1..stream.len() {
        let (mut deframer, mut seen) = (Deframer::new(), Vec::new());
        for bytes in stream.chunks(piece) {
            deframer.push(bytes);
            seen.extend(std::iter::from_fn(|| deframer.pop()));
        }
        assert_eq!((seen, deframer.is_mid_message()), (messages.clone().map(dso_core::Bytes::from).to_vec(), false));
    }
}
