//! The envelope: sizes, EDNS, and messages that are not in order.

use dso_core::wire::{EdnsOption, Flags, Message, Opcode};
use dso_core::{Rcode, Transport};
use dso_zone::{Catalog, Reply};

use crate::support::*;

const OPT: [u8; 11] = [0, 0, 41, 4, 208, 0, 0, 0, 0, 0, 0];

fn offering(asked: &str, size: Option<u16>) -> Message {
    let mut query = Message::query(7, question(asked));
    query.edns = query.edns.zip(size).map(|(mut edns, size)| {
        edns.payload_size = size;
        edns
    });
    query
}

fn with_option(code: u16) -> Message {
    let mut query = offering("ns A", Some(1232));
    query.edns.as_mut().unwrap().options.push(EdnsOption { code, data: Vec::new().into() });
    query
}

fn over_udp(catalog: &Catalog, query: &Message) -> Message {
    Message::decode(&send(catalog, query, Transport::Udp)).unwrap()
}

fn reply_to(wire: &[u8]) -> Reply {
    serve("").update(wire, &local(Transport::Udp), NOW).0
}

#[test]
fn a_datagram_is_cut_to_the_size_offered() {
    // The header and the question take 31 bytes, each record 16, and the OPT record 11.
    for (offered, most) in [(None, 30), (Some(0), 29), (Some(842), 50), (Some(841), 49), (Some(4096), 74)] {
        for count in [most, most + 1] {
            let catalog = serve(&format!("$GENERATE 1-{count} a A 192.0.2.$"));
            let response = over_udp(&catalog, &offering("a A", offered));
            assert_eq!(response.header.flags.contains(Flags::TC), count > most, "{offered:?}");
            assert_eq!(response.answers.len(), if count > most { 0 } else { count });
            assert_eq!((response.questions.len(), response.edns.is_some()), (1, offered.is_some()));
            assert_eq!(answers(&catalog, "a A").len(), count);
        }
    }
}

#[test]
fn even_a_stream_has_a_limit() {
    assert!(ask(&serve("$GENERATE 1-5000 a TXT $"), "a TXT").header.flags.contains(Flags::TC));
}

#[test]
fn only_glue_that_is_needed_truncates() {
    let catalog = serve("in NS ns.in\nout NS ns\n$GENERATE 1-40 ns.in AAAA ::$\n$GENERATE 1-40 ns AAAA ::$");
    assert!(over_udp(&catalog, &offering("in A", None)).header.flags.contains(Flags::TC));
    let response = over_udp(&catalog, &offering("out A", None));
    assert!(!response.header.flags.contains(Flags::TC));
    assert_eq!(lines(&response.additionals), ["ns 300 A 192.0.2.53"]);
}

#[test]
fn a_later_edns_version_gets_badvers() {
    let mut query = offering("ns A", Some(1232));
    query.edns.as_mut().unwrap().version = 1;
    let response = over_udp(&serve(""), &query);
    assert_eq!((response.header.rcode, response.edns.unwrap().version, response.answers.len()), (Rcode::BADVERS, 0, 0));
}

#[test]
fn options_are_not_echoed_and_only_tls_is_padded() {
    let catalog = serve("");
    for (code, transport) in
        [(65001, Transport::Tls), (EdnsOption::TCP_KEEPALIVE, Transport::Tls), (EdnsOption::PADDING, Transport::Tcp)]
    {
        assert_eq!(Message::decode(&send(&catalog, &with_option(code), transport)).unwrap().edns.unwrap().options, []);
    }
    let padded = send(&catalog, &with_option(EdnsOption::PADDING), Transport::Tls);
    assert_eq!((padded.len(), Message::decode(&padded).unwrap().answers.len()), (468, 1));
}

#[test]
fn a_malformed_query_gets_formerr_with_edns_if_it_had_it() {
    let plain = offering("ns A", None).encode().unwrap();
    let extended = |section: usize, count, records: &[u8]| {
        let mut wire = [&plain, records].concat();
        wire[5 + 2 * section] = count;
        wire
    };
    for (wire, edns) in [
        (plain[..20].to_vec(), false),
        (extended(0, 1, b"x"), false),
        (extended(0, 2, &plain[12..]), false),
        (extended(0, 0, b"")[..12].to_vec(), false),
        (extended(1, 1, &OPT), false),
        (extended(3, 2, &OPT.repeat(2)), true),
        (extended(3, 1, &[&OPT[..10], &[2, 0, 1]].concat()), true),
    ] {
        let response = Message::decode(&reply_to(&wire).response.unwrap()).unwrap();
        assert_eq!((response.header.id, response.header.rcode, response.edns.is_some()), (7, Rcode::FORMERR, edns));
    }
}

#[test]
fn other_opcodes_get_notimp() {
    for opcode in [Opcode(1), Opcode(2), Opcode(13)] {
        let mut query = offering("@ SOA", Some(1232));
        query.header.opcode = opcode;
        let header = over_udp(&serve(""), &query).header;
        assert_eq!((header.opcode, header.rcode), (opcode, Rcode::NOTIMP));
    }
    let dso = [0, 7, 6 << 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0];
    assert_eq!(rcode(&reply_to(&dso).response.unwrap()), Rcode::NOTIMP);
}

#[test]
fn a_response_or_a_fragment_gets_nothing() {
    let request = update_message(&["+a TXT x"]);
    let (wire, response) = (request.encode().unwrap(), request.response(Rcode::NOERROR).encode().unwrap());
    for ignored in [&wire[..11], &response, &[]] {
        assert_eq!(reply_to(ignored), Reply::default());
    }
}

#[test]
fn a_damaged_request_gets_a_sound_response_or_none() {
    let mut catalog = serve("* CNAME a\na MX 1 ns\nd DNAME @\nc NS ns");
    catalog.watch(&question("x.b ANY")).unwrap();
    let steps = ["?a MX", "+b SRV 1 2 3 a.", "-a MX 1 b.", "-b ANY", "+* DNSKEY 1 3 13 AAAA"];
    let samples = [with_option(12), offering("x.d MX", None), update_message(&steps)].map(|it| it.encode().unwrap());
    let mut dice = Dice(4);
    for _ in 0..20_000 {
        let sample = dice.pick(&samples);
        let (reply, _) = catalog.update(&dice.damage(&sample, b"\0\x01\xc0\x0c\xff"), &local(Transport::Udp), NOW);
        assert!(reply.response.is_none_or(|wire| wire.len() <= 1232 && Message::decode(&wire).is_ok()));
    }
}
