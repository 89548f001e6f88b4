//! LOC records (RFC 1876).

use super::scanner::{Scanner, Stop};

/// Angles are in thousandths of an arc second, counted from this value at the equator and the prime meridian.
const ZERO_ANGLE: i64 = 1 << 31;
const MINUTE: i64 = 60_000;
const DEGREE: i64 = 60 * MINUTE;
/// Lengths are in centimetres, and an altitude is counted from this far below the reference spheroid.
const ZERO_ALTITUDE: i64 = 10_000_000;
/// The size, and the horizontal and vertical precision, where text leaves them out: 1 m, 10 km and 10 m.
const DEFAULT_SIZES: [u8; 3] = [0x12, 0x16, 0x13];

/// The letters for the positive and the negative direction, and the most degrees in either.
type Axis = (&'static str, &'static str, i64);
const AXES: [Axis; 2] = [("N", "S", 90), ("E", "W", 180)];

/// Only version 0 has a known shape.
pub(super) fn is_well_formed(data: &[u8]) -> bool {
    data.first().is_some_and(|&version| version != 0 || print(data).is_some())
}

pub(super) fn parse(scanner: &mut Scanner<'_, '_>, data: &mut Vec<u8>) -> Result<(), Stop> {
    let [latitude, longitude] = AXES;
    let place = [
        ZERO_ANGLE + angle(scanner, latitude)?,
        ZERO_ANGLE + angle(scanner, longitude)?,
        ZERO_ALTITUDE + scanner.read(centimetres)?,
    ];
    let place = place.map(|value| u32::try_from(value).ok().map(u32::to_be_bytes));
    let place: Vec<_> = place.into_iter().collect::<Option<_>>().ok_or(Stop::Mismatch)?;
    data.push(0);
    for default in DEFAULT_SIZES {
        data.push(if scanner.peek().is_some() { scanner.read(size)? } else { default });
    }
    data.extend(place.as_flattened());
    Ok(())
}

pub(super) fn print(data: &[u8]) -> Option<String> {
    let (&[[0, sizes @ ..], latitude, longitude, altitude], []) = data.as_chunks::<4>() else { return None };
    let value = |bytes| i64::from(u32::from_be_bytes(bytes));
    let mut words = Vec::new();
    for (bytes, (positive, negative, most)) in [latitude, longitude].into_iter().zip(AXES) {
        let signed = value(bytes) - ZERO_ANGLE;
        let angle = Some(signed.abs()).filter(|&angle| angle <= most * DEGREE)?;
        let (degrees, minutes, rest) = (angle / DEGREE, angle % DEGREE / MINUTE, angle % MINUTE);
        let direction = if signed < 0 { negative } else { positive };
        words.push(format!("{degrees} {minutes} {}.{:03} {direction}", rest / 1000, rest % 1000));
    }
    words.push(metres(value(altitude) - ZERO_ALTITUDE));
    for size in sizes {
        let (digit @ 0..=9, exponent @ 0..=9) = (size >> 4, size & 0xF) else { return None };
        words.push(metres(i64::from(digit) * 10_i64.pow(exponent.into())));
    }
    Some(words.join(" "))
}

/// Degrees, then perhaps minutes, then perhaps seconds, then a direction.
fn angle(scanner: &mut Scanner<'_, '_>, (positive, negative, most): Axis) -> Result<i64, Stop> {
    let mut angle = 0;
    for (unit, places, bound) in [(DEGREE, 0, most + 1), (MINUTE, 0, 60), (1, 3, MINUTE)] {
        if unit != DEGREE && scanner.peek().is_some_and(|token| !token.starts_with_digit()) {
            break;
        }
        angle += unit * scanner.read(|text| decimal(text, places).filter(|&value| value < bound))?;
    }
    match scanner.take()? {
        _ if angle > most * DEGREE => Err(Stop::Because(format!("the angle is above {most} degrees"))),
        token if token.is(positive) => Ok(angle),
        token if token.is(negative) => Ok(-angle),
        _ => Err(Stop::Mismatch),
    }
}

/// A size keeps its first digit and its power of ten.
fn size(text: &str) -> Option<u8> {
    let length = u64::try_from(centimetres(text)?).ok()?;
    let exponent = length.checked_ilog10().unwrap_or(0);
    (exponent <= 9).then(|| ((length / 10_u64.pow(exponent)) as u8) << 4 | exponent as u8)
}

fn centimetres(text: &str) -> Option<i64> {
    let text = text.strip_suffix(['m', 'M']).unwrap_or(text);
    text.strip_prefix('-').map_or_else(|| decimal(text, 2), |text| decimal(text, 2).map(|length| -length))
}

fn metres(centimetres: i64) -> String {
    let sign = if centimetres < 0 { "-" } else { "" };
    match (centimetres.abs() / 100, centimetres.abs() % 100) {
        (whole, 0) => format!("{sign}{whole}m"),
        (whole, fraction) => format!("{sign}{whole}.{fraction:02}m"),
    }
}

/// A number with at most `places` digits after its point, in units of the last of them.
fn decimal(text: &str, places: usize) -> Option<i64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = format!("{whole}{fraction:0<places$}");
    let plain = (1..=10).contains(&whole.len()) && fraction.len() <= places;
    (plain && digits.bytes().all(|byte| byte.is_ascii_digit())).then(|| digits.parse().ok())?
}
