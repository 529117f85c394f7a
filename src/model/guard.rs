//! Who is let in, and how often.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderName, Method, StatusCode};
use ipnet::IpNet;
use serde::{Serialize, Serializer};

use super::{HeaderEdit, PasswordHash, Template, Timeouts, Upstream, show};

/// A check that lets a request go on, or refuses it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Guard {
    /// Any other client gets 403.
    AllowIps(Arc<[IpNet]>),
    DenyIps(Arc<[IpNet]>),
    BasicAuth(Box<BasicAuth>),
    ForwardAuth(Box<ForwardAuth>),
    /// The first that lets the request in decides. If none does, a refusal that the client can act on goes before a 403.
    AnyOf(Vec<Guard>),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct BasicAuth {
    #[serde(serialize_with = "count")]
    pub users: Users,
    pub realm: Template,
    /// Pass `Authorization` on to the backend.
    #[serde(skip_serializing_if = "show::is_default")]
    pub keep_header: bool,
}

pub type Users = Arc<BTreeMap<Box<str>, PasswordHash>>;

/// Asks another server, with the client's headers and no body. A 2xx lets the request in, and its cookies are passed on.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ForwardAuth {
    pub upstream: Upstream,
    #[serde(serialize_with = "show::text")]
    pub method: Method,
    /// The path and query.
    pub uri: Template,
    /// For the question only. `Host` is the client's unless set here.
    pub request_headers: Vec<HeaderEdit>,
    /// Taken from a 2xx answer to the request. The client's own are removed in any case.
    #[serde(serialize_with = "show::texts", skip_serializing_if = "Vec::is_empty")]
    pub copy_headers: Vec<HeaderName>,
    /// Where a 401 redirects to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sign_in: Option<Template>,
    /// Send a refusal to the client as it came. Otherwise 401 and 403 become Lintel's own, and all else 500.
    pub relay: bool,
    /// Leave its cookies off a response that is an error.
    #[serde(skip_serializing_if = "show::is_default")]
    pub cookies_on_success_only: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cache: Option<AuthCache>,
    #[serde(skip_serializing_if = "show::is_default")]
    pub timeouts: Timeouts,
}

/// Reuses an answer for requests with the same key.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct AuthCache {
    pub key: Template,
    /// The statuses that are remembered, and for how long.
    #[serde(serialize_with = "lifetimes")]
    pub lifetimes: Vec<(u16, Duration)>,
}

/// What the counting limits have in common.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Counter {
    /// Equal limits of one object with the same zone count together, in this config and the following ones.
    pub zone: Box<str>,
    pub key: Template,
    /// For a request beyond the limit.
    #[serde(serialize_with = "show::status")]
    pub status: StatusCode,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct RateLimit {
    #[serde(flatten)]
    pub counter: Counter,
    pub requests: u32,
    #[serde(serialize_with = "show::duration")]
    pub per: Duration,
    /// How many may come at once.
    pub burst: u32,
}

/// A request counts until its response, or its WebSocket, has ended.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ConcurrencyLimit {
    #[serde(flatten)]
    pub counter: Counter,
    pub requests: u32,
}

fn lifetimes<S: Serializer>(lifetimes: &[(u16, Duration)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(lifetimes.iter().map(|(status, lifetime)| format!("{status} for {lifetime:?}")))
}

fn count<S: Serializer>(users: &Users, serializer: S) -> Result<S::Ok, S::Error> {
    users.len().serialize(serializer)
}
