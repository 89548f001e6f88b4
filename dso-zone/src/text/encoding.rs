//! Files as editors save them.

use std::borrow::Cow;

/// The text without a byte-order mark, with UTF-16 turned into UTF-8, and with every line ending in a line feed.
///
/// Other bytes stay as they are, since a name or a string may hold any.
pub(crate) fn decode(contents: &[u8]) -> Result<Cow<'_, [u8]>, &'static str> {
    let text = match contents {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return Err("the file is in UTF-32; save it as UTF-8"),
        [0xEF, 0xBB, 0xBF, rest @ ..] => Cow::Borrowed(rest),
        [0xFF, 0xFE, rest @ ..] | rest @ [1..=0x7F, 0, ..] => Cow::Owned(from_utf16(rest, u16::from_le_bytes)?),
        [0xFE, 0xFF, rest @ ..] | rest @ [0, 1..=0x7F, ..] => Cow::Owned(from_utf16(rest, u16::from_be_bytes)?),
        _ => Cow::Borrowed(contents),
    };
    // DOS tools end a file with Ctrl-Z.
    if !text.contains(&b'\r') && !text.ends_with(b"\x1A") {
        return Ok(text);
    }
    let lines = text.strip_suffix(b"\x1A").unwrap_or(&text).split(|&byte| byte == b'\n');
    let lines = lines.flat_map(|line| line.strip_suffix(b"\r").unwrap_or(line).split(|&byte| byte == b'\r'));
    Ok(Cow::Owned(lines.collect::<Vec<_>>().join(&b'\n')))
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, &'static str> {
    let (pairs, odd) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    let text = text.ok().filter(|_| odd.is_empty());
    text.map(String::into_bytes).ok_or("the file starts as UTF-16 but does not go on so; save it as UTF-8")
}
