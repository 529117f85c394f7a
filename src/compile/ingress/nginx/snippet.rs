//! Turns the common directives of snippets into handlers. No snippet is ever run.

mod flow;
mod headers;
pub mod syntax;

use std::sync::Arc;

use http::{StatusCode, header};

use self::syntax::Directive;
use super::annotations::{ON_OFF, one_of};
use super::headers::set;
use super::regex::{path_pattern, pattern};
use super::variables::Variables;
use super::{Annotations, HeaderNames, Place, limits};
use crate::compile::ingress::Dialect;
use crate::compile::{Fault, values};
use crate::model::{Handler, HeaderEdit, Matcher, PathMatch, Placeholder, Route, decode_path};

#[derive(Default)]
pub struct Snippet {
    /// Edits of the client's own request, which an authentication server sees too.
    pub input_headers: Vec<HeaderEdit>,
    pub request_headers: Vec<HeaderEdit>,
    pub response_headers: Vec<HeaderEdit>,
    /// Address checks, then what nginx does in its rewrite phase.
    pub steps: Vec<Handler>,
}

/// `configuration-snippet`. `rewrite` is the route's own, which a `break` in the snippet skips.
pub fn for_route(annotations: &mut Annotations<'_, '_>, place: &Place<'_>, rewrite: Option<Handler>) -> Snippet {
    let mut reader = SnippetReader::new(annotations, "configuration-snippet");
    let directives = reader.parse();
    // A condition on the path leaves its own groups behind, and the rewrite means the rule's.
    let loses_groups = place.is_regex && directives.iter().any(|directive| directive.name == "if");
    // After another expression, nginx's `$1` may be that one's.
    if directives.iter().any(|directive| ["if", "rewrite"].contains(&&*directive.name)) {
        reader.variables = reader.variables.with_groups(false);
    }
    if directives.iter().any(|directive| directive.name == "internal") {
        let message = "with `internal`, no client reaches these paths, and no X-Accel-Redirect from another Ingress \
                       does; put the paths in one Ingress, or protect them in another way";
        reader.annotations.warn(reader.name, message);
    }
    let groups = rewrite.as_ref().filter(|_| loses_groups).and_then(|_| path_pattern(place.path).ok());
    reader.block(&directives, Scope::Route, groups.map(flow::capture).into_iter().chain(rewrite).collect())
}

/// `server-snippet`, as routes that come before a host's paths, and the header names that it lets through.
pub fn for_host(annotations: &mut Annotations<'_, '_>) -> (Vec<Arc<Route>>, Option<HeaderNames>) {
    const NAME: &str = "server-snippet";
    let mut reader = SnippetReader::new(annotations, NAME);
    let (locations, rest): (Vec<_>, Vec<_>) =
        reader.parse().into_iter().partition(|directive| directive.name == "location");
    let (switches, rest): (Vec<_>, Vec<_>) =
        rest.into_iter().partition(|directive| HEADER_SWITCHES.contains(&&*directive.name));
    let header_names = reader.header_names(&switches);
    let by_operator = reader.annotations.nginx_default(HeaderNames::usual(reader.annotations));
    reader.variables.twins = header_names.or(by_operator).is_some_and(|names| names != HeaderNames::Hyphens);
    let common = reader.block(&rest, Scope::Host, Vec::new()).into_handlers();
    let mut locations: Vec<_> = locations.iter().filter_map(|location| reader.location(location)).collect();
    locations.sort_by_key(|(rank, ..)| *rank);
    let routes = locations.into_iter().map(|(_, path, handlers)| (path, handlers));
    let routes = (!common.is_empty()).then_some((PathMatch::Any, common)).into_iter().chain(routes);
    (routes.map(|(path, handlers)| annotations.route(NAME, path, handlers)).collect(), header_names)
}

/// Whether a snippet that is not obeyed may be what keeps some clients out.
pub fn may_protect(text: &str) -> bool {
    fn any(directives: &[Directive]) -> bool {
        directives.iter().any(|Directive { name, arguments, block, .. }| {
            ["deny", "internal", "auth_", "limit_", "access_by_", "ssl_verify"].iter().any(|it| name.starts_with(it))
                || (name == "return" && arguments.first().is_some_and(|status| status.starts_with(['4', '5'])))
                || block.as_deref().is_some_and(any)
        })
    }
    syntax::parse(text).map_or(true, |directives| any(&directives))
}

/// `auth-snippet`, which can only set headers of the request to the authentication server.
pub fn for_auth(annotations: &mut Annotations<'_, '_>) -> Vec<HeaderEdit> {
    let mut reader = SnippetReader::new(annotations, "auth-snippet");
    let directives = reader.parse();
    let snippet = reader.block(&directives, Scope::Auth, Vec::new());
    [snippet.input_headers, snippet.request_headers].concat()
}

#[derive(Clone, Copy, PartialEq)]
enum Scope {
    Host,
    Route,
    Auth,
}

struct SnippetReader<'s, 't, 'a> {
    annotations: &'s mut Annotations<'t, 'a>,
    name: &'static str,
    variables: Variables,
    /// The media type of what `return` sends.
    default_type: Option<String>,
}

/// One directive of the rewrite phase.
enum Step {
    Run(Handler),
    /// For a matching request, runs the handlers and skips the steps after it.
    Last(Matcher, Vec<Handler>),
}

impl<'s, 't, 'a> SnippetReader<'s, 't, 'a> {
    fn new(annotations: &'s mut Annotations<'t, 'a>, name: &'static str) -> Self {
        Self { variables: annotations.variables.clone(), annotations, name, default_type: None }
    }

    fn parse(&mut self) -> Vec<Directive> {
        let parsed = syntax::parse(self.annotations.text(self.name).unwrap_or_default());
        parsed.map_err(|cause| self.annotations.unsupported(self.name, cause)).unwrap_or_default()
    }

    /// `then` follows the block's own steps.
    fn block(&mut self, directives: &[Directive], scope: Scope, then: Vec<Handler>) -> Snippet {
        let (mut snippet, mut steps, mut rules) = (Snippet::default(), Vec::new(), Vec::new());
        if let Some(directive) = directives.iter().find(|directive| directive.name == "default_type") {
            self.default_type = directive.arguments.first().cloned();
        }
        for directive in directives {
            let arguments: Vec<_> = directive.arguments.iter().map(String::as_str).collect();
            let understood = match (directive.name.as_str(), &arguments[..], &directive.block) {
                ("if", _, Some(block)) if scope != Scope::Auth => {
                    self.condition(&arguments, block, scope).map(|step| steps.push(step))
                }
                (_, _, Some(_)) => Err(not_understood()),
                ("set", [name, value], _) => self.define(name, value),
                (name, ..) if HEADER_SWITCHES.contains(&name) => {
                    Err(Fault::invalid("it can only stand directly in a server-snippet"))
                }
                (name, [.., size], _) if HEAD_SIZES.contains(&name) => self.head_size(name, size),
                (name, ..) if HARMLESS.contains(&name) => Ok(()),
                ("return", ..) if scope != Scope::Auth => {
                    self.answer(&arguments).map(|answer| steps.push(Step::Run(answer)))
                }
                ("rewrite", ..) if scope != Scope::Auth => self.rewrite(&arguments, scope).map(|step| steps.push(step)),
                ("client_max_body_size", [size], _) => {
                    if scope == Scope::Host && self.annotations.dialect == Dialect::Nginx {
                        let message =
                            "client_max_body_size has no effect here, as in ingress-nginx: use proxy-body-size";
                        self.annotations.warn(self.name, message);
                    }
                    limits::size(size).map(|size| steps.insert(0, Step::Run(Handler::BodyLimit(size))))
                }
                ("access_log", ["off"], _) => {
                    steps.insert(0, Step::Run(Handler::AccessLog(false)));
                    Ok(())
                }
                ("internal", [], _) if scope != Scope::Auth => {
                    let refusal = Handler::Refuse { status: StatusCode::NOT_FOUND, reason: "an internal location" };
                    steps.insert(0, Step::Run(Handler::when(Matcher::Not(Matcher::Internal.into()), vec![refusal])));
                    Ok(())
                }
                (verb @ ("allow" | "deny"), [range], _) if scope != Scope::Auth => {
                    let ranges = if *range == "all" {
                        values::networks(["0.0.0.0/0", "::/0"])
                    } else {
                        values::networks([range])
                    };
                    ranges.map(|ranges| rules.push((verb == "allow", ranges)))
                }
                (name, ..) => headers::edit(name, &arguments, &self.variables, &mut snippet),
            };
            self.check(directive, understood);
        }
        let steps = steps.into_iter().rev().fold(then, |rest, step| match step {
            Step::Run(handler) => [vec![handler], rest].concat(),
            Step::Last(matcher, handlers) => vec![Handler::When { matcher: matcher.into(), handlers, otherwise: rest }],
        });
        snippet.steps = flow::address_rules(rules).into_iter().chain(steps).collect();
        snippet
    }

    /// Its rank among a snippet's locations, its path and its handlers.
    fn location(&mut self, directive: &Directive) -> Option<((u8, isize), PathMatch, Vec<Handler>)> {
        let words: Vec<_> = directive.arguments.iter().map(String::as_str).collect();
        let prefix =
            |rank, path: &str| Ok(((rank, -path.len().cast_signed()), PathMatch::StartsWith(decode_path(path).into())));
        let path = match words[..] {
            ["=", path] => Ok(((0, 0), PathMatch::Exact(decode_path(path).into()))),
            ["^~", path] => prefix(1, path),
            [kind @ ("~" | "~*"), text] => {
                pattern(text, kind == "~*").map(|pattern| ((2, 0), PathMatch::Regex(pattern))).map_err(Fault::from)
            }
            [path] if path.starts_with('/') => prefix(3, path),
            [name] if name.starts_with('@') => Err(Fault::invalid("named locations are not supported")),
            _ => Err(not_understood()),
        };
        let (rank, path) = self.check(directive, path)?;
        let outer = (self.variables.clone(), self.default_type.clone());
        self.variables = self.variables.with_groups(matches!(path, PathMatch::Regex(_)));
        let mut handlers =
            self.block(directive.block.as_deref().unwrap_or_default(), Scope::Route, Vec::new()).into_handlers();
        (self.variables, self.default_type) = outer;
        // Such a location has no backend, so nginx has nothing for a request that it lets in.
        handlers.push(Handler::Refuse { status: StatusCode::NOT_FOUND, reason: "a location with no backend" });
        Some((rank, path, handlers))
    }

    /// `ignore_invalid_headers off` lets underscores through too.
    fn header_names(&mut self, switches: &[Directive]) -> Option<HeaderNames> {
        let [underscores, ignores] = HEADER_SWITCHES.map(|name| {
            let switch = switches.iter().rfind(|switch| switch.name == name)?;
            self.check(switch, one_of(ON_OFF)(&switch.arguments.join(" ")))
        });
        let usual = HeaderNames::usual(self.annotations);
        Some(match (underscores, ignores) {
            (None, None) => return None,
            (_, Some(false)) => HeaderNames::Any,
            (Some(true), None) if usual == HeaderNames::Any => usual,
            (Some(true), _) => HeaderNames::Underscores,
            (None, _) if usual != HeaderNames::Hyphens => HeaderNames::Underscores,
            (Some(false) | None, _) => HeaderNames::Hyphens,
        })
    }

    fn head_size(&mut self, directive: &str, size: &str) -> Result<(), Fault> {
        if limits::size(size)? > limits::HEAD_BYTES {
            let message = format_args!("{directive}: a request's headers may take 64 KiB in all, whatever this says");
            self.annotations.warn(self.name, message);
        }
        Ok(())
    }

    fn define(&mut self, name: &str, value: &str) -> Result<(), Fault> {
        let name = name.strip_prefix('$').ok_or_else(not_understood)?;
        // ingress-nginx's own variables steer the request when they are set.
        if self.variables.expand(&format!("${name}")).is_ok() || name.starts_with("proxy_") || STEERING.contains(&name)
        {
            return Err(Fault::invalid("a variable that already has a value cannot be set"));
        }
        self.variables.set(name, self.variables.expand(value)?);
        Ok(())
    }

    fn check<T>(&mut self, directive: &Directive, result: Result<T, Fault>) -> Option<T> {
        let report = |fault| {
            self.annotations
                .unsupported(self.name, format_args!("line {}: {}: {fault}", directive.line, directive.name))
        };
        result.map_err(report).ok()
    }
}

impl Snippet {
    /// Whether it hands the backend the `Authorization` that basic authentication would remove.
    pub fn passes_authorization(&self) -> bool {
        self.request_headers.contains(&set(header::AUTHORIZATION, Placeholder::Header(header::AUTHORIZATION).into()))
    }

    fn into_handlers(self) -> Vec<Handler> {
        let response = (!self.response_headers.is_empty()).then_some(Handler::ResponseHeaders(self.response_headers));
        let edits = [self.input_headers, self.request_headers].concat();
        let request = (!edits.is_empty()).then_some(Handler::RequestHeaders(edits));
        response.into_iter().chain(request).chain(self.steps).collect()
    }
}

fn not_understood() -> Fault {
    Fault::invalid("Lintel does not understand this directive here")
}

/// Why a `return` with an error's status refuses.
pub const RETURNED: &str = "a snippet's return";

const HEADER_SWITCHES: [&str; 2] = ["underscores_in_headers", "ignore_invalid_headers"];
const HEAD_SIZES: [&str; 4] =
    ["client_header_buffer_size", "http2_max_field_size", "http2_max_header_size", "large_client_header_buffers"];
/// Variables that nginx or ingress-nginx's template reads back.
const STEERING: [&str; 3] = ["cache_key", "limit_rate", "tmp_cache_key"];

/// Directives that tune what Lintel has no need of, or does anyway.
const HARMLESS: &[&str] = &[
    "chunked_transfer_encoding",
    "client_body_buffer_size",
    "default_type",
    "keepalive_requests",
    "keepalive_timeout",
    "log_not_found",
    "merge_slashes",
    "proxy_buffer_size",
    "proxy_buffering",
    "proxy_buffers",
    "proxy_busy_buffers_size",
    "proxy_cache_bypass",
    "proxy_http_version",
    "proxy_max_temp_file_size",
    "server_tokens",
];
