//! Layer-4 routes: finds the one that takes a connection, and runs it.

mod greeting;
mod loops;
pub mod sniff;
mod ssh;
mod udp;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::time::Instant;

pub use self::greeting::{Greeting, greet};
use self::loops::{Hello, Link, Mark, Trail};
use self::sniff::Sniffer;
pub use self::udp::serve_udp;
use super::client::Client;
use super::failure::Failure;
use super::io::Stream;
use super::metrics::RouteStats;
use super::router::LiveServer;
use super::tunnel::Tunnel;
use super::upstream::{Cluster, Lease, weighted};
use super::{Shared, limits};
use crate::model::{StreamAction, StreamMatcher, StreamRoute};

pub struct LiveStream {
    pub model: Arc<StreamRoute>,
    pub action: Action,
    stats: Arc<RouteStats>,
}

pub enum Action {
    Proxy(Vec<(u32, Option<Arc<Cluster>>)>),
    Terminate { alpn: Vec<Box<str>>, routes: Box<[Arc<LiveStream>]> },
    Ssh(ssh::Server),
    Close,
}

/// A connection to a route's backend.
struct Dialled {
    backend: Stream,
    lease: Lease,
    _mark: Option<Mark>,
}

impl LiveStream {
    pub fn build_all(routes: &[Arc<StreamRoute>], shared: &Shared) -> Box<[Arc<Self>]> {
        let build = |model: &Arc<StreamRoute>| {
            let action = match &model.action {
                StreamAction::Proxy(backends) => {
                    let cluster = |upstream| shared.upstreams.cluster(upstream);
                    Action::Proxy(backends.iter().map(|it| (it.weight, it.upstream.as_ref().map(cluster))).collect())
                }
                StreamAction::Terminate { alpn, routes } => {
                    Action::Terminate { alpn: alpn.clone(), routes: Self::build_all(routes, shared) }
                }
                StreamAction::SshTunnel(settings) => Action::Ssh(ssh::Server::new(settings, shared)),
                StreamAction::Close => Action::Close,
            };
            Arc::new(Self { model: model.clone(), action, stats: shared.metrics.route(&model.origin) })
        };
        routes.iter().map(build).collect()
    }

    /// Goes on from the `greeting`, if there was one.
    pub async fn serve(&self, stream: Stream, client: &Client, greeting: Option<Box<Greeting>>, shared: &Shared) {
        let (started, greeted) = greeting.as_ref().map_or_else(|| (Instant::now(), 0), |it| (it.started, it.bytes));
        self.stats.count_stream();
        let mut upstream = None;
        let served = async {
            if let Action::Ssh(server) = &self.action {
                return Box::pin(server.serve(stream, greeted, client, shared)).await;
            }
            let _hello = Hello::relay(stream.peeked())?;
            let Dialled { backend, lease, _mark } = match greeting.and_then(|greeting| greeting.dialled) {
                Some(dialled) => dialled?,
                None => self.dial(&stream, client).await?,
            };
            upstream = Some(lease.peer().address);
            let tunnel = Tunnel { backend, idle: limits::TUNNEL_IDLE, _lease: lease, held: Vec::new() };
            let sent =
                tunnel.run(stream).await.map_err(|error| Failure::bad_gateway("the connection broke").because(error));
            Ok(sent? + greeted as u64)
        };
        let outcome = served.await;
        if let Some(log) = &shared.access_log {
            log.stream("TCP", client, &self.model.origin, upstream, started, &outcome);
        }
    }

    async fn dial(&self, stream: &Stream, client: &Client) -> Result<Dialled, Failure> {
        let cluster = self.backend()?;
        let trail = Trail::follow(Link::accepted(stream.socket()), self)?;
        let (backend, lease) = cluster.connect(client, None).await?;
        Ok(Dialled { _mark: trail.mark(Link::dialled(backend.socket())), backend, lease })
    }

    fn backend(&self) -> Result<&Arc<Cluster>, Failure> {
        let Action::Proxy(backends) = &self.action else {
            return Err(Failure::bad_gateway("the route closes the connection"));
        };
        weighted(backends, fastrand::u64(..))
            .and_then(Option::as_ref)
            .ok_or(Failure::bad_gateway("the route has no valid backend"))
    }
}

/// The server's own routes come first, and then those of the host that a ClientHello names.
pub async fn select(
    stream: &mut Stream,
    client: &Client,
    server: &LiveServer,
    opened: Instant,
) -> io::Result<Option<Arc<LiveStream>>> {
    let mut sniffer = Sniffer::new(stream, client, opened);
    if let Some(route) = sniffer.first(&server.streams).await? {
        return Ok(Some(route.clone()));
    }
    let name = if server.hosts_with_streams > 0 { sniffer.server_name().await? } else { None };
    let Some((name, host)) = name.as_ref().and_then(|name| Some((name, server.hosts.best(name)?))) else {
        return Ok(None);
    };
    for table in host.tables.matching(name) {
        if let Some(route) = sniffer.first(&table.streams).await? {
            return Ok(Some(route.clone()));
        }
    }
    Ok(None)
}

/// Matches on what is inside TLS.
pub async fn select_inside(
    stream: &mut Stream,
    client: &Client,
    routes: &[Arc<LiveStream>],
) -> io::Result<Option<Arc<LiveStream>>> {
    Ok(Sniffer::new(stream, client, Instant::now()).first(routes).await?.cloned())
}

/// The first route whose conditions are all about the peer's address, and hold. Datagrams have no more to go by.
fn select_by_source(routes: &[Arc<LiveStream>], remote: SocketAddr) -> Option<&Arc<LiveStream>> {
    fn holds(condition: &StreamMatcher, remote: SocketAddr) -> Option<bool> {
        match condition {
            StreamMatcher::Source(ranges) => Some(ranges.iter().any(|range| range.contains(&remote.ip()))),
            StreamMatcher::Not(condition) => holds(condition, remote).map(|holds| !holds),
            _ => None,
        }
    }
    routes.iter().find(|route| route.model.conditions.iter().all(|condition| holds(condition, remote) == Some(true)))
}

/// Whether a route shuts a peer out by its address, which HTTP/3 must not get around.
pub fn closes_for(server: &LiveServer, server_name: Option<&str>, remote: SocketAddr) -> bool {
    let of_host = || {
        let name = server_name?;
        server.hosts.best(name)?.tables.matching(name).find_map(|table| select_by_source(&table.streams, remote))
    };
    select_by_source(&server.streams, remote)
        .or_else(of_host)
        .is_some_and(|route| matches!(route.action, Action::Close))
}

/// Whether any connection gets past these routes.
pub fn reaches_http(routes: &[Arc<LiveStream>]) -> bool {
    routes.iter().all(|route| !route.model.conditions.is_empty())
}
