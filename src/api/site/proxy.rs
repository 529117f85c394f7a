//! The proxy action and its options.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::CaSource;
use crate::api::rules::{exactly_one, needs, rule};
use crate::api::{DurationText, HostName, ObjectName, ServicePort, Token, Url};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["service", "url", "backends"]), transform = needs("port", "service"))]
#[schemars(transform = rule(
    "!has(self.hashKey) || (has(self.balance) && self.balance == 'hash')",
    "hashKey needs balance: hash",
))]
pub struct ProxyAction {
    /// A Service in the Site's namespace. Requests go straight to its pods, with the client's `Host`.
    pub service: Option<ObjectName>,
    /// The Service's port, by number or name. Default: its only port.
    pub port: Option<ServicePort>,
    /// Instead of a Service: a URL. It gets its own name as `Host` and SNI, its certificate is verified, and its path
    /// goes before the request's.
    pub url: Option<Url>,
    /// Instead of one Service or URL: several, which share the requests by weight.
    #[schemars(length(min = 1, max = 32))]
    pub backends: Vec<WeightedBackend>,
    /// The HTTP version towards the backend. Default: what the Service port's `appProtocol` says, or else `http2` for
    /// gRPC and `http1` for the rest.
    pub protocol: Option<BackendProtocol>,
    /// Use TLS towards a Service, or change how an `https` URL is verified.
    pub tls: Option<BackendTls>,
    /// How a pod is chosen. `hash` sends equal keys to the same pod, on every replica. Default: `roundRobin`.
    pub balance: Option<Balancing>,
    /// The key for `balance: hash`. Takes placeholders. Default: `{client_ip}`.
    pub hash_key: Option<String>,
    /// Keep each client on one pod with a cookie. `{}` takes the defaults.
    pub sticky_cookie: Option<StickyCookie>,
    /// Try again after failures. Without this, only requests that are certainly safe to repeat are.
    pub retries: Option<Retries>,
    /// Probe each pod, and stop using those that answer badly.
    pub health_check: Option<Probe>,
    /// Start each connection with a PROXY header of this version.
    pub proxy_protocol: Option<ProxyProtocolVersion>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(transform = exactly_one(&["service", "url"]), transform = needs("port", "service"))]
pub struct WeightedBackend {
    /// A Service in the Site's namespace.
    pub service: Option<ObjectName>,
    /// The Service's port, by number or name. Default: its only port.
    pub port: Option<ServicePort>,
    /// Instead of a Service: a URL.
    pub url: Option<Url>,
    /// Its share, against the sum of the weights. Default: 1.
    #[schemars(range(max = 1_000_000))]
    pub weight: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum BackendProtocol {
    Http1,
    Http2,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rule(
    "!has(self.ca) || !has(self.insecureSkipVerify) || !self.insecureSkipVerify",
    "ca has no effect with insecureSkipVerify",
))]
pub struct BackendTls {
    /// The name sent as SNI and expected in the certificate. Default: the URL's host, or `SERVICE.NAMESPACE.svc`.
    pub server_name: Option<HostName>,
    /// The CA certificates to trust. Default: the public ones.
    pub ca: Option<CaSource>,
    /// Accept any certificate.
    pub insecure_skip_verify: bool,
    /// A `kubernetes.io/tls` Secret with a certificate to show to the backend.
    pub client_secret: Option<ObjectName>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Balancing {
    RoundRobin,
    LeastRequests,
    Hash,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct StickyCookie {
    /// The cookie's name. Default: one that is this route's own.
    pub name: Option<Token>,
    /// How long browsers keep it. Default: until they close.
    pub max_age: Option<DurationText>,
    /// Its `SameSite` attribute. Default: none is sent.
    pub same_site: Option<SameSite>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum SameSite {
    Strict,
    Lax,
    None,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Retries {
    /// Tries after the first. 0 turns off all retries.
    #[schemars(range(max = 10))]
    pub attempts: u32,
    /// Statuses that count as failures, beside connection errors and timeouts.
    #[serde(default)]
    #[schemars(length(max = 32), inner(range(min = 400, max = 599)))]
    pub statuses: Vec<u16>,
    /// The wait between tries. Default: none.
    pub backoff: Option<DurationText>,
    /// The limit for each try. Default: none.
    pub timeout: Option<DurationText>,
    /// Also repeat a POST or PATCH that the backend may have acted on.
    #[serde(default)]
    pub non_idempotent: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Probe {
    /// The path and query to GET.
    #[schemars(length(max = 2048), regex(pattern = r"^/\S*$"))]
    pub path: String,
    /// The `Host` to send. Default: the URL's host, or the pod's address.
    pub host: Option<HostName>,
    /// The statuses that pass. Default: any 2xx.
    #[serde(default)]
    #[schemars(length(max = 32), inner(range(min = 200, max = 599)))]
    pub statuses: Vec<u16>,
    /// The time between probes, at least `100ms`. Default: `10s`.
    pub interval: Option<DurationText>,
    /// The limit for each probe. Default: `5s`.
    pub timeout: Option<DurationText>,
    /// Failures in a row that take a pod out. Default: 2.
    #[schemars(range(min = 1, max = 100))]
    pub fails: Option<u32>,
    /// Passes in a row that bring it back. Default: 1.
    #[schemars(range(min = 1, max = 100))]
    pub passes: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ProxyProtocolVersion {
    V1,
    V2,
}
