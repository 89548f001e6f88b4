//! Any bytes as a message to a zone that only a key may update: as they are, signed, and signed and then damaged. The
//! first 12 bytes are the choices.

#![no_main]

use std::sync::LazyLock;

use aws_lc_rs::hmac;
use dso_core::wire::{Header, Message};
use dso_core::{Rcode, Transport, Type};
use dso_fuzz::check::{printable, reloads};
use dso_fuzz::script::Script;
use dso_tests::wire::{framed, name};
use dso_zone::{Access, Caller, Catalog, Denial, Key, Limits, SignatureError, Update, UpdateError, Zone, ZoneFile};

const NOW: u64 = 1_800_000_000;
const KEY_NAME: &[u8] = b"\x07updater\0";
const ALGORITHM: &[u8] = b"\x0bhmac-sha256\0";

static KEY: LazyLock<Key> = LazyLock::new(|| {
    Key::parse_file(br#"key updater { algorithm hmac-sha256-192; secret "c2VjcmV0"; };"#).unwrap().remove(0)
});

static ZONE: LazyLock<Zone> = LazyLock::new(|| {
    let file = "$TTL 60\n@ SOA ns h 1 1 1 1 1\n@ NS ns\nns A 192.0.2.53\nwww A 192.0.2.1\n*.w MX 1 ns\n\
        alias CNAME www\nold DNAME w\nsub NS ns.sub\nns.sub A 192.0.2.54\n$GENERATE 1-3 big TXT ${0,200}";
    let mut limits = Limits::default();
    limits.records = 20;
    ZoneFile::new("example.com.zone").with_limits(limits).load(|_| Ok(file.into())).unwrap().zone
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choices, message)) = input.split_at_checked(12) else { return };
    let script = &mut Script::new(choices);
    let transport = script.pick(&[Transport::Tcp, Transport::Udp, Transport::Tls]);
    assert!(!Outcome::of(message, transport).changed, "an UPDATE without the key");
    if message.len() >= Header::SIZE {
        let fields = Fields::choose(script);
        let damage = (script.any::<u16>().into(), script.any::<u8>().max(1));
        check_server(message, transport, &fields, damage);
        check_client(message, &fields, damage);
    }
});

fn check_server(message: &[u8], transport: Transport, fields: &Fields, damage: (usize, u8)) {
    let signed = fields.sign(message, None);
    let outcome = Outcome::of(&signed, transport);
    assert!(!outcome.changed || fields.verdict().is_ok());
    // A name may point at the count that signing changes.
    if Message::decode(&signed).is_ok() && Message::decode(message).is_ok_and(|request| is_plain(&request)) {
        match (fields.verdict(), outcome.denial) {
            (Err(SignatureError::Malformed), _) => {
                assert_eq!(Message::decode(&outcome.response).unwrap().header.rcode, Rcode::FORMERR);
            }
            (verdict, Some(Denial::Signature { error, .. })) => assert_eq!(verdict, Err(error)),
            (verdict, _) => assert_eq!(verdict, Ok(())),
        }
    }
    let (damaged, matters) = flip(&signed, damage);
    assert!(!(Outcome::of(&damaged, transport).changed && matters), "a damaged UPDATE was made");
}

fn check_client(message: &[u8], fields: &Fields, damage: (usize, u8)) {
    let steps = Message::decode(message).map(|update| update.authorities).unwrap_or_default();
    let id = u16::from_be_bytes([message[0], message[1]]);
    let steps = steps.into_iter().filter(|step| step.rtype().is_data());
    let Ok(request) = Update::new(name("@")).adding(steps).request(id, Some(&KEY), NOW) else { return };
    let verify = |response: &[u8]| request.verify(response, NOW).inspect_err(|error| printable(&error.to_string()));

    let response = Outcome::of(request.wire(), Transport::Tcp).response;
    assert!(matches!(verify(&response), Ok(()) | Err(UpdateError::Rejected(_))));
    let (damaged, matters) = flip(&response, damage);
    assert!(verify(&damaged).is_err() || !matters, "a damaged response was believed");
    assert!(verify(message).is_err(), "a response without the key was believed");

    // The MAC comes before the last three fields.
    let mac = request.wire().last_chunk::<38>().map(|end| &end[..32]);
    assert!(verify(&fields.sign(message, mac)).is_err() || fields.verdict().is_ok() && fields.error == 0);
}

/// Whether a server gets as far as a signature that is added to `message`.
fn is_plain(message: &Message) -> bool {
    let mut records = message.answers.iter().chain(&message.authorities).chain(&message.additionals);
    !message.header.is_response() && records.all(|record| !matches!(record.rtype(), Type::TSIG | Type::OPT))
}

/// Changes one byte, and says whether a MAC covers it. That leaves out the ID, and the case of the TSIG record's names.
fn flip(wire: &[u8], (at, bits): (usize, u8)) -> (Vec<u8>, bool) {
    let (mut wire, at) = (wire.to_vec(), at % wire.len());
    wire[at] ^= bits;
    let matters = at >= 2 && !(bits == 0x20 && wire[at].is_ascii_alphabetic());
    (wire, matters)
}

/// What a fresh server makes of a request.
struct Outcome {
    response: Vec<u8>,
    denial: Option<Denial>,
    changed: bool,
}

impl Outcome {
    fn of(request: &[u8], transport: Transport) -> Self {
        let mut access = Access::default();
        access.keys.push(KEY.clone());
        access.update.push("key:updater".parse().unwrap());
        let mut catalog = Catalog::new([ZONE.clone()], access).unwrap();
        let (reply, effect) = catalog.update(request, &Caller::new([192, 0, 2, 1].into(), transport), NOW);
        let zone = catalog.zones().next().unwrap();
        let changed = zone.serial() != ZONE.serial();
        assert_eq!(changed, effect.soa.is_some());
        if changed {
            reloads(zone);
        }
        reply.denial.iter().for_each(|denial| printable(&denial.to_string()));
        if let Some(wire) = &reply.response {
            let response = Message::decode(wire).unwrap();
            assert!(response.header.is_response() && wire[..2] == request[..2]);
            assert!(!changed || response.header.rcode == Rcode::NOERROR);
            // RFC 8945 section 5.3 keeps the question and the signature, however long their names are.
            let is_bare = response.answers.is_empty() && response.authorities.is_empty();
            let limit = Message::decode(request).map_or(512, |request| request.datagram_limit());
            assert!(transport != Transport::Udp || wire.len() <= limit || is_bare && response.additionals.len() == 1);
        }
        Self { response: reply.response.unwrap_or_default(), denial: reply.denial, changed }
    }
}

/// What the holder of the key puts in a TSIG record.
struct Fields {
    time: u64,
    fudge: u16,
    mac_size: usize,
    error: u16,
    other: Vec<u8>,
}

impl Fields {
    fn choose(script: &mut Script<'_>) -> Self {
        Self {
            time: script.pick(&[NOW, NOW - 300, NOW + 300, NOW - 301, NOW + 301, 0, (1 << 48) - 1]),
            fudge: script.pick(&[300, 0, u16::MAX]),
            mac_size: script.pick(&[32, 24, 23, 16, 15, 0, 33]),
            error: script.pick(&[0, 16, 17, 18, 22, 99]),
            other: vec![1; script.pick(&[0, 6, 1])],
        }
    }

    /// RFC 8945 section 5.2.
    fn verdict(&self) -> Result<(), SignatureError> {
        match (self.mac_size, self.time.abs_diff(NOW)) {
            (..16 | 33.., _) => Err(SignatureError::Malformed),
            (_, skew) if skew > self.fudge.into() => Err(SignatureError::BadTime { skew }),
            (..24, _) => Err(SignatureError::BadTrunc),
            _ => Ok(()),
        }
    }

    /// RFC 8945 sections 4.2 and 4.3, written apart from the code under test.
    fn sign(&self, message: &[u8], request_mac: Option<&[u8]>) -> Vec<u8> {
        let class_and_ttl = [0, 255, 0, 0, 0, 0];
        let before = [ALGORITHM, &self.time.to_be_bytes()[2..], &self.fudge.to_be_bytes()].concat();
        let after = [&self.error.to_be_bytes()[..], &framed(&self.other)].concat();
        let prior = request_mac.map(framed).unwrap_or_default();
        let covered = [&prior, message, KEY_NAME, &class_and_ttl, &before, &after].concat();
        let mut mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, b"secret"), &covered).as_ref().to_vec();
        mac.resize(self.mac_size, 0);
        let data = [&before, &framed(&mac), &message[..2], &after].concat();
        let count = u16::from_be_bytes([message[10], message[11]]).wrapping_add(1).to_be_bytes();
        let record = [KEY_NAME, &Type::TSIG.0.to_be_bytes(), &class_and_ttl, &framed(&data)].concat();
        [&message[..10], &count, &message[12..], &record].concat()
    }
}
