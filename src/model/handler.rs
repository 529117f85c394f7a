//! What a route does with a request.

use std::num::NonZeroU64;
use std::time::Duration;

use http::{HeaderName, Method, StatusCode};
use serde::Serialize;

use super::{
    Compress, ConcurrencyLimit, ErrorPage, FastCgi, Files, Guard, HeaderEdit, Matcher, Pattern, Proxy, RateLimit,
    RouteTracing, Template, Timeouts, Upstream, show,
};

/// One step of a route. It answers the request, or changes it and later sees the response of the steps after it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Handler {
    Proxy(Box<Proxy>),
    Respond {
        #[serde(serialize_with = "show::status")]
        status: StatusCode,
        #[serde(skip_serializing_if = "show::is_default")]
        body: Template,
    },
    Redirect {
        #[serde(serialize_with = "show::status")]
        status: StatusCode,
        location: Template,
    },
    /// Answers with an error of Lintel's own: for no such route, a broken backend or a broken protection.
    Refuse {
        #[serde(serialize_with = "show::status")]
        status: StatusCode,
        /// For the access log. The client is not told.
        reason: &'static str,
    },
    Files(Box<Files>),
    FastCgi(Box<FastCgi>),
    /// Closes the connection, or resets the stream, with no response.
    Abort,
    Guard(Guard),
    RateLimit(Box<RateLimit>),
    ConcurrencyLimit(Box<ConcurrencyLimit>),
    /// The largest request body, or 0 for any. The last one before the answer counts.
    BodyLimit(u64),
    /// For a backend whose handler leaves them unset. Later ones replace earlier ones, field by field.
    Timeouts(Box<Timeouts>),
    /// The last one before the answer counts.
    Compress(Box<Compress>),
    /// Whether the request is logged. The last one before the answer counts.
    AccessLog(bool),
    /// It has no effect unless the operator has set a collector.
    Tracing(Box<RouteTracing>),
    /// For errors of the steps after this one. The first page that lists the status is used.
    ErrorPages(Vec<ErrorPage>),
    /// Reads a small body to its end first, so that the backend gets it at once and with its length.
    BufferRequest,
    /// Slows the response's body, once `after` bytes of it have gone.
    #[serde(rename_all = "camelCase")]
    Throttle {
        bytes_per_second: NonZeroU64,
        after: u64,
    },
    Rewrite(Rewrite),
    /// Setting `Host` changes what the backend is told, not the routing.
    RequestHeaders(Vec<HeaderEdit>),
    ResponseHeaders(Vec<HeaderEdit>),
    Mirror(Box<Mirror>),
    Cors(Box<Cors>),
    /// Serves the path that the backend after it names in `X-Accel-Redirect`, from the same object's routes.
    InternalRedirects,
    /// Keeps the request's headers as they are here, for an internal redirect to start from.
    KeepHeaders,
    /// Runs these handlers only for a matching request.
    When {
        matcher: Box<Matcher>,
        handlers: Vec<Handler>,
        /// For any other.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        otherwise: Vec<Handler>,
    },
}

impl Handler {
    pub fn when(matcher: Matcher, handlers: Vec<Self>) -> Self {
        Self::When { matcher: matcher.into(), handlers, otherwise: Vec::new() }
    }

    /// Whether it answers every request that reaches it.
    pub fn answers(&self) -> bool {
        matches!(
            self,
            Self::Proxy(_)
                | Self::Files(_)
                | Self::FastCgi(_)
                | Self::Abort
                | Self::Respond { .. }
                | Self::Redirect { .. }
                | Self::Refuse { .. }
        )
    }
}

/// A change to the path. Escapes in the parts that are kept stay as they came, and the result is normalised again.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Rewrite {
    /// Replaces whole leading segments, given decoded. A path that lacks them is left alone.
    Prefix { from: Box<str>, to: Box<str> },
    /// Removes this text, given decoded, from the end. A path that lacks it is left alone.
    StripSuffix(Box<str>),
    /// Replaces the path, and also the query if the text has a question mark.
    Uri(Template),
    /// Replaces the first match in the path. The template can use this pattern's groups.
    Replace { pattern: Pattern, with: Template },
}

/// Sends a copy of the request elsewhere and ignores the answer.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Mirror {
    pub upstream: Upstream,
    /// The share of requests that are copied, from 0 to 1.
    pub share: f64,
    /// The copy's path and query, and its `Host`, where they are not the request's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uri: Option<Template>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<Template>,
    #[serde(skip_serializing_if = "show::is_default")]
    pub without_body: bool,
}

impl Mirror {
    /// Makes exact copies.
    pub fn new(upstream: Upstream, share: f64) -> Self {
        Self { upstream, share, uri: None, host: None, without_body: false }
    }
}

/// Answers preflight requests, and adds the CORS headers to other responses.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Cors {
    /// Each must match a whole `Origin` value.
    pub origins: Allowed<Pattern>,
    #[serde(serialize_with = "Allowed::show")]
    pub methods: Allowed<Method>,
    #[serde(serialize_with = "Allowed::show")]
    pub headers: Allowed<HeaderName>,
    #[serde(serialize_with = "Allowed::show")]
    pub expose: Allowed<HeaderName>,
    pub credentials: bool,
    #[serde(serialize_with = "show::optional_duration")]
    pub max_age: Option<Duration>,
    /// As ingress-nginx does: take any OPTIONS from an allowed origin for a preflight, put all headers on every
    /// response, and send `*` as it is, even with credentials or to a request with no `Origin`.
    #[serde(skip_serializing_if = "show::is_default")]
    pub loose: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Allowed<T> {
    Any,
    #[serde(untagged)]
    Only(Vec<T>),
}

impl<T> Default for Allowed<T> {
    fn default() -> Self {
        Self::Only(Vec::new())
    }
}

impl<T: std::fmt::Display> Allowed<T> {
    fn show<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Any => serializer.serialize_str("any"),
            Self::Only(values) => show::texts(values, serializer),
        }
    }
}
