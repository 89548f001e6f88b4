//! The ranges and templates of `$GENERATE`, as BIND defines them.

use crate::text::{Mistake, Token};

/// No field of a name is wider than the name.
const MAX_WIDTH: usize = 255;

/// Reads `START-STOP` or `START-STOP/STEP`.
pub(super) fn range(token: &Token<'_>) -> Result<impl ExactSizeIterator<Item = u32> + use<>, Mistake> {
    let read = || {
        let text = token.as_str()?;
        let (bounds, step) = text.split_once('/').unwrap_or((text, "1"));
        let (start, stop) = bounds.split_once('-')?;
        let (start, stop, step): (u32, u32, usize) = (start.parse().ok()?, stop.parse().ok()?, step.parse().ok()?);
        (start <= stop && stop <= i32::MAX as u32 && step > 0).then(|| (start..stop + 1).step_by(step))
    };
    read().ok_or_else(|| token.expected("a rising range such as 1-254 or 0-255/8"))
}

/// The template with `counter` in place of each `$` and `${OFFSET,WIDTH,BASE}`.
pub(super) fn expand(template: &Token<'_>, counter: u32) -> Result<Vec<u8>, Mistake> {
    let (mut text, mut rest) = (Vec::new(), template.text);
    while let Some(&byte) = rest.split_off_first() {
        match (byte, rest) {
            // Quotes inside a quoted template are meant for the record.
            (b'\\', [b'"', ..]) if template.quoted => {}
            (b'\\', [_, ..]) => text.extend([byte].iter().chain(rest.split_off_first())),
            (b'$', [b'$', ..]) => text.extend(rest.split_off_first()),
            (b'$', [b'{', inside @ ..]) => {
                let mut halves = inside.splitn(2, |&byte| byte == b'}');
                let formatted = halves.next().and_then(|modifiers| format(modifiers, counter)).zip(halves.next());
                let (number, after) = formatted.ok_or_else(|| {
                    template.expected("${OFFSET,WIDTH,BASE} with a base of d, o, x, X, n or N, and no result below 0")
                })?;
                text.extend(number.bytes());
                rest = after;
            }
            (b'$', _) => text.extend(counter.to_string().bytes()),
            _ => text.push(byte),
        }
    }
    Ok(text)
}

fn format(modifiers: &[u8], counter: u32) -> Option<String> {
    let mut parts = str::from_utf8(modifiers).ok()?.splitn(3, ',');
    let value = counter.checked_add_signed(parts.next()?.parse().ok()?)?;
    let width = parts.next().unwrap_or("0").parse().ok().filter(|&width| width <= MAX_WIDTH)?;
    Some(match parts.next().unwrap_or("d") {
        "d" => format!("{value:0width$}"),
        "o" => format!("{value:0width$o}"),
        "x" => format!("{value:0width$x}"),
        "X" => format!("{value:0width$X}"),
        "n" => nibbles(value, width),
        "N" => nibbles(value, width).to_ascii_uppercase(),
        _ => return None,
    })
}

/// One label for each hexadecimal digit, the lowest first, as under `ip6.arpa`. The width counts the dots.
fn nibbles(value: u32, width: usize) -> String {
    let digits = format!("{value:x}");
    let labels = digits.chars().rev().chain(std::iter::repeat('0')).flat_map(|digit| [digit, '.']);
    labels.take(width.max(2 * digits.len() - 1)).collect()
}
