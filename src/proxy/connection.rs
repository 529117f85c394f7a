//! A TCP connection's way through the PROXY header, layer-4 routes and TLS, to HTTP.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};

use super::client::Client;
use super::io::Stream;
use super::listener::Listener;
use super::metrics::Refusal;
use super::stream::{self, Action, LiveStream};
use super::tls::{self, Offer};
use super::worker::Seat;
use super::{http, limits, proxy_protocol};
use crate::model::ServerProtocol;

pub async fn serve(tcp: std::net::TcpStream, peer: SocketAddr, listener: Arc<Listener>, _seat: Seat) {
    let _open = listener.shared.metrics.connection();
    // Boxed, so that a connection keeps no room for the stages that it has passed.
    match Box::pin(set_up(tcp, canonical(peer), &listener)).await {
        Ok(Some(Destination::Http(stream, client))) => http::serve(stream, client, listener).await,
        Ok(Some(Destination::Route(stream, client, route))) => {
            Box::pin(route.serve(stream, &client, &listener.shared)).await
        }
        Ok(None) => {}
        Err(error) => tracing::debug!(%peer, %error, "a connection ended before it was served"),
    }
}

/// An IPv4 address as such, also when it came through an IPv6 socket.
pub fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

enum Destination {
    Http(Stream, Box<Client>),
    Route(Stream, Box<Client>, Arc<LiveStream>),
}

async fn set_up(tcp: std::net::TcpStream, peer: SocketAddr, listener: &Listener) -> io::Result<Option<Destination>> {
    let opened = Instant::now();
    tcp.set_nodelay(true)?;
    let mut addresses = (peer, canonical(tcp.local_addr()?));
    let mut stream = Stream::from(TcpStream::from_std(tcp)?);

    let has_streams = listener.server.load().has_streams;
    let client_speaks_first = !has_streams && listener.server.load().model.protocol != ServerProtocol::Streams;
    if client_speaks_first {
        timeout(limits::HEAD_TIME, stream.peek_more()).await??;
    }
    let server = listener.server.load_full();
    if let Some(settings) = &server.model.proxy_protocol {
        let header = timeout(limits::HANDSHAKE_TIME, proxy_protocol::read(&mut stream, settings, peer.ip())).await?;
        let refused = |_: &_| listener.shared.metrics.refused(Refusal::ProxyProtocol);
        addresses = header.inspect_err(refused)?.unwrap_or(addresses);
    }
    let mut client = Box::new(Client::new(addresses.0, addresses.1, server.model.public_port));
    let mut route = if has_streams { stream::select(&mut stream, &client, &server, opened).await? } else { None };

    let offer = match (route.as_ref().map(|route| &route.action), server.model.protocol) {
        (Some(Action::Terminate { alpn, routes }), _) => {
            Some(Offer { others: alpn, http: stream::reaches_http(routes) })
        }
        (None, ServerProtocol::Https { .. }) => {
            let is_tls = timeout(limits::HEAD_TIME, stream.starts_with(&[tls::HANDSHAKE_RECORD])).await??;
            is_tls.then_some(Offer { others: &[], http: true })
        }
        (None, ServerProtocol::Streams) => return Ok(None),
        _ => None,
    };
    if let Some(offer) = offer {
        let Some((inner, session)) = tls::accept(stream, &client, &server, offer, &listener.shared).await? else {
            return Ok(None);
        };
        (stream, client.tls) = (inner, Some(session));
    }
    if let Some(Action::Terminate { routes, .. }) = route.clone().as_ref().map(|route| &route.action) {
        route = stream::select_inside(&mut stream, &client, routes).await?;
    }
    Ok(Some(match route {
        Some(route) => Destination::Route(stream, client, route),
        None => Destination::Http(stream, client),
    }))
}
