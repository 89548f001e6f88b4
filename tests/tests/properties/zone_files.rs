//! Records and zones that are printed read back the same.

use std::collections::{BTreeMap, BTreeSet};

use dso_core::{Name, Record, Type};
use dso_tests::wire::{name, rr};
use dso_zone::ZoneFile;
use dso_zone::text::{Line, Rdata, parse_record};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::values::{exact, label, rdata, record};

/// The records of a legal zone, in the order in which it lists them.
fn zone() -> impl Strategy<Value = Vec<Record>> {
    vec((vec(label(), 0..3), rdata(), 0..=0x7FFF_FFFFu32), 0..12).prop_map(|entries| {
        let (mut ttls, mut records) = (BTreeMap::new(), BTreeSet::from([rr("@ NS ns.example.net.")]));
        for (labels, (rtype, data), ttl) in entries {
            // These have rules about where they may stand.
            if !matches!(rtype, Type::SOA | Type::NS | Type::CNAME | Type::DNAME) {
                let owner = Name::from_labels(labels).and_then(|relative| relative.join(&name("@"))).unwrap();
                // An owner has one spelling, and an RRset one TTL.
                let owner = records.iter().map(Record::name).find(|known| **known == owner).unwrap_or(&owner).clone();
                let ttl = *ttls.entry((owner.clone(), rtype)).or_insert(ttl);
                records.insert(Record::new(owner, rtype, ttl, data).unwrap());
            }
        }
        [rr("@ SOA ns.example.net. . 1 2 3 4 5")].into_iter().chain(records).collect()
    })
}

/// One of the ways to write a record in a file whose origin is example.com.
fn line(record: &Record, style: u8) -> String {
    let (owner, ttl, rtype, data) = (record.name().to_string(), record.ttl(), record.rtype(), Rdata(record));
    let relative = owner.strip_suffix(".example.com.").unwrap_or("@");
    match style {
        0 => format!("{}\n", Line(record)),
        1 => format!("{:#}\r\n", Line(record)),
        2 => format!("$TTL {ttl}\n{relative} {rtype} ( ; a comment\n\t{data} )\n"),
        _ => {
            let hex: String = record.data().iter().map(|byte| format!("{byte:02x}")).collect();
            format!("{relative} in {ttl} TYPE{} \\# {} {hex}\n", rtype.0, record.data().len())
        }
    }
}

proptest! {
    #![proptest_config(crate::cases(128))]

    #[test]
    fn a_record_reads_back_from_either_style_of_text(record in record()) {
        prop_assert!(Line(&record).to_string().bytes().all(|byte| matches!(byte, b' '..=b'~')));
        for text in [Line(&record).to_string(), format!("{:#}", Line(&record))] {
            prop_assert_eq!(exact([&parse_record(&text, 0)?]), exact([&record]), "{}", text);
        }
    }

    #[test]
    fn a_zone_loads_the_same_in_any_order_and_style(
        (records, shuffled) in zone().prop_flat_map(|records| (Just(records.clone()), Just(records).prop_shuffle())),
        styles in vec(0..4u8, 1..8),
    ) {
        let file: String = shuffled.iter().zip(styles.iter().cycle()).map(|(it, &style)| line(it, style)).collect();
        let loaded = ZoneFile::new("zone").with_origin(name("@")).load(|_| Ok(file.clone().into()))?;
        prop_assert!(loaded.warnings.is_empty(), "{:?}", loaded.warnings);
        prop_assert_eq!(exact(&loaded.zone.records().collect::<Vec<_>>()), exact(&records), "{}", file);
    }
}
