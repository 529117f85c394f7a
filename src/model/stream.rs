//! Layer-4 routes: for connections and datagrams instead of requests.

use std::time::Duration;

use ipnet::IpNet;
use serde::Serialize;

use super::{HostPattern, Origin, Upstream, show};

/// The first route whose conditions all hold takes the connection. A UDP route can only use `Source` and `Proxy`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct StreamRoute {
    pub origin: Origin,
    #[serde(skip_serializing_if = "str::is_empty")]
    pub field: Box<str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<StreamMatcher>,
    pub action: StreamAction,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum StreamMatcher {
    /// A ClientHello with one of these names that offers one of these protocols. An empty list allows any.
    Tls {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        server_names: Vec<HostPattern>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        alpn: Vec<Box<str>>,
    },
    Ssh,
    /// An HTTP/1 request line or the HTTP/2 preface.
    Http,
    Postgres,
    Source(Vec<IpNet>),
    /// These bytes, this far into the stream.
    Bytes {
        offset: usize,
        bytes: Vec<u8>,
    },
    /// The client has sent nothing for this long, as in protocols where the server speaks first.
    Silent(#[serde(serialize_with = "show::duration")] Duration),
    Not(Box<StreamMatcher>),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum StreamAction {
    /// Copies bytes to and from one backend, chosen by weight.
    Proxy(Vec<StreamBackend>),
    /// Ends TLS under the policy of the host that the SNI names, and matches `routes` on what is inside. What they
    /// do not take goes on to HTTP.
    Terminate {
        /// Protocols to accept beside the HTTP ones.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        alpn: Vec<Box<str>>,
        routes: Vec<std::sync::Arc<StreamRoute>>,
    },
    Close,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct StreamBackend {
    pub weight: u32,
    /// `None` for a reference that is not valid: its share of connections is refused.
    pub upstream: Option<Upstream>,
}
