//! What a Site or one of its routes does to a request and its response, apart from answering it.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{BasicAuth, ConcurrencyLimit, ErrorPage, ForwardAuth, RateLimit};
use crate::api::rules::rule;
use crate::api::{Cidr, DurationText, RouteTracing, SizeText, Token};

// The fields are in the order in which they are applied.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Modifiers {
    /// Compress responses for clients that accept it. `{}` takes the defaults.
    pub compress: Option<Box<Compress>>,
    /// False keeps these requests out of the access log, and true puts them back.
    pub access_log: Option<bool>,
    /// How these requests are traced, if the LintelConfig has `tracing`. `{}` opts in.
    pub tracing: Option<Box<RouteTracing>>,
    /// Changes to the response's headers. The site's also apply to the redirect to HTTPS.
    pub response_headers: Option<Box<HeaderChanges>>,
    /// Send `Strict-Transport-Security` over HTTPS. `{}` takes the defaults.
    pub hsts: Option<Box<Hsts>>,
    /// Let pages from other origins call this one. Preflight requests are answered before any authentication.
    pub cors: Option<Box<CorsPolicy>>,
    /// Responses to send instead of errors. The first that lists the status is used.
    #[schemars(length(max = 16))]
    pub error_pages: Vec<ErrorPage>,
    /// How long to wait for backends.
    pub timeouts: Option<Box<BackendTimeouts>>,
    /// Clients in these ranges get 403.
    #[serde(rename = "denyIPs")]
    #[schemars(length(max = 4096))]
    pub deny_ips: Vec<Cidr>,
    /// Clients outside these ranges get 403.
    #[serde(rename = "allowIPs")]
    #[schemars(length(min = 1, max = 4096))]
    pub allow_ips: Option<Vec<Cidr>>,
    /// Requests beyond any of these rates get 429. Each replica counts for itself.
    #[schemars(length(max = 8))]
    pub rate_limits: Vec<RateLimit>,
    /// Requests beyond this many at one time get 429. Each replica counts for itself.
    pub concurrency_limit: Option<Box<ConcurrencyLimit>>,
    /// The largest request body, such as `10Mi`; a larger one gets 413. Default: 0, which is no limit.
    pub body_limit: Option<SizeText>,
    /// Ask for a user name and password.
    pub basic_auth: Option<Box<BasicAuth>>,
    /// Ask another service whether to let the request in.
    pub forward_auth: Option<Box<ForwardAuth>>,
    /// Remove these leading segments from the path, if it has them.
    #[schemars(length(max = 2048), regex(pattern = r"^/[^*]*$"))]
    pub strip_prefix: Option<String>,
    /// Remove this text from the end of the path, if it is there.
    #[schemars(length(min = 1, max = 2048))]
    pub strip_suffix: Option<String>,
    /// Replace the first match of a regular expression in the path.
    pub replace_path: Option<Box<ReplacePath>>,
    /// Replace the path, and also the query if this has a `?`. Takes placeholders.
    #[schemars(length(max = 4096), regex(pattern = r"^[/{]"))]
    pub rewrite: Option<String>,
    /// Changes to the request's headers. Setting `Host` changes what the backend is told.
    pub request_headers: Option<Box<HeaderChanges>>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HeaderChanges {
    /// Headers to remove, before the other changes. `X-Debug-*` removes all that start so.
    #[schemars(length(max = 64))]
    pub remove: Vec<Token>,
    /// Values by header name. Each replaces any that is there. Takes placeholders.
    pub set: BTreeMap<String, String>,
    /// Values by header name. Each is set only where the header is absent. Takes placeholders.
    pub default: BTreeMap<String, String>,
    /// Values by header name. Each is added after any that is there. Takes placeholders.
    pub add: BTreeMap<String, String>,
    /// Replacements within values, after the other changes.
    #[schemars(length(max = 64))]
    pub replace: Vec<ReplaceInHeader>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReplaceInHeader {
    /// The header's name.
    pub name: Token,
    /// A regular expression. Its first match in each value is replaced.
    pub regex: String,
    /// The new text. Takes placeholders, with the expression's groups as `{re.1}`.
    pub with: String,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReplacePath {
    /// A regular expression.
    pub regex: String,
    /// The new text. Takes placeholders, with the expression's groups as `{re.1}`.
    pub with: String,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Hsts {
    /// How long browsers refuse plain HTTP. Default: `365d`.
    pub max_age: Option<DurationText>,
    /// Also for every subdomain.
    pub include_subdomains: bool,
    /// Consent to browsers' preload lists.
    pub preload: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Compress {
    /// The encodings to offer, best first. An empty list turns compression off. Default: `zstd`, `br`, `gzip`.
    #[schemars(length(max = 3))]
    pub encodings: Option<Vec<ContentEncoding>>,
    /// Responses known to be smaller than this are left alone. Default: 512.
    pub min_size: Option<SizeText>,
    /// The media types to compress, such as `text/*`. Default: text, JSON, XML, scripts, SVG, WebAssembly and fonts.
    #[schemars(length(min = 1, max = 64), inner(regex(pattern = r"^[^\s/;]+/[^\s/;]+$")))]
    pub types: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ContentEncoding {
    Zstd,
    Br,
    Gzip,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rule(
    "!has(self.credentials) || !self.credentials || !('*' in self.origins)",
    "credentials cannot be allowed for every origin: list the origins",
))]
pub struct CorsPolicy {
    /// Origins such as `https://app.example.com` or `https://*.example.com`, or `*` for all.
    #[schemars(
        length(min = 1, max = 64),
        inner(length(max = 300), regex(pattern = r"^(\*|[a-z][-a-z0-9+.]*://[^\s/]+)$"))
    )]
    pub origins: Vec<String>,
    /// The methods that pages may use. Default: any.
    #[serde(default)]
    #[schemars(length(min = 1, max = 32))]
    pub methods: Vec<Token>,
    /// The request headers that pages may send. Default: any.
    #[serde(default)]
    #[schemars(length(min = 1, max = 64))]
    pub headers: Vec<Token>,
    /// The response headers that pages may read, beyond the ones they always can.
    #[serde(default)]
    #[schemars(length(max = 64))]
    pub expose_headers: Vec<Token>,
    /// Let pages send cookies and other credentials.
    #[serde(default)]
    pub credentials: bool,
    /// How long browsers may keep the answer to a preflight request.
    pub max_age: Option<DurationText>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct BackendTimeouts {
    /// The longest wait for a connection.
    pub connect: Option<DurationText>,
    /// The longest wait for the backend to send anything. A steady transfer never reaches it.
    pub read: Option<DurationText>,
    /// The longest wait for the backend to take more of the request.
    pub send: Option<DurationText>,
    /// The limit for the whole exchange, retries included. Default: none.
    pub request: Option<DurationText>,
}
