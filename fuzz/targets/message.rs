//! Any bytes as a DNS message.

#![no_main]

use dso_core::Name;
use dso_core::wire::{Flags, Message, WireError};
use dso_fuzz::check::{exact, printable};
use dso_tests::wire::question_bytes;
use dso_zone::text::{Line, parse_record};

libfuzzer_sys::fuzz_target!(|wire: &[u8]| {
    let Ok(message) = Message::decode(wire) else { return };
    match message.encode() {
        Ok(encoded) => {
            let again = Message::decode(&encoded).unwrap();
            assert_eq!(again, message);
            assert_eq!(spelling(&again), spelling(&message));
            check_truncation(&message, encoded.len());
        }
        // Names that came compressed may have to be written in full.
        Err(error) => assert_eq!(error, WireError::TooLarge),
    }
    check_text(&message);
});

fn spelling(message: &Message) -> [Vec<Vec<u8>>; 4] {
    let questions = message.questions.iter().map(question_bytes).collect();
    [questions, exact(&message.answers), exact(&message.authorities), exact(&message.additionals)]
}

fn check_truncation(message: &Message, size: usize) {
    let mut bare = message.clone();
    (bare.answers, bare.authorities, bare.additionals) = Default::default();
    let least = bare.encode().unwrap().len();
    for limit in [least, least.midpoint(size), size] {
        let wire = message.encode_truncated(limit);
        let cut = Message::decode(&wire).unwrap();
        assert!(wire.len() <= limit && cut.questions == message.questions && cut.edns == message.edns);
        let is_whole = cut.answers == message.answers && cut.authorities == message.authorities;
        assert!(is_whole || cut.header.flags.contains(Flags::TC));
        assert!(limit < size || cut == *message);
    }
}

/// Whatever a server sends, the command prints.
fn check_text(message: &Message) {
    for record in &message.answers {
        for text in [record.name().to_string(), format!("{:#}", record.name())] {
            assert_eq!(text.parse::<Name>().unwrap().as_wire(), record.name().as_wire());
        }
        for line in [Line(record).to_string(), format!("{:#}", Line(record))] {
            printable(&line);
            // A message can hold records that no zone may.
            parse_record(&line, 0).iter().for_each(|read| assert_eq!(exact([read]), exact([record]), "{line}"));
        }
    }
}
