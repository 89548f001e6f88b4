//! Telling which zone a file is for.

use std::path::Path;

use dso_core::{Name, Type};

use crate::text::{Head, Lexer, Token};

/// The origin that the text states, or else the one in the file's name.
pub(super) fn infer(path: &Path, text: &[u8]) -> Option<Name> {
    stated(text).or_else(|| from_file_name(path.file_name()?.to_str()?))
}

/// The SOA's owner comes before `$ORIGIN`, because the files that BIND writes begin with `$ORIGIN .`.
fn stated(text: &[u8]) -> Option<Name> {
    let (mut first, mut current, mut owner) = (None, None, None);
    for entry in Lexer::new(text).flatten() {
        let rest = match &entry.tokens[..] {
            rest if entry.indented => rest,
            [directive, name, ..] if directive.is("$ORIGIN") => {
                current = resolve(name, current.as_ref());
                first = first.or(current.clone());
                continue;
            }
            [name, rest @ ..] if !name.text.starts_with(b"$") => {
                owner = resolve(name, current.as_ref());
                rest
            }
            _ => continue,
        };
        if Head::parse(rest).is_ok_and(|head| head.rtype == Type::SOA) {
            return owner;
        }
    }
    first
}

fn resolve(token: &Token<'_>, origin: Option<&Name>) -> Option<Name> {
    let is_absolute = token.text.ends_with(b".") && !token.text.ends_with(br"\.");
    token.name(origin.or(is_absolute.then_some(&Name::root()))?).ok()
}

fn from_file_name(name: &str) -> Option<Name> {
    let name = name.to_ascii_lowercase();
    name.strip_suffix(".zone").or(name.strip_suffix(".db")).or(name.strip_prefix("db."))?.parse().ok()
}
