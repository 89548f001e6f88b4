//! Whole numbers within bounds.

use std::time::Duration;

pub(crate) fn between<T: TryFrom<u64>>(least: u64, most: u64) -> impl Fn(&str) -> Result<T, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| (least..=most).contains(number));
        number.and_then(|it| T::try_from(it).ok()).ok_or_else(|| format!("give a whole number from {least} to {most}"))
    }
}

/// A time in seconds, or with a unit.
pub(crate) fn lifetime(text: &str) -> Result<Duration, &'static str> {
    let units = [("", 1), ("s", 1), ("m", 60), ("h", 3600), ("d", 86_400), ("w", 604_800)];
    let seconds = scaled(&text.to_lowercase(), &units).filter(|&seconds| seconds <= u32::MAX.into());
    seconds.map(Duration::from_secs).ok_or("give a time of up to 136 years, with s, m, h, d or w, such as 30d")
}

/// A whole number above zero, times its unit.
pub(super) fn scaled(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let (number, unit) = text.split_at(text.find(|it: char| !it.is_ascii_digit()).unwrap_or(text.len()));
    let (_, factor) = units.iter().find(|(name, _)| *name == unit)?;
    number.parse::<u64>().ok()?.checked_mul(*factor).filter(|&product| product > 0)
}
