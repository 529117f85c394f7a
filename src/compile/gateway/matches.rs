//! The matches of HTTPRoute and GRPCRoute, and their precedence.

use std::fmt;

use http::Method;

use super::status::{Blame, unsupported};
use crate::api::gateway::{GrpcMatch, HttpMatch, MatchType, MethodMatch, PathMatchType, ValueMatch};
use crate::compile::{Problem, values};
use crate::model::{Matcher, PathMatch, Pattern, RequestProtocol, TextMatch, decode_path};

/// The greater one is tried first. The fields are in the order in which the specification compares them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Precedence {
    class: Class,
    /// Characters in the path, or in the gRPC service.
    length: u32,
    /// One for an HTTP method, or the characters in the gRPC method.
    method: u32,
    headers: u32,
    queries: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    #[default]
    Prefix,
    /// Below prefixes, an expression would never be reached beside the common prefix `/`.
    Regex,
    Exact,
    /// These only take gRPC requests, and are never ranked against an HTTPRoute's rules.
    Grpc,
    /// Of a route whose matches are not known.
    Unknown,
}

impl Precedence {
    pub const UNKNOWN: Self = Self { class: Class::Unknown, length: 0, method: 0, headers: 0, queries: 0 };
}

pub struct Match {
    pub precedence: Precedence,
    pub path: PathMatch,
    pub conditions: Vec<Matcher>,
}

/// One entry of a rule's `matches`. The default one matches everything.
pub trait Matches: Default {
    fn translate(&self, field: &str) -> Result<Match, Problem>;
}

impl Matches for HttpMatch {
    fn translate(&self, field: &str) -> Result<Match, Problem> {
        let (text, path_field) = (self.path.value.as_deref().unwrap_or("/"), format_args!("{field}.path.value"));
        let (class, path) = match self.path.r#type {
            PathMatchType::Unknown => {
                return Err(unsupported(
                    format_args!("{field}.path.type"),
                    "use Exact, PathPrefix or RegularExpression",
                ));
            }
            PathMatchType::RegularExpression => (Class::Regex, PathMatch::Regex(Pattern::whole(text).at(path_field)?)),
            _ if !text.starts_with('/') => return Err(unsupported(path_field, "a path must start with a slash")),
            PathMatchType::Exact => (Class::Exact, PathMatch::Exact(decode_path(text).into())),
            PathMatchType::PathPrefix if text == "/" => (Class::Prefix, PathMatch::Any),
            PathMatchType::PathPrefix => (Class::Prefix, PathMatch::Prefix(decode_path(text).into())),
        };
        let length = match &path {
            PathMatch::Exact(decoded) | PathMatch::Prefix(decoded) => count(decoded.len()),
            _ => count(text.len()),
        };
        let method = self.method.as_deref().map(|name| match name.parse::<Method>() {
            Ok(method) if name == name.to_ascii_uppercase() => Ok(Matcher::Method(vec![method])),
            _ => {
                Err(unsupported(format_args!("{field}.method"), format!("{name:?} is not a method in capital letters")))
            }
        });
        let headers = headers(&self.headers, field)?;
        let queries = firsts(&self.query_params, str::eq).map(|(index, query)| {
            let value = value(query, format_args!("{field}.queryParams[{index}]"))?;
            Ok(Matcher::Query { name: query.name.clone(), value })
        });
        let queries = queries.collect::<Result<Vec<_>, Problem>>()?;
        let precedence = Precedence {
            class,
            length,
            method: method.is_some().into(),
            headers: count(headers.len()),
            queries: count(queries.len()),
        };
        Ok(Match {
            precedence,
            path,
            conditions: method.transpose()?.into_iter().chain(headers).chain(queries).collect(),
        })
    }
}

impl Matches for GrpcMatch {
    fn translate(&self, field: &str) -> Result<Match, Problem> {
        let headers = headers(&self.headers, field)?;
        let length = |text: &Option<Box<str>>| count(text.as_deref().map_or(0, str::len));
        let precedence = Precedence {
            class: Class::Grpc,
            length: length(&self.method.service),
            method: length(&self.method.method),
            headers: count(headers.len()),
            queries: 0,
        };
        let conditions = [Matcher::Protocol(RequestProtocol::Grpc)].into_iter().chain(headers).collect();
        Ok(Match { precedence, path: grpc_path(&self.method, &format!("{field}.method"))?, conditions })
    }
}

fn grpc_path(spec: &MethodMatch, field: &str) -> Result<PathMatch, Problem> {
    let service = spec.service.as_deref().filter(|service| !service.is_empty());
    let method = spec.method.as_deref().filter(|method| !method.is_empty());
    // A leading dot marks a fully qualified name in Protocol Buffers, and is not sent.
    let expression = match (spec.r#type, service.map(|service| service.trim_start_matches('.')), method) {
        (MatchType::Unknown, ..) => return Err(unsupported(format_args!("{field}.type"), TYPES)),
        (_, None, None) => return Ok(PathMatch::Any),
        (MatchType::Exact, Some(service), Some(method)) => {
            return Ok(PathMatch::Exact(format!("/{service}/{method}").into()));
        }
        (MatchType::Exact, Some(service), None) => return Ok(PathMatch::Prefix(format!("/{service}").into())),
        (MatchType::Exact, None, Some(method)) => format!("/[^/]+/{}", regex::escape(method)),
        (MatchType::RegularExpression, ..) => {
            format!("/(?:{})/(?:{})", segment(service, field, "service")?, segment(method, field, "method")?)
        }
    };
    Ok(PathMatch::Regex(Pattern::whole(&expression).at(field)?))
}

/// An expression for one segment of the path, without the anchors that could not match there.
fn segment<'a>(expression: Option<&'a str>, field: &str, name: &str) -> Result<&'a str, Problem> {
    let Some(expression) = expression else { return Ok("[^/]+") };
    Pattern::new(expression).at(format_args!("{field}.{name}"))?;
    let expression = expression.strip_prefix('^').unwrap_or(expression);
    Ok(expression.strip_suffix('$').filter(|rest| !rest.ends_with('\\')).unwrap_or(expression))
}

fn headers(specs: &[ValueMatch], field: &str) -> Result<Vec<Matcher>, Problem> {
    let matchers = firsts(specs, str::eq_ignore_ascii_case).map(|(index, header)| {
        let field = format_args!("{field}.headers[{index}]");
        let name = values::header_name(&header.name).at(format_args!("{field}.name"))?;
        Ok(Matcher::Header { name, value: value(header, field)? })
    });
    matchers.collect()
}

/// Only the first entry for each name counts.
fn firsts(specs: &[ValueMatch], same: fn(&str, &str) -> bool) -> impl Iterator<Item = (usize, &ValueMatch)> {
    let is_first =
        move |(index, spec): &(usize, &ValueMatch)| !specs[..*index].iter().any(|e| same(&e.name, &spec.name));
    specs.iter().enumerate().filter(is_first)
}

fn value(spec: &ValueMatch, field: fmt::Arguments<'_>) -> Result<TextMatch, Problem> {
    match spec.r#type {
        MatchType::Exact => Ok(TextMatch::Exact(spec.value.clone())),
        MatchType::RegularExpression => {
            Pattern::whole(&spec.value).at(format_args!("{field}.value")).map(TextMatch::Regex)
        }
        MatchType::Unknown => Err(unsupported(format_args!("{field}.type"), TYPES)),
    }
}

fn count(number: usize) -> u32 {
    number.try_into().unwrap_or(u32::MAX)
}

const TYPES: &str = "use Exact or RegularExpression";
