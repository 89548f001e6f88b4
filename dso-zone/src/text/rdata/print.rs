//! From RDATA to text.

use std::net::{Ipv4Addr, Ipv6Addr};

use domain::utils::{base16, base32, base64};
use dso_core::wire::Reader;
use dso_core::{Name, Type};

use super::fields::{Field, split, strings, types};
use super::{loc, parse, svcb};
use crate::text::Lexer;
use crate::text::token::write_escaped;

/// The type's own syntax if that reads back to the same bytes, and else that of RFC 3597 section 5.
///
/// With `readable`, letters and digits of other scripts are not escaped.
pub(in crate::text) fn print(rtype: Type, data: &[u8], readable: bool) -> String {
    let reads_back = |text: &String| {
        let entry = Lexer::new(text.as_bytes()).next().and_then(Result::ok);
        entry.is_some_and(|entry| parse(rtype, &entry.tokens, &Name::root(), 1).is_ok_and(|read| read == data))
    };
    let generic = || join([r"\#".into(), data.len().to_string(), base16::encode_string(data)]);
    typed(rtype, data, readable).filter(reads_back).unwrap_or_else(generic)
}

pub(in crate::text) fn print_name(name: &Name, readable: bool) -> String {
    if readable { format!("{name:#}") } else { name.to_string() }
}

/// A string in quotes.
pub(super) fn quote(bytes: &[u8], readable: bool) -> Option<String> {
    let mut marked = Vec::with_capacity(bytes.len());
    for &byte in bytes {
        marked.extend(matches!(byte, b'"' | b'\\').then_some(b'\\').into_iter().chain([byte]));
    }
    let mut text = String::from('"');
    write_escaped(&marked, |it| matches!(it, ' '..='~') || readable && it.is_alphanumeric(), &mut text).ok()?;
    Some(text + "\"")
}

/// The words that are not empty, with a space between them.
pub(super) fn join(words: impl IntoIterator<Item = String>) -> String {
    words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

fn typed(rtype: Type, data: &[u8], readable: bool) -> Option<String> {
    let words = split(rtype, data)?.into_iter().map(|(kind, part)| field(kind, part, readable));
    words.collect::<Option<Vec<_>>>().map(join)
}

fn field(kind: Field, part: &[u8], readable: bool) -> Option<String> {
    let number = || part.iter().fold(0, |number, &byte| number << 8 | u32::from(byte));
    let counted = part.get(1..).unwrap_or_default();
    Some(match kind {
        Field::U8 | Field::U16 | Field::U32 | Field::Period | Field::Algorithm => number().to_string(),
        Field::Rtype => Type(number().try_into().ok()?).to_string(),
        Field::Time => jiff::Timestamp::from_second(number().into()).ok()?.strftime("%Y%m%d%H%M%S").to_string(),
        Field::Ipv4 => Ipv4Addr::from_bits(number()).to_string(),
        Field::Ipv6 => Ipv6Addr::from_octets(part.try_into().ok()?).to_string(),
        Field::Name => print_name(&Reader::new(part).name().ok()?, readable),
        Field::String => quote(counted, readable)?,
        Field::Tag => str::from_utf8(counted).ok()?.into(),
        Field::Salt if counted.is_empty() => "-".into(),
        Field::Salt => base16::encode_string(counted),
        Field::Hash => base32::encode_string_hex(counted),
        Field::Gateway => ".".into(),
        Field::Eui(_) => part.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join("-"),
        Field::Strings => join(strings(part)?.into_iter().filter_map(|string| quote(string, readable))),
        Field::Text => quote(part, readable)?,
        Field::Hex => base16::encode_string(part),
        Field::Base64 | Field::Key => base64::encode_string(part),
        Field::Types => join(types(part)?.iter().map(Type::to_string)),
        Field::Location => loc::print(part)?,
        Field::Parameters => svcb::print(part, readable)?,
    })
}
