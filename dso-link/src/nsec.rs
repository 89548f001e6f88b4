//! NSEC records that speak of one name alone (RFC 6762 section 6.1, RFC 8766 section 5.5.3).

use std::collections::BTreeMap;

use dso_core::{Name, Record, Type};

/// Says that `owner` has these types, and no others.
pub(crate) fn listing(owner: &Name, next: &Name, ttl: u32, types: impl IntoIterator<Item = Type>) -> Option<Record> {
    let mut blocks = BTreeMap::<u8, Vec<u8>>::new();
    for [block, bit] in types.into_iter().map(|rtype| rtype.0.to_be_bytes()) {
        let (bitmap, place) = (blocks.entry(block).or_default(), usize::from(bit / 8));
        bitmap.resize(bitmap.len().max(place + 1), 0);
        bitmap[place] |= 0x80 >> (bit % 8);
    }
    let mut data = next.as_wire().to_vec();
    blocks.into_iter().for_each(|(block, bitmap)| data.extend([block, bitmap.len() as u8].into_iter().chain(bitmap)));
    Record::new(owner.clone(), Type::NSEC, ttl, data).ok()
}

/// The types that a record lists, if it has the restricted form of Multicast DNS. Its next name is ignored.
pub(crate) fn types(record: &Record) -> Option<impl Iterator<Item = Type> + Clone + '_> {
    let [0, length @ 1..=32, bitmap @ ..] = &record.data()[record.names().next()?.as_wire().len()..] else {
        return None;
    };
    let is_set = move |bit: &u16| bitmap[usize::from(bit / 8)] & 0x80 >> (bit % 8) != 0;
    (bitmap.len() == usize::from(*length)).then(|| (0..8 * u16::from(*length)).filter(is_set).map(Type))
}

/// Whether a record says that its owner has nothing of this type. The restricted form says nothing above 255.
pub(crate) fn denies(record: &Record, rtype: Type) -> bool {
    rtype.0 < Type::ANY.0 && types(record).is_some_and(|mut listed| !listed.any(|it| it == rtype || it == Type::CNAME))
}
