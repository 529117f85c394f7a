//! A block of directives as routes, in the order in which Caddy runs them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use super::line::Line;
use super::{Options, directives, matchers, proxy};
use crate::import::Outcome;
use crate::import::node::Node;

#[derive(Clone)]
pub struct Scope<'a> {
    order: &'a [String],
    matchers: BTreeMap<String, Node>,
    /// The files that the site is written in, which its file servers hide.
    sources: BTreeSet<String>,
    nested: bool,
}

/// One directive.
struct Entry<'a> {
    directive: &'a str,
    matcher: Option<Node>,
    handlers: Vec<Node>,
    line: &'a Line,
}

impl<'a> Scope<'a> {
    pub fn new(options: &'a Options, site: &Line) -> Self {
        let source = |line: &Line| format!("{}{}", if line.at.file.contains('/') { "" } else { "./" }, line.at.file);
        let sources = site.lines().iter().chain([site]).map(source).collect();
        Self { order: &options.order, matchers: BTreeMap::new(), sources, nested: false }
    }

    /// A handler that runs the directives of a block.
    pub fn subroute(&self, block: &Line) -> Outcome<Node> {
        let inner = self.enter(block)?;
        let is_route =
            |line: &&Line| !line.name().starts_with('@') && (self.nested || !OF_SITES.contains(&line.name()));
        let mut entries = Vec::new();
        for line in block.lines().iter().filter(is_route) {
            let entry = inner.entry(line)?;
            // Caddy's order is not a total one, so only sorting by insertion, as it does, gives the same result.
            let passed =
                entries.iter().rev().take_while(|other| block.name() != "route" && self.precedes(&entry, other));
            entries.insert(entries.len() - passed.count(), entry);
        }
        Ok(block.node(json!({"handler": "subroute"})).with_all("routes", grouped(entries)))
    }

    /// A handler for the site's `handle_errors` blocks. Caddy tries the last first, and those with statuses before all.
    pub fn error_routes(&self, site: &Line) -> Outcome<Option<Node>> {
        let mut blocks: Vec<_> = site.lines().iter().rev().filter(|line| line.name() == "handle_errors").collect();
        blocks.sort_by_key(|block| block.args().is_empty());
        let (inner, mut routes) = (self.enter(site)?, Vec::new());
        for block in blocks {
            let test = |status: &str| match (status.strip_suffix("xx"), status.parse::<u16>()) {
                (Some(class @ ("4" | "5")), _) => Ok(format!("{STATUS} >= {class}00 && {STATUS} <= {class}99")),
                (_, Ok(status)) => Ok(format!("{STATUS} == {status}")),
                _ => Err(block.misuse("statuses such as 404 and 5xx")),
            };
            let tests = block.args().into_iter().map(test).collect::<Outcome<Vec<_>>>()?;
            let matcher = (!tests.is_empty()).then(|| block.node(json!({"expression": tests.join(" || ")})));
            routes.push(route(block, matcher, [inner.subroute(block)?]));
        }
        Ok((!routes.is_empty()).then(|| site.node(json!({"handler": "subroute"})).with_all("routes", routes)))
    }

    /// Adds the block's named matchers, which apply wherever in it they are defined.
    fn enter(&self, block: &Line) -> Outcome<Self> {
        let (mut inner, mut own) = (Self { nested: true, ..self.clone() }, BTreeSet::new());
        for line in block.lines().iter().filter(|line| line.name().starts_with('@')) {
            if !own.insert(line.name()) {
                return Err(line.at.error(format!("the matcher {} is defined twice", line.name())));
            }
            inner.matchers.insert(line.name().into(), matchers::define(line)?);
        }
        Ok(inner)
    }

    fn entry<'l>(&self, written: &'l Line) -> Outcome<Entry<'l>> {
        let (directive, mut line) = (written.name(), written.clone());
        let token = match (directive, &written.args()[..]) {
            ("try_files", _) | ("root" | "rewrite", [_]) => None,
            (_, &[first, ..]) if first == "*" || first.starts_with(['/', '@']) => Some(first),
            _ => None,
        };
        let matcher = match token {
            None | Some("*") => None,
            Some(path) if path.starts_with('/') => Some(line.node(json!({"path": [path]}))),
            Some(name) => {
                let undefined =
                    || line.at.error(format!("the matcher {name} is not defined in this block or around it"));
                Some(self.matchers.get(name).cloned().ok_or_else(undefined)?)
            }
        };
        if token.is_some() {
            line.words.remove(1);
        }
        let handlers = match directive {
            "" => return Err(line.at.error("a { must be on the line of its directive")),
            "handle" | "route" | "handle_path" if !line.args().is_empty() => {
                return Err(line.misuse("one matcher: *, a path that starts with a slash, or an @name"));
            }
            "handle" | "route" => vec![self.subroute(&line)?],
            "handle_path" => {
                let path = token.filter(|path| path.starts_with('/')).ok_or_else(|| line.misuse("a path"))?;
                let prefix = path.strip_suffix("/*").or(path.strip_suffix('*')).unwrap_or(path);
                vec![line.node(json!({"handler": "rewrite", "strip_path_prefix": prefix})), self.subroute(&line)?]
            }
            "php_fastcgi" => vec![proxy::php(&line)?],
            "reverse_proxy" => vec![proxy::reverse_proxy(&line)?],
            "forward_auth" => vec![proxy::forward_auth(&line)?],
            "file_server" => vec![directives::file_server(&line)?.with("hide", line.node(json!(self.sources)))],
            _ => directives::handlers(&line)?,
        };
        let directive = if directive == "handle_path" { "handle" } else { directive };
        Ok(Entry { directive, matcher, handlers, line: written })
    }

    fn precedes(&self, one: &Entry<'_>, other: &Entry<'_>) -> bool {
        if one.directive != other.directive {
            // What has no known place goes first, since it may be a plugin that guards the rest.
            let rank = |entry: &Entry<'_>| self.order.iter().position(|name| name == entry.directive);
            return rank(one) < rank(other);
        }
        let more_specific = match one.specificity().zip(other.specificity()) {
            Some((one, other)) => one < other,
            None => one.matcher.is_some() && other.matcher.is_none(),
        };
        // The last value of a variable wins, so there the most specific comes last.
        more_specific != (one.directive == "vars")
    }
}

impl Entry<'_> {
    /// For a matcher with exactly one path.
    fn specificity(&self) -> Option<(Reverse<usize>, &str, usize)> {
        let [path] = self.matcher.as_ref()?.texts("path")[..] else { return None };
        let stem = path.strip_suffix('*').unwrap_or(path);
        Some((Reverse(stem.len()), stem, path.len()))
    }
}

/// Some directives exclude others of their kind. Neighbours with one matcher become one route, which tests it once.
fn grouped(entries: Vec<Entry<'_>>) -> Vec<Node> {
    let count = |name| entries.iter().filter(|entry| entry.directive == name).count();
    let exclusive: Vec<_> = ["handle", "root"].into_iter().filter(|name| count(*name) > 1).chain(["rewrite"]).collect();
    let group = |entry: &Entry<'_>| exclusive.iter().find(|name| **name == entry.directive);
    let runs = entries.chunk_by(|one, next| one.matcher == next.matcher && group(one) == group(next));
    let as_route = |run: &[Entry<'_>]| {
        let (first, handlers) = (run.first()?, run.iter().flat_map(|entry| entry.handlers.clone()));
        Some(route(first.line, first.matcher.clone(), handlers).with("group", first.line.node(json!(group(first)))))
    };
    runs.filter_map(as_route).collect()
}

pub fn route(line: &Line, matcher: Option<Node>, handlers: impl IntoIterator<Item = Node>) -> Node {
    line.node(json!({})).with_all("match", matcher).with_all("handle", handlers)
}

pub fn is_directive(name: &str) -> bool {
    ORDER.split_whitespace().chain(OF_SITES).any(|known| known == name)
}

/// `rate_limit` is a plugin's, at the place that it asks for.
pub const ORDER: &str = "tracing map vars fs root log_append skip_log log_skip log_name header copy_response_headers \
    request_body redir method rewrite uri try_files basicauth rate_limit basic_auth forward_auth request_header encode \
    push intercept templates invoke handle route abort error copy_response respond metrics reverse_proxy php_fastcgi \
    file_server acme_server";
/// Directives that are settings of the site, and not handlers.
const OF_SITES: [&str; 4] = ["tls", "bind", "log", "handle_errors"];
const STATUS: &str = "{http.error.status_code}";
