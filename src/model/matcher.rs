//! Conditions on a request.

use http::{HeaderName, Method};
use ipnet::IpNet;
use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

use super::headers::is_secret;
use super::{Expression, HostPattern, Pattern, Placeholder, Template, show};

/// A condition on the decoded path. Text in it must be decoded too: see [`decode_path`](super::decode_path).
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum PathMatch {
    #[default]
    Any,
    Exact(Box<str>),
    /// Whole segments: `/v1` and `/v1/` both match `/v1` and `/v1/x`, and neither matches `/v11`.
    Prefix(Box<str>),
    /// Characters: `/v1` matches `/v11`.
    StartsWith(Box<str>),
    /// Its groups become the request's captures. Globs are compiled to this.
    Regex(Pattern),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Matcher {
    Path(PathMatch),
    Host(Vec<HostPattern>),
    Method(#[serde(serialize_with = "show::texts")] Vec<Method>),
    /// Holds if one line of the header matches, or all of them joined by commas.
    #[serde(serialize_with = "named")]
    Header {
        name: HeaderName,
        value: TextMatch,
    },
    /// On the first parameter of this name, decoded.
    #[serde(serialize_with = "named")]
    Query {
        name: Box<str>,
        value: TextMatch,
    },
    #[serde(serialize_with = "cookie")]
    Cookie {
        name: Box<str>,
        value: TextMatch,
    },
    /// On any text about the request. It is never absent, only empty.
    #[serde(serialize_with = "value_of")]
    Value {
        of: Template,
        value: TextMatch,
    },
    Protocol(RequestProtocol),
    /// A backend's internal redirect led here.
    Internal,
    ClientIp(Vec<IpNet>),
    RemoteIp(Vec<IpNet>),
    Expression(Expression),
    Not(Box<Matcher>),
    All(Vec<Matcher>),
    AnyOf(Vec<Matcher>),
}

/// A condition on a value. An absent value never matches.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum TextMatch {
    Present,
    Exact(Box<str>),
    Regex(Pattern),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum RequestProtocol {
    /// Without TLS.
    Http,
    Https,
    Http1,
    Http2,
    Http3,
    Grpc,
    Websocket,
}

fn named<S: Serializer>(name: &impl AsRef<str>, value: &TextMatch, serializer: S) -> Result<S::Ok, S::Error> {
    condition(("name", name.as_ref()), value, is_secret(name), serializer)
}

fn cookie<S: Serializer>(name: &str, value: &TextMatch, serializer: S) -> Result<S::Ok, S::Error> {
    condition(("name", name), value, true, serializer)
}

fn value_of<S: Serializer>(of: &Template, value: &TextMatch, serializer: S) -> Result<S::Ok, S::Error> {
    condition(("of", &of.to_string()), value, of.placeholders().any(Placeholder::may_be_secret), serializer)
}

/// A route that admits by a token has that token in its condition.
fn condition<S: Serializer>(
    (key, subject): (&'static str, &str),
    value: &TextMatch,
    secret: bool,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let mut fields = serializer.serialize_struct("Condition", 2)?;
    fields.serialize_field(key, subject)?;
    match secret && *value != TextMatch::Present {
        true => fields.serialize_field("value", "(hidden)")?,
        false => fields.serialize_field("value", value)?,
    }
    fields.end()
}
