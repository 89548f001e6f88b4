//! What is encoded decodes to the same.

use dso_core::wire::{Compression, Flags, Message, Reader, Writer};
use dso_tests::wire::record_bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::values::{exact, message, name, record};

proptest! {
    #![proptest_config(crate::cases(128))]

    #[test]
    fn names_keep_their_case_and_never_grow(names in vec(name(), 0..20), start in select(&[0, 0x3FE0][..])) {
        let mut writer = Writer::new(Compression::Classic);
        writer.bytes(&vec![0; start]);
        names.iter().for_each(|name| writer.name(name));
        let wire = writer.into_bytes();
        prop_assert!(wire.len() - start <= names.iter().map(|name| name.as_wire().len()).sum());
        let mut reader = Reader::new(&wire);
        reader.bytes(start)?;
        for name in &names {
            let read = reader.name()?;
            prop_assert_eq!(read.as_wire(), name.as_wire());
        }
        reader.finish()?;
    }

    #[test]
    fn records_survive_compression_and_others_being_taken_back(
        records in vec((record(), prop::bool::weighted(0.8)), 0..16),
        compression in select(&[Compression::Classic, Compression::Extended][..]),
    ) {
        let mut writer = Writer::new(compression);
        for (record, stays) in &records {
            let start = writer.position();
            writer.record(record);
            if !stays {
                writer.truncate(start);
            }
        }
        let wire = writer.into_bytes();
        let mut reader = Reader::new(&wire);
        for (record, _) in records.iter().filter(|(_, stays)| *stays) {
            prop_assert_eq!(record_bytes(&reader.record()?), record_bytes(record));
        }
        reader.finish()?;
    }

    #[test]
    fn a_message_decodes_to_itself_and_no_part_of_it_decodes(message in message(), cut: Index) {
        let wire = message.encode()?;
        let read = Message::decode(&wire)?;
        prop_assert_eq!(&read, &message);
        let records = |it: &Message| exact(it.answers.iter().chain(&it.authorities).chain(&it.additionals));
        prop_assert_eq!(records(&read), records(&message));
        prop_assert!(Message::decode(&wire[..cut.index(wire.len())]).is_err());
    }

    #[test]
    fn a_truncated_message_fits_and_says_what_it_lacks(message in message(), room: Index) {
        let mut needed = message.clone();
        needed.additionals.clear();
        let mut bare = needed.clone();
        (bare.answers, bare.authorities) = Default::default();
        bare.header.flags |= Flags::TC;
        let (least, most) = (bare.encode()?.len(), message.encode()?.len());
        let limit = least + room.index(most - least + 2);

        let wire = message.encode_truncated(limit);
        prop_assert!(wire.len() <= limit);
        let expected = [&message, &needed, &bare].into_iter().find(|it| it.encode().unwrap().len() <= limit);
        prop_assert_eq!(&Message::decode(&wire)?, expected.unwrap());
    }
}
