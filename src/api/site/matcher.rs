//! The conditions of a Site's route.
//!
//! A CRD's schema cannot recurse, so the nesting is spelt out: `anyOf` can hold `not`, and `not` holds neither.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::api::rules::at_most_one;
use crate::api::{Cidr, HostName, Token};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = at_most_one(&["path", "paths", "pathRegex"]))]
pub struct Match {
    #[serde(flatten)]
    pub conditions: Conditions,
    /// None of these may match. Each is a set of conditions like this one.
    #[schemars(length(min = 1, max = 32))]
    pub not: Vec<Exception>,
    /// At least one of these must match. Each is a set of conditions like this one, and can have `not`.
    #[schemars(length(min = 1, max = 32))]
    pub any_of: Vec<Alternative>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(extend("minProperties" = 1))]
pub struct Alternative {
    #[serde(flatten)]
    pub conditions: Conditions,
    /// None of these may match.
    #[schemars(length(min = 1, max = 8))]
    pub not: Vec<Exception>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(extend("minProperties" = 1))]
pub struct Exception {
    #[serde(flatten)]
    pub conditions: Conditions,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Conditions {
    /// The path, with case. `/a` is exact. `/a/*` is `/a` and all under it. `*` at either end stands for anything, as
    /// in `/a*` and `*.png`; elsewhere it stays within one segment, and `**` does not.
    #[schemars(length(max = 2048), regex(pattern = r"^[/*]"))]
    pub path: Option<String>,
    /// Several paths, written like `path`. One must match.
    #[schemars(length(min = 1, max = 256), inner(length(max = 2048), regex(pattern = r"^[/*]")))]
    pub paths: Vec<String>,
    /// A regular expression found in the decoded path. Directly under `match`, its groups are `{re.1}` and `{re.name}`.
    #[schemars(length(min = 1, max = 4096))]
    pub path_regex: Option<String>,
    /// The host is one of these. `*.example.com` covers one label.
    #[schemars(length(min = 1, max = 256))]
    pub hosts: Vec<HostName>,
    /// The method is one of these.
    #[schemars(length(min = 1, max = 32), inner(regex(pattern = r"^[A-Z][-A-Z_]*$")))]
    pub methods: Vec<Token>,
    /// Request headers, all of which must match.
    #[schemars(length(min = 1, max = 32))]
    pub headers: Vec<ValueMatch>,
    /// Query parameters, all of which must match.
    #[schemars(length(min = 1, max = 32))]
    pub query: Vec<ValueMatch>,
    /// Cookies, all of which must match.
    #[schemars(length(min = 1, max = 32))]
    pub cookies: Vec<ValueMatch>,
    /// How the request came: `http` (without TLS), `https`, an HTTP version, `grpc` or `websocket`.
    pub protocol: Option<MatchProtocol>,
    /// The client's address, as trusted proxies report it, is in one of these ranges.
    #[serde(rename = "clientIPs")]
    #[schemars(length(min = 1, max = 4096))]
    pub client_ips: Vec<Cidr>,
    /// The address of the connection's peer is in one of these ranges.
    #[serde(rename = "remoteIPs")]
    #[schemars(length(min = 1, max = 4096))]
    pub remote_ips: Vec<Cidr>,
    /// A CEL expression over the placeholders' names, such as `method == 'POST' && 'x-debug' in header`.
    #[schemars(length(min = 1, max = 2048))]
    pub expression: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
// Not a CEL rule: this type is nested so deep that even the cheapest rule would pass the API server's cost limit.
#[schemars(extend("not" = {"required": ["value", "regex"]}))]
pub struct ValueMatch {
    /// Its name. With no `value` or `regex`, it only has to be present.
    #[schemars(length(min = 1, max = 256))]
    pub name: String,
    /// Its exact value.
    pub value: Option<String>,
    /// A regular expression found in its value.
    pub regex: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum MatchProtocol {
    Http,
    Https,
    Http1,
    Http2,
    Http3,
    Grpc,
    Websocket,
}
