//! Regular expressions from users, with bounded size and running time.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::show;

/// A compiled regular expression. It is not anchored unless its text says so, and `.` also matches a line break, so
/// that an escaped one in a path cannot slip past `.*`.
#[derive(Clone, Debug)]
pub struct Pattern(Arc<Engine>);

#[derive(Debug)]
enum Engine {
    Linear(regex::Regex),
    /// For lookaround and backreferences.
    Backtracking(Box<fancy_regex::Regex>),
}

impl Pattern {
    pub fn new(text: &str) -> Result<Self, PatternError> {
        let error = |cause: String| PatternError { text: text.into(), cause };
        if text.len() > MAX_TEXT {
            return Err(error(format!("it is longer than {MAX_TEXT} bytes")));
        }
        let linear = regex::RegexBuilder::new(text).dot_matches_new_line(true).size_limit(MAX_COMPILED).build();
        let engine = match linear {
            Ok(regex) => Engine::Linear(regex),
            Err(regex::Error::CompiledTooBig(_)) => return Err(error(TOO_LARGE.into())),
            Err(_) => fancy_regex::RegexBuilder::new(text)
                .dot_matches_new_line(true)
                .backtrack_limit(MAX_STEPS)
                .delegate_size_limit(MAX_COMPILED.min(MAX_PIECES_COMPILED / most_pieces(text)))
                .build()
                .map(|regex| Engine::Backtracking(regex.into()))
                .map_err(|cause| error(if is_too_large(&cause) { TOO_LARGE.into() } else { cause.to_string() }))?,
        };
        Ok(Self(engine.into()))
    }

    /// A pattern that must match the whole text.
    pub fn whole(text: &str) -> Result<Self, PatternError> {
        // Checked alone first, or `a)|(b` would escape the anchors.
        Self::new(text)?;
        Self::new(&format!("^(?:{text})$"))
    }

    pub fn is_match(&self, text: &str) -> Result<bool, StepLimit> {
        match &*self.0 {
            Engine::Linear(regex) => Ok(regex.is_match(text)),
            Engine::Backtracking(regex) => regex.is_match(short(text)?).map_err(|_| StepLimit),
        }
    }

    /// Where each group matched, the whole match first.
    pub fn captures(&self, text: &str) -> Result<Option<Groups>, StepLimit> {
        Ok(match &*self.0 {
            Engine::Linear(regex) => {
                regex.captures(text).map(|groups| groups.iter().map(|group| Some(group?.range())).collect())
            }
            Engine::Backtracking(regex) => {
                let groups = regex.captures(short(text)?).map_err(|_| StepLimit)?;
                groups.map(|groups| groups.iter().map(|group| Some(group?.range())).collect())
            }
        })
    }

    /// One entry for each group, the whole match first.
    pub fn group_names(&self) -> Vec<Option<&str>> {
        match &*self.0 {
            Engine::Linear(regex) => regex.capture_names().collect(),
            Engine::Backtracking(regex) => regex.capture_names().collect(),
        }
    }

    pub fn as_str(&self) -> &str {
        match &*self.0 {
            Engine::Linear(regex) => regex.as_str(),
            Engine::Backtracking(regex) => regex.as_str(),
        }
    }
}

/// One step can scan all the rest of the text, as `(?=.*x)` does, so the limit on steps is not enough.
fn short(text: &str) -> Result<&str, StepLimit> {
    if text.len() <= MAX_SUBJECT { Ok(text) } else { Err(StepLimit) }
}

/// The backtracking engine compiles the plain stretches between its own constructs one by one, each up to its limit.
fn most_pieces(text: &str) -> usize {
    1 + text.matches(['(', '|', '\\', '+']).count()
}

fn is_too_large(error: &fancy_regex::Error) -> bool {
    let fancy_regex::Error::CompileError(cause) = error else { return false };
    matches!(&**cause, fancy_regex::CompileError::InnerError(inner) if inner.size_limit().is_some())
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
const MAX_PIECES_COMPILED: usize = 16 << 20;
/// What nginx allows a request line or a header by default.
const MAX_SUBJECT: usize = 8 << 10;
const MAX_STEPS: usize = 100_000;
