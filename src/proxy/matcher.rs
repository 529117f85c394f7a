//! Decides whether a request meets a condition.

use http::{StatusCode, Version};

use super::exchange::Exchange;
use super::failure::Failure;
use super::fields;
use crate::model::{
    Groups, Input, Matcher, PathMatch, Pattern, Placeholder, RequestProtocol, Route, TextMatch, has_segment_prefix,
    raw_slice,
};

/// Whether a route takes the request. If its path is an expression, the groups become the request's captures.
pub fn takes(route: &Route, ex: &mut Exchange) -> Result<bool, Failure> {
    if !has_path(&route.path, ex)? || !all(&route.conditions, ex)? {
        return Ok(false);
    }
    if let PathMatch::Regex(pattern) = &route.path
        && let Some(groups) = ex.budget.timed(|| pattern.captures(ex.path()))?
    {
        capture(pattern, groups, ex);
    }
    Ok(true)
}

/// Whether [`takes`] need not be asked.
pub fn takes_all(route: &Route) -> bool {
    let has_every_path = match &route.path {
        PathMatch::Prefix(start) | PathMatch::StartsWith(start) => &**start == "/",
        other => *other == PathMatch::Any,
    };
    has_every_path && route.conditions.is_empty()
}

/// An error means that the answer is not known, and the request must not go on.
pub fn matches(matcher: &Matcher, ex: &Exchange) -> Result<bool, Failure> {
    Ok(match matcher {
        Matcher::Path(path) => has_path(path, ex)?,
        Matcher::Host(patterns) => patterns.iter().any(|pattern| pattern.matches(ex.host())),
        Matcher::Method(methods) => methods.contains(&ex.head.method),
        Matcher::Header { name, value } => {
            let mut lines = 0;
            for line in ex.head.headers.get_all(name) {
                if text_matches(value, Some(&String::from_utf8_lossy(line.as_bytes())), ex)? {
                    return Ok(true);
                }
                lines += 1;
            }
            let joined = || fields::joined(&ex.head.headers, name, ",");
            lines > 1 && text_matches(value, Some(&String::from_utf8_lossy(&joined())), ex)?
        }
        Matcher::Query { name, value } => text_matches(value, ex.query_parameter(name).as_deref(), ex)?,
        Matcher::Cookie { name, value } => text_matches(value, ex.cookie(name), ex)?,
        Matcher::Value { of, value } => text_matches(value, Some(&ex.render(of)), ex)?,
        Matcher::Protocol(protocol) => match protocol {
            RequestProtocol::Http => !ex.is_secure(),
            RequestProtocol::Https => ex.is_secure(),
            RequestProtocol::Http1 => ex.head.version < Version::HTTP_2,
            RequestProtocol::Http2 => ex.head.version == Version::HTTP_2,
            RequestProtocol::Http3 => ex.head.version == Version::HTTP_3,
            RequestProtocol::Grpc => ex.is_grpc(),
            RequestProtocol::Websocket => ex.is_websocket(),
        },
        Matcher::Internal => super::handler::is_internal(ex),
        Matcher::ClientIp(ranges) => ranges.iter().any(|range| range.contains(&ex.client_ip())),
        Matcher::RemoteIp(ranges) => ranges.iter().any(|range| range.contains(&ex.client.remote.ip())),
        Matcher::Expression(expression) => {
            ex.budget.timed(|| expression.evaluate(|input| read(input, ex)).ok_or(EXPRESSION_FAILED))?
        }
        Matcher::Not(matcher) => !matches(matcher, ex)?,
        Matcher::All(matchers) => all(matchers, ex)?,
        Matcher::AnyOf(matchers) => matchers
            .iter()
            .map(|matcher| matches(matcher, ex))
            .find(|held| !matches!(held, Ok(false)))
            .unwrap_or(Ok(false))?,
    })
}

fn has_path(condition: &PathMatch, ex: &Exchange) -> Result<bool, Failure> {
    match condition {
        PathMatch::Regex(pattern) => ex.budget.timed(|| pattern.is_match(ex.path())),
        plain => path_matches(plain, ex.path()),
    }
}

pub fn path_matches(condition: &PathMatch, path: &str) -> Result<bool, Failure> {
    Ok(match condition {
        PathMatch::Any => true,
        PathMatch::Exact(exact) => path == &**exact,
        PathMatch::Prefix(prefix) => has_segment_prefix(path, prefix),
        PathMatch::StartsWith(start) => path.starts_with(&**start),
        PathMatch::Regex(pattern) => pattern.is_match(path)?,
    })
}

/// Keeps groups that matched in the decoded path, with the escapes that they have in the raw one.
pub fn capture(pattern: &Pattern, groups: Groups, ex: &mut Exchange) {
    ex.captures.clear();
    for (number, (range, name)) in groups.into_iter().zip(pattern.group_names()).enumerate() {
        let Some(range) = range else { continue };
        let text = raw_slice(ex.head.uri.path(), range);
        ex.captures.extend(name.map(|name| (name.into(), text.into())));
        ex.captures.push((number.to_string().into(), text.into()));
    }
}

fn all(matchers: &[Matcher], ex: &Exchange) -> Result<bool, Failure> {
    matchers.iter().map(|matcher| matches(matcher, ex)).find(|held| !matches!(held, Ok(true))).unwrap_or(Ok(true))
}

fn text_matches(condition: &TextMatch, text: Option<&str>, ex: &Exchange) -> Result<bool, Failure> {
    let Some(text) = text else { return Ok(false) };
    Ok(match condition {
        TextMatch::Present => true,
        TextMatch::Exact(exact) => text == &**exact,
        TextMatch::Regex(pattern) => ex.budget.timed(|| pattern.is_match(text))?,
    })
}

/// The path is decoded, as for every other condition, so that no spelling of it avoids an expression.
fn read(input: &Input, ex: &Exchange) -> cel::Value {
    match input {
        Input::Value(Placeholder::Path) => ex.path().into(),
        Input::Value(placeholder) => ex.value(placeholder).into_owned().into(),
        Input::Present(Placeholder::Header(name)) => ex.head.headers.contains_key(name).into(),
        Input::Present(Placeholder::QueryParameter(name)) => ex.query_parameter(name).is_some().into(),
        Input::Present(Placeholder::Cookie(name)) => ex.cookie(name).is_some().into(),
        Input::Present(_) => true.into(),
    }
}

const EXPRESSION_FAILED: Failure = Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "an expression failed");
