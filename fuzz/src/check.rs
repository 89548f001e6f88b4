//! Checks that several targets make.

use dso_core::Record;
use dso_core::wire::{Header, Message, Opcode, Reader};
use dso_tests::wire::{Dso, record_bytes};
use dso_zone::text::Line;
use dso_zone::{Zone, ZoneFile};

/// A message that one of our machines put on a stream.
pub enum Sent {
    Dso(Dso),
    Dns(Message),
}

impl Sent {
    /// Panics unless `wire` is well formed.
    pub fn read(wire: &[u8]) -> Self {
        match Header::read(&mut Reader::new(wire)).unwrap().0.opcode {
            Opcode::DSO => Self::Dso(Dso::read(wire)),
            _ => Self::Dns(Message::decode(wire).unwrap()),
        }
    }
}

/// Records in a form that compares TTLs and letter case too.
pub fn exact<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<Vec<u8>> {
    records.into_iter().map(record_bytes).collect()
}

/// Text that was made from a stranger's bytes must be safe to show in a terminal.
pub fn printable(text: &str) {
    assert!(!text.contains(char::is_control), "{text:?}");
}

/// A zone prints, in either style, as a file that loads to the same zone.
pub fn reloads(zone: &Zone) {
    let records: Vec<_> = zone.records().collect();
    assert_eq!(records.len(), zone.record_count());
    let plain: String = records.iter().map(|record| format!("{}\n", Line(record))).collect();
    let readable: String = records.iter().map(|record| format!("{:#}\n", Line(record))).collect();
    for text in std::collections::BTreeSet::from([plain, readable]) {
        let loaded = ZoneFile::new("printed").load(|_| Ok(text.clone().into()));
        let again: Vec<_> = loaded.unwrap_or_else(|error| panic!("{error}\n{text}")).zone.records().collect();
        assert!(exact(&again) == exact(&records), "{text}\n{again:#?}");
    }
}
