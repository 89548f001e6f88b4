//! Names as text (RFC 1035 section 5.1).

use alloc::string::String;
use core::fmt::{self, Write};
use core::str::FromStr;

use bytes::Bytes;
use smallvec::SmallVec;

use super::name::{MAX_LABEL, MAX_NAME, push_label};
use super::{Name, NameError};

impl Name {
    /// Reads a name as a zone file has it: one without a final dot lies under `origin`.
    pub fn from_text(text: &[u8], origin: &Name) -> Result<Self, NameError> {
        if text == b"." {
            return Ok(Self::root());
        }
        let mut wire = SmallVec::<[u8; MAX_NAME]>::new();
        let mut label = SmallVec::<[u8; MAX_LABEL]>::new();
        let mut rest = text;
        let is_absolute = loop {
            let (plain, after) = rest.split_at(rest.iter().take_while(|byte| !matches!(byte, b'.' | b'\\')).count());
            label.extend_from_slice(plain);
            rest = after;
            match rest.split_off_first() {
                Some(b'\\') => label.push(unescape(&mut rest)?),
                end => {
                    push_label(&mut wire, &label)?;
                    label.clear();
                    if rest.is_empty() {
                        break end.is_some();
                    }
                }
            }
        };
        wire.extend_from_slice(if is_absolute { &[0] } else { origin.as_wire() });
        if wire.len() > MAX_NAME {
            return Err(NameError::TooLong);
        }
        Ok(Self::from_checked(Bytes::copy_from_slice(&wire)))
    }
}

/// Reads what follows a backslash.
fn unescape(rest: &mut &[u8]) -> Result<u8, NameError> {
    if !rest.first().is_some_and(u8::is_ascii_digit) {
        return rest.split_off_first().copied().ok_or(NameError::BadEscape);
    }
    let digits = rest.split_off(..3).and_then(|digits| str::from_utf8(digits).ok());
    digits.and_then(|digits| digits.parse().ok()).ok_or(NameError::BadEscape)
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        Self::from_text(text.as_bytes(), &Self::root())
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::with_capacity(self.as_wire().len());
        for label in self.labels() {
            for chunk in label.utf8_chunks() {
                for character in chunk.valid().chars() {
                    if f.alternate() && character.is_alphanumeric() {
                        text.push(character);
                    } else {
                        escape(character.encode_utf8(&mut [0; 4]).as_bytes(), &mut text)?;
                    }
                }
                escape(chunk.invalid(), &mut text)?;
            }
            text.push('.');
        }
        f.pad(if self.is_root() { "." } else { &text })
    }
}

fn escape(bytes: &[u8], text: &mut String) -> fmt::Result {
    bytes.iter().try_for_each(|&byte| match byte {
        b'.' | b'\\' | b'"' | b'(' | b')' | b';' | b'@' | b'$' => write!(text, "\\{}", char::from(byte)),
        b'!'..=b'~' => text.write_char(byte.into()),
        _ => write!(text, "\\{byte:03}"),
    })
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}
