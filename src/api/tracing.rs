//! The settings for OpenTelemetry traces: the operator's, and those of a Site or a route.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Url;
use super::automation::OperatorSecret;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Tracing {
    /// The collector, such as `http://collector.monitoring.svc:4318`. With `http/protobuf`, a URL that has no path
    /// gets `/v1/traces`.
    pub endpoint: Url,
    /// The kind of OTLP that the collector takes there. Default: `http/protobuf`.
    pub protocol: Option<OtlpProtocol>,
    /// PEM certificates that are trusted for the collector's HTTPS, besides the public roots.
    pub ca_bundle: Option<String>,
    /// A Secret whose keys and values are sent to the collector as headers, such as `authorization`.
    pub headers_secret: Option<OperatorSecret>,
    /// The resource's `service.name`. Default: `lintel`.
    #[schemars(length(min = 1, max = 256))]
    pub service_name: Option<String>,
    /// More attributes of the resource, such as `deployment.environment.name`.
    #[serde(default)]
    #[schemars(extend("maxProperties" = 64))]
    pub resource_attributes: BTreeMap<String, String>,
    /// How many of a hundred requests are sampled. It may be a fraction. Default: 100.
    #[schemars(range(min = 0, max = 100))]
    pub sample_percent: Option<f64>,
    /// What is made of a client's `traceparent`. `continue` adds to its trace, but samples by `samplePercent`; `trust`
    /// also follows its sampling decision; `ignore` begins a new trace. Default: `continue`.
    pub client_context: Option<ClientContext>,
    /// Trace only the Sites, routes and Ingresses that ask for it.
    #[serde(default)]
    pub opt_in: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum OtlpProtocol {
    #[serde(rename = "http/protobuf")]
    HttpProtobuf,
    #[serde(rename = "grpc")]
    Grpc,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ClientContext {
    Continue,
    Trust,
    Ignore,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct RouteTracing {
    /// False leaves these requests untraced, and their trace headers as they came. Default: true.
    pub enabled: Option<bool>,
    /// The name of the request's span, in which placeholders for the method, scheme, host, port, protocol and path
    /// may stand. Default: the method and the route's path, such as `GET /api/*`.
    #[schemars(length(min = 1, max = 256))]
    pub span_name: Option<String>,
}
