//! Which requests are traced, and where their spans go.

use std::collections::BTreeMap;

use http::HeaderMap;
use serde::Serialize;

use super::{Credential, Part, Placeholder, Roots, ServiceUrl, Template, show};

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Tracing {
    pub collector: Collector,
    /// The resource's attributes, as far as the operator sets them.
    pub resource: BTreeMap<String, String>,
    /// The share of requests that are sampled, from 0 to 1.
    pub share: f64,
    pub client_context: ClientContext,
    /// Whether a route must ask to be traced.
    #[serde(skip_serializing_if = "show::is_default")]
    pub opt_in: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Collector {
    /// With the path that spans are posted to.
    pub url: ServiceUrl,
    pub grpc: bool,
    #[serde(skip_serializing_if = "show::is_default")]
    pub roots: Roots,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub headers: Option<Credential<HeaderMap>>,
}

/// What is made of the `traceparent` that a client sends.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum ClientContext {
    /// A new trace begins.
    Ignore,
    /// The trace goes on, but Lintel decides whether it is sampled.
    Continue,
    /// The trace goes on, and is sampled if the client's is.
    Trust,
}

/// What a route says about its spans. Later ones replace earlier ones, field by field.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct RouteTracing {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub enabled: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span_name: Option<SpanName>,
    /// Whether the client's trace goes on. Only the operator can have its sampling decision trusted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub continues: Option<bool>,
}

/// A template that cannot show a query, a header or a cookie.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct SpanName(Template);

impl SpanName {
    /// A whole URI becomes its path.
    pub fn new(template: &Template) -> Result<Self, SpanNameError> {
        use Placeholder::*;
        let parts = template.parts().iter().map(|part| match part {
            Part::Value(Uri) => Ok(Part::Value(Path)),
            Part::Value(OriginalUri) => Ok(Part::Value(OriginalPath)),
            Part::Text(_) | Part::Value(Method | Scheme | Host | HostPort | Port | Protocol | Path | OriginalPath) => {
                Ok(part.clone())
            }
            Part::Value(other) => Err(SpanNameError(other.clone())),
        });
        parts.collect::<Result<_, _>>().map(Self)
    }

    pub fn template(&self) -> &Template {
        &self.0
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("a span's name cannot show {{{0}}}: use only the method, scheme, host, port, protocol and path")]
pub struct SpanNameError(Placeholder);
