//! Backends, and how requests are sent to them.

use std::fmt;
use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderName;
use serde::Serialize;

use super::{Handler, HeaderEdit, Host, Name, Template, UpstreamTls, show};

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Proxy {
    /// One is chosen by weight. With none, or no weight at all, the answer is 500.
    pub backends: Vec<Backend>,
    /// Whether the others take the share of a backend that is down. Otherwise that share fails.
    #[serde(skip_serializing_if = "show::is_default")]
    pub failover: bool,
    /// How an endpoint of that backend is chosen.
    #[serde(skip_serializing_if = "show::is_default")]
    pub balance: Balance,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub affinity: Option<Box<Affinity>>,
    /// Retries beyond the ones that are always safe.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry: Option<Box<Retry>>,
    #[serde(skip_serializing_if = "show::is_default")]
    pub timeouts: Timeouts,
    /// Applied once the endpoint is chosen, so they can use `{upstream_hostport}`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub request_headers: Vec<HeaderEdit>,
}

impl Proxy {
    /// A proxy to one upstream, with every default.
    pub fn to(upstream: Upstream) -> Self {
        Self {
            backends: vec![Backend { weight: 1, handlers: Vec::new(), upstream: Some(upstream) }],
            ..Self::default()
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Backend {
    pub weight: u32,
    /// Run only when this backend is chosen, before the request is sent.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub handlers: Vec<Handler>,
    /// `None` for a reference that is not valid: its share gets 500, unless `handlers` answer.
    pub upstream: Option<Upstream>,
}

/// Where and how to connect. Equal upstreams share their connections, and unequal ones never do.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Upstream {
    pub address: Address,
    #[serde(skip_serializing_if = "show::is_default")]
    pub protocol: UpstreamProtocol,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Arc<UpstreamTls>>,
    /// Start each connection with a PROXY header. Such a connection serves one request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proxy_protocol: Option<ProxyVersion>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub health_check: Option<Arc<HealthCheck>>,
}

impl Upstream {
    /// Plain HTTP/1.1.
    pub fn new(address: Address) -> Self {
        Self { address, protocol: UpstreamProtocol::default(), tls: None, proxy_protocol: None, health_check: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Address {
    /// The Service's endpoints, which reach the proxy apart from the config.
    Service { service: Name, port: EndpointPort },
    /// A name or address that a tenant wrote. It is resolved again and again, and each result is checked against
    /// [`Trust::targets`](super::Trust::targets).
    External { host: Host, port: u16 },
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Service { service, port: EndpointPort::Named(name) } if name.is_empty() => service.fmt(f),
            Self::Service { service, port: EndpointPort::Named(name) } => write!(f, "{service}:{name}"),
            Self::Service { service, port: EndpointPort::Number(number) } => write!(f, "{service}:{number}"),
            Self::External { host, port } if host.as_str().contains(':') => write!(f, "[{host}]:{port}"),
            Self::External { host, port } => write!(f, "{host}:{port}"),
        }
    }
}

show::as_text!(Address);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum EndpointPort {
    /// The Service port's name, which is empty if it has none. Each slice has its own number for it.
    Named(Arc<str>),
    /// This port of every endpoint, for a Service that lists no ports.
    Number(u16),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum UpstreamProtocol {
    #[default]
    Http1,
    /// With prior knowledge, or by ALPN over TLS. WebSockets still use HTTP/1.1.
    Http2,
    /// HTTP/2 for gRPC requests, and HTTP/1.1 for the rest.
    ByRequest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum ProxyVersion {
    V1,
    V2,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Balance {
    #[default]
    RoundRobin,
    LeastRequests,
    /// Equal values go to the same endpoint on every replica, and few move when endpoints change.
    Hash(Template),
    /// Like `Hash`, but equal values are spread over this many endpoints.
    Subset {
        key: Template,
        size: NonZeroUsize,
    },
}

/// Keeps a client on one endpoint, and so on one backend, by giving it a token.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Affinity {
    pub carrier: AffinityCarrier,
    /// How long a token is honoured after it was first given.
    #[serde(serialize_with = "show::optional_duration", skip_serializing_if = "Option::is_none")]
    pub lifetime: Option<Duration>,
    /// How long a token is honoured after its last use.
    #[serde(serialize_with = "show::optional_duration", skip_serializing_if = "Option::is_none")]
    pub idle: Option<Duration>,
    /// Whether a client whose endpoint fails, but is still listed, is pinned to the one that answered instead.
    pub move_on_failure: bool,
    /// Whether a new endpoint takes over its share of the sessions.
    #[serde(skip_serializing_if = "show::is_default")]
    pub rebalance: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum AffinityCarrier {
    Cookie(AffinityCookie),
    Header(#[serde(serialize_with = "show::text")] HeaderName),
}

/// Always `HttpOnly`, and `Secure` over HTTPS. Its texts must hold no semicolon or control character.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AffinityCookie {
    pub name: Box<str>,
    /// `/` if unset.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<Box<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domain: Option<Host>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub same_site: Option<&'static str>,
    /// `Secure` over plain HTTP too.
    #[serde(skip_serializing_if = "show::is_default")]
    pub always_secure: bool,
    #[serde(serialize_with = "show::optional_duration", skip_serializing_if = "Option::is_none")]
    pub max_age: Option<Duration>,
    #[serde(serialize_with = "show::optional_duration", skip_serializing_if = "Option::is_none")]
    pub expires: Option<Duration>,
}

/// Retries that the user asked for, after connection errors, timeouts and the listed statuses.
///
/// Without this, a request is tried again only if it was never sent, or is idempotent and its connection broke.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Retry {
    /// Tries after the first. Zero also turns off the retries that are otherwise made.
    pub attempts: u32,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub statuses: Vec<u16>,
    #[serde(serialize_with = "show::duration", skip_serializing_if = "Duration::is_zero")]
    pub backoff: Duration,
    /// Take those statuses to mean that the backend did not act, so that even a POST is repeated after one.
    #[serde(skip_serializing_if = "show::is_default")]
    pub statuses_are_refusals: bool,
    /// Also repeat a POST or PATCH that the backend may have acted on.
    #[serde(skip_serializing_if = "show::is_default")]
    pub non_idempotent: bool,
    #[serde(skip_serializing_if = "show::is_default")]
    pub not_after_timeouts: bool,
    /// No try starts later than this after the first.
    #[serde(serialize_with = "show::optional_duration", skip_serializing_if = "Option::is_none")]
    pub within: Option<Duration>,
}

/// `None` is the proxy's default for the first three, and no limit for the last two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Timeouts {
    #[serde(serialize_with = "show::optional_duration", skip_serializing_if = "Option::is_none")]
    pub connect: Option<Duration>,
    /// The longest wait for the backend to send anything. Also ends an idle WebSocket.
    #[serde(serialize_with = "show::optional_duration", skip_serializing_if = "Option::is_none")]
    pub read: Option<Duration>,
    /// The longest wait for the backend to take more of the request.
    #[serde(serialize_with = "show::optional_duration", skip_serializing_if = "Option::is_none")]
    pub send: Option<Duration>,
    /// One try, to the end of its response.
    #[serde(serialize_with = "show::optional_duration", skip_serializing_if = "Option::is_none")]
    pub attempt: Option<Duration>,
    /// All tries, to the end of the response.
    #[serde(serialize_with = "show::optional_duration", skip_serializing_if = "Option::is_none")]
    pub request: Option<Duration>,
}

impl Timeouts {
    /// These, with `defaults` for each that is unset.
    pub fn or(self, defaults: Self) -> Self {
        Self {
            connect: self.connect.or(defaults.connect),
            read: self.read.or(defaults.read),
            send: self.send.or(defaults.send),
            attempt: self.attempt.or(defaults.attempt),
            request: self.request.or(defaults.request),
        }
    }
}

/// Requests that each replica makes to each endpoint, to stop using one that answers badly.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct HealthCheck {
    #[serde(serialize_with = "show::text")]
    pub path: http::uri::PathAndQuery,
    /// The endpoint's address if unset.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<Host>,
    /// Any 2xx if empty.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub statuses: Vec<u16>,
    #[serde(serialize_with = "show::duration")]
    pub interval: Duration,
    #[serde(serialize_with = "show::duration")]
    pub timeout: Duration,
    /// Failures in a row that take an endpoint out, and passes in a row that bring it back.
    pub fails: u32,
    pub passes: u32,
}

/// One EndpointSlice of a Service.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct EndpointGroup {
    /// Port names and their numbers here.
    pub ports: Vec<(Arc<str>, u16)>,
    /// Those that are ready, or terminating but still serving.
    pub endpoints: Vec<Endpoint>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    pub ip: IpAddr,
    /// Terminating endpoints are used only while no ready one is left.
    pub ready: bool,
    /// The same on every replica, and hard to guess: a hash of the pod's UID where there is one, else zero.
    pub salt: u64,
}
