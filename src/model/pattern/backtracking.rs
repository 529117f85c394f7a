//! The engine for lookaround and backreferences.

use std::sync::Arc;

use fancy_regex::{CompileError, Error, Expr, Regex, RegexBuilder};
use regex_syntax::ParserBuilder;

use super::alphabet::{Alphabet, Distinctions};
use super::{MAX_COMPILED, MAX_STEPS, TOO_LARGE};

pub fn compile(text: &str) -> Result<(Regex, Option<Arc<Alphabet>>), String> {
    let limit = MAX_COMPILED.min(MAX_PIECES_COMPILED / most_pieces(text));
    if let Some(alphabet) = alphabet(text)
        && let Ok(regex) = build(&narrow(text, &alphabet), limit / LEAST_SAVING)
    {
        return Ok((regex, Some(alphabet)));
    }
    let regex = build(text, limit);
    Ok((regex.map_err(|cause| if is_too_large(&cause) { TOO_LARGE.into() } else { cause.to_string() })?, None))
}

fn build(text: &str, piece_limit: usize) -> Result<Regex, Error> {
    RegexBuilder::new(text)
        .dot_matches_new_line(true)
        .backtrack_limit(MAX_STEPS)
        .delegate_size_limit(piece_limit)
        .delegate_dfa_size_limit(MAX_PIECE_CACHED)
        .build()
}

/// `None` also where the characters themselves count, as they do for a backreference.
fn alphabet(text: &str) -> Option<Arc<Alphabet>> {
    let flags = |rest: &str| rest.chars().take_while(|c| c.is_ascii_alphabetic() || *c == '-').any(|flag| flag == 'u');
    if text.split("(?").skip(1).any(flags) {
        return None;
    }
    let (tree, mut distinctions) = (Expr::parse_tree(text).ok()?, Distinctions::default());
    let mut unread = vec![&tree.expr];
    while let Some(part) = unread.pop() {
        let parse =
            |text: &str, any_case: bool| ParserBuilder::new().case_insensitive(any_case).build().parse(text).ok();
        match part {
            Expr::Delegate { inner, casei } => distinctions.add(&parse(inner, *casei)?),
            Expr::Literal { val, casei } => distinctions.add(&parse(&regex_syntax::escape(val), *casei)?),
            Expr::Assertion(_) if [r"\b", r"\B", r"\<", r"\>"].iter().any(|boundary| text.contains(boundary)) => {
                distinctions.add_word_boundary();
            }
            Expr::Empty | Expr::Any { .. } | Expr::Assertion(_) | Expr::KeepOut => {}
            Expr::Concat(_)
            | Expr::Alt(_)
            | Expr::Group(_)
            | Expr::LookAround(..)
            | Expr::Repeat { .. }
            | Expr::AtomicGroup(_) => unread.extend(part.children_iter()),
            _ => return None,
        }
    }
    distinctions.alphabet()
}

/// This engine takes only text. These four classes are the same in either case, so no flag changes what they become.
fn narrow(text: &str, alphabet: &Alphabet) -> String {
    let (mut narrowed, mut characters) = (String::new(), text.chars());
    while let Some(character) = characters.next() {
        let escaped = (character == '\\').then(|| characters.next()).flatten();
        let class = escaped.filter(|name| "wWdD".contains(*name));
        match class.and_then(|name| regex_syntax::parse(&format!("\\{name}")).ok()) {
            Some(class) => narrowed.push_str(&alphabet.write(&class)),
            None => narrowed.extend([character].into_iter().chain(escaped)),
        }
    }
    narrowed
}

/// It compiles the plain stretches between its own constructs one by one, each up to its limit.
fn most_pieces(text: &str) -> usize {
    1 + text.matches(['(', '|', '\\', '+']).count()
}

fn is_too_large(error: &Error) -> bool {
    let Error::CompileError(cause) = error else { return false };
    matches!(&**cause, CompileError::InnerError(inner) if inner.size_limit().is_some())
}

const MAX_PIECES_COMPILED: usize = 16 << 20;
/// On each thread. A piece that needs more is searched more slowly.
const MAX_PIECE_CACHED: usize = 64 << 10;
/// A class shrinks by far more than this, so the limit on size stays about as strict.
const LEAST_SAVING: usize = 16;
