//! What an import has to say about a line of its input.

use std::fmt;
use std::path::Path;
use std::rc::Rc;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Finding {
    pub at: Place,
    pub severity: Severity,
    pub message: String,
}

pub type Outcome<T> = Result<T, Finding>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Something was not carried over.
    Error,
    /// Something was carried over, or is not needed, and there is more to know about it.
    Warning,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = if self.severity == Severity::Error { "error" } else { "warning" };
        write!(f, "{severity}: {}: {}", self.at, self.message)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub file: Rc<str>,
    /// 0 stands for the whole file.
    pub line: usize,
}

impl Place {
    pub fn new(file: &Path, line: usize) -> Self {
        Self { file: file.to_string_lossy().into(), line }
    }

    pub fn on(&self, line: usize) -> Self {
        Self { file: self.file.clone(), line }
    }

    pub fn error(&self, message: impl Into<String>) -> Finding {
        Finding { at: self.clone(), severity: Severity::Error, message: message.into() }
    }

    pub fn warning(&self, message: impl Into<String>) -> Finding {
        Finding { severity: Severity::Warning, ..self.error(message) }
    }

    pub fn lacks(&self, what: impl fmt::Display) -> Finding {
        self.error(format!("{what} has no counterpart in Lintel"))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => f.write_str(&self.file),
            line => write!(f, "{}:{line}", self.file),
        }
    }
}
