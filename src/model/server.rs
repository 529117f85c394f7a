//! Ports, the hosts on them, and their routes.

use std::fmt;
use std::sync::Arc;

use ipnet::IpNet;
use serde::Serialize;

use super::{Handler, HostMap, Matcher, Origin, PathMatch, StreamRoute, TlsPolicy, show};

/// The socket that a server listens on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Bind {
    /// The address of `--http`.
    Http,
    /// The address of `--https`.
    Https,
    /// This port, on the IP address of `--http`.
    Tcp(u16),
    Udp(u16),
}

impl fmt::Display for Bind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Http => f.write_str("http"),
            Self::Https => f.write_str("https"),
            Self::Tcp(port) => write!(f, "tcp/{port}"),
            Self::Udp(port) => write!(f, "udp/{port}"),
        }
    }
}

show::as_text!(Bind);

/// One listening port. A connection passes the PROXY header, layer-4 routes, TLS and HTTP, in that order.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Server {
    /// The port as clients know it, for `X-Forwarded-Port` and `{port}`. A Service may map it to another.
    pub public_port: u16,
    pub protocol: ServerProtocol,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proxy_protocol: Option<ProxyProtocol>,
    /// Tried before the layer-4 routes of the host that the SNI names.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub streams: Vec<Arc<StreamRoute>>,
    /// Found by SNI for a connection and by Host for a request. Only the most specific entry counts.
    #[serde(skip_serializing_if = "HostMap::is_empty")]
    pub hosts: HostMap<Arc<VirtualHost>>,
}

/// What happens to a connection that no layer-4 route takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum ServerProtocol {
    /// HTTP/1.1, or HTTP/2 with prior knowledge.
    #[default]
    Http,
    Https {
        /// Serve plain HTTP that arrives on this port, instead of redirecting it.
        #[serde(skip_serializing_if = "show::is_default")]
        serve_plain: bool,
        /// Also serve HTTP/3 on the UDP port of the same number.
        #[serde(skip_serializing_if = "show::is_default")]
        http3: bool,
    },
    /// It is closed: the port has only layer-4 routes.
    Streams,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct ProxyProtocol {
    /// Peers that may send a header. One from anyone else is refused.
    pub allow: Vec<IpNet>,
    /// Refuse every connection that has no header.
    #[serde(skip_serializing_if = "show::is_default")]
    pub required: bool,
}

/// Hosts that share a TLS policy: one host of an Ingress or Site, or one Gateway listener.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct VirtualHost {
    /// Without one, a handshake for these hosts fails, unless a layer-4 route passes it through.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Arc<TlsPolicy>>,
    /// All tables that match the request's host are read, the most specific first, until a route answers.
    pub tables: HostMap<Arc<RouteTable>>,
    /// Whether what no route answers goes on to the server's [`HostPattern::Any`](super::HostPattern::Any) entry.
    #[serde(skip_serializing_if = "show::is_default")]
    pub falls_back: bool,
}

/// Routes in order of precedence.
#[derive(Clone, Debug, Default, Serialize)]
pub struct RouteTable {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub routes: Vec<Arc<Route>>,
    /// For TLS connections, by their SNI.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub streams: Vec<Arc<StreamRoute>>,
}

/// A matching request runs the handlers in order. If none answers, it goes on to the next route as they left it.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Route {
    pub origin: Origin,
    /// Where in the object it is written, such as `spec.routes[1]`; or what it is, if it is implicit.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub field: Box<str>,
    /// Apart from the other conditions because routes are indexed by it.
    #[serde(skip_serializing_if = "show::is_default")]
    pub path: PathMatch,
    /// All must hold.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Matcher>,
    pub handlers: Vec<Handler>,
}
