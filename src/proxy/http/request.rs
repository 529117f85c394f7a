//! One request, from its parsed head to the last byte of its response, whatever the version of HTTP.

use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode, Version, header};
use http_body::{Body as _, SizeHint};

use super::{Busy, Conversation, websocket};
use crate::model::{HostPattern, ServerProtocol};
use crate::proxy::body::{Body, Polled, Response};
use crate::proxy::course::settle_path;
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::handler::Next;
use crate::proxy::router::{Cursor, LiveHost};
use crate::proxy::tunnel::Tunnel;
use crate::proxy::upstream::Owner;
use crate::proxy::{fields, record};

/// A request that has begun. It is counted and logged when this is dropped, however that comes about.
pub(super) struct Serving {
    pub ex: Exchange,
    busy: Busy,
    /// Whether it counts in [`Conversation::unread`].
    unread: bool,
    /// What the client sends on a stream that is to carry a WebSocket.
    socket: Option<Body>,
    recorded: bool,
}

impl Serving {
    pub fn new(head: Parts, body: Body, conversation: &Rc<Conversation>) -> Box<Self> {
        let shared = &conversation.listener.shared;
        let mut ex = Exchange::new(head, body, conversation.client.clone(), &shared.trust.load().proxies);
        ex.trace = shared.tracer.begin(&ex.head.headers);
        ex.interim = (ex.head.version != Version::HTTP_10).then(Rc::default);
        ex.owner = Some(Owner { connections: conversation.private.clone(), client: ex.client_ip() });
        Box::new(Self { ex, busy: Busy::new(conversation), unread: false, socket: None, recorded: false })
    }

    /// For an extended CONNECT of HTTP/2 or HTTP/3.
    pub fn websocket(mut head: Parts, socket: Body, conversation: &Rc<Conversation>) -> Box<Self> {
        websocket::as_upgrade(&mut head);
        let mut serving = Self::new(head, Body::Empty, conversation);
        (serving.ex.upgrade, serving.socket) = (Some(HeaderValue::from_static(websocket::PROTOCOL)), Some(socket));
        serving
    }

    /// `None` if the route closes the connection instead.
    pub async fn respond(mut self: Box<Self>) -> Option<http::Response<Outgoing>> {
        let (ex, conversation) = (&mut self.ex, &*self.busy.0);
        let mut response = answer(ex, conversation).await;
        if ex.aborted {
            ex.record.status = record::ABORTED;
            return None;
        }
        if self.socket.is_some() && response.status().is_success() {
            response = ex.fail(websocket::NOT_ACCEPTED);
        }
        match (finish(&mut response, ex, conversation), self.socket.take()) {
            (Some(tunnel), Some(socket)) => {
                websocket::open(&mut response, *tunnel, socket);
                // As in HTTP/1.1, the request is the handshake, and does not last as long as the WebSocket.
                self.ex.record.sent = true;
                self.record();
            }
            (tunnel @ Some(_), None) => conversation.tunnel.set(tunnel),
            (None, _) => {}
        }
        Some(response.map(|body| Outgoing { body, serving: self }))
    }

    fn record(&mut self) {
        if !std::mem::replace(&mut self.recorded, true) {
            record::finish(&mut self.ex, &self.busy.0.listener.shared);
        }
    }

    fn set_unread(&mut self, unread: bool) {
        let before = std::mem::replace(&mut self.unread, unread);
        self.busy.0.unread.update(|count| count + u32::from(unread) - u32::from(before));
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        self.set_unread(false);
        self.record();
    }
}

async fn answer(ex: &mut Exchange, conversation: &Conversation) -> Response {
    if let Some(failure) = ex.malformed.clone() {
        return ex.fail(failure);
    }
    if ex.is_about_server() {
        return Response::default();
    }
    if let Some(token) = ex.path().strip_prefix(CHALLENGES)
        && let Some(answer) = conversation.listener.shared.certificates.http_challenge(ex.host(), token).await
    {
        return Response::new(Bytes::from(answer).into());
    }
    // Only the host is kept, so that a slow request does not keep a whole old config alive.
    let (host, fallback) = {
        let server = conversation.listener.server.load();
        if ex.client.tls.is_none() && matches!(server.model.protocol, ServerProtocol::Https { serve_plain: false, .. })
        {
            return to_https(ex);
        }
        let Some(host) = server.hosts.best(ex.host()) else {
            return ex.fail(Failure::new(StatusCode::NOT_FOUND, "no such host"));
        };
        let fallback = host.falls_back.then(|| server.hosts.get(&HostPattern::Any)).flatten();
        (host.clone(), fallback.filter(|fallback| !Arc::ptr_eq(fallback, host) && admits(fallback, ex)).cloned())
    };
    if !admits(&host, ex) {
        return ex.fail(Failure::new(
            StatusCode::MISDIRECTED_REQUEST,
            "the connection was not made under this host's TLS policy",
        ));
    }
    let cursor = Cursor::new(&host, fallback.as_deref());
    if let Err(failure) = settle_path(ex, cursor.remaining()) {
        return ex.fail(failure);
    }
    let response = Next::routes(cursor).run(ex).await;
    ex.budget.check().map_or_else(|failure| ex.fail(failure), |()| response)
}

/// Whether the client's connection is good enough for a host. The SNI, not the Host, decided how it was made.
fn admits(host: &LiveHost, ex: &Exchange) -> bool {
    match (&host.tls, &ex.client.tls) {
        (Some(wanted), Some(session)) => session.suits(wanted),
        (Some(wanted), None) => wanted.model.client_auth.is_none(),
        (None, Some(_)) => false,
        (None, None) => true,
    }
}

/// For plain HTTP on a TLS port.
fn to_https(ex: &Exchange) -> Response {
    let authority = String::from_utf8_lossy(ex.authority().as_bytes());
    let has_port = authority.rsplit(']').next().is_some_and(|end| end.contains(':'));
    let port =
        if has_port || ex.client.public_port == 443 { String::new() } else { format!(":{}", ex.client.public_port) };
    let mut response = Response::default();
    *response.status_mut() = StatusCode::PERMANENT_REDIRECT;
    response.headers_mut().insert(header::LOCATION, fields::value(format!("https://{authority}{port}{}", ex.head.uri)));
    response
}

/// Adds what every response has, and what concerns the connection. A 101 comes with the backend's side of its tunnel.
fn finish(response: &mut Response, ex: &mut Exchange, conversation: &Conversation) -> Option<Box<Tunnel>> {
    ex.body = Body::Empty;
    let tunnel = ex.tunnel.take().filter(|_| response.status() == StatusCode::SWITCHING_PROTOCOLS);
    if response.status().is_informational() && tunnel.is_none() {
        *response = ex.fail(Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "a 1xx status cannot end a request"));
    }
    ex.record.status = response.status().as_u16();
    if ex.head.method == Method::HEAD
        && !response.body().is_end_stream()
        && let Some(length) = std::mem::take(response.body_mut()).size_hint().exact()
    {
        response.headers_mut().insert(header::CONTENT_LENGTH, length.into());
    }
    // After a 421, the client's next connection is made under the right policy. After a 408, a body is still owed.
    let is_spent =
        |failure: &Failure| matches!(failure.status, StatusCode::MISDIRECTED_REQUEST | StatusCode::REQUEST_TIMEOUT);
    let must_close =
        ex.failure.as_ref().is_some_and(is_spent) || ex.malformed.is_some() || conversation.listener.is_closing();
    let headers = response.headers_mut();
    if !ex.anonymous {
        headers.entry(header::SERVER).or_insert(HeaderValue::from_static("lintel"));
    }
    if let Some(alternative) = conversation.alternative() {
        headers.entry(header::ALT_SVC).or_insert(alternative);
    }
    if must_close && tunnel.is_none() && ex.head.version < Version::HTTP_2 {
        headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    tunnel
}

/// A response's body on its way to the client.
pub(super) struct Outgoing {
    body: Body,
    serving: Box<Serving>,
}

impl Outgoing {
    /// Unless this is called, the log says that the response was cut off.
    pub fn sent(&mut self) {
        self.serving.ex.record.sent = true;
    }

    pub fn fail(&mut self, failure: Failure) {
        self.serving.ex.failure = Some(failure);
    }
}

impl http_body::Body for Outgoing {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let Self { body, serving } = self.get_mut();
        let polled = body.poll(cx);
        serving.set_unread(polled.is_ready());
        serving.busy.0.moved.set(true);
        match &polled {
            Poll::Ready(Some(Ok(frame))) => {
                serving.ex.record.bytes += frame.data_ref().map_or(0, |data| data.len() as u64)
            }
            Poll::Ready(Some(Err(failure))) => serving.ex.failure = Some(failure.clone()),
            _ => {}
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

const CHALLENGES: &str = "/.well-known/acme-challenge/";
