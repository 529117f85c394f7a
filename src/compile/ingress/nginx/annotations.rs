//! Reads one Ingress's annotations, and notes which were used and which are wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use super::NginxSettings;
use super::catalog::{self, PREFIX, Support};
use super::variables::Variables;
use crate::api::gateway::ReferenceGrantSpec;
use crate::compile::ingress::{Dialect, Ingress, annotation_field};
use crate::compile::{Fault, Problem, Problems, Reader, Reason, Severity, values};
use crate::model::{Handler, Name, Origin, PathMatch, Route};
use crate::source::Kind;

pub struct Annotations<'t, 'a> {
    pub reader: &'t mut Reader<'a>,
    pub problems: &'t mut Problems,
    pub dialect: Dialect,
    /// A protection is broken or unsupported, so nothing may be served.
    pub denied: bool,
    /// Whether the operator's defaults stand in for annotations that are not there.
    pub(super) inherits: bool,
    /// For the route that is being made.
    pub(super) variables: Variables,
    ingress: &'a Ingress,
    /// Without their prefix.
    own: BTreeMap<&'a str, &'a str>,
    used: BTreeSet<&'a str>,
}

impl<'t, 'a> Annotations<'t, 'a> {
    pub fn new(ingress: &'a Ingress, dialect: Dialect, reader: &'t mut Reader<'a>, problems: &'t mut Problems) -> Self {
        let own =
            ingress.meta.annotations.iter().filter_map(|(key, value)| Some((key.strip_prefix(PREFIX)?, value.trim())));
        let inherits = dialect == Dialect::Nginx;
        Self {
            reader,
            problems,
            dialect,
            denied: false,
            inherits,
            variables: Variables::of(&ingress.meta.name),
            ingress,
            own: own.collect(),
            used: BTreeSet::new(),
        }
    }

    pub fn name(&self) -> &'a Name {
        &self.ingress.meta.name
    }

    pub fn origin(&self) -> Origin {
        Origin { kind: Kind::Ingress.name(), name: self.name().clone() }
    }

    pub fn settings(&self) -> &'a NginxSettings {
        &self.reader.settings().nginx
    }

    /// A value that only ingress-nginx's class gets.
    pub fn nginx_default<T>(&self, value: T) -> Option<T> {
        (self.dialect == Dialect::Nginx).then_some(value)
    }

    /// An empty value counts as none.
    pub fn text(&mut self, name: &'static str) -> Option<&'a str> {
        let own = self.own(name);
        self.used.extend(own.map(|_| name));
        let default = || self.settings().defaults.get(name).filter(|_| self.inherits).map(|value| value.trim());
        own.filter(|value| !value.is_empty()).or_else(default).filter(|value| !value.is_empty())
    }

    /// What the Ingress itself says, even if it is empty.
    pub fn own(&self, name: &str) -> Option<&'a str> {
        self.own.get(name).copied()
    }

    /// Of an annotation's two names, the one that counts.
    pub fn either(&mut self, newer: &'static str, older: &'static str) -> &'static str {
        let has_newer = self.own(newer).is_some() || (self.own(older).is_none() && self.text(newer).is_some());
        if has_newer { newer } else { older }
    }

    /// A value that is not valid is ignored with a warning, as ingress-nginx ignores it.
    pub fn parse<T>(&mut self, name: &'static str, parse: impl FnOnce(&'a str) -> Result<T, Fault>) -> Option<T> {
        let parsed = parse(self.text(name)?);
        parsed
            .map_err(|fault| self.report(Severity::Warning, name, fault.reason, format_args!("{fault}; it is ignored")))
            .ok()
    }

    /// For a protection: a value that is not valid denies the routes.
    pub fn require<T>(&mut self, name: &'static str, parse: impl FnOnce(&'a str) -> Result<T, Fault>) -> Option<T> {
        let parsed = parse(self.text(name)?);
        self.or_deny(name, parsed)
    }

    pub fn or_deny<T>(&mut self, name: &str, result: Result<T, Fault>) -> Option<T> {
        self.denied |= result.is_err();
        let report = |fault: Fault| self.report(Severity::Error, name, fault.reason, format_args!("{fault}; {DENIED}"));
        result.map_err(report).ok()
    }

    pub fn flag(&mut self, name: &'static str) -> Option<bool> {
        self.parse(name, values::boolean)
    }

    pub fn protection_flag(&mut self, name: &'static str) -> Option<bool> {
        self.require(name, values::boolean)
    }

    pub fn seconds(&mut self, name: &'static str) -> Option<Duration> {
        self.parse(name, |text| {
            let seconds = text.parse::<u32>().map(|seconds| Duration::from_secs(seconds.into()));
            seconds.map_err(|_| Fault::invalid(format!("{text:?} is not a whole number of seconds, such as \"60\"")))
        })
    }

    /// Denies the routes, unless the operator has waived this annotation.
    pub fn unsupported(&mut self, name: &str, why: impl Display) {
        if self.settings().waived.iter().any(|waived| waived == name) {
            return self.report(
                Severity::Warning,
                name,
                Reason::UNSUPPORTED,
                format_args!("{why}; the operator has waived it"),
            );
        }
        self.denied = true;
        let message = format_args!(
            "{why}; {DENIED}, or the operator lists {name} in spec.ingressNginx.waive of the LintelConfig"
        );
        self.report(Severity::Error, name, Reason::UNSUPPORTED, message);
    }

    pub fn report(&mut self, severity: Severity, name: &str, reason: Reason, message: impl Display) {
        let inherited = self.own(name).is_none() && self.settings().defaults.contains_key(name);
        let message = format!("{}{message}", if inherited { "in the LintelConfig's default for this, " } else { "" });
        self.problems.push(Problem::new(severity, field(name), reason, message));
    }

    /// The object that an annotation names as `name` or `namespace/name`. Only the operator's defaults, or a
    /// ReferenceGrant, can lead to another namespace.
    pub fn reference(&mut self, annotation: &'static str, kind: Kind) -> Option<Result<Name, Fault>> {
        let (text, own) = (self.text(annotation)?, &self.name().namespace);
        let (namespace, name) = text.split_once('/').unwrap_or((&**own, text));
        let allowed = namespace == &**own || self.own(annotation) != Some(text) || {
            let grants = self.reader.list_in::<ReferenceGrantSpec>(namespace);
            grants.iter().any(|grant| grant.spec.allows((GROUP, Kind::Ingress.name()), own, kind.name(), name))
        };
        Some(allowed.then(|| Name::new(namespace, name)).ok_or_else(|| {
            let message = format!(
                "{kind} {name:?} is in the namespace {namespace:?}: copy it to {own:?}, or add a ReferenceGrant there \
                 from the kind Ingress of {GROUP}"
            );
            Fault::new(Reason("RefNotPermitted"), message)
        }))
    }

    /// A route that an annotation adds.
    pub fn route(&self, name: &str, path: PathMatch, handlers: Vec<Handler>) -> Arc<Route> {
        Route { origin: self.origin(), field: field(name).into(), path, conditions: Vec::new(), handlers }.into()
    }

    /// Warns of each annotation that nothing has read.
    pub fn finish(self) {
        for (key, _) in self.ingress.meta.annotations.iter() {
            let (reason, message) = match (key.strip_prefix(PREFIX), key.strip_prefix("ingress.kubernetes.io/")) {
                (Some(name), _) if self.used.contains(name) => continue,
                (Some(name), _) => match catalog::find(name).map(|entry| (entry.support, entry)) {
                    Some((Support::Needless, _)) => continue,
                    Some((Support::Unsupported, entry)) => {
                        (Reason::UNSUPPORTED, format!("it is ignored. {}", entry.does))
                    }
                    Some((Support::Acts, entry)) => (NO_EFFECT, entry.why_unused(self.own("canary").is_some())),
                    None => (Reason::UNKNOWN_ANNOTATION, catalog::unknown(name)),
                },
                (None, Some(name)) if catalog::find(name).is_some() => {
                    (Reason::UNKNOWN_ANNOTATION, format!("this prefix is obsolete and ignored: write {PREFIX}{name}"))
                }
                (None, _) => continue,
            };
            self.problems.warning(annotation_field(key), reason, message);
        }
    }
}

pub fn field(name: &str) -> String {
    annotation_field(&format!("{PREFIX}{name}"))
}

pub fn number<T: FromStr>(text: &str) -> Result<T, Fault> {
    text.parse().map_err(|_| Fault::invalid(format!("{text:?} is not a whole number in the range that this takes")))
}

/// The items between commas.
pub fn list(text: &str) -> impl Iterator<Item = &str> {
    text.split(',').map(str::trim).filter(|item| !item.is_empty())
}

/// The value for one of some words, in any case.
pub fn one_of<T: Copy>(choices: &[(&str, T)]) -> impl Fn(&str) -> Result<T, Fault> {
    move |text| {
        let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
        found.map(|(_, value)| *value).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
            Fault::invalid(format!("{text:?} is not one of: {}", words.join(", ")))
        })
    }
}

pub const ON_OFF: &[(&str, bool)] = &[("on", true), ("off", false)];
pub const NO_EFFECT: Reason = Reason("NoEffect");
const DENIED: &str = "requests are denied until it is mended";
const GROUP: &str = "networking.k8s.io";
