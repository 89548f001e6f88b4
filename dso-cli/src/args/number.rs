//! Whole numbers within bounds.

pub(crate) fn between<T: TryFrom<u64>>(least: u64, most: u64) -> impl Fn(&str) -> Result<T, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| (least..=most).contains(number));
        number.and_then(|it| T::try_from(it).ok()).ok_or_else(|| format!("give a whole number from {least} to {most}"))
    }
}
