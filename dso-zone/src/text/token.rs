//! One word of text, and the plain values that it can spell.

use std::fmt::{self, Write};
use std::str::FromStr;

use dso_core::Name;

/// A word, or a string in quotes.
#[derive(Clone, Copy)]
pub(crate) struct Token<'a> {
    /// Without the quotes, and with its escapes unread.
    pub(crate) text: &'a [u8],
    pub(crate) quoted: bool,
    /// Whether it touches the token before it, as the value does in `key="value"`.
    pub(crate) attached: bool,
    pub(crate) line: usize,
}

/// What is wrong with some text.
pub(crate) struct Mistake {
    pub(crate) line: usize,
    pub(crate) cause: String,
}

impl Mistake {
    pub(crate) fn new(line: usize, cause: impl Into<String>) -> Self {
        Self { line, cause: cause.into() }
    }
}

impl<'a> Token<'a> {
    /// Whether it is this word in any letter case, and not in quotes.
    pub(crate) fn is(&self, word: &str) -> bool {
        !self.quoted && self.text.eq_ignore_ascii_case(word.as_bytes())
    }

    pub(crate) fn as_str(&self) -> Option<&'a str> {
        str::from_utf8(self.text).ok()
    }

    pub(crate) fn parse<T: FromStr>(&self) -> Option<T> {
        self.as_str()?.parse().ok()
    }

    pub(crate) fn name(&self, origin: &Name) -> Result<Name, Mistake> {
        if self.text == b"@" {
            return Ok(origin.clone());
        }
        Name::from_text(self.text, origin)
            .map_err(|error| self.mistake(format!("the name {self} is not valid: {error}")))
    }

    /// The bytes that it stands for.
    pub(crate) fn bytes(&self) -> Result<Vec<u8>, Mistake> {
        let (mut bytes, mut rest) = (Vec::with_capacity(self.text.len()), self.text);
        while let Some(&byte) = rest.split_off_first() {
            let byte = if byte == b'\\' { unescape(&mut rest) } else { Some(byte) };
            bytes.push(byte.ok_or_else(|| self.expected("one character or 000 to 255 after a backslash"))?);
        }
        Ok(bytes)
    }

    /// A number of seconds, or numbers with units, as in `1h30m`.
    pub(crate) fn seconds(&self) -> Result<u32, Mistake> {
        let mut parts = self.as_str().unwrap_or_default().split_inclusive(|unit: char| !unit.is_ascii_digit());
        let with_units = || {
            parts.try_fold(0_u32, |total, part| {
                let (number, unit) = part.split_at_checked(part.len() - 1)?;
                let units = [("s", 1), ("m", 60), ("h", 3600), ("d", 86_400), ("w", 604_800)];
                let (_, scale) = units.into_iter().find(|(letter, _)| letter.eq_ignore_ascii_case(unit))?;
                total.checked_add(number.parse::<u32>().ok()?.checked_mul(scale)?)
            })
        };
        let seconds = self.parse().or_else(with_units).filter(|_| self.starts_with_digit());
        seconds.ok_or_else(|| self.expected("a time such as 300 or 1h30m, of at most 4294967295 seconds"))
    }

    pub(crate) fn starts_with_digit(&self) -> bool {
        self.text.first().is_some_and(u8::is_ascii_digit) && self.as_str().is_some()
    }

    pub(crate) fn expected(&self, what: &str) -> Mistake {
        self.mistake(format!("expected {what}, but found {self}"))
    }

    pub(crate) fn mistake(&self, cause: impl Into<String>) -> Mistake {
        Mistake::new(self.line, cause)
    }
}

impl fmt::Display for Token<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Quoted(self.text).fmt(f)
    }
}

/// Reads what follows a backslash.
fn unescape(rest: &mut &[u8]) -> Option<u8> {
    if rest.first()?.is_ascii_digit() {
        str::from_utf8(rest.split_off(..3)?).ok()?.parse().ok()
    } else {
        rest.split_off_first().copied()
    }
}

/// Input as a message may repeat it: in quotes, not too long, and with nothing that a terminal would act on.
pub(crate) struct Quoted<'a>(pub(crate) &'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (shown, hidden) = self.0.split_at(self.0.len().min(80));
        f.write_char('"')?;
        write_escaped(shown, |character| character.is_alphanumeric() || matches!(character, ' '..='~'), f)?;
        f.write_str(if hidden.is_empty() { "\"" } else { "...\"" })
    }
}

/// Writes the characters that are `plain` as they are, and all other bytes as `\DDD`.
pub(super) fn write_escaped(bytes: &[u8], plain: impl Fn(char) -> bool, out: &mut impl Write) -> fmt::Result {
    let escape = |bytes: &[u8], out: &mut dyn Write| bytes.iter().try_for_each(|byte| write!(out, "\\{byte:03}"));
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if plain(character) {
                out.write_char(character)?;
            } else {
                escape(character.encode_utf8(&mut [0; 4]).as_bytes(), out)?;
            }
        }
        escape(chunk.invalid(), out)?;
    }
    Ok(())
}
