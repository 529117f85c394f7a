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
use super::stream::{self, Action, Greeting, LiveStream, greet};
use super::tls::{self, Offer};
use super::worker::Seat;
use super::{http, limits, proxy_protocol};
use crate::model::ServerProtocol;

pub async fn serve(tcp: std::net::TcpStream, peer: SocketAddr, listener: Arc<Listener>, _seat: Seat) {
    let _open = listener.shared.metrics.connection();
    // Boxed, so that a connection keeps no room for the stages that it has passed.
    match Box::pin(set_up(tcp, canonical(peer), &listener)).await {
        Ok(Some(Destination::Http(stream, client))) => http::serve(stream, client, listener).await,
        Ok(Some(Destination::Route(stream, client, route, greeting))) => {
            Box::pin(route.serve(stream, &client, greeting, &listener.shared)).await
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
    Route(Stream, Box<Client>, Arc<LiveStream>, Option<Box<Greeting>>),
}

async fn set_up(tcp: std::net::TcpStream, peer: SocketAddr, listener: &Listener) -> io::Result<Option<Destination>> {
    let mut opened = Instant::now();
    tcp.set_nodelay(true)?;
    let mut addresses = (peer, canonical(tcp.local_addr()?));
    let mut stream = Stream::from(TcpStream::from_std(tcp)?);

    let has_streams = listener.server.load().has_streams;
    let client_speaks_first = !has_streams && listener.server.load().model.protocol != ServerProtocol::Streams;
    if client_speaks_first {
        timeout(limits::HEAD_TIME, stream.peek_more()).await??;
    }
    let mut server = listener.server.load_full();
    if let Some(settings) = &server.clone().model.proxy_protocol {
        let port = server.model.public_port;
        let early = match stream.peeked().is_empty() && !settings.required {
            true => greet(&mut stream, &Client::new(addresses.0, addresses.1, port), &server, opened).await?,
            false => None,
        };
        let header = async {
            if stream.peeked().is_empty() {
                if early.is_some() {
                    return Ok(None);
                }
                timeout(limits::HEAD_TIME, stream.peek_more()).await??;
            }
            proxy_protocol::read(&mut stream, settings, peer.ip()).await
        };
        let told = header.await.inspect_err(|_| listener.shared.metrics.refused(Refusal::ProxyProtocol))?;
        addresses = told.unwrap_or(addresses);
        if let Some((route, greeting)) = early {
            let client = Box::new(Client::new(addresses.0, addresses.1, port));
            if told.is_none() || greeting.suits(&route, &mut stream, &client, &server) {
                return Ok(Some(Destination::Route(stream, client, route, Some(greeting))));
            }
            if greeting.was_heard() {
                return Err(io::Error::other("a late PROXY header named a client that its route is not for"));
            }
        }
        // The header may have come late, with the first bytes, and the time for those starts with them.
        if !stream.peeked().is_empty() {
            (opened, server) = (Instant::now(), listener.server.load_full());
        }
    }
    let mut client = Box::new(Client::new(addresses.0, addresses.1, server.model.public_port));
    let mut route =
        if server.has_streams { stream::select(&mut stream, &client, &server, opened).await? } else { None };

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
        Some(route) => Destination::Route(stream, client, route, None),
        None => Destination::Http(stream, client),
    }))
}
