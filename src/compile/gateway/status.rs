//! What the status of each kind is made from. `Programmed` is left to the writer, which knows what is live.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::{Exposure, Port};
use crate::api::gateway::ParentRef;
use crate::compile::{Fault, Problem, Reason, Severity};
use crate::model::{Bind, Name};
use crate::source::Kind;

#[derive(Clone, Debug, PartialEq)]
pub enum Status {
    Class(Condition),
    /// For a Gateway or a ListenerSet.
    Parent(Box<ParentStatus>),
    Route(Box<[RouteParent]>),
    Policy {
        ancestors: Vec<Name>,
        conditions: Vec<Condition>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct RouteParent {
    pub reference: ParentRef,
    pub conditions: Box<[Condition]>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ParentStatus {
    pub gateway: Name,
    pub conditions: Vec<Condition>,
    /// Why it can never be programmed as it stands.
    pub refusal: Option<Problem>,
    pub listeners: Vec<ListenerStatus>,
    /// Only for a Gateway.
    pub front: Option<Front>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ListenerStatus {
    pub name: Arc<str>,
    pub kinds: Vec<Kind>,
    pub attached_routes: usize,
    pub conditions: Vec<Condition>,
    /// Where it is served, or why it is not.
    pub port: Result<Port, Problem>,
}

/// How clients reach a Gateway and its ListenerSets.
#[derive(Clone, Debug, PartialEq)]
pub struct Front {
    pub exposure: Exposure,
    /// What it asks of its Service cannot be given, so one that exists is left as it is.
    pub frozen: bool,
    /// The socket behind each port, once one has been allocated.
    pub ports: BTreeMap<Port, Option<Bind>>,
    pub sets: Vec<Name>,
    /// `None` if it allows none.
    pub accepted_sets: Option<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    pub r#type: &'static str,
    pub holds: bool,
    pub reason: &'static str,
    pub message: Box<str>,
}

impl Condition {
    pub fn new(r#type: &'static str, holds: bool, reason: &'static str, message: impl Into<Box<str>>) -> Self {
        Self { r#type, holds, reason, message: message.into() }
    }

    pub fn because(r#type: &'static str, holds: bool, problem: &Problem) -> Self {
        Self::new(r#type, holds, problem.reason.0, problem.to_string())
    }

    /// True, with its type as the reason, unless there is a problem.
    pub fn unless(r#type: &'static str, problem: Option<&Problem>) -> Self {
        problem.map_or_else(|| Self::new(r#type, true, r#type, ""), |problem| Self::because(r#type, false, problem))
    }
}

pub const ACCEPTED: &str = "Accepted";
pub const PROGRAMMED: &str = "Programmed";
pub const RESOLVED_REFS: &str = "ResolvedRefs";
pub const CONFLICTED: &str = "Conflicted";
pub const PARTIALLY_INVALID: &str = "PartiallyInvalid";
pub const OVERLAPPING_TLS: &str = "OverlappingTLSConfig";
pub const INSECURE_FRONTEND: &str = "InsecureFrontendValidationMode";

/// Every type that Lintel sets. Conditions of other types belong to others.
pub const OWN_CONDITIONS: &[&str] =
    &[ACCEPTED, PROGRAMMED, RESOLVED_REFS, CONFLICTED, PARTIALLY_INVALID, OVERLAPPING_TLS, INSECURE_FRONTEND];

pub(super) const UNSUPPORTED_VALUE: &str = "UnsupportedValue";
pub(super) const HOSTNAME_CONFLICT: &str = "HostnameConflict";

/// An error, with one of the reasons that Gateway API defines.
pub fn error(field: impl fmt::Display, reason: &'static str, message: impl Into<String>) -> Problem {
    Problem::new(Severity::Error, field, Reason(reason), message)
}

pub(super) fn unsupported(field: impl fmt::Display, message: impl Into<String>) -> Problem {
    error(field, UNSUPPORTED_VALUE, message)
}

/// Turns a shared helper's fault into an error of Gateway API's.
pub(super) trait Blame<T>: Sized {
    fn blame(self, field: impl fmt::Display, reason: &'static str) -> Result<T, Problem>;

    fn at(self, field: impl fmt::Display) -> Result<T, Problem> {
        self.blame(field, UNSUPPORTED_VALUE)
    }
}

impl<T, E: Into<Fault>> Blame<T> for Result<T, E> {
    fn blame(self, field: impl fmt::Display, reason: &'static str) -> Result<T, Problem> {
        self.map_err(|fault| error(field, reason, fault.into().message))
    }
}
