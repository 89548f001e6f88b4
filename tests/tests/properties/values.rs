//! Strategies for names, records and messages.

use dso_core::wire::{Edns, EdnsOption, Flags, Header, Message, Opcode};
use dso_core::{Class, Name, Question, Rcode, Record, Type};
use dso_tests::wire::record_bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

/// Records in a form that compares TTLs and letter case too.
pub fn exact<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<Vec<u8>> {
    records.into_iter().map(record_bytes).collect()
}

pub fn bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
    vec(any::<u8>(), 0..=most)
}

/// Mostly one of a few, so that names share suffixes, or differ only in case.
pub fn label() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        8 => select(&["a", "A", "b", "example", "com", "*", "Büro 2.1", "@", "$TTL", "\\065"][..]).prop_map(Vec::from),
        2 => vec(any::<u8>(), 1..8),
        1 => any::<u8>().prop_map(|byte| vec![byte; 63]),
    ]
}

pub fn name() -> BoxedStrategy<Name> {
    let usual = vec(label(), 0..5).prop_filter_map("too long", |labels| Name::from_labels(labels).ok());
    let deepest = (120..=127usize).prop_map(|depth| Name::from_labels(vec!["a"; depth]).unwrap());
    prop_oneof![30 => usual, 1 => deepest].boxed()
}

pub fn question() -> impl Strategy<Value = Question> {
    (name(), any::<u16>(), any::<u16>()).prop_map(|(name, rtype, class)| Question {
        name,
        rtype: Type(rtype),
        class: Class(class),
    })
}

/// A type, and RDATA that is well formed for it.
pub fn rdata() -> BoxedStrategy<(Type, Vec<u8>)> {
    use Type as T;
    let fixed = |size: usize| vec(any::<u8>(), size).boxed();
    let name = || name().prop_map(|name| name.as_wire().to_vec()).boxed();
    let string = || bytes(12).prop_map(|text| [vec![text.len() as u8], text].concat()).boxed();
    let of = |types: &'static [Type], fields: Vec<BoxedStrategy<Vec<u8>>>| {
        (select(types), fields.prop_map(|fields| fields.concat()))
    };
    proptest::strategy::Union::new([
        of(&[T::A], vec![fixed(4)]),
        of(&[T::AAAA], vec![fixed(16)]),
        of(&[T::NS, T::CNAME, T::PTR, T::DNAME, T::MB], vec![name()]),
        of(&[T::MX, T::AFSDB, T::RT, T::KX], vec![fixed(2), name()]),
        of(&[T::SOA], vec![name(), name(), fixed(20)]),
        of(&[T::RP, T::MINFO], vec![name(), name()]),
        of(&[T::SRV], vec![fixed(6), name()]),
        of(&[T::NAPTR], vec![fixed(4), string(), string(), string(), name()]),
        of(&[T::RRSIG], vec![fixed(18), name(), fixed(5)]),
        of(&[T::TXT, T::HINFO], vec![string(), string()]),
        of(&[T::TLSA, T::DNSKEY, T::URI, T::EUI64], vec![fixed(8)]),
        of(&[T(65_280)], vec![bytes(20).boxed()]),
    ])
    .boxed()
}

/// A record of the class IN, with a TTL that a zone or a PUSH can hold. Some are large enough that a few of them
/// take a message beyond the reach of a pointer.
pub fn record() -> BoxedStrategy<Record> {
    let large = (3000..7000usize).prop_map(|size| (Type(65_280), vec![0xC0; size]));
    (name(), 0..=0x7FFF_FFFFu32, prop_oneof![8 => rdata(), 1 => large])
        .prop_map(|(name, ttl, (rtype, data))| Record::new(name, rtype, ttl, data).unwrap())
        .boxed()
}

pub fn flags() -> impl Strategy<Value = Flags> {
    let all = vec![Flags::QR, Flags::AA, Flags::TC, Flags::RD, Flags::RA, Flags::AD, Flags::CD];
    proptest::sample::subsequence(all, 0..=7).prop_map(|set| set.into_iter().fold(Flags::NONE, |all, one| all | one))
}

/// A message of at most 65,535 bytes.
pub fn message() -> impl Strategy<Value = Message> {
    let option = (any::<u16>(), bytes(8)).prop_map(|(code, data)| EdnsOption { code, data: data.into() });
    let edns = (any::<(u16, u8, bool)>(), vec(option, 0..3)).prop_map(|(fields, options)| {
        let mut edns = Edns::default();
        ((edns.payload_size, edns.version, edns.dnssec_ok), edns.options) = (fields, options);
        edns
    });
    let record =
        (record(), any::<(u16, u32)>()).prop_map(|(it, (class, ttl))| it.with_class(Class(class)).with_ttl(ttl));
    let head = (any::<u16>(), 0..16u8, flags(), 0..4096u16, proptest::option::of(edns));
    (head, vec(question(), 0..3), proptest::array::uniform3(vec(record.boxed(), 0..4))).prop_map(
        |((id, opcode, flags, rcode, edns), questions, sections)| {
            let rcode = Rcode(if edns.is_some() { rcode } else { rcode % 16 });
            let mut message = Message::new(Header { id, opcode: Opcode(opcode), flags, rcode });
            (message.questions, message.edns) = (questions, edns);
            [message.answers, message.authorities, message.additionals] = sections;
            message
        },
    )
}
