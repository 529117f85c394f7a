//! Reads one Ingress's annotations, and notes which were used and which are wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use super::NginxSettings;
use super::catalog::{self, PREFIX, Support};
use super::strays;
use super::variables::Variables;
use crate::api::gateway::ReferenceGrantSpec;
use crate::compile::ingress::{Dialect, Ingress, annotation_field};
use crate::compile::{Fault, Problem, Problems, Reader, Reason, Severity, values};
use crate::model::{Handler, HostPattern, Name, Origin, PathMatch, Route};
use crate::source::Kind;

pub struct Annotations<'t, 'a> {
    pub reader: &'t mut Reader<'a>,
    pub problems: &'t mut Problems,
    pub dialect: Dialect,
    /// A protection is broken or unsupported, so nothing may be served.
    pub denied: bool,
    pub(super) sources: Sources,
    /// TLS connections go to a backend unread.
    pub(super) passes_through: bool,
    /// For the route that is being made.
    pub(super) variables: Variables,
    ingress: &'a Ingress,
    /// Without their prefix.
    own: BTreeMap<&'a str, &'a str>,
    /// Those whose values went into a part of a route that requests can reach.
    used: BTreeSet<&'a str>,
    /// Why what is read at present changes nothing, if it does not.
    moot: Option<&'static str>,
    /// That reason, for each annotation that was read then.
    overridden: BTreeMap<&'a str, &'static str>,
    /// The fields that have a problem.
    faulted: BTreeSet<String>,
}

/// Whose values count.
#[derive(Clone, Copy, PartialEq)]
pub enum Sources {
    Own,
    /// The operator's defaults stand in for annotations that are not there.
    Both,
    Defaults,
}

impl<'t, 'a> Annotations<'t, 'a> {
    pub fn new(ingress: &'a Ingress, dialect: Dialect, reader: &'t mut Reader<'a>, problems: &'t mut Problems) -> Self {
        let own =
            ingress.meta.annotations.iter().filter_map(|(key, value)| Some((key.strip_prefix(PREFIX)?, value.trim())));
        let mut variables = Variables::of(&ingress.meta.name);
        let hosts: BTreeSet<_> = ingress.spec.rules.iter().flatten().map(|rule| rule.host.as_deref()).collect();
        if let (1, Some(Some(only))) = (hosts.len(), hosts.first())
            && let Ok(only) = HostPattern::parse(only, HostPattern::OneLabel)
        {
            variables.name_server(&only);
        }
        Self {
            reader,
            problems,
            dialect,
            denied: false,
            sources: if dialect == Dialect::Nginx { Sources::Both } else { Sources::Own },
            passes_through: false,
            variables,
            ingress,
            own: own.collect(),
            used: BTreeSet::new(),
            moot: None,
            overridden: BTreeMap::new(),
            faulted: BTreeSet::new(),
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

    /// All of the Ingress's annotations, with their prefixes.
    pub fn all(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        self.ingress.meta.annotations.iter()
    }

    /// A value that is about to be put to use. An empty one counts as none.
    pub fn text(&mut self, name: &'static str) -> Option<&'a str> {
        match (self.given(name), self.moot) {
            (None, _) => {}
            (Some(_), None) => drop(self.used.insert(name)),
            (Some(_), Some(why)) => drop(self.overridden.insert(name, why)),
        }
        self.peek(name)
    }

    /// Like [`text`](Self::text), for a decision about something else: the annotation does not count as used.
    pub fn peek(&self, name: &str) -> Option<&'a str> {
        self.given(name).or_else(|| self.default(name))
    }

    /// What the Ingress itself says, even if it is empty.
    pub fn own(&self, name: &str) -> Option<&'a str> {
        self.own.get(name).copied().filter(|_| self.sources != Sources::Defaults)
    }

    /// What the Ingress itself says, unless it is empty.
    pub fn given(&self, name: &str) -> Option<&'a str> {
        self.own(name).filter(|value| !value.is_empty())
    }

    fn default(&self, name: &str) -> Option<&'a str> {
        let value = self.settings().defaults.get(name).filter(|_| self.sources != Sources::Own);
        value.map(|value| value.trim()).filter(|value| !value.is_empty())
    }

    /// If there is a reason why they change nothing, the values that `read` takes are checked but not counted as used.
    pub fn unless<T>(&mut self, why: Option<&'static str>, read: impl FnOnce(&mut Self) -> T) -> T {
        let before = self.moot;
        self.moot = before.or(why);
        let result = read(self);
        self.moot = before;
        result
    }

    /// Of an annotation's two names, the one that counts.
    pub fn either(&mut self, newer: &'static str, older: &'static str) -> &'static str {
        let says = |name| (self.given(name).is_some(), self.own(name).is_some(), self.peek(name).is_some());
        if says(older) > says(newer) {
            return older;
        }
        self.unless(Some("the annotation's newer name wins"), |annotations| annotations.text(older));
        newer
    }

    /// A value that is not valid is ignored with a warning, as ingress-nginx ignores it.
    pub fn parse<T>(&mut self, name: &'static str, parse: impl Fn(&'a str) -> Result<T, Fault>) -> Option<T> {
        let text = self.text(name)?;
        let parsed = parse(text).map_err(|fault| {
            self.report(Severity::Warning, name, fault.reason, format_args!("{fault}; it is ignored"))
        });
        parsed.ok().or_else(|| parse(self.default(name)?).ok())
    }

    /// For a value that decides what a client can reach. One that ingress-nginx obeys and Lintel cannot denies.
    pub fn steer<T>(&mut self, name: &'static str, parse: impl Fn(&'a str) -> Result<T, Fault>) -> Option<T> {
        match parse(self.text(name)?) {
            Ok(value) => return Some(value),
            Err(fault) if fault.reason == Reason::UNSUPPORTED => self.unsupported(name, fault),
            Err(_) => return self.parse(name, parse),
        }
        None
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
        let (severity, outcome) = self.deny_unless_waived(name);
        self.report(severity, name, Reason::UNSUPPORTED, format_args!("{why}; {outcome}"));
    }

    /// The same for a key that Lintel does not read, but that seems to ask for the protection `meant`.
    pub fn unread_protection(&mut self, key: &str, meant: &str, why: impl Display) {
        let (severity, outcome) = self.deny_unless_waived(meant);
        self.add(Problem::new(
            severity,
            annotation_field(key),
            Reason::UNKNOWN_ANNOTATION,
            format!("{why}; {outcome}"),
        ));
    }

    fn deny_unless_waived(&mut self, name: &str) -> (Severity, String) {
        if self.settings().waived.iter().any(|waived| waived == name) {
            return (Severity::Warning, "the operator has waived it".into());
        }
        self.denied = true;
        (
            Severity::Error,
            format!("{DENIED}, or the operator lists {name} in spec.ingressNginx.waive of the LintelConfig"),
        )
    }

    /// Says that the Ingress's own value does not do all that it asks for.
    pub fn warn(&mut self, name: &str, message: impl Display) {
        if self.given(name).is_some() {
            self.report(Severity::Warning, name, NO_EFFECT, message);
        }
    }

    pub fn report(&mut self, severity: Severity, name: &str, reason: Reason, message: impl Display) {
        let inherited = self.given(name).is_none() && self.default(name).is_some();
        let message = format!("{}{message}", if inherited { "in the LintelConfig's default for this, " } else { "" });
        self.add(Problem::new(severity, field(name), reason, message));
    }

    fn add(&mut self, problem: Problem) {
        self.faulted.insert(problem.field.clone());
        self.problems.push(problem);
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

    /// Warns of each annotation that no route was made from. So one that has no problem is one that acts.
    pub fn finish(self) {
        for (key, value) in self.all() {
            let (reason, message) = match key.strip_prefix(PREFIX).map(|name| (name, catalog::find(name))) {
                Some((name, Some(_))) if self.used.contains(name) => {
                    if !self.passes_through || BESIDE_PASSTHROUGH.contains(&name) {
                        continue;
                    }
                    (NO_EFFECT, "with ssl-passthrough, it acts only on plain HTTP".into())
                }
                Some((name, Some(entry))) => match (entry.support, self.overridden.get(name)) {
                    (Support::Needless, _) => continue,
                    (Support::Unsupported, _) => (Reason::UNSUPPORTED, format!("it is ignored. {}", entry.does)),
                    _ if value.trim().is_empty() => (NO_EFFECT, "it is empty, so it has no effect".into()),
                    (_, Some(why)) => (NO_EFFECT, format!("it has no effect: {why}")),
                    (_, None) => (NO_EFFECT, entry.why_unused(self.is_canary())),
                },
                Some((name, None)) => (Reason::UNKNOWN_ANNOTATION, catalog::unknown(name)),
                None => match strays::name_under_other_prefix(key) {
                    Some(name) => (Reason::UNKNOWN_ANNOTATION, format!("this prefix is ignored: write {PREFIX}{name}")),
                    None => continue,
                },
            };
            if !self.faulted.contains(&annotation_field(key)) {
                self.problems.warning(annotation_field(key), reason, message);
            }
        }
    }

    fn is_canary(&self) -> bool {
        self.given("canary").is_some_and(|flag| values::boolean(flag) != Ok(false))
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

/// What acts on connections, or on the plain HTTP that leads clients to them.
const BESIDE_PASSTHROUGH: &[&str] = &[
    "allowlist-source-range",
    "backend-protocol",
    "denylist-source-range",
    "enable-global-auth",
    "enable-modsecurity",
    "enable-owasp-core-rules",
    "force-ssl-redirect",
    "from-to-www-redirect",
    "preserve-trailing-slash",
    "server-alias",
    "service-upstream",
    "ssl-passthrough",
    "ssl-redirect",
    "use-port-in-redirects",
    "whitelist-source-range",
];

pub const ON_OFF: &[(&str, bool)] = &[("on", true), ("off", false)];
pub const NO_EFFECT: Reason = Reason("NoEffect");
const DENIED: &str = "requests are denied until it is mended";
const GROUP: &str = "networking.k8s.io";
