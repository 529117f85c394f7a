//! Turns a route's rules into the model's routes.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::Arc;

use http::StatusCode;

use super::listener::{Protocol, Section};
use super::matches::{Match, Matches, Precedence};
use super::status::unsupported;
use crate::api::gateway::{Filter, GrpcMatch, HttpMatch, Rule, StreamRule};
use crate::compile::{Problem, Problems, Reader, denial};
use crate::model::{Handler, KeyPair, Name, PathMatch, Route, StreamAction, StreamBackend, StreamRoute};
use crate::source::{Denial, Key};

#[derive(Clone, Copy)]
pub enum Rules<'a> {
    Http(&'a [Rule<HttpMatch>]),
    Grpc(&'a [Rule<GrpcMatch>]),
    Stream(&'a [StreamRule]),
}

/// What the meaning of a rule takes from its listener and Gateway.
#[derive(Default, PartialEq)]
pub struct Context {
    /// Whether the listener is HTTPS, and its port. Only for routes that redirect, so the others share one translation.
    pub origin: Option<(bool, u16)>,
    /// The listener ends TLS for a TLSRoute.
    pub terminates: bool,
    pub client_certificate: Option<KeyPair>,
}

#[derive(Default)]
pub struct Translation {
    pub rules: Arc<[Ranked]>,
    /// One problem for each rule that is not served.
    pub invalid: Vec<Problem>,
    valid: usize,
    /// The first reference that cannot be followed.
    pub unresolved: Option<Problem>,
    /// The BackendTLSPolicies that target its backends.
    pub policies: BTreeSet<Name>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Ranked {
    pub precedence: Precedence,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Http(Arc<Route>),
    Stream(Arc<StreamRoute>),
}

/// One translation in progress.
pub struct Scope<'s, 'a> {
    pub key: &'s Key,
    pub context: &'s Context,
    pub reader: &'s mut Reader<'a>,
    pub problems: &'s mut Problems,
    pub translation: Translation,
}

impl Context {
    pub fn new(rules: Rules<'_>, listener: &Section, client_certificate: Option<&KeyPair>) -> Self {
        Self {
            origin: rules.redirect().then_some((listener.protocol == Some(Protocol::Https), listener.port.number)),
            terminates: listener.protocol == Some(Protocol::Terminate),
            client_certificate: client_certificate.cloned(),
        }
    }
}

impl Rules<'_> {
    fn redirect(self) -> bool {
        let Self::Http(rules) = self else { return false };
        let redirects = |filters: &[Filter]| filters.iter().any(|filter| filter.request_redirect.is_some());
        rules.iter().any(|rule| redirects(&rule.filters) || rule.backend_refs.iter().any(|to| redirects(&to.filters)))
    }

    /// How many of the model's routes they make.
    pub fn count(self) -> usize {
        match self {
            Self::Http(rules) => rules.iter().map(|rule| rule.matches.len().max(1)).sum(),
            Self::Grpc(rules) => rules.iter().map(|rule| rule.matches.len().max(1)).sum(),
            Self::Stream(_) => 1,
        }
    }

    /// Roughly what those take, by the length of the rules as text.
    pub fn bytes(self) -> usize {
        fn of<M: Default + Debug>(rule: &Rule<M>) -> usize {
            let shared = format!("{:?}{:?}", rule.filters, rule.backend_refs).len();
            shared * rule.matches.len().max(1) + format!("{:?}", rule.matches).len()
        }
        match self {
            Self::Http(rules) => rules.iter().map(of).sum(),
            Self::Grpc(rules) => rules.iter().map(of).sum(),
            Self::Stream(_) => 0,
        }
    }

    /// In place of [`translate`](Self::translate), for a route that is not served as it is written.
    pub fn deny(self, key: &Key, denial: Denial) -> Translation {
        let rules = match (self, denial) {
            (Self::Stream(_), _) => {
                vec![Ranked { precedence: Precedence::default(), action: Action::Stream(denial::stream(key.origin())) }]
            }
            (Self::Http(rules), Denial::Routes) => refusals(key, rules.iter().map(|rule| &*rule.matches), None),
            (Self::Grpc(rules), Denial::Routes) => refusals(key, rules.iter().map(|rule| &*rule.matches), None),
            (Self::Http(_), _) => refusals::<HttpMatch>(key, [&[][..]], Some(Precedence::UNKNOWN)),
            (Self::Grpc(_), _) => refusals::<GrpcMatch>(key, [&[][..]], Some(Precedence::UNKNOWN)),
        };
        let invalid = vec![unsupported("spec", "it cannot be used, so its requests are refused")];
        Translation { rules: rules.into(), invalid, ..Translation::default() }
    }

    pub fn translate(
        self,
        key: &Key,
        context: &Context,
        reader: &mut Reader<'_>,
        problems: &mut Problems,
    ) -> Translation {
        let mut scope = Scope { key, context, reader, problems, translation: Translation::default() };
        let rules = match self {
            Self::Http([]) => scope.requests(&[Rule::<HttpMatch>::default()]),
            Self::Http(rules) => scope.requests(rules),
            Self::Grpc(rules) => scope.requests(rules),
            Self::Stream(rules) => vec![scope.stream(rules)],
        };
        Translation { rules: rules.into(), ..scope.translation }
    }
}

impl Translation {
    /// Whether it has rules, and none of them is served.
    pub fn is_void(&self) -> bool {
        self.valid == 0 && !self.invalid.is_empty()
    }
}

impl Scope<'_, '_> {
    /// The value, or `None` once the reference's problem is recorded.
    pub fn resolved<T>(&mut self, result: Result<T, Problem>) -> Option<T> {
        let note = |problem: Problem| {
            self.translation.unresolved.get_or_insert_with(|| problem.clone());
            self.problems.push(problem);
        };
        result.map_err(note).ok()
    }

    fn requests<M: Matches>(&mut self, rules: &[Rule<M>]) -> Vec<Ranked> {
        let mut ranked = Vec::new();
        for (index, rule) in rules.iter().enumerate() {
            let field = format!("spec.rules[{index}]");
            let everything = [M::default()];
            let specs = if rule.matches.is_empty() { &everything[..] } else { &rule.matches };
            let (mut matches, mut flaw) = (Vec::new(), None);
            for (index, spec) in specs.iter().enumerate() {
                match spec.translate(&format!("{field}.matches[{index}]")) {
                    Ok(translated) => matches.push(translated),
                    Err(problem) => flaw = flaw.or(Some(problem)),
                }
            }
            let handlers = self.handlers(rule, only_prefix(&matches), &field);
            // What is wrong may be a protection, so the rule keeps its requests from any wider one, and refuses them.
            let handlers =
                flaw.map_or(handlers, Err).inspect(|_| self.translation.valid += 1).unwrap_or_else(|problem| {
                    self.problems.push(problem.clone());
                    self.translation.invalid.push(problem);
                    vec![Handler::Refuse { status: StatusCode::INTERNAL_SERVER_ERROR, reason: "invalid rule" }]
                });
            for Match { precedence, path, conditions } in matches {
                let (origin, field) = (self.key.origin(), field.as_str().into());
                let route = Route { origin, field, path, conditions, handlers: handlers.clone() };
                ranked.push(Ranked { precedence, action: Action::Http(route.into()) });
            }
        }
        ranked
    }

    fn handlers<M: Matches>(
        &mut self,
        rule: &Rule<M>,
        prefix: Option<&str>,
        field: &str,
    ) -> Result<Vec<Handler>, Problem> {
        let (filters, proxy) = (self.filters(&rule.filters, prefix, field), self.proxy(rule, prefix, field));
        let (mut handlers, proxy) = (filters?, proxy?);
        if !matches!(handlers.last(), Some(Handler::Redirect { .. } | Handler::Refuse { .. })) {
            handlers.push(Handler::Proxy(proxy.into()));
        }
        Ok(handlers)
    }

    /// Early versions allow several rules, but nothing to choose between them by, so their backends are pooled.
    fn stream(&mut self, rules: &[StreamRule]) -> Ranked {
        let mut backends = Vec::new();
        for (rule, spec) in rules.iter().enumerate() {
            for (index, to) in spec.backend_refs.iter().enumerate() {
                let upstream = self.upstream(to, &format!("spec.rules[{rule}].backendRefs[{index}]"));
                backends.push(StreamBackend { weight: to.weight.unwrap_or(1), upstream });
            }
        }
        if backends.is_empty() {
            let problem = unsupported("spec.rules", "the route needs a rule with backendRefs");
            self.problems.push(problem.clone());
            self.translation.invalid.push(problem);
        }
        backends.retain(|backend| backend.weight > 0);
        let route = |action| {
            Arc::new(StreamRoute {
                origin: self.key.origin(),
                field: "spec.rules".into(),
                conditions: Vec::new(),
                action,
            })
        };
        let mut action = if backends.is_empty() { StreamAction::Close } else { StreamAction::Proxy(backends) };
        if self.context.terminates {
            action = StreamAction::Terminate { alpn: Vec::new(), routes: vec![route(action)] };
        }
        Ranked { precedence: Precedence::default(), action: Action::Stream(route(action)) }
    }
}

/// A route that refuses for each match of each rule, at the match's own precedence unless one is given.
fn refusals<'a, M: Matches + 'a>(
    key: &Key,
    rules: impl IntoIterator<Item = &'a [M]>,
    precedence: Option<Precedence>,
) -> Vec<Ranked> {
    let (everything, refusal, mut ranked) = ([M::default()], denial::route(key.origin()), Vec::new());
    for matches in rules {
        let matches = if matches.is_empty() { &everything[..] } else { matches };
        ranked.extend(matches.iter().filter_map(|spec| spec.translate("").ok()).map(|found| {
            let route = Route { path: found.path, conditions: found.conditions, ..Route::clone(&refusal) };
            Ranked { precedence: precedence.unwrap_or(found.precedence), action: Action::Http(route.into()) }
        }));
    }
    ranked
}

/// What `ReplacePrefixMatch` replaces. It has a meaning only in a rule whose one match is a prefix.
fn only_prefix(matches: &[Match]) -> Option<&str> {
    match matches {
        [Match { path: PathMatch::Prefix(prefix), .. }] => Some(prefix),
        [Match { path: PathMatch::Any, .. }] => Some("/"),
        _ => None,
    }
}
