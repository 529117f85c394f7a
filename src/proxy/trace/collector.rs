//! Sends one batch of spans to a collector, over HTTP or gRPC.

use std::collections::BTreeMap;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use http::{HeaderMap, HeaderValue, Response, header};
use http_body_util::{BodyExt, Limited};
use prost::Message as _;

use super::otlp::{
    Attribute, ExportRequest, ExportResponse, Resource, ResourceSpans, RetryInfo, RpcStatus, Scope, ScopeSpans,
};
use crate::common::client::{self, describe};
use crate::model::{ServiceUrl, Tracing};

pub struct Collector {
    pub url: ServiceUrl,
    grpc: bool,
    client: reqwest::Client,
    resource: Resource,
}

pub struct Refusal {
    /// Never the collector's own words, which could repeat a credential.
    pub why: String,
    /// `None` if another try would fail too.
    pub retry_after: Option<Duration>,
}

impl Collector {
    pub fn new(settings: &Tracing) -> Result<Self, String> {
        let (collector, grpc) = (&settings.collector, settings.collector.grpc);
        let mut headers = collector.headers.as_ref().map(|headers| headers.0.clone()).unwrap_or_default();
        let content_type = if grpc { "application/grpc" } else { "application/x-protobuf" };
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
        let mut client = client::builder(&collector.roots.0, grpc, PATIENCE)?.no_proxy();
        if grpc {
            headers.insert(header::TE, HeaderValue::from_static("trailers"));
            // Without pings, every batch would wait on a connection whose pod is gone.
            client = client.http2_keep_alive_interval(PATIENCE / 2).http2_keep_alive_timeout(PATIENCE / 2);
        }
        let client = client.default_headers(headers).build().map_err(describe)?;
        Ok(Self { url: collector.url.clone(), grpc, client, resource: resource(settings) })
    }

    /// Gives the number of spans that the collector rejected.
    pub async fn send(&self, spans: &[Vec<u8>]) -> Result<u64, Refusal> {
        let broken = |why| Refusal { why, retry_after: Some(Duration::ZERO) };
        let response = self.client.post(self.url.0.to_string()).body(self.encode(spans)).send().await;
        let (head, body) = Response::from(response.map_err(|error| broken(describe(error)))?).into_parts();
        if !head.status.is_success() {
            let asked = client::retry_after(&head.headers, LONGEST_WAIT).unwrap_or_default();
            let retry_after = matches!(head.status.as_u16(), 429 | 502..=504).then_some(asked);
            return Err(Refusal { why: format!("it answered {}", head.status), retry_after });
        }
        let body = Limited::new(body, ANSWER_BYTES).collect().await.map_err(|error| broken(error.to_string()))?;
        if self.grpc {
            check_grpc_status(body.trailers().unwrap_or(&head.headers))?;
        }
        let body = body.to_bytes();
        let message = body.get(if self.grpc { GRPC_PREFIX } else { 0 }..).unwrap_or_default();
        let partial = ExportResponse::decode(message).ok().and_then(|response| response.partial_success);
        Ok(partial.map_or(0, |partial| partial.rejected_spans))
    }

    fn encode(&self, spans: &[Vec<u8>]) -> Vec<u8> {
        let scope = Some(Scope { name: NAME.into(), version: VERSION.into() });
        let scope_spans = vec![ScopeSpans { scope, spans: spans.to_vec() }];
        let resource_spans = vec![ResourceSpans { resource: Some(self.resource.clone()), scope_spans }];
        let message = ExportRequest { resource_spans }.encode_to_vec();
        if self.grpc { [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat() } else { message }
    }
}

fn resource(settings: &Tracing) -> Resource {
    // In a pod, this is the pod's name.
    let host = std::env::var("HOSTNAME").ok();
    let mut attributes = BTreeMap::from([("service.name", NAME), ("service.version", VERSION)]);
    attributes.extend(host.as_deref().map(|host| ("host.name", host)));
    attributes.extend(settings.resource.iter().map(|(key, value)| (key.as_str(), value.as_str())));
    Resource { attributes: attributes.into_iter().map(|(key, value)| Attribute::text(key, value)).collect() }
}

fn check_grpc_status(trailers: &HeaderMap) -> Result<(), Refusal> {
    match number(trailers, "grpc-status") {
        Some(0) => Ok(()),
        Some(code) => Err(Refusal {
            why: format!("it answered with the gRPC status {code}"),
            retry_after: match RETRIED_CODES.contains(&code) {
                true => Some(retry_info(trailers).unwrap_or_default()),
                false => retry_info(trailers).filter(|_| code == RESOURCE_EXHAUSTED),
            },
        }),
        None => Err(Refusal { why: "its answer is not gRPC".into(), retry_after: None }),
    }
}

fn retry_info(trailers: &HeaderMap) -> Option<Duration> {
    let encoded = trailers.get("grpc-status-details-bin")?.to_str().ok()?.trim_end_matches('=');
    let status = RpcStatus::decode(&*BASE64_STANDARD_NO_PAD.decode(encoded).ok()?).ok()?;
    let detail = status.details.iter().find(|detail| detail.type_url.ends_with("/google.rpc.RetryInfo"))?;
    let delay = RetryInfo::decode(&*detail.value).ok()?.retry_delay.unwrap_or_default();
    Some(Duration::new(delay.seconds.try_into().ok()?, delay.nanos.try_into().ok()?).min(LONGEST_WAIT))
}

fn number(headers: &HeaderMap, name: &str) -> Option<u64> {
    headers.get(name)?.to_str().ok()?.parse().ok()
}

const NAME: &str = "lintel";
const VERSION: &str = env!("CARGO_PKG_VERSION");
const PATIENCE: Duration = Duration::from_secs(10);
const ANSWER_BYTES: usize = 64 << 10;
/// A flag for compression, and the message's length.
const GRPC_PREFIX: usize = 5;
/// As OTLP lists them: CANCELLED, DEADLINE_EXCEEDED, ABORTED, OUT_OF_RANGE, UNAVAILABLE and DATA_LOSS.
const RETRIED_CODES: [u64; 6] = [1, 4, 10, 11, 14, 15];
/// Worth another try only if the collector says when.
const RESOURCE_EXHAUSTED: u64 = 8;
/// However long a collector asks for.
const LONGEST_WAIT: Duration = Duration::from_secs(300);
