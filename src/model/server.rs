//! Ports, the hosts on them, and their routes.

use std::fmt;
use std::sync::Arc;

use http::Uri;
use http::uri::Scheme;
use ipnet::IpNet;
use serde::Serialize;

use super::{Config, Handler, Host, HostMap, HostPattern, Matcher, Origin, PathMatch, StreamRoute, TlsPolicy, show};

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

impl Config {
    /// The socket that a request for this URL would reach, or a message that says why there is none.
    ///
    /// Gateways have addresses of their own, so several can have the URL's port. One that names the host wins.
    pub fn listener(&self, url: &Uri) -> Result<Bind, String> {
        let secure = url.scheme() == Some(&Scheme::HTTPS);
        let (scheme, usual_port) = if secure { ("https", 443) } else { ("http", 80) };
        let port = url.port_u16().unwrap_or(usual_port);
        let host = Host::normalise(url.host().unwrap_or_default()).unwrap_or_default();
        let servers = self.servers.iter().filter(|(bind, _)| !matches!(bind, Bind::Udp(_)));
        let servers = servers.filter(|(_, server)| secure != (server.protocol == ServerProtocol::Http));
        let on_port = servers.clone().filter(|(_, server)| server.public_port == port);
        let best = on_port.min_by_key(|(_, server)| {
            let Some(found) = server.hosts.best(&host) else { return (true, true) };
            let is_fallback = server.hosts.get(&HostPattern::Any).is_some_and(|any| Arc::ptr_eq(any, found));
            let has_table = found.tables.iter().any(|(name, _)| name != HostPattern::Any && name.matches(&host));
            (false, is_fallback && !has_table)
        });
        best.map(|(bind, _)| *bind).ok_or_else(|| {
            let ports: Vec<_> = servers.map(|(_, server)| server.public_port.to_string()).collect();
            let advice = format!("if the main port is mapped to it, give --public-{scheme}-port");
            format!("nothing serves {scheme} on port {port} (there is: {}); {advice}", ports.join(", "))
        })
    }
}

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

impl Route {
    /// How many handlers one request may pass, in all its routes together.
    pub const MAX_STEPS: usize = 4096;
}
