//! The modifiers that decide who gets in.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{BackendTls, HeaderChanges};
use crate::api::rules::{exactly_one, needs};
use crate::api::{DurationText, ObjectName, ServicePort, Token, Url};

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RateLimit {
    /// How many requests are allowed in each period.
    #[schemars(range(min = 1, max = 1_000_000_000))]
    pub requests: u32,
    /// The period. Default: `1s`.
    pub per: Option<DurationText>,
    /// How many may come at once after a quiet time. Default: `requests`.
    #[schemars(range(min = 1, max = 1_000_000_000))]
    pub burst: Option<u32>,
    /// Requests with the same key are counted together. Takes placeholders. Default: `{client_ip}`.
    pub key: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ConcurrencyLimit {
    /// How many requests may be in progress.
    #[schemars(range(min = 1, max = 1_000_000_000))]
    pub requests: u32,
    /// Requests with the same key are counted together. Takes placeholders. Default: `{client_ip}`.
    pub key: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct BasicAuth {
    /// A Secret with an htpasswd file, or with the keys `username` and `password`.
    pub secret: ObjectName,
    /// The key of the htpasswd file. Default: `auth`, or the Secret's only key.
    pub key: Option<String>,
    /// The name that browsers may show in their prompt. Default: `restricted`.
    #[schemars(length(max = 256))]
    pub realm: Option<String>,
    /// Pass the `Authorization` header on to the backend. By default it is removed, and `{user}` has the name.
    #[serde(default)]
    pub keep_header: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["service", "url"]), transform = needs("port", "service"))]
pub struct ForwardAuth {
    /// The Service that decides. It gets a GET with the client's headers, `X-Forwarded-Method` and `X-Forwarded-Uri`.
    /// A 2xx lets the request in, and any other answer is sent to the client.
    pub service: Option<ObjectName>,
    /// The Service's port, by number or name. Default: its only port.
    pub port: Option<ServicePort>,
    /// Instead of a Service: the URL that decides.
    pub url: Option<Url>,
    /// The path and query to ask for. Takes placeholders. Default: the URL's path, or `/`.
    #[schemars(length(max = 4096), regex(pattern = r"^/"))]
    pub path: Option<String>,
    /// Use TLS towards the Service, or change how an `https` URL is verified.
    pub tls: Option<BackendTls>,
    /// Changes to the headers that it gets.
    pub request_headers: Option<HeaderChanges>,
    /// Headers of its 2xx answer to put on the request. The client's own are always removed.
    #[schemars(length(max = 64))]
    pub copy_headers: Vec<Token>,
    /// Where to redirect the client if the answer is 401. Takes placeholders.
    #[schemars(length(min = 1, max = 4096))]
    pub sign_in: Option<String>,
}
