//! From tokens to RDATA.

use domain::base::Rtype;
use domain::base::rdata::ComposeRecordData;
use domain::rdata::ZoneRecordData;
use domain::rdata::dnssec::RtypeBitmap;
use domain::utils::base16;
use dso_core::{Name, Type};

use super::fields::{Field, digest_length, fields, is_well_formed};
use super::scanner::{Scanner, Stop};
use super::{loc, svcb};
use crate::text::{Mistake, Token};

/// Reads all of `tokens` as well-formed RDATA. `line` is that of the record's type.
pub(in crate::text) fn parse(
    rtype: Type,
    tokens: &[Token<'_>],
    origin: &Name,
    line: usize,
) -> Result<Vec<u8>, Mistake> {
    let data = match (tokens, fields(rtype)) {
        ([marker, rest @ ..], _) if marker.is(r"\#") => generic(marker, rest)?,
        (_, None) => return Err(Mistake::new(line, format!(r"the data of {rtype} must be given as `\# LENGTH HEX`"))),
        (_, Some(fields)) => {
            let mut scanner = Scanner::new(tokens, fields, origin, line);
            let data = typed(rtype, fields, &mut scanner).map_err(|stop| scanner.explain(stop))?;
            if let Some(extra) = scanner.peek() {
                return Err(extra.expected(&format!("the end of the {rtype} record")));
            }
            data
        }
    };
    if is_well_formed(rtype, &data) {
        return Ok(data);
    }
    let hint = digest_length(rtype, &data).map(|length| format!("; its digest must have {} digits", 2 * length));
    Err(Mistake::new(line, format!("the data is not valid for the type {rtype}{}", hint.unwrap_or_default())))
}

/// RFC 3597 section 5.
fn generic(marker: &Token<'_>, tokens: &[Token<'_>]) -> Result<Vec<u8>, Mistake> {
    let (length, words) = tokens.split_first().ok_or_else(|| marker.mistake(r"a length must follow `\#`"))?;
    let declared: u16 = length.parse().ok_or_else(|| length.expected("a length from 0 to 65535"))?;
    let digits: String = words.iter().map(|word| String::from_utf8_lossy(word.text)).collect();
    let data =
        base16::decode_vec(&digits).map_err(|_| marker.mistake("the data is not pairs of hexadecimal digits"))?;
    if data.len() != usize::from(declared) {
        return Err(length.mistake(format!("the length is given as {declared}, but the data has {} bytes", data.len())));
    }
    Ok(data)
}

fn typed(rtype: Type, fields: &[Field], scanner: &mut Scanner<'_, '_>) -> Result<Vec<u8>, Stop> {
    let mut data = Vec::new();
    // A type that `domain` lacks may be written just like one that it has.
    let like = match rtype {
        Type::AFSDB | Type::RT | Type::KX => Type::MX,
        Type::SPF => Type::TXT,
        Type::KEY => Type::DNSKEY,
        Type::SIG => Type::RRSIG,
        Type::SMIMEA => Type::TLSA,
        Type::DHCID => Type::OPENPGPKEY,
        // It has these not at all, or without units in an SOA and without some SVCB parameters.
        Type::SOA
        | Type::PX
        | Type::URI
        | Type::CSYNC
        | Type::EUI48
        | Type::EUI64
        | Type::LOC
        | Type::SVCB
        | Type::HTTPS => {
            fields.iter().try_for_each(|&field| own_field(field, scanner, &mut data))?;
            return Ok(data);
        }
        _ => rtype,
    };
    let Ok(()) = ZoneRecordData::scan(Rtype::from_int(like.0), scanner)?.compose_rdata(&mut data);
    Ok(data)
}

fn own_field(field: Field, scanner: &mut Scanner<'_, '_>, data: &mut Vec<u8>) -> Result<(), Stop> {
    match field {
        Field::U16 => data.extend(scanner.read(|text| text.parse::<u16>().ok())?.to_be_bytes()),
        Field::U32 => data.extend(scanner.read(|text| text.parse::<u32>().ok())?.to_be_bytes()),
        Field::Period => data.extend(scanner.take()?.seconds()?.to_be_bytes()),
        Field::Name => data.extend(scanner.name()?.as_wire()),
        Field::Text => data.extend(scanner.take()?.bytes()?),
        Field::Types => data.extend(RtypeBitmap::scan(scanner)?.as_slice()),
        Field::Eui(length) => data.extend(scanner.read(|text| eui(text).filter(|bytes| bytes.len() == length))?),
        Field::Location => loc::parse(scanner, data)?,
        Field::Parameters => svcb::parse(scanner, data)?,
        _ => return Err(Stop::Mismatch),
    }
    Ok(())
}

fn eui(text: &str) -> Option<Vec<u8>> {
    text.split('-').all(|pair| pair.len() == 2).then(|| base16::decode_vec(&text.replace('-', "")).ok())?
}
