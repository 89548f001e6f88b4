//! Our tokens, as the RDATA types of the `domain` crate want to read them.

use domain::base::iana::SecurityAlgorithm;
use domain::base::scan::{self, ConvertSymbols, EntrySymbol, ScannerError, Symbol};
use domain::base::{CharStr, Name as DomainName};
use domain::dep::octseq::Str;
use dso_core::Name;

use super::fields::Field;
use crate::text::{Mistake, Token};

/// A cursor in the tokens of one record's RDATA.
pub(super) struct Scanner<'t, 'a> {
    tokens: &'t [Token<'a>],
    /// How many tokens were asked for, which is one too many once they have run out.
    taken: usize,
    fields: &'static [Field],
    origin: &'t Name,
    line: usize,
}

/// Why scanning stopped.
#[derive(Debug, thiserror::Error)]
pub(super) enum Stop {
    /// The last token asked for is missing, or is not what its field calls for.
    #[error("the text does not fit its field")]
    Mismatch,
    /// There is more to say than that.
    #[error("{0}")]
    Because(String),
}

impl From<Mistake> for Stop {
    fn from(mistake: Mistake) -> Self {
        Self::Because(mistake.cause)
    }
}

impl<'t, 'a> Scanner<'t, 'a> {
    /// `line` is that of the record's type.
    pub(super) fn new(tokens: &'t [Token<'a>], fields: &'static [Field], origin: &'t Name, line: usize) -> Self {
        Self { tokens, taken: 0, fields, origin, line }
    }

    pub(super) fn peek(&self) -> Option<Token<'a>> {
        self.tokens.get(self.taken).copied()
    }

    pub(super) fn take(&mut self) -> Result<Token<'a>, Stop> {
        let token = self.peek();
        self.taken += 1;
        token.ok_or(Stop::Mismatch)
    }

    /// Takes a token and makes a value of its text.
    pub(super) fn read<T>(&mut self, convert: impl FnOnce(&'a str) -> Option<T>) -> Result<T, Stop> {
        self.take()?.as_str().and_then(convert).ok_or(Stop::Mismatch)
    }

    pub(super) fn name(&mut self) -> Result<Name, Stop> {
        Ok(self.take()?.name(self.origin)?)
    }

    /// Puts `stop` in words, at the token that caused it.
    pub(super) fn explain(&self, stop: Stop) -> Mistake {
        let line = self.tokens.iter().take(self.taken).next_back().map_or(self.line, |token| token.line);
        let expected = self.field().map_or("more", Field::description);
        match (stop, self.tokens.get(self.taken.saturating_sub(1))) {
            (Stop::Because(cause), _) => Mistake::new(line, cause),
            (Stop::Mismatch, Some(token)) => token.expected(expected),
            (Stop::Mismatch, None) => Mistake::new(line, format!("expected {expected}, but the record ends")),
        }
    }

    /// The field of the last token asked for. Only the last field can have several.
    fn field(&self) -> Option<Field> {
        self.fields.iter().take(self.taken).next_back().copied()
    }

    fn symbols(&mut self) -> Result<impl Iterator<Item = Symbol> + use<'a>, Stop> {
        let token = self.take()?;
        if token.text.is_empty() {
            Err(Stop::Mismatch)
        } else {
            Ok(token.text.iter().map(|&it| Symbol::Char(it.into())))
        }
    }
}

impl scan::Scanner for Scanner<'_, '_> {
    type Octets = Vec<u8>;
    type OctetsBuilder = Vec<u8>;
    type Name = DomainName<Vec<u8>>;
    type Error = Stop;

    fn has_space(&self) -> bool {
        self.peek().is_some_and(|token| !token.attached)
    }

    fn continues(&mut self) -> bool {
        self.peek().is_some()
    }

    fn scan_symbols<F: FnMut(Symbol) -> Result<(), Stop>>(&mut self, op: F) -> Result<(), Stop> {
        self.symbols()?.try_for_each(op)
    }

    fn scan_entry_symbols<F: FnMut(EntrySymbol) -> Result<(), Stop>>(&mut self, mut op: F) -> Result<(), Stop> {
        // Only a key may be left out altogether.
        let mut needed = self.fields.last() != Some(&Field::Key);
        while std::mem::take(&mut needed) || self.continues() {
            self.symbols()?.map(EntrySymbol::Symbol).chain([EntrySymbol::EndOfToken]).try_for_each(&mut op)?;
        }
        Ok(())
    }

    fn convert_token<C: ConvertSymbols<Symbol, Stop>>(&mut self, mut convert: C) -> Result<Vec<u8>, Stop> {
        let mut bytes = Vec::new();
        for symbol in self.symbols()? {
            bytes.extend_from_slice(convert.process_symbol(symbol)?.unwrap_or_default());
        }
        bytes.extend_from_slice(convert.process_tail()?.unwrap_or_default());
        Ok(bytes)
    }

    fn convert_entry<C: ConvertSymbols<EntrySymbol, Stop>>(&mut self, mut convert: C) -> Result<Vec<u8>, Stop> {
        let mut bytes = Vec::new();
        self.scan_entry_symbols(|symbol| {
            bytes.extend_from_slice(convert.process_symbol(symbol)?.unwrap_or_default());
            Ok(())
        })?;
        bytes.extend_from_slice(convert.process_tail()?.unwrap_or_default());
        Ok(bytes)
    }

    fn scan_octets(&mut self) -> Result<Vec<u8>, Stop> {
        Ok(self.take()?.bytes()?)
    }

    fn scan_ascii_str<F: FnOnce(&str) -> Result<T, Stop>, T>(&mut self, op: F) -> Result<T, Stop> {
        let text = self.read(|text| text.is_ascii().then_some(text))?;
        // RFC 4034 section 2.2 allows an algorithm's name, where `domain` reads only its number.
        let named =
            SecurityAlgorithm::from_mnemonic(text.as_bytes()).filter(|_| self.field() == Some(Field::Algorithm));
        match named {
            Some(algorithm) => op(&algorithm.to_int().to_string()),
            None => op(text),
        }
    }

    fn scan_name(&mut self) -> Result<Self::Name, Stop> {
        DomainName::from_octets(self.name()?.as_wire().to_vec()).map_err(|_| Stop::Mismatch)
    }

    fn scan_charstr(&mut self) -> Result<CharStr<Vec<u8>>, Stop> {
        CharStr::from_octets(self.scan_octets()?)
            .map_err(|_| Stop::Because("a string is longer than 255 bytes; split it into several in quotes".into()))
    }

    fn scan_string(&mut self) -> Result<Str<Vec<u8>>, Stop> {
        Str::from_utf8(self.scan_octets()?).map_err(|_| Stop::Mismatch)
    }

    fn scan_charstr_entry(&mut self) -> Result<Vec<u8>, Stop> {
        let mut bytes = Vec::new();
        while bytes.is_empty() || self.continues() {
            let Ok(()) = self.scan_charstr()?.compose(&mut bytes);
        }
        Ok(bytes)
    }

    fn scan_opt_unknown_marker(&mut self) -> Result<bool, Stop> {
        // The generic form is recognised before any scanner is made.
        Ok(false)
    }

    fn octets_builder(&mut self) -> Result<Vec<u8>, Stop> {
        Ok(Vec::new())
    }
}

impl ScannerError for Stop {
    fn custom(message: &'static str) -> Self {
        // Size is the one fault that lies with no single token.
        if message.contains("too long") { Self::short_buf() } else { Self::Mismatch }
    }

    fn end_of_entry() -> Self {
        Self::Mismatch
    }

    fn short_buf() -> Self {
        Self::Because("the record's data is longer than 65535 bytes".into())
    }

    fn trailing_tokens() -> Self {
        Self::Mismatch
    }
}
