//! Regular expressions from users, with bounded size and running time.

mod alphabet;
mod backtracking;
mod linear;

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use self::alphabet::Alphabet;
use self::linear::Linear;
use super::show;
use crate::common::Interner;

/// A compiled regular expression. It is not anchored unless its text says so, and `.` also matches a line break, so
/// that an escaped one in a path cannot slip past `.*`. All patterns with the same text share one.
#[derive(Clone)]
pub struct Pattern(Arc<Compiled>);

struct Compiled {
    text: Arc<str>,
    engine: Engine,
    /// What the engine reads, if that is not all of Unicode.
    alphabet: Option<Arc<Alphabet>>,
}

enum Engine {
    Linear(Linear),
    /// For lookaround and backreferences.
    Backtracking(Box<fancy_regex::Regex>),
}

impl Pattern {
    pub fn new(text: &str) -> Result<Self, PatternError> {
        static IN_USE: LazyLock<Interner<Arc<str>, Compiled>> = LazyLock::new(Interner::default);
        let error = |cause: String| PatternError { text: text.into(), cause };
        if text.len() > MAX_TEXT {
            return Err(error(format!("it is longer than {MAX_TEXT} bytes")));
        }
        if let Some(compiled) = IN_USE.get(text) {
            return Ok(Self(compiled));
        }
        let (engine, alphabet) =
            match regex_syntax::ParserBuilder::new().dot_matches_new_line(true).build().parse(text) {
                Ok(tree) => Linear::new(tree).map(|(regex, alphabet)| (Engine::Linear(regex), alphabet)),
                Err(_) => {
                    backtracking::compile(text).map(|(regex, alphabet)| (Engine::Backtracking(regex.into()), alphabet))
                }
            }
            .map_err(error)?;
        let text = Arc::from(text);
        Ok(Self(IN_USE.intern(&text, || Compiled { text: text.clone(), engine, alphabet }.into())))
    }

    /// A pattern that must match the whole text.
    pub fn whole(text: &str) -> Result<Self, PatternError> {
        Self::around(text, &format!("^(?:{text})$"))
    }

    /// A pattern that has `inner` in a group. That must be valid alone, or `a)|(b` would escape the group, and it is
    /// what an error quotes.
    pub fn around(inner: &str, text: &str) -> Result<Self, PatternError> {
        if inner.len() > MAX_TEXT || regex_syntax::ast::parse::Parser::new().parse(inner).is_err() {
            Self::new(inner)?;
        }
        Self::new(text).map_err(|error| Self::new(inner).err().unwrap_or(error))
    }

    pub fn is_match(&self, text: &str) -> Result<bool, StepLimit> {
        match &self.0.engine {
            Engine::Linear(regex) => Ok(regex.may_match(text) && regex.is_match(&self.spell(text))),
            Engine::Backtracking(regex) => regex.is_match(&*self.spell(short(text)?)).map_err(|_| StepLimit),
        }
    }

    /// Where each group matched, the whole match first.
    pub fn captures(&self, text: &str) -> Result<Option<Groups>, StepLimit> {
        Ok(match &self.0.engine {
            Engine::Linear(regex) => regex.may_match(text).then(|| regex.captures(&self.spell(text))).flatten(),
            Engine::Backtracking(regex) => {
                let text = self.spell(short(text)?);
                let groups = regex.captures(&*text).map_err(|_| StepLimit)?;
                groups.map(|groups| groups.iter().map(|group| Some(group?.range())).collect())
            }
        })
    }

    /// One entry for each group, the whole match first.
    pub fn group_names(&self) -> Vec<Option<&str>> {
        match &self.0.engine {
            Engine::Linear(regex) => regex.group_names(),
            Engine::Backtracking(regex) => regex.capture_names().collect(),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0.text
    }

    fn spell<'t>(&self, text: &'t str) -> Cow<'t, str> {
        self.0.alphabet.as_ref().map_or(text.into(), |alphabet| alphabet.spell(text))
    }
}

/// One step can scan all the rest of the text, as `(?=.*x)` does, so the limit on steps is not enough.
fn short(text: &str) -> Result<&str, StepLimit> {
    if text.len() <= MAX_SUBJECT { Ok(text) } else { Err(StepLimit) }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}

show::as_text!(Pattern);

pub type Groups = Vec<Option<Range<usize>>>;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{text:?} is not a usable regular expression: {cause}")]
pub struct PatternError {
    text: String,
    cause: String,
}

/// A match gave up. This is neither yes nor no: taking it for either could lead a request past a protected route.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("a regular expression took more than {MAX_STEPS} steps, or would backtrack in more than {MAX_SUBJECT} bytes")]
pub struct StepLimit;

const TOO_LARGE: &str = "it is too large once compiled";
const MAX_TEXT: usize = 4096;
const MAX_COMPILED: usize = 2 << 20;
/// What nginx allows a request line or a header by default.
const MAX_SUBJECT: usize = 8 << 10;
const MAX_STEPS: usize = 100_000;

#[cfg(test)]
mod tests;
