//! Reads an Ingress's paths, and orders those of all the Ingresses on a host.

use std::cmp::Reverse;
use std::sync::Arc;

use k8s_openapi::api::networking::v1::HTTPIngressPath;

use crate::compile::hosts::{Bid, Findings};
use crate::compile::{Problem, Problems, Reason, Routes, Severity};
use crate::model::{PathMatch, Route, decode_path};

#[derive(Clone, Debug, PartialEq)]
pub struct PathRule {
    pub route: Arc<Route>,
}

impl PathRule {
    pub fn new(route: Arc<Route>) -> Self {
        Self { route }
    }
}

/// A route in its place among those of a host.
pub struct Placed<'a> {
    pub bid: &'a Bid,
    pub route: Arc<Route>,
    /// It is never redirected to HTTPS.
    pub exempt: bool,
}

/// On an error, the match that was most likely meant.
pub fn parse(path: &HTTPIngressPath, field: &str, problems: &mut Problems) -> Result<PathMatch, PathMatch> {
    let written = path.path.as_deref().filter(|path| !path.is_empty()).unwrap_or("/");
    let decoded = decode_path(written);
    if !written.starts_with('/') {
        problems.error(format_args!("{field}.path"), Reason::INVALID_VALUE, format!("{written:?} must start with /"));
        return Err(PathMatch::Prefix(format!("/{decoded}").into()));
    }
    if written.contains(['*', '(', '?']) {
        let message = format!(
            "{written:?} is matched as plain text; for all that is under a path use the type Prefix, and for a regular \
             expression set the annotation nginx.ingress.kubernetes.io/use-regex"
        );
        problems.warning(format_args!("{field}.path"), Reason::INVALID_VALUE, message);
    }
    match path.path_type.as_str() {
        "Exact" => Ok(PathMatch::Exact(decoded.into())),
        "Prefix" | "ImplementationSpecific" if decoded == "/" => Ok(PathMatch::Any),
        "Prefix" => Ok(PathMatch::Prefix(decoded.trim_end_matches('/').into())),
        "ImplementationSpecific" => Ok(PathMatch::StartsWith(decoded.into())),
        other => {
            let message = format!("{other:?} is not a path type: use Prefix, Exact or ImplementationSpecific");
            problems.error(format_args!("{field}.pathType"), Reason::INVALID_VALUE, message);
            Err(PathMatch::Prefix(decoded.into()))
        }
    }
}

/// The paths of these claims by precedence. Of two that are the same, the older is kept.
pub fn order<'a>(bids: &[&'a Bid], findings: &mut Findings) -> Vec<Placed<'a>> {
    let rules = bids.iter().flat_map(|bid| match &bid.claim.routes {
        Routes::Paths { rules, .. } => rules.iter().map(|rule| (*bid, rule)).collect(),
        Routes::Listed(_) => Vec::new(),
    });
    let mut rules: Vec<_> = rules.collect();
    rules.sort_by(|(_, left), (_, right)| Precedence::of(&left.route.path).cmp(&Precedence::of(&right.route.path)));
    rules.dedup_by(|(bid, rule), (kept_bid, kept)| {
        let same = rule.route.path == kept.route.path;
        if same && bid.claim.host == kept_bid.claim.host {
            let message = format!(
                "this path on {} is already served by {} of {}; remove one of them",
                bid.claim.host, kept.route.field, kept.route.origin
            );
            findings.add(bid, Problem::new(Severity::Warning, &rule.route.field, Reason::ROUTE_CONFLICT, message));
        }
        same
    });
    let place =
        |(bid, rule): (_, &PathRule)| Placed { bid, route: rule.route.clone(), exempt: is_challenge(&rule.route.path) };
    rules.into_iter().map(place).collect()
}

/// Exact paths first, then the longest; on a tie, whole segments before characters.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Precedence<'a> {
    inexact: bool,
    length: Reverse<usize>,
    by_character: bool,
    text: &'a str,
}

impl<'a> Precedence<'a> {
    fn of(path: &'a PathMatch) -> Self {
        let text = text_of(path);
        let (inexact, by_character) = (!matches!(path, PathMatch::Exact(_)), matches!(path, PathMatch::StartsWith(_)));
        Self { inexact, length: Reverse(text.len()), by_character, text }
    }
}

/// Whether a rule is for an ACME client's challenges, which come before there is a certificate to redirect to.
fn is_challenge(path: &PathMatch) -> bool {
    text_of(path).starts_with("/.well-known/acme-challenge")
}

fn text_of(path: &PathMatch) -> &str {
    match path {
        PathMatch::Any => "",
        PathMatch::Exact(text) | PathMatch::Prefix(text) | PathMatch::StartsWith(text) => text,
        PathMatch::Regex(pattern) => pattern.as_str(),
    }
}
