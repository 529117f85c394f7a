//! The conditions of a Site's route.

use super::scope::Scope;
use crate::api::{Conditions, Exception, Match, MatchProtocol, ValueMatch};
use crate::compile::{Fault, values};
use crate::model::{Expression, HostPattern, Matcher, PathMatch, Pattern, RequestProtocol, TextMatch, decode_path};

#[derive(Default)]
pub struct Selection {
    pub path: PathMatch,
    pub conditions: Vec<Matcher>,
    /// A condition with a mistake is left out, so this selects more than was meant.
    pub widened: bool,
}

pub fn translate(wanted: &Match, field: &str, scope: &mut Scope<'_, '_>) -> Selection {
    let mut parts = conditions(&wanted.conditions, &wanted.not, field, scope);
    if !wanted.any_of.is_empty() {
        let alternatives = scope.all(format_args!("{field}.anyOf"), &wanted.any_of, |scope, field, alternative| {
            all_of(conditions(&alternative.conditions, &alternative.not, field, scope))
        });
        parts.push(alternatives.map(Matcher::AnyOf));
    }
    let mut selection = Selection::default();
    for part in parts {
        match part {
            // Only `path` and `pathRegex` give one of these, and they come first.
            Some(Matcher::Path(path)) if selection.conditions.is_empty() => selection.path = path,
            Some(condition) => selection.conditions.push(condition),
            None => selection.widened = true,
        }
    }
    selection
}

/// One entry for each condition, which is `None` if it has a mistake.
fn conditions(wanted: &Conditions, not: &[Exception], field: &str, scope: &mut Scope<'_, '_>) -> Vec<Option<Matcher>> {
    let mut parts = Vec::new();
    match (&wanted.path, &wanted.paths[..], &wanted.path_regex) {
        (None, [], None) => {}
        (Some(text), [], None) => parts.push(scope.check(format_args!("{field}.path"), path(text)).map(Matcher::Path)),
        (None, [], Some(text)) => {
            let pattern = scope.check(format_args!("{field}.pathRegex"), Pattern::new(text));
            parts.push(pattern.map(PathMatch::Regex).map(Matcher::Path));
        }
        (None, texts, None) => {
            let one = |scope: &mut Scope<'_, '_>, field: &str, text: &String| {
                scope.check(field, path(text)).map(Matcher::Path)
            };
            parts.push(scope.all(format_args!("{field}.paths"), texts, one).map(Matcher::AnyOf));
        }
        _ => parts.push(scope.refuse(field, "set at most one of path, paths, pathRegex")),
    }
    if !wanted.hosts.is_empty() {
        let hosts = scope.all(format_args!("{field}.hosts"), &wanted.hosts, |scope, field, text| {
            scope.check(field, HostPattern::parse(text, HostPattern::OneLabel))
        });
        parts.push(hosts.map(Matcher::Host));
    }
    if !wanted.methods.is_empty() {
        let methods = scope.all(format_args!("{field}.methods"), &wanted.methods, |scope, field, text| {
            scope.check(field, values::method(text))
        });
        parts.push(methods.map(Matcher::Method));
    }
    parts.extend(scope.each(format_args!("{field}.headers"), &wanted.headers, |scope, field, header| {
        let name = scope.check(format_args!("{field}.name"), values::header_name(&header.name))?;
        Some(Matcher::Header { name, value: value(header, field, scope)? })
    }));
    parts.extend(scope.each(format_args!("{field}.query"), &wanted.query, |scope, field, parameter| {
        Some(Matcher::Query { name: parameter.name.as_str().into(), value: value(parameter, field, scope)? })
    }));
    parts.extend(scope.each(format_args!("{field}.cookies"), &wanted.cookies, |scope, field, cookie| {
        Some(Matcher::Cookie { name: cookie.name.as_str().into(), value: value(cookie, field, scope)? })
    }));
    parts.extend(wanted.protocol.map(|wanted| Some(Matcher::Protocol(protocol(wanted)))));
    if !wanted.client_ips.is_empty() {
        parts.push(scope.networks(format_args!("{field}.clientIPs"), &wanted.client_ips).map(Matcher::ClientIp));
    }
    if !wanted.remote_ips.is_empty() {
        parts.push(scope.networks(format_args!("{field}.remoteIPs"), &wanted.remote_ips).map(Matcher::RemoteIp));
    }
    if let Some(text) = &wanted.expression {
        let expression = Expression::parse(text).map_err(|error| Fault::invalid(error.to_string()));
        parts.push(scope.check(format_args!("{field}.expression"), expression).map(Matcher::Expression));
    }
    parts.extend(scope.each(format_args!("{field}.not"), not, |scope, field, exception| {
        Some(Matcher::Not(all_of(conditions(&exception.conditions, &[], field, scope))?.into()))
    }));
    parts
}

fn all_of(parts: Vec<Option<Matcher>>) -> Option<Matcher> {
    let mut parts = parts.into_iter().collect::<Option<Vec<_>>>()?;
    if parts.len() == 1 { parts.pop() } else { Some(Matcher::All(parts)) }
}

fn path(text: &str) -> Result<PathMatch, Fault> {
    if !text.starts_with(['/', '*']) {
        return Err(Fault::invalid(format!("{text:?} can never match: start it with / or *")));
    }
    if text.contains('?') {
        return Err(Fault::invalid(format!("{text:?} has a question mark: match parameters with query, or write %3F")));
    }
    let start = text.trim_end_matches('*');
    Ok(match start {
        _ if !text.contains('*') => PathMatch::Exact(decode_path(text).into()),
        "" | "/" => PathMatch::Any,
        _ if start.contains('*') => PathMatch::Regex(glob(text)?),
        _ if start.ends_with('/') => PathMatch::Prefix(decode_path(start).trim_end_matches('/').into()),
        _ => PathMatch::StartsWith(decode_path(start).into()),
    })
}

fn glob(text: &str) -> Result<Pattern, Fault> {
    let inner = text.trim_matches('*');
    let (inner, end) = match inner.strip_suffix('/') {
        _ if !text.ends_with('*') => (inner, ""),
        Some(folder) => (folder, "(?:/.*)?"),
        None => (inner, ".*"),
    };
    let within_segments =
        |text: &str| text.split('*').map(|text| regex::escape(&decode_path(text))).collect::<Vec<_>>().join("[^/]*");
    let across_segments = |text: &str| text.split("**").map(within_segments).collect::<Vec<_>>().join(".*");
    // `/a/**/b` also matches `/a/b`.
    let middle = inner.split("/**/").map(across_segments).collect::<Vec<_>>().join("/(?:.*/)?");
    Ok(Pattern::new(&format!("^{}{middle}{end}$", if text.starts_with('*') { ".*" } else { "" }))?)
}

fn value(wanted: &ValueMatch, field: &str, scope: &mut Scope<'_, '_>) -> Option<TextMatch> {
    match (&wanted.value, &wanted.regex) {
        (None, None) => Some(TextMatch::Present),
        (Some(value), None) => Some(TextMatch::Exact(value.as_str().into())),
        (None, Some(regex)) => scope.check(format_args!("{field}.regex"), Pattern::new(regex)).map(TextMatch::Regex),
        (Some(_), Some(_)) => scope.refuse(field, "set at most one of value, regex"),
    }
}

fn protocol(wanted: MatchProtocol) -> RequestProtocol {
    match wanted {
        MatchProtocol::Http => RequestProtocol::Http,
        MatchProtocol::Https => RequestProtocol::Https,
        MatchProtocol::Http1 => RequestProtocol::Http1,
        MatchProtocol::Http2 => RequestProtocol::Http2,
        MatchProtocol::Http3 => RequestProtocol::Http3,
        MatchProtocol::Grpc => RequestProtocol::Grpc,
        MatchProtocol::Websocket => RequestProtocol::Websocket,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn simple_paths_stay_out_of_the_regex_engine() {
        assert_eq!(path("/caf%C3%A9"), Ok(PathMatch::Exact("/café".into())));
        assert_eq!(path("/api/*"), Ok(PathMatch::Prefix("/api".into())));
        assert_eq!(path("/api*"), Ok(PathMatch::StartsWith("/api".into())));
        assert_eq!([path("*"), path("/*")], [Ok(PathMatch::Any), Ok(PathMatch::Any)]);
    }

    #[test]
    fn a_star_crosses_segments_only_at_the_ends_or_doubled() {
        for (text, matched, unmatched) in [
            ("*.png", "/a/b.png", "/a/bxpng"),
            ("/u/*/edit", "/u/7/edit", "/u/7/8/edit"),
            ("/u/*/files/*", "/u/7/files", "/u/7/filesx"),
            ("*/.git/*", "/a/.git/b/c", "/a/.github"),
            ("/a/**/b", "/a/b", "/ab"),
            ("/a/**/b", "/a/x/y/b", "/a/x/yb"),
            ("/a/**.js", "/a/x/y.js", "/b/y.js"),
        ] {
            let pattern = glob(text).unwrap();
            assert_eq!((pattern.is_match(matched), pattern.is_match(unmatched)), (Ok(true), Ok(false)), "{text}");
        }
    }
}
