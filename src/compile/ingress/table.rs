//! Orders the paths of all the Ingresses on a host, and applies what one's annotations do to the others.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use super::nginx::{self, Canary, HeaderNames, HostWide};
use super::paths::is_challenge;
use crate::compile::hosts::{Bid, Findings, Line, Section};
use crate::compile::{Problem, Reason, Routes, Severity};
use crate::model::{ClientAuth, Handler, Matcher, PathMatch, RequestProtocol, Route};

/// What one Ingress has on one host.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Paths {
    pub rules: Vec<PathRule>,
    pub default: Option<Arc<Route>>,
    pub host_wide: Option<Box<HostWide>>,
}

impl Paths {
    pub fn serves_more_than_challenges(&self) -> bool {
        self.default.is_some() || self.rules.iter().any(|rule| !is_challenge(&rule.written))
    }

    /// Each path as it is written, with its route and, if the Ingress is one, its canary.
    pub fn written(&self) -> impl Iterator<Item = (&str, &Route, Option<&Canary>)> {
        self.rules.iter().filter_map(|rule| match &rule.role {
            Role::Serves => Some((&*rule.written, &*rule.route, None)),
            Role::Canary(canary) => Some((&*rule.written, &*rule.route, Some(&**canary))),
            _ => None,
        })
    }
}

#[derive(Clone, Debug)]
pub struct PathRule {
    route: Arc<Route>,
    written: Box<str>,
    role: Role,
    /// The route if another Ingress makes its path a regular expression. Kept, since compiling one is slow.
    as_regex: OnceLock<Arc<Route>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Role {
    Serves,
    /// Its path is a guess at one that could not be read. It is `guarded` if it would have checked its clients.
    Broken {
        guarded: bool,
    },
    /// Redirects `/x` to `/x/`, unless another rule is for `/x`.
    AddsSlash,
    Canary(Box<Canary>),
}

impl PathRule {
    pub fn new(route: Arc<Route>, written: &str, role: Role) -> Self {
        Self { route, written: written.into(), role, as_regex: OnceLock::new() }
    }

    fn route(&self, as_regex: bool) -> &Arc<Route> {
        if !as_regex || matches!(self.role, Role::Broken { .. }) || matches!(self.route.path, PathMatch::Regex(_)) {
            return &self.route;
        }
        self.as_regex.get_or_init(|| match nginx::path_pattern(&self.written) {
            Ok(pattern) => Route { path: PathMatch::Regex(pattern), ..Route::clone(&self.route) }.into(),
            Err(_) => self.route.clone(),
        })
    }
}

impl PartialEq for PathRule {
    fn eq(&self, other: &Self) -> bool {
        (&self.route, &self.written, &self.role) == (&other.route, &other.written, &other.role)
    }
}

/// The routes of these claims' Ingresses, in order. `client_auth` is the policy that the host ended up with.
pub fn lines<'a>(bids: &[&'a Bid], client_auth: Option<&ClientAuth>, findings: &mut Findings) -> Vec<Line<'a>> {
    let ingresses = bids.iter().filter_map(|bid| match &bid.claim.routes {
        Routes::Paths(paths) => Some((*bid, paths)),
        Routes::Listed(_) | Routes::Unknown { .. } => None,
    });
    let (host, mut lines) = (Host::of(ingresses.clone(), client_auth), Vec::<Line<'_>>::new());
    nginx::remarks(ingresses.clone(), findings);
    for (bid, paths) in ingresses.clone() {
        // Charts often put the same snippet on each of a host's Ingresses.
        let earlier = lines.len();
        for route in paths.host_wide.iter().flat_map(|wide| &wide.lead) {
            // A location answers by itself, so it needs the checks that paths get.
            let line = match route.path {
                _ if host.guard.is_empty() => {
                    Line { bid, route: route.clone(), section: Section::Lead, redirect: None }
                }
                PathMatch::Any => host.passing_line(bid, paths, route),
                _ => host.line(bid, paths, route, Section::Lead),
            };
            let repeats = |other: &Line<'_>| {
                (&other.route.path, &other.route.handlers) == (&line.route.path, &line.route.handlers)
            };
            if !lines.iter().take(earlier).any(repeats) {
                lines.push(line);
            }
        }
    }

    let candidates = ingresses.clone().flat_map(|(bid, paths)| {
        let as_regex = host.regex && bid.claim.nginx;
        let rules = paths.rules.iter().filter(move |rule| !(as_regex && rule.role == Role::AddsSlash));
        rules.map(move |rule| Candidate { bid, paths, rule, route: rule.route(as_regex) })
    });
    let (canaries, candidates): (Vec<_>, Vec<_>) = candidates.partition(|it| matches!(it.rule.role, Role::Canary(_)));
    let mut waiting = BTreeMap::<_, Vec<_>>::new();
    for (index, canary) in canaries.iter().enumerate().rev() {
        waiting.entry(&*canary.rule.written).or_default().push(index);
    }
    for Candidate { bid, paths, rule, route } in order(candidates, findings) {
        let canary = waiting.get_mut(&*rule.written).filter(|_| rule.role == Role::Serves).and_then(Vec::pop);
        let route = match canary.map(|index| &canaries[index].rule.role) {
            Some(Role::Canary(canary)) => edited(route, |handlers| canary.split(handlers)),
            _ => route.clone(),
        };
        let line = || host.line(bid, paths, &route, Section::Paths);
        let exempt = Line { bid, route: route.clone(), section: Section::Paths, redirect: None };
        lines.push(if is_challenge(&rule.written) { exempt } else { line() });
    }
    let unused: BTreeSet<_> = waiting.into_values().flatten().collect();
    for Candidate { bid, rule, .. } in unused.into_iter().map(|index| &canaries[index]) {
        let message =
            format!("no other Ingress on {} has this path and no canary yet, so this one gets nothing", bid.claim.host);
        findings.add(bid, Problem::new(Severity::Warning, &rule.route.field, Reason::ROUTE_CONFLICT, message));
    }

    let default = ingresses.clone().find_map(|(bid, paths)| Some((bid, paths, paths.default.as_ref()?)));
    lines.extend(default.map(|(bid, paths, route)| host.line(bid, paths, route, Section::Default)));
    lines
}

/// What the Ingresses on a host say about all of it.
#[derive(Default)]
struct Host {
    regex: bool,
    listed: bool,
    guard: Vec<Handler>,
    header_names: Option<HeaderNames>,
}

impl Host {
    fn of<'a>(ingresses: impl Iterator<Item = (&'a Bid, &'a Paths)>, client_auth: Option<&ClientAuth>) -> Self {
        let mut host = Self::default();
        for wide in ingresses.filter_map(|(_, paths)| paths.host_wide.as_ref()) {
            host.regex |= wide.regex;
            host.listed |= wide.listed;
            host.header_names = host.header_names.or(wide.header_names);
            if wide.client_auth.is_none() || wide.client_auth.as_ref() == client_auth {
                let new: Vec<_> = wide.guard.iter().filter(|check| !host.guard.contains(check)).cloned().collect();
                host.guard.extend(new);
            }
        }
        host
    }

    fn line<'a>(&self, bid: &'a Bid, paths: &Paths, route: &Arc<Route>, section: Section) -> Line<'a> {
        let follower = paths.host_wide.as_ref().filter(|_| self.listed);
        let redirect = bid.claim.redirect.clone().or_else(|| follower?.redirect_if_listed.clone());
        let hsts = follower.and_then(|wide| wide.hsts_if_listed.as_ref());
        let route = match hsts.is_none() && self.guard.is_empty() {
            true => route.clone(),
            false => edited(route, |handlers| drop(handlers.splice(..0, hsts.into_iter().chain(&self.guard).cloned()))),
        };
        let route = self.header_names.map(|names| edited(&route, |handlers| names.impose(handlers))).unwrap_or(route);
        Line { bid, route, section, redirect }
    }

    /// For a route that all requests pass, ACME challenges too. Only those that it answers are redirected and checked.
    fn passing_line<'a>(&self, bid: &'a Bid, paths: &Paths, route: &Arc<Route>) -> Line<'a> {
        let redirect = self.line(bid, paths, route, Section::Lead).redirect;
        let redirect = redirect.map(|to| Handler::when(Matcher::Protocol(RequestProtocol::Http), to.handlers.clone()));
        let checks: Vec<_> = redirect.into_iter().chain(self.guard.iter().cloned()).collect();
        let route = edited(route, |handlers| check_before_answers(handlers, &checks));
        Line { bid, route, section: Section::Lead, redirect: None }
    }
}

fn check_before_answers(list: &mut Vec<Handler>, checks: &[Handler]) {
    for handler in list.iter_mut() {
        if let Handler::When { handlers, otherwise, .. } = handler {
            check_before_answers(handlers, checks);
            check_before_answers(otherwise, checks);
        }
    }
    if let Some(answer) = list.iter().position(Handler::answers) {
        list.splice(answer..answer, checks.iter().cloned());
    }
}

struct Candidate<'a> {
    bid: &'a Bid,
    paths: &'a Paths,
    rule: &'a PathRule,
    route: &'a Arc<Route>,
}

/// By precedence. Of two that match the same, the older is kept.
fn order<'a>(mut candidates: Vec<Candidate<'a>>, findings: &mut Findings) -> Vec<Candidate<'a>> {
    if candidates.iter().any(|it| it.rule.role == Role::AddsSlash) {
        let served = candidates.iter().filter(|it| it.rule.role == Role::Serves).map(|it| &*it.rule.written);
        let served: foldhash::HashSet<_> = served.collect();
        candidates.retain(|it| it.rule.role != Role::AddsSlash || !served.contains(&*it.rule.written));
    }
    candidates.sort_by_cached_key(Precedence::of);
    candidates.dedup_by(|newer, kept| {
        let same = newer.route.path == kept.route.path;
        // Rules that only a host-wide regular expression made the same are no one's mistake.
        let is_mistake = newer.rule.role == Role::Serves && newer.rule.route.path == kept.rule.route.path;
        if same && is_mistake && newer.bid.claim.host == kept.bid.claim.host {
            let (host, field, origin) = (&newer.bid.claim.host, &kept.route.field, &kept.route.origin);
            let message = format!("this path on {host} is already served by {field} of {origin}; remove one of them");
            findings
                .add(newer.bid, Problem::new(Severity::Warning, &newer.route.field, Reason::ROUTE_CONFLICT, message));
        }
        same
    });
    candidates
}

/// Exact paths first, then the longest text; on a tie, whole segments before characters.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Precedence<'a> {
    inexact: bool,
    length: Reverse<usize>,
    broken: bool,
    by_character: bool,
    /// Backwards, as ingress-nginx tries its expressions.
    text: Reverse<&'a str>,
}

impl<'a> Precedence<'a> {
    fn of(candidate: &Candidate<'a>) -> Self {
        let (path, broken) = (&candidate.route.path, matches!(candidate.rule.role, Role::Broken { .. }));
        let guarded = candidate.rule.role == Role::Broken { guarded: true };
        let text = match path {
            PathMatch::Any => "",
            // It keeps its expression's place, or a shorter one would serve its requests unchecked.
            PathMatch::StartsWith(text) if guarded && &**text != "/" => &candidate.rule.written,
            // Or a path that is wrong from its start would take the whole host.
            PathMatch::StartsWith(text) if broken => text.trim_end_matches('/'),
            PathMatch::Exact(text) | PathMatch::Prefix(text) | PathMatch::StartsWith(text) => text,
            PathMatch::Regex(_) => &candidate.rule.written,
        };
        let by_character = matches!(path, PathMatch::StartsWith(_) | PathMatch::Regex(_));
        Self {
            inexact: !matches!(path, PathMatch::Exact(_)),
            length: Reverse(text.len()),
            broken,
            by_character,
            text: Reverse(text),
        }
    }
}

fn edited(route: &Route, edit: impl FnOnce(&mut Vec<Handler>)) -> Arc<Route> {
    let mut route = route.clone();
    edit(&mut route.handlers);
    route.into()
}
