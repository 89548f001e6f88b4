//! TSIG and key files.

use dso_core::wire::{Flags, Message};
use dso_core::{Rcode, Transport};
use dso_zone::{Access, Catalog, Denial, Key, SignatureError, Update, UpdateError, UpdateRequest};

use crate::support::*;

const SECRET: &str = "YSBzZWNyZXQgdGhhdCBvbmx5IHRlc3RzIGtub3c=";
const SIGNER: &str = "updater.example.com";

// dnspython signed these at `NOW`. It spelled the key's name with a capital, and compressed it in the requests.
/// Adds `www 300 A 192.0.2.2`.
const UPDATE: &str = "000728000001000000010001076578616d706c6503636f6d000006000103777777c00c000100010000012c0004c000020207\
    55706461746572c00c00fa00ff00000000003d0b686d61632d7368613235360000006b49d200012c0020f9068b434fcaeee3\
    396e4488bb92cd45f069fde4c48fce5aafeecde2417e672d000700000000";
const RESPONSE: &str = "0007a80000000000000000010755706461746572076578616d706c6503636f6d0000fa00ff00000000003d0b686d61632d73\
    68613235360000006b49d200012c0020148d28f354fe8c1a08520ccca5cd5d6e1cb8a965cf15d00441be39c3fb9d78bf0007\
    00000000";
/// Asks for `a A`, with padding, and offers 512 bytes.
const QUERY: &str = "0007010000010000000000020161076578616d706c6503636f6d00000100010000290200000000000004000c000007557064\
    61746572c00e00fa00ff00000000003d0b686d61632d7368613235360000006b49d200012c00205321df65ea612e833b62b4\
    83155747508667f8bd3757d39e6ae97cde735b8033000700000000";
/// How the MAC of `UPDATE` begins under each algorithm.
const MACS: [(&str, &str); 5] = [
    ("hmac-sha1", "8d44694c9741847c"),
    ("hmac-sha224", "8f3e0d2e2339d052"),
    ("hmac-sha256", "f9068b434fcaeee3"),
    ("hmac-sha384", "6e4e566ae7d68c01"),
    ("hmac-sha512", "7a5b259eb024f22f"),
];

/// Where the TSIG record of `UPDATE` starts, and where its MAC does.
const TSIG_AT: usize = 49;
const MAC_AT: usize = 92;

pub(crate) fn key(name: &str, algorithm: &str) -> Key {
    let file = format!("key \"{name}\" {{\n\talgorithm {algorithm};\n\tsecret \"{SECRET}\";\n}};\n");
    Key::parse_file(file.as_bytes()).unwrap().remove(0)
}

fn bytes(hex: &str) -> Vec<u8> {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

fn guarded(algorithm: &str, body: &str) -> Catalog {
    let mut access = Access::default();
    access.keys.push(key(SIGNER, algorithm));
    access.update.push(format!("key:{SIGNER}").parse().unwrap());
    Catalog::new([zone(body)], access).unwrap()
}

fn signed_with(key: &Key) -> UpdateRequest {
    Update::new(name("@")).adding([record("www A 192.0.2.2")]).request(7, Some(key), NOW).unwrap()
}

/// The response, and what was wrong with the signature. Only a request that succeeds changes the zone.
fn deliver(algorithm: &str, wire: &[u8], now: u64) -> (Vec<u8>, Option<SignatureError>) {
    let (reply, effect) = guarded(algorithm, "").update(wire, &local(Transport::Udp), now);
    let response = reply.response.unwrap();
    assert_eq!(effect.soa.is_some(), rcode(&response) == Rcode::NOERROR);
    (response, if let Some(Denial::Signature { error, .. }) = reply.denial { Some(error) } else { None })
}

/// The TSIG RDATA of a response, after the name of its algorithm.
fn tsig_fields(response: &[u8]) -> Vec<u8> {
    let tsig = Message::decode(response).unwrap().additionals.pop().unwrap();
    tsig.data()[usize::from(tsig.data()[0]) + 2..].to_vec()
}

#[test]
fn signatures_agree_with_another_implementation() {
    assert_eq!(deliver("hmac-sha256", &bytes(UPDATE), NOW), (bytes(RESPONSE), None));
    assert_eq!(signed_with(&key(SIGNER, "hmac-sha256")).verify(&bytes(RESPONSE), NOW), Ok(()));
    for (algorithm, mac) in MACS {
        let request = signed_with(&key(SIGNER, algorithm));
        assert_eq!(tsig_fields(request.wire())[10..18], bytes(mac));
        assert_eq!(request.verify(&deliver(algorithm, request.wire(), NOW).0, NOW), Ok(()));
    }
}

#[test]
fn a_forwarder_may_change_the_id() {
    let mut wire = bytes(UPDATE);
    wire[1] = 99;
    let (response, error) = deliver("hmac-sha256", &wire, NOW);
    assert_eq!((response[1], &response[2..], error), (99, &bytes(RESPONSE)[2..], None));
}

#[test]
fn an_unknown_key_or_a_wrong_secret_gets_no_mac() {
    let other_secret = format!("key {SIGNER} {{ algorithm hmac-sha256; secret \"AAAA\"; }};");
    for (key, error, code) in [
        (key("stranger", "hmac-sha256"), SignatureError::BadKey, 17),
        (key(SIGNER, "hmac-sha512"), SignatureError::BadKey, 17),
        (Key::parse_file(other_secret.as_bytes()).unwrap().remove(0), SignatureError::BadSig, 16),
    ] {
        let request = signed_with(&key);
        // The time is wrong too, but that is checked later.
        let (response, logged) = deliver("hmac-sha256", request.wire(), NOW + 1000);
        assert_eq!((rcode(&response), logged), (Rcode::NOTAUTH, Some(error)));
        assert_eq!(tsig_fields(&response)[8..], [0, 0, 0, 7, 0, code, 0, 0]);
        assert_eq!(request.verify(&response, NOW), Err(UpdateError::SignatureRejected(error)));
    }
}

#[test]
fn a_replay_outside_the_window_gets_a_signed_badtime() {
    let request = signed_with(&key(SIGNER, "hmac-sha256"));
    for now in [NOW - 300, NOW + 300] {
        assert_eq!(deliver("hmac-sha256", request.wire(), now).1, None);
    }
    let late = SignatureError::BadTime { skew: 301 };
    for now in [NOW - 301, NOW + 301] {
        let (response, logged) = deliver("hmac-sha256", request.wire(), now);
        assert_eq!((rcode(&response), logged), (Rcode::NOTAUTH, Some(late)));
        let fields = tsig_fields(&response);
        assert_eq!((&fields[..6], &fields[48..]), (&NOW.to_be_bytes()[2..], &now.to_be_bytes()[2..]));
        assert_eq!(request.verify(&response, NOW), Err(UpdateError::SignatureRejected(late)));
    }
}

#[test]
fn a_short_mac_needs_a_key_that_allows_it() {
    let resized = |length: usize| {
        let mut wire = bytes(UPDATE);
        let mac = wire[MAC_AT..MAC_AT + 32].iter().copied().chain([0]).take(length).collect::<Vec<_>>();
        wire.splice(MAC_AT..MAC_AT + 32, mac);
        (wire[TSIG_AT + 19], wire[MAC_AT - 1]) = (29 + length as u8, length as u8);
        wire
    };
    assert_eq!(rcode(&deliver("hmac-sha256-128", &resized(16), NOW).0), Rcode::NOERROR);
    assert_eq!(deliver("hmac-sha256", &resized(16), NOW).1, Some(SignatureError::BadTrunc));
    for length in [0, 15, 33] {
        assert_eq!(rcode(&deliver("hmac-sha256-128", &resized(length), NOW).0), Rcode::FORMERR);
    }
}

#[test]
fn a_signature_is_last_and_alone() {
    let update = bytes(UPDATE);
    for after in [&update[TSIG_AT..], &[0, 0, 41, 4, 208, 0, 0, 0, 0, 0, 0], &update[29..TSIG_AT]] {
        let mut wire = [&update, after].concat();
        wire[11] = 2;
        assert_eq!(rcode(&deliver("hmac-sha256", &wire, NOW).0), Rcode::FORMERR);
    }
}

#[test]
fn no_altered_bit_that_matters_goes_unnoticed() {
    let request = signed_with(&key(SIGNER, "hmac-sha256"));
    // The ID is not signed, and 0x20 may be the case of a letter in the key's or the algorithm's name.
    let altered = |wire: Vec<u8>| {
        (2..wire.len()).flat_map(|at| [1, 2, 4, 8, 16, 64, 128].map(|bit| (at, bit))).map(move |(at, bit)| {
            let mut wire = wire.clone();
            wire[at] ^= bit;
            wire
        })
    };
    let mut catalog = guarded("hmac-sha256", "");
    for wire in altered(bytes(UPDATE)) {
        assert_eq!(catalog.update(&wire, &local(Transport::Udp), NOW).1.soa, None);
    }
    assert!(altered(bytes(RESPONSE)).all(|wire| request.verify(&wire, NOW).is_err()));
}

#[test]
fn a_client_trusts_only_a_fresh_signed_response() {
    let request = signed_with(&key(SIGNER, "hmac-sha256"));
    let unsigned = update_message(&NOTHING).response(Rcode::NOERROR).encode().unwrap();
    assert_eq!(request.verify(&unsigned, NOW), Err(UpdateError::Unsigned(Rcode::NOERROR)));
    let stale = UpdateError::BadResponseSignature(SignatureError::BadTime { skew: 400 });
    assert_eq!(request.verify(&bytes(RESPONSE), NOW + 400), Err(stale));
}

#[test]
fn the_signature_counts_towards_the_size_and_the_padding() {
    // The header, the question and the OPT record take 42 bytes, the TSIG record 92, and each address 16.
    for (count, truncated) in [(23, false), (24, true)] {
        let catalog = guarded("hmac-sha256", &format!("$GENERATE 1-{count} a A 192.0.2.$"));
        let answer = |transport| catalog.answer(&bytes(QUERY), &local(transport), NOW).response.unwrap();
        let datagram = answer(Transport::Udp);
        assert_eq!(Message::decode(&datagram).unwrap().header.flags.contains(Flags::TC), truncated);
        assert_eq!((datagram.len() <= 512, tsig_fields(&datagram).len()), (true, 48));
        assert_eq!(answer(Transport::Tls).len(), 2 * 468);
    }
}

#[test]
fn a_key_file_may_have_comments_several_keys_and_any_encoding() {
    let file = format!(
        "\u{feff}# first\r\nKEY One. {{ /* a\r\n b */ Secret \"{SECRET}\"; // c\r\n ALGORITHM \"HMAC-SHA512\"; }};\r\n\
         key \"two\"{{algorithm hmac-sha1-96;secret \"////\";}};"
    );
    for saved in [file.clone().into_bytes(), file.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        let keys = Key::parse_file(&saved).unwrap();
        assert_eq!(keys.iter().map(Key::name).collect::<Vec<_>>(), [&name("one."), &name("two.")]);
        assert_eq!(signed_with(&keys[0]).wire(), signed_with(&key("One", "hmac-sha512")).wire());
        assert_eq!(format!("{:?}", keys[0]), "Key { name: One., algorithm: hmac-sha512., .. }");
    }
}

#[test]
fn a_mistake_in_a_key_file_has_its_line_and_never_shows_the_secret() {
    let good = format!("key a {{\nalgorithm hmac-sha256;\nsecret \"{SECRET}\";\n}};\n");
    for (file, line, cause) in [
        (String::new(), 1, "no key"),
        (SECRET.into(), 1, "expected `key`"),
        (good.replace("key a", "key"), 1, "needs a name"),
        (good.replace("hmac-sha256", "HMAC-MD5.SIG-ALG.REG.INT"), 2, "hmac-md5 is no longer safe"),
        (good.replace("hmac-sha256", SECRET), 2, "must be hmac-sha1"),
        (good.replace("sha256", "sha256-64"), 2, "half"),
        (good.replace("256;", "256"), 2, "`;` is missing"),
        (good.replace("secret ", ""), 3, "one `secret`"),
        (good.replace('=', "!"), 3, "Base64"),
        (good.replace("\";", ";"), 3, "never closed"),
        (good.replace("algorithm", "#"), 4, "no algorithm"),
        (good.repeat(2), 5, "same name"),
        (format!("{good}/*/"), 5, "never closed"),
    ] {
        let error = Key::parse_file(file.as_bytes()).unwrap_err();
        assert!(error.line() == line && error.to_string().contains(cause), "{file}: {error:?}");
        assert!(!format!("{error:?}").contains(&SECRET[..8]));
    }
    let mut dice = Dice(5);
    for _ in 0..5000 {
        let outcome = Key::parse_file(&dice.damage(good.as_bytes(), b"\"{};/*#=\n"));
        assert!(!format!("{:?}", outcome.err()).contains(&SECRET[..8]));
    }
}
