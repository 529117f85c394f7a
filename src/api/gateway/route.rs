//! The five kinds of route.

use serde::Deserialize;

use super::{BackendRef, Filter, ParentRef};

pub type HttpRouteSpec = RouteSpec<Rule<HttpMatch>>;
pub type GrpcRouteSpec = RouteSpec<Rule<GrpcMatch>>;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(transparent)]
pub struct TlsRouteSpec(pub RouteSpec<StreamRule>);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(transparent)]
pub struct TcpRouteSpec(pub RouteSpec<StreamRule>);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(transparent)]
pub struct UdpRouteSpec(pub RouteSpec<StreamRule>);

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct RouteSpec<R: Default> {
    pub parent_refs: Box<[ParentRef]>,
    pub hostnames: Box<[Box<str>]>,
    pub rules: Box<[R]>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Rule<M: Default> {
    pub name: Option<Box<str>>,
    pub matches: Box<[M]>,
    pub filters: Box<[Filter]>,
    pub backend_refs: Box<[BackendRef]>,
    pub timeouts: Option<Box<Timeouts>>,
    pub retry: Option<Box<Retry>>,
    pub session_persistence: Option<Box<SessionPersistence>>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct StreamRule {
    pub name: Option<Box<str>>,
    pub backend_refs: Box<[BackendRef]>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct HttpMatch {
    pub path: PathMatch,
    pub headers: Box<[ValueMatch]>,
    pub query_params: Box<[ValueMatch]>,
    pub method: Option<Box<str>>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct PathMatch {
    pub r#type: PathMatchType,
    /// `/` if unset.
    pub value: Option<Box<str>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
pub enum PathMatchType {
    Exact,
    #[default]
    PathPrefix,
    RegularExpression,
    #[serde(other)]
    Unknown,
}

/// A condition on a header or a query parameter.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct ValueMatch {
    #[serde(default)]
    pub r#type: MatchType,
    pub name: Box<str>,
    pub value: Box<str>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
pub enum MatchType {
    #[default]
    Exact,
    RegularExpression,
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct GrpcMatch {
    pub method: MethodMatch,
    pub headers: Box<[ValueMatch]>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct MethodMatch {
    pub r#type: MatchType,
    pub service: Option<Box<str>>,
    pub method: Option<Box<str>>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Timeouts {
    pub request: Option<String>,
    pub backend_request: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Retry {
    pub codes: Vec<u16>,
    pub attempts: Option<u32>,
    pub backoff: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SessionPersistence {
    pub r#type: SessionType,
    pub absolute_timeout: Option<String>,
    /// Only in releases before 1.6.
    pub idle_timeout: Option<String>,
    /// Since 1.7 the name is in `cookie` or `header`.
    pub session_name: Option<String>,
    #[serde(alias = "cookieConfig")]
    pub cookie: SessionCookie,
    pub header: SessionHeader,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
pub enum SessionType {
    #[default]
    Cookie,
    Header,
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SessionCookie {
    pub name: Option<String>,
    pub path: Option<String>,
    pub lifetime_type: CookieLifetime,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
pub enum CookieLifetime {
    #[default]
    Session,
    Permanent,
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct SessionHeader {
    pub name: Option<String>,
}
