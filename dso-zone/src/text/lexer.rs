//! Cutting text into entries and tokens.

use super::{Mistake, Token};

/// One record or directive: a line, or several that parentheses hold together.
pub(crate) struct Entry<'a> {
    /// There is at least one.
    pub(crate) tokens: Vec<Token<'a>>,
    /// Whether it starts with a blank, and so leaves out its owner.
    pub(crate) indented: bool,
}

/// The entries of some text. After a mistake it goes on with the next entry.
pub(crate) struct Lexer<'a> {
    rest: &'a [u8],
    line: usize,
    saw_comment: bool,
}

impl<'a> Lexer<'a> {
    pub(crate) fn new(text: &'a [u8]) -> Self {
        Self { rest: text, line: 1, saw_comment: false }
    }

    /// How many bytes are yet to be read.
    pub(crate) fn remaining(&self) -> usize {
        self.rest.len()
    }

    pub(super) fn saw_comment(&self) -> bool {
        self.saw_comment
    }

    /// Reads to the end of an entry, which may be blank.
    fn tokens(&mut self) -> Result<Vec<Token<'a>>, Mistake> {
        let mut tokens = Vec::with_capacity(8);
        let mut mistake = None;
        let (mut depth, mut opened_at) = (0_usize, self.line);
        let mut attached = false;
        while let Some(&byte) = self.rest.first() {
            if byte == b'"' || !is_delimiter(byte) {
                match self.token(attached) {
                    Ok(token) => tokens.push(token),
                    Err(first) => _ = mistake.get_or_insert(first),
                }
                attached = true;
                continue;
            }
            attached = false;
            self.rest = &self.rest[1..];
            match byte {
                b'\n' => {
                    self.line += 1;
                    if depth == 0 {
                        break;
                    }
                }
                b';' => {
                    self.saw_comment = true;
                    self.rest = &self.rest[self.rest.iter().take_while(|&&byte| byte != b'\n').count()..];
                }
                b'(' if depth == 0 => (depth, opened_at) = (1, self.line),
                b'(' => depth += 1,
                b')' if depth == 0 => _ = mistake.get_or_insert(Mistake::new(self.line, "a `)` has no `(` before it")),
                b')' => depth -= 1,
                _ => {}
            }
        }
        let unclosed = (depth > 0).then(|| Mistake::new(opened_at, "a `(` is never closed"));
        mistake.or(unclosed).or_else(|| false_blank(&tokens)).map_or(Ok(tokens), Err)
    }

    fn token(&mut self, attached: bool) -> Result<Token<'a>, Mistake> {
        let line = self.line;
        let quoted = self.rest.starts_with(b"\"");
        let body = &self.rest[usize::from(quoted)..];
        // Most tokens are plain to their end.
        let mut length = body.iter().take_while(|&&byte| byte != b'\\' && !is_delimiter(byte)).count();
        while let Some(&byte) = body.get(length) {
            match (byte, body.get(length + 1)) {
                (b'\\', Some(b'\n')) if quoted => (length, self.line) = (length + 2, self.line + 1),
                (b'\\', Some(&next)) if next != b'\n' => length += 2,
                (b'"' | b'\n', _) => break,
                _ if !quoted && is_delimiter(byte) => break,
                _ => length += 1,
            }
        }
        let (text, rest) = body.split_at(length);
        self.rest = rest;
        if quoted {
            self.rest =
                rest.strip_prefix(b"\"").ok_or_else(|| Mistake::new(line, "a quote is not closed on its line"))?;
        }
        Ok(Token { text, quoted, attached, line })
    }
}

impl<'a> Iterator for Lexer<'a> {
    type Item = Result<Entry<'a>, Mistake>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let indented = matches!(self.rest.first()?, b' ' | b'\t');
            match self.tokens() {
                Ok(tokens) if tokens.is_empty() => {}
                tokens => return Some(tokens.map(|tokens| Entry { tokens, indented })),
            }
        }
    }
}

/// A no-break space that stands where a blank was meant, as in text that was pasted from a page. It would pass
/// unseen into a name. Within a word it may be meant, unless that word is all that the entry has.
fn false_blank(tokens: &[Token<'_>]) -> Option<Mistake> {
    const SPACE: &[u8] = "\u{a0}".as_bytes();
    let is_misplaced = |text: &[u8]| match tokens.len() {
        1 => text.windows(SPACE.len()).any(|pair| pair == SPACE),
        _ => text.starts_with(SPACE) || text.ends_with(SPACE),
    };
    let token = tokens.iter().find(|token| !token.quoted && is_misplaced(token.text))?;
    Some(token.mistake(r"the line has a no-break space (U+00A0); retype it, or write \194\160 if it is meant"))
}

fn is_delimiter(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | b'(' | b')' | b';' | b'"')
}
