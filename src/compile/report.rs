//! What a compile has to say about each object.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;

use crate::model::{HostError, HostPattern, PatternError, SpanNameError, Subject, TemplateError};
use crate::source::Key;

pub type Report = BTreeMap<Key, Arc<Entry>>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    /// The generation of the object that was compiled.
    pub generation: i64,
    pub problems: Vec<Problem>,
    pub status: Status,
}

/// What an object's status is made from.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Status {
    #[default]
    None,
    /// For an Ingress or a Site.
    Hosts(Served),
    Gateway(super::gateway::Status),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Served {
    /// The hosts that the object was granted.
    pub hosts: Vec<HostPattern>,
    /// The automatic certificates of those hosts.
    pub subjects: Vec<Subject>,
    /// When the first of their certificates from users' Secrets expires.
    pub expires: Option<Timestamp>,
    /// It is an Ingress of ingress-nginx's class, whose status that controller may still be writing.
    pub nginx: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Problem {
    pub severity: Severity,
    /// Such as `spec.routes[1].proxy.port`. Empty if it is about the whole object.
    pub field: String,
    pub reason: Reason,
    /// What is wrong and what to do. It never quotes a Secret.
    pub message: String,
}

impl Problem {
    pub fn new(severity: Severity, field: impl fmt::Display, reason: Reason, message: impl Into<String>) -> Self {
        Self { severity, field: field.to_string(), reason, message: message.into() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.field.is_empty() {
            true => f.write_str(&self.message),
            false => write!(f, "{}: {}", self.field, self.message),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Severity {
    /// It is served, but perhaps not as its author expects.
    Warning,
    /// Some part is not served.
    Error,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Warning => "warning",
            Self::Error => "error",
        })
    }
}

/// The kind of a problem, as the reason of an Event or a condition. Users alert on these, so they are never renamed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub struct Reason(pub &'static str);

impl Reason {
    pub const INVALID_VALUE: Self = Self("InvalidValue");
    pub const UNSUPPORTED: Self = Self("Unsupported");
    pub const UNKNOWN_ANNOTATION: Self = Self("UnknownAnnotation");
    pub const SERVICE_NOT_FOUND: Self = Self("ServiceNotFound");
    pub const PORT_NOT_FOUND: Self = Self("PortNotFound");
    pub const SECRET_NOT_FOUND: Self = Self("SecretNotFound");
    pub const CONFIG_MAP_NOT_FOUND: Self = Self("ConfigMapNotFound");
    pub const KEY_NOT_FOUND: Self = Self("KeyNotFound");
    pub const INVALID_CERTIFICATE: Self = Self("InvalidCertificate");
    pub const HOST_TAKEN: Self = Self("HostTaken");
    pub const ROUTE_CONFLICT: Self = Self("RouteConflict");
    pub const TLS_CONFLICT: Self = Self("TLSConflict");
    pub const TOO_LARGE: Self = Self("TooLarge");
    pub const INTERNAL_ERROR: Self = Self("InternalError");
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

/// A problem from a helper that does not know which field it was called for.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Fault {
    pub reason: Reason,
    pub message: String,
}

impl Fault {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into() }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Reason::INVALID_VALUE, message)
    }
}

macro_rules! invalid_values {
    ($($error:ty),+) => {$(
        impl From<$error> for Fault {
            fn from(error: $error) -> Self {
                Self::invalid(error.to_string())
            }
        }
    )+};
}

invalid_values!(HostError, PatternError, SpanNameError, TemplateError);

/// Collects the problems of one object. One that is reported twice is kept once.
#[derive(Debug, Default)]
pub struct Problems {
    list: Vec<Problem>,
    warnings: usize,
    errors: usize,
}

impl Problems {
    pub fn error(&mut self, field: impl fmt::Display, reason: Reason, message: impl Into<String>) {
        self.push(Problem::new(Severity::Error, field, reason, message));
    }

    pub fn warning(&mut self, field: impl fmt::Display, reason: Reason, message: impl Into<String>) {
        self.push(Problem::new(Severity::Warning, field, reason, message));
    }

    /// The value, or `None` once its fault is recorded as an error.
    pub fn check<T>(&mut self, field: impl fmt::Display, result: Result<T, impl Into<Fault>>) -> Option<T> {
        result.map_err(Into::into).map_err(|fault| self.error(field, fault.reason, fault.message)).ok()
    }

    pub fn push(&mut self, problem: Problem) {
        let count = if problem.severity == Severity::Error { &mut self.errors } else { &mut self.warnings };
        if *count > MOST_PROBLEMS || self.list.contains(&problem) {
            return;
        }
        *count += 1;
        self.list.push(match *count > MOST_PROBLEMS {
            true => Problem::new(
                problem.severity,
                "",
                problem.reason,
                format!("it has more {}s than are listed", problem.severity),
            ),
            false => problem,
        });
    }

    pub fn into_vec(self) -> Vec<Problem> {
        self.list
    }
}

/// Of each severity, for one object.
const MOST_PROBLEMS: usize = 250;

/// ` (it has: a, b)`, to end a message about a name that was not found.
pub(super) fn it_has<T: fmt::Display>(names: impl IntoIterator<Item = T>) -> String {
    const MOST: usize = 64;
    let mut names: Vec<_> = names.into_iter().take(MOST + 1).map(|name| name.to_string()).collect();
    names.iter_mut().skip(MOST).for_each(|name| *name = "and more".into());
    match names.is_empty() {
        true => " (it has none)".into(),
        false => format!(" (it has: {})", names.join(", ")),
    }
}
