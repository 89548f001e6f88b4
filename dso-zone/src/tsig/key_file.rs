//! Key files, in the syntax of BIND's configuration.

use domain::utils::base64;
use dso_core::Name;

use super::key::{Algorithm, Key};
use crate::text::decode;

/// A mistake in a key file. It never quotes the file, where a secret could be in any place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct KeyFileError {
    line: usize,
    cause: &'static str,
}

impl KeyFileError {
    /// The line of the mistake, from 1. `Display` gives the cause alone, to follow `FILE:LINE: `.
    pub fn line(&self) -> usize {
        self.line
    }
}

impl Key {
    /// Reads one or more keys as `tsig-keygen` writes them.
    ///
    /// ```
    /// let file = br#"key "updater" { algorithm hmac-sha256; secret "bm90IG11Y2ggb2YgYSBzZWNyZXQ="; };"#;
    /// let keys = dso_zone::Key::parse_file(file)?;
    /// assert_eq!(keys[0].name().to_string(), "updater.");
    /// # Ok::<(), dso_zone::KeyFileError>(())
    /// ```
    pub fn parse_file(contents: &[u8]) -> Result<Vec<Self>, KeyFileError> {
        let text = decode(contents).map_err(|cause| KeyFileError { line: 1, cause })?;
        let text = String::from_utf8_lossy(&text);
        let mut parser = Parser { rest: &text, line: 1, token_line: 1 };
        let mut keys = Vec::new();
        while let Some(token) = parser.token()? {
            if !token.eq_ignore_ascii_case("key") {
                return Err(parser.error("expected `key`, as in a file that tsig-keygen writes"));
            }
            keys.push(parser.key(&keys)?);
        }
        if keys.is_empty() { Err(parser.error("the file holds no key; tsig-keygen makes one")) } else { Ok(keys) }
    }
}

struct Parser<'a> {
    rest: &'a str,
    line: usize,
    token_line: usize,
}

impl<'a> Parser<'a> {
    /// Reads what follows the word `key`.
    fn key(&mut self, earlier: &[Key]) -> Result<Key, KeyFileError> {
        let name = self.token()?.filter(|&token| token != "{").and_then(|token| token.parse::<Name>().ok());
        let name = name.ok_or(self.error("a key needs a name that is a valid domain name"))?;
        if earlier.iter().any(|key| *key.name() == name) {
            return Err(self.error("an earlier key has the same name"));
        }
        self.expect("{", "expected `{` after the key's name")?;
        let (mut algorithm, mut secret) = (None, None);
        loop {
            match self.token()?.map(str::to_ascii_lowercase).as_deref() {
                Some("}") => break,
                Some("algorithm") if algorithm.is_none() => {
                    let text = self.token()?.unwrap_or_default();
                    algorithm = Some(Algorithm::parse(text).map_err(|cause| self.error(cause))?);
                }
                Some("secret") if secret.is_none() => {
                    let text: String = self.token()?.unwrap_or_default().split_whitespace().collect();
                    let bytes = base64::decode::<Vec<u8>>(&text).ok().filter(|bytes| !bytes.is_empty());
                    secret = Some(bytes.ok_or(self.error("the secret is empty or not valid Base64"))?);
                }
                _ => return Err(self.error("expected one `algorithm`, one `secret`, and then `}`")),
            }
            self.expect(";", "a `;` is missing")?;
        }
        let algorithm = algorithm.ok_or(self.error("the key has no algorithm"))?;
        let secret = secret.ok_or(self.error("the key has no secret"))?;
        self.expect(";", "a `;` is missing after `}`")?;
        Ok(Key::new(name, algorithm, &secret))
    }

    /// Something missing is blamed on the line that it should have been on.
    fn expect(&mut self, wanted: &str, cause: &'static str) -> Result<(), KeyFileError> {
        let error = self.error(cause);
        if self.token()? == Some(wanted) { Ok(()) } else { Err(error) }
    }

    /// The next word, punctuation mark, or string without its quotes.
    fn token(&mut self) -> Result<Option<&'a str>, KeyFileError> {
        self.skip_blanks()?;
        if self.rest.is_empty() {
            return Ok(None);
        }
        self.token_line = self.line;
        if let Some(quoted) = self.rest.strip_prefix('"') {
            let length = quoted.find('"').ok_or(self.error("a quote is never closed"))?;
            self.advance(length + 2);
            return Ok(Some(&quoted[..length]));
        }
        let end = self.rest.find(|next: char| next.is_whitespace() || "{};\"#".contains(next));
        Ok(Some(self.advance(end.unwrap_or(self.rest.len()).max(1))))
    }

    fn skip_blanks(&mut self) -> Result<(), KeyFileError> {
        loop {
            self.advance(self.rest.len() - self.rest.trim_start().len());
            if self.rest.starts_with('#') || self.rest.starts_with("//") {
                self.advance(self.rest.find('\n').unwrap_or(self.rest.len()));
            } else if let Some(comment) = self.rest.strip_prefix("/*") {
                let unclosed = KeyFileError { line: self.line, cause: "a comment is never closed" };
                self.advance(comment.find("*/").ok_or(unclosed)? + 4);
            } else {
                return Ok(());
            }
        }
    }

    fn advance(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        self.line += taken.matches('\n').count();
        taken
    }

    fn error(&self, cause: &'static str) -> KeyFileError {
        KeyFileError { line: self.token_line, cause }
    }
}
