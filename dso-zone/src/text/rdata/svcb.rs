//! The parameters of SVCB and HTTPS records (RFC 9460).

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use domain::utils::base64;
use dso_core::wire::Reader;

use super::fields::strings;
use super::print::{join, quote};
use super::scanner::{Scanner, Stop};
use crate::text::Token;

/// The keys that have names, by number.
const NAMES: [&str; 9] =
    ["mandatory", "alpn", "no-default-alpn", "port", "ipv4hint", "ech", "ipv6hint", "dohpath", "ohttp"];
const MANDATORY: u16 = 0;
const ALPN: u16 = 1;
const NO_DEFAULT_ALPN: u16 = 2;
const PORT: u16 = 3;
const IPV4_HINT: u16 = 4;
const ECH: u16 = 5;
const IPV6_HINT: u16 = 6;
const DOH_PATH: u16 = 7;
/// Later keys are printed by number, which software that predates their names reads too.
const LAST_PRINTED: u16 = DOH_PATH;

/// The values by key, if they are in order, each has its shape, and none that another needs is missing.
pub(super) fn split(data: &[u8]) -> Option<BTreeMap<u16, &[u8]>> {
    let (mut parameters, mut reader) = (BTreeMap::new(), Reader::new(data));
    while reader.remaining() > 0 {
        let (key, length) = (reader.u16().ok()?, reader.u16().ok()?);
        let value = reader.bytes(length.into()).ok()?;
        if parameters.last_key_value().is_some_and(|(&last, _)| last >= key) || !has_shape(key, value) {
            return None;
        }
        parameters.insert(key, value);
    }
    let mandatory = keys(parameters.get(&MANDATORY).copied().unwrap_or_default());
    let mut needed = mandatory.chain(parameters.contains_key(&NO_DEFAULT_ALPN).then_some(ALPN));
    needed.all(|key| parameters.contains_key(&key)).then_some(parameters)
}

pub(super) fn parse(scanner: &mut Scanner<'_, '_>, data: &mut Vec<u8>) -> Result<(), Stop> {
    let mut parameters = BTreeMap::new();
    while scanner.peek().is_some() {
        let token = scanner.take()?;
        let mut halves = token.text.splitn(2, |&byte| byte == b'=');
        let name = halves.next().and_then(|name| str::from_utf8(name).ok()).ok_or(Stop::Mismatch)?;
        let key = key_named(name).ok_or(Stop::Mismatch)?;
        let text = match halves.next() {
            Some([]) if scanner.peek().is_some_and(|next| next.attached) => scanner.take()?.bytes()?,
            text => Token { text: text.unwrap_or_default(), ..token }.bytes()?,
        };
        // The value of `keyNNN` is the bytes themselves, even for a key that has a name.
        let value = if name.starts_with("key") { Some(text) } else { parse_value(key, text) };
        let value = value.filter(|value| has_shape(key, value) && value.len() <= u16::MAX.into());
        let value = value.ok_or_else(|| Stop::Because(format!("the value of {name} is not valid")))?;
        if parameters.insert(key, value).is_some() {
            return Err(Stop::Because(format!("the parameter {name} is given twice")));
        }
    }
    let start = data.len();
    for (key, value) in parameters {
        data.extend([key, value.len() as u16].map(u16::to_be_bytes).as_flattened());
        data.extend(value);
    }
    let incomplete = || Stop::Because("a parameter that mandatory or no-default-alpn calls for is missing".into());
    split(&data[start..]).map(drop).ok_or_else(incomplete)
}

pub(super) fn print(data: &[u8], readable: bool) -> Option<String> {
    let words = split(data)?.into_iter().map(|(key, value)| match value {
        [] => Some(name_of(key)),
        _ => Some(format!("{}={}", name_of(key), print_value(key, value, readable)?)),
    });
    words.collect::<Option<Vec<_>>>().map(join)
}

fn has_shape(key: u16, value: &[u8]) -> bool {
    let list_of = |size| !value.is_empty() && value.len().is_multiple_of(size);
    match key {
        MANDATORY => list_of(2) && [MANDATORY].into_iter().chain(keys(value)).is_sorted_by(|one, next| one < next),
        ALPN => list_of(1) && strings(value).is_some_and(|ids| ids.iter().all(|id| !id.is_empty())),
        NO_DEFAULT_ALPN => value.is_empty(),
        PORT => value.len() == 2,
        IPV4_HINT => list_of(4),
        IPV6_HINT => list_of(16),
        // A URI template with the variable `dns`.
        DOH_PATH => str::from_utf8(value).is_ok_and(|path| {
            path.starts_with('/')
                && path.split('{').skip(1).any(|it| it.split_once('}').is_some_and(|it| it.0.contains("dns")))
        }),
        _ => true,
    }
}

fn parse_value(key: u16, text: Vec<u8>) -> Option<Vec<u8>> {
    fn list<T: FromStr>(text: &[u8]) -> Option<Vec<T>> {
        str::from_utf8(text).ok()?.split(',').map(|item| item.parse().ok()).collect()
    }
    Some(match key {
        MANDATORY => {
            let mut keys: Vec<_> = str::from_utf8(&text).ok()?.split(',').map(key_named).collect::<Option<_>>()?;
            keys.sort_unstable();
            keys.into_iter().flat_map(u16::to_be_bytes).collect()
        }
        ALPN => parse_protocols(&text)?,
        PORT => list(&text)?.into_iter().flat_map(u16::to_be_bytes).collect(),
        IPV4_HINT => list(&text)?.iter().flat_map(Ipv4Addr::octets).collect(),
        IPV6_HINT => list(&text)?.iter().flat_map(Ipv6Addr::octets).collect(),
        ECH => base64::decode(str::from_utf8(&text).ok()?).ok()?,
        _ => text,
    })
}

/// Commas part the list. It has a second level of backslashes, for a comma inside an item.
fn parse_protocols(mut text: &[u8]) -> Option<Vec<u8>> {
    let (mut value, mut start) = (vec![0_u8], 0);
    while let Some(&byte) = text.split_off_first() {
        if byte == b',' {
            start = value.len();
            value.push(0);
        } else {
            value.push(if byte == b'\\' { *text.split_off_first()? } else { byte });
            value[start] = value[start].checked_add(1)?;
        }
    }
    Some(value)
}

fn print_value(key: u16, value: &[u8], readable: bool) -> Option<String> {
    let items: Vec<String> = match key {
        MANDATORY => keys(value).map(name_of).collect(),
        ALPN => {
            let escape = |&byte: &u8| matches!(byte, b',' | b'\\').then_some(b'\\').into_iter().chain([byte]);
            let ids: Vec<Vec<u8>> = strings(value)?.iter().map(|id| id.iter().flat_map(escape).collect()).collect();
            return quote(&ids.join(&b','), readable);
        }
        PORT => return Some(u16::from_be_bytes(value.try_into().ok()?).to_string()),
        IPV4_HINT => value.as_chunks().0.iter().map(|&octets| Ipv4Addr::from_octets(octets).to_string()).collect(),
        IPV6_HINT => value.as_chunks().0.iter().map(|&octets| Ipv6Addr::from_octets(octets).to_string()).collect(),
        ECH => return Some(base64::encode_string(value)),
        _ => return quote(value, readable),
    };
    Some(items.join(","))
}

fn keys(list: &[u8]) -> impl Iterator<Item = u16> {
    list.as_chunks().0.iter().copied().map(u16::from_be_bytes)
}

fn key_named(name: &str) -> Option<u16> {
    let named = (0..).zip(NAMES).find(|(_, known)| known.eq_ignore_ascii_case(name)).map(|(key, _)| key);
    named.or_else(|| name.strip_prefix("key")?.parse().ok())
}

fn name_of(key: u16) -> String {
    if key <= LAST_PRINTED { NAMES[usize::from(key)].into() } else { format!("key{key}") }
}
